"""What a second fit, at twice the step, says about the kernel of the first."""

from dataclasses import replace

import numpy as np

from ..checks import Array
from ..diagnostics import warn
from ..model import Model
from ..schemes import Scheme, first_weighted, get_scheme
from ..snapshots import Snapshots, require_snapshots
from .equations import Equations
from .greedy import march_unknowns

LEAST_STEPS = 8


def _kernel(data: Snapshots, scheme: Scheme) -> Array:
    """Return K with lag 0 left at zero. The other lags do not depend on a constant R."""
    eq = Equations.of(data, scheme)
    M = march_unknowns(eq, eq.Z, fit_lag_0=True)[0]
    return first_weighted(M.swapaxes(1, 2) / data.dt, 0.0)


def _at_lag_0(K: Array) -> Array:
    """Continue the cubic through lags 1 to 4 back to lag 0."""
    return 4 * K[1] - 6 * K[2] + 4 * K[3] - K[4]


def estimate_kernel_error(model: Model, data: Snapshots, eq: Equations) -> float | None:
    """Return the relative error of ``model.K[1:]``, or None where the estimate would mislead."""
    report, (N, d) = model.report, (data._split.N, data._split.d)
    deficient = min(eq.F.rank, data._initial_factors.rank) < N
    if report.time_varying or report.warnings or deficient or data._is_noisy:
        return None
    if data.steps < LEAST_STEPS or N == d:
        return None
    units = eq.units / eq.units[:, None]  # so that no variable outweighs the others
    coarse = _kernel(data._every(2), eq.scheme)[1:] * units
    fine = model.K[2::2][: len(coarse)] * units
    change = np.linalg.norm(fine - coarse) / (2**eq.scheme.order - 1)
    size = min(np.linalg.norm(fine), np.linalg.norm(coarse))  # the larger hides a coarse step

    # K is about a second difference of the data, times the pseudo-inverse.
    sigma = max(data.noise, data._precision) / np.sqrt(eq.S[..., 0].size)
    gain = np.linalg.norm(eq.units[:, None] * (eq.F.right[:d] @ eq.F.left))
    from_noise = np.sqrt(6 * d * len(fine)) * sigma * gain / data.dt**2
    if not from_noise < min(change, 0.01 * size) or not np.isfinite(change):
        return None
    return float(change / size)


def extrapolate_kernel(data: Snapshots) -> tuple[Array, Array]:
    """Return a fourth-order memory kernel, by Richardson extrapolation of two midpoint fits.

    Parameters
    ----------
    data : Snapshots
        Clean data of a constant ``A``, full or partial, with at least 10 steps.

    Returns
    -------
    lags : (steps // 2,) ndarray
        The time lags ``0, 2 dt, 4 dt, ...``
    K : (steps // 2, d, d) ndarray
        The kernel there. Lag 0, which no fit gives well, is continued from the next four.

    Warns
    -----
    MZWarning
        If the data is noisy or of deficient rank, or the two fits differ too much.
    """
    require_snapshots(data)
    if data.steps < 10:
        raise ValueError(f"Extrapolation needs 10 steps, and the data has {data.steps}.")
    coarse = _kernel(data._every(2), get_scheme("midpoint"))
    fine = _kernel(data, get_scheme("midpoint"))[::2][: len(coarse)]
    settled = np.linalg.norm(fine - coarse) <= 0.6 * np.linalg.norm(fine)
    if data._is_noisy or data._initial_factors.rank < data._split.N or not settled:
        warn(
            "The extrapolated kernel may be wrong: it needs clean data, N independent "
            "trajectories and a step that resolves K. See the report of mz.fit(data)."
        )
    K = (4 * fine - coarse) / 3
    K[0] = _at_lag_0(K)
    return 2 * data.dt * np.arange(len(K)), K


def separate_R(model: Model) -> Model:
    """Take ``K[0]`` out of an R that has absorbed it, by continuing the kernel to lag 0.

    Parameters
    ----------
    model : Model
        Fitted to partial data, with at least 5 lags. Any other model is returned as it is.

    Returns
    -------
    Model
        It predicts the same, but its R is of the scheme's order, where the sum was first-order.

    Warns
    -----
    MZWarning
        If the fit gave warnings: R is then no better than the kernel.
    """
    if not model.report.absorbed_K0:
        return model
    if len(model.K) < 5:
        raise ValueError(f"Separating R needs 5 lags, and the model has {len(model.K)}. Fit more.")
    if model.report.warnings or (model.report.noise or 0.0) > 1e-5:
        warn("The separated R rests on a doubtful kernel, and may be wrong. See model.report.")
    K0, ops = _at_lag_0(model.K), model._operators
    R = ops.R - get_scheme(model.scheme).w0 * model.dt * K0
    ops = replace(ops, R=R, K=np.concatenate([K0[None], model.K[1:]]))
    report = replace(model.report, absorbed_K0=False)
    return Model._assemble(model.t, ops, model._split, model.scheme, report, model._span)
