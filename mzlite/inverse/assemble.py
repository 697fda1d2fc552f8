"""From a solver's unknowns to a model that has been tried on its own training data."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..checks import Array
from ..coordinates import Span
from ..diagnostics import warn
from ..linalg import column_scales, misfit
from ..model import Model, Operators
from ..report import Report
from ..schemes import first_weighted
from ..snapshots import Snapshots
from .equations import Equations, Kernels
from .markovian import Markovian

RUNAWAY = 0.5  # a replay error that no error of the scheme excuses


def assemble(
    data: Snapshots, eq: Equations, R: Markovian | Array | None, kernels: Kernels, **facts: Any
) -> Model:
    """Build the model, and fill in its report.

    ``R`` is None where it was fitted as part of lag 0, from which it cannot be told.
    """
    K, w0, R_tilde = kernels.M.swapaxes(1, 2) / eq.dt, eq.scheme.w0, None
    if R is None:
        R, K = kernels.M[:1].swapaxes(1, 2), first_weighted(K, 0.0)
        facts["absorbed_K0"] = w0 != 0
    else:
        K = first_weighted(K, 1 / w0 if w0 else 0.0)
    if isinstance(R, Markovian):
        facts |= {"R_residual": R.residual, "warnings": tuple(R.doubts)}
        R_tilde, R = R.R_tilde, R.R

    B, basis = kernels.Bt.swapaxes(1, 2), kernels.basis.T
    if 2 * len(basis) < basis.shape[1]:
        operators = Operators(R, K, B, basis, R_tilde)
    else:
        B = (B.reshape(len(B) * B.shape[1], -1) @ basis).reshape(*B.shape[:2], -1)
        operators = Operators(R, K, B, None, R_tilde)
    span = Span.of(data._initial_factors, data._precision)
    model = Model._assemble(data.t, operators, data._split, eq.scheme.name, Report(), span)
    report = Report(
        rank=eq.F.rank,
        full_rank=data._split.N,
        condition_number=eq.F.condition_number,
        residual=kernels.residual,
        replay_error=replay_error(model, data),
        noise=data.noise,
        **facts,
    )
    return model._replace(report=report)


def replay_error(model: Model, data: Snapshots) -> float:
    """Predict a mixture of the training trajectories: by linearity, a test of them all."""
    mix = np.random.default_rng(0).standard_normal((1, len(data.initial)))
    g = data.forcing
    if g is not None:
        g = mix @ g if g.shape[1] > 1 else mix.sum(axis=1)[:, None] * g
    truth = mix @ data.observed
    try:
        return misfit(model._run(mix @ data.initial, g, data.steps) - truth, column_scales(truth))
    except ValueError:  # a singular implicit step
        return np.inf


def announce(
    model: Model, data: Snapshots, *doubts: str, tolerance: float = RUNAWAY, failure: str
) -> Model:
    """Warn of these doubts and of those common to all solvers, and record them in the report.

    ``failure`` describes a replay error above ``tolerance``, which fills its ``{}``.
    """
    report, N = model.report, data._split.N
    assert report.rank is not None and report.condition_number and report.replay_error is not None
    found = [*report.warnings, *doubts]
    if report.rank < N and data._initial_factors.rank < N:
        found.append(
            f"The data has rank {report.rank}, from {len(data.initial)} trajectories, but the "
            f"state has {N} variables. This is the model of least norm: it holds inside the span "
            "of the training states, and its operators are not the true ones. For those, use "
            f"at least {N} independent trajectories, with the axes (time, trajectory, variable)."
        )
    elif report.rank < N or report.condition_number > 1e8:
        found.append(
            f"The matrix of each step is singular or ill-conditioned (rank {report.rank} of {N}), "
            "so the model may be inaccurate. Use more varied initial states or a smaller step; "
            "with a matrix C, rescale the variables to similar sizes."
        )
    if data._is_noisy and data._removed_noise is None:
        found.append(
            f"The snapshots carry noise of about {data.noise:.1g} of their size, which the fit "
            "amplifies in K. Clean them first: mz.fit(mz.denoise(data)). A nonlinear system, a "
            "missing forcing or a step that is far too coarse can look the same."
        )
    if report.replay_error > tolerance:
        size = "over 100%" if report.replay_error > 1 else f"{report.replay_error:.1g}"
        found.append(failure.format(f"on its own training data the model's error is {size}"))
    elif (report.residual or 0) > 1:  # worse than no model at all
        varying = data.forcing is not None and not report.time_varying
        hint = " If the dynamics change with time, pass time_varying=True." if varying else ""
        found.append(failure.format("its residual exceeds the data's rate of change") + hint)
    if any("diverged" in message for message in found):
        report = replace(report, kernel_error=None)
    for message in found:
        warn(message)
    return model._replace(report=replace(report, warnings=tuple(found)))
