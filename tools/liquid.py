"""Simulate the Lennard-Jones liquid that `mzlite.datasets.liquid` returns.

Run ``python -m tools.liquid liquid.npz``, which takes about a minute. The motion is chaotic, so
another processor gives another record with the same statistics. That is why one is stored.
Mass, and the length and energy of the potential ``4 (r**-12 - r**-6)``, are all 1.
"""

import itertools
import sys

import numpy as np

CELLS = 3  # along each side of the periodic box, with four atoms in each
ATOMS = 4 * CELLS**3
DENSITY, TEMPERATURE = 0.8442, 0.72  # close to the triple point
BOX = (ATOMS / DENSITY) ** (1 / 3)
CUTOFF = 2.5
STEP = 0.005


def forces(q: np.ndarray) -> np.ndarray:
    """Return the force on each atom, for positions ``(3, atoms)``."""
    apart = q[:, :, None] - q[:, None, :]
    apart -= BOX * np.rint(apart / BOX)  # to the nearest periodic image
    r2 = np.einsum("kij,kij->ij", apart, apart)
    np.fill_diagonal(r2, np.inf)
    inverse6 = 1 / (r2 * r2 * r2)
    strength = (r2 < CUTOFF**2) * 24 * inverse6 * (2 * inverse6 - 1) / r2
    return np.einsum("kij,ij->ki", apart, strength)


def run(q: np.ndarray, v: np.ndarray, samples: int, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Advance q and v in place by Verlet's method, and return both every ``dt``."""
    positions, velocities = np.empty((2, samples, *q.shape))
    force = forces(q)
    for n in range(samples):
        for _ in range(round(dt / STEP)):
            v += STEP / 2 * force
            q += STEP * v
            force = forces(q)
            v += STEP / 2 * force
        positions[n], velocities[n] = q, v
    return positions, velocities


def melt(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return q and v of a liquid, made by melting a crystal and cooling it."""
    corners = np.array(list(itertools.product(range(CELLS), repeat=3)))
    within = np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2
    q = (corners[:, None] + within).reshape(ATOMS, 3).T * BOX / CELLS
    v = rng.standard_normal(q.shape)
    v -= v.mean(axis=1, keepdims=True)
    # Each stage ends by rescaling the velocities. The last are long, to average out fluctuations.
    stages = 10 * [(2.0, 10)] + 20 * [(TEMPERATURE, 10)] + 5 * [(TEMPERATURE, 200)]
    for temperature, samples in stages:
        _, velocities = run(q, v, samples, 0.02)
        v *= np.sqrt(temperature / np.mean(velocities**2))
    return q, v


def main(path: str) -> None:
    """Record eight atoms' velocities, and then, in a later stretch, how far all atoms wander."""
    dt, interval = 0.02, 2.0
    q, v = melt(np.random.default_rng(0))
    _, velocities = run(q, v, 2500, dt)
    positions, _ = run(q, v, 51, interval)
    np.savez_compressed(
        path,
        dt=dt,
        velocities=velocities[:, :, :8].reshape(2500, -1).astype(np.float16),
        interval=interval,
        displacements=(positions - positions[0]).reshape(51, -1).astype(np.float16),
    )


if __name__ == "__main__":
    main(sys.argv[1])
