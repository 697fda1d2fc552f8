"""The partial-data problem with a time-varying R, made unique by smoothing in time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import EPS, Array
from ..diagnostics import Progress, as_progress
from ..linalg import PseudoInverse, column_scales, least_squares
from ..model import Model
from ..schemes import get_scheme
from ..snapshots import Snapshots, require_snapshots
from ..volterra import fast_march
from .assemble import RUNAWAY, announce, assemble
from .equations import Equations, Kernels, join_B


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
        If a lambda is zero, or the march diverged; and of noise and rank as `fit` does.

    Notes
    -----
    With :math:`E_n` the residual of the resolved equation, step n minimizes

    .. math::

        \frac{\Delta t}{2 N_s} \|E_n\|_F^2 + \frac{\lambda_R}{2} \|R_n - R_{n-1}\|_F^2
        + \frac{\lambda_K}{2} \|K_n - K_{n-1}\|_F^2 .

    Steps 0 and 1 are solved together.
    """
    require_snapshots(data)
    eq = Equations.of(data, get_scheme(scheme))
    to_lambda = data.dt / len(data.initial)  # a penalty row of weight w is lambda = w**2 dt / N_s
    size = column_scales(data.observed[:2])
    lam_R = _penalty(lambda_R, "lambda_R", to_lambda * size**2)
    lam_K = _penalty(lambda_K, "lambda_K", to_lambda * (1e-12 * data.dt * size) ** 2)
    w_R, w_M = np.sqrt(lam_R / to_lambda), np.sqrt(lam_K / to_lambda) / data.dt
    R, kernels = _solve(eq, np.diag(w_R), np.diag(w_M), as_progress(progress))

    lambdas = {"lambda_R": tuple(lam_R.tolist()), "lambda_K": tuple(lam_K.tolist())}
    method = "regularized march, partial data"
    model = assemble(data, eq, R, kernels, method=method, time_varying=True, **lambdas)
    doubts = [
        f"With {name} zero the minimizer need not be unique, and round-off or noise may choose "
        'the operators. Use a positive value, or "auto".'
        for name, value in lambdas.items()
        if min(value) == 0
    ]
    failure = (
        "The march diverged: {}. Make lambda_K much smaller than lambda_R, or leave both at "
        '"auto"; clean noisy data with mz.denoise.'
    )
    # R and K can run away together, and still cancel on the data.
    rates = data.dt * np.abs(R * eq.units / eq.units[:, None]).max(axis=(1, 2))
    if rates.max() > 100 * max(rates[0], 1) and (model.report.replay_error or 0) <= RUNAWAY:
        doubts.append(failure.format("R grows far beyond any rate that the step can resolve"))
    return announce(model, data, *doubts, failure=failure)


def _penalty(value: Any, name: str, auto: Array) -> Array:
    if isinstance(value, str) and value == "auto":
        return auto
    x = np.asarray(value)
    if x.dtype.kind not in "iuf" or x.shape not in ((), auto.shape) or not np.isfinite(x).all():
        raise ValueError(f'{name} must be "auto" or a finite number, but is {value!r}.')
    if (x < 0).any():
        raise ValueError(f'{name} is negative: {value!r}. Use zero, a positive value or "auto".')
    return np.broadcast_to(x.astype(float), auto.shape)


def _first_two_steps(eq: Equations, W_R: Array) -> tuple[Array, Array, Array]:
    """Solve steps 0 and 1 together. Return Rt ``(2, d, d)``, M[1], and B.T ``(2, N - d, d)``.

    The data sees K[0] only in ``Rt[n] = R[n].T + M[0]``, and so does the penalty on R. The
    penalty on K is then zero at ``K[0] = K[1]``, and both can be left out of the problem.
    """
    S, Z, d = eq.S, eq.Z, len(W_R)
    no_R, no_B = np.zeros_like(S[0]), np.zeros_like(eq.hidden)
    older_B = no_B if eq.H is None else no_B + eq.scheme.b0 * eq.H[1]
    F = np.block(
        [
            [S[0], no_R, no_R, eq.newest_B(0), no_B],
            [no_R, S[1], S[0], older_B, eq.newest_B(1)],
            [-W_R, W_R, np.zeros((d, d + 2 * no_B.shape[1]))],
        ]
    )
    X = PseudoInverse(F).solve(np.vstack([Z[0], Z[1], np.zeros((d, d))]))
    return X[: 2 * d].reshape(2, d, d), X[2 * d : 3 * d], X[3 * d :].reshape(2, -1, d)


def _solve(eq: Equations, W_R: Array, W_M: Array, progress: Progress) -> tuple[Array, Kernels]:
    """March, with ``(d, d)`` penalty rows on R and on M. Return R and the kernels."""
    steps, _, d = eq.Z.shape
    if steps == 1:  # nothing to smooth
        X = PseudoInverse(np.hstack([eq.S[0], eq.newest_B(0)]), eq.precision).solve(eq.Z[0])
        R = X[None, :d].swapaxes(1, 2)
        return R, eq.complete(eq.without_R(R), np.zeros((1, d, d)), np.eye(d)[None], X[d:])

    Rt_first, M1, B_first = _first_two_steps(eq, W_R)
    Rt, M_last = list(Rt_first), M1
    L = eq.Z[2:] - eq.S[1:-1] @ M1
    F = eq.S
    if eq.H is not None:  # B has a history too
        L = L - eq.scheme.b0 * eq.H[2:] @ B_first[0] - eq.H[1:-1] @ B_first[1]
        kicks = np.broadcast_to(eq.H @ eq.F_B.right, (*F.shape[:2], eq.F_B.rank))
        F = np.concatenate([F, kicks], axis=2)
    # B is free of penalty, so it takes up its own range: solve for R and K outside that range.
    S_free, zero = eq.F_B.leftover(eq.S), np.zeros((d, d))

    def step(n: int, z: Array) -> Array:
        nonlocal M_last
        F_reg = np.block([[S_free[n + 2], S_free[0]], [W_R, zero], [zero, W_M]])
        Z_reg = np.vstack([eq.F_B.leftover(z), W_R @ Rt[-1], W_M @ M_last])
        Rt_n, M_last = np.split(least_squares(F_reg, Z_reg, EPS)[0], 2)
        Rt.append(Rt_n)
        if eq.H is None:
            return M_last
        return np.vstack([M_last, eq.F_B.left @ (z - eq.S[n + 2] @ Rt_n - eq.S[0] @ M_last)])

    X = fast_march(F, L, step, progress) if steps > 2 else np.zeros((0, F.shape[2], d))
    M = np.concatenate([[eq.scheme.w0 * M1, M1], X[:, :d]])
    R = (np.array(Rt) - M[0]).swapaxes(1, 2)
    if eq.H is None:
        return R, eq.complete(eq.without_R(R), M)
    return R, eq.complete(eq.without_R(R), M, *join_B(B_first, X[:, d:], eq.F_B.right))
