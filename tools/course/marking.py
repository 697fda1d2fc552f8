"""The ``grade`` command: add submissions to the term's results, and write the reports."""

from pathlib import Path

from . import bundles, intake, results, submission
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
    for pair in term.due:
        student, assignment, claims = pair[0], assignments[pair[1]], handed.get(pair, [])
        if pair not in term.unseen or any(claim.entry.content for claim in claims):
            earlier = kept.get(pair) or results.summarize(student, assignment, [])
            others = handed.get((student, ""), [])
            kept[pair] = submission.mark(earlier, assignment, claims, others, timeout, fresh)
            results.save(kept[pair], output / "results")  # at once, in case of an interruption
    term.publish()
    return kept
