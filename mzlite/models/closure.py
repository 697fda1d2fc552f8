"""A nonlinear reduced model with memory, which steps by itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..data import checks
from ..data.records import Records, matching
from ..findings import finding
from ..messages import refuse_if_large, warn
from ..numerics.arrays import Array
from ..solvers.closure import march
from .reports import PlainData
from .result import Result, seal


@dataclass(frozen=True, repr=False, kw_only=True)
class ClosureReport(PlainData):
    """A closure's account of how far it can be trusted.

    Attributes
    ----------
    samples, features : int
        The numbers of equations and of unknowns, for each variable.
    ridge : float
        The penalty that was used.
    held_out_error : float
        The root mean square error of forecasts of up to ten steps, in standard deviations of the
        records, on a fifth of them that a trial fit did not see. The ridge is chosen on the same
        fifth, so a fresh test is the better judge. Infinite if a forecast blew up.
    memoryless_error : float
        The same for ``lags=0``, on the same steps. The caller's ``features`` then gets ``x[n]``
        for every lag; None if it is not finite there.
    bounded_steps : int
        For so many steps, trial runs from the training states all stayed near the training range.
    warnings, codes : tuple of str
        As in `Report`.
    """

    samples: int | None = None
    features: int | None = None
    ridge: float | None = None
    held_out_error: float | None = None
    memoryless_error: float | None = None
    bounded_steps: int | None = None


@dataclass(frozen=True)
class Terms:
    """The two functions of a closure. They may be the caller's, so their answers are checked."""

    base: Callable[[Array], ArrayLike] | None
    features: Callable[..., ArrayLike]

    def __call__(self, window: Array) -> tuple[Array, Array]:
        """Return the base and the features of a ``(lags + 1, trajectory, d)`` window."""
        x = window[-1]
        # Each gets a copy, since a user's time step often works in place.
        base = x if self.base is None else np.asarray(self.base(x.copy()))
        F = np.asarray(self.features(*window[::-1].copy()))
        if base.shape != x.shape or np.iscomplexobj(base):
            raise ValueError(
                f"base turned states of shape {x.shape} into {base.dtype.name} of shape "
                f"{base.shape}. It must return real states a step later, as (trajectory, d)."
            )
        if F.ndim != 2 or len(F) != len(x) or F.size == 0 or np.iscomplexobj(F):
            raise ValueError(
                f"features turned samples of shape {x.shape} into {F.dtype.name} of shape "
                f"{F.shape}. It must return real (trajectory, feature); join them with np.hstack."
            )
        return base, F

    def step(self, W: Array, window: Array) -> Array:
        """Return the ``(trajectory, d)`` sample that follows a window."""
        base, F = self(window)
        return base + F @ W.T


def widen(extent: Array, margin: float) -> Array:
    """Move each end of the ``(2, d)`` ranges outwards, by so many times their width."""
    return extent + margin * (extent - extent[::-1])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Closure(Result):
    """The step ``x[n+1] = base(x[n]) + W features(x[n], ..., x[n-lags])``.

    `fit_closure` makes one. A saved closure does not hold the caller's functions: hand them back,
    as in ``mz.load(path, base=base)``.

    Attributes
    ----------
    dt : float
    lags : int
    W : (d, features) ndarray
        The built-in features are monomials of the standardized variables, the constant first.
    extent : (2, d) ndarray
        The least and the greatest training value of each variable.
    report : ClosureReport
    """

    dt: float
    W: Array
    terms: Terms
    extent: Array
    probe: Array  # a few training windows, on which functions that are handed back are tried
    report: ClosureReport

    def __post_init__(self) -> None:
        seal(self, "W", "extent", "probe")
        if self.extent.shape != (2, len(self.W)) or self.probe.shape[2:] != (len(self.W),):
            raise ValueError("the arrays do not fit together")

    @property
    def lags(self) -> int:
        """How many samples before the present one a step uses."""
        return len(self.probe) - 1

    def __repr__(self) -> str:
        d, count = self.W.shape
        return f"Closure(d={d}, lags={self.lags}, features={count}, dt={self.dt:g})"

    @np.errstate(all="ignore")
    def forecast(self, history: ArrayLike | Records, *, steps: int) -> Any:
        """Return the ``steps`` samples that follow ``history``.

        Parameters
        ----------
        history : array_like or Records
            In any form that `Records` takes. Only its last ``lags + 1`` samples are used, and
            none of those may be missing.
        steps : int
            1, to use the closure inside a solver of your own.

        Returns
        -------
        ndarray
            In the form of ``history``. A run that overflows is NaN from there on.

        Warns
        -----
        MZWarning
            If the history or the forecast leaves the range of the training data, or overflows.
        """
        steps, length = checks.whole_number(steps, "steps", 1), self.lags + 1
        records = matching(history, "history", len(self.W), self.dt)
        refuse_inputs(records)
        for k, x in enumerate(records.values):
            if len(x) < length or np.isnan(x[-length:]).any():
                raise ValueError(
                    f"With lags={self.lags}, a history must end in {length} whole samples, and "
                    f"that of trajectory {k} does not. Give more, or end it before the gap."
                )
        entries = 3 * len(records.values) * ((steps + length) * len(self.W) + self.W.shape[1])
        refuse_if_large(entries, "This forecast", "Take fewer steps or trajectories at a time.")

        window = np.stack([x[-length:] for x in records.values], axis=1)
        x = march(lambda w: self.terms.step(self.W, w), window, steps, *widen(self.extent, np.inf))

        low, high = widen(self.extent, limits.TRAINING_RANGE)
        whole = np.concatenate([window, x])
        outside, found = np.argwhere((whole < low) | (whole > high)), []
        if len(outside):
            n, k, i = outside[0]
            when = "in its history" if n < length else f"at step {n - self.lags}"
            found.append(finding("outside-range", trajectory=k, variable=i, when=when))
        if np.isnan(x[-1]).any():
            found.append(finding("overflow"))
        warn(found)
        return records.form.restore(list(x.swapaxes(0, 1)))


def refuse_inputs(records: Records) -> None:
    """Raise if the records have inputs, which would otherwise be ignored."""
    if records.inputs is not None:
        raise ValueError(
            "These records have inputs, which a closure cannot use. For a linear system use "
            "mz.identify. An input that is constant in each record can be one more variable."
        )
