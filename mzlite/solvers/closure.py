"""A nonlinear step with memory, ``x[n+1] = base(x[n]) + W features(x[n], ..., x[n-lags])``.

A window holds the samples that one step needs, oldest first: ``(lags + 1, trajectory, d)``.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from ..numerics.arrays import EPS, Array, column_scales
from ..numerics.linalg import cutoff


@dataclass(frozen=True, eq=False)
class Monomials:
    """The constant, and all products of up to ``degree`` entries of ``(x - mean) / scale``.

    The factors of a product come from one lag, or with ``cross`` from any.
    """

    mean: Array
    scale: Array
    lags: int
    degree: int
    cross: bool

    @property
    def count(self) -> int:
        """The number of features, found without listing them."""
        groups = 1 if self.cross else self.lags + 1
        size = len(self.mean) * (self.lags + 1) // groups
        return 1 + groups * (math.comb(size + self.degree, self.degree) - 1)

    @cached_property
    def factors(self) -> Array:
        """Each feature's ``degree`` factors, as places in ``(1, x[n], ..., x[n-lags])``."""
        places = 1 + np.arange(len(self.mean) * (self.lags + 1))
        products = [(0,) * self.degree]
        for group in places.reshape(1 if self.cross else self.lags + 1, -1):
            products += list(combinations_with_replacement([0, *group], self.degree))[1:]
        return np.array(products)

    def __call__(self, *samples: Array) -> Array:
        """Return ``(trajectory, count)`` features of ``(trajectory, d)`` samples, newest first."""
        standard = [((x - self.mean) / self.scale).T for x in samples]
        entries = np.vstack([np.ones(len(samples[0])), *standard])
        products = entries[self.factors[:, 0]]
        for places in self.factors.T[1:]:
            products *= entries[places]
        return products.T


def windows(x: Array, rows: Array, lags: int) -> Array:
    """Return the windows that end at these rows of the ``(time, d)`` record ``x``."""
    return x[rows + np.arange(-lags, 1)[:, None]]


def ridge_path(equations: Array, d: int, ridges: Sequence[float]) -> list[Array]:
    """Return for each ridge the ``(d, count)`` W that minimizes ``|Z - F W^T|^2 + ridge |W S|^2``.

    ``equations`` is ``[F Z]``, and the diagonal S holds the norms of the columns of F.
    """
    F, Z = equations[:, :-d], equations[:, -d:]
    scale = column_scales(F)
    U, s, Vh = np.linalg.svd(F / scale, full_matrices=False)
    kept = s > cutoff(EPS) * s[0]
    projected, s, Vh = Z.T @ U[:, kept], s[kept], Vh[kept]
    return [(projected * s / (s**2 + ridge)) @ Vh / scale for ridge in ridges]


def march(
    step: Callable[[Array], Array], window: Array, steps: int, low: Array, high: Array
) -> Array:
    """Return the ``(steps, trajectory, d)`` samples that follow a window.

    A run is NaN from the moment that it is not between ``low`` and ``high``, each ``(d,)``.
    """
    length = len(window)
    x = np.concatenate([window, np.full((steps, *window.shape[1:]), np.nan)])
    alive = np.arange(window.shape[1])
    for n in range(steps):
        new = step(x[n : n + length, alive])
        inside = ((low < new) & (new < high)).all(axis=1)
        alive = alive[inside]
        x[n + length, alive] = new[inside]
        if len(alive) == 0:
            break
    return x[length:]
