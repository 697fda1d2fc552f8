"""A discrete linear system, which can continue a record of its own outputs."""

from dataclasses import dataclass

import numpy as np

from .. import limits
from ..findings import Finding, finding
from ..numerics.arrays import Array
from ..numerics.statespace import evolve, fit_state, observability
from .result import seal


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """``x[n+1] = propagator x[n]`` and ``phi[n] = C x[n]``."""

    propagator: Array  # (order, order)
    C: Array  # (d, order)
    size: Array  # (order,): of each state, over the training data
    units: Array  # (d,): of each output

    def __post_init__(self) -> None:
        seal(self, "propagator", "C", "size", "units")
        d, n = self.C.shape
        if (self.propagator.shape, self.size.shape, self.units.shape) != ((n, n), (n,), (d,)):
            raise ValueError("the matrices do not fit together")

    def forecast(self, past: Array, steps: int, noise: float) -> tuple[Array, list[Finding]]:
        """Continue ``(time, trajectory, d)`` outputs, and say what is doubtful.

        ``noise`` is the system's own relative error. The result is ``(steps, trajectory, d)``.
        """
        (length, count, d), C = past.shape, self.C / self.units[:, None]
        window = np.concatenate(observability(self.propagator, C, length)) * self.size
        if not np.isfinite(window).all():
            raise ValueError("The realization overflows within the history. Shorten the window.")
        y = (past / self.units).swapaxes(1, 2).reshape(length * d, count)
        state, left_open, unexplained, level = fit_state(window, y, noise)

        # The future of the state, of what the window leaves open, and of a typical state.
        starts = np.vstack([state.T, left_open.T, np.eye(len(self.size))]) * self.size
        future = evolve(self.propagator, C, starts, length + steps - 1)[length:]
        Phi, uncertain, typical = np.split(future, [count, count + len(self.size)], axis=1)
        doubt = np.linalg.norm(uncertain) / np.linalg.norm(typical)

        found = []
        if unexplained > max(limits.FOREIGN_HISTORY, limits.FOREIGN_MARGIN * noise):
            found.append(finding("foreign-history", share=unexplained))
        elif doubt > np.clip(limits.SAFETY * level, *limits.OPEN_FUTURE):
            found.append(finding("short-window", length=length, doubt=doubt))
        return Phi * self.units, found
