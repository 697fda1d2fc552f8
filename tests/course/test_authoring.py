"""Writing, vetting and handing out sources, and mending what students do to the cells."""

import copy

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell

from tests.course.support import solved
from tools.course import repair, sources, text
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
        ("%%% text a\nOne\n%%% text a\nTwo", "its own id"),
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


def repaired(notebook, blank):
    result, notes = repair.repair(repair.parse(nbformat.writes(notebook).encode()), blank)
    nbformat.validate(result)
    return result.cells, notes


def test_work_in_cells_of_the_students_own_counts(toy_blank):
    work = copy.deepcopy(toy_blank)
    work.cells[2] = new_code_cell("double = lambda x: 2 * x")
    photo = {"page.png": {"image/png": "AAAA"}}
    work.cells.append(new_markdown_cell("![](attachment:page.png)", attachments=photo))
    cells, _ = repaired(work, toy_blank)
    assert [cell.source for cell in cells[2:4]] == ["double = lambda x: 2 * x", ""]
    assert (cells[-1].id, cells[-1].attachments) == ("why", photo)


def test_another_edition_is_noted(toy_blank):
    work = copy.deepcopy(toy_blank)
    assert repaired(work, toy_blank)[1] == []
    work.metadata.course.edition = "other"
    assert "another version" in repaired(work, toy_blank)[1][0]
