"""What vouches for a kernel: the estimate that a report gives, or the reason that it gives none."""

from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..data.snapshots import Snapshots
from ..findings import Finding, finding
from ..numerics.arrays import Array
from ..solvers.equations import Equations
from .kernel import KernelError, kernel_error, later_lags, misfit_to_B
from .snapshots import doubt_errors, doubt_rank

WRONG_FORM = ("varying-R", "varying-A", "rank-collapse")  # no step or cleaning would mend these
NOT_LINEAR = ("varying-R", "varying-A", "offset", "nonlinear", "removed-signal")
COUNTED = ("noise", "under-the-noise", "coarse-step", "swamped")  # any other voids the estimate


class Evidence(NamedTuple):
    """The tests of linearity that the data has been put to so far, and all that was found."""

    tests: list[str]
    found: list[Finding]


def judge_kernel(
    data: Snapshots,
    eq: Equations,
    evidence: Evidence,
    stand_in: str | None = None,
    *,
    K: Array | None = None,
    R: Array | None = None,
    B: Array | None = None,
) -> tuple[dict[str, Any], list[Finding]]:
    """Return the report's fields on the kernel, and all findings: causes first, then symptoms.

    ``stand_in`` says why the fit's kernel is not meant to be the true one, if it is not. Its step
    and its data are still judged, on the greedy march; pass what it gave, if that is at hand.
    """
    tests, earlier = evidence
    found, error = doubt_rank(data, eq.F_KB), None
    hidden = data.coordinates.N > data.coordinates.d
    if hidden and not found and not any(code in WRONG_FORM for code, _ in earlier):
        K = later_lags(data, eq.scheme) if K is None else K
        error = kernel_error(K, R if R is not None and len(R) > 1 else None, data, eq)
    found += _blame(data, error) + earlier
    unknown = _why_unknown(data, error, found, stand_in)

    # Runs that start on the modes of a lift give K but not B, and any d of them have some kernel.
    modes_only = eq.F_KB.rank < data.coordinates.N
    if error and K is not None and B is not None and not unknown and not modes_only:
        if (misfit := misfit_to_B(K, B, eq.units)) is not None:
            tests = [*tests, "K against B"]
            if misfit > limits.VISIBLE + limits.FORM_MARGIN * error.total:
                found.append(finding("varying-A"))
                unknown = _why_unknown(data, error, found, stand_in)

    facts: dict[str, Any] = {"linearity": _linearity(tests, found)}
    if error is None or unknown or not (tests or modes_only):
        return facts | {"kernel_note": unknown or "nothing shows that the data is linear"}, found
    counted = "denoising" if data.cleaning else "noise" if data.spare_runs else "rough noise"
    proviso = "" if tests else ", if the system is linear and constant"
    note = f"counts the step and {counted}{proviso}"
    return facts | {"kernel_error": error.total, "kernel_note": note}, found


def _blame(data: Snapshots, error: KernelError | None) -> list[Finding]:
    """Name the errors in the data, and the step, as far as they are to blame."""
    if error is None or error.total <= limits.KERNEL_ERROR:
        return doubt_errors(data)
    if error.noise > error.step / 2:  # noise also makes the fits at two steps differ
        return doubt_errors(data, harmful=True)
    size = f"is about {error.total:.0%}" if error.total < 1 else "may be 100% or more"
    grows = np.abs(data.observed[-1]).max() > limits.SWAMPING * np.abs(data.observed[:2]).max()
    return [*doubt_errors(data), finding("swamped" if grows else "coarse-step", size=size)]


def _linearity(tests: list[str], found: list[Finding]) -> str:
    if not tests:
        return "unknown (no spare run)"
    failed = any(code in NOT_LINEAR for code, _ in found)
    return f"{'in doubt, after a test' if failed else 'tested'} by {', '.join(tests)}"


def _why_unknown(
    data: Snapshots, error: KernelError | None, found: list[Finding], stand_in: str | None
) -> str | None:
    """Return the reason that no estimate can be given, or None if one can."""
    if voiding := [code for code, _ in found if code not in COUNTED]:
        return f"see the warning {voiding[0]}"
    if stand_in:
        return stand_in
    if error is None:
        return "the kernel is zero, or too faint to matter"
    if data.steps < limits.KERNEL_STEPS:
        return f"there are under {limits.KERNEL_STEPS} steps"
    return None
