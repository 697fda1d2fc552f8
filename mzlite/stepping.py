"""The forward problem: step the resolved equation, given its operators."""

import numpy as np

from .checks import Array
from .linalg import inverse
from .schemes import Scheme, first_weighted
from .volterra import fast_march


def integrate(R: Array, K: Array, source: Array, phi0: Array, dt: float, scheme: Scheme) -> Array:
    """Solve ``phi' = R phi + K * phi + source``, with one trajectory in each column.

    Parameters
    ----------
    R : (1 or steps, d, d) ndarray
    K : (lags, d, d) ndarray
    source : (steps, d, trajectory) ndarray
        The forcing and the noise term, as each step samples them.
    phi0 : (d, trajectory) ndarray

    Returns
    -------
    (steps, d, trajectory) ndarray
        The states after ``phi0``.
    """
    steps, d, _ = source.shape
    theta, identity = scheme.theta, np.eye(d)
    M = dt**2 * first_weighted(K[:steps], scheme.w0)
    # A sample mixes two neighbouring states, so each lag acts on two of the unknowns.
    F = np.zeros((len(M) + 1, d, d), np.result_type(M, R))
    F[:-1] -= theta * M
    F[1:] -= (1 - theta) * M
    Z = dt * source.astype(np.result_type(source, F, phi0), copy=False)
    Z[: len(M)] += (1 - theta) * (M.reshape(-1, d) @ phi0).reshape(len(M), d, -1)
    explicit = identity + (1 - theta) * dt * R
    try:
        implicit = inverse(identity - theta * dt * R + F[0])
    except np.linalg.LinAlgError:
        raise ValueError(
            "The implicit step is singular for these R and K[0]. Use a smaller step."
        ) from None

    if len(R) == 1:  # the whole system is Toeplitz
        F[1] -= explicit[0]
        Z[0] += explicit[0] @ phi0
        return fast_march(implicit @ F, implicit @ Z)

    phi = phi0

    def step(n: int, z: Array) -> Array:
        nonlocal phi
        phi = implicit[n] @ (z + explicit[n] @ phi)
        return phi

    return fast_march(F, Z, step)
