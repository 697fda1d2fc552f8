"""What marking one notebook found, and the file that keeps it for the term."""

import json
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from nbformat import NotebookNode
from nbgrader.utils import determine_grade

from . import names
from .errors import CourseError
from .files import write
from .sources import WRITTEN, Assignment, cell_name, kind, label, points, regions, title

FORMAT = 1
MAX_REASON = 400
ABSENT = "No notebook was handed in."
RAISED = "The code raised"
REASONS = {
    "CellTimeoutError": "It ran past the time limit and was stopped. Look for an endless loop.",
    "DeadKernelError": "Python crashed or exited. Look for a huge array, or a call that ends it.",
    "NotImplementedError": "This part is not written yet.",
}

#: A student and an assignment.
Pair = tuple[str, str]


@dataclass(frozen=True)
class Outcome:
    """How one cell ran: its id, what the student sees of it, and the `reason` if it failed."""

    name: str
    title: str
    reason: str
    score: float = 0
    points: float = 0


@dataclass(frozen=True)
class Answer:
    """A written answer or experiment: its `text`, if any, and the Markdown `shown` to a marker."""

    name: str
    title: str
    points: float
    text: str = ""
    shown: str = ""
    images: dict[str, Any] = field(default_factory=dict)


@dataclass
class Result:
    """One student's outcome in one assignment.

    Attributes
    ----------
    errors : list of Outcome
        The cells other than tests that failed, such as visible checks.
    notes : list of str
        What was amiss with the submission as a whole.
    account : str
        As in `intake.Claim`.
    versions : list of str
        A hash of each notebook that has been run for this pair, the one that counts last.
    setting : str
        A hash of all else that the run depended on.
    """

    student: str
    assignment: str
    tests: list[Outcome] = field(default_factory=list)
    answers: list[Answer] = field(default_factory=list)
    errors: list[Outcome] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    account: str = ""
    versions: list[str] = field(default_factory=list)
    setting: str = ""


def save(result: Result, folder: Path) -> None:
    """Keep `result` in `folder`, in a file of its own."""
    path = folder / names.folder(result.student) / f"{result.assignment}.json"
    write(path, json.dumps({"format": FORMAT, **asdict(result)}))


def load(folder: Path) -> dict[Pair, Result]:
    """Return all the results that are kept in `folder`."""
    found = {}
    for path in sorted(folder.glob("*/[!.]*.json")):
        try:
            data = json.loads(path.read_bytes())
            if data.pop("format") != FORMAT:
                raise ValueError("another version of the grader wrote it")
            for key, part in (("tests", Outcome), ("answers", Answer), ("errors", Outcome)):
                data[key] = [part(**item) for item in data[key]]
            found[data["student"], data["assignment"]] = Result(**data)
        except (OSError, ValueError, KeyError, TypeError) as error:
            remedy = "Remove it, and mark that submission again."
            raise CourseError(f"Cannot read {path} ({error}). {remedy}") from error
    return found


def nothing(student: str, assignment: Assignment, notes: list[str]) -> Result:
    """Return the result of a submission that could not be run."""
    tests = [
        Outcome(cell_name(c), title(c), "Not run.", 0, points(c)) for c in assignment.cells("test")
    ]
    answers = [Answer(cell_name(c), title(c), points(c)) for c in assignment.cells(*WRITTEN)]
    return Result(student, assignment.name, tests, answers, notes=notes)


def summarize(student: str, assignment: Assignment, executed: NotebookNode) -> Result:
    """Turn what `engine.autograde` returns into a result that holds no hidden test."""
    titles = {cell_name(cell): title(cell) for cell in assignment.notebook.cells}
    hidden = [r for cell in assignment.cells("test") for r in regions(cell.source, "HIDDEN TESTS")]
    secret = {line.strip() for line in "\n".join(hidden).split("\n") if len(line.strip()) > 12}
    result = Result(student, assignment.name)
    for index, cell in enumerate(executed.cells):
        name, outputs = cell_name(cell), cell.get("outputs", [])
        errors = [output for output in outputs if output.output_type == "error"]
        reason = _reason(errors[-1], secret) if errors else ""
        # nbgrader's score is None for an answer that a person must mark, and 0 for a blank one.
        score = determine_grade(cell)[0] if kind(cell) in ("test", *WRITTEN) else None
        if kind(cell) == "test":
            result.tests.append(Outcome(name, titles[name], reason, score, points(cell)))
        elif reason and score is None:
            result.errors.append(Outcome(name, label(executed.cells, index), reason))
        if kind(cell) in WRITTEN:
            result.answers.append(_answer(cell, titles[name], score is None, reason))
    return result


def fence(code: str, language: str) -> str:
    """Return Markdown that shows `code` as it is."""
    ticks = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", code))])
    return f"{ticks}{language}\n{code.rstrip()}\n{ticks}"


def _answer(cell: NotebookNode, heading: str, is_answered: bool, reason: str) -> Answer:
    text, remarks = cell.source if is_answered else "", cell.metadata.get("remarks", "")
    shown, images = [text], dict(cell.metadata.get("images", {}))
    if text and kind(cell) == "experiment":
        printed = "".join(output.get("text", "") for output in cell.outputs) + reason
        shown = [fence(text, "python"), fence(printed, "text") if printed else ""]
        for number, output in enumerate(cell.outputs):
            if picture := output.get("data", {}).get("image/png"):
                images[f"figure-{number}.png"] = {"image/png": picture}
                shown.append(f"![Figure](attachment:figure-{number}.png)")
    markdown = "\n\n".join(filter(None, [*shown, remarks]))
    return Answer(cell_name(cell), heading, points(cell), text + remarks, markdown, images)


def _reason(error: NotebookNode, secret: set[str]) -> str:
    """Word an error for the student. Its traceback would quote the hidden test, so is dropped."""
    message = "" if any(line in error.evalue for line in secret) else error.evalue
    message = re.sub(r"\s+", " ", message).strip()[:MAX_REASON]
    if error.ename == "CheckError" and message:
        return message
    raised = f"{RAISED} {error.ename[:60]}" + (f": {message}" if message else ".")
    return REASONS.get(error.ename, raised)
