"""The Yule-Walker autoregression: the simplest random process with a given correlation.

An autoregression of order p is ``x[n] = A[1] x[n-1] + ... + A[p] x[n-p] +`` white noise. Its
correlation at the lags 0 to p determines it, so each function here takes that ``(p + 1, d, d)``
array C as the model. It is stable whenever the covariance of p + 1 samples is positive definite.
"""

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular

from ..numerics.arrays import Array
from ..numerics.volterra import convolve, fast_march, toeplitz

LEAST_LOAD = 1e-8  # the covariance of a band-limited signal is singular to round-off
NUDGE = 1e-3  # small enough for a derivative, and far above round-off


def covariance(C: Array) -> Array:
    """Return the covariance matrix of ``len(C)`` successive samples, the earliest first."""
    lower = np.tril(toeplitz(C, len(C)))
    return lower + np.tril(lower, -1).T


def stabilize(C: Array) -> tuple[Array, Array]:
    """Add just enough white noise to an estimated correlation to make it safely a model.

    Parameters
    ----------
    C : (blocks, p + 1, d, d) ndarray
        Estimates for variables whose variance is one.

    Returns
    -------
    C : (blocks, p + 1, d, d) ndarray
        Its mean has a covariance whose least eigenvalue is two standard errors above zero.
    load : (d, d) ndarray
        What was added to lag 0.
    """
    (least,), vector = eigh(covariance(C.mean(axis=0)), subset_by_index=[0, 0])
    scatter = np.std([vector.T @ covariance(block) @ vector for block in C], ddof=1)
    load = (LEAST_LOAD + max(0.0, 2 * scatter / np.sqrt(len(C)) - least)) * np.eye(C.shape[-1])
    return np.concatenate([C[:, :1] + load, C[:, 1:]], axis=1), load


def best_order(C: Array, samples: int) -> int:
    """Return the order, from 1 to p, that Akaike's criterion prefers for so many samples."""
    length, d, _ = C.shape
    # Diagonal block k of the Cholesky factor is the error of predicting from k samples.
    errors = np.diag(cholesky(covariance(C))).reshape(length, d)
    criterion = samples * np.log(errors).sum(axis=1) + d**2 * np.arange(length)
    return max(1, int(np.argmin(criterion)))


def run(C: Array, start: Array, kicks: Array) -> Array:
    """Return ``start`` ``(p, d, m)``, continued by one step for each of ``kicks`` ``(n, d, m)``."""
    d = C.shape[1]
    G = covariance(C)
    # The normal equations for the last sample, given the p before it.
    A = np.linalg.solve(G[:-d, :-d], G[:-d, -d:]).reshape(-1, d, d)
    F = np.concatenate([np.eye(d)[None], -A[::-1].mT])
    # The first right-hand sides are those from which the march gives back the start.
    return fast_march(F, np.concatenate([convolve(F[:-1], start), kicks]))


def extend(C: Array, length: int) -> Array:
    """Return the model's correlation at ``length`` lags. It obeys the recursion without noise."""
    if length <= len(C):
        return C[:length]
    return run(C, C[:-1], np.zeros((length - len(C) + 1, *C.shape[1:])))


def extend_blocks(C: Array, length: int) -> Array:
    """Return `extend` of each of ``(blocks, p + 1, d, d)`` models, to first order about their mean.

    A single block's estimate need not be a stable model, so we go only a little way towards it.
    """
    mean = C.mean(axis=0)
    nudged = np.array([extend(mean + NUDGE * (block - mean), length) for block in C])
    return extend(mean, length) + (nudged - nudged.mean(axis=0)) / NUDGE


def sample(C: Array, steps: int, count: int, rng: np.random.Generator) -> Array:
    """Return ``(steps, count, d)`` Gaussian samples, stationary from the first."""
    order, d = len(C) - 1, C.shape[1]
    root = cholesky(covariance(C), lower=True)
    start = root[:-d, :-d] @ rng.standard_normal((order * d, count))
    kicks = root[-d:, -d:] @ rng.standard_normal((steps, d, count))
    return run(C, start.reshape(order, d, count), kicks)[order:].mT


def condition(C: Array, past: Array, steps: int) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of the future, given the past.

    Parameters
    ----------
    C : (p + 1, d, d) ndarray
    past : (time, trajectory, d) ndarray
        With NaN where a value is missing.
    steps : int

    Returns
    -------
    mean, std : (steps, trajectory, d) ndarray
    """
    length, count, d = past.shape
    C = extend(C, length + steps)
    among = covariance(C[:length])
    lag = length + np.arange(steps) - np.arange(length)[:, None]
    between = C[lag].transpose(0, 3, 1, 2).reshape(length * d, steps * d)  # past and future
    values = past.mT.reshape(length * d, count)
    mean, explained = np.empty((2, steps * d, count))

    # Trajectories with the same gaps share their weights.
    patterns, group = np.unique(~np.isnan(values), axis=1, return_inverse=True)
    for k, seen in enumerate(patterns.T):
        root = cholesky(among[np.ix_(seen, seen)], lower=True)
        weights = solve_triangular(root, between[seen], lower=True)
        surprises = solve_triangular(root, values[np.ix_(seen, group == k)], lower=True)
        mean[:, group == k] = weights.T @ surprises
        explained[:, group == k] = (weights**2).sum(axis=0)[:, None]
    std = np.sqrt(np.maximum(np.tile(np.diag(C[0]), steps)[:, None] - explained, 0))
    return mean.reshape(steps, d, count).mT, std.reshape(steps, d, count).mT
