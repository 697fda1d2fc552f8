"""How the library speaks to its user: warnings, progress, and refusals of size."""

import inspect
import sys
import warnings
from collections.abc import Iterable

from .findings import Finding
from .limits import MEMORY_LIMIT
from .numerics.arrays import Progress, silent


class MZWarning(UserWarning):
    """The category of every warning: a result was computed, but is doubtful.

    Attributes
    ----------
    code : str
        The kind of doubt. Programs should read this, since the wording may change.
    """

    code = ""


def warn(findings: Iterable[Finding]) -> None:
    """Issue an `MZWarning` for each finding, pointing at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    # NumPy's frames are those of the errstate decorator on our own functions.
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("mzlite", "numpy"):
        frame, level = frame.f_back, level + 1
    for code, message in findings:
        warning = MZWarning(message)
        warning.code = code
        warnings.warn(warning, stacklevel=level)


def refuse_if_large(entries: float, what: str, remedy: str) -> None:
    """Raise before a result and work arrays of so many doubles are allocated."""
    if 8 * entries > MEMORY_LIMIT:
        raise ValueError(
            f"{what} would need {8 * entries / 1e9:,.1f} GB, over the limit of "
            f"{MEMORY_LIMIT / 1e9:g} GB. {remedy} On a large machine, raise the limit: set "
            "the environment variable MZLITE_MEMORY_GB before importing mzlite."
        )


def as_progress(progress: bool | Progress | None) -> Progress:
    """Turn a ``progress`` option into a function of (stage, fraction done)."""
    if callable(progress):
        return progress
    if not progress:
        return silent
    last = None

    def show(stage: str, fraction: float) -> None:
        nonlocal last
        line = f"\r{stage}: {int(100 * fraction):3d}%"
        if line != last:
            print(line, end="\n" if fraction >= 1 else "", file=sys.stderr, flush=True)
            last = line

    return show
