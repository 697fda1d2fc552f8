"""Least squares and inverses whose answers do not depend on the variables' units."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .checks import EPS, Array, double


def relative_error(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Return the relative Frobenius error ``|estimate - truth| / |truth|``.

    Parameters
    ----------
    estimate, truth : array_like
        Of one shape: nothing is broadcast.

    Returns
    -------
    float
        Infinite if the estimate is not finite, or if only the truth is zero.
    """
    x, y = double(np.asarray(estimate)), double(np.asarray(truth))
    if x.shape != y.shape:
        raise ValueError(
            f"estimate has shape {x.shape} and truth has shape {y.shape}. "
            "Select the same times, trajectories and variables from both."
        )
    if not np.isfinite(y).all():
        raise ValueError("truth has NaN or inf entries. Compare with finite values.")
    if not np.isfinite(x).all():
        return np.inf
    # On a vector, SciPy's norm scales as it sums, so a diverged estimate does not overflow.
    error, size = (float(scipy.linalg.norm(v.ravel(), check_finite=False)) for v in (x - y, y))
    return error / size if size else (np.inf if error else 0.0)


def squares(F: Array) -> Array:
    """Return the sum of squares of each variable (last axis)."""
    # Summing over the first axis first gives NumPy long rows to work on.
    rows = F.reshape(len(F), math.prod(F.shape[1:]))
    partial = np.einsum("ij,ij->j", rows, rows.conj()).real.reshape(F.shape[1:])
    return partial.sum(axis=tuple(range(F.ndim - 2)))


def column_scales(F: Array) -> Array:
    """Return the norm of each variable (last axis); one that is all zero gets the least."""
    scale = np.sqrt(squares(F))
    used = scale > 0
    return np.where(used, scale, scale[used].min() if used.any() else 1.0)


def misfit(error: Array, scales: Array) -> float:
    """Return the size of ``error``, with each variable (last axis) measured by its own scale."""
    with np.errstate(all="ignore"):
        ratio = np.sqrt(np.mean(squares(error) / scales**2))
    return float(ratio) if np.isfinite(ratio) else np.inf


def cutoff(precision: float) -> float:
    """Return the relative size below which a singular value is rounding error."""
    return max(2 * precision, 1e-13)


class PseudoInverse:
    """The pseudo-inverse of ``F`` in equilibrated variables, as ``right @ left``.

    With ``F / scale = U diag(s) V*`` cut to its numerical rank, ``left = diag(1/s) U*`` is
    ``(rank, rows)`` and ``right = diag(1/scale) V`` is ``(columns, rank)``.
    """

    def __init__(self, F: Array, precision: float = EPS) -> None:
        self.scale = column_scales(F)
        U, s, Vh = np.linalg.svd(F / self.scale, full_matrices=False)
        self.rank = r = int(np.sum(s > cutoff(precision) * s.max(initial=0)))
        self.condition_number = float(s[0] / s[r - 1]) if r else np.inf
        self.U, self.Vh = U[:, :r], Vh[:r]
        self.left = self.U.conj().T / s[:r, None]
        self.right = self.Vh.conj().T / self.scale[:, None]

    def solve(self, Z: Array) -> Array:
        """Return the ``X`` of least norm that minimizes ``|Z - F X|``; ``Z`` may be a stack."""
        return self.right @ (self.left @ Z)

    def leftover(self, Z: Array) -> Array:
        """Return the part of ``Z`` outside the range of ``F``."""
        return Z - self.U @ (self.U.conj().T @ Z)


def least_squares(F: Array, Z: Array, precision: float) -> tuple[Array, int]:
    """Return ``PseudoInverse(F).solve(Z)`` and the rank, by QR, for an ``F`` used once."""
    scale = column_scales(F)
    X, _, rank, _ = scipy.linalg.lstsq(
        F / scale, Z, cond=cutoff(precision), lapack_driver="gelsy", check_finite=False
    )
    return X / scale[:, None], int(rank)


def natural_units(A: Array) -> Array:
    """Return powers of two ``s`` that balance ``A``: ``A * s / s[:, None]`` is well scaled."""
    coupling = np.abs(A)
    np.fill_diagonal(coupling, 0)  # a large diagonal would stop the balancing early
    if not coupling.any() or not np.isfinite(coupling).all():
        return np.ones(len(A))
    return scipy.linalg.lapack.dgebal(coupling, scale=1, permute=0)[3]


def inverse(A: Array) -> Array:
    """Invert a matrix, or a stack of them, with pivots that ignore the units."""
    s = natural_units(np.abs(A).reshape(-1, *A.shape[-2:]).max(axis=0))
    return np.linalg.inv(A * (s / s[:, None])) * (s[:, None] / s)


def expm(A: Array) -> Array:
    """Return the exponential of a matrix whose variables may be badly scaled."""
    s = natural_units(A)
    return scipy.linalg.expm(A * (s / s[:, None])) * (s[:, None] / s) if A.size else A


@contextmanager
def own_random_state() -> Iterator[None]:
    """Keep SciPy's randomized norm estimates from using or moving the caller's random state."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def logm(A: Array) -> Array:
    """Return the logarithm of a matrix; of a real one, its real part."""
    with own_random_state(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a mode that dies within one step makes A singular
        logarithm = scipy.linalg.logm(A)
    return logarithm if np.iscomplexobj(A) else logarithm.real
