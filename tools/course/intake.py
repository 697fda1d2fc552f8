"""Say whose each path is, in a platform's download or among students' folders."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from . import names
from .errors import CourseError
from .walk import Entry, Parts, walk

LAYOUT = (
    "Arrange the notebooks as <folder>/<student>/<assignment>/<assignment>.ipynb, "
    "or give downloads from Canvas or Moodle as they came."
)


@dataclass(frozen=True)
class Claim:
    """A file or folder of one student.

    Attributes
    ----------
    root : tuple of str
        The path of the download, or of the folder that holds the class.
    below : tuple of str
        The part of the path that the student chose.
    account : str
        The platform and its number for the student; empty for a folder that the teacher named.
    upload : int
        Canvas's number for the file.
    """

    student: str
    entry: Entry
    root: Parts
    below: Parts
    account: str = ""
    upload: int = 0


def named(text: str, assignments: Collection[str]) -> str | None:
    """Return the assignment that a file or folder is named for, whatever case and separators."""
    wanted = re.sub(r"[\W_]", "", text.split(".")[0]).casefold()
    return next((a for a in assignments if re.sub(r"[\W_]", "", a).casefold() == wanted), None)


def collect(path: Path, assignments: Collection[str]) -> list[Claim]:
    """Give all that lies in the folder or zip `path` to its student, or refuse to guess."""
    entries = walk(path)
    canvas = _canvas_downloads(entries, assignments)
    claims = {entry: _on_platform(entry, canvas) for entry in entries}
    downloads = {claim.root for claim in claims.values() if claim}
    top = () if downloads or not entries else _unwrapped(entries, assignments)
    # A folder that holds a download may hold students' folders too, but is not one itself.
    roots = {download[:depth] for download in downloads for depth in range(len(download) + 1)}
    others = [entry for entry in entries if not claims[entry]]
    for entry in others:
        root = max((r for r in roots if entry.parts[: len(r)] == r), key=len, default=top)
        if entry.parts[: len(root)] == root:
            claims[entry] = _in_folder(entry, root, assignments)
    work = [entry for entry in others if entry.content is not None]
    if not any(claims[entry] for entry in work):  # with no class around it, a folder is no student
        claims |= dict.fromkeys(others)
        if work and not downloads:
            return _lone_student(entries, top, assignments)
    if strays := [e for e in others if not claims[e] and (e.content is not None or e.fault)]:
        lines = "".join(f"\n  {'/'.join(e.parts)}  {e.fault}".rstrip() for e in strays)
        raise CourseError(f"Nothing says whose these are. Move or remove them. {LAYOUT}{lines}")
    return [claim for claim in claims.values() if claim]


def _canvas_downloads(entries: list[Entry], assignments: Collection[str]) -> set[Parts]:
    """Find the folders of Canvas's files. A student might give one file such a name by chance."""
    found: dict[Parts, list[re.Match[str]]] = {}
    for parts in (entry.parts for entry in entries if entry.content is not None):
        for depth, part in enumerate(parts[1:], start=1):
            if names.MOODLE.fullmatch(parts[depth - 1]) or names.MOODLE.fullmatch(part):
                break
            if (match := names.CANVAS.fullmatch(part)) and match["file"]:
                found.setdefault(parts[:depth], []).append(match)
                break
    for folder, matches in found.items():
        is_download = len(folder) == 1 or "submissions" in folder[-1].lower()
        is_class = len({match["id"] for match in matches}) > 1
        if not (is_download or is_class or any(named(m["file"], assignments) for m in matches)):
            raise CourseError(
                f"{'/'.join(folder)}/{matches[0][0]} may come from Canvas, or be a student's own "
                "file. If from Canvas, mark its folder by itself; if not, rename the file."
            )
    return set(found)


def _on_platform(entry: Entry, canvas: set[Parts]) -> Claim | None:
    for depth, part in enumerate(entry.parts):
        root, rest = entry.parts[:depth], entry.parts[depth + 1 :]
        if match := names.MOODLE.fullmatch(part):
            below = (match["file"], *rest) if match["file"] else rest
            return Claim(names.person(part), entry, root, below, f"Moodle {match['id']}")
        if root in canvas and (match := names.CANVAS.fullmatch(part)):
            student, below = f"{match['name']}_{match['id']}", (match["file"] or part, *rest)
            upload = int(match["upload"] or 0)
            return Claim(student, entry, root, below, f"Canvas {match['id']}", upload)
    return None


def _in_folder(entry: Entry, root: Parts, assignments: Collection[str]) -> Claim | None:
    """Read a path as ``root/<student>/...`` or ``root/<assignment>/<student>/...``."""
    parts = entry.parts[len(root) :]
    depth = 1 if named(parts[0], assignments) else 0
    if len(parts) < depth + 2:
        return None
    return Claim(_stem(parts[depth]), entry, root, parts[:depth] + parts[depth + 1 :])


def _lone_student(entries: list[Entry], root: Parts, assignments: Collection[str]) -> list[Claim]:
    """Give everything to the student that `root` is named for, unless it may hold a class."""
    work = [entry.parts for entry in entries if entry.content is not None]
    crowded = [parts for parts in work if sum(other[:-1] == parts[:-1] for other in work) > 1]
    if named(root[-1], assignments) or not all(named(p[-1], assignments) for p in crowded):
        raise CourseError(f"Nothing in {'/'.join(root)} gives each student's name. {LAYOUT}")
    return [Claim(_stem(root[-1]), entry, root, entry.parts[len(root) :]) for entry in entries]


def _unwrapped(entries: list[Entry], assignments: Collection[str]) -> Parts:
    """Return the folder that holds the class, inside those that zipping tends to add."""
    root = entries[0].parts[:1]
    while True:
        below = [(e.parts[len(root) :], e) for e in entries if e.parts[: len(root)] == root]
        paths = [p for p, entry in below if len(p) > 1 or entry.content is not None]
        depths = {i for p in paths for i, part in enumerate(p[:-1]) if named(part, assignments)}
        if len({p[0] for p in paths}) != 1:
            return root
        if _stem(paths[0][0]) != _stem(root[-1]) and min(depths, default=0) < 2:
            return root
        root += paths[0][:1]


def _stem(name: str) -> str:
    return re.sub(r"(?i)\.zip$", "", name)
