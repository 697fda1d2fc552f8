"""Accurate trajectories of the full system ``du/dt = A u + g``."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from ..data import checks
from ..messages import as_progress
from ..numerics.arrays import Array, Progress, chunks, double
from ..numerics.linalg import expm, natural_units

DENSE_SIZE = 1500  # up to here, a sparse A is quicker to exponentiate as a dense one


def square_matrix(A: Any, name: str = "A") -> Any:
    """Return a checked ``(N, N)`` matrix; it stays sparse only if it is large."""
    if scipy.sparse.issparse(A) and A.shape[0] > DENSE_SIZE:
        A = scipy.sparse.csr_array(A, dtype=np.result_type(A.dtype, float))
        checks.numbers(A.data, f"The list of {name}'s stored entries")
    else:
        A = double(checks.numbers(A, name, ("row", "column")))
    if A.ndim != 2 or A.shape[0] != A.shape[1]:
        raise ValueError(f"{name} must be a square matrix, but has shape {A.shape}.")
    return A


def simulate(
    A: Any,
    initial: ArrayLike,
    t: ArrayLike,
    *,
    forcing: Callable[[float], ArrayLike] | None = None,
    progress: bool | Progress = False,
) -> Array:
    """Solve ``du/dt = A u + forcing(t)`` to a relative accuracy of about 1e-12.

    Parameters
    ----------
    A : (N, N) array_like, sparse matrix, or function of time that returns one
    initial : (trajectory, N) or (N,) array_like
        The states at ``t[0]``.
    t : (time,) array_like
        Rising times.
    forcing : callable, optional
        A function of time that returns ``(N,)`` or ``(trajectory, N)``.
    progress : bool or callable
        As for `fit`.

    Returns
    -------
    (time, trajectory, N) or (time, N) ndarray

    Notes
    -----
    A constant ``A`` without forcing is advanced by its exponential, unless it is large and sparse.
    All else goes to an explicit Runge-Kutta method of order 8, which is slow if A is very stiff.
    """
    times, show = checks.rising_times(t), as_progress(progress)
    if checks.is_uniform(times):
        times = np.linspace(times[0], times[-1], len(times))
    if forcing is not None and not callable(forcing):
        raise ValueError(
            "simulate needs forcing as a function of time, not as samples, because it looks "
            "between them. Interpolate: scipy.interpolate.CubicSpline(t, samples)."
        )
    A0 = square_matrix(A(times[0]), "A(t)") if callable(A) else square_matrix(A)
    u0, single = checks.initial_states(initial, A0.shape[0])
    with np.errstate(over="ignore", invalid="ignore"):
        if callable(A) or forcing is not None or scipy.sparse.issparse(A0):
            states = _runge_kutta(A if callable(A) else lambda _: A0, u0, times, forcing, show)
        else:
            states = _exponential(A0, u0, times, show)
    if not np.isfinite(states[-1]).all():
        raise ValueError("The solution overflows. Check the sign of A, or shorten t.")
    return states[:, 0] if single else states


def _exponential(A: Array, u0: Array, t: Array, progress: Progress) -> Array:
    gaps = np.full(len(t) - 1, checks.time_step(t)) if checks.is_uniform(t) else np.diff(t)
    states = np.empty((len(t), *u0.shape), np.result_type(A, u0))
    states[0] = u0
    for n, dt in enumerate(gaps):
        if n == 0 or dt != gaps[n - 1]:
            propagator = expm(dt * A)
        states[n + 1] = states[n] @ propagator.T
        progress("simulating", (n + 1) / len(gaps))
    return states


def _runge_kutta(
    A: Callable[[float], Any],
    u0: Array,
    t: Array,
    forcing: Callable[[float], ArrayLike] | None,
    progress: Progress,
) -> Array:
    # Look at the inputs along the record, for their type and for the size of the solution.
    size, dtype = np.abs(u0).max(axis=0), u0.dtype
    for time in np.linspace(t[0], t[-1], 17):
        A_now = square_matrix(A(time), "A(t)")
        dtype = np.result_type(dtype, A_now.dtype)
        if forcing is not None:
            g = checks.forcing_value(forcing, time, *u0.shape)
            size = np.maximum(size, checks.time_step(t) * np.abs(g).max(axis=0))
            dtype = np.result_type(dtype, g)
    units = np.ones(len(size)) if scipy.sparse.issparse(A_now) else natural_units(A_now)
    atol = np.tile(1e-15 * units * ((size / units).max() or 1.0), len(u0))

    def rate(time: float, y: Array) -> Array:
        du = np.asarray(A(time) @ y.reshape(u0.shape).T).T
        du = du if forcing is None else du + np.asarray(forcing(time))
        if not np.isfinite(du).all():
            raise ValueError(
                f"du/dt has NaN or inf at t = {time:g}. Check A and the forcing there; if the "
                "solution overflows, shorten t."
            )
        return du.ravel()

    # The cap on the step keeps a short pulse of forcing from being jumped over.
    cap = 4 * np.diff(t).max()
    states = np.empty((len(t), *u0.shape), dtype)
    states[0] = u0
    for part in chunks(len(t) - 1, u0.size, entries=2**20):  # solve_ivp keeps copies of its result
        times, y0 = t[part.start : part.stop + 1], states[part.start].ravel()
        options = {"t_eval": times[1:], "max_step": cap, "rtol": 1e-13, "atol": atol}
        result = solve_ivp(rate, times[[0, -1]], y0, "DOP853", **options)
        if not result.success:
            raise ValueError(
                f"The integration failed after t = {times[len(result.t)]:g}: {result.message} "
                "Check A and the forcing there."
            )
        states[part.start + 1 : part.stop + 1] = result.y.T.reshape(-1, *u0.shape)
        progress("simulating", part.stop / (len(t) - 1))
    return states
