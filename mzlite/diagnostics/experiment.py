"""What may be wrong with an experiment. Inputs and outputs have unit variance throughout."""

import numpy as np
import scipy

from .. import limits
from ..findings import Finding, finding
from ..numerics.arrays import Array, spread
from ..numerics.statespace import observability
from ..solvers.modes import Modes
from ..solvers.output_error import Fit, Stretch, residuals
from ..solvers.plant import Solution
from ..solvers.subspace import regress, window_covariance


def mean_error(e: Array) -> float:
    """Return the root mean square of each output's errors, averaged over those that have any."""
    measured = e[:, ~np.isnan(e).all(axis=0)]
    return float(np.sqrt(np.nanmean(measured**2, axis=0)).mean()) if measured.size else np.nan


def find_spikes(e: Array, y: Array) -> Array:
    """Mark the residuals that stand far above both their neighbours and the usual size."""
    size = np.abs(e - np.nanmedian(e, axis=0))
    # For Gaussian noise, each of these two is the standard deviation.
    usual = np.nanquantile(size, 0.9, axis=0) / 1.645
    nearby = scipy.ndimage.median_filter(np.nan_to_num(size), size=21, axes=0) / 0.674
    signal = np.nanquantile(np.abs(y - np.nanmedian(y, axis=0)), 0.9, axis=0)
    return size > np.maximum(limits.SPIKE * np.maximum(usual, nearby), limits.NOTICEABLE * signal)


def slow_response(fit: Fit, stretches: list[Stretch], longest: int) -> tuple[Array, Array]:
    """Return what the modes too slow for the records add: from their starts, and from inputs."""
    modes, free, forced = fit.modes, [], []
    C = modes.C * (np.abs(1 - modes.poles) * longest < limits.SLOW_MODE)
    for stretch, start in zip(stretches, fit.starts, strict=True):
        free.append(modes.states(0 * stretch.u, start) @ C.T)
        forced.append(modes.states(stretch.u, 0 * start) @ C.T)
    return np.concatenate(free).real, np.concatenate(forced).real


def find_drift(fit: Fit, stretches: list[Stretch], e: Array, rows: Array, ends: Array) -> Array:
    """Return a straight line for each record and output; all zero, unless they exceed the noise.

    The residuals ``e`` belong to these ``rows`` of the records, which stop at the rows ``ends``.
    """
    free, forced = slow_response(fit, stretches, np.diff(ends, prepend=0).max())
    noise = np.maximum(np.nanmean(e**2, axis=0), limits.FAINT**2)
    # A slow mode that no input drives is the fit's way of drawing a line.
    stray = np.full((ends[-1], e.shape[1]), np.nan)
    stray[rows] = e + free if np.all(np.mean(forced**2, axis=0) < noise) else e
    lines = np.zeros_like(stray)
    for record, line in zip(np.split(stray, ends[:-1]), np.split(lines, ends[:-1]), strict=True):
        F = np.vander(np.linspace(-1, 1, len(record)), 2)
        for i, seen in enumerate(~np.isnan(record.T)):
            line[:, i] = F @ np.linalg.lstsq(F[seen], record[seen, i])[0]
    rest = np.maximum(np.nanmean((stray - lines) ** 2, axis=0), limits.FAINT**2)
    return lines * np.any(np.mean(lines[rows] ** 2, axis=0) > rest)


def response_error(modes: Modes, moved: list[Modes], length: int) -> float:
    """Return the relative scatter of the ``moved`` impulse responses about that of ``modes``."""

    def response(modes: Modes) -> Array:
        A, B, C = modes.matrices()
        return np.vstack([modes.D[None], observability(A, C, length) @ B])

    h = response(modes)
    scatter = np.mean([np.sum((response(other) - h) ** 2) for other in moved])
    return float(np.sqrt(scatter / (np.sum(h**2) or 1)))


def unexplained(G: Array, targets: Array, regressors: Array) -> Array:
    """Return the variance that a regression leaves in each target, as in `regress`."""
    left = targets - regress(G, targets, regressors) @ regressors
    return np.diag(left @ G @ left.T)


def doubt_inputs(inputs: list[Array], order: int) -> list[Finding]:
    """Find inputs that copy the others, or hold too few frequencies for so many states."""
    m, longest, found = inputs[0].shape[1], max(map(len, inputs)), []
    reach = min(5, sum(map(len, inputs)) // (20 * m), longest // 4)
    G = window_covariance(inputs, np.arange(2 * reach + 1))
    window, copies = np.eye(len(G)), []
    for j in range(m) if m > 1 else ():
        own, others = window[[reach * m + j]], np.delete(window, np.s_[j::m], axis=0)
        if unexplained(G, own, others) < limits.EXCITATION:
            copies.append(j)
    if copies:
        found.append(finding("dependent-inputs", which=copies))

    # Shifted copies of s sines span 2 s dimensions. Near and far shifts serve any time scale.
    needed, far = 2 * order + 3, longest // 2
    shifts = np.union1d(spread(far, needed), np.geomspace(1, far, needed).astype(int))
    for j in range(m) if len(shifts) >= needed else ():
        G = window_covariance([u[:, [j]] for u in inputs], shifts)
        if np.linalg.eigvalsh(G)[-needed] < limits.EXCITATION:
            return [*found, finding("few-frequencies", which=j)]
    return found


def doubt_bands(inputs: list[Array], error: float) -> list[Finding]:
    """Find an input that is fainter than the ``error`` of the fit over a quarter of the band.

    A mode there leaves no trace, so the fit omits it, and no standard error can tell.
    """
    shifts = np.arange(min(32, max(map(len, inputs)) // 4 + 1))
    for j in range(inputs[0].shape[1]):
        # The eigenvalues sample the spectrum evenly, without the leakage of a periodogram.
        power = np.linalg.eigvalsh(window_covariance([u[:, [j]] for u in inputs], shifts))
        if np.quantile(power, 0.25) < min(error**2, limits.EXCITATION):
            return [finding("few-frequencies", which=j)]
    return []


def feeds_back(e: Array, u: Array, direct: bool) -> bool:
    """Say if recent residuals help to predict an input, by enough to bias the plant.

    This is Granger's test. An error of the model adds nothing to what past inputs predict.
    """
    m, width = u.shape[1], u.shape[1] + e.shape[1]
    lags, error, e = min(30, len(u) // (20 * width)), mean_error(e), np.nan_to_num(e)
    if lags == 0 or error < limits.FAINT:
        return False
    G = window_covariance([np.hstack([u, e / (e.std(axis=0) + 1e-30)])], np.arange(lags + 1))
    window = np.eye(len(G)).reshape(lags + 1, width, -1)
    now, past = window[-1, :m], np.concatenate(window[:-1, :m])
    # An error in D puts the present input into the present residual.
    recent = np.concatenate(window[-4 : -1 if direct else None, m:])
    without, aided = (unexplained(G, now, known) for known in (past, np.vstack([past, recent])))
    share = np.max((without - aided) / (aided + limits.EXCITATION))
    by_chance = (len(recent) + limits.FEEDBACK_EVIDENCE * np.sqrt(2 * len(recent))) / len(u)
    # The bias is about the error times the root of that share.
    return share > max(by_chance, np.clip((limits.NOTICEABLE / error) ** 2, *limits.FEEDBACK_SHARE))


def doubt_experiment(
    inputs: list[Array],
    stretches: list[Stretch],
    solution: Solution,
    uncertainty: float,
) -> list[Finding]:
    """Find what speaks against a fit, given the ``uncertainty`` of its impulse response."""
    fit, held_in, held_out = solution
    e, order = residuals(fit, stretches), fit.modes.order
    (d, m), error = fit.modes.D.shape, mean_error(e)
    found, noisy = doubt_inputs(inputs, order), error > limits.NOISELESS

    # Each further start uses up values, but need not itself be known well.
    count = max(int(np.sum(~np.isnan(e))) - order * (len(stretches) - 1), 0)
    unknowns = order * (m + d + 1) + d * (m + 1)
    if count < (limits.VALUES_PER_UNKNOWN if noisy else 1.5) * unknowns:
        found.append(finding("few-values", count=count, unknowns=unknowns))
    u = np.concatenate([stretch.u for stretch in stretches])
    if feeds_back(e, u, bool(fit.modes.D.any())):
        found.append(finding("feedback"))
    slow = np.add(*slow_response(fit, stretches, max(map(len, inputs))))
    if mean_error(slow) > max(error, limits.FAINT):
        found.append(finding("slow-mode"))

    # These two are symptoms, worth telling only if no cause was found.
    early, late = mean_error(held_in), mean_error(held_out)
    allowed = np.clip(limits.HELD_OUT_MARGIN * early, limits.NOTICEABLE, limits.POOR_FIT)
    if not found and (early > allowed or late > allowed):
        found.append(finding("poor-fit", error=early, held_out=late))
    if not found and uncertainty > limits.UNCERTAIN:
        found.append(finding("weak-input", error=uncertainty))
    if not found and noisy:
        found += doubt_bands(inputs, error)
    return found
