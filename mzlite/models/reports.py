"""What a solver found out about its own answer."""

from dataclasses import dataclass, field, fields
from typing import Any

from .. import limits


@dataclass(frozen=True, repr=False, kw_only=True)
class PlainData:
    """Fields that print as a table, and pass through JSON unchanged. Each has a default."""

    warnings: tuple[str, ...] = field(default=(), repr=False)
    codes: tuple[str, ...] = field(default=(), repr=False)

    def __repr__(self) -> str:
        rows = self._rows()
        if self.warnings:
            codes = ", ".join(self.codes) or len(self.warnings)
            rows["warnings"] = f"{codes} (the text is in .warnings)"
        width = max((len(name) for name, text in rows.items() if text), default=0)
        return "\n".join(f"{name:{width}}  {text}" for name, text in rows.items() if text)

    def _rows(self) -> dict[str, str]:
        """Return the text of each printed field; it is empty for one that does not apply."""
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.repr}
        return {name: "" if x in (None, ()) else _show(name, x) for name, x in values.items()}


def _show(name: str, value: Any) -> str:
    if isinstance(value, tuple):
        return " to ".join(dict.fromkeys(f"{x:.2g}" for x in (min(value), max(value))))
    if isinstance(value, float):
        # The digits of round-off differ between machines and mean nothing.
        round_off = value < limits.ROUND_OFF and name.endswith(("residual", "error", "noise"))
        return f"< {limits.ROUND_OFF:g}" if round_off else f"{value:.2g}"
    return str(value)


@dataclass(frozen=True, repr=False, kw_only=True)
class Report(PlainData):
    """A model's account of how it was fitted. Fields that do not apply are None.

    Attributes
    ----------
    method : str
        The problem that was solved.
    time_varying : bool
        Whether R may change from step to step.
    absorbed_K0 : bool
        Whether R stands for ``R + w0 dt K(0)``, with ``K[0]`` zero; ``w0`` is 1/2 for the
        midpoint rule and 1 for backward Euler. See `separate_R`.
    rank : int
        The rank of the matrix that each step solves with.
    full_rank : int
        The rank ``N`` that it needs.
    condition_number : float
        Of that matrix, with unit columns, over the singular values that were kept.
    R_residual : float
        The relative residual of the fit of a constant R to full data.
    residual : float
        The relative residual of the resolved equation on the training data.
    replay_error : float
        The relative error in predicting a fixed random mixture of the training trajectories.
    noise : float
        The relative noise level found in the data. With no spare run a small value proves
        nothing, and prints as unknown.
    spare_runs : int
        The trajectories beyond those that the model needs. They show the data's errors.
    linearity : str
        What was done to check that the data is that of a linear system.
    kernel_error : float
        The relative error in K without lag 0, estimated by fitting again at twice the step and
        with other errors in the data. With forcing, forward Euler's lag 1 is left out as well:
        it absorbs the error in R. After `denoise` it leaves out the modes that were lost under the
        noise, and can be several times too small. None means unknown.
    kernel_note : str
        What that estimate counts, or why there is none.
    iterations : int
        LSQR's iterations.
    converged : bool
        Whether LSQR met its tolerance, rather than being stopped.
    lambda_R : tuple of float
        The penalty that was used on each resolved variable's column of R.
    lambda_K : tuple of float
        The same for K.
    warnings : tuple of str
        The warnings that the fit gave.
    codes : tuple of str
        The code of each, for programs to read.

    Notes
    -----
    Residuals and the replay error measure each resolved variable in its own units.
    """

    method: str = "built by hand"
    time_varying: bool = False
    absorbed_K0: bool = False
    rank: int | None = None
    full_rank: int | None = None
    condition_number: float | None = None
    R_residual: float | None = None
    residual: float | None = None
    replay_error: float | None = None
    noise: float | None = None
    spare_runs: int | None = field(default=None, repr=False)
    linearity: str | None = None
    kernel_error: float | None = None
    kernel_note: str | None = field(default=None, repr=False)
    iterations: int | None = None
    converged: bool | None = None
    lambda_R: tuple[float, ...] | None = None
    lambda_K: tuple[float, ...] | None = None

    def _rows(self) -> dict[str, str]:
        rows = super()._rows()
        if self.spare_runs == 0 and (self.noise or 0.0) < limits.VISIBLE:
            rows["noise"] = "unknown (no spare run shows it)"
        if self.kernel_note:
            rows["kernel_error"] = f"{rows['kernel_error'] or 'unknown'} ({self.kernel_note})"
        return rows


@dataclass(frozen=True, repr=False, kw_only=True)
class RealizationReport(PlainData):
    """A realization's account of itself.

    Attributes
    ----------
    order : int
    reason : str
        Why that order was chosen.
    truncated_from : int or None
        The order that the data supports, if ``order`` or ``tol`` asked for a lower one.
    partial_state : bool or None
        True if the variables that were given are not the whole state of the realization. It can
        then forecast from a history, but not predict from a state.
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
    warnings, codes : tuple of str
        As in `Report`.
    """

    order: int | None = None
    reason: str | None = None
    truncated_from: int | None = None
    partial_state: bool | None = None
    rank: int | None = None
    full_rank: int | None = None
    noise: float | None = None
    replay_error: float | None = None
    trusted_steps: int | None = None
    singular_values: tuple[float, ...] = field(default=(), repr=False)
    threshold: float | None = field(default=None, repr=False)
