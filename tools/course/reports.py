"""marks.csv, feedback for students, and the written answers for the teacher to read."""

import re
from pathlib import Path
from typing import NamedTuple

import jinja2
import nbformat

from . import table
from .formulas import typeset
from .results import RAISED, REASONS, Result, fence
from .sheet import Item, Mark
from .sources import WRITTEN, Assignment, cell_name, kind, points, regions, title

PAGES = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
PAGES.filters.update(typeset=typeset, g="{:g}".format)


class Totals(NamedTuple):
    """A row of marks.csv. `unmarked` is what the answers still waiting for a mark are worth."""

    student_id: str
    assignment: str
    score: float
    max_score: float
    auto_score: float
    auto_max: float
    written_score: float
    written_max: float
    unmarked: float
    notes: str


def totals(result: Result, marks: dict[Item, Mark]) -> Totals:
    """Add up one student's automatic and written marks."""
    pair, cells = (result.student, result.assignment), result.tests + result.errors
    given = [(answer, marks.get((*pair, answer.name), Mark())) for answer in result.answers]
    auto, auto_max = sum(t.score for t in result.tests), sum(t.points for t in result.tests)
    written, written_max = sum(m.value or 0 for _, m in given), sum(a.points for a, _ in given)
    unmarked = sum(a.points for a, m in given if a.text and m.value is None)
    lists = {
        "Stopped at the time limit": [c for c in cells if c.reason == REASONS["CellTimeoutError"]],
        "Python crashed or exited in": [c for c in cells if c.reason == REASONS["DeadKernelError"]],
        "Tests failed": [test for test in result.tests if test.reason and result.versions],
        "Errors were raised in": [c for c in result.errors if c.reason.startswith(RAISED)],
    }
    notes = [f"{k}: {', '.join(c.name for c in found)}." for k, found in lists.items() if found]
    notes += [f"{answer.name} changed since it was marked." for answer, m in given if m.changed]
    sums = (auto + written, auto_max + written_max, auto, auto_max, written, written_max, unmarked)
    return Totals(*pair, *sums, " ".join(result.notes + notes))


def read_marks(path: Path) -> list[Totals]:
    """Return the rows of the marks.csv at `path`, with their numbers left as text."""
    if not path.exists():
        return []
    found = table.read(path, Totals._fields)
    rows = (Totals(*(found.get(row, name) for name in Totals._fields)) for row in found.rows)
    return [row for row in list(rows)[found.header + 1 :] if row.student_id and row.assignment]


def marks_table(rows: list[Totals]) -> str:
    """Return the text of marks.csv."""
    body = [[table.as_text(v) if isinstance(v, str) else f"{v:g}" for v in row] for row in rows]
    return table.as_csv([Totals._fields, *sorted(body)])


def feedback(result: Result, marks: dict[Item, Mark]) -> str:
    """Return a student's feedback, as one HTML page that needs no network."""
    pair = (result.student, result.assignment)
    given = [(answer, marks.get((*pair, answer.name), Mark())) for answer in result.answers]
    page = PAGES.get_template("feedback.html")
    return page.render(result=result, row=totals(result, marks), given=given)


def reading_copy(assignment: Assignment, results: list[Result]) -> str:
    """Return a notebook for the teacher: each question, its model answer, and all the answers.

    It holds Markdown only, so JupyterLab typesets the mathematics and nothing in it can be run.
    """
    new = nbformat.v4.new_markdown_cell
    cells = [new(f"# Written answers to {assignment.name}\n\nFor the marker: it holds solutions.")]
    prompt = ""
    for cell in assignment.notebook.cells:
        if kind(cell) == "text":
            prompt = re.sub(r"^#+ (.*)", r"**\1**", cell.source, flags=re.M)
        elif kind(cell) in WRITTEN:
            model = "\n".join(regions(cell.source, "SOLUTION")) or cell.source
            model = fence(model, "python") if kind(cell) == "experiment" else model
            heading = f"## `{cell_name(cell)}`: {title(cell)} ({points(cell):g} points)"
            cells += [new(heading), new(prompt), new(f"### Model answer\n\n{model}")]
            cells += [
                new(f"### `` {result.student} ``\n\n{answer.shown}", attachments=answer.images)
                for result in results
                for answer in result.answers
                if answer.name == cell_name(cell) and answer.text
            ]
    for number, cell in enumerate(cells):  # so that the same answers give the same file
        cell.id = f"cell-{number}"
    # Without a kernel's name, JupyterLab asks for one.
    metadata = {k: v for k, v in assignment.notebook.metadata.items() if k == "kernelspec"}
    return str(nbformat.writes(nbformat.v4.new_notebook(cells=cells, metadata=metadata)))
