"""Whether snapshots can determine a model, and whether they are those of a constant A."""

import numpy as np

from .. import limits
from ..data.snapshots import Snapshots, at_twice_the_step
from ..findings import Finding, finding
from ..numerics.arrays import Array, column_scales, double, spread
from ..numerics.linalg import PseudoInverse, least_squares, relative_error
from ..numerics.schemes import SCHEMES, Scheme
from ..solvers.markovian import fit_constant_R
from .residuals import relative_residual


def doubt_rank(data: Snapshots, F_KB: PseudoInverse) -> list[Finding]:
    """Find that the matrix of each step does not determine the kernels."""
    rank, N = F_KB.rank, data.coordinates.N
    if rank < N and data.F_0.rank < N:
        return [finding("few-trajectories", rank=rank, count=len(data.initial), N=N)]
    if rank < N or F_KB.condition_number > limits.ILL_CONDITIONED:
        return [finding("singular-step", rank=rank, N=N)]
    return []


def doubt_noise(data: Snapshots) -> list[Finding]:
    """Find noise that has not been removed."""
    noisy = data.is_noisy and data.removed_noise is None
    return [finding("noise", noise=data.noise)] if noisy else []


def doubt_rank_collapse(data: Snapshots, scheme: Scheme, ranks: Array) -> list[Finding]:
    """Find that full data, of these ranks in each step, does not determine a varying R."""
    assert data.states is not None
    N = data.coordinates.N
    if data.F_0.rank < N:  # which has its own finding
        return []
    sampled = (scheme.sample(double(data.states[n : n + 2]))[0] for n in spread(data.steps, 8))
    worst = max(PseudoInverse(F).condition_number for F in sampled)
    return [finding("rank-collapse")] if ranks.min() < N or worst > limits.RANK_COLLAPSE else []


def doubt_constant_R(data: Snapshots, scheme: Scheme, residual: float) -> list[Finding]:
    """Tell a varying A from the other causes of a residual in R, by doubling the step.

    That halves the share of noise and quadruples the error of the scheme, but leaves the
    share of a varying A as it is.
    """
    if residual > limits.UNEXPLAINED and scheme.order == 1:  # an Euler scheme's error confuses
        residual = _midpoint_residual(data)
    if residual <= limits.UNEXPLAINED:
        return []
    if data.steps >= 4:
        ratio = _midpoint_residual(at_twice_the_step(data), data) / residual
        of_noise, of_scheme = limits.STEP_RATIOS
        if ratio < of_noise or (data.forcing is not None and ratio > of_scheme):
            return []
    return [finding("varying-R", share=residual)]


def _midpoint_residual(data: Snapshots, measure: Snapshots | None = None) -> float:
    """Return the residual of a constant R, relative to the rates of ``measure`` or of ``data``."""
    assert data.states is not None
    midpoint, measure = SCHEMES["midpoint"], measure or data
    Z = midpoint.rates(data.observed, data.G, data.dt)
    _, error = fit_constant_R(data.states, Z, midpoint, data.precision)
    Z = midpoint.rates(measure.observed, measure.G, measure.dt)
    error *= np.sqrt(measure.steps / data.steps)
    return relative_residual(error, Z, measure.observed, measure.dt)


def doubt_constant_A(data: Snapshots) -> list[Finding]:
    """Find that unforced partial data cannot be that of a constant A.

    The march fits such data exactly whatever A does, so its residual says nothing. But with a
    constant A one matrix, the flow over a fixed time, maps every snapshot to a later one.
    """
    N, d, shift = data.coordinates.N, data.coordinates.d, data.steps // 4
    n = spread(data.steps + 1 - shift, 8 + 3 * N // d)
    if data.forcing is not None or data.F_0.rank < N or len(n) * d <= N:
        return []
    now, later = (
        np.hstack(data.F_0.U.conj().T @ x / column_scales(data.observed)).T
        for x in (data.observed[n], data.observed[n + shift])
    )
    flow, _ = least_squares(now, later, 0.0)
    if relative_error(now @ flow, later) <= limits.UNEXPLAINED + limits.SAFETY * data.noise:
        return []
    return [finding("varying-A")]
