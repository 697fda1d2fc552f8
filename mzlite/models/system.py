"""A discrete linear system, which can continue a record of its own outputs."""

from dataclasses import dataclass

import numpy as np

from .. import limits
from ..findings import Finding, finding
from ..messages import refuse_if_large
from ..numerics.arrays import Array
from ..numerics.statespace import fit_state, free_response, gramian_root, observability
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
        refuse_if_large(
            (2.0 * steps * count + 4.0 * length * len(self.size))
            * d
            * np.result_type(C, past).itemsize
            / 8,
            f"A forecast of {steps:,} steps from {length:,} samples of {count:,} trajectories",
            "Take fewer of each; a forecast can be continued from its own end.",
        )
        window = np.concatenate(observability(self.propagator, C, length)) * self.size
        if not np.isfinite(window).all():
            raise ValueError("The realization overflows within the history. Shorten the window.")
        y = (past / self.units).swapaxes(1, 2).reshape(length * d, count)
        state, left_open, unexplained, level = fit_state(window, y, noise)

        # Carry the states to the first new sample, and weigh what is open against a typical one.
        leap = np.linalg.matrix_power(self.propagator, length) * self.size
        Phi = free_response(self.propagator, self.C, (leap @ state).T, steps)
        typical = gramian_root(self.propagator, C, steps) @ leap
        doubt = np.linalg.norm(typical @ left_open) / np.linalg.norm(typical)

        found = []
        if unexplained > max(limits.FOREIGN_HISTORY, limits.FOREIGN_MARGIN * noise):
            found.append(finding("foreign-history", share=unexplained))
        elif doubt > np.clip(limits.SAFETY * level, *limits.OPEN_FUTURE):
            found.append(finding("short-window", length=length, doubt=doubt))
        return Phi, found
