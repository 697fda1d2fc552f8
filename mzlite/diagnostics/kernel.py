"""What a second fit, at twice the step, says about the kernel of the first."""

import numpy as np

from .. import limits
from ..data.snapshots import Snapshots, at_twice_the_step, equations
from ..findings import Finding, finding
from ..numerics.arrays import Array
from ..numerics.schemes import Scheme
from ..solvers.equations import Equations
from ..solvers.greedy import absorb_lag_0, march_kernels


def later_lags(data: Snapshots, scheme: Scheme) -> Array:
    """Return K with lag 0 left at zero. The other lags do not depend on a constant R."""
    eq = equations(data, scheme)
    return absorb_lag_0(march_kernels(eq, eq.Z)[0], eq.dt)[1]


def kernel_error(K: Array, data: Snapshots, eq: Equations) -> float | None:
    """Return the relative error of ``K[1:]``, or None where the estimate would mislead."""
    N, d = data.coordinates.N, data.coordinates.d
    if min(eq.F_KB.rank, data.F_0.rank) < N or data.is_noisy:
        return None
    if data.steps < limits.KERNEL_STEPS or N == d:
        return None
    units = eq.units / eq.units[:, None]  # so that no variable outweighs the others
    coarse = later_lags(at_twice_the_step(data), eq.scheme)[1:] * units
    fine = K[2::2][: len(coarse)] * units
    change = np.linalg.norm(fine - coarse) / (2**eq.scheme.order - 1)
    size = min(np.linalg.norm(fine), np.linalg.norm(coarse))  # the larger hides a coarse step

    # K is about a second difference of the data, times the pseudo-inverse.
    sigma = max(data.noise, data.precision) / np.sqrt(eq.S[..., 0].size)
    gain = np.linalg.norm(eq.units[:, None] * (eq.F_KB.right[:d] @ eq.F_KB.left))
    from_noise = np.sqrt(6 * d * len(fine)) * sigma * gain / data.dt**2
    if not from_noise < min(change, 0.01 * size) or not np.isfinite(change):
        return None
    return float(change / size)


def doubt_step(error: float | None) -> list[Finding]:
    """Find that the estimate of the kernel's error is too large."""
    if error is None or error <= limits.KERNEL_ERROR:
        return []
    size = f"is about {error:.0%}" if error < 1 else "may be 100% or more"
    return [finding("coarse-step", size=size)]
