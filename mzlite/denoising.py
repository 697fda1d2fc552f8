"""Cleaning noisy snapshots, so that the march has something smooth to differentiate."""

from math import comb
from numbers import Real

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from .checks import Array, double, frozen
from .diagnostics import Progress, as_progress, silent, warn
from .noise import spread
from .snapshots import Snapshots, require_snapshots
from .statespace.hankel import Hankel, observability
from .statespace.responses import Responses, choose_system

LEAST_STEPS = 8


def denoise(
    data: Snapshots, *, weight: float | str = "auto", progress: bool | Progress = False
) -> Snapshots:
    """Remove measurement noise from snapshots: ``mz.fit(mz.denoise(data))``.

    Parameters
    ----------
    data : Snapshots
        Full or partial. The initial states are taken as exact, and the noise as independent
        from sample to sample.
    weight : float or "auto"
        The weight of the penalty on roughness. "auto" chooses it by generalized
        cross-validation, and leaves data that shows no noise as it is.
    progress : bool or callable
        As for `fit`.

    Returns
    -------
    Snapshots
        Their ``noise`` is the level that was found.

    Notes
    -----
    There are three steps. What lies outside the range of the initial states is dropped, since no
    linear system can produce it. If a realization (see `realize`) explains the rest to within
    the noise, it is set aside. What remains, ``y``, is replaced by the ``z`` that minimizes
    ``|z - y|**2 + weight |differences of z|**2`` with ``z[0] = y[0]``; the differences are of
    third order after a realization, and of fourth order otherwise.

    A mode whose trace in the data is below the noise is lost, and K may depend on such modes.
    """
    require_snapshots(data)
    automatic = isinstance(weight, str) and weight == "auto"
    if not automatic and not (isinstance(weight, Real) and 0 <= float(weight) < np.inf):
        raise ValueError(f'weight must be "auto" or a number, zero or more, but is {weight!r}.')
    if data.steps < LEAST_STEPS:
        raise ValueError(
            f"denoise needs at least {LEAST_STEPS} steps to tell noise from signal, and the data "
            f"has {data.steps}. Sample more often."
        )
    x, causes, show = _samples(data), data._causes, as_progress(progress)
    if not x.any() or (automatic and data._removed_noise is not None):
        return data
    responses = Responses.of(x, causes, data._precision)
    if automatic and not data._is_noisy and responses.sigma < data._noise_floor:
        if data.steps < 31 and (causes is None or causes.rank >= len(data.initial)):
            warn(
                "With under 31 steps and no spare trajectories, noise cannot be told from signal: "
                "the data was left as it is. Give a weight, or more data."
            )
        return data

    Y, trend, order = responses.Y, np.zeros(1), 4
    if data.forcing is None and min(Y.shape[1:]) <= 300:  # beyond that, the SVD takes minutes
        show("realizing", 0.0)
        fit, _ = choose_system(Hankel(Y, responses.sigma, data._split.N))
        show("realizing", 1.0)
        if fit.error < 2 * responses.noise:
            A, C, W, _ = fit.system
            trend, order = observability(A, C, len(Y)) @ W, 3
    rest = (Y - trend).reshape(len(Y), -1)
    chosen = choose_weight(rest, order, show) if automatic else float(weight)
    G = (trend + smooth(rest, chosen, order).reshape(Y.shape)).swapaxes(1, 2) * responses.units
    clean = np.ascontiguousarray(G if causes is None else causes.U @ G)
    clean[0] = x[0]
    states = None if data.states is None else frozen(clean)
    observed = frozen(clean if states is None else data._split.observe(clean))
    return data._replace(states=states, observed=observed, _removed_noise=data.noise)


def _samples(data: Snapshots) -> Array:
    return data.observed if data.states is None else double(data.states)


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
