"""Linear systems in discrete time: ``x[n+1] = A x[n] + kick[n]``, seen through ``C x[n]``."""

import math

import numpy as np
import scipy

from .arrays import Array, chunks


def observability(A: Array, C: Array, length: int) -> Array:
    """Return ``C A**n`` for n below ``length``: ``(length, d, order)``."""
    block = math.isqrt(length) + 1
    rows = np.empty((-(-length // block), block, *C.shape), np.result_type(A, C))
    for n in range(block):
        rows[0, n] = rows[0, n - 1] @ A if n else C
    leap = np.linalg.matrix_power(A, block)
    for k in range(1, len(rows)):
        rows[k] = (rows[k - 1].reshape(-1, len(A)) @ leap).reshape(rows[k].shape)
    return rows.reshape(-1, *C.shape)[:length]


def evolve(A: Array, C: Array, x0: Array, steps: int, kicks: Array | None = None) -> Array:
    """Return the outputs of a system, in about ``sqrt(steps)`` passes through a loop.

    Time is cut into blocks, which are stepped side by side.

    Parameters
    ----------
    A : (order, order) ndarray
    C : (d, order) ndarray
    x0 : (trajectory, order) ndarray
    steps : int
    kicks : (steps, 1 or trajectory, order) ndarray, optional

    Returns
    -------
    (steps + 1, trajectory, d) ndarray
    """
    block, (count, order) = math.isqrt(steps) + 1, x0.shape
    blocks, dtype = steps // block + 1, np.result_type(A, C, x0, 0.0 if kicks is None else kicks)

    def through_blocks(x: Array, y: Array) -> Array:
        """Step each block from its start in ``x``, put the outputs in ``y``, return the ends."""
        for j in range(block):
            y[:, j] = (x.reshape(-1, order) @ C.T).reshape(y[:, j].shape)
            x = (x.reshape(-1, order) @ A.T).reshape(x.shape)
            if kicks is not None:
                x[: len(kicks[j::block])] += kicks[j::block]
        return x

    # From rest, each block shows what its own kicks add to the start of the next.
    starts = np.zeros((blocks, count, order), dtype)
    y = np.empty((blocks, block, count, len(C)), dtype)
    if kicks is not None:
        starts[1:] = through_blocks(starts, y)[:-1]
    starts[0], leap = x0, np.linalg.matrix_power(A, block).T
    for k in range(1, blocks):
        starts[k] += starts[k - 1] @ leap
    through_blocks(starts, y)
    return y.reshape(-1, count, len(C))[: steps + 1]


def first_order_hold(A: Array, dt: float) -> tuple[Array, Array]:
    """Return what a step of ``x' = A x + g`` adds for g's old and new value, if g is linear."""
    I = np.eye(len(A))
    propagator, B, _, new, _ = scipy.signal.cont2discrete((A, I, I, 0 * I), dt, "foh")
    return B - propagator @ new, new


def fit_state(window: Array, y: Array, noise: float) -> tuple[Array, Array, float, float]:
    """Solve ``window @ x = y`` by least squares, damped at the level of the noise.

    Parameters
    ----------
    window : (rows, order) ndarray
        For states whose typical size is one.
    y : (rows, trajectory) ndarray
    noise : float
        The least relative noise to allow for.

    Returns
    -------
    x : (order, trajectory) ndarray
    left_open : (order, order) ndarray
        Its columns are the parts of a typical state that ``y`` does not settle.
    unexplained : float
        The share of ``y`` that no state explains.
    level : float
        The relative noise that was allowed for.
    """
    rows, order = window.shape
    U, s, Vh = np.linalg.svd(window, full_matrices=rows < order)
    V, fitted, spare = Vh.conj().T, U.conj().T @ y, rows - len(s)
    unexplained = float(np.linalg.norm(y - U @ fitted) / (np.linalg.norm(y) or 1.0))
    level = max(unexplained * np.sqrt(rows / spare) if spare else 0.0, noise, 1e-15)
    damping = level * np.linalg.norm(s) / np.sqrt(rows)
    x = V[:, : len(s)] @ (fitted * (s / (s**2 + damping**2))[:, None])
    left_open = V * damping / np.hypot(np.pad(s, (0, order - len(s))), damping)
    return x, left_open, unexplained, level


def free_response(A: Array, C: Array, x0: Array, length: int) -> Array:
    """Return ``C A**n x0`` for n below ``length``: ``(length, trajectory, d)``.

    Only one state in each block of time is formed, so each output costs one row of products.
    """
    (count, order), block = x0.shape, math.isqrt(length) + 1
    starts = observability(np.linalg.matrix_power(A, block).T, x0, -(-length // block))
    y = starts.reshape(-1, order) @ observability(A, C, block).reshape(-1, order).T
    return y.reshape(-1, count, block, len(C)).swapaxes(1, 2).reshape(-1, count, len(C))[:length]


def gramian_root(A: Array, C: Array, length: int) -> Array:
    """Return a small R such that ``|R x|`` is the norm of all ``C A**n x``, n below ``length``."""
    R, power = C, A  # for one sample; each binary digit doubles that, and may add one more
    for digit in f"{length:b}"[1:]:
        R, power = np.asarray(np.linalg.qr(np.vstack([R, R @ power]), mode="r")), power @ power
        if digit == "1":
            R, power = np.vstack([C, R @ A]), power @ A
    return R


def frequency_response(A: Array, B: Array, C: Array, D: Array, f: Array) -> Array:
    """Return ``C (z I - A)^-1 B + D`` at ``z = exp(2 pi i f)``: ``(len(f), outputs, inputs)``.

    ``f`` is in cycles per sample. Each frequency is one linear solve: the polynomials of a
    transfer function would lose all their digits when many poles lie close together.
    """
    z, identity = np.exp(2j * np.pi * f)[:, None, None], np.eye(len(A))
    G = np.empty((len(f), *D.shape), complex)
    for part in chunks(len(f), A.size + B.size):
        G[part] = C @ np.linalg.solve(z[part] * identity - A, B[None]) + D
    return G
