"""The realization algorithm of Ho and Kalman (1966), in the SVD form of Juang and Pappa (1985).

Responses ``Y[n] = C A**n W`` make the block Hankel matrix ``H[i, j] = Y[i + j]`` a product of
the rows ``C A**i`` and the columns ``A**j W``. Its SVD gives both factors; a shift gives ``A``.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..diagnostics import refuse_if_large
from ..linalg import PseudoInverse, least_squares
from ..volterra import growth_rate


class System(NamedTuple):
    """``Y[n] = C A**n W``, with ``size`` the typical size of each state in the training data."""

    A: Array  # (order, order)
    C: Array  # (d, order)
    W: Array  # (order, inputs)
    size: Array  # (order,)


def observability(A: Array, C: Array, length: int) -> Array:
    """Return ``C A**n`` for n below ``length``: ``(length, d, order)``."""
    rows = np.empty((length, *C.shape), np.result_type(A, C))
    for n in range(length):
        rows[n] = rows[n - 1] @ A if n else C
    return rows


def bins(length: int, budget: int) -> list[Array]:
    """Cut ``range(length)`` into about ``budget`` bins; entry k lists the starts of width 2**k.

    Sums of Hankel rows or columns keep the factorization, and keep averaging the noise, while
    the matrix stays small. The early bins are narrow, so that fast modes still show.
    """
    for levels in range(length.bit_length()):
        few = max(1, budget // (3 * levels)) if levels else 0
        used, width = few * (2**levels - 1), 2**levels
        if few * levels + (length - used) // width <= budget or 3 * (used + width) > length:
            break
    narrow = [few * (2**k - 1) + 2**k * np.arange(few) for k in range(levels)]
    return [*narrow, np.arange(used, length - width + 1, width)]


def hankel_matrix(Y: Array, rows: list[Array], columns: list[Array]) -> Array:
    """Return the block Hankel matrix of ``(time, d, r)`` Y, summed over `bins`."""

    def widen(x: Array, level: int) -> Array:  # moving sums of width 2**level, from the last ones
        half = 2**level // 2
        return (x[:-half] + x[half:]) / np.sqrt(2) if level else x

    blocks: list[list[Array]] = []
    for row_level, i in enumerate(rows):
        summed = Y = widen(Y, row_level)
        blocks.append([])
        for column_level, j in enumerate(columns):
            summed = widen(summed, column_level)
            block = summed[i[:, None] + j].swapaxes(1, 2)
            blocks[-1].append(block.reshape(len(i) * Y.shape[1], len(j) * Y.shape[2]))
    return np.block(blocks)


class Hankel:
    """The factored Hankel matrix of ``(time, d, r)`` responses of a system of at most N states.

    ``sigma`` is the standard deviation of the noise in each entry.
    """

    def __init__(self, Y: Array, sigma: float, N: int) -> None:
        time, d, r = Y.shape
        # Growth beyond 1e4 is divided out, so that round-off does not bury the early samples.
        self.rate = max(0.0, growth_rate(Y) - np.log(1e4) / time) if sigma < 1e-6 else 0.0
        self.Y = Y * np.exp(-self.rate * np.arange(time))[:, None, None]
        height = max(400, min(3 * N, 900))
        tall, wide = time // 2, time - time // 2
        rows, columns = bins(tall, height // d), bins(wide, min(1200, 6 * height // r))
        refuse_if_large(
            6.0 * d * r * sum(map(len, rows)) * sum(map(len, columns)),
            f"The Hankel matrix of {d} variables and {r} independent trajectories",
            "Use fewer of either.",
        )
        H = hankel_matrix(self.Y[:-1], rows, columns)
        self.U, self.s, Vh = np.linalg.svd(H, full_matrices=False)
        self.shifted = self.U.conj().T @ hankel_matrix(self.Y[1:], rows, columns) @ Vh.conj().T

        floors = {"round-off": 1e-14 * self.s[0]}
        floors["the noise"] = 1.5 * sigma * (np.sqrt(tall * d) + np.sqrt(wide * r))
        if 2 * N < len(self.s):  # the system has at most N states, so the rest is all error
            floors["the noise"] = min(floors["the noise"], 3 * self.s[N])
            floors["what N states leave unexplained"] = 1.05 * self.s[N]
        self.floor_name = max(floors, key=lambda name: floors[name])
        self.floor = float(floors[self.floor_name])
        self.order = min(N, max(1, int(np.sum(self.s > self.floor))))

    @np.errstate(over="ignore", invalid="ignore")
    def system(self, order: int) -> "Fit":
        """Return the balanced system of this order, with W fitted to the whole record."""
        time, d, r = self.Y.shape
        root = np.sqrt(self.s[:order])
        A = self.shifted[:order, :order] / root / root[:, None]
        C = self.U[:d, :order] * root
        rows = observability(A, C, time).reshape(time * d, order)
        target, W = self.Y.reshape(time * d, r), np.zeros((order, r))
        if np.abs(rows).max() < 1e140:
            W = least_squares(rows, target, 0.0)[0]
        residual = target - np.nan_to_num(rows) @ W
        system = System(A * np.exp(self.rate), C, W, root)
        noise = np.linalg.norm(residual) / np.sqrt(residual.size)
        error = float(np.linalg.norm(residual) / np.linalg.norm(target))
        return Fit(system, error, _unsupported_growth(System(A, C, W, root), self.Y, noise))


@dataclass(frozen=True)
class Fit:
    """A system, its relative error on the data, and whether it has a spurious growing mode."""

    system: System
    error: float
    spurious: bool


def _unsupported_growth(system: System, Y: Array, noise: float) -> bool:
    """Say if a mode's growth is lost in the record's noise, yet would spoil a long forecast."""
    time, d, r = Y.shape
    values, V = np.linalg.eig(system.A)
    weights = np.linalg.norm(PseudoInverse(V).solve(system.W), axis=1)
    amplitudes = np.linalg.norm(system.C @ V, axis=0) * weights
    size = np.linalg.norm(Y) / np.sqrt(time)
    for growth, amplitude in zip(np.abs(values), amplitudes, strict=True):
        if growth > 1:
            envelope = amplitude * growth ** np.arange(time)
            evidence = np.linalg.norm(envelope - envelope.mean())
            supported = evidence > 5 * np.sqrt(d + r) * max(noise, 1e-14 * size)
            harmless = amplitude * (growth ** (10 * time) - 1) < 0.05 * size
            if not (harmless or (supported and np.isfinite(evidence))):
                return True
    return False
