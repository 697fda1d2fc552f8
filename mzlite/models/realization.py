"""A realization: what it predicts, forecasts, and says of the memory kernel."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..data import checks
from ..data.checks import Forcing
from ..data.coordinates import Coordinates, Span
from ..findings import Finding, finding
from ..messages import warn
from ..numerics.arrays import Array, double
from ..numerics.linalg import PseudoInverse, expm
from ..numerics.statespace import evolve, first_order_hold
from .reports import RealizationReport
from .result import Result, seal
from .system import LinearSystem


@dataclass(frozen=True, eq=False, repr=False)
class Realization(Result):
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
    system: LinearSystem
    A: Array
    W: Array
    coordinates: Coordinates
    span: Span | None
    report: RealizationReport

    def __post_init__(self) -> None:
        seal(self, "t", "A", "W")
        n, d, N = len(self.propagator), self.coordinates.d, self.coordinates.N
        if (self.A.shape, self.C.shape, self.W.shape) != ((n, n), (d, n), (n, N)):
            raise ValueError("the matrices do not fit together")

    @property
    def propagator(self) -> Array:
        return self.system.propagator

    @property
    def C(self) -> Array:
        return self.system.C

    @property
    def dt(self) -> float:
        return checks.time_step(self.t)

    @property
    def resolved(self) -> Array:
        return self.coordinates.resolved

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
        u0, single = checks.initial_states(initial, self.coordinates.N)
        g = checks.forcing_samples(forcing, t, *u0.shape)
        kicks = None
        if g is not None:
            (old, new), pushed = first_order_hold(self.A, self.dt), g @ self.W.T
            kicks = pushed[:-1] @ old.T + pushed[1:] @ new.T
        Phi = evolve(self.propagator, self.C, u0 @ self.W.T, steps, kicks)
        Phi[0] = self.coordinates.observe(u0)
        warn([*(self.span.doubts(u0, g) if self.span else []), *self._doubt_horizon(Phi, steps)])
        return Phi[:, 0] if single else Phi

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
        if past.shape[2] != self.coordinates.d:
            raise ValueError(
                f"history has {past.shape[2]} variables along its last axis, but "
                f"{self.coordinates.d} are resolved. Its axes must be (time, trajectory, resolved "
                "variable)."
            )
        Phi, found = self.system.forecast(past, steps, self.report.replay_error or 0.0)
        warn([*found, *self._doubt_horizon(Phi, steps)])
        return Phi[:, 0] if np.ndim(history) == 2 else Phi

    def _doubt_horizon(self, Phi: Array, steps: int) -> list[Finding]:
        if not np.isfinite(Phi).all():
            return [finding("overflow")]
        trusted = self.report.trusted_steps
        return [] if trusted is None or steps <= trusted else [finding("horizon", steps=trusted)]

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
        warn(finding("doubtful-kernel", cause=cause) for cause in self._causes_of_doubt()[:1])
        J, units = self.W @ self.coordinates.directions(), self.system.units
        J = J @ PseudoInverse(self.C @ J / units[:, None]).solve(np.diag(1 / units))
        Q = np.eye(self.order) - J @ self.C
        left, hidden, right = self.C @ self.A @ Q, Q @ self.A @ Q, Q @ self.A @ J
        K = [left @ expm(float(lag) * hidden) @ right for lag in lags]
        return np.reshape(K, (len(lags), self.coordinates.d, self.coordinates.d))

    def _causes_of_doubt(self) -> list[str]:
        """List what may make the kernel wrong, the gravest first."""
        causes = list(self.report.warnings)
        if (self.report.noise or 0.0) > limits.ROUND_OFF:
            causes.append(
                "Modes that lie below the noise are lost, and a kernel can depend on them far "
                "more than predictions do. Use cleaner data to read it."
            )
        if (self.report.replay_error or 0.0) > limits.ROUND_OFF:
            causes.append("The record shows only some of the modes. Lengthen it.")
        if np.abs(np.linalg.eigvals(self.dt * self.A)).max() > limits.FASTEST_MODE:
            causes.append("The step is too coarse for the fastest mode. Refine it.")
        return causes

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

        columns, N = double(checks.numbers(inputs, "inputs")), self.coordinates.N
        if columns.ndim not in (1, 2) or len(columns) != N or columns.size == 0:
            raise ValueError(f"inputs must have shape ({N}, p), but has {columns.shape}.")
        columns = columns.reshape(N, -1)
        warn(self.span.doubts(None, columns.T[None]) if self.span else [])
        old, new = (effect @ self.W @ columns for effect in first_order_hold(self.A, self.dt))
        A, C = self.propagator.copy(), self.C.copy()
        return StateSpace(A, old + A @ new, C, C @ new, dt=self.dt)

    def __repr__(self) -> str:
        return (
            f"<Realization: {self.coordinates.d} of {self.coordinates.N} variables, "
            f"order {self.order}, steps of {self.dt:.4g}>"
        )
