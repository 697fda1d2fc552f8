"""The ``grade`` command: add submissions to the term's results, and write the reports."""

from collections.abc import Callable
from pathlib import Path

from . import bundles, intake, reports, results, submission
from .errors import CourseError
from .results import Pair, Result
from .sources import Assignment
from .term import Term


def grade(
    submissions: Path,
    assignments: dict[str, Assignment],
    output: Path,
    sheet_path: Path,
    *,
    timeout: int = 30,
    fresh: bool = False,
    say: Callable[[str], None] = print,
) -> dict[Pair, Result]:
    """Mark `submissions`, and return all the results, those of earlier runs included.

    Parameters
    ----------
    submissions : Path
        A folder or zip, which is only read.
    output : Path
        Holds ``results/``, from which ``marks.csv``, ``feedback/`` and ``written/`` are made.
    sheet_path : Path
        The sheet of written marks, which is created or extended.
    timeout : int
        The seconds that one cell may take.
    fresh : bool
        Run even the notebooks that have been run before.
    say : callable
        Receives the lines of progress.
    """
    for path in (output, sheet_path):
        if path.resolve().is_relative_to(submissions.resolve()):
            raise CourseError(
                f"Marking would write {path} inside {submissions}. Put the submissions in a "
                "folder of their own, or choose another place with --output and --sheet."
            )
    kept = results.load(output / "results")
    handed = bundles.gather(intake.collect(submissions, assignments), assignments, kept)
    if not any(name for _, name in handed):
        raise CourseError(
            f"Nothing in {submissions} is one of {', '.join(assignments)}. {intake.LAYOUT} "
            "For a private variant, give --source."
        )
    term = Term(output, sheet_path, assignments, kept, handed)
    for student, name in sorted({pair for pair in handed if pair[1]} | term.missing()):
        claims, earlier = handed.get((student, name), []), kept.get((student, name))
        if (student, name) in term.unseen and not any(claim.entry.content for claim in claims):
            continue
        others, assignment = handed.get((student, ""), []), assignments[name]
        choice = submission.choose(assignment, claims, others)
        result, notice = submission.mark(student, assignment, choice, earlier, timeout, fresh)
        term.add(result)
        if claims or not earlier:
            row = reports.totals(result, {})
            say(f"{student}  {name}  code {row.auto_score:g}/{row.auto_max:g}  {row.notes}")
        if notice:
            say(f"Note: {notice}")

    totals, notices = term.publish()
    for notice in notices:
        say(f"Note: {notice}")
    say(f"\nMarks:    {output / 'marks.csv'}\nFeedback: {output / 'feedback'}")
    if unmarked := sum(row.unmarked for row in totals):
        say(
            f"Written answers worth {unmarked:g} points await marks. Read them in "
            f"{output / 'written'}, fill in {sheet_path}, and run this command again."
        )
    return kept
