"""Add submissions to the term's results and reports. Nothing here removes a file or a mark."""

from itertools import product
from pathlib import Path

from . import bundles, intake, names, reports, results, submission
from .errors import CourseError
from .files import write
from .results import ABSENT, Pair, Result
from .sheet import Sheet
from .sources import WRITTEN, Assignment, cell_name, points


def grade(
    submissions: Path,
    assignments: dict[str, Assignment],
    output: Path,
    sheet_path: Path,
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
    term = Term(output, sheet_path, assignments, kept, set(handed))
    for pair in term.due:
        student, assignment, claims = pair[0], assignments[pair[1]], handed.get(pair, [])
        if pair not in term.unseen or any(claim.entry.content for claim in claims):
            earlier = kept.get(pair) or results.summarize(student, assignment, [])
            others = handed.get((student, ""), [])
            kept[pair] = submission.mark(earlier, assignment, claims, others, timeout, fresh)
            results.save(kept[pair], output / "results")  # at once, in case of an interruption
    term.publish()
    return kept


class Term:
    """The results in `output`, and the pairs that are about to be `handed` in.

    Attributes
    ----------
    pairs : set
        Those of this class. A row of marks.csv that the sheet does not know is another class's.
    due : list
        Those to mark: all that are handed in, and a zero for each that the class lacks.
    unseen : set
        Those for which marks.csv or the sheet shows work, but `kept` has no result: the folder is
        older than ``results/``, or has been emptied. Their rows stay until they are marked again.
    """

    def __init__(
        self,
        output: Path,
        sheet_path: Path,
        assignments: dict[str, Assignment],
        kept: dict[Pair, Result],
        handed: set[Pair],
    ) -> None:
        self.output, self.assignments, self.kept = output, assignments, kept
        rows = reports.read_marks(output / "marks.csv")
        students = [names.person(row["student_id"].removeprefix("'")) for row in rows]
        students += [student for student, _ in [*kept, *handed]]
        spelled = {names.loose(student): student for student in students}
        self._rows = [((spelled[names.loose(r["student_id"])], r["assignment"]), r) for r in rows]
        limits = {(r.assignment, a.name): a.points for r in kept.values() for a in r.answers}
        for name, assignment in assignments.items():
            limits |= {(name, cell_name(cell)): points(cell) for cell in assignment.cells(*WRITTEN)}
        self._sheet = lambda: Sheet(sheet_path, limits, spelled.values())

        marks, listed = self._sheet().marks, {pair for pair, _ in self._rows}
        in_sheet = {item[:2] for item in marks}
        for pair, row in self._rows:
            if pair in handed and pair not in in_sheet and row["written_score"] != "0":
                raise CourseError(
                    f"{output / 'marks.csv'} has written marks for {', '.join(pair)}, but "
                    f"{sheet_path} has not. Give --sheet the sheet that has them; for another "
                    "class, give --output another folder; to start afresh, move the folder away."
                )
        self.pairs = {*handed, *(kept.keys() - listed), *(listed & in_sheet)}
        self.unseen = {item[:2] for item, mark in marks.items() if mark.answered}
        self.unseen |= {pair for pair, row in self._rows if not row["notes"].startswith(ABSENT)}
        self.unseen -= kept.keys()
        # An anonymous name lasts for one assignment, so nobody can be said to have missed it.
        anonymous = {pair for pair in self.pairs if names.ANONYMOUS.fullmatch(pair[0])}
        students = {student for student, _ in self.pairs - anonymous}
        set_so_far = {name for _, name in self.pairs} - {name for _, name in anonymous}
        ran = {pair for pair, result in kept.items() if result.versions}
        lacking = set(product(students, set_so_far)) - ran - self.unseen
        self.due = sorted(pair for pair in {*handed, *lacking} if pair[1] in assignments)
        self.pairs.update(self.due)

    def publish(self) -> None:
        """Bring the sheet and the reports up to date; say what is left to do."""
        found = {pair: self.kept[pair] for pair in sorted(self.pairs & self.kept.keys())}
        sheet = self._sheet()  # it may have been edited meanwhile
        sheet.update(found.values())
        for (student, name), result in found.items():
            page = self.output / "feedback" / names.folder(student) / f"{name}.html"
            write(page, reports.feedback(result))
        waiting = self.unseen - found.keys()
        for name in {name for _, name in found} & self.assignments.keys():
            path = self.output / "written" / f"{name}.ipynb"
            spare = path.with_stem(f"{name}-earlier")  # it alone has the answers that are unseen
            if any(name == other for _, other in waiting) and path.exists() and not spare.exists():
                write(spare, path.read_bytes())
            answers = [result for result in found.values() if result.assignment == name]
            write(path, reports.reading_copy(self.assignments[name], answers))
        totals = [reports.totals(result) for result in found.values()]
        others = [row for pair, row in self._rows if pair not in found]
        write(self.output / "marks.csv", reports.marks_table([*totals, *others]))

        for student, name, question in (item for item, mark in sheet.marks.items() if mark.changed):
            print(
                f"Note: {student}'s answer to {name}, {question} changed since it was marked. "
                "The mark stands; check it, then clear its status in the sheet."
            )
        for name in sorted({name for _, name in waiting}):
            print(
                f"Note: Some work for {name} has no saved result here, so its totals are not "
                "brought up to date from the sheet. To do that, mark those submissions again."
            )
        print(f"\nMarks:    {self.output / 'marks.csv'}\nFeedback: {self.output / 'feedback'}")
        if unmarked := sum(row["unmarked"] for row in totals):
            print(
                f"Written answers worth {unmarked:g} points await marks. Read them in "
                f"{self.output / 'written'}, fill in {sheet.path}, and run this command again."
            )
