"""Finite memory: a short kernel must serve every step, so all are solved at once (Chapter 9)."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from ..numerics.arrays import Array, column_scales, first_weighted
from ..numerics.linalg import PseudoInverse, add_rows, cutoff
from ..numerics.volterra import Convolution
from .equations import Equations


def memory_operator(S: Array, lags: int, w0: float, d: int) -> LinearOperator:
    """Return F, which takes a kernel to the memory sum of every step, without forming it.

    ``S`` is ``(steps, rows, q)``. The kernel is ``(lags, q, d)``, its lag 0 has the weight ``w0``,
    and the sums are ``(steps, rows, d)``; both are flattened.
    """
    steps, rows, q = S.shape  # q is d, unless the same sum serves for B
    w = first_weighted(np.ones((lags, q, d)), w0)
    with_S = Convolution(S, steps + lags - 1, real=np.isrealobj(S))

    def memory(x: Array) -> Array:
        M = w * x.reshape(lags, q, d)
        return with_S.apply(M, 0, steps).ravel()

    def correlate(y: Array) -> Array:
        Y = y.reshape(steps, rows, d)
        return (w * with_S.adjoint(Y, lags)).ravel()

    shape = (steps * rows * d, lags * q * d)
    return LinearOperator(shape, matvec=memory, rmatvec=correlate, dtype=S.dtype)


def with_noise_terms(
    F_K: LinearOperator, Phi_tilde_0: Array, H: Array, b0: float
) -> LinearOperator:
    """Return ``[F_K F_B]``, where F_B takes every ``B[n].T`` to the terms of the hidden variables.

    ``Phi_tilde_0`` is ``(rows, r)``, and ``H`` is ``(steps, rows, r)``.
    """
    steps, rows, r = H.shape
    d, size_K = F_K.shape[0] // (steps * rows), F_K.shape[1]
    F_H = memory_operator(H, steps, b0, d)

    def forward(x: Array) -> Array:
        initial = Phi_tilde_0 @ x[size_K:].reshape(steps, r, d)
        return F_K.matvec(x[:size_K]) + F_H.matvec(x[size_K:]) + initial.ravel()

    def adjoint(y: Array) -> Array:
        initial = Phi_tilde_0.conj().T @ y.reshape(steps, rows, d)
        return np.concatenate([F_K.rmatvec(y), F_H.rmatvec(y) + initial.ravel()])

    shape = (F_K.shape[0], size_K + F_H.shape[1])
    return LinearOperator(shape, matvec=forward, rmatvec=adjoint, dtype=F_K.dtype)


def finite_memory(
    eq: Equations, L: Array, lags: int, w0: float, limit: int, tol: float, tick: Callable[[], None]
) -> tuple[tuple[Array, ...], int, int]:
    """Find the short kernel that best explains ``L``, calling ``tick`` in each iteration.

    Returns
    -------
    unknowns : tuple of ndarray
        What `Equations.complete` needs.
    stop, iterations : int
        SciPy's code for why LSQR stopped, and its count.
    """
    steps, count, d = L.shape
    # Rescale only variables of very different sizes: scaling changes the path that LSQR takes.
    units = eq.units.max() * 16.0 ** np.round(np.log2(eq.units / eq.units.max()) / 4)
    S, z = (eq.S / units).astype(L.dtype), L / units
    if eq.H is None:
        Wt = _rows_outside_B(eq.F_B, S)
        F, z = memory_operator(Wt @ S, lags, w0, d), Wt @ z
    else:
        # B stays in the problem, in coordinates that make its columns as large as those of K.
        causes = np.vstack([eq.Phi_tilde_0, *(eq.H * np.sqrt(count / eq.H.shape[1]))])
        basis = PseudoInverse(causes, eq.precision).right * column_scales(S).max()
        H = np.broadcast_to((eq.H @ basis).astype(L.dtype), (steps, count, basis.shape[1]))
        F = with_noise_terms(
            memory_operator(S, lags, w0, d), eq.Phi_tilde_0 @ basis, H, eq.scheme.b0
        )

    x, stop, iterations = _lsqr(F, z.ravel(), limit, tol, tick)
    x_K, x_B = np.split(x, [lags * d * d])
    M = first_weighted(x_K.reshape(lags, d, d), w0) * units / units[:, None]
    unknowns = (M,) if eq.H is None else (M, x_B.reshape(steps, -1, d) * units, basis)
    return unknowns, stop, iterations


def _lsqr(
    F: LinearOperator, z: Array, limit: int, tol: float, tick: Callable[[], None]
) -> tuple[Array, int, int]:
    """Run SciPy's LSQR, which has no callback, but makes one product with F in each iteration."""
    if not z.any():
        return np.zeros(F.shape[1]), 0, 0
    product = F.matvec

    def counted(x: Array) -> Array:
        tick()
        return product(x)

    F.matvec = counted
    x, stop, iterations, *_ = lsqr(F, z, atol=tol, btol=tol, conlim=0, iter_lim=limit)
    return x, stop, int(iterations)


def _rows_outside_B(F_B: PseudoInverse, S: Array) -> Array:
    """Return orthonormal mixtures of the trajectories that B cannot reach but K can.

    Projecting on them takes B out of the problem. For clean data there are only d of them.
    """
    free = F_B.leftover(S).mT.reshape(-1, S.shape[1])
    _, s, Vh = np.linalg.svd(add_rows(free[:0], free), full_matrices=False)
    return Vh[s > cutoff(0.0) * np.linalg.norm(S)].conj()
