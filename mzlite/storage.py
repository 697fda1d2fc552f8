"""Named arrays to one ``.npz`` file and back, with a format version and no pickle."""

import os
import shutil
import uuid
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .checks import Array

PathLike: TypeAlias = str | os.PathLike[str]

FORMAT_VERSION = 1


def write(path: PathLike, kind: str, arrays: dict[str, Any]) -> None:
    """Write the arrays that are not None to exactly ``path``; a failure leaves the old file."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: its folder does not exist. Create it.")
    present = {name: value for name, value in arrays.items() if value is not None}
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "xb") as file:
            np.savez(file, format_version=FORMAT_VERSION, kind=kind, **present)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: PathLike) -> tuple[str, dict[str, Array]]:
    """Return the kind of object in a file, and its arrays."""
    with open(path, "rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files}
            version, kind = int(arrays.pop("format_version")), str(arrays.pop("kind"))
        except MemoryError:
            raise
        except Exception as error:  # NumPy, zipfile and zlib each have their own
            raise ValueError(
                f"{path} is not an mzlite model file, or is truncated or corrupt. "
                "Pass a file that save() wrote, or copy or save it again."
            ) from error
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this mzlite reads "
            f"(up to {FORMAT_VERSION}). Upgrade mzlite to open it."
        )
    return kind, arrays
