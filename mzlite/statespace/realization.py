"""A realization: what it predicts, forecasts, and says of the memory kernel."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, storage
from ..checks import Array, Forcing, double, frozen
from ..coordinates import Span, Split, pack_coordinates, unpack_coordinates
from ..diagnostics import warn
from ..immutable import Sampled
from ..linalg import PseudoInverse, expm
from ..report import PlainData
from .hankel import observability

ARRAYS = ("t", "propagator", "A", "C", "W", "_size", "_units")


@dataclass(frozen=True, repr=False, kw_only=True)
class RealizationReport(PlainData):
    """A realization's account of itself.

    Attributes
    ----------
    order : int
    reason : str
        Why that order was chosen.
    rank : int
        The rank of the initial states.
    full_rank : int
        ``N``, the rank that would span every state.
    noise : float
        The relative noise level found in the data.
    replay_error : float
        The relative misfit to the training data, leaving out what no linear system can produce.
    trusted_steps : int or None
        Beyond this step a forecast changes by over 5% if the second half of the record is left
        out, and comes with a warning. None if no such step was found within 20 times the record.
    singular_values : tuple of float
        Of the Hankel matrix, relative to the largest. Not printed.
    threshold : float
        On that scale, the level below which "auto" drops them. Not printed.
    warnings : tuple of str
    """

    order: int
    reason: str
    rank: int
    full_rank: int
    noise: float
    replay_error: float
    trusted_steps: int | None
    singular_values: tuple[float, ...] = field(repr=False)
    threshold: float = field(repr=False)
    warnings: tuple[str, ...]


class Realization(Sampled):
    """The system ``dx/dt = A x + W g``, ``phi = C x``, ``x(0) = W u(0)``, from `realize`.

    Attributes
    ----------
    A : (order, order) ndarray
    propagator : (order, order) ndarray
        One step, ``exp(dt A)``. This is what was fitted; ``A`` is its logarithm.
    C : (d, order) ndarray
    W : (order, N) ndarray
    t : (steps + 1,) ndarray
        The times of the training data.
    dt : float
    resolved : (d,) indices or (d, N) ndarray
    order : int
    report : RealizationReport
    """

    t: Array
    propagator: Array
    A: Array
    C: Array
    W: Array
    report: RealizationReport
    _size: Array  # of each state, over the training data
    _units: Array  # of each resolved variable
    _split: Split
    _span: Span | None

    @classmethod
    def _assemble(
        cls, arrays: dict[str, Array], split: Split, span: Span | None, report: RealizationReport
    ) -> Self:
        n, d, N = report.order, split.d, split.N
        shapes = [(n, n), (n, n), (d, n), (n, N), (n,), (d,)]
        if [arrays[name].shape for name in ARRAYS[1:]] != shapes:
            raise ValueError("the matrices do not fit together")
        new = cls.__new__(cls)
        new._set(**{name: frozen(np.ascontiguousarray(arrays[name])) for name in ARRAYS})
        new._set(_split=split, _span=span, report=report)
        return new

    @property
    def order(self) -> int:
        return len(self.A)

    @np.errstate(over="ignore", invalid="ignore")
    def predict(self, initial: ArrayLike, *, steps: int, forcing: Forcing = None) -> Array:
        """Predict the resolved variables from full initial states, for any number of steps.

        Parameters
        ----------
        initial : (trajectory, N) or (N,) array_like
        steps : int
        forcing : callable or array_like, optional
            As for `Snapshots`, on the times ``t[0] + dt * arange(steps + 1)``. It is taken to
            be linear between them, which is accurate to second order.

        Returns
        -------
        (steps + 1, trajectory, d) or (steps + 1, d) ndarray
        """
        t = self.t[0] + self.dt * np.arange(checks.whole_number(steps, "steps", 0) + 1)
        u0, single = checks.initial_states(initial, self._split.N)
        g = checks.forcing_samples(forcing, t, *u0.shape)
        if self._span:
            self._span.warn_if_outside(u0, g)
        kicks = np.zeros((steps, 1, 1))
        if g is not None:
            (old, new), pushed = self._hold(), g @ self.W.T
            kicks = pushed[:-1] @ old.T + pushed[1:] @ new.T
        x, Phi = u0 @ self.W.T, [self._split.observe(u0)]
        for kick in kicks:
            x = x @ self.propagator.T + kick
            Phi.append(x @ self.C.T)
        return self._finished(np.array(Phi), steps, single)

    def _hold(self) -> tuple[Array, Array]:
        """Return the effects, over one step, of a linear forcing's values at its two ends."""
        n = self.order
        ramp = np.eye(3 * n, k=n, dtype=self.A.dtype)
        ramp[:n, :n] = self.dt * self.A
        _, constant, rising = np.hsplit(self.dt * expm(ramp)[:n], 3)
        return constant - rising, rising

    @np.errstate(over="ignore", invalid="ignore")
    def forecast(self, history: ArrayLike, *, steps: int) -> Array:
        """Continue unforced trajectories from their resolved values alone.

        Parameters
        ----------
        history : (time, trajectory, d) or (time, d) array_like
            Consecutive samples, ``dt`` apart.
        steps : int

        Returns
        -------
        (steps, trajectory, d) or (steps, d) ndarray
            The samples that follow the last one of ``history``.

        Warns
        -----
        MZWarning
            If the window is too short to determine the future, or does not fit this system.

        Notes
        -----
        The state is found by least squares, damped at the level of the noise. What the window
        leaves open is carried into the future, taking the training states as typical; the
        warning comes when that exceeds 1e-6, and 30 times the noise or a tenth of the forecast.
        """
        steps = checks.whole_number(steps, "steps", 1)
        past = double(checks.trajectories(history, "history", None))
        length, count, d = past.shape
        if d != self._split.d:
            raise ValueError(
                f"history has {d} variables along its last axis, but {self._split.d} are "
                "resolved. Its axes must be (time, trajectory, resolved variable)."
            )
        rows = observability(self.propagator, self.C / self._units[:, None], length + steps)
        window, future = np.vsplit(np.concatenate(rows * self._size), [length * d])
        if not np.isfinite(window).all():
            raise ValueError("The realization overflows within the history. Shorten the window.")
        y = (past / self._units).swapaxes(1, 2).reshape(length * d, count)
        U, s, Vh = np.linalg.svd(window, full_matrices=len(window) < self.order)
        fitted, spare = U.conj().T @ y, len(window) - len(s)

        unexplained = np.linalg.norm(y - U @ fitted) / (np.linalg.norm(y) or 1.0)
        noise = unexplained * np.sqrt(len(window) / spare) if spare else 0.0
        noise = max(noise, self.report.replay_error, 1e-15)
        damping = noise * np.linalg.norm(s) / np.sqrt(len(window))
        state = Vh[: len(s)].conj().T @ (fitted * (s / (s**2 + damping**2))[:, None])
        left_open = damping / np.hypot(np.pad(s, (0, self.order - len(s))), damping)
        doubt = np.linalg.norm((future @ Vh.conj().T) * left_open) / np.linalg.norm(future)
        if unexplained > max(0.1, 5 * self.report.replay_error):
            warn(
                f"No state of this system explains the history: {unexplained:.0%} is left over. "
                "Check its axes and its step, and that it is unforced and of the same system."
            )
        elif doubt > max(1e-6, min(30 * noise, 0.1)):
            warn(
                f"The window is too short to determine the future: {length} samples leave a "
                f"relative uncertainty of about {doubt:.1g}. Give a longer history."
            )
        Phi = (future @ state).reshape(steps, d, count).swapaxes(1, 2) * self._units
        return self._finished(Phi, steps, np.ndim(history) == 2)

    def _finished(self, Phi: Array, steps: int, single: bool) -> Array:
        trusted = self.report.trusted_steps
        if not np.isfinite(Phi).all():
            warn("The forecast overflowed. See the realization's report, or take fewer steps.")
        elif trusted is not None and steps > trusted:
            warn(
                f"Beyond about {trusted} steps the forecast depends on states that the training "
                "record barely shows, and may be wrong. Train on a longer record."
            )
        return Phi[:, 0] if single else Phi

    def kernel(self, t: ArrayLike) -> Array:
        """Return the memory kernel at any lags, beyond the training horizon too.

        Parameters
        ----------
        t : (lags,) array_like
            Lags, zero or more.

        Returns
        -------
        (lags, d, d) ndarray

        Warns
        -----
        MZWarning
            If the data was noisy, of deficient rank, or too coarse for the fastest mode. The
            kernel leans on fast modes that predictions hardly feel.

        Notes
        -----
        With ``J`` the image under ``W`` of the resolved directions, and ``Q = I - J C``, the
        kernel is ``C A Q exp(Q A Q t) Q A J``.
        """
        lags = np.atleast_1d(checks.numbers(t, "t"))
        if lags.ndim != 1 or np.iscomplexobj(lags) or (lags < 0).any():
            raise ValueError("t must be a one-dimensional array of lags, none of them negative.")
        if self.report.warnings:
            warn(f"The kernel may be wrong. {self.report.warnings[0]}")
        elif self.report.noise > 1e-9:
            warn(
                "The kernel may be wrong: modes that lie below the noise are lost, and a kernel "
                "can depend on them far more than predictions do. Use cleaner data to read it."
            )
        elif self.report.replay_error > 1e-9:
            warn("The kernel may be wrong: the record shows only some of the modes. Lengthen it.")
        elif np.abs(np.linalg.eigvals(self.dt * self.A)).max() > 2.5:
            warn("The kernel may be wrong: the step is too coarse for the fastest mode. Refine it.")
        J = self.W @ self._split.directions()
        J = J @ PseudoInverse(self.C @ J / self._units[:, None]).solve(np.diag(1 / self._units))
        Q = np.eye(self.order) - J @ self.C
        left, hidden, right = self.C @ self.A @ Q, Q @ self.A @ Q, Q @ self.A @ J
        K = [left @ expm(float(lag) * hidden) @ right for lag in lags]
        return np.reshape(K, (len(lags), self._split.d, self._split.d))

    def to_scipy(self, inputs: ArrayLike) -> Any:
        """Return the discrete system that responds to the forcing ``inputs @ w(t)``.

        Parameters
        ----------
        inputs : (N, p) array_like

        Returns
        -------
        scipy.signal.StateSpace
            From ``w`` to the resolved variables, with time step ``dt``.

        Notes
        -----
        As in `predict`, ``w`` is linear between samples, so SciPy's state leaves out the present
        sample's share. Its zero state is rest if ``w(0) = 0``. Otherwise start it from
        ``W @ (u0 - dt / 2 * inputs @ w(0))``, which is right to second order.
        """
        from scipy.signal import StateSpace  # slow to import, and needed only here

        columns, N = double(checks.numbers(inputs, "inputs")), self._split.N
        if columns.ndim not in (1, 2) or len(columns) != N or columns.size == 0:
            raise ValueError(f"inputs must have shape ({N}, p), but has {columns.shape}.")
        columns = columns.reshape(N, -1)
        if self._span:
            self._span.warn_if_outside(np.zeros((1, N)), columns.T[None])
        old, new = (effect @ self.W @ columns for effect in self._hold())
        A, C = self.propagator.copy(), self.C.copy()
        return StateSpace(A, old + A @ new, C, C @ new, dt=self.dt)

    def save(self, path: storage.PathLike) -> None:
        """Write the realization to exactly ``path``, as `Model.save` does."""
        arrays = {name.lstrip("_"): getattr(self, name) for name in ARRAYS}
        arrays |= pack_coordinates(self._split, self._span)
        storage.write(path, "realization", arrays | {"report": self.report._to_json()})

    @classmethod
    def _from_arrays(cls, arrays: dict[str, Array]) -> Self:
        report = RealizationReport._from_json(str(arrays["report"]))
        named = {name: arrays[name.lstrip("_")] for name in ARRAYS}
        return cls._assemble(named, *unpack_coordinates(arrays), report)

    def __repr__(self) -> str:
        return (
            f"<Realization: {self._split.d} of {self._split.N} variables, order {self.order}, "
            f"steps of {self.dt:.4g}>"
        )
