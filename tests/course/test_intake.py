"""The ways in which people arrange and zip submissions."""

import pytest

from tests.course.support import download, zipped
from tools.course import intake, walk
from tools.course.errors import CourseError

NAMES = ["a1-x", "a2-y"]
LITTER = ["__MACOSX/ana/._a1-x.ipynb", ".DS_Store", ".ipynb_checkpoints/a1-x-checkpoint.ipynb"]
ANA, BO = "ana/a1-x/a1-x.ipynb", "bo/a1-x/a1-x.ipynb"


def notebooks(path):
    found = {}
    for claim in intake.collect(path, NAMES):
        found.setdefault(claim.student, []).extend(filter(None, [claim.entry.content]))
    return {student: [content.decode() for content in found[student]] for student in found}


def faults(path):
    return {c.below[-1] or c.student: c.entry.fault for c in intake.collect(path, NAMES)}


@pytest.mark.parametrize("form", ["folder", "zip"])
@pytest.mark.parametrize(
    ("top", "files"),
    [
        ("class", {ANA: "ana", BO: "bo"}),
        ("class", {ANA: "ana"}),
        ("class", {"ana/mine.ipynb": "ana"}),
        ("class", {"ana/mine.ipynb": "ana", "bo/deep/er/a1-x/b.ipynb": "bo"}),
        ("week", {f"class/{ANA}": "ana", f"class/{BO}": "bo"}),
        ("week", {f"home/class/{ANA}": "ana"}),
        ("ana", {ANA: "ana"}),
        ("ana", {"a1-x/a1-x.ipynb": "ana"}),
        ("ana", {"a1-x.ipynb": "ana"}),
        ("a1-x", {"ana/a.ipynb": "ana", "bo/b.ipynb": "bo"}),
        ("week", {"a1-x/ana/a.ipynb": "ana", "a1-x/bo/b.ipynb": "bo"}),
        ("class", {"Zoe\u0308 B/A1_X/a.ipynb": "Zoë B", BO: "bo"}),
        ("week", {"week/a1-x/ana/a.ipynb": "ana", "week/a1-x/bo/b.ipynb": "bo"}),
        ("class", {"ana/a.ipynb": "ana", "a1-x/bo/b.ipynb": "bo"}),
        ("submissions", {"ana/hw_2026_10_05.ipynb": "ana", "bo/Hw_1_2_final.ipynb": "bo"}),
        ("any", {"ana_11_900_mine.ipynb": "ana_11"}),
        ("any", {"ana_11_900_a.ipynb": "ana_11", "o_bo_LATE_12_901_a_1_2_b.ipynb": "o_bo_12"}),
        ("any", {"zoë_11_900_a.ipynb": "zoë_11", "late/a1-x/a.ipynb": "late"}),
        ("any", {"week/ana_11_900_a1-x.ipynb": "ana_11"}),
        (
            "any",
            {"anon_x7Kq2_900_a.ipynb": "anon_x7Kq2", "LATE_anon_0aB1c_9_a.ipynb": "anon_0aB1c"},
        ),
        ("any", {"Ana B_31_assignsubmission_file/a.ipynb": "Ana B"}),
        ("any", {"Ana B_31_assignsubmission_file_/sub/hw_1_2_a.ipynb": "Ana B"}),
        ("any", {"ana_31_assignsubmission_file_hw_1_2_a.ipynb": "ana"}),
        ("any", {"week/Ana_31_assignsubmission_file/a.ipynb": "Ana", "week/bo/b.ipynb": "bo"}),
        ("any", {"Participant_31_assignsubmission_file/a.ipynb": "Participant_31"}),
        ("any", {"math_101_1_week.1/Ana_31_assignsubmission_file/a.ipynb": "Ana"}),
        ("Ana_31_assignsubmission_file_", {"a.ipynb": "Ana"}),
    ],
)
def test_layouts(tmp_path, form, top, files):
    members = {**files, **dict.fromkeys(LITTER, "litter"), "readme.txt": "hello"}
    path = download(tmp_path / (f"{top}.zip" if form == "zip" else top), members)
    assert notebooks(path) == {student: [student] for student in files.values()}


def test_names_as_windows_and_macos_write_them(tmp_path):
    data = zipped({ANA.replace("/", "\\"): "1", "Zo??/a1-x/a.ipynb": "2"})
    (tmp_path / "class.zip").write_bytes(data.replace(b"Zo??", "Zoë".encode()))
    assert notebooks(tmp_path / "class.zip") == {"ana": ["1"], "Zoë": ["2"]}


def test_dots_and_doubled_slashes_in_a_zip_make_no_student(tmp_path):
    path = download(tmp_path / "class.zip", {"./": "", f"./{ANA}": "1", "bo//./b.ipynb": "2"})
    assert notebooks(path) == {"ana": ["1"], "bo": ["2"]}


def test_a_bad_zip_from_one_student_spoils_nothing_else(tmp_path):
    (tmp_path / "ana.zip").write_bytes(zipped({ANA: "1"}))
    (tmp_path / "bo").mkdir()
    (tmp_path / "bo" / "a1-x.zip").write_bytes(zipped({"a1-x.ipynb": "2"}))
    (tmp_path / "cy.zip").write_bytes(b"PK cut short")
    (tmp_path / "di.zip").write_bytes(zipped({"../a1-x.ipynb": "3"}))
    assert notebooks(tmp_path) == {"ana": ["1"], "bo": ["2"], "cy": [], "di": []}
    assert "not a readable zip" in faults(tmp_path)["cy"]
    assert "leads outside" in faults(tmp_path)["di"]


@pytest.mark.parametrize("name", ["../x.ipynb", "ana/../../x", "/x.ipynb", "C:\\x", "..\\x"])
def test_unsafe_paths_are_refused(tmp_path, name):
    (tmp_path / "class.zip").write_bytes(zipped({ANA: "1", name: "2"}))
    with pytest.raises(CourseError, match="leads outside"):
        intake.collect(tmp_path / "class.zip", NAMES)


def test_links_and_huge_files_are_not_read(tmp_path, monkeypatch):
    monkeypatch.setattr(walk, "MAX_BYTES", 10)
    folder = tmp_path / "class" / "ana" / "a1-x"
    folder.mkdir(parents=True)
    (tmp_path / "solution.ipynb").write_text("secret")
    (folder / "link.ipynb").symlink_to(tmp_path / "solution.ipynb")
    (folder / "huge.ipynb").write_text("x" * 11)
    download(tmp_path / "class" / "bo.zip", {"a.ipynb": "small"})  # a zip on disk has no limit
    assert notebooks(tmp_path / "class") == {"ana": [], "bo": ["small"]}
    assert "larger than" in faults(tmp_path / "class")["huge.ipynb"]
    assert "link" in faults(tmp_path / "class")["link.ipynb"]


def test_zips_are_read_three_deep(tmp_path):
    inner = zipped({"a.ipynb": "third", "more.zip": zipped({"b.ipynb": "fourth"})})
    path = download(tmp_path / "class.zip", {BO: "bo", "ana.zip": zipped({"in.zip": inner})})
    assert notebooks(path) == {"ana": ["third"], "bo": ["bo"]}
    assert "too many others" in faults(path)["ana"]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a1-x.zip", zipped({"a1-x/a1-x.ipynb": "1"}), "student's name"),
        ("class.zip", zipped({"ana.ipynb": "1", "bo.ipynb": "2"}), "Arrange the notebooks"),
        ("class.zip", zipped({"a1-x/ana.ipynb": "1", "a1-x/bo.ipynb": "2"}), "student's name"),
        ("class.zip", zipped({ANA: "1", BO: "2", "x.ipynb": "3"}), "class.zip/x.ipynb"),
        ("class.zip", zipped({"a/b_1_2_c.ipynb": "1", BO: "2"}), "may come from Canvas"),
        ("all.zip", zipped({f"wk_1_2_a.b/{s}_9_a.ipynb": s for s in ("a_1", "b_2")}), "rename it"),
        ("all.zip", zipped({"a_1_2_c.ipynb": "1", "week2.zip": "cut"}), "not a readable zip"),
        ("class.zip", b"no zip", "not a readable zip"),
        ("a1-x.ipynb", b"{}", "folder named for its student"),
        ("missing", None, "Check the path"),
    ],
    ids=[
        "nameless",
        "loose",
        "unnamed",
        "stray",
        "canvas-or-not",
        "download-named-like-an-upload",
        "cut-download",
        "damaged",
        "bare",
        "missing",
    ],
)
def test_what_cannot_be_sorted_is_an_error(tmp_path, name, content, words):
    if content:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(CourseError, match=words):
        intake.collect(tmp_path / name, NAMES)
