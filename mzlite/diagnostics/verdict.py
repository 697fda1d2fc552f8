"""What vouches for a kernel: the estimate that a report gives, or the reason that it gives none."""

from typing import Any, NamedTuple

from .. import limits
from ..data.snapshots import Snapshots
from ..findings import Finding, finding
from ..numerics.arrays import Array
from ..solvers.equations import Equations
from .kernel import KernelError, kernel_error, later_lags, misfit_to_B
from .snapshots import doubt_errors, doubt_rank

WRONG_FORM = ("varying-R", "varying-A", "rank-collapse")  # no step or noise would mend these
COUNTED = ("noise", "under-the-noise", "coarse-step")  # any other finding voids the estimate


class Evidence(NamedTuple):
    """The tests of linearity that the data has been put to so far, and all that was found."""

    tests: list[str]
    found: list[Finding]


def judge_kernel(
    data: Snapshots,
    eq: Equations,
    evidence: Evidence,
    K: Array | None = None,
    B: Array | None = None,
    stand_in: str | None = None,
) -> tuple[dict[str, Any], list[Finding]]:
    """Return the report's fields on the kernel, and all findings: causes first, then symptoms.

    ``stand_in`` says why the fit's kernel is not meant to be the true one, if it is not. Its step
    and its data are still judged: on ``K`` or, without that, on the kernel of the greedy march.
    """
    tests, earlier = list(evidence.tests), evidence.found
    found, error = doubt_rank(data, eq.F_KB), None
    wrong_form = any(code in WRONG_FORM for code, _ in earlier)
    if not found and not wrong_form and data.coordinates.N > data.coordinates.d:
        K = later_lags(data, eq.scheme) if K is None else K
        error = kernel_error(K, data, eq, refit=not stand_in)

    wrong = error is not None and error.total > limits.KERNEL_ERROR
    by_noise = error is not None and wrong and error.noise > error.step / 2
    found += doubt_errors(data, harmful=by_noise)
    if error and wrong and not by_noise:
        size = f"is about {error.total:.0%}" if error.total < 1 else "may be 100% or more"
        found.append(finding("coarse-step", size=size))

    testable = not stand_in and all(code in COUNTED for code, _ in found + earlier)
    testable = testable and data.steps >= limits.KERNEL_STEPS
    modes_only = eq.F_KB.rank < data.coordinates.N and data.covers_lift  # B is then unknown
    if testable and not modes_only and error and K is not None and B is not None:
        if (misfit := misfit_to_B(K, B, eq.units)) is not None:
            tests.append("K against B")
            if misfit > limits.VISIBLE + limits.FORM_MARGIN * error.total:
                found.append(finding("varying-A"))

    found += earlier
    linearity = f"tested by {', '.join(tests)}" if tests else "unknown (no spare run)"
    facts = {
        "linearity": linearity,
        "kernel_note": _why_unknown(data, error, bool(tests) or modes_only, found, stand_in),
    }
    if error and not facts["kernel_note"]:
        counted = "denoising" if data.cleaning else "noise" if data.spare_runs else "rough noise"
        if modes_only and not data.spare_runs:  # some kernel explains any d runs
            counted += ", if the system is linear and constant"
        facts |= {"kernel_error": error.total, "kernel_note": f"counts the step and {counted}"}
    return facts, found


def _why_unknown(
    data: Snapshots,
    error: KernelError | None,
    linear: bool,
    found: list[Finding],
    stand_in: str | None,
) -> Any:
    """Return the reason that no estimate can be given, or None if one can."""
    if voiding := [code for code, _ in found if code not in COUNTED]:
        return f"see the warning {voiding[0]}"
    if stand_in:
        return stand_in
    if error is None:
        return "the kernel is zero, or too faint to matter"
    if data.steps < limits.KERNEL_STEPS:
        return f"there are under {limits.KERNEL_STEPS} steps"
    return None if linear else "nothing shows that the data is linear"
