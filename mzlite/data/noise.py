"""Estimates of the measurement noise in snapshots, from the snapshots alone."""

from math import comb

import numpy as np

from ..numerics.arrays import Array, rms, spread
from ..numerics.linalg import PseudoInverse


def roughness(x: Array, order: int) -> Array:
    """Return the white noise that would explain each variable's differences of this order.

    The median ignores a fast transient or a kink. What is smooth adds to the estimate, less so
    the higher the order.
    """
    differences = np.abs(np.diff(x, order, axis=0))
    median_per_sigma = 0.8326 if np.iscomplexobj(x) else 0.6745
    return np.median(differences, axis=(0, 1)) / (median_per_sigma * comb(2 * order, order) ** 0.5)


def leftover_noise(x: Array, causes: PseudoInverse) -> Array | None:
    """Return each variable's noise, from the part of ``x`` that no linear system can produce.

    Every snapshot of a linear system lies in the range of its causes, the matrix of initial
    states. The answer is None if that range is everything.
    """
    count = x.shape[1]
    if causes.rank >= count:
        return None
    return rms(causes.leftover(x)) * np.sqrt(count / (count - causes.rank))


def noise_sigma(x: Array, causes: PseudoInverse | None) -> Array:
    """Return the ``(variable,)`` standard deviations of the noise; zero where none shows."""
    sigma = leftover_noise(x[1:][spread(len(x) - 1, 256)], causes) if causes else None
    if sigma is not None:
        return sigma
    if len(x) < 32:
        return np.zeros(x.shape[2])
    # No spare trajectory: white noise is what looks the same in differences of any order.
    low, high = (roughness(x[1:400, :32], order) for order in (6, 10))
    return np.where(high > 0.8 * low, high, 0.0)
