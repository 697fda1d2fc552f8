"""How many states a record supports, and how far a system of that order can be trusted."""

from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from ..messages import refuse_if_large
from ..numerics.arrays import Array
from ..numerics.hankel import bins, hankel_matrix
from ..numerics.linalg import PseudoInverse
from ..numerics.statespace import observability
from ..numerics.volterra import growth_rate
from ..solvers.ho_kalman import factor_hankel, fit_W, ho_kalman


@dataclass(frozen=True, eq=False)
class Candidate:
    """A system ``Y[n] = C Psi**n W`` of one order, and what is known of it."""

    Psi: Array  # (order, order)
    C: Array  # (d, order)
    W: Array  # (order, inputs)
    error: float  # relative, on the data
    spurious: bool  # has it a growing mode that the data does not support?
    reason: str = "it was given"


class Hankel:
    """The factored Hankel matrix of ``(time, d, r)`` responses of a system of at most N states.

    ``sigma`` is the standard deviation of the noise in each entry.
    """

    def __init__(self, Y: Array, sigma: float, N: int) -> None:
        time, d, r = Y.shape
        # Growth beyond 1e4 is divided out, so that round-off does not bury the early samples.
        self.rate = max(0.0, growth_rate(Y) - np.log(1e4) / time) if sigma < limits.NOISE else 0.0
        self.Y = Y * np.exp(-self.rate * np.arange(time))[:, None, None]
        height = max(400, min(3 * N, 900))
        tall, wide = time // 2, time - time // 2
        rows, columns = bins(tall, height // d), bins(wide, min(1200, 6 * height // r))
        refuse_if_large(
            6.0 * d * r * sum(map(len, rows)) * sum(map(len, columns)),
            f"The Hankel matrix of {d} variables and {r} independent trajectories",
            "Use fewer of either.",
        )
        H, H_shifted = (hankel_matrix(x, rows, columns) for x in (self.Y[:-1], self.Y[1:]))
        self.P, self.s, self.shifted = factor_hankel(H, H_shifted)

        floors = {"round-off": 1e-14 * self.s[0]}
        floors["the noise"] = limits.NOISE_MARGIN * sigma * (np.sqrt(tall * d) + np.sqrt(wide * r))
        if 2 * N < len(self.s):  # the system has at most N states, so the rest is all error
            floors["the noise"] = min(floors["the noise"], 3 * self.s[N])
            floors["what N states leave unexplained"] = 1.05 * self.s[N]
        self.floor_name = max(floors, key=lambda name: floors[name])
        self.floor = float(floors[self.floor_name])
        self.order = min(N, max(1, int(np.sum(self.s > self.floor))))

    def system(self, order: int) -> Candidate:
        """Return the balanced system of this order, with W fitted to the whole record."""
        Psi, C = ho_kalman(self.P, self.s, self.shifted, self.Y.shape[1], order)
        W, residual = fit_W(Psi, C, self.Y)
        spurious = _unsupported_growth(Psi, C, W, self.Y, residual / np.sqrt(self.Y.size))
        error = residual / float(np.linalg.norm(self.Y))
        return Candidate(Psi * np.exp(self.rate), C, W, error, spurious)

    def best_system(self) -> Candidate:
        """Return the system of the order that the data supports."""
        order, first = self.order, self.system(self.order)
        reason = f"{order} Hankel singular values stand above {self.floor_name}"
        if order == len(self.s):
            reason = f"the record is too short to show more than {order} states"
        if first.spurious:
            for lower in range(order - 1, max(0, order - 9), -1):
                fit = self.system(lower)
                if not fit.spurious and fit.error < max(1.5 * first.error, 1e-10):
                    dropped = f"{order - lower} were dropped with an unstable mode"
                    return replace(fit, reason=f"{reason}, and {dropped}")
        return replace(first, reason=reason)


@np.errstate(over="ignore", invalid="ignore")
def _unsupported_growth(Psi: Array, C: Array, W: Array, Y: Array, noise: float) -> bool:
    """Say if a mode's growth is lost in the record's noise, yet would spoil a long forecast."""
    time, d, r = Y.shape
    values, V = np.linalg.eig(Psi)
    amplitudes = np.linalg.norm(C @ V, axis=0) * np.linalg.norm(PseudoInverse(V).solve(W), axis=1)
    size = np.linalg.norm(Y) / np.sqrt(time)
    for growth, amplitude in zip(np.abs(values), amplitudes, strict=True):
        if growth > 1:
            envelope = amplitude * growth ** np.arange(time)
            evidence = np.linalg.norm(envelope - envelope.mean())
            needed = limits.GROWTH_EVIDENCE * np.sqrt(d + r) * max(noise, 1e-14 * size)
            harmless = amplitude * (growth ** (10 * time) - 1) < limits.FORECAST_DRIFT * size
            if not (harmless or needed < evidence < np.inf):
                return True
    return False


@np.errstate(over="ignore", invalid="ignore")
def trusted_steps(Y: Array, sigma: float, N: int, system: Candidate) -> int | None:
    """Return the step at which forecasts come to depend on the length of the record.

    The system is compared with one realized from the first half of the record, for 20 times the
    record's length. None means that their responses never part.
    """
    time = len(Y)
    if time < 8:
        return None
    other, stride = Hankel(Y[: time // 2], sigma, N).best_system(), max(1, time // 10)
    first, second = (
        observability(np.linalg.matrix_power(x.Psi, stride), x.C, 20 * time // stride) @ x.W
        for x in (system, other)
    )
    gap, size = (np.cumsum(np.sum(np.abs(x) ** 2, axis=(1, 2))) for x in (first - second, first))
    apart = np.flatnonzero(gap > limits.FORECAST_DRIFT**2 * size) * stride
    return max(int(apart[0]), time - 1) if len(apart) else None
