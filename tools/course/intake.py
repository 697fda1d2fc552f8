"""Read a folder or a zip as "who handed in which files".

Nothing is unpacked and nothing is written: a zip is read in memory, as if it were a folder.
"""

import io
import re
import stat
import unicodedata
import zipfile
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from .errors import CourseError

MAX_BYTES = 50_000_000
MAX_NESTING = 3
LAYOUT = "Arrange the notebooks as <folder>/<student>/<assignment>/<assignment>.ipynb."
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


@dataclass(frozen=True)
class Entry:
    """A folder or a file among the submissions.

    Attributes
    ----------
    parts : tuple of str
        Its path.
    folder : bool
        Whether it is a folder, or a zip that stands for one.
    content : bytes or None
        The content of a notebook; None for anything else.
    fault : str
        Why it could not be read, if so.
    """

    parts: tuple[str, ...]
    folder: bool = False
    content: bytes | None = None
    fault: str = ""

    @property
    def folders(self) -> tuple[str, ...]:
        """The parts of the path that are folders."""
        return self.parts if self.folder else self.parts[:-1]


def named(text: str, assignments: Collection[str]) -> str | None:
    """Return the assignment that `text` names, whatever its case and separators."""
    wanted = re.sub(r"[\W_]", "", text).casefold()
    return next((a for a in assignments if re.sub(r"[\W_]", "", a).casefold() == wanted), None)


def collect(path: Path, assignments: Collection[str]) -> tuple[dict[str, list[Entry]], list[str]]:
    """Sort what lies in `path` by student.

    Parameters
    ----------
    path : Path
        A folder or zip of a class, of one student, or of one assignment.
    assignments : collection of str
        The names of the assignments.

    Returns
    -------
    students : dict
        Each student's entries, with paths that start below the student's folder.
    notices : list of str
        Notebooks that belong to no student.
    """
    if path.is_dir():
        top, entries = path.resolve().name, list(_walk(path, ()))
    elif path.is_file():
        top, entries = path.stem, list(_unzip(path, path.name, (), 1))
    else:
        raise CourseError(f"There is no folder or zip file at {path}. Check the path.")
    top, entries = _unwrap(_clean(top), entries, assignments)

    def holds_work(entry: Entry) -> bool:
        return entry.content is not None or any(named(p, assignments) for p in entry.folders[1:])

    others = [e for e in entries if e.folders and not named(e.parts[0], assignments)]
    is_class = any(map(holds_work, others))
    work = [e for e in entries if e.content is not None]
    by_assignment = not is_class and bool(work) and all(len(e.folders) > 1 for e in work)
    students: dict[str, list[Entry]] = {}
    notices = []
    if is_class:
        context = (top,) if named(top, assignments) else ()
        for entry in others:
            below = replace(entry, parts=(*context, *entry.parts[1:]))
            students.setdefault(entry.parts[0], []).append(below)
    elif by_assignment:
        for entry in entries:
            if len(entry.folders) > 1 and named(entry.parts[0], assignments):
                below = replace(entry, parts=(entry.parts[0], *entry.parts[2:]))
                students.setdefault(entry.parts[1], []).append(below)
    elif any(e.folders and named(e.parts[0], assignments) for e in entries) or len(work) == 1:
        if named(top, assignments):
            raise CourseError(f"Nothing in {path} gives the student's name. {LAYOUT}")
        students[top] = entries
    elif work and all(named(Path(e.parts[-1]).stem, assignments) for e in work):
        students[top] = entries
    else:
        raise CourseError(f"No student's folder with a notebook was found in {path}. {LAYOUT}")
    if is_class:
        strays = [e for e in entries if not e.folders or named(e.parts[0], assignments)]
        notices = [
            f"{'/'.join(e.parts)} was not marked: {e.fault or 'it is in no folder of a student'}."
            for e in strays
            if e.content is not None or e.fault
        ]
    return dict(sorted(students.items())), notices


def _unwrap(
    top: str, entries: list[Entry], assignments: Collection[str]
) -> tuple[str, list[Entry]]:
    """Step into a folder that only wraps the class, as zipping tends to add one."""
    while len(children := {e.parts[0] for e in entries if e.folders or e.content}) == 1:
        child = children.pop()
        inside = [replace(e, parts=e.parts[1:]) for e in entries if e.parts[0] == child]
        inside = [e for e in inside if e.parts]
        depths = {i for e in inside for i, p in enumerate(e.folders) if named(p, assignments)}
        if not inside or named(child, assignments) or 0 in depths or not (depths or child == top):
            break
        top, entries = child, inside
    return top, entries


def _clean(name: str) -> str:
    return unicodedata.normalize("NFC", name.encode("utf-8", "replace").decode()).strip()


def _litter(name: str) -> bool:
    return name.startswith(".") or name in ("__MACOSX", "__pycache__", "Thumbs.db", "desktop.ini")


def _wanted(name: str) -> bool:
    """Whether to read a file: browsers save notebooks as .ipynb.txt and .ipynb.json too."""
    return ".ipynb" in name.lower() or name.lower().endswith(".zip")


def _walk(folder: Path, parts: tuple[str, ...]) -> Iterator[Entry]:
    for path in sorted(folder.iterdir()):
        here = (*parts, _clean(path.name))
        if _litter(path.name):
            continue
        try:
            if path.is_symlink():
                yield Entry(here, path.is_dir(), fault="it is a link, and links are not followed")
            elif path.is_dir():
                yield Entry(here, folder=True)
                yield from _walk(path, here)
            elif path.is_file() and _wanted(path.name):
                with path.open("rb") as file:
                    yield from _file(here, file.read(MAX_BYTES + 1), 0)
            else:
                yield Entry(here)
        except OSError as error:
            yield Entry(here, path.is_dir(), fault=f"it cannot be read ({error.strerror})")


def _file(parts: tuple[str, ...], content: bytes, nesting: int) -> Iterator[Entry]:
    name = parts[-1]
    is_zip = name.lower().endswith(".zip")
    if is_zip:
        parts = (*parts[:-1], name[:-4])
    if len(content) > MAX_BYTES:
        yield Entry(parts, is_zip, fault=f"it is larger than {MAX_BYTES // 10**6} MB")
    elif not is_zip:
        yield Entry(parts, content=content)
    else:
        try:
            yield from [Entry(parts, True), *_unzip(io.BytesIO(content), name, parts, nesting + 1)]
        except CourseError as error:
            yield Entry(parts, True, fault=str(error).rstrip("."))


def _unzip(
    file: Path | io.BytesIO, name: str, parts: tuple[str, ...], nesting: int
) -> Iterator[Entry]:
    if nesting > MAX_NESTING:
        raise CourseError(f"{name} is a zip inside too many others. Unpack it first.")
    try:
        archive = zipfile.ZipFile(file)
    except ZIP_ERRORS as error:
        raise CourseError(f"{name} is not a readable zip file. Zip the folder again.") from error
    with archive:
        for member in archive.infolist():
            path = _member_path(member, name)
            if not path or any(map(_litter, path)):
                continue
            here = (*parts, *path)
            if member.filename.endswith(("/", "\\")):
                yield Entry(here, folder=True)
            elif stat.S_ISLNK(member.external_attr >> 16):
                yield Entry(here, fault="it is a link, and links are not followed")
            elif not _wanted(path[-1]):
                yield Entry(here)
            else:
                try:
                    with archive.open(member) as stream:
                        content = stream.read(MAX_BYTES + 1)
                except ZIP_ERRORS:
                    yield Entry(here, fault="it is damaged or needs a password")
                else:
                    yield from _file(here, content, nesting)


def _member_path(member: zipfile.ZipInfo, archive: str) -> tuple[str, ...]:
    name = member.filename
    if not member.flag_bits & 0x800:  # macOS writes UTF-8 names without saying so
        try:
            name = name.encode("cp437").decode("utf-8")
        except UnicodeError:
            name = member.filename
    parts = [_clean(part) for part in re.split(r"[/\\]", name)]
    if ".." in parts or re.match(r"[/\\]|[A-Za-z]:", name):
        raise CourseError(
            f"{archive} is refused: the path '{name}' leads outside it. Zip the folder again."
        )
    return tuple(part for part in parts if part not in ("", "."))
