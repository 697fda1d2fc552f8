"""The front door: the greedy march, on full or partial data."""

import numpy as np

from .. import limits
from ..data.snapshots import Snapshots, equations, require_snapshots
from ..diagnostics.residuals import doubt_replay
from ..diagnostics.verdict import Evidence, judge_kernel
from ..messages import as_progress
from ..models.model import Model
from ..numerics.arrays import Progress
from ..numerics.schemes import get_scheme
from ..solvers.greedy import march_kernels
from .regularized import fit_regularized
from .stages import conclude, examine, measure, solve_R, to_operators


@np.errstate(over="ignore", invalid="ignore")  # a march that overflows gets our own warning
def fit(
    data: Snapshots,
    *,
    scheme: str = "midpoint",
    time_varying: bool = False,
    progress: bool | Progress = False,
) -> Model:
    """Learn R, K and B from snapshots, by the greedy march.

    Parameters
    ----------
    data : Snapshots
        Full or partial. From partial data a constant R absorbs ``K[0]``.
    scheme : {"midpoint", "backward-euler", "forward-euler"}
    time_varying : bool
        Fit an R for each step. Partial data then goes to `fit_regularized`.
    progress : bool or callable
        True shows progress on standard error; a function is called with the name of the stage
        and the fraction of it that is done.

    Returns
    -------
    Model

    Warns
    -----
    MZWarning
        If K may be over 20% wrong, through the step or through errors in the data; if the
        trajectories are too few; if the march diverged; or if the data is not that of a linear
        system of the form asked for.

    Notes
    -----
    Step n minimizes the residual of the resolved equation over ``K[n]`` and ``B[n]``, with the
    earlier ones fixed. With fewer independent trajectories than ``N`` it takes the solution of
    least norm, in variables scaled to equal size.
    """
    require_snapshots(data)
    if time_varying and data.states is None:
        return fit_regularized(data, scheme=scheme, progress=progress)
    eq, show = equations(data, get_scheme(scheme)), as_progress(progress)

    first = solve_R(data, eq.scheme, time_varying, show)
    L = first.rest(eq)
    kernels = eq.complete(L, *march_kernels(eq, L, first.w0(eq.scheme) != 0, show))
    del L  # as large as the resolved data
    operators = to_operators(data, eq, first, kernels)

    facts = measure(data, eq, first, kernels, operators)
    del kernels  # to make room for the second march
    tests, found = examine(data, eq.scheme, first)
    code, tolerance = "diverged" if data.forcing is None else "diverged-forced", limits.RUNAWAY
    if data.forcing is None and not found:
        amplified = max(1e3 * data.precision, limits.SAFETY * data.noise)
        tolerance = min(tolerance, max(limits.INTERPOLATION, amplified))
    found += doubt_replay(code, facts["replay_error"], facts["residual"], tolerance)
    stand_in = "with a varying R, the true kernel may depend on two times" if time_varying else None
    K, R, B = operators.equation.K, operators.equation.R, operators.B
    verdict, found = judge_kernel(data, eq, Evidence(tests, found), stand_in, K=K, R=R, B=B)

    method = f"greedy march, {'partial' if data.states is None else 'full'} data"
    facts |= verdict | {"method": method, "time_varying": bool(time_varying)}
    return conclude(data, operators, found, **facts)
