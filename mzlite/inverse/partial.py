"""The partial-data problem with a constant R."""

import numpy as np

from ..diagnostics import Progress
from ..linalg import column_scales, least_squares, relative_error
from ..model import Model
from ..noise import spread
from ..snapshots import Snapshots
from .assemble import assemble
from .equations import Equations
from .greedy import greedy_march
from .markovian import SUSPECT


def solve_partial(data: Snapshots, eq: Equations, progress: Progress) -> Model:
    """March with R as part of lag 0: both multiply the present state, and only the sum shows."""
    kernels = greedy_march(eq, eq.Z, fit_lag_0=True, progress=progress)
    method = "greedy march, partial data"
    return assemble(data, eq, None, kernels, method=method, warnings=doubt_constant(data))


def doubt_constant(data: Snapshots) -> tuple[str, ...]:
    """Return a warning if unforced partial data cannot be that of a constant A.

    The march fits such data exactly whatever A does, so its residual says nothing. But with a
    constant A one matrix, the flow over a fixed time, maps every snapshot to a later one.
    """
    factors, (N, d), shift = data._initial_factors, (data._split.N, data._split.d), data.steps // 4
    n = spread(data.steps + 1 - shift, 8 + 3 * N // d)
    if data.forcing is not None or factors.rank < N or len(n) * d <= N:
        return ()
    now, later = (
        np.hstack(factors.U.conj().T @ x / column_scales(data.observed)).T
        for x in (data.observed[n], data.observed[n + shift])
    )
    flow, _ = least_squares(now, later, 0.0)
    if relative_error(now @ flow, later) <= SUSPECT + 30 * data.noise:
        return ()
    return (
        "These snapshots are not those of a constant A, so this R and K are not the true ones. "
        "If the dynamics change with time, pass time_varying=True; if they were forced, say how.",
    )
