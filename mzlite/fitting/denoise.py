"""Cleaning noisy snapshots, so that the march has something smooth to differentiate."""

from numbers import Real

import numpy as np

from ..data.responses import Responses
from ..data.snapshots import Snapshots, changed, require_snapshots
from ..diagnostics.order import Hankel
from ..findings import finding
from ..messages import as_progress, warn
from ..numerics.arrays import Progress, double, frozen
from ..numerics.smoothing import choose_weight, smooth
from ..numerics.statespace import observability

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
    x = data.observed if data.states is None else double(data.states)
    causes, show = data.causes, as_progress(progress)
    if not x.any() or (automatic and data.removed_noise is not None):
        return data
    responses = Responses.of(x, causes, data.precision)
    if automatic and not data.is_noisy and responses.sigma < data.noise_floor:
        if data.steps < 31 and (causes is None or causes.rank >= len(data.initial)):
            warn([finding("noise-unknown")])
        return data

    Y, trend, order = responses.Y, np.zeros(1), 4
    if data.forcing is None and min(Y.shape[1:]) <= 300:  # beyond that, the SVD takes minutes
        show("realizing", 0.0)
        fit = Hankel(Y, responses.sigma, data.coordinates.N).best_system()
        show("realizing", 1.0)
        if fit.error < 2 * responses.noise:
            trend, order = observability(fit.Psi, fit.C, len(Y)) @ fit.W, 3
    rest = (Y - trend).reshape(len(Y), -1)
    chosen = choose_weight(rest, order, show) if automatic else float(weight)
    G = (trend + smooth(rest, chosen, order).reshape(Y.shape)).swapaxes(1, 2) * responses.units
    clean = np.ascontiguousarray(G if causes is None else causes.U @ G)
    clean[0] = x[0]
    states = None if data.states is None else frozen(clean)
    observed = frozen(clean if states is None else data.coordinates.observe(clean))
    return changed(data, states=states, observed=observed, removed_noise=data.noise)
