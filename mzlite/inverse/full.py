"""The full-data problem: R by regression on the whole state, then the march for K and B."""

from ..diagnostics import Progress
from ..model import Model
from ..snapshots import Snapshots
from .assemble import assemble
from .equations import Equations
from .greedy import greedy_march
from .markovian import fit_markovian


def solve_full(data: Snapshots, eq: Equations, time_varying: bool, progress: Progress) -> Model:
    """Fit R first, and then the kernels to what it leaves over."""
    markovian = fit_markovian(data, eq.scheme, time_varying, progress)
    L = eq.without_R(markovian.R)
    kernels = greedy_march(eq, L, fit_lag_0=eq.scheme.w0 != 0, progress=progress)
    del L  # as large as the resolved data
    method = "greedy march, full data"
    return assemble(data, eq, markovian, kernels, method=method, time_varying=time_varying)
