"""List a folder or a zip alike. Nothing is unpacked: zips are read in memory, as folders."""

import contextlib
import io
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .errors import CourseError

MAX_BYTES = 50_000_000
MAX_NESTING = 3
LITTER = re.compile(r"\..*|__MACOSX|__pycache__|Thumbs\.db|desktop\.ini")
UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)

Parts = tuple[str, ...]
Place = Path | zipfile.Path


class Entry(NamedTuple):
    """A path, which ends in "" for a folder; a notebook's bytes; why it was not read, if so."""

    parts: Parts
    content: bytes | None = None
    fault: str = ""


def walk(path: Path) -> list[Entry]:
    """Return all that lies in the folder or zip `path`, whose name starts each entry's path."""
    if not path.exists():
        raise CourseError(f"There is no folder or zip file at {path}. Check the path.")
    if path.suffix == ".ipynb":
        raise CourseError(f"Put {path} in a folder named for its student, and mark that folder.")
    return list(_walk((_clean(path.resolve().name),), path, 0))


def _walk(top: Parts, place: Place, nesting: int) -> Iterator[Entry]:
    if not place.is_dir():
        place, nesting = _unzipped(place, nesting), nesting + 1
    for path in sorted(place.iterdir(), key=lambda path: path.name):
        if LITTER.fullmatch(path.name):
            continue
        here = (*top, _clean(path.name))
        parts = (*here, "") if path.is_dir() or path.name.lower().endswith(".zip") else here
        try:
            if isinstance(path, Path) and path.is_symlink():
                yield Entry(parts, fault="it is a link, and links are not followed")
            elif parts != here:
                yield from [Entry(parts), *_walk(here, path, nesting)]
            else:  # browsers may add .txt or .json to a notebook's name
                yield Entry(parts, _read(path) if ".ipynb" in path.name.lower() else None)
        except CourseError as error:
            yield Entry(parts, fault=str(error).rstrip("."))
        except UNREADABLE:
            yield Entry(parts, fault="it is damaged, or needs a password or a permission")


def _read(path: Place) -> bytes:
    with path.open("rb") as stream:
        if len(content := stream.read(MAX_BYTES + 1)) > MAX_BYTES:
            raise CourseError(f"it is larger than {MAX_BYTES // 10**6} MB")
    return content


def _unzipped(path: Place, nesting: int) -> zipfile.Path:
    if nesting >= MAX_NESTING:
        raise CourseError(f"{path.name} is a zip inside too many others. Unpack it first.")
    file = io.BytesIO(_read(path)) if nesting else path  # a download may be of any size
    try:
        archive = zipfile.ZipFile(file)
    except UNREADABLE as error:
        raise CourseError(f"{path.name} is not a readable zip file. Zip it again.") from error
    for member in archive.infolist():
        name = member.filename.replace("\\", "/")
        with contextlib.suppress(UnicodeError):  # macOS writes UTF-8 without saying so
            name = name if member.flag_bits & 0x800 else name.encode("cp437").decode()
        if ".." in name.split("/") or re.match("/|[A-Za-z]:", name):
            raise CourseError(f"{path.name} is refused: '{name}' leads outside it. Zip it again.")
        member.filename = re.sub(r"^(\./)+|(?<=/)(\.?/)+", "", name) or ".litter"
        archive.NameToInfo[member.filename] = member
    return zipfile.Path(archive)


def _clean(name: str) -> str:
    return unicodedata.normalize("NFC", name.encode("utf-8", "replace").decode()).strip()
