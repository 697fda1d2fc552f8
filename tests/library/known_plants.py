"""Plants whose matrices are known, and Mori's operators found without the library."""

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.signal import dlsim, lfilter


def six_states(rng):
    """Return A, B, C and D of three damped oscillations, with two inputs and two outputs."""
    angles = np.array([0.3, 1.0, 2.0]) + rng.uniform(-0.15, 0.15, 3)
    poles = rng.uniform(0.7, 0.95, 3) * np.exp(1j * angles)
    A = block_diag(*([[p.real, -p.imag], [p.imag, p.real]] for p in poles))
    return A, rng.normal(size=(6, 2)), rng.normal(size=(2, 6)), rng.normal(size=(2, 2))


def outputs(system, u, start=None):
    return dlsim((*system, 1), u, x0=start)[1]


def noisy(y, rng, level, colour=0.0):
    """Add noise of a relative ``level``, whose neighbours have the correlation ``colour``."""
    e = lfilter([np.sqrt(1 - colour**2)], [1, -colour], rng.normal(size=y.shape), axis=0)
    return y + level * y.std(axis=0) * e


def experiment(seed, level=0.01, colour=0.0, length=2000):
    """Return a system, and its inputs and outputs from a start that is not rest."""
    rng = np.random.default_rng(seed)
    system, u = six_states(rng), rng.normal(size=(length, 2))
    return system, u, noisy(outputs(system, u, rng.normal(size=6)), rng, level, colour)


def new_input_error(plant, system, gain=1.0, offset=0.0):
    """Return the relative error on an unseen input, if the records held ``gain u + offset``."""
    u = np.random.default_rng(999).normal(size=(1000, system[1].shape[1]))
    y = outputs(system, u)[500:]
    predicted = (plant.predict(gain * u + offset)[500:] - offset) / gain
    return np.linalg.norm(predicted - y) / np.linalg.norm(y)


def mori(system, u, lags):
    """Return R and K, from the blocks of A in the coordinates (outputs, hidden part)."""
    (A, _, C, _), d = system, len(system[2])
    P = np.cov(dlsim((*system, 1), u - u.mean(axis=0))[2].T)
    T = np.hstack([P @ C.T @ np.linalg.inv(C @ P @ C.T), null_space(C)])
    M = np.linalg.solve(T, A @ T)
    K = [M[:d, d:] @ np.linalg.matrix_power(M[d:, d:], j) @ M[d:, :d] for j in range(lags)]
    return M[:d, :d], np.array(K)
