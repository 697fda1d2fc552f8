"""Writing, vetting and handing out sources."""

import nbformat
import pytest
from nbgrader.validator import Validator

from tests.course.support import Desk, Wrong, hand_in, solved
from tools.course import sources, text
from tools.course.__main__ import main
from tools.course.errors import CourseError
from tools.course.release import release


def test_text_round_trip(toy):
    notebook = sources.read(toy.folder / "toy.ipynb")
    assert text.from_text(text.to_text(notebook)) == notebook


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("%%% given a\n# BEGIN SOLUTION\nx = 1\n# END SOLUTION", "must be of kind task"),
        ("%%% task a\n# BEGIN SOLUTION\nx = 1", "does not pair"),
        ("%%% test a 1\n# What\nassert x\n# END HIDDEN TESTS", "does not pair"),
        ("%%% test a 1\nassert x", "begin with a comment"),
        ("%%% test a\n# What", "kind id points"),
        ("%%% text a\nOne\n%%% text a\nTwo", "shares its id"),
        ("Prose", "must begin with"),
    ],
)
def test_a_source_that_could_leak_or_mislead_is_refused(tmp_path, source, words):
    with pytest.raises(CourseError, match=words):
        sources.vet(text.from_text(source), tmp_path / "a.ipynb")


def test_handing_out_again_keeps_a_students_work(toy, toy_blank, tmp_path):
    folder, pages = tmp_path / "out" / "toy", tmp_path / "student"
    for _ in range(2):
        release({"toy": toy}, folder.parent, pages)
    assert [path.name for path in folder.iterdir()] == ["toy.ipynb"]
    assert "<student/toy.ipynb>" in (pages / "downloads.txt").read_text()
    work = solved(toy, toy_blank)
    for path in (folder / "toy.ipynb", pages / "toy.ipynb"):
        nbformat.write(work, path)
    release({"toy": toy}, folder.parent, pages)
    assert [nbformat.read(path, 4) for path in folder.glob("toy-kept-*")] == [work, work]
    assert nbformat.read(pages / "toy.ipynb", 4) == toy_blank
    with pytest.raises(CourseError, match="holds the sources"):
        release({"toy": toy}, toy.folder.parent)


def test_the_validate_button_does_not_pass_work_that_fails_hidden_tests(toy, toy_blank, tmp_path):
    wrong = Wrong(set(), replace={"square": ("x * x", "x")})
    path = hand_in(tmp_path, "ana", "toy", solved(toy, toy_blank, wrong))
    [failed] = Validator().validate(str(path))["failed"]  # what the button calls, and shows
    assert "the hidden tests are not in this notebook" in failed["raw_error"]


def test_files_beside_the_source_are_handed_out_and_at_hand_in_marking(desk, tmp_path):
    """Among them nbgrader's templates, from which it writes tests itself."""
    folder = tmp_path / "private" / "data"
    source = """\
%%% task read
# BEGIN SOLUTION
value = int(open("value.txt").read())
# END SOLUTION
%%% test read-value 1
# Hidden test: the value.
# BEGIN HIDDEN TESTS
### AUTOTEST value
# END HIDDEN TESTS
"""
    (tmp_path / "data.txt").write_text(source)
    place = ["--source", str(folder.parent)]
    assert main(["from-text", "data", str(tmp_path / "data.txt"), *place]) == 0
    (folder / "value.txt").write_text("7")
    (folder / "autotests.yml").write_text(
        "python3: {dispatch: 'type({{snippet}})', normalize: 'str({{snippet}})',"
        """ check: 'assert {{snippet}} == "{{value}}"',"""
        " templates: {default: [{test: '{{snippet}}', fail: wrong}]}}"
    )
    assert main(["assignments", *place, "--output", str(tmp_path / "out")]) == 0
    assert (tmp_path / "out" / "data" / "value.txt").read_text() == "7"
    teacher = Desk(tmp_path, folder.parent)
    notebook = nbformat.read(tmp_path / "out" / "data" / "data.ipynb", 4)
    for student, code in {
        "ana": "value = int(open('value.txt').read())",
        "bo": "value = 8",
    }.items():
        notebook.cells[0].source = code
        hand_in(teacher.inbox, student, "data", notebook)
    assert teacher.grade() == 0
    assert teacher.scores() == {("ana", "data"): 1, ("bo", "data"): 0}
