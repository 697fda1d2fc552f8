"""Coordinates of the full state: resolved against hidden, and the span of the training data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from .. import limits
from ..findings import Finding, finding
from ..numerics.arrays import Array, column_scales, double, frozen
from ..numerics.linalg import PseudoInverse
from .checks import numbers


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The split of a state of size ``N`` into ``d`` resolved and ``N - d`` hidden coordinates.

    ``resolved`` is ``(d,)`` indices or a ``(d, N)`` matrix C. For C, the hidden coordinates are
    along the last columns of the unitary ``I - V T V*`` of a QR factorization of C*, which is
    never formed: the ``(N, d)`` Householder vectors ``V`` and the ``(d, d)`` ``T`` stand for it.
    """

    resolved: Array
    N: int
    V: Array | None = None
    T: Array | None = None

    @property
    def d(self) -> int:
        return len(self.resolved)

    def observe(self, u: Array) -> Array:
        """Return the resolved coordinates of ``(..., N)`` states: ``(..., d)``."""
        return u.take(self.resolved, axis=-1) if self.V is None else u @ self.resolved.T

    def hide(self, u: Array) -> Array:
        """Return the hidden coordinates of ``(..., N)`` states: ``(..., N - d)``."""
        if self.V is None or self.T is None:
            return np.delete(u, self.resolved, axis=-1)
        return u[..., self.d :] - (u @ self.V.conj() @ self.T.conj()) @ self.V[self.d :].T

    def directions(self) -> Array:
        """Return the ``(N, d)`` states that have one resolved coordinate 1 and all else 0."""
        if self.V is None:
            return (np.arange(self.N)[:, None] == self.resolved).astype(float)
        size = column_scales(self.resolved.T)
        return np.linalg.pinv(self.resolved / size[:, None], rcond=0) / size

    def blocks(self, A: Array) -> tuple[Array, Array, Array, Array]:
        """Return R, R_tilde, U and U_tilde: the blocks of an ``(N, N)`` A in these coordinates."""
        from_resolved, from_hidden = (A @ self.directions()).T, self.hide(A.conj()).conj().T
        return (
            self.observe(from_resolved).T,
            self.observe(from_hidden).T,
            self.hide(from_resolved).T,
            self.hide(from_hidden).T,
        )


def make_coordinates(resolved: Any, N: int) -> Coordinates:
    """Read a ``resolved`` argument: indices, one integer, a range, a mask, or a matrix."""
    if isinstance(resolved, slice):
        resolved = range(N)[resolved]
    given = np.atleast_1d(numbers(resolved, "resolved"))
    if given.ndim == 2 and given.size:
        return _from_matrix(np.array(double(given), order="C"), N)
    if given.dtype == bool:
        if given.shape != (N,):
            raise ValueError(f"As a mask, resolved needs {N} entries, but has shape {given.shape}.")
        given = np.flatnonzero(given)
    if given.size == 0:
        raise ValueError("resolved is empty. Name at least one variable to watch.")
    if given.ndim != 1 or given.dtype.kind not in "iu":
        raise ValueError(
            f"resolved must be integer indices, a mask or a (d, {N}) matrix, but has shape "
            f"{given.shape} and type {given.dtype.name}. For one output c @ u, pass [c]."
        )
    indices = given.astype(np.int64)
    if (outside := indices[(indices < -N) | (indices >= N)]).size:
        raise ValueError(
            f"resolved index {outside[0]} is out of range for a state of {N} variables. "
            "Indices count from 0, and the variables must be along the last axis."
        )
    values, counts = np.unique(indices % N, return_counts=True)
    if counts.max() > 1:
        raise ValueError(
            f"resolved has a repeated index: variable {values[counts.argmax()]} comes "
            f"{counts.max()} times. List each variable once; a mask must have the type bool."
        )
    return Coordinates(frozen(indices % N), N)


def _from_matrix(C: Array, N: int) -> Coordinates:
    if C.shape[1] != N:
        raise ValueError(
            f"As a matrix, resolved must have shape (d, {N}), one output in each row, but has "
            f"{C.shape}. Check it, and that the states have their variables along the last axis."
        )
    rows = C / column_scales(C.T)[:, None]
    rank = max(PseudoInverse(M.T).rank for M in (rows, rows / column_scales(rows)))
    if rank < len(C):
        raise ValueError(
            f"The rows of the matrix resolved are linearly dependent: {len(C)} outputs have rank "
            f"{rank}. Drop those that are combinations of the others."
        )
    geqrt = scipy.linalg.get_lapack_funcs("geqrt", (rows,))
    packed, T, _ = geqrt(len(C), rows.conj().T)
    V = np.tril(packed, -1) + np.eye(N, len(C))
    return Coordinates(frozen(C), N, np.ascontiguousarray(V), np.ascontiguousarray(np.triu(T)))


@dataclass(frozen=True, eq=False)
class Span:
    """The span of the training states: ``(rank, N)`` orthonormal rows, in units of ``scale``."""

    basis: Array
    scale: Array
    tolerance: float

    @classmethod
    def of(cls, initial: PseudoInverse, precision: float) -> "Span | None":
        """Return the span of factored initial states, or None if it is the whole space."""
        if initial.rank == len(initial.scale):
            return None
        return cls(initial.Vh, initial.scale, max(limits.OUTSIDE_SPAN, precision**0.5))

    def doubts(self, initial: Array | None, forcing: Array | None) -> list[Finding]:
        """Find whether initial states or a forcing, each ``(..., trajectory, N)``, leave it."""
        found = []
        for what, u in (("An initial state", initial), ("The forcing", forcing)):
            if u is not None:
                x = np.array(u / self.scale, ndmin=3)
                outside = np.linalg.norm(x - (x @ self.basis.conj().T) @ self.basis, axis=(0, 2))
                share = (outside / np.maximum(np.linalg.norm(x, axis=(0, 2)), 1e-300)).max()
                if share > self.tolerance:
                    found.append(finding("outside-span", what=what, share=share))
        return found
