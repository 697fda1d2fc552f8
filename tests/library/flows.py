"""Nonlinear systems for the tests of closures, integrated without the library."""

import numpy as np
from scipy.integrate import odeint


def burgers(rng, count, *, viscosity=0.05, d=4, dt=0.05, steps=80, N=64):
    """Return the first d of N sine modes, ``(steps + 1, count, d)``; the others start at zero."""
    k, grid = np.arange(1, N + 1), np.pi * (np.arange(2 * N) + 0.5) / (2 * N)
    sines, cosines = np.sin(np.outer(k, grid)), np.cos(np.outer(grid, k)) * k / (2 * N)
    u = np.zeros((count, N))
    u[:, :d] = rng.uniform(-1, 1, (count, d)) / k[:d]
    h, runs = dt / 4, [u[:, :d]]
    E = np.exp(-viscosity * k**2 * h / 2)

    def advection(u):
        return (u @ sines) ** 2 @ cosines

    for _ in range(steps):
        for _ in range(4):  # Runge-Kutta, with an integrating factor for the diffusion
            a = advection(u)
            b = advection(E * (u + h / 2 * a))
            c = advection(E * u + h / 2 * b)
            e = advection(E**2 * u + h * E * c)
            u = E**2 * u + h / 6 * (E**2 * a + 2 * E * (b + c) + e)
        runs.append(u[:, :d])
    return np.array(runs)


def lorenz(rng, samples, *, rho=28.0, dt=0.05):
    """Return samples of x on the attractor of Lorenz's system of 1963."""

    def rate(u, t):
        x, y, z = u.tolist()
        return 10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z

    start = rng.normal([1, 1, 25])
    return odeint(rate, start, dt * np.arange(samples + 400), rtol=1e-8, atol=1e-8)[400:, 0]


def henon(rng, samples):
    """Return samples of Henon's map, which is a quadratic closure with one lag."""
    x = list(rng.uniform(0, 0.1, 2))
    for _ in range(samples + 18):
        x.append(1 - 1.4 * x[-1] ** 2 + 0.3 * x[-2])
    return np.array(x[20:])
