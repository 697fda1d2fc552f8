"""From trajectories with any initial states to the responses of a set of unit inputs."""

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..linalg import PseudoInverse, column_scales
from ..noise import noise_sigma
from .hankel import Fit, Hankel, System, observability


@dataclass(frozen=True)
class Responses:
    """Whitened data ``Y[n] = (U* x[n] / units).T``, with ``U`` a basis of the causes' range.

    The mixtures ``U*`` are orthonormal, so white noise stays white, of deviation ``sigma``.
    """

    Y: Array  # (time, variable, rank)
    units: Array  # (variable,)
    sigma: float

    @classmethod
    def of(cls, x: Array, causes: PseudoInverse | None, precision: float) -> "Responses":
        """Whiten ``(time, trajectory, variable)`` data; without causes, only scale it."""
        size = column_scales(x) / np.sqrt(x[..., 0].size)
        level = np.maximum(noise_sigma(x, causes) / size, 0.3 * precision)
        # Noisy variables count in units of their noise, so that it is the same in all of them.
        units = size * (np.maximum(level / level.max(), 0.1) if level.max() > 1e-9 else 1.0)
        G = x if causes is None else causes.U.conj().T @ x
        return cls(np.ascontiguousarray((G / units).swapaxes(1, 2)), units, float(level.max()))

    @property
    def noise(self) -> float:
        """The noise's share of ``Y``."""
        return float(self.sigma * np.sqrt(self.Y.size) / np.linalg.norm(self.Y))


def choose_system(hankel: Hankel) -> tuple[Fit, str]:
    """Return the system of the order that the data supports, and the reason for that order."""
    order, first = hankel.order, hankel.system(hankel.order)
    reason = f"{order} Hankel singular values stand above {hankel.floor_name}"
    if order == len(hankel.s):
        reason = f"the record is too short to show more than {order} states"
    if first.spurious:
        for lower in range(order - 1, max(0, order - 9), -1):
            fit = hankel.system(lower)
            if not fit.spurious and fit.error < max(1.5 * first.error, 1e-10):
                return fit, f"{reason}, and {order - lower} were dropped with an unstable mode"
    return first, reason


@np.errstate(over="ignore", invalid="ignore")
def trusted_steps(responses: Responses, system: System, N: int) -> int | None:
    """Return the step at which forecasts come to depend on the length of the record.

    The system is compared with one realized from the first half of the record, for 20 times the
    record's length. None means that their responses never part by 5%.
    """
    time = len(responses.Y)
    if time < 8:
        return None
    other, _ = choose_system(Hankel(responses.Y[: time // 2], responses.sigma, N))
    stride = max(1, time // 10)
    first, second = (
        observability(np.linalg.matrix_power(A, stride), C, 20 * time // stride) @ W
        for A, C, W, _ in (system, other.system)
    )
    gap, size = (np.cumsum(np.sum(np.abs(x) ** 2, axis=(1, 2))) for x in (first - second, first))
    apart = np.flatnonzero(gap > 0.05**2 * size) * stride
    return max(int(apart[0]), time - 1) if len(apart) else None
