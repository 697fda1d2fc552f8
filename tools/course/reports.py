"""marks.csv, feedback for students, and the written answers for the teacher to read."""

import re
from dataclasses import asdict, dataclass
from html import escape
from urllib.parse import quote

import nbformat

from .files import as_csv, as_text, digest
from .results import Result
from .sheet import Item, Mark
from .sources import WRITTEN, Assignment, cell_name, kind, points, regions, title

STYLE = """
:root { color-scheme: light dark }
body { font: 16px/1.5 system-ui, sans-serif; max-width: 52rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; vertical-align: top; padding: .5rem; border-bottom: 1px solid #8886 }
th:last-child, td:last-child { text-align: right; white-space: nowrap }
td p { margin: .3rem 0 0; padding-left: .6rem; border-left: 3px solid #d55e00 }
p, li { overflow-wrap: anywhere }
"""


@dataclass(frozen=True)
class Totals:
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


def totals(student: str, assignment: str, result: Result, marks: dict[Item, Mark]) -> Totals:
    """Add up one student's automatic and written marks."""
    given = [(a, marks.get((student, assignment, a.name), Mark())) for a in result.answers]
    auto, auto_max = sum(t.score for t in result.tests), sum(t.points for t in result.tests)
    written, written_max = sum(m.value or 0 for _, m in given), sum(a.points for a, _ in given)
    unmarked = sum(a.points for a, m in given if a.text and m.value is None)
    notes = result.notes + [f"{a.name} changed since it was marked." for a, m in given if m.changed]
    sums = (auto + written, auto_max + written_max, auto, auto_max, written, written_max, unmarked)
    return Totals(student, assignment, *sums, " ".join(notes))


def marks_table(rows: list[Totals]) -> str:
    """Return the text of marks.csv."""
    body = [
        [as_text(v) if isinstance(v, str) else f"{v:g}" for v in asdict(row).values()]
        for row in rows
    ]
    return as_csv([list(Totals.__annotations__), *body])


def folder_name(student: str, others: list[str]) -> str:
    """Return a name for the student's feedback folder that is theirs alone on any system."""
    safe = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", student)[:80].rstrip(". ")
    clash = sum(other.casefold() == student.casefold() for other in others) > 1
    return student if safe == student and not clash else f"{safe}-{digest(student)[:6]}"


def feedback(row: Totals, result: Result, marks: dict[Item, Mark]) -> str:
    """Return a student's feedback, as one HTML page that needs no network."""

    def line(heading: str, remark: str, worth: str) -> str:
        remark = f"<p>{escape(remark)}</p>" if remark else ""
        return f"<tr><td>{escape(heading)}{remark}</td><td>{worth}</td></tr>"

    def table(heading: str, lines: list[str]) -> str:
        return f"<table><tr><th>{heading}</th><th>Points</th></tr>\n{chr(10).join(lines)}</table>"

    heading = escape(f"{row.assignment}: feedback for {row.student_id}")
    waiting = f" Answers worth {row.unmarked:g} points are not marked yet." if row.unmarked else ""
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{heading}</title><style>{STYLE}</style><h1>{heading}</h1>",
        f"<p><strong>{row.score:g} of {row.max_score:g} points.</strong>{waiting}</p>",
        *(f"<p>{escape(note)}</p>" for note in result.notes if not note.startswith("Tests failed")),
        f"<h2>Code: {row.auto_score:g} of {row.auto_max:g}</h2>",
        table(
            "Test",
            [line(_topic(t.title), t.reason, f"{t.score:g} / {t.points:g}") for t in result.tests],
        ),
    ]
    if result.errors:
        parts.append("<h2>What the other cells reported</h2><ul>")
        parts += [
            f"<li><code>{escape(n)}</code>: {escape(e)}</li>" for n, e in result.errors.items()
        ]
        parts.append("</ul>")
    lines = []
    for answer in result.answers:
        mark = marks.get((row.student_id, row.assignment, answer.name), Mark())
        pending = mark.value is None and answer.text
        score = "not marked" if pending else f"{mark.value or 0:g}"
        remark = mark.comment or ("" if answer.text or mark.value else "No answer was found.")
        lines.append(line(answer.title, remark, f"{score} / {answer.points:g}"))
    parts.append(f"<h2>Written work: {row.written_score:g} of {row.written_max:g}</h2>")
    return "\n".join([*parts, table("Question", lines), "</html>\n"])


def reading_copy(assignment: Assignment, results: dict[str, Result]) -> str:
    """Return a notebook for the teacher: each question, its model answer, and all the answers.

    It holds Markdown only, so JupyterLab typesets the mathematics and nothing in it can be run.
    """
    new = nbformat.v4.new_markdown_cell
    cells = [new(f"# Written answers to {assignment.name}\n\nFor the marker: it holds solutions.")]
    sources = assignment.notebook.cells
    for index, cell in enumerate(sources):
        if kind(cell) not in WRITTEN:
            continue
        name, is_code = cell_name(cell), kind(cell) == "experiment"
        model = "\n".join(regions(cell.source, "SOLUTION")) or cell.source
        prompts = [c.source for c in sources[:index] if kind(c) == "text"][-1:]
        cells.append(new(f"## `{name}`: {title(cell)} ({points(cell):g} points)"))
        cells += [new(re.sub(r"^#+ (.*)", r"**\1**", text, flags=re.M)) for text in prompts]
        cells.append(new(f"### Model answer\n\n{_fence(model, 'python') if is_code else model}"))
        for student, result in results.items():
            answer = next(a for a in result.answers if a.name == name)
            if not answer.text:
                continue
            text = answer.text
            if is_code:
                figures = [f"![Figure](attachment:{quote(image)})" for image in answer.images]
                printed = [_fence(answer.printed, "text")] if answer.printed else []
                text = "\n\n".join([_fence(text, "python"), *printed, *figures])
            cells.append(new(f"### `` {student} ``\n\n{text}", attachments=answer.images))
    # Without a kernel's name, JupyterLab asks for one.
    metadata = {k: v for k, v in assignment.notebook.metadata.items() if k == "kernelspec"}
    return str(nbformat.writes(nbformat.v4.new_notebook(cells=cells, metadata=metadata)))


def _topic(heading: str) -> str:
    topic = heading.removeprefix("Hidden test: ")
    return topic[:1].upper() + topic[1:]


def _fence(code: str, language: str) -> str:
    ticks = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", code))])
    return f"{ticks}{language}\n{code.rstrip()}\n{ticks}"
