"""Finite memory: a short kernel must serve every step, so all steps are solved at once."""

import itertools
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from ..checks import Array, memory_length, whole_number
from ..diagnostics import Progress, as_progress
from ..linalg import PseudoInverse, column_scales, cutoff
from ..model import Model
from ..schemes import first_weighted, get_scheme
from ..snapshots import Snapshots, require_snapshots
from ..volterra import Convolution
from .assemble import announce, assemble
from .equations import Equations, Kernels
from .markovian import fit_markovian
from .partial import doubt_constant

ITERATION_LIMIT = 20_000


def fit_finite_memory(
    data: Snapshots,
    *,
    lags: int,
    scheme: str = "midpoint",
    time_varying: bool = False,
    max_iterations: int | None = None,
    tol: float = 1e-14,
    progress: bool | Progress = False,
) -> Model:
    """Learn a model whose memory ends after ``lags`` steps, by matrix-free LSQR.

    Parameters
    ----------
    data : Snapshots
        Full data, or partial data with a constant R, which then absorbs ``K[0]``.
    lags : int
        Keep ``K[0]`` to ``K[lags - 1]``; from 1 to the number of steps. B keeps every step.
    scheme, time_varying, progress
        As for `fit`.
    max_iterations : int, optional
        Stop LSQR here. Stopping early regularizes, and can predict better than the minimizer.
        By default LSQR runs until it converges, and warns if 20,000 iterations are too few.
    tol : float
        LSQR's ``atol`` and ``btol``.

    Returns
    -------
    Model
        ``report.converged`` says whether LSQR converged or was stopped.

    Notes
    -----
    This minimizes the sum over all steps of the squared residual of the resolved equation.
    """
    require_snapshots(data)
    lags = memory_length(lags, data.steps)
    limit = ITERATION_LIMIT if max_iterations is None else max_iterations
    limit = whole_number(limit, "max_iterations", 1)
    if not isinstance(tol, Real) or not 0 <= float(tol) < 1:
        raise ValueError(f"tol must be a number from 0 up to, but below, 1; it is {tol!r}.")
    if time_varying and data.states is None:
        raise ValueError(
            "Finite memory with time_varying=True needs full data, since partial data does not "
            "determine a varying R. Use mz.fit_regularized, or a constant R."
        )
    eq, show = Equations.of(data, get_scheme(scheme)), as_progress(progress)
    if data.states is None:
        markovian, L, w0 = None, eq.Z, 1.0
    else:
        markovian = fit_markovian(data, eq.scheme, time_varying, show)
        L, w0 = eq.without_R(markovian.R), eq.scheme.w0
    kernels, facts = _solve(eq, L, lags, w0, limit, float(tol), show)

    if markovian is None:
        facts["warnings"] = doubt_constant(data)
    method = "finite memory by LSQR"
    model = assemble(
        data, eq, markovian, kernels, method=method, time_varying=bool(time_varying), **facts
    )
    doubts = []
    if max_iterations is None and not facts["converged"]:
        doubts.append(
            f"LSQR was stopped after {limit} iterations, short of tol. Set max_iterations "
            "yourself, to go on or to accept an early stop."
        )
    failure = "The model has diverged from the data: {}. Keep more lags, or use mz.fit."
    return announce(model, data, *doubts, failure=failure)


def memory_operator(
    S: Array, lags: int, w0: float, hidden: Array, H: Array, b0: float
) -> LinearOperator:
    """Return the map from ``[dt K.T, B.T]``, flattened, to every step's memory and noise terms.

    ``S`` is ``(steps, rows, d)``, ``hidden`` ``(rows, r)`` and ``H`` ``(steps, rows, r)``; the
    unknowns are ``(lags, d, d)`` and ``(steps, r, d)``. With B projected out, ``r`` is 0.
    """
    (steps, rows, d), r = S.shape, hidden.shape[1]
    dtype = np.result_type(S, hidden, H)
    memory = Convolution(S, steps + lags - 1, real=dtype.kind == "f")
    noise = Convolution(H, 2 * steps - 1, real=dtype.kind == "f")

    def forward(x: Array) -> Array:
        Y = memory.apply(first_weighted(x[: lags * d * d].reshape(lags, d, d), w0), 0, steps)
        if r:
            Bt = x[lags * d * d :].reshape(steps, r, d)
            Y += hidden @ Bt + noise.apply(first_weighted(Bt, b0), 0, steps)
        return Y.ravel()

    def adjoint(y: Array) -> Array:
        Y = y.reshape(steps, rows, d)
        x = first_weighted(memory.adjoint(Y, lags), w0).ravel()
        if r:
            Bt = hidden.conj().T @ Y + first_weighted(noise.adjoint(Y, steps), b0)
            x = np.concatenate([x, Bt.ravel()])
        return x

    shape = (steps * rows * d, (lags * d + steps * r) * d)
    return LinearOperator(shape, matvec=forward, rmatvec=adjoint, dtype=dtype)


def _solve(
    eq: Equations, L: Array, lags: int, w0: float, limit: int, tol: float, progress: Progress
) -> tuple[Kernels, dict[str, Any]]:
    """Return the kernels that best explain ``L``, and how LSQR ended."""
    steps, count, d = L.shape
    # Rescale only variables of very different sizes: scaling changes the path that LSQR takes.
    units = eq.units.max() * 16.0 ** np.round(np.log2(eq.units / eq.units.max()) / 4)
    S, target = (eq.S / units).astype(L.dtype), L / units
    if eq.H is None:
        rows = _rows_outside_B(eq, S)
        S, target = rows @ S, rows @ target
        basis, hidden, H = None, np.zeros((len(rows), 0)), np.zeros((steps, len(rows), 0))
    else:
        # B stays in the problem, in coordinates that make its columns as large as those of K.
        causes = np.vstack([eq.hidden, *(eq.H * np.sqrt(count / eq.H.shape[1]))])
        basis = PseudoInverse(causes, eq.precision).right * column_scales(S).max()
        hidden, H = eq.hidden @ basis, np.broadcast_to(eq.H @ basis, (steps, count, basis.shape[1]))

    terms, done = memory_operator(S, lags, w0, hidden, H, eq.scheme.b0), itertools.count()

    def counted(x: Array) -> Array:  # LSQR has no callback, but makes one product per iteration
        progress("LSQR", next(done) / limit)
        return terms.matvec(x)

    operator = LinearOperator(terms.shape, counted, terms.rmatvec, dtype=terms.dtype)
    x, stop, iterations = np.zeros(operator.shape[1]), 0, 0
    if target.any():
        result = lsqr(operator, target.ravel(), atol=tol, btol=tol, conlim=0, iter_lim=limit)
        x, stop, iterations = result[:3]
    progress("LSQR", 1.0)
    M = first_weighted(x[: lags * d * d].reshape(lags, d, d), w0) * units / units[:, None]
    Bt = None if basis is None else x[lags * d * d :].reshape(steps, -1, d) * units
    return eq.complete(L, M, Bt, basis), {"iterations": int(iterations), "converged": stop < 6}


def _rows_outside_B(eq: Equations, S: Array) -> Array:
    """Return orthonormal mixtures of the trajectories that B cannot reach but K can.

    Projecting on them takes B out of the problem. For clean data there are only d of them.
    """
    free = eq.F_B.leftover(S).swapaxes(0, 1).reshape(S.shape[1], -1)
    U, s, _ = np.linalg.svd(free, full_matrices=False)
    return U[:, s > cutoff(0.0) * np.linalg.norm(S)].conj().T
