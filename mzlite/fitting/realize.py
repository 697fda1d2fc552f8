"""From snapshots of a constant A to a realization."""

import numpy as np

from ..data.checks import whole_number
from ..data.coordinates import Span
from ..data.responses import Responses
from ..data.snapshots import Snapshots, require_snapshots
from ..diagnostics.order import Hankel, trusted_steps
from ..diagnostics.realizations import doubt_realization
from ..findings import recorded
from ..messages import as_progress, warn
from ..models.realization import Realization
from ..models.reports import RealizationReport
from ..models.system import LinearSystem
from ..numerics.arrays import Progress
from ..numerics.linalg import logm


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
    show, F_0, N = as_progress(progress), data.F_0, data.coordinates.N

    show("realizing", 0.0)
    responses = Responses.of(data.observed, F_0, data.precision)
    hankel = Hankel(responses.Y, responses.sigma, N)
    show("realizing", 0.7)
    if wanted > (most := int(np.sum(hankel.s > 0))):
        raise ValueError(f"order={order} is more than this record can show. Use up to {most}.")
    fit = hankel.best_system() if automatic else hankel.system(wanted)
    A = logm(fit.Psi) / data.dt
    A = A if np.iscomplexobj(fit.Psi) else A.real
    W = fit.W @ (F_0.right @ (F_0.left @ F_0.U)).T  # fit.W acts on the whitened initial states

    found = doubt_realization(data, responses, hankel, fit, automatic)
    report = RealizationReport(
        order=len(A),
        reason=fit.reason,
        rank=F_0.rank,
        full_rank=N,
        noise=data.noise,
        replay_error=fit.error,
        trusted_steps=trusted_steps(responses.Y, responses.sigma, N, fit),
        singular_values=tuple((hankel.s / hankel.s[0]).tolist()),
        threshold=hankel.floor / float(hankel.s[0]),
        **recorded(found),
    )
    show("realizing", 1.0)

    size, units = np.sqrt(hankel.s[: len(A)]), responses.units
    system = LinearSystem(fit.Psi, units[:, None] * fit.C, size, units)
    result = Realization(
        data.t, system, A, W, data.coordinates, Span.of(F_0, data.precision), report
    )
    warn(found)
    return result
