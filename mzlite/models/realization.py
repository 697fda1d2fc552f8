"""A realization: what it predicts, forecasts, and says of the memory kernel."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .. import limits
from ..data import checks
from ..data.checks import Forcing
from ..data.coordinates import Coordinates, Span
from ..findings import Finding, finding
from ..messages import refuse_if_large, warn
from ..numerics.arrays import Array, double
from ..numerics.linalg import PseudoInverse, expm
from ..numerics.statespace import evolve, first_order_hold, free_response, frequency_response
from .reports import RealizationReport
from .result import Result, seal
from .system import LinearSystem


@dataclass(frozen=True, eq=False, repr=False)
class Realization(Result):
    """The system ``dx/dt = A x + W g``, ``phi = C x``, ``x(0) = W u(0)``, from `realize`.

    Attributes
    ----------
    A : (order, order) ndarray
        Reading it warns if the propagator has a negative pole, and so no real logarithm.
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
    logarithm: Array  # of the propagator, over dt; for a real system, its real part
    W: Array
    coordinates: Coordinates
    span: Span | None
    report: RealizationReport

    def __post_init__(self) -> None:
        seal(self, "t", "logarithm", "W")
        n, d, N = len(self.propagator), self.coordinates.d, self.coordinates.N
        if (self.logarithm.shape, self.C.shape, self.W.shape) != ((n, n), (d, n), (n, N)):
            raise ValueError("the matrices do not fit together")

    @property
    def A(self) -> Array:
        warn(self._doubt_logarithm())
        return self.logarithm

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
        return len(self.propagator)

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

        Notes
        -----
        No differential equation gives a negative pole, but a Crank-Nicolson solver does. Where
        the data shows one, the forcing is added as that solver adds it, at second order too.
        """
        steps = checks.whole_number(steps, "steps", 0)
        u0, single = checks.initial_states(initial, self.coordinates.N)
        self._refuse_long_prediction(steps, u0, forcing)
        x0, g = u0 @ self.W.T, None
        if forcing is not None:
            t = self.t[0] + self.dt * np.arange(steps + 1)
            g = checks.forcing_samples(forcing, t, *u0.shape)
        if g is None:
            Phi = free_response(self.propagator, self.C, x0, steps + 1)
        else:
            (B, new), rows = self._sampled_input(self.W), g.reshape(-1, g.shape[2])
            kicks = (rows @ B.T).reshape(*g.shape[:2], -1)
            Phi = evolve(self.propagator, self.C, x0 - g[0] @ new.T, steps, kicks[:-1])
            Phi += (rows @ (self.C @ new).T).reshape(*g.shape[:2], -1)
        Phi[0] = self.coordinates.observe(u0)
        warn([*self._doubt_states(u0, g), *self._doubt_horizon(Phi, steps)])
        return Phi[:, 0] if single else Phi

    def _refuse_long_prediction(self, steps: int, u0: Array, forcing: Any) -> None:
        (count, N), width = u0.shape, 2.0 * len(u0) * self.coordinates.d
        if forcing is not None:
            sample = [forcing(self.t[0])] if callable(forcing) else forcing
            shared = checks.numbers(sample, "forcing", checks.AXES).ndim < 3
            width += (1 if shared else count) * (N + self.order)
        refuse_if_large(
            (steps + 1) * width * np.result_type(self.W, u0).itemsize / 8,
            f"A prediction of {steps:,} steps for {count:,} trajectories",
            "Take fewer steps, or fewer trajectories in each call.",
        )

    def _sampled_input(self, columns: Array) -> tuple[Array, Array]:
        """Return B and ``new`` for the forcing ``columns @ w(t)`` of the state x.

        A step adds ``old w[n] + new w[n+1]``. So ``z = x - new w`` needs only the present
        sample: ``z[n+1] = propagator z[n] + B w[n]``, and ``phi = C z + C new w``.
        """
        old, new = (weight @ columns for weight in self._forcing_weights)
        return old + self.propagator @ new, new

    @cached_property
    def _forcing_weights(self) -> tuple[Array, Array]:
        size = self.system.size  # weighted so, each state counts as much as it does in the data
        share = np.linalg.norm(size[:, None] * self._logarithm_misfit * size) / size.max() ** 2
        poles, error = np.linalg.eigvals(self.propagator), self.report.replay_error or 0.0
        alternates = ((poles.imag == 0) & (poles.real < -limits.ALTERNATING_POLE)).any()
        if alternates and share > max(limits.NO_LOGARITHM, limits.REPLAY_MARGIN * error):
            # Crank-Nicolson adds (I - dt A / 2)^-1 dt g, and that inverse is (I + propagator) / 2.
            half = self.dt / 4 * (np.eye(self.order) + self.propagator)
            return half, half
        return first_order_hold(self.logarithm, self.dt)

    @cached_property
    def _logarithm_misfit(self) -> Array:
        return expm(self.dt * self.logarithm) - self.propagator

    def _doubt_logarithm(self) -> list[Finding]:
        if np.abs(self._logarithm_misfit).max() <= limits.NO_LOGARITHM:
            return []
        return [finding("negative-pole")]

    def _doubt_states(self, initial: Array | None, forcing: Array | None) -> list[Finding]:
        """Find whether W can be trusted with these initial states and this forcing."""
        if self.report.partial_state:
            return [finding("partial-state", N=self.coordinates.N)]
        return self.span.doubts(initial, forcing) if self.span else []

    @np.errstate(over="ignore", invalid="ignore")
    def forecast(self, history: ArrayLike, *, steps: int) -> Array:
        """Continue unforced trajectories from their resolved values alone.

        Parameters
        ----------
        history : (time, trajectory, d), (time, d) or (time,) array_like
            Consecutive samples, ``dt`` apart. One axis will do if one variable is resolved.
        steps : int

        Returns
        -------
        (steps, trajectory, d), (steps, d) or (steps,) ndarray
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
        past, d = double(checks.numbers(history, "history", checks.AXES)), self.coordinates.d
        if past.ndim not in (1, 2, 3) or not past.size or (past.shape[1:] or (1,))[-1] != d:
            raise ValueError(
                f"history has shape {past.shape}, but needs the {d} resolved variables along its "
                f"last axis: (time, {d}), or (time, trajectory, {d}). Join the variables' series "
                "with np.column_stack, and leave out the hidden ones."
            )
        noise = self.report.replay_error or 0.0
        Phi, found = self.system.forecast(past.reshape(len(past), -1, d), steps, noise)
        warn([*found, *self._doubt_horizon(Phi, steps)])
        return Phi.reshape(steps, *past.shape[1:])

    def _doubt_horizon(self, Phi: Array, steps: int) -> list[Finding]:
        if not np.isfinite(Phi).all():
            return [finding("overflow")]
        trusted = self.report.trusted_steps
        if trusted is None or steps <= trusted:
            return []
        code = "truncated-horizon" if self.report.truncated_from else "horizon"
        return [finding(code, steps=trusted)]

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
            If the data was noisy, of deficient rank, or too coarse for the fastest mode, or the
            order was cut: the kernel leans on fast modes that predictions hardly feel. Also if a
            negative pole leaves the propagator without a logarithm.

        Notes
        -----
        With ``J`` the image under ``W`` of the resolved directions, and ``Q = I - J C``, the
        kernel is ``C A Q exp(Q A Q t) Q A J``.
        """
        lags = np.atleast_1d(checks.numbers(t, "t"))
        if lags.ndim != 1 or np.iscomplexobj(lags) or (lags < 0).any():
            raise ValueError("t must be a one-dimensional array of lags, none of them negative.")
        what = f"The kernel at {len(lags):,} lags"
        refuse_if_large(2.0 * len(lags) * self.coordinates.d**2, what, "Ask for fewer at a time.")
        warn(finding("doubtful-kernel", cause=cause) for cause in self._causes_of_doubt()[:1])
        A, J, units = self.logarithm, self.W @ self.coordinates.directions(), self.system.units
        J = J @ PseudoInverse(self.C @ J / units[:, None]).solve(np.diag(1 / units))
        Q = np.eye(self.order) - J @ self.C
        left, hidden, right = self.C @ A @ Q, Q @ A @ Q, Q @ A @ J
        K = [left @ expm(float(lag) * hidden) @ right for lag in lags]
        return np.reshape(K, (len(lags), self.coordinates.d, self.coordinates.d))

    def _causes_of_doubt(self) -> list[str]:
        """List what may make the kernel wrong, the gravest first."""
        causes = [
            *self.report.warnings,
            *(found.message for found in self._doubt_states(None, None)),
        ]
        if self.report.truncated_from:
            causes.append("It depends on the states that were cut. Leave out order and tol.")
        if (self.report.noise or 0.0) > limits.ROUND_OFF:
            causes.append(
                "Modes that lie below the noise are lost, and a kernel can depend on them far "
                "more than predictions do. Use cleaner data to read it."
            )
        causes += [found.message for found in self._doubt_logarithm()]
        if (self.report.replay_error or 0.0) > limits.ROUND_OFF:
            causes.append("The record shows only some of the modes. Lengthen it.")
        if np.abs(np.linalg.eigvals(self.dt * self.logarithm)).max() > limits.FASTEST_MODE:
            causes.append("The step is too coarse for the fastest mode. Refine it.")
        return causes

    def frequency_response(self, f: ArrayLike, inputs: ArrayLike | None = None) -> Array:
        """Return the steady response to the forcing ``inputs @ w(t)``, for a harmonic ``w``.

        Parameters
        ----------
        f : (frequencies,) array_like
            In cycles per unit time, up to ``1 / (2 dt)`` in size.
        inputs : (N, p) or (N,) array_like, optional
            By default, one input for each variable of the full state.

        Returns
        -------
        (frequencies, d, p) complex ndarray
            The factors by which the resolved variables follow each ``w = exp(2 pi i f t)``.

        Notes
        -----
        This is ``C (z I - A)^-1 B + D`` of the discrete system of `to_scipy`, at
        ``z = exp(2 pi i f dt)``. It differs from the continuous response at second order in dt.
        """
        cycles = np.atleast_1d(checks.numbers(f, "f"))
        if cycles.ndim != 1 or np.iscomplexobj(cycles):
            raise ValueError("f must be a one-dimensional array of real frequencies.")
        A, B, C, D = self._discrete_system(inputs)
        what = f"The response at {len(cycles):,} frequencies"
        refuse_if_large(2.0 * len(cycles) * (D.size + 2), what, "Ask for fewer, or fewer inputs.")
        if (np.abs(cycles) * self.dt > 0.5 + limits.ROUND_OFF).any():
            warn([finding("aliased-frequency", highest=0.5 / self.dt)])
        try:
            return frequency_response(A, B, C, D, double(cycles) * self.dt)
        except np.linalg.LinAlgError:
            raise ValueError(
                "The response is infinite at one of these frequencies, where the system has an "
                "undamped mode. Leave that one out; it is 0 if the system drifts freely."
            ) from None

    def to_scipy(self, inputs: ArrayLike, *, real: bool = False) -> Any:
        """Return the discrete system that responds to the forcing ``inputs @ w(t)``.

        Parameters
        ----------
        inputs : (N, p) or (N,) array_like
        real : bool
            Write the system in real numbers, with twice the inputs, states and outputs: all
            their real parts, and then all their imaginary parts.

        Returns
        -------
        scipy.signal.StateSpace
            From ``w`` to the resolved variables, with time step ``dt``.

        Warns
        -----
        MZWarning
            If the result is complex, since SciPy's `dlsim` would drop its imaginary parts.

        Notes
        -----
        As in `predict`, ``w`` is linear between samples, so SciPy's state leaves out the present
        sample's share. Its zero state is rest if ``w(0) = 0``. Otherwise start it from
        ``W @ (u0 - dt / 2 * inputs @ w(0))``, which is right to second order.

        For a Bode plot use `frequency_response`. SciPy's `dfreqresp` and `dbode` take only one
        output, and pass through polynomials, which can lose every digit.
        """
        matrices = list(self._discrete_system(inputs))
        if real:
            matrices = [np.block([[M.real, -M.imag], [M.imag, M.real]]) for M in matrices]
        elif any(map(np.iscomplexobj, matrices)):
            warn([finding("complex-system")])
        return scipy.signal.StateSpace(*matrices, dt=self.dt)

    def _discrete_system(self, inputs: ArrayLike | None) -> tuple[Array, Array, Array, Array]:
        """Return A, B, C and D from ``w`` to the resolved variables, and warn if W is doubtful."""
        N = self.coordinates.N
        if inputs is None:
            refuse_if_large(4.0 * N**2, f"An input for each of {N:,} variables", "Give inputs.")
        columns = np.eye(N) if inputs is None else double(checks.numbers(inputs, "inputs"))
        if columns.ndim not in (1, 2) or len(columns) != N or columns.size == 0:
            raise ValueError(f"inputs must have shape ({N}, p), but has {columns.shape}.")
        columns = columns.reshape(N, -1)
        warn(self._doubt_states(None, columns.T[None]))
        B, new = self._sampled_input(self.W @ columns)
        return self.propagator.copy(), B, self.C.copy(), self.C @ new

    def __repr__(self) -> str:
        return (
            f"<Realization: {self.coordinates.d} of {self.coordinates.N} variables, "
            f"order {self.order}, steps of {self.dt:.4g}>"
        )
