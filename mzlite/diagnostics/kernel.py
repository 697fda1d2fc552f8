"""How wrong a fitted kernel is, from the data alone (Chapter 12).

Two things are varied, and the kernel is fitted again: the step, and the errors in the data.
Lag 0 is left out throughout, so a constant R plays no part.
"""

from typing import NamedTuple

import numpy as np

from .. import limits
from ..data.noise import errors_like
from ..data.snapshots import Snapshots, at_twice_the_step, changed, equations
from ..numerics.arrays import Array, spread
from ..numerics.linalg import least_squares, relative_error
from ..numerics.schemes import Scheme
from ..solvers.equations import Equations
from ..solvers.greedy import absorb_lag_0, march_kernels


class KernelError(NamedTuple):
    """The relative error in ``K[1:]`` that the step causes, and that the data's errors cause."""

    step: float
    noise: float

    @property
    def total(self) -> float:
        return float(np.hypot(self.step, self.noise))


def later_lags(data: Snapshots, scheme: Scheme, R: Array | None = None) -> Array:
    """Return the K of the greedy march with lag 0 left at zero, given R if it varies."""
    eq = equations(data, scheme)
    L = eq.Z if R is None else eq.without_R(R)
    return absorb_lag_0(march_kernels(eq, L)[0], eq.dt)[1]


@np.errstate(all="ignore")
def kernel_error(K: Array, R: Array | None, data: Snapshots, eq: Equations) -> KernelError | None:
    """Estimate the error of the K of `later_lags`; None if it is too faint to matter."""
    units = eq.units / eq.units[:, None]  # so that no variable outweighs the others
    K, duration = K * units, data.steps * data.dt
    size = np.linalg.norm(K[1:])
    if data.steps > 1 and size / np.sqrt(data.steps) * duration**2 < limits.FAINT_KERNEL:
        return None
    if data.steps < limits.KERNEL_STEPS:  # enough to warn by: how far one step moves the data
        change = data.dt * np.linalg.norm(eq.Z / eq.units) / np.sqrt(len(units))
        return KernelError(float(change**2), 0.0)

    R_coarse = None if R is None else eq.scheme.sample(R)[::2]
    coarse = later_lags(at_twice_the_step(data), eq.scheme, R_coarse) * units
    step, shrunk = _from_step(K, coarse, eq)
    noise = _second_difference_of_noise(data, eq)
    if data.cleaning or noise > 0.01 * step:
        again = later_lags(_repeated(data, eq), eq.scheme, R) * units
        noise = float(np.linalg.norm((again - K)[1:]))
    return KernelError(
        *np.nan_to_num(np.array([step, noise]) / (size * shrunk), nan=np.inf).tolist()
    )


def misfit_to_B(K: Array, B: Array, units: Array) -> float | None:
    """Return the share of K that no ``B(t) U`` explains; None if there are too few lags to tell.

    With a constant A, one matrix U makes ``K(t) = B(t) U`` at every lag, whatever the forcing.
    """
    steps, d, width = B.shape
    lags = 2 + spread(steps - 2, 16 + 4 * width // d)  # the first two are less accurate
    if len(lags) * d <= 2 * width or not np.isfinite(B).all():
        return None
    K, B = (np.concatenate(x[lags] / units[:, None]) for x in (K * units, B))
    U, _ = least_squares(B, K)
    return relative_error(B @ U, K) if np.isfinite(K).all() else None


def _from_step(K: Array, coarse: Array, eq: Equations) -> tuple[float, float]:
    """Return the norm of the error in ``K[1:]``, and by what factor K's own norm may be smaller."""
    fine, coarse = K[2::2][: len(coarse) - 1], coarse[1:]
    size = np.linalg.norm(fine)
    richardson = np.linalg.norm(fine - coarse) / (2**eq.scheme.order - 1) / size
    error = np.hypot(richardson * np.linalg.norm(K[1:]), _from_stiffness(K, eq))
    return float(error), min(1.0, float(np.linalg.norm(coarse) / size))


def _from_stiffness(K: Array, eq: Equations) -> float:
    """Return the size of the spike that a mode which dies within one step puts into ``K[1]``.

    Both fits then have such a spike, and may agree by chance. But the mode shows in the data, as a
    first step that is out of line with the following ones.
    """
    first, second = np.linalg.norm(np.diff(eq.Z[:6] / eq.units, 4, axis=0), axis=(1, 2))
    unresolved = 1 - limits.STIFF * second / first if first > limits.STIFF * second else 0.0
    # With forcing, forward Euler puts the error of R into lag 1, which is no fault of the step.
    j = 2 if eq.scheme.w0 == 0 and eq.H is not None else 1
    return float(limits.SPIKE_SHARE * unresolved * np.linalg.norm(K[j] - 2 * K[j + 1] + K[j + 2]))


def _second_difference_of_noise(data: Snapshots, eq: Equations) -> float:
    """Return about what white noise adds to K: its second difference, times the pseudo-inverse."""
    steps, count, d = eq.S.shape
    gain = np.linalg.norm(eq.units[:, None] * (eq.F_KB.first_rows(d)))
    return float(np.sqrt(6 * d / count) * max(data.noise, data.precision) * gain / data.dt**2)


def _repeated(data: Snapshots, eq: Equations) -> Snapshots:
    """Return the data as a repetition of the experiment might give it, with other errors."""
    if data.cleaning:
        return changed(data, observed=data.cleaning.again)
    # The fit of K looks at d mixtures of the trajectories only, so each of them gets an error.
    d = data.coordinates.d
    mixtures = np.linalg.svd(eq.F_KB.first_rows(d), full_matrices=False)[2]
    if mixtures.shape[1] < len(data.initial):  # dependent runs on a lift were merged
        mixtures = mixtures @ data.F_0.U.conj().T
    errors = errors_like(data.observed, data.causes, data.precision, d)
    return changed(data, observed=data.observed + mixtures.conj().T @ errors)
