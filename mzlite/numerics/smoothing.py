"""Smoothing by a penalty on differences (Chapter 13)."""

from math import comb

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from .arrays import Array, Progress, silent, spread


def smooth(y: Array, weight: float, order: int) -> Array:
    """Minimize ``|z - y|**2 + weight |D z|**2`` with ``z[0] = y[0]``, for ``(time, m)`` y.

    ``D`` takes differences of the given order.
    """
    if np.iscomplexobj(y):
        return smooth(y.real, weight, order) + 1j * smooth(y.imag, weight, order)
    n = len(y)
    stencil = [(-1.0) ** k * comb(order, k) * np.sqrt(min(weight, 1e26)) for k in range(order + 1)]
    D = scipy.sparse.diags_array(stencil, offsets=range(order + 1), shape=(n - order, n)).tocsc()
    # With D z as a second unknown, the condition number grows only as the root of the weight.
    eye = scipy.sparse.eye_array
    matrix = scipy.sparse.block_array([[eye(n - 1), D[:, 1:].T], [D[:, 1:], -eye(n - order)]])
    z = splu(matrix.tocsc()).solve(np.vstack([y[1:], -D[:, :1] @ y[:1]]))
    return np.vstack([y[:1], z[: n - 1]])


def choose_weight(y: Array, order: int, progress: Progress = silent) -> float:
    """Return the weight for `smooth` that minimizes the generalized cross-validation score."""
    n, y = len(y) - 1, y[:, spread(y.shape[1], 151)]
    # The eigenvalues of D.T D, nearly; polynomials that vanish at the start cost nothing.
    waves = np.arange(1, n - order + 2) + (order - 2) / 2
    penalty = (2 * np.sin(np.pi * waves / (2 * n + 1))) ** (2 * order)
    weights = 10 ** np.arange(-2, min(26, 2 - np.log10(penalty[0])), 0.5)
    scores = []
    for count, weight in enumerate(weights, 1):
        removed = np.sum(weight * penalty / (1 + weight * penalty))  # n less the smoother's trace
        scores.append(np.linalg.norm(y - smooth(y, weight, order)) / removed)
        progress("choosing the weight", count / len(weights))
    return float(weights[np.argmin(scores)])
