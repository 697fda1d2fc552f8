"""The ways in which people arrange and zip submissions."""

import io
import zipfile

import pytest

from tools.course import intake
from tools.course.errors import CourseError

NAMES = ["a1-x", "a2-y"]
LITTER = ["__MACOSX/ana/._a1-x.ipynb", ".DS_Store", ".ipynb_checkpoints/a1-x-checkpoint.ipynb"]
ANA, BO = "ana/a1-x/a1-x.ipynb", "bo/a1-x/a1-x.ipynb"


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def notebooks(path):
    students, _ = intake.collect(path, NAMES)
    return {s: [e.content.decode() for e in found if e.content] for s, found in students.items()}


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
    ],
)
def test_layouts(tmp_path, form, top, files):
    members = {**files, **dict.fromkeys(LITTER, "litter"), "readme.txt": "hello"}
    path = tmp_path / (f"{top}.zip" if form == "zip" else top)
    if form == "zip":
        path.write_bytes(zipped(members))
    else:
        for name, content in members.items():
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            (path / name).write_text(content, "utf-8")
    assert notebooks(path) == {student: [student] for student in files.values()}


def test_names_as_windows_and_macos_write_them(tmp_path):
    data = zipped({ANA.replace("/", "\\"): "1", "Zo??/a1-x/a.ipynb": "2"})
    (tmp_path / "class.zip").write_bytes(data.replace(b"Zo??", "Zoë".encode()))
    assert notebooks(tmp_path / "class.zip") == {"ana": ["1"], "Zoë": ["2"]}


def test_a_bad_zip_from_one_student_spoils_nothing_else(tmp_path):
    (tmp_path / "ana.zip").write_bytes(zipped({ANA: "1"}))
    (tmp_path / "bo").mkdir()
    (tmp_path / "bo" / "a1-x.zip").write_bytes(zipped({"a1-x.ipynb": "2"}))
    (tmp_path / "cy.zip").write_bytes(b"PK cut short")
    (tmp_path / "di.zip").write_bytes(zipped({"../a1-x.ipynb": "3"}))
    (tmp_path / "stray.ipynb").write_text("4")
    assert notebooks(tmp_path) == {"ana": ["1"], "bo": ["2"], "cy": [], "di": []}
    students, notices = intake.collect(tmp_path, NAMES)
    assert "not a readable zip" in students["cy"][0].fault
    assert "leads outside" in students["di"][0].fault
    assert [notice.split()[0] for notice in notices] == ["stray.ipynb"]


@pytest.mark.parametrize("name", ["../x.ipynb", "ana/../../x", "/x.ipynb", "C:\\x", "..\\x"])
def test_unsafe_paths_are_refused(tmp_path, name):
    (tmp_path / "class.zip").write_bytes(zipped({ANA: "1", name: "2"}))
    with pytest.raises(CourseError, match="leads outside"):
        intake.collect(tmp_path / "class.zip", NAMES)


def test_links_and_huge_files_are_not_read(tmp_path, monkeypatch):
    monkeypatch.setattr(intake, "MAX_BYTES", 10)
    folder = tmp_path / "class" / "ana" / "a1-x"
    folder.mkdir(parents=True)
    (tmp_path / "solution.ipynb").write_text("secret")
    (folder / "link.ipynb").symlink_to(tmp_path / "solution.ipynb")
    (folder / "huge.ipynb").write_text("x" * 11)
    entries = intake.collect(tmp_path / "class", NAMES)[0]["ana"]
    assert not any(entry.content for entry in entries)
    assert [entry.fault[:11] for entry in entries if entry.fault] == ["it is large", "it is a lin"]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a1-x.zip", zipped({"a1-x/a1-x.ipynb": "1"}), "student's name"),
        ("class.zip", zipped({"ana.ipynb": "1", "bo.ipynb": "2"}), "Arrange the notebooks"),
        ("class.zip", zipped({}), "Arrange the notebooks"),
        ("class.zip", b"no zip", "not a readable zip"),
        ("missing", None, "Check the path"),
    ],
    ids=["nameless", "loose", "empty", "damaged", "missing"],
)
def test_what_cannot_be_sorted_is_an_error(tmp_path, name, content, words):
    if content:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(CourseError, match=words):
        intake.collect(tmp_path / name, NAMES)
