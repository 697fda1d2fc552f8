"""List a folder or a zip alike. Nothing is unpacked: zips are read in memory, as folders."""

import contextlib
import io
import re
import stat
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

from .errors import CourseError

MAX_BYTES = 50_000_000
MAX_NESTING = 3
LITTER = re.compile(r"\..*|__MACOSX|__pycache__|Thumbs\.db|desktop\.ini")
UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)

Parts = tuple[str, ...]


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


def _walk(top: Parts, place: Path | IO[bytes], nesting: int) -> Iterator[Entry]:
    is_folder = isinstance(place, Path) and place.is_dir()
    for names, mode, opener in _listed(place) if is_folder else _zipped(place, top[-1], nesting):
        if not names or any(map(LITTER.fullmatch, names)):
            continue
        here, is_zip = (*top, *map(_clean, names)), names[-1].lower().endswith(".zip")
        parts = (*here, "") if is_zip or stat.S_ISDIR(mode) else here
        try:
            if stat.S_ISLNK(mode):
                yield Entry(parts, fault="it is a link, and links are not followed")
            elif stat.S_ISDIR(mode) or (is_zip and is_folder):  # a download may be of any size
                inside = _walk(here, place / names[0], nesting) if is_folder else ()
                yield from [Entry(parts), *inside]
            elif is_zip or ".ipynb" in names[-1].lower():  # browsers may add .txt or .json
                with opener() as stream:
                    content = stream.read(MAX_BYTES + 1)
                if len(content) > MAX_BYTES:
                    yield Entry(parts, fault=f"it is larger than {MAX_BYTES // 10**6} MB")
                elif is_zip:
                    yield from [Entry(parts), *_walk(here, io.BytesIO(content), nesting + 1)]
                else:
                    yield Entry(parts, content)
            else:
                yield Entry(parts)
        except CourseError as error:
            yield Entry(parts, fault=str(error).rstrip("."))
        except UNREADABLE:
            yield Entry(parts, fault="it is damaged, or needs a password or a permission")


Member = tuple[list[str], int, Callable[[], IO[bytes]]]  # its path, its mode, and how to open it


def _listed(folder: Path) -> Iterator[Member]:
    for path in sorted(folder.iterdir()):
        yield [path.name], path.lstat().st_mode, partial(path.open, "rb")


def _zipped(file: Path | IO[bytes], name: str, nesting: int) -> Iterator[Member]:
    if nesting >= MAX_NESTING:
        raise CourseError(f"{name} is a zip inside too many others. Unpack it first.")
    try:
        archive = zipfile.ZipFile(file)
    except UNREADABLE as error:
        raise CourseError(f"{name} is not a readable zip file. Zip the folder again.") from error
    with archive:
        for member in archive.infolist():
            path = member.filename.replace("\\", "/")
            with contextlib.suppress(UnicodeError):  # macOS writes UTF-8 without saying so
                path = path if member.flag_bits & 0x800 else path.encode("cp437").decode()
            if ".." in path.split("/") or re.match("/|[A-Za-z]:", path):
                raise CourseError(f"{name} is refused: '{path}' leads outside it. Zip it again.")
            mode = stat.S_IFDIR if path.endswith("/") else member.external_attr >> 16
            names = [part for part in path.split("/") if part.strip() not in ("", ".")]
            yield names, mode, partial(archive.open, member)


def _clean(name: str) -> str:
    return unicodedata.normalize("NFC", name.encode("utf-8", "replace").decode()).strip()
