"""The teacher's sheet of written marks.

The sheet is the one thing in marking that cannot be computed again. So rows are only ever added;
the teacher's marks, comments, columns and order are kept; and the last version stays as a backup.
"""

import csv
import io
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from .errors import CourseError
from .files import as_csv, as_text, digest, write
from .results import Result
from .sources import WRITTEN, Assignment, cell_name, points

COLUMNS = ("student_id", "assignment", "question", "max_points", "mark", "comment", "status", "key")
REQUIRED = ("student_id", "assignment", "question", "mark")
CHANGED = "changed since marked"

#: A student, an assignment and a question.
Item = tuple[str, str, str]


@dataclass(frozen=True)
class Mark:
    """What the teacher entered for one answer; `value` is None until it is marked."""

    value: float | None = None
    comment: str = ""
    changed: bool = False


@dataclass
class Sheet:
    """A sheet as it was read, with the meaning of its rows.

    Attributes
    ----------
    rows : list of list of str
        Every row, as text.
    header : int
        The index of the row that names the columns.
    marks : dict
        The entries for the students in hand.
    absent : int
        The number of rows about other submissions, which are left alone.
    """

    path: Path
    rows: list[list[str]] = field(default_factory=lambda: [list(COLUMNS)])
    header: int = 0
    delimiter: str = ","
    marks: dict[Item, Mark] = field(default_factory=dict)
    places: dict[Item, list[str]] = field(default_factory=dict)
    absent: int = 0

    @property
    def columns(self) -> list[str]:
        """The names of the columns, in their plain form."""
        return [_column(name) for name in self.rows[self.header]]

    def get(self, row: list[str], column: str) -> str:
        """Return one entry of `row`; empty if the sheet or the row lacks it."""
        return _plain(dict(zip(self.columns, row, strict=False)).get(column, ""))

    def put(self, row: list[str], column: str, value: str) -> None:
        """Set one entry of `row`, adding the column if the sheet lacks it."""
        if column not in self.columns:
            self.rows[self.header].append(column)
        row += [""] * (len(self.columns) - len(row))
        row[self.columns.index(column)] = value


def read(path: Path, assignments: dict[str, Assignment], students: Collection[str]) -> Sheet:
    """Read and check the sheet at `path`; a new one if there is none.

    Raises
    ------
    CourseError
        Naming every row that is wrong, by its number in a spreadsheet program.
    """
    if not path.exists():
        return Sheet(path)
    sheet = _table(path)
    limits = {
        (name, cell_name(cell)): points(cell)
        for name, assignment in assignments.items()
        for cell in assignment.cells(*WRITTEN)
    }
    faults = []
    for number, row in enumerate(sheet.rows[sheet.header + 1 :], start=sheet.header + 2):
        try:
            _read_row(sheet, row, limits, students)
        except ValueError as error:
            faults.append(f"  row {number}: {error}")
    if faults:
        lines = "\n".join(faults)
        raise CourseError(f"Mend {path} and run the command again; it is unchanged.\n{lines}")
    return sheet


def update(sheet: Sheet, results: dict[tuple[str, str], Result]) -> None:
    """Add a row for each new written answer, flag marked answers that changed, and save."""
    before = [list(row) for row in sheet.rows]
    for (student, assignment), result in sorted(results.items(), key=lambda pair: pair[0][::-1]):
        for answer in result.answers:
            item = (student, assignment, answer.name)
            if item not in sheet.places:
                sheet.rows.append(sheet.places.setdefault(item, []))
                for column, value in zip(COLUMNS, (*item, f"{answer.points:g}"), strict=False):
                    sheet.put(sheet.places[item], column, as_text(value))
            row, mark = sheet.places[item], sheet.marks.get(item, Mark())
            old, new = sheet.get(row, "key").lower(), _seal(item) + digest(answer.text)[:6]
            differs = old.startswith(_seal(item)) and old != new
            changed = mark.value is not None and (mark.changed or differs)
            sheet.marks[item] = Mark(mark.value, mark.comment, changed)
            sheet.put(row, "status", CHANGED if changed else "" if answer.text else "no answer")
            sheet.put(row, "key", new)
    if sheet.rows == before and sheet.path.exists():
        return
    for (student, _, _), row in sheet.places.items():
        sheet.put(row, "student_id", as_text(student))
    if sheet.path.exists():
        write(sheet.path.with_name(sheet.path.name + ".bak"), sheet.path.read_bytes())
    write(sheet.path, "\ufeff" + as_csv(sheet.rows, sheet.delimiter))


def _seal(item: Item) -> str:
    """Return the start of a row's key, which shows that marking wrote the row, for this item."""
    return "k" + digest(*item)[:6]


def _plain(text: str) -> str:
    return re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", text)).strip()


def _column(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", _plain(name)).casefold())


def _table(path: Path) -> Sheet:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise CourseError(f"Cannot read {path}: {error.strerror}. Check --sheet.") from error
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise CourseError(f"{path} is a workbook. Save it as CSV, under the same name.")
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError:
        text = data.decode("cp1252", "replace")
    text = text.rstrip("\x1a")
    for delimiter in ",;\t|":
        rows: list[list[str]] = []
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
        broken = False
        try:
            rows.extend(reader)
        except csv.Error:
            broken = True
        for index, row in enumerate(rows):
            names = [_column(name) for name in row]
            if not set(REQUIRED) <= set(names):
                continue
            if broken:
                raise CourseError(f"{path}, row {len(rows) + 1}: mend the unpaired quotation mark.")
            if twice := [name for name in COLUMNS if names.count(name) > 1]:
                raise CourseError(f"{path} has two columns called {twice[0]}. Rename one.")
            return Sheet(path, rows, index, delimiter)
    raise CourseError(
        f"{path} has no row that names the columns {', '.join(REQUIRED)}. Put that row back, or "
        f"go back to {path.name}.bak if there is one, or move the file away to start a new sheet."
    )


def _read_row(
    sheet: Sheet, row: list[str], limits: dict[tuple[str, str], float], students: Collection[str]
) -> None:
    name, assignment, question, entry = (sheet.get(row, column) for column in REQUIRED)
    if not (assignment or question or entry) or [_column(c) for c in row] == sheet.columns:
        return
    if any(map(_plain, row[len(sheet.columns) :])):
        raise ValueError(
            "it has more entries than there are columns. Put quotation marks around a mark or "
            f"comment that contains '{sheet.delimiter}'."
        )
    student = _student(name, students)
    known = [k for k in limits if [*map(_column, k)] == [_column(assignment), _column(question)]]
    if student is None or not known:
        # A spreadsheet program may have eaten an apostrophe, or the zeros before a number.
        spellings = [name.removeprefix("'"), *("0" * n + name for n in range(10))]
        seals = tuple(_seal((s, assignment, question)) for s in spellings)
        if sheet.get(row, "key").lower().startswith(seals):
            sheet.absent += 1
            return
    if student is None:
        raise ValueError(f"unknown student '{name}'. Use the name of the student's folder.")
    if not known:
        raise ValueError(
            f"unknown assignment or question '{assignment}', '{question}'. Use the names that "
            "marking wrote in the other rows."
        )
    item = (student, *known[0])
    status = sheet.get(row, "status").casefold()
    mark = Mark(_number(entry, limits[known[0]]), sheet.get(row, "comment"), status == CHANGED)
    earlier = sheet.marks.get(item, Mark())
    if earlier.value is not None and mark.value not in (None, earlier.value):
        raise ValueError(f"an earlier row gives {student} another mark for {question}. Keep one.")
    if earlier.value is None:
        sheet.marks[item], sheet.places[item] = mark, row


def _student(name: str, students: Collection[str]) -> str | None:
    """Find `name`, allowing for what spreadsheets do to case, apostrophes and leading zeros."""

    def loose(text: str) -> str:
        text = " ".join(text.removeprefix("'").casefold().split())
        return text.lstrip("0") if text.isdecimal() else text

    for exact in (name, name.removeprefix("'")):
        if exact in students:
            return exact
    matches = [student for student in students if loose(student) == loose(name)]
    return matches[0] if len(matches) == 1 else None


def _number(entry: str, limit: float) -> float | None:
    if not entry:
        return None
    text = (
        entry.removeprefix("'")
        .translate(str.maketrans(",，．", "..."))
        .replace("\N{MINUS SIGN}", "-")
    )
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text):
        raise ValueError(f"the mark '{entry}' is not a number. Write it like 2.5, or leave it out.")
    value = float(text)
    if not 0 <= value <= limit:
        side = f"over the maximum of {limit:g}" if value > limit else "negative"
        raise ValueError(f"the mark {entry} is {side}. Give one from 0 to {limit:g}.")
    return value
