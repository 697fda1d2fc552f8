"""The data: trajectories sampled on a uniform grid, checked once."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .checks import EPS, EPS_SINGLE, Array, Forcing, chunks, double, frozen
from .coordinates import Split, make_split
from .immutable import Sampled
from .linalg import PseudoInverse, column_scales
from .noise import leftover_noise, noise_sigma, rms, roughness
from .schemes import Scheme


class Snapshots(Sampled):
    """Full data: every variable of each trajectory, at each time.

    For the resolved variables alone, use `Snapshots.partial`.

    Parameters
    ----------
    t : (steps + 1,) array_like
        Evenly spaced times.
    states : (steps + 1, trajectory, N) array_like
        Two axes stand for a single trajectory. The array is read in place, in chunks, and may
        be a `numpy.memmap`: leave it unchanged while these snapshots are in use.
    resolved : (d,) indices or (d, N) array_like
        The variables to watch, in the order in which results come back (also one integer, a
        range or a boolean mask), or a matrix ``C`` of outputs ``C @ u``.
    forcing : callable or array_like, optional
        A function of time that returns ``(N,)`` or ``(trajectory, N)``, or its samples on ``t``.

    Attributes
    ----------
    t : (steps + 1,) ndarray
    dt : float
    steps : int
    resolved : (d,) indices or (d, N) ndarray
    observed : (steps + 1, trajectory, d) ndarray
        The resolved snapshots.
    initial : (trajectory, N) ndarray
        The full initial states.
    states : (steps + 1, trajectory, N) ndarray or None
        None for partial data.
    forcing : (steps + 1, 1 or trajectory, N) ndarray or None
        None if there is none, or it is zero.
    """

    t: Array
    observed: Array
    initial: Array
    states: Array | None
    forcing: Array | None
    _split: Split
    _precision: float  # the relative rounding error of the numbers as they came
    _removed_noise: float | None = None  # set by denoise

    def __init__(
        self, t: ArrayLike, states: ArrayLike, *, resolved: Any, forcing: Forcing = None
    ) -> None:
        times = checks.uniform_times(t)
        u = checks.trajectories(states, "states", len(times))
        split = make_split(resolved, u.shape[2])
        observed = np.concatenate([split.observe(double(u[n])) for n in chunks(len(u), u[0].size)])
        self._fill(times, observed, np.array(double(u[0])), split, forcing, _precision(u))
        self._set(states=frozen(u))

    @classmethod
    def partial(
        cls,
        t: ArrayLike,
        observed: ArrayLike,
        initial: ArrayLike,
        *,
        resolved: Any,
        forcing: Forcing = None,
    ) -> Self:
        """Make partial data: the resolved variables at each time, and the full initial states.

        Parameters
        ----------
        t, resolved, forcing
            As for `Snapshots`.
        observed : (steps + 1, trajectory, d) array_like
            ``observed[0]`` must agree with ``initial`` to within the noise. The initial states
            count as exact, so their resolved part replaces it.
        initial : (trajectory, N) array_like

        Returns
        -------
        Snapshots
        """
        times = checks.uniform_times(t)
        Phi = checks.trajectories(observed, "observed", len(times))
        u0, _ = checks.initial_states(initial, None)
        if Phi.shape[1] != len(u0):
            raise ValueError(
                f"observed, of shape {Phi.shape}, has {Phi.shape[1]} trajectories, but initial, "
                f"of shape {u0.shape}, has {len(u0)}. Their axes must be (time, trajectory, "
                "variable) and (trajectory, variable)."
            )
        split = make_split(resolved, u0.shape[1])
        if Phi.shape[2] != split.d:
            raise ValueError(
                f"observed has {Phi.shape[2]} variables along its last axis, but resolved names "
                f"{split.d}. Pass the resolved variables alone; for full states, use mz.Snapshots."
            )
        single = np.asarray(initial).dtype in (np.float32, np.complex64)
        precision = max(_precision(Phi), EPS_SINGLE if single else EPS)
        Phi_all = np.concatenate([split.observe(u0)[None], double(Phi[1:])])
        data = cls.__new__(cls)
        data._fill(times, Phi_all, np.array(u0), split, forcing, precision)
        data._refuse_contradiction(double(Phi[0]))
        return data

    def _fill(
        self, t: Array, Phi: Array, u0: Array, split: Split, forcing: Forcing, precision: float
    ) -> None:
        g = checks.forcing_samples(forcing, t, *u0.shape)
        self._set(t=t, observed=frozen(Phi), initial=frozen(u0), states=None)
        self._set(forcing=None if g is None else frozen(g), _split=split, _precision=precision)

    @property
    def steps(self) -> int:
        return len(self.t) - 1

    @cached_property
    def noise(self) -> float:
        """The noise found in the resolved snapshots, relative to their root mean square.

        After `denoise`, it is the level that was found before cleaning.
        """
        if self._removed_noise is not None:
            return self._removed_noise
        sigma = noise_sigma(self.observed, self._causes)
        size = column_scales(self.observed) / np.sqrt(self.observed[..., 0].size)
        return float(np.sqrt(np.mean((sigma / size) ** 2)))

    @property
    def _noise_floor(self) -> float:
        """The most relative error that rounding or a tight ODE solver would leave."""
        return max(1e-6, 30 * self._precision)

    @property
    def _is_noisy(self) -> bool:
        return self.noise > self._noise_floor

    def to_partial(self) -> Self:
        """Return the same data without the hidden variables after the first time."""
        return self._replace(states=None)

    def _every(self, stride: int) -> Self:
        """Return the same data at a coarser step."""
        names = ("t", "observed", "states", "forcing")
        present = {name: x for name in names if (x := getattr(self, name)) is not None}
        return self._replace(**{name: x[::stride] for name, x in present.items()})

    def _rates(self, scheme: Scheme, steps: slice) -> Array:
        """Return the resolved difference quotients less the resolved forcing, for some steps."""
        times = slice(steps.start, steps.stop + 1)
        Z = np.diff(self.observed[times], axis=0)
        Z /= self.dt
        if self.forcing is None:
            return Z
        return Z - scheme.sample(self._split.observe(self.forcing[times]))

    @cached_property
    def _initial_factors(self) -> PseudoInverse:
        return PseudoInverse(self.initial, self._precision)

    @cached_property
    def _causes(self) -> PseudoInverse | None:
        """The factored matrix in whose range every clean snapshot lies, if one is known."""
        if self.forcing is None:
            return self._initial_factors
        if (self.forcing != self.forcing[:, :1]).any():
            return None
        shared = np.ones((len(self.initial), 1))
        return PseudoInverse(np.hstack([self.initial, shared]), self._precision)

    def _refuse_contradiction(self, first: Array) -> None:
        early = self.observed[:64]
        gap = rms((first - early[0])[None])
        if (gap <= 0.005 * rms(early)).all():
            return
        sigma = roughness(early, min(4, max(1, self.steps // 2)))
        if self._causes and (leftover := leftover_noise(early[1:], self._causes)) is not None:
            sigma = np.minimum(sigma, leftover)
        if (wrong := gap > 6 * sigma + 0.005 * rms(early)).any():
            j = int(wrong.argmax())
            raise ValueError(
                f"observed[0] contradicts initial: resolved variable {j} differs by {gap[j]:.2g}, "
                f"where the noise is at most about {sigma[j]:.1g}. Check that both list the "
                "trajectories in the same order, that the columns of observed follow resolved, "
                "and that observed starts at the initial time."
            )

    def __repr__(self) -> str:
        kind = "partial" if self.states is None else "full"
        forced = "" if self.forcing is None else ", forced"
        return (
            f"<Snapshots: {kind} data{forced}, {len(self.initial)} trajectories, {self.steps} "
            f"steps of {self.dt:.4g}, {self._split.d} of {self._split.N} variables resolved>"
        )


def require_snapshots(data: Snapshots) -> None:
    """Raise unless ``data`` is a `Snapshots`."""
    if not isinstance(data, Snapshots):
        raise ValueError(
            f"data must be a Snapshots, not {type(data).__name__}. "
            "Make one with mz.Snapshots(t, states, resolved=...)."
        )


def _precision(x: Array) -> float:
    """Return the rounding error of ``x``, which may have passed through single precision."""
    if x.dtype == np.float16:
        return float(np.finfo(np.float16).eps)
    sample = double(x[1:3])
    with np.errstate(over="ignore"):
        single = sample.any() and np.array_equal(sample, sample.astype(np.complex64))
    return EPS_SINGLE if single else EPS


def stack(trajectories: Iterable[Any]) -> Array:
    """Join separate trajectories into one array.

    Parameters
    ----------
    trajectories : iterable
        ``(time, variable)`` arrays, or results of `scipy.integrate.solve_ivp`, all sampled at
        the same times.

    Returns
    -------
    (time, trajectory, variable) ndarray
    """
    arrays: list[Array] = []
    grid = None
    for i, item in enumerate(trajectories):
        if isinstance(item, dict) and {"t", "y"} <= item.keys():
            if not item.get("success", True):
                raise ValueError(f"solve_ivp failed on trajectory {i}: {item['message']}")
            grid = item["t"] if grid is None else grid
            if len(grid) != len(item["t"]) or not np.allclose(item["t"], grid, 1e-9, 0):
                raise ValueError(
                    f"Trajectory {i} has other times, or another length, than those before it. "
                    "Pass the same t_eval to every solve_ivp call."
                )
            item = np.transpose(item["y"])
        x = checks.numbers(item, f"trajectory {i}", ("time", "variable"))
        if x.ndim != 2:
            raise ValueError(f"Trajectory {i} has shape {x.shape}; it needs (time, variable).")
        if arrays and x.shape != arrays[0].shape:
            raise ValueError(
                f"The trajectories have unequal length or size: number {i} has shape {x.shape} and "
                f"number 0 has {arrays[0].shape}. Sample all at the same times, or cut them to "
                "the shortest."
            )
        arrays.append(x)
    if not arrays:
        raise ValueError("There are no trajectories to stack. Pass a list of at least one.")
    return np.stack(arrays, axis=1)
