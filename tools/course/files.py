"""Atomic writing, and hashes of content."""

import hashlib
import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def write(path: Path, content: str | bytes) -> None:
    """Replace `path` in one move, so that a failure leaves the old file whole."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        partial.write_bytes(_encoded(content))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def digest(*parts: str | bytes) -> str:
    """Return a hexadecimal hash of `parts`, in which their boundaries count."""
    return hashlib.sha256(b"".join(hashlib.sha256(_encoded(p)).digest() for p in parts)).hexdigest()


def _encoded(content: str | bytes) -> bytes:
    return content.encode("utf-8", "replace") if isinstance(content, str) else content
