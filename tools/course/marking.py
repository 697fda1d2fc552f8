"""The ``grade`` command: add submissions to the term's results, and write the reports."""

from dataclasses import replace
from pathlib import Path

from . import bundles, intake, reports, results, submission
from .errors import CourseError
from .results import ABSENT, Pair, Result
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
    for student, name in sorted({pair for pair in handed if pair[1]} | term.missing()):
        claims, assignment = handed.get((student, name), []), assignments[name]
        if (student, name) in term.unseen and not any(claim.entry.content for claim in claims):
            continue
        nothing = replace(results.summarize(student, assignment, []), notes=[ABSENT])
        result = earlier = kept.get((student, name), nothing)
        notebook, notes = submission.choose(assignment, claims, handed.get((student, ""), []))
        try:
            if notebook:
                result = submission.mark(earlier, assignment, notebook, timeout, fresh)
        except CourseError as error:
            notebook, notes = None, [*notes, str(error)]
        if earlier.versions and not notebook:
            why = " ".join(notes or [ABSENT])
            print(f"{student}  {name}  has an earlier result, which stands. This time: {why}")
            continue
        account = max((claim.account for claim in claims), default="") or earlier.account
        notes = notes if notebook else notes or earlier.notes
        term.add(result := replace(result, notes=notes, account=account))
        if claims or earlier is nothing:
            row = reports.totals(result)
            print(f"{student}  {name}  code {row.auto_score:g}/{row.auto_max:g}  {row.notes}")
        if earlier.versions[-1:] not in ([], result.versions[-1:]):
            score = reports.totals(earlier).auto_score
            print(f"Note: That replaces a notebook whose code earned {score:g}.")
    term.publish()
    return kept
