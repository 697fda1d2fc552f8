"""The front door: choose the problem that suits the data, solve it, and judge the answer."""

from dataclasses import replace

import numpy as np

from ..diagnostics import Progress, as_progress
from ..model import Model
from ..schemes import get_scheme
from ..snapshots import Snapshots, require_snapshots
from .accuracy import estimate_kernel_error
from .assemble import RUNAWAY, announce
from .equations import Equations
from .full import solve_full
from .partial import solve_partial
from .regularized import fit_regularized

TOO_COARSE = 0.2  # the estimate of the kernel's error above which fit warns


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
        If the trajectories are too few, the data is noisy, the step is too coarse for the
        kernel, the march diverged, or a constant R does not suit the data.

    Notes
    -----
    Step n minimizes the residual of the resolved equation over ``K[n]`` and ``B[n]``, with the
    earlier ones fixed. With fewer independent trajectories than ``N`` it takes the solution of
    least norm, in variables scaled to equal size.
    """
    require_snapshots(data)
    if time_varying and data.states is None:
        return fit_regularized(data, scheme=scheme, progress=progress)
    eq, show = Equations.of(data, get_scheme(scheme)), as_progress(progress)
    if data.states is None:
        model = solve_partial(data, eq, show)
    else:
        model = solve_full(data, eq, bool(time_varying), show)

    error, doubts = estimate_kernel_error(model, data, eq), []
    if error is not None and error > TOO_COARSE:
        size = f"is about {error:.0%}" if error < 1 else "may be 100% or more"
        doubts.append(
            f"The step is too coarse for the kernel: the error in K {size}. Predictions "
            "without forcing may still be accurate. To trust K, sample at a smaller step."
        )
    # Without forcing the march interpolates its data, so even a small misfit is a runaway.
    exact = data.forcing is None and not model.report.warnings
    tolerance = max(1e-5, 1e3 * data._precision, 30 * data.noise) if exact else RUNAWAY
    return announce(
        model._replace(report=replace(model.report, kernel_error=error)),
        data,
        *doubts,
        tolerance=min(tolerance, RUNAWAY),
        failure="The march diverged: {}. Try mz.denoise on noisy data, more trajectories, or a "
        "shorter record; for a constant A, mz.realize needs no march.",
    )
