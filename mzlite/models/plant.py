"""A plant: what it predicts from inputs, and the memory equation of its outputs."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .. import limits
from ..data import checks
from ..data.records import Records, as_series, require_records
from ..findings import Finding, finding
from ..messages import refuse_if_large, warn
from ..numerics.arrays import Array
from ..numerics.statespace import evolve, fit_state, frequency_response, observability
from ..solvers.subspace import square_root
from .reports import PlainData
from .result import Result, seal

NUDGE = 1e-4  # so small a part of an error acts linearly; saved plants rely on this value


@dataclass(frozen=True, repr=False, kw_only=True)
class PlantReport(PlainData):
    """A plant's account of itself.

    Attributes
    ----------
    order : int
    training_error : float
        The root-mean-square error of a simulation of the records over each output's standard
        deviation, averaged over the outputs. It includes the noise of the sensors.
    held_out_error : float
        The same on the last fifth of each record, for a model fitted to the rest. The plant
        itself was then refined on all the data.
    response_error : float
        The relative standard error of the impulse response. It leaves out bias: from too low an
        order, from nonlinearity, and at frequencies that the input hardly excites.
    warnings, codes : tuple of str
        As in `Report`.
    """

    order: int | None = None
    training_error: float | None = None
    held_out_error: float | None = None
    response_error: float | None = None


@dataclass(frozen=True, eq=False)
class PlantMemory:
    """The equation of a plant's outputs alone, from `Plant.memory`.

    With y and u measured from the plant's offsets, and everything at rest in the far past,
    ``y[n+1] = R y[n] + sum_j K[j] y[n-1-j] + sum_j G[j] u[n+1-j]``.

    Attributes
    ----------
    R : (d, d) ndarray
    K, K_std : (lags, d, d) ndarray
        The kernel, and the standard error of each entry at the plant's order. The errors are
        too small if the noise all but hides a state, whose pole the records then leave open.
    G : (lags + 2, d, m) ndarray
    """

    R: Array
    K: Array = field(repr=False)
    K_std: Array = field(repr=False)
    G: Array = field(repr=False)


class Dynamics(NamedTuple):
    """A, B, C and the covariance P of the states under the measured input, or stacks of them."""

    A: Array
    B: Array
    C: Array
    P: Array

    def project(self, lags: int) -> tuple[Array, Array, Array]:
        """Return R, K and the inputs' kernel in the equation of ``C x``, by Mori's projection."""
        A, B, C, P = self
        V = np.linalg.solve(C @ P @ C.T, C @ P).T  # V C x is the best linear guess at x
        Q = np.eye(len(A)) - V @ C
        from_hidden = observability(Q @ A @ Q, C @ A @ Q, lags)
        return C @ A @ V, from_hidden @ (A @ V), np.vstack([[C @ B], from_hidden @ B])


@dataclass(frozen=True, eq=False, repr=False)
class Plant(Result):
    """The stable system ``x[n+1] = A x[n] + B u[n]``, ``y[n] = C x[n] + D u[n]``, from `identify`.

    Here u and y are in the units of the records, measured from the two offsets.

    Attributes
    ----------
    A : (order, order) ndarray
        Block diagonal, with one block for each real pole or complex pair.
    B : (order, m) ndarray
    C : (d, order) ndarray
    D : (d, m) ndarray
    input_offset : (m,) ndarray
        The mean input of the records.
    output_offset : (d,) ndarray
        The steady output at that input.
    order : int
    dt : float
    report : PlantReport
    """

    A: Array
    B: Array
    C: Array
    D: Array
    P: Array  # the states' covariance under the measured input
    input_offset: Array
    output_offset: Array
    units: Array  # each output's standard deviation
    nudged: Dynamics  # stacks of these matrices, each moved by NUDGE times a likely error
    dt: float
    report: PlantReport

    def __post_init__(self) -> None:
        seal(self, "A", "B", "C", "D", "P", "input_offset", "output_offset", "units")
        (d, m), r = self.D.shape, self.order
        shapes = [x.shape for x in (self.A, self.B, self.C, self.P)]
        if not shapes == [x.shape[1:] for x in self.nudged] == [(r, r), (r, m), (d, r), (r, r)]:
            raise ValueError("the matrices do not fit together")

    def __repr__(self) -> str:
        d, m = self.D.shape
        return f"Plant(order={self.order}, inputs={m}, outputs={d}, dt={self.dt:.6g})"

    @property
    def order(self) -> int:
        return len(self.A)

    def predict(self, inputs: Any, *, history: Records | None = None) -> Any:
        """Simulate the outputs, one for each sample of the inputs.

        Parameters
        ----------
        inputs : array_like or list of array_like
            In any form that `Records` takes, at the step ``dt``, with none missing.
        history : Records, optional
            The inputs and outputs just before, one record for each in ``inputs``. The start is
            the state that explains them best. By default it is the steady state at
            ``input_offset``.

        Returns
        -------
        ndarray or list of ndarray
            The outputs, offset included, in the form of ``inputs``.
        """
        series, form = as_series(inputs, "inputs")
        d, m = self.D.shape
        if series[0].shape[1] != m or any(np.isnan(u).any() for u in series):
            raise ValueError(
                f"inputs must have {m} columns and no missing values, but has "
                f"{series[0].shape[1]} columns and {sum(np.isnan(u).sum() for u in series)} "
                "missing. Put time along the first axis, and fill the gaps."
            )
        if history is None:
            return form.restore([self._simulate(u, np.zeros(self.order)) for u in series])

        require_records(history, "history")
        pasts = list(zip(history.inputs or (), history.values, strict=False))
        widths = [(u.shape[1], y.shape[1]) for u, y in pasts]
        if widths != [(m, d)] * len(series) or abs(history.dt / self.dt - 1) > limits.SAME_STEP:
            raise ValueError(
                f"history must hold {len(series)} record(s) of {d} variables and {m} inputs with "
                f"dt={self.dt:.6g}, but is {history}. Give what came just before each input."
            )
        runs = [self._resume(*past, u) for past, u in zip(pasts, series, strict=True)]
        warn({doubt.code: doubt for _, found in runs for doubt in found}.values())
        return form.restore([y for y, _ in runs])

    def _simulate(self, u: Array, start: Array) -> Array:
        u = u - self.input_offset
        y = evolve(self.A, self.C, start[None], len(u), (u @ self.B.T)[:, None])[:-1, 0]
        return y + u @ self.D.T + self.output_offset

    def _resume(self, past_u: Array, past_y: Array, u: Array) -> tuple[Array, list[Finding]]:
        """Fit the start of the history, and simulate from there through the inputs ``u``."""
        first = np.flatnonzero(np.isnan(past_u).any(axis=1)).max(initial=-1) + 1
        past_u, past_y = past_u[first:], past_y[first:]
        length, seen = len(past_y), ~np.isnan(past_y)
        if not seen.any():
            raise ValueError(
                "history has no outputs after its last missing input. Fill that input in."
            )
        typical = square_root(self.P)  # its columns are independent states of the usual size
        views = observability(self.A, self.C / self.units[:, None], length + self.order) @ typical
        free = (past_y - self._simulate(past_u, np.zeros(self.order))) / self.units
        noise = self.report.training_error or 0.0
        x, left_open, unexplained, _ = fit_state(views[:length][seen], free[seen][:, None], noise)

        found, misfit = [], unexplained * np.sqrt(np.mean(free[seen] ** 2))
        doubt = np.sqrt(np.sum((views[length:] @ left_open) ** 2, axis=2).mean())
        if misfit > max(limits.FOREIGN_HISTORY, limits.FOREIGN_MARGIN * noise):
            found.append(finding("other-plant", share=misfit))
        elif doubt > max(limits.UNCERTAIN, noise):
            found.append(finding("short-window", length=length, doubt=doubt))
        return self._simulate(np.vstack([past_u, u]), typical @ x[:, 0])[length:], found

    @np.errstate(over="ignore", invalid="ignore")
    def memory(self, lags: int) -> PlantMemory:
        """Eliminate the hidden states, and return the equation of the outputs alone.

        The data leaves open what counts as hidden. Mori's convention takes the part of the state
        that is uncorrelated with ``C x`` under the measured input, so K describes the plant
        together with the spectrum of that input. K is discrete, and includes no factor ``dt``.

        Parameters
        ----------
        lags : int

        Returns
        -------
        PlantMemory

        Warns
        -----
        MZWarning
            If K is uncertain, or grows with the lag.
        """
        lags, C = checks.whole_number(lags, "lags", 1), self.C / self.units[:, None]
        entries = lags * len(C) * (self.order + len(C) * len(self.nudged.A))
        refuse_if_large(entries, "This memory", "Ask for fewer lags.")
        if np.linalg.cond(C @ self.P @ C.T) > limits.ILL_CONDITIONED:
            raise ValueError(
                f"The {len(C)} outputs of this plant of order {self.order} depend on each other, "
                "so they have no unique equation. Identify it from fewer outputs."
            )
        R, K, L = Dynamics(self.A, self.B, self.C, self.P).project(lags)
        others = [Dynamics(*nudged).project(lags)[1] for nudged in zip(*self.nudged, strict=True)]
        K_std = np.sqrt(np.mean((others - K) ** 2, axis=0)) / NUDGE
        # The equation holds for C x = y - D u. Move the terms in D u to the inputs' side.
        G = np.vstack([[self.D], L - np.vstack([[R], K]) @ self.D])

        ratios = self.units / self.units[:, None]
        size, scatter = (np.linalg.norm(x * ratios, axis=(1, 2)) for x in (K, K_std))
        if not size[-1] <= limits.KERNEL_GROWTH * max(size[0], 1):
            warn([finding("growing-memory")])
        elif (
            np.linalg.norm(scatter) > limits.KERNEL_ERROR * np.linalg.norm(size) + limits.NOISELESS
        ):
            warn([finding("uncertain-memory")])
        return PlantMemory(R, K, K_std, G)

    def frequency_response(self, f: ArrayLike) -> Array:
        """Return ``C (z I - A)^-1 B + D`` at ``z = exp(2 pi i f dt)``.

        Parameters
        ----------
        f : array_like
            Frequencies in cycles per unit of time, up to ``1 / (2 dt)``.

        Returns
        -------
        (..., d, m) complex ndarray
            One matrix for each frequency.
        """
        cycles = checks.numbers(f, "f") * self.dt
        if np.iscomplexobj(cycles):
            raise ValueError("f must be real: give cycles per unit of time.")
        if np.any(np.abs(cycles) > (1 + limits.SAME_STEP) / 2):
            warn([finding("aliased-frequency", highest=0.5 / self.dt)])
        H = frequency_response(self.A, self.B, self.C, self.D, np.ravel(cycles).astype(float))
        return H.reshape(*cycles.shape, *self.D.shape)

    def to_scipy(self) -> Any:
        """Return the system for SciPy, whose inputs and outputs are measured from the offsets.

        Returns
        -------
        scipy.signal.StateSpace
        """
        matrices = (x.copy() for x in (self.A, self.B, self.C, self.D))
        return scipy.signal.StateSpace(*matrices, dt=self.dt)
