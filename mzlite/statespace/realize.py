"""From snapshots of a constant A to a realization."""

import numpy as np

from ..checks import whole_number
from ..coordinates import Span
from ..diagnostics import Progress, as_progress, warn
from ..linalg import logm
from ..snapshots import Snapshots, require_snapshots
from .hankel import Hankel
from .realization import Realization, RealizationReport
from .responses import Responses, choose_system, trusted_steps


def realize(
    data: Snapshots, *, order: int | str = "auto", progress: bool | Progress = False
) -> Realization:
    """Find a small state-space system with the same resolved behaviour as the data.

    This is the algorithm of Ho and Kalman (1966), in the form of Juang and Pappa (1985).

    Parameters
    ----------
    data : Snapshots
        Unforced trajectories of a constant ``A``, noisy or not. Of full data, only the resolved
        snapshots and the initial states are used.
    order : int or "auto"
        The number of states. "auto" keeps those that stand above the noise.
    progress : bool or callable
        As for `fit`.

    Returns
    -------
    Realization

    Raises
    ------
    ValueError
        If the data is forced.

    Warns
    -----
    MZWarning
        If no constant ``A`` explains the data, if the result has an unstable mode that the data
        does not support, if the record is too short, or the trajectories too few.
    """
    require_snapshots(data)
    if data.forcing is not None:
        raise ValueError(
            "realize needs unforced training data, and this has a forcing. Record free responses "
            "(where trajectories share one forcing, their differences are free), or use mz.fit. "
            "The realization can still predict under a forcing."
        )
    if not data.observed.any() or not data.initial.any():
        raise ValueError("The data is all zero, so there is nothing to realize. Excite the system.")
    automatic = isinstance(order, str) and order == "auto"
    wanted = 0 if automatic else whole_number(order, 'order, unless it is "auto",', 1)
    show, factors, N = as_progress(progress), data._initial_factors, data._split.N
    show("realizing", 0.0)
    responses = Responses.of(data.observed, factors, data._precision)
    hankel = Hankel(responses.Y, responses.sigma, N)
    show("realizing", 0.7)
    if wanted > (most := int(np.sum(hankel.s > 0))):
        raise ValueError(f"order={order} is more than this record can show. Use up to {most}.")
    fit, reason = choose_system(hankel) if automatic else (hankel.system(wanted), "it was given")
    A, C, W, size = fit.system

    doubts = []
    if fit.error > max(3 * responses.noise, data._removed_noise or 0, 1e-5, 100 * data._precision):
        other = "the record is too short to part its modes" if automatic else "the order is too low"
        doubts.append(
            f"The realization misses its own training data by {min(fit.error, 1):.1g}, more than "
            f"the noise explains: this is not the data of a constant A, or {other}. Do not "
            "forecast with it. For time-varying dynamics use mz.fit with time_varying=True."
        )
    if fit.spurious:
        doubts.append(
            "The realization has an unstable mode that the data does not support, so a long "
            "forecast may blow up. Lower the order, or train on a longer record."
        )
    if hankel.order == len(hankel.s) < N:
        doubts.append(
            f"The record is too short to show more than {hankel.order} states, and the system "
            "may have more: a forecast may be wrong. Train on more steps."
        )
    if factors.rank < N:
        doubts.append(
            f"The initial states have rank {factors.rank}, but the state has {N} variables. The "
            "realization predicts inside their span only. Add trajectories to widen it."
        )
    report = RealizationReport(
        order=len(A),
        reason=reason,
        rank=factors.rank,
        full_rank=N,
        noise=data.noise,
        replay_error=fit.error,
        trusted_steps=trusted_steps(responses, fit.system, N),
        singular_values=tuple((hankel.s / hankel.s[0]).tolist()),
        threshold=hankel.floor / float(hankel.s[0]),
        warnings=tuple(doubts),
    )
    # A state's coordinates among the whitened initial states U* F_0.
    W = W @ (factors.right @ (factors.left @ factors.U)).T
    matrices = {"propagator": A, "A": logm(A) / data.dt, "C": responses.units[:, None] * C, "W": W}
    span = Span.of(factors, data._precision)
    show("realizing", 1.0)
    for doubt in doubts:
        warn(doubt)
    return Realization._assemble(
        {**matrices, "t": data.t, "_size": size, "_units": responses.units},
        data._split,
        span,
        report,
    )
