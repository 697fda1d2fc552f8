"""Atomic writing, and CSV that is safe to open in a spreadsheet program."""

import csv
import hashlib
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from .errors import CourseError

ROOT = Path(__file__).resolve().parents[2]


def write(path: Path, content: str | bytes) -> None:
    """Replace `path` in one move, so that a failure leaves the old file whole."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    data = content.encode("utf-8", "replace") if isinstance(content, str) else content
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise CourseError(
            f"Cannot write {path}: {error.strerror}. Close any program that has it open, "
            "check that its folder is writable, and run the command again."
        ) from error


def digest(*parts: str | bytes) -> str:
    """Return a hexadecimal hash of `parts`, in which their boundaries count."""
    total = hashlib.sha256()
    for part in parts:
        data = part.encode("utf-8", "replace") if isinstance(part, str) else part
        total.update(hashlib.sha256(data).digest())
    return total.hexdigest()


def as_text(value: str) -> str:
    """Put an apostrophe before text that a spreadsheet would evaluate as a formula."""
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value


def as_csv(rows: Iterable[Sequence[str]], delimiter: str = ",") -> str:
    """Return `rows` as the text of a CSV file."""
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()
