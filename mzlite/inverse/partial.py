"""The partial-data problem with a constant R."""

from ..diagnostics import Progress
from ..model import Model
from ..snapshots import Snapshots
from .assemble import assemble
from .equations import Equations
from .greedy import greedy_march


def solve_partial(data: Snapshots, eq: Equations, progress: Progress) -> Model:
    """March with R as part of lag 0: both multiply the present state, and only the sum shows."""
    kernels = greedy_march(eq, eq.Z, fit_lag_0=True, progress=progress)
    return assemble(data, eq, None, kernels, method="greedy march, partial data")
