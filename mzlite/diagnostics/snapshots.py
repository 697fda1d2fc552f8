"""Whether snapshots can determine a model, and whether they are those of a linear system."""

import numpy as np

from .. import limits
from ..data.noise import white_share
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
    if rank < N and data.covers_lift and F_KB.condition_number <= limits.ILL_CONDITIONED:
        return []  # only B is left open, and a prediction that needs it warns
    if rank < N and data.forcing is not None and not data.initial.any():
        return [finding("from-rest", rank=rank, N=N)]
    if rank < N and data.F_0.rank < N:
        return [finding("few-trajectories", rank=rank, count=len(data.initial), N=N)]
    if rank < N or F_KB.condition_number > limits.ILL_CONDITIONED:
        return [finding("singular-step", rank=rank, N=N)]
    return []


def doubt_errors(data: Snapshots, *, harmful: bool = False) -> list[Finding]:
    """Name the kind of the data's errors, if they are visible, or ``harmful`` to the kernel."""
    if data.cleaning:
        left = [finding("under-the-noise", noise=data.noise)] if harmful else []
        return data.cleaning.findings or left
    if data.noise <= limits.VISIBLE and not harmful:
        return []
    if data.causes and data.spare_runs and data.noise > limits.VISIBLE:
        errors, scales = data.causes.leftover(data.observed[1:]), column_scales(data.observed)
        if white_share(errors, scales) < limits.WHITE_SHARE:
            common = data.causes.leftover(np.ones((len(data.initial), 1)))
            shared = np.linalg.norm(common.conj().T @ errors / scales) / np.linalg.norm(
                errors / scales
            )
            # One spare run cannot tell what is common from what is not.
            offset = (
                data.spare_runs > 1 and shared > limits.COMMON_SHARE * np.linalg.norm(common) > 1e-6
            )
            return [finding("offset" if offset else "nonlinear", size=data.noise)]
    return [finding("noise", noise=max(data.noise, data.precision))]


def doubt_rank_collapse(data: Snapshots, scheme: Scheme, ranks: Array) -> list[Finding]:
    """Find that full data, of these ranks in each step, does not determine a varying R."""
    assert data.states is not None
    N = data.coordinates.N
    if (rank := data.F_0.rank) < N:  # which has its own finding, unless a lift excuses it
        few = finding("few-trajectories", rank=rank, count=len(data.initial), N=N)
        return [few] if data.covers_lift else []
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
    Z = midpoint.quotients(data.observed, data.G, data.dt)
    _, error = fit_constant_R(data.states, Z, midpoint, data.precision)
    Z = midpoint.quotients(measure.observed, measure.G, measure.dt)
    error *= np.sqrt(measure.steps / data.steps)
    return relative_residual(error, Z, measure.observed, measure.dt)


def shift_misfit(data: Snapshots) -> float | None:
    """Test data for a constant A; None if it is forced, or there is too little of it.

    The march fits such data exactly whatever A does, so its residual says nothing. But with a
    constant A one matrix, the flow over a fixed time, maps every snapshot to a later one.
    """
    N, d, shift = data.coordinates.N, data.coordinates.d, data.steps // 4
    n = spread(data.steps + 1 - shift, 8 + 3 * N // d)
    if data.forcing is not None or data.F_0.rank < N or len(n) * d <= N or not shift:
        return None
    scales = column_scales(data.observed[n])
    now, later = (
        np.hstack(data.F_0.U.conj().T @ x / scales).T
        for x in (data.observed[n], data.observed[n + shift])
    )
    flow, _ = least_squares(now, later, 0.0)
    return relative_error(now @ flow, later)


def doubt_constant_A(data: Snapshots, misfit: float) -> list[Finding]:
    """Find that the noise does not explain the misfit of `shift_misfit`."""
    noise = data.noise
    if data.cleaning:  # what is left of it
        noise = relative_error(data.cleaning.again, data.observed)
    return [finding("varying-A")] if misfit > limits.VISIBLE + limits.SAFETY * noise else []
