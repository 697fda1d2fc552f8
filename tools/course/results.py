"""What marking one notebook found."""

import re
from dataclasses import dataclass, field
from typing import Any

from nbformat import NotebookNode

from .sources import WRITTEN, Assignment, cell_name, kind, points, regions, title

MAX_REASON = 400


@dataclass(frozen=True)
class Test:
    """The outcome of one hidden test; `reason` is empty if it passed."""

    name: str
    title: str
    score: float
    points: float
    reason: str


@dataclass(frozen=True)
class Answer:
    """One written answer or experiment; `text` is empty if there is none."""

    name: str
    title: str
    points: float
    text: str = ""
    printed: str = ""
    images: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Result:
    """One student's outcome in one assignment.

    Attributes
    ----------
    tests, answers : list
        In the order of the notebook.
    errors : dict
        What went wrong in each cell other than a test, such as a visible check, by its id.
    notes : list of str
        What was amiss with the submission as a whole.
    """

    tests: list[Test]
    answers: list[Answer]
    errors: dict[str, str]
    notes: list[str]


def nothing(assignment: Assignment, notes: list[str]) -> Result:
    """Return the result of a submission that could not be run."""
    tests = [
        Test(cell_name(cell), title(cell), 0, points(cell), "Not run.")
        for cell in assignment.cells("test")
    ]
    answers = [Answer(cell_name(c), title(c), points(c)) for c in assignment.cells(*WRITTEN)]
    return Result(tests, answers, {}, notes)


def summarize(
    assignment: Assignment, executed: NotebookNode, scores: dict[str, float | None]
) -> Result:
    """Turn what `Engine.autograde` returns into a result that holds no hidden test."""
    originals = {cell_name(cell): cell for cell in assignment.notebook.cells}
    secret = {
        line.strip()
        for cell in assignment.cells("test")
        for region in regions(cell.source, "HIDDEN TESTS")
        for line in region.split("\n")
        if len(line.strip()) > 12
    }
    result = Result([], [], {}, [])
    stopped: dict[str, list[str]] = {"CellTimeoutError": [], "DeadKernelError": []}
    for cell in executed.cells:
        name, outputs = cell_name(cell), cell.get("outputs", [])
        errors = [output for output in outputs if output.output_type == "error"]
        reason = _reason(errors[-1], secret) if errors else ""
        if errors and errors[-1].ename in stopped:
            stopped[errors[-1].ename].append(name)
        if kind(cell) == "test":
            result.tests.append(Test(name, title(cell), scores[name] or 0, points(cell), reason))
            continue
        if reason and scores.get(name) != 0:  # an untouched experiment raises, but is no error
            result.errors[name] = reason
        if kind(cell) in WRITTEN:
            images = dict(cell.get("attachments", {}))
            for number, output in enumerate(outputs):
                if "image/png" in output.get("data", {}):
                    images[f"figure-{number}.png"] = {"image/png": output.data["image/png"]}
            printed = "".join(output.get("text", "") for output in outputs) + reason
            text = cell.source if scores[name] is None else ""
            heading = title(originals[name])
            result.answers.append(Answer(name, heading, points(cell), text, printed, images))
    if names := stopped["CellTimeoutError"]:
        result.notes.append(f"Stopped at the time limit: {', '.join(names)}.")
    if names := stopped["DeadKernelError"]:
        result.notes.append(f"Python crashed or exited in: {', '.join(names)}.")
    failed = [test for test in result.tests if test.reason]
    if failed:
        result.notes.append(f"Tests failed: {', '.join(test.name for test in failed)}.")
    if raised := [n for n, why in result.errors.items() if why.startswith("The code raised")]:
        result.notes.append(f"Errors were raised in: {', '.join(raised)}.")
    return result


def _reason(error: NotebookNode, secret: set[str]) -> str:
    """Word an error for the student. Its traceback would quote the hidden test, so is dropped."""
    if error.ename == "CellTimeoutError":
        return "It ran past the time limit and was stopped. Look for a loop that never ends."
    if error.ename == "DeadKernelError":
        return "Python crashed or exited. Look for a huge array, or a call that ends the process."
    if error.ename == "NotImplementedError":
        return "This part is not written yet."
    message = "" if any(line in error.evalue for line in secret) else error.evalue
    message = re.sub(r"\s+", " ", message).strip()[:MAX_REASON]
    if error.ename == "CheckError" and message:
        return message
    return f"The code raised {error.ename[:60]}" + (f": {message}" if message else ".")
