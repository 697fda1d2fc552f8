"""Minimize the error of a simulation, by the method of Levenberg and Marquardt.

The unknowns are complex: for each mode its pole and row of B, then each mode's start, then for
each output its row of C, its row of D and its offset. The derivative of output i with respect
to one of them is a filtered signal, times ``C[i, mode]`` or one. So ``J^T J`` follows from the
Gram matrix of those few signals, and the Jacobian J is never formed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, chunks
from .modes import Modes, as_complex, as_real, respond, stabilize

PROGRESS = 1e-3  # an iteration that lowers the cost by less is the last
RIDGE_CAP = 5e-4  # the ridge shrinks a well excited response by at most this much
RIDGE_LAGS = 256


class Stretch(NamedTuple):
    """A part of a record in which no input is missing. It has a start of its own."""

    u: Array  # (time, m)
    y: Array  # (time, d), with NaN where missing
    measured: bool = True  # a made-up stretch has no start and no offset


class Fit(NamedTuple):
    modes: Modes
    starts: Array  # (stretch, k)


def residuals(fit: Fit, stretches: list[Stretch]) -> Array:
    """Return the outputs less their simulation, one stretch after another: ``(time, d)``."""
    modes, parts = fit.modes, []
    for (u, y, measured), start in zip(stretches, fit.starts, strict=True):
        simulated = (modes.states(u, start) @ modes.C.T).real + u @ modes.D.T
        parts.append(y - simulated - measured * modes.offset)
    return np.concatenate(parts)


def _signals(modes: Modes, start: Array, stretch: Stretch) -> Iterator[tuple[slice, Array]]:
    """Yield a few rows at a time of the signals behind the derivatives, as real columns."""
    k, m = modes.B.shape
    w_start, slope_start = np.zeros((k, m + 1), complex), np.zeros(k, complex)
    w_start[:, m] = stretch.measured
    for rows in chunks(len(stretch.u), k * (m + 3), 2**18):
        u = stretch.u[rows]
        # The faint constant keeps a decay away from subnormal numbers, which are slow.
        drive = np.column_stack([u, np.zeros(len(u), complex)]) + 1e-100
        S = np.empty((len(u), k * (m + 3) + m + 1), complex)
        by_pole_and_B = S[:, : k * (m + 1)].reshape(-1, k, m + 1)
        by_start, by_C = S[:, k * (m + 1) :], S[:, k * (m + 2) :]
        for j, pole in enumerate(modes.poles):
            w, w_start[j] = respond(pole, drive, w_start[j])  # to each input, and to a unit start
            z = w[:, :m] @ modes.B[j] + w[:, m] * start[j]
            by_pole_and_B[:, j, 0], slope_start[j] = respond(pole, z, slope_start[j])
            by_pole_and_B[:, j, 1:], by_start[:, j], by_C[:, j] = w[:, :m], w[:, m], z
        S[:, -m - 1 : -1], S[:, -1] = u, stretch.measured
        yield rows, as_real(S)


def _products(modes: Modes, start: Array, stretch: Stretch, e: Array) -> tuple[Array, Array]:
    """Return ``S^T S`` and ``e^T S`` for each output, over the rows where it was measured."""
    (k, m), (_, d, columns) = modes.B.shape, e.shape
    width = 2 * (k * (m + 3) + m + 1)
    SS, eS = np.zeros((d, width, width)), np.zeros((d, columns, width))
    for rows, S in _signals(modes, start, stretch):
        seen = ~np.isnan(stretch.y[rows])
        whole = seen.all(axis=0)
        if whole.any():
            SS[whole] += S.T @ S
        for i in np.flatnonzero(~whole):
            part = S[seen[:, i]]
            SS[i] += part.T @ part
        eS += np.where(seen[..., None], e[rows], 0).transpose(1, 2, 0) @ S
    return SS, eS


def normal_equations(
    fit: Fit, stretches: list[Stretch], errors: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """Return ``H = J^T J`` and ``g = J^T e``, with the starts eliminated stretch by stretch.

    ``errors`` is ``(time, d, columns)``. For one column and a step x, the starts move by
    ``back @ (-x, 1)``, where ``back`` is the third result.
    """
    modes, (k, m), d = fit.modes, fit.modes.B.shape, len(weights)
    shared, own = 2 * k * (m + 2), 2 * (k + m + 1)
    size, starts = shared + d * own, slice(shared - 2 * k, shared)
    others = np.delete(np.arange(size), starts)
    places = [np.r_[:shared, shared + i * own : shared + (i + 1) * own] for i in range(d)]
    factors = np.hstack([np.repeat(modes.C, m + 1, axis=1), modes.C, np.ones((d, k + m + 1))])

    def weigh(X: Array) -> Array:
        """Turn the last axis from signals into the weighted derivatives of each output."""
        return as_real(as_complex(X) * (weights[:, None] * factors)[:, None])

    total, back = np.zeros((len(others), len(others) + errors.shape[2])), []
    ends = np.cumsum([len(stretch.u) for stretch in stretches])
    for stretch, start, e in zip(stretches, fit.starts, np.split(errors, ends[:-1]), strict=True):
        SS, eS = _products(modes, start, stretch, e)
        JJ, Je = weigh(weigh(SS).mT), weigh(eS).mT * weights[:, None, None]
        H, g = np.zeros((size, size)), np.zeros((size, e.shape[2]))
        for i, place in enumerate(places):
            H[place[:, None], place] += JJ[i]
            g[place] += Je[i]
        system, pivot = np.hstack([H[:, others], g]), H[starts, starts]
        back.append(
            np.linalg.solve(pivot + np.diag(1e-10 * np.diag(pivot) + 1e-12), system[starts])
        )
        total += system[others] - H[others, starts] @ back[-1]
    return total[:, : len(others)], total[:, len(others) :], np.array(back)


def _free(modes: Modes, direct: bool, linear: bool) -> Array:
    """Mark the unknowns that may move. With poles and C fixed, the problem is ``linear``."""
    (k, m), d = modes.B.shape, len(modes.C)
    of_mode, of_output = [not linear] + [True] * m, [not linear] * k + [direct] * m + [True]
    return np.repeat(of_mode * k + of_output * d, 2)


def _solve(H: Array, g: Array, free: Array, damping: float) -> Array:
    free = free & (np.diag(H) > 1e-30)  # the imaginary part of something real has no effect
    H, step = H[np.ix_(free, free)], np.zeros_like(g)
    step[free] = np.linalg.solve(H + damping * np.diag(np.diag(H)), g[free])
    return step


def moved(modes: Modes, step: Array) -> Modes:
    """Take a step. It is conjugated, since ``Re(s x) = Re(s) Re(x) - Im(s) Im(x)``."""
    (k, m), change = modes.B.shape, as_complex(step).conj()
    of_mode = change[: k * (m + 1)].reshape(k, m + 1)
    of_output = change[k * (m + 1) :].reshape(-1, k + m + 1)
    return Modes(
        poles=stabilize(modes.poles + of_mode[:, 0]),
        B=modes.B + of_mode[:, 1:],
        C=modes.C + of_output[:, :k],
        D=modes.D + of_output[:, k:-1].real,
        offset=modes.offset + of_output[:, -1].real,
    )


def _objective(fit: Fit, stretches: list[Stretch], e: Array) -> tuple[Fit, list[Stretch], Array]:
    """Add the ridge to a problem with the residuals ``e``, and weigh its outputs.

    The ridge is a made-up stretch of faint impulses that get no response. Without it, undamped
    modes grow at frequencies that the input leaves out.
    """
    m, variance = fit.modes.B.shape[1], np.nanmean(e**2, axis=0) + 1e-30
    impulses = np.zeros((m * RIDGE_LAGS, m))
    impulses[::RIDGE_LAGS] = np.sqrt(len(e) * min(variance.min() / 4, RIDGE_CAP)) * np.eye(m)
    ridge = Stretch(impulses, np.zeros((len(impulses), len(variance))), measured=False)
    starts = np.vstack([fit.starts, np.zeros_like(fit.starts[0])])
    # A noisy output counts for less, but a clean one never for so much that the rest are ignored.
    weights = (variance / variance.mean() + 0.05) ** -0.5
    return Fit(fit.modes, starts), [*stretches, ridge], weights


def _stepped(fit: Fit, step: Array, back: Array) -> Fit:
    change = as_complex(back @ np.append(-step, 1)).conj()
    return Fit(moved(fit.modes, step), fit.starts + change)


def fit_linear(modes: Modes, stretches: list[Stretch], direct: bool) -> Fit:
    """Keep the poles and C, and find the best B, D, offset and starts."""
    fit = Fit(modes, np.zeros((len(stretches), len(modes.poles)), complex))
    e = residuals(fit, stretches)
    H, g, back = normal_equations(fit, stretches, e[..., None], np.ones(e.shape[1]))
    return _stepped(fit, _solve(H, g[:, 0], _free(modes, direct, linear=True), 1e-12), back)


def refine(fit: Fit, stretches: list[Stretch], direct: bool, iterations: int) -> Fit:
    """Improve everything at once, until little is gained or the iterations are used up."""
    free, damping = _free(fit.modes, direct, linear=False), 1e-4
    e = residuals(fit, stretches)
    length = len(e)
    for _ in range(iterations):
        current, problem, weights = _objective(fit, stretches, e[:length])
        e = np.vstack([e[:length], residuals(Fit(fit.modes, current.starts[-1:]), problem[-1:])])
        H, g, back = normal_equations(current, problem, e[..., None], weights)
        cost, new_cost = np.nansum((e * weights) ** 2), np.inf
        while new_cost >= cost:
            if damping > 1e4:
                return fit
            trial = _stepped(current, _solve(H, g[:, 0], free, damping), back)
            new_cost = np.nansum(((e := residuals(trial, problem)) * weights) ** 2)
            damping = max(damping / 10, 1e-13) if new_cost < cost else 10 * damping
        fit = Fit(trial.modes, trial.starts[:-1])
        if new_cost > (1 - PROGRESS) * cost or new_cost < 1e-26 * length:
            break
    return fit


def resample(
    fit: Fit, stretches: list[Stretch], direct: bool, count: int, fraction: float
) -> list[Modes]:
    """Return models that have moved a ``fraction`` of the way that other noise would move them.

    The other noise is the residual, shifted round in time, which keeps its colour.
    """
    e = residuals(fit, stretches)
    seen, m = ~np.isnan(e), fit.modes.B.shape[1]
    current, problem, weights = _objective(fit, stretches, e)
    # Make up for the gaps, and for the noise that went into the fitted unknowns.
    unknowns = fit.modes.order * (m + e.shape[1] + len(stretches))
    kept = seen.mean(axis=0) * max(1 - unknowns / seen.sum(), 0.1)
    length = len(e) + len(problem[-1].u)
    noise = np.resize(np.nan_to_num(e) / np.sqrt(kept), (length + len(e) + count, e.shape[1]))
    shift = max(len(e) // (count + 1), 1)
    shifted = np.lib.stride_tricks.sliding_window_view(noise, length, axis=0)[shift::shift]
    H, g, _ = normal_equations(current, problem, shifted[:count].T, weights)
    steps = _solve(H, g, _free(fit.modes, direct, linear=False), 1e-11)
    return [moved(fit.modes, fraction * step) for step in steps.T]
