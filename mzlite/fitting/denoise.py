"""Cleaning noisy snapshots, so that the march has something smooth to differentiate."""

from dataclasses import replace
from numbers import Real

import numpy as np

from .. import limits
from ..data.noise import roughness, white_share
from ..data.responses import Responses
from ..data.snapshots import Cleaning, Snapshots, changed, require_snapshots
from ..diagnostics.order import Hankel
from ..findings import finding
from ..messages import as_progress, refuse_if_large, warn
from ..numerics.arrays import Array, Progress, chunks, column_scales, double, frozen, misfit, rms
from ..numerics.smoothing import choose_weight, smooth
from ..numerics.statespace import observability

LEAST_STEPS = 8


def denoise(
    data: Snapshots, *, weight: float | str = "auto", progress: bool | Progress = False
) -> Snapshots:
    """Remove measurement noise or rounding from snapshots: ``mz.fit(mz.denoise(data))``.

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
        Their ``noise`` is the level that was found. A fit to them counts what the cleaning
        leaves open in its ``kernel_error``.

    Warns
    -----
    MZWarning
        If what was removed is smooth, and so was not noise; or if noise cannot be told from signal.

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
    x, show = data.observed if data.states is None else data.states, as_progress(progress)
    refuse_if_large(5.0 * x.size, "Denoising", "Denoise data.to_partial(), or use fewer steps.")
    if not x.any() or (automatic and data.cleaning):
        return data
    responses = Responses.of(double(x), data.causes, data.precision)
    if automatic and responses.sigma < limits.ROUND_OFF:
        rough = np.max(roughness(x[:400], LEAST_STEPS) / np.maximum(rms(x[:400]), 1e-300))
        warn([finding("noise-unknown")] if rough > limits.VISIBLE and not data.spare_runs else [])
        return data

    show("realizing", 0.0)
    trend, order = _trend(responses, data)
    show("realizing", 1.0)
    rest = responses.Y - trend
    chosen = choose_weight(rest.reshape(len(x), -1), order, show) if automatic else float(weight)
    Y = _smoothed(rest, chosen, order) + trend
    del rest, trend
    clean = _trajectories(Y.mT * responses.units, x[0], data)
    observed = clean if data.states is None else frozen(data.coordinates.observe(clean))

    found, removed = [], data.observed - observed
    size = misfit(rms(removed), column_scales(observed) / np.sqrt(observed[..., 0].size))
    if size > limits.VISIBLE and white_share(removed, column_scales(observed)) < limits.WHITE_SHARE:
        found.append(finding("removed-signal", size=size))
    again = _clean_again(replace(responses, Y=Y), chosen, data)

    cleaning = Cleaning(
        data.noise, again, found or (data.cleaning.findings if data.cleaning else [])
    )
    result = changed(
        data, states=None if data.states is None else clean, observed=observed, cleaning=cleaning
    )
    warn(found)
    return result


def _trend(responses: Responses, data: Snapshots) -> tuple[Array, int]:
    """Return what a realization explains, or zero, and the order at which to smooth the rest."""
    Y = responses.Y
    if data.forcing is None and min(Y.shape[1:]) <= 300:  # beyond that, the SVD takes minutes
        fit = Hankel(Y, responses.sigma, data.coordinates.N, height=200).best_system()
        if fit.error < 2 * responses.noise:
            return observability(fit.Psi, fit.C, len(Y)) @ fit.W, 3
    return np.zeros(1), 4


def _smoothed(Y: Array, weight: float, order: int) -> Array:
    return smooth(Y.reshape(len(Y), -1), weight, order).reshape(Y.shape)


def _trajectories(G: Array, first: Array, data: Snapshots) -> Array:
    """Turn ``(time, mixture, variable)`` values back into trajectories, which start as given."""
    x = np.ascontiguousarray(G if data.causes is None else data.causes.U @ G)
    x[0] = first
    return frozen(x)


def _clean_again(clean: Responses, weight: float, data: Snapshots) -> Array:
    """Add fresh noise to ``clean``, in place, and return its resolved variables cleaned again.

    How far a kernel moves between the two says how much of it the noise decided.
    """
    Y, rng = clean.Y, np.random.default_rng(0)
    for part in chunks(len(Y) - 1, Y[0].size):
        Y[1:][part] += clean.sigma * rng.standard_normal(Y[1:][part].shape)
    trend, order = _trend(clean, data)
    resolved = (lambda G: G) if data.states is None else data.coordinates.observe
    whole, trend = (resolved(G.mT * clean.units) for G in np.broadcast_arrays(Y, trend))
    return _trajectories(_smoothed(whole - trend, weight, order) + trend, data.observed[0], data)
