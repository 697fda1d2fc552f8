"""R and R_tilde from full data: the resolved rows of A, by regression on the whole state."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..checks import Array, chunks, double
from ..diagnostics import Progress, refuse_if_large, silent
from ..linalg import PseudoInverse, least_squares, squares
from ..noise import spread
from ..schemes import Scheme, get_scheme
from ..snapshots import Snapshots
from .equations import rate_scales

GROWTH_LIMIT = 1e4
SUSPECT = 0.02  # a relative residual that needs an explanation
EXACT = 1e-10  # a relative residual that only round-off leaves


class Stacked(NamedTuple):
    """The ``(N, d)`` solution for all steps at once, and ``(d,)`` norms of its residual and Z."""

    X: Array
    error: Array
    size: Array

    @property
    def residual(self) -> float:
        return float(np.sqrt(np.mean((self.error / self.size) ** 2)))


@dataclass(frozen=True)
class Markovian:
    """A fit of R and R_tilde, each ``(1 or steps, d, ...)``, and the doubts that it raises."""

    R: Array
    R_tilde: Array
    residual: float | None
    doubts: list[str]


def fit_markovian(
    data: Snapshots, scheme: Scheme, time_varying: bool, progress: Progress
) -> Markovian:
    """Fit R and R_tilde: one pair for each step, or one for all."""
    residual = None
    if time_varying:
        X, doubts = _fit_each_step(data, scheme, progress)
    else:
        stacked = _fit_all_steps(data, scheme, progress)
        X, residual = stacked.X[None], stacked.residual
        doubts = _doubt_constant(data, scheme, stacked)
    rows = X.swapaxes(1, 2)  # they act on the full state, in the user's coordinates
    R, R_tilde = rows @ data._split.directions(), data._split.hide(rows.conj()).conj()
    return Markovian(R, R_tilde, residual, doubts)


def regression(data: Snapshots, scheme: Scheme, steps: slice) -> tuple[Array, Array]:
    """Return F^R ``(steps, N_s, N)`` and Z^R ``(steps, N_s, d)`` for a range of steps."""
    assert data.states is not None
    F = scheme.sample(double(data.states[steps.start : steps.stop + 1]))
    return F, data._rates(scheme, steps)


def _fit_all_steps(data: Snapshots, scheme: Scheme, progress: Progress) -> Stacked:
    """Solve the stacked problem by QR, a chunk at a time: only a triangle is ever kept."""
    (count, N), width = data.initial.shape, data._split.N + data._split.d
    refuse_if_large(
        8.0 * width * min(width, count * data.steps),
        f"Fitting R to full states of {N} variables",
        "Fit data.to_partial() instead, which forms nothing of that size.",
    )

    def solve(triangle: Array) -> Stacked:
        F, Z = triangle[:, :N], triangle[:, N:]
        X = PseudoInverse(F, data._precision).solve(Z)
        size = rate_scales(Z, data._split.observe(F), data.steps * data.dt)
        return Stacked(X, np.sqrt(squares(Z - F @ X)), size)

    triangle, limit = np.zeros((0, width)), 0.0
    for steps in chunks(data.steps, count * width, entries=max(2**16, 2 * width**2)):
        F, Z = regression(data, scheme, steps)
        # After huge growth, the round-off of late steps would drown all that early ones show.
        size = np.linalg.norm(F.reshape(len(F), -1), axis=1)
        limit = limit or GROWTH_LIMIT * size[:2].max()
        rows = np.concatenate([F, Z], axis=2)
        if 0 < limit < size.max():
            rows *= (limit / np.maximum(size, limit))[:, None, None]
        rows = np.vstack([triangle, rows.reshape(-1, width)])
        geqrt = scipy.linalg.get_lapack_funcs("geqrt", (rows,))  # the quickest for tall matrices
        triangle = np.triu(geqrt(min(8 if width < 100 else 32, *rows.shape), rows)[0][:width])
        if steps.start == 0 and steps.stop < data.steps and data._initial_factors.rank == N:
            # Clean data is consistent: what fits every step exactly is already the minimizer.
            early = solve(triangle)
            if early.residual < EXACT and (whole := _tried(data, scheme, early.X)).residual < EXACT:
                progress("fitting R", 1.0)
                return whole
        progress("fitting R", steps.stop / data.steps)
    return solve(triangle)


def _tried(data: Snapshots, scheme: Scheme, X: Array) -> Stacked:
    """Measure ``X`` against every step."""
    assert data.states is not None
    error, Z = np.zeros(data._split.d), data._rates(scheme, slice(0, data.steps))
    for steps in chunks(data.steps, data.initial.size):
        u = double(data.states[steps.start : steps.stop + 1])
        error += squares(Z[steps] - scheme.sample(u @ X))
    return Stacked(X, np.sqrt(error), rate_scales(Z, data.observed, data.steps * data.dt))


def _doubt_constant(data: Snapshots, scheme: Scheme, fit: Stacked) -> list[str]:
    """Tell a varying A from the other causes of a residual, by doubling the step.

    That halves the share of noise and quadruples the error of the scheme, but leaves the
    share of a varying A as it is.
    """
    midpoint = get_scheme("midpoint")
    if fit.residual > SUSPECT and scheme is not midpoint:  # an Euler scheme's own error confuses
        fit = _fit_all_steps(data, midpoint, silent)
    if (residual := fit.residual) <= SUSPECT:
        return []
    if data.steps >= 4:
        error = np.sqrt(2) * _fit_all_steps(data._every(2), midpoint, silent).error  # half the rows
        ratio = fit._replace(error=error).residual / residual
        if ratio < 0.8 or (data.forcing is not None and ratio > 1.3):
            return []
    return [
        f"A constant R leaves {residual:.0%} of the resolved rate of change unexplained. If the "
        "dynamics change with time, pass time_varying=True. Otherwise check that the forcing is "
        "given, that the system is linear, and that the noise is small."
    ]


def _fit_each_step(data: Snapshots, scheme: Scheme, progress: Progress) -> tuple[Array, list[str]]:
    N, X, poor = data._split.N, [], []
    sampled = set(spread(data.steps, 8).tolist())
    for steps in chunks(data.steps, data.initial.size):
        for n, (F, Z) in enumerate(zip(*regression(data, scheme, steps), strict=True), steps.start):
            X_n, rank = least_squares(F, Z, data._precision)
            X.append(X_n)
            if rank < N or (n in sampled and PseudoInverse(F).condition_number > 1e11):
                poor.append(n)
        progress("fitting R", steps.stop / data.steps)
    if not poor or data._initial_factors.rank < N:  # too few trajectories has its own warning
        return np.array(X), []
    return np.array(X), [
        "The snapshots lose rank as time passes, as they do under strong diffusion, so the "
        "later R[n] and the kernels are not determined. Shorten the record, force each "
        "trajectory differently, or use time_varying=False if A is constant."
    ]
