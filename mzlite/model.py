"""A Mori-Zwanzig model: the operators R, K and B on a time grid."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import checks, storage
from .checks import Array, Forcing, double, frozen
from .coordinates import Span, Split, make_split, pack_coordinates, unpack_coordinates
from .diagnostics import warn
from .immutable import Sampled
from .report import Report
from .schemes import first_weighted, get_scheme
from .stepping import integrate
from .volterra import convolve


@dataclass(frozen=True)
class Operators:
    """R, K and B as a model keeps them: a constant R once, and a large B as a product."""

    R: Array  # (1 or steps, d, d)
    K: Array  # (lags, d, d)
    B: Array  # (steps, d, N - d), or (steps, d, r) to be multiplied by B_basis
    B_basis: Array | None = None  # (r, N - d)
    R_tilde: Array | None = None  # (1 or steps, d, N - d)


class Model(Sampled):
    r"""The resolved equation, discretized: what every solver returns.

    .. math::

        \dot\phi = g + R \phi + B(t) \tilde\phi_0 + \int_0^t B(t-s) \tilde g(s) \, ds
        + \int_0^t K(t-s) \phi(s) \, ds

    A model is immutable, and keeps its own copy of each array.

    Parameters
    ----------
    t : (steps + 1,) array_like
        Evenly spaced times. The model ends at the last of them.
    R : (steps, d, d) or (d, d) array_like
        The Markovian operator, at `operator_times`.
    K : (lags, d, d) array_like
        ``K[j]`` is the memory kernel at lag ``j dt``; ``lags <= steps``, and later lags are zero.
    B : (steps, d, N - d) array_like
        The noise kernel, at `operator_times`.
    resolved : (d,) indices or (d, N) array_like
        As for `Snapshots`.
    scheme : {"midpoint", "backward-euler", "forward-euler"}

    Attributes
    ----------
    R : (steps, d, d) ndarray
        A broadcast view, if it is constant. The other parameters are attributes too.
    dt : float
    steps : int
    R_tilde : (steps, d, N - d) ndarray or None
        The hidden variables' instantaneous effect, after a fit to full data.
    report : Report
    """

    t: Array
    scheme: str
    report: Report
    _operators: Operators
    _split: Split
    _span: Span | None

    def __init__(
        self,
        t: ArrayLike,
        R: ArrayLike,
        K: ArrayLike,
        B: ArrayLike,
        *,
        resolved: Any,
        scheme: str = "midpoint",
    ) -> None:
        times = checks.uniform_times(t)
        R_, K_, B_ = (
            np.array(double(checks.numbers(x, name))) for name, x in (("R", R), ("K", K), ("B", B))
        )
        if B_.ndim != 3:
            raise ValueError(f"B must have shape (steps, d, N - d), but has {B_.shape}.")
        if R_.ndim == 2:
            R_ = R_[None]
        elif R_.ndim == 3 and len(R_) == len(times) - 1 and (R_ == R_[0]).all():
            R_ = R_[:1].copy()
        split = make_split(resolved, B_.shape[1] + B_.shape[2])
        report = Report(time_varying=R_.ndim == 3 and len(R_) > 1)
        self._fill(times, Operators(R_, K_, B_), split, scheme, report, None)

    @classmethod
    def _assemble(cls, *parts: Any) -> Self:
        """Make a model from the arguments of `_fill`, without a copy or a check for NaN."""
        model = cls.__new__(cls)
        model._fill(*parts)
        return model

    def _fill(
        self, t: Array, ops: Operators, split: Split, scheme: str, report: Report, span: Span | None
    ) -> None:
        get_scheme(scheme)
        _check_shapes(ops, len(t) - 1, split)
        # One memory layout, so that a reloaded model does the same arithmetic.
        arrays = {k: frozen(np.ascontiguousarray(x)) for k, x in vars(ops).items() if x is not None}
        self._set(t=frozen(t), scheme=scheme, report=report)
        self._set(_operators=Operators(**arrays), _split=split, _span=span)

    @property
    def steps(self) -> int:
        return len(self.t) - 1

    @property
    def operator_times(self) -> Array:
        """The ``(steps,)`` instants that ``R[n]`` and ``B[n]`` stand for."""
        return get_scheme(self.scheme).sample(self.t)

    @property
    def R(self) -> Array:
        return self._each_step(self._operators.R)

    @property
    def R_tilde(self) -> Array | None:
        R_tilde = self._operators.R_tilde
        return None if R_tilde is None else self._each_step(R_tilde)

    @property
    def K(self) -> Array:
        return self._operators.K

    @cached_property
    def B(self) -> Array:
        ops = self._operators
        return ops.B if ops.B_basis is None else frozen(ops.B @ ops.B_basis)

    def _each_step(self, x: Array) -> Array:
        return np.broadcast_to(x, (self.steps, *x.shape[1:]))

    def split(self, states: ArrayLike) -> tuple[Array, Array]:
        """Split full states into resolved and hidden coordinates.

        Parameters
        ----------
        states : (..., N) array_like

        Returns
        -------
        resolved : (..., d) ndarray
        hidden : (..., N - d) ndarray
            What B acts on: the other variables in rising order or, for a matrix ``C``,
            coordinates in an orthonormal basis of the complement of its rows.
        """
        u = double(checks.numbers(states, "states"))
        if u.shape[-1:] != (self._split.N,):
            raise ValueError(
                f"states has shape {u.shape}, but needs the {self._split.N} variables of the "
                "full state along its last axis."
            )
        return self._split.observe(u), self._split.hide(u)

    def predict(
        self, initial: ArrayLike, *, forcing: Forcing = None, steps: int | None = None
    ) -> Array:
        """Predict the resolved variables from full initial states.

        Parameters
        ----------
        initial : (trajectory, N) or (N,) array_like
        forcing : callable or array_like, optional
            As for `Snapshots`. Samples are on all of ``t``, or on its first ``steps + 1`` times.
        steps : int, optional
            At most ``self.steps``, which is the default.

        Returns
        -------
        (steps + 1, trajectory, d) or (steps + 1, d) ndarray

        Warns
        -----
        MZWarning
            If an input lies outside the span of the training states, if a time-varying model is
            forced, or if the result overflows.
        """
        steps = self.steps if steps is None else checks.whole_number(steps, "steps", 0)
        if steps > self.steps:
            raise ValueError(
                f"steps={steps} is past the training horizon of {self.steps} steps, where K and B "
                "are unknown. Train on a longer record, or forecast with mz.realize."
            )
        u0, single = checks.initial_states(initial, self._split.N)
        g = checks.forcing_samples(forcing, self.t[: steps + 1], *u0.shape, also=len(self.t))
        if self._span:
            self._span.warn_if_outside(u0, g)
        if g is not None and self.report.time_varying:
            warn(
                "This model is time-varying, and its stationary kernels only stand in for the "
                "true ones: the response to a forcing may be wrong unless the forcing is like "
                "that of the training data. Check it against a simulated or measured case."
            )
        Phi = self._run(u0, g, steps)
        if not np.isfinite(Phi).all():
            warn("The prediction diverged and overflowed. See model.report, or take fewer steps.")
        return Phi[:, 0] if single else Phi

    @np.errstate(over="ignore", invalid="ignore")
    def _run(self, u0: Array, g: Array | None, steps: int) -> Array:
        """Predict from checked ``(trajectory, N)`` states and forcing samples."""
        ops, split, scheme = self._operators, self._split, get_scheme(self.scheme)
        phi0 = split.observe(u0)
        if steps == 0:
            return phi0[None]

        def hidden(u: Array) -> Array:
            return split.hide(u) if ops.B_basis is None else split.hide(u) @ ops.B_basis.T

        B = ops.B[:steps]
        source = (B.reshape(steps * split.d, -1) @ hidden(u0).T).reshape(steps, split.d, -1)
        if g is not None:
            source = source + scheme.sample(split.observe(g)).swapaxes(1, 2)
            if (H := scheme.impulses(hidden(g), self.dt)).any():
                source = source + convolve(first_weighted(B, scheme.b0), H.swapaxes(1, 2))
        phi = integrate(ops.R[:steps], ops.K, source, phi0.T, self.dt, scheme)
        return np.concatenate([phi0[None], phi.swapaxes(1, 2)])

    def save(self, path: storage.PathLike) -> None:
        """Write the model to exactly ``path``, as one ``.npz`` file that `load` opens.

        If writing fails, a file that was there stays whole.
        """
        described = {"t": self.t, "scheme": self.scheme, "report": self.report._to_json()}
        coordinates = pack_coordinates(self._split, self._span)
        storage.write(path, "model", described | vars(self._operators) | coordinates)

    @classmethod
    def _from_arrays(cls, arrays: dict[str, Array]) -> Self:
        ops = Operators(**{f.name: arrays[f.name] for f in fields(Operators) if f.name in arrays})
        split, span = unpack_coordinates(arrays)
        t, report = checks.uniform_times(arrays["t"]), Report._from_json(str(arrays["report"]))
        return cls._assemble(t, ops, split, str(arrays["scheme"]), report, span)

    def __repr__(self) -> str:
        return (
            f"<Model: {self._split.d} of {self._split.N} variables, {self.steps} {self.scheme} "
            f"steps of {self.dt:.4g}, {len(self.K)} lags>"
        )


def _check_shapes(ops: Operators, steps: int, split: Split) -> None:
    d, hidden = split.d, split.N - split.d
    width = hidden if ops.B_basis is None else len(ops.B_basis)
    for name, x, lengths, block, wanted in (
        ("R", ops.R, (1, steps), (d, d), f"({d}, {d}) or ({steps}, {d}, {d})"),
        ("K", ops.K, range(1, steps + 1), (d, d), f"(lags, {d}, {d}), with 1 to {steps} lags"),
        ("B", ops.B, (steps,), (d, width), f"({steps}, {d}, N - {d})"),
    ):
        if x.shape[1:] != block or len(x) not in lengths:
            raise ValueError(
                f"For {steps} steps and {d} resolved variables, {name} must have shape {wanted}, "
                f"but has {x.shape}."
            )
