"""The ``grade`` command, from submissions to reports."""

import json
import tempfile
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

from nbformat import NotebookNode

from . import intake, repair, reports, results, sheet
from .engine import Engine
from .errors import CourseError
from .files import ROOT, digest, write
from .intake import Entry
from .results import Result
from .sources import Assignment


def grade(
    submissions: Path,
    assignments: dict[str, Assignment],
    output: Path,
    sheet_path: Path,
    *,
    timeout: int = 30,
    fresh: bool = False,
    say: Callable[[str], None] = print,
) -> dict[tuple[str, str], Result]:
    """Mark a class, and write its marks, feedback and written answers.

    Each student gets a result for each assignment that anyone handed in.

    Parameters
    ----------
    submissions : Path
        A folder or zip, which is only read.
    assignments : dict
        As `sources.discover` returns them.
    output : Path
        Receives ``marks.csv``, ``feedback/``, ``written/`` and ``cache/``.
    sheet_path : Path
        The sheet of written marks, which is created or extended.
    timeout : int
        The seconds that one cell may take.
    fresh : bool
        Run even the notebooks whose result is known from an earlier call.
    say : callable
        Receives the lines of progress.

    Returns
    -------
    dict
        The result for each pair of student and assignment.
    """
    for path in (output, sheet_path):
        if path.resolve().is_relative_to(submissions.resolve()):
            raise CourseError(
                f"Marking would write {path} inside {submissions}. Put the submissions in a "
                "folder of their own, or choose another place with --output and --sheet."
            )
    students, notices = intake.collect(submissions, assignments)
    sheet.read(sheet_path, assignments, students)  # a bad sheet should not cost a long wait
    handed = {student: _sort(entries, assignments) for student, entries in students.items()}
    due = [name for name in assignments if any(name in work for work in handed.values())]
    if not due:
        raise CourseError(
            f"Nothing in {submissions} is one of {', '.join(assignments)}. {intake.LAYOUT} "
            "For a private variant, give --source."
        )
    found = {}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        runner = _Runner(Engine(Path(scratch), timeout), output / "cache", timeout, fresh)
        for student, work in handed.items():
            for name in due:
                result = _mark(assignments[name], work.get(name, []), work.get(None, []), runner)
                found[student, name] = result
                row = reports.totals(student, name, result, {})
                say(f"{student}  {name}  code {row.auto_score:g}/{row.auto_max:g}  {row.notes}")

    marks = sheet.read(sheet_path, assignments, students)  # it may have been edited meanwhile
    sheet.update(marks, found)
    rows = _report(found, assignments, marks, output)
    if marks.absent:
        notices.append(f"{marks.absent} rows of the sheet are about other submissions; they stay.")
    notices += [
        f"{student}'s answer to {name}, {question} changed since it was marked. The mark stands; "
        "check it, then clear its status in the sheet."
        for (student, name, question), mark in marks.marks.items()
        if mark.changed
    ]
    for notice in notices:
        say(f"Note: {notice}")
    say(f"\nMarks:    {output / 'marks.csv'}\nFeedback: {output / 'feedback'}")
    if unmarked := sum(row.unmarked for row in rows):
        say(
            f"Written answers worth {unmarked:g} points await marks. Read them in "
            f"{output / 'written'}, fill in {sheet_path}, and run this command again."
        )
    return found


class _Runner:
    """Autogrades notebooks, and remembers the results by all that they depend on."""

    def __init__(self, engine: Engine, cache: Path, timeout: int, fresh: bool) -> None:
        self.engine, self._cache, self._fresh = engine, cache, fresh
        code = sorted([*Path(__file__).parent.glob("*.py"), *(ROOT / "mzlite").rglob("*.py")])
        self._setting = digest(str(timeout), *(path.read_bytes() for path in code))

    def run(self, assignment: Assignment, notebook: NotebookNode) -> Result:
        texts = (json.dumps(nb, sort_keys=True) for nb in (assignment.notebook, notebook))
        key = digest(self._setting, *texts, *(p.read_bytes() for p in assignment.data_files))
        path = self._cache / f"{key[:32]}.json"
        if not self._fresh and (known := self._recall(path)):
            return known
        result = results.summarize(assignment, *self.engine.autograde(assignment, notebook))
        write(path, json.dumps(asdict(result)))
        return result

    @staticmethod
    def _recall(path: Path) -> Result | None:
        try:
            data = json.loads(path.read_bytes())
            tests = [results.Test(**test) for test in data["tests"]]
            answers = [results.Answer(**answer) for answer in data["answers"]]
            return Result(tests, answers, data["errors"], data["notes"])
        except (OSError, ValueError, KeyError, TypeError):
            return None


def _sort(
    entries: list[Entry], assignments: dict[str, Assignment]
) -> dict[str | None, list[Entry]]:
    """Group a student's entries by assignment: by their content, else by their path."""
    work: dict[str | None, list[Entry]] = {}
    for entry in entries:
        names = [intake.named(part.split(".")[0], assignments) for part in entry.parts]
        name = next(filter(None, names), None)
        try:
            name = repair.identify(repair.parse(entry.content or b""), assignments) or name
        except ValueError:
            pass  # `_mark` reports why
        work.setdefault(name, []).append(entry)
    return work


def _mark(
    assignment: Assignment, entries: list[Entry], unknown: list[Entry], runner: _Runner
) -> Result:
    """Choose one notebook among a student's `entries` for `assignment`, and mark it."""
    blank = runner.engine.release(assignment)
    expected = f"{assignment.name}.ipynb"
    candidates, faults = [], []
    for entry in entries:
        path = "/".join(entry.parts)
        if entry.fault:
            faults.append(f"{path or 'The submission'} was not marked: {entry.fault}.")
        elif entry.content is not None:
            try:
                notebook, notes = repair.repair(repair.parse(entry.content), blank)
            except ValueError as error:
                faults.append(f"{path} was not marked: {error}.")
                continue
            count = repair.answered(notebook, blank)
            rank = (count > 0, entry.parts[-1] == expected, count, -len(entry.parts))
            candidates.append((rank, path, notebook, notes))
    if not candidates:
        faults += [
            f"{'/'.join(e.parts) or 'The submission'}: {e.fault}." for e in unknown if e.fault
        ]
        files = ["/".join(e.parts) for e in entries + unknown if not e.folder][:5]
        others = f" Other files found: {', '.join(files)}." if files else ""
        return results.nothing(assignment, faults or [f"No notebook was handed in.{others}"])

    rank, path, notebook, notes = max(candidates, key=lambda candidate: candidate[0])
    if len(candidates) > 1:
        notes.insert(0, f"Of {len(candidates)} notebooks, {path} was marked.")
    elif not rank[1]:
        notes.insert(0, f"The notebook was renamed; {path} was marked as {expected}.")
    if not rank[0]:
        notes.append("The notebook holds no answers.")
    try:
        result = runner.run(assignment, notebook)
    except CourseError as error:
        cause = [line for line in str(error).split("\n") if "Error:" in line][-1:]
        note = f"The grader failed on this notebook; mark it by hand. {''.join(cause)[:200]}"
        return results.nothing(assignment, [*faults, *notes, note])
    return replace(result, notes=faults + notes + result.notes)


def _report(
    found: dict[tuple[str, str], Result],
    assignments: dict[str, Assignment],
    marks: sheet.Sheet,
    output: Path,
) -> list[reports.Totals]:
    """Write all the reports, and remove those of an earlier run that no longer apply."""
    students = sorted({student for student, _ in found})
    rows, files = [], {}
    for (student, name), result in found.items():
        rows.append(reports.totals(student, name, result, marks.marks))
        path = output / "feedback" / reports.folder_name(student, students) / f"{name}.html"
        files[path] = reports.feedback(rows[-1], result, marks.marks)
    for name in {name for _, name in found}:
        answers = {student: found[student, name] for student in students}
        files[output / "written" / f"{name}.ipynb"] = reports.reading_copy(
            assignments[name], answers
        )
    files[output / "marks.csv"] = reports.marks_table(rows)
    for name in assignments:
        for old in [*output.glob(f"feedback/*/{name}.html"), *output.glob(f"written/{name}.ipynb")]:
            if old not in files:
                old.unlink()
                if not any(old.parent.iterdir()):
                    old.parent.rmdir()
    for path, text in files.items():
        write(path, text)
    return rows
