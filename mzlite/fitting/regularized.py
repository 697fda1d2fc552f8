"""The regularized march: a time-varying R from partial data."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..data.snapshots import Snapshots, equations, require_snapshots
from ..diagnostics.residuals import doubt_growth_of_R, doubt_replay
from ..diagnostics.verdict import Evidence, judge_kernel
from ..findings import finding
from ..messages import as_progress, warn
from ..models.model import Model
from ..numerics.arrays import Array, Progress, column_scales
from ..numerics.schemes import get_scheme
from ..solvers.regularized import regularized_march
from .stages import Markovian, conclude, examine, measure, to_operators


@np.errstate(over="ignore", invalid="ignore")  # a march that overflows gets our own warning
def fit_regularized(
    data: Snapshots,
    *,
    lambda_R: ArrayLike | str = "auto",
    lambda_K: ArrayLike | str = "auto",
    scheme: str = "midpoint",
    progress: bool | Progress = False,
) -> Model:
    r"""Learn a time-varying R, with K and B, from the resolved snapshots alone.

    Parameters
    ----------
    data : Snapshots
        Of full data, only the resolved snapshots and the initial states are used.
    lambda_R, lambda_K : float, (d,) array_like or "auto"
        The penalties on change in R and in K; ``(d,)`` gives one for each column. "auto" scales
        with each variable and with ``dt``. It penalizes K so lightly that the data is
        reproduced, and so holds R almost constant.
    scheme, progress
        As for `fit`.

    Returns
    -------
    Model
        It can predict well while its R is far from the true one, which unforced data does not
        determine.

    Warns
    -----
    MZWarning
        If a lambda is zero, or the march diverged; and of step, noise and rank as `fit` does.

    Notes
    -----
    With :math:`E_n` the residual of the resolved equation, step n minimizes

    .. math::

        \frac{\Delta t}{2 N_s} \|E_n\|_F^2 + \frac{\lambda_R}{2} \|R_n - R_{n-1}\|_F^2
        + \frac{\lambda_K}{2} \|K_n - K_{n-1}\|_F^2 .

    Steps 0 and 1 are solved together.
    """
    require_snapshots(data)
    to_lambda = data.dt / len(data.initial)  # a penalty row of weight w is lambda = w**2 dt / N_s
    size = column_scales(data.observed[:2])
    lam_R = _penalty(lambda_R, "lambda_R", to_lambda * size**2)
    lam_K = _penalty(lambda_K, "lambda_K", to_lambda * (1e-12 * data.dt * size) ** 2)
    omega = np.sqrt(np.concatenate([lam_R, lam_K]) / to_lambda)
    omega[len(lam_R) :] /= data.dt  # the unknown is dt K
    eq = equations(data, get_scheme(scheme))
    if data.steps > limits.LONG_MARCH and not progress:
        warn([finding("slow", remedy="keep fewer samples")])

    R, *unknowns = regularized_march(eq, omega, as_progress(progress))
    first, kernels = Markovian(R), eq.complete(eq.without_R(R), *unknowns)
    operators = to_operators(data, eq, first, kernels)

    facts = measure(data, eq, first, kernels, operators)
    tests, found = examine(data, eq.scheme, first)
    lambdas = {"lambda_R": tuple(lam_R.tolist()), "lambda_K": tuple(lam_K.tolist())}
    found += [finding("zero-penalty", name=name) for name, x in lambdas.items() if min(x) == 0]
    diverged = doubt_replay("diverged-regularized", facts["replay_error"], facts["residual"])
    found += diverged or doubt_growth_of_R(R, eq.units, data.dt)
    stand_in = "partial data does not tell a varying R from memory"
    verdict, found = judge_kernel(data, eq, Evidence(tests, found), stand_in=stand_in)

    method = "regularized march, partial data"
    facts |= verdict | lambdas | {"method": method, "time_varying": True}
    return conclude(data, operators, found, **facts)


def _penalty(value: Any, name: str, auto: Array) -> Array:
    if isinstance(value, str) and value == "auto":
        return auto
    x = np.asarray(value)
    if x.dtype.kind not in "iuf" or x.shape not in ((), auto.shape) or not np.isfinite(x).all():
        raise ValueError(f'{name} must be "auto" or a finite number, but is {value!r}.')
    if (x < 0).any():
        raise ValueError(f'{name} is negative: {value!r}. Use zero, a positive value or "auto".')
    return np.broadcast_to(x.astype(float), auto.shape)
