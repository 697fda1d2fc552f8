"""The fit of a short kernel."""

import itertools
from numbers import Real
from typing import Any

from .. import limits
from ..data.checks import memory_length, whole_number
from ..data.snapshots import Snapshots, equations, require_snapshots
from ..diagnostics.residuals import doubt_replay
from ..diagnostics.verdict import Evidence, judge_kernel
from ..findings import Finding, finding
from ..messages import as_progress, warn
from ..models.memory import Operators
from ..models.model import Model
from ..numerics.arrays import Progress
from ..numerics.iterative import LSQR
from ..numerics.schemes import get_scheme
from ..solvers.equations import Equations, Kernels
from ..solvers.finite_memory import finite_memory
from .stages import Markovian, conclude, examine, measure, solve_R, to_operators

ITERATION_LIMIT = 20_000
SINGULAR, OUT_OF_ITERATIONS = 6, 7  # two of the codes with which SciPy's LSQR stops


def fit_finite_memory(
    data: Snapshots,
    *,
    lags: int,
    scheme: str = "midpoint",
    time_varying: bool = False,
    max_iterations: int | None = None,
    tol: float = 1e-14,
    progress: bool | Progress = False,
) -> Model:
    """Learn a model whose memory ends after ``lags`` steps, by LSQR.

    Parameters
    ----------
    data : Snapshots
        Full data, or partial data with a constant R, which then absorbs ``K[0]``.
    lags : int
        Keep ``K[0]`` to ``K[lags - 1]``; from 1 to the number of steps. B keeps every step.
    scheme, time_varying, progress
        As for `fit`.
    max_iterations : int, optional
        Stop LSQR here. Stopping early regularizes, and can predict better than the minimizer.
        By default LSQR runs until it converges, and warns if 20,000 iterations are too few.
    tol : float
        LSQR's ``atol`` and ``btol``.

    Returns
    -------
    Model
        ``report.converged`` says whether LSQR converged or was stopped.

    Notes
    -----
    This minimizes the sum over all steps of the squared residual of the resolved equation.
    The matrix is applied by FFT and never formed, unless it is small enough to factor in less time.
    The iterates are the same, but for round-off, which an early stop can amplify to a few percent.
    """
    require_snapshots(data)
    lags = memory_length(lags, data.steps)
    limit = ITERATION_LIMIT if max_iterations is None else max_iterations
    limit = whole_number(limit, "max_iterations", 1)
    if not isinstance(tol, Real) or not 0 <= float(tol) < 1:
        raise ValueError(f"tol must be a number from 0 up to, but below, 1; it is {tol!r}.")
    if time_varying and data.states is None:
        raise ValueError(
            "Finite memory with time_varying=True needs full data, since partial data does not "
            "determine a varying R. Use mz.fit_regularized, or a constant R."
        )
    eq, show, done = equations(data, get_scheme(scheme)), as_progress(progress), itertools.count()

    def tick(size: int) -> None:
        count = next(done)
        show("LSQR", count / limit)
        if count == limits.LONG_LSQR // size and max_iterations is None and not progress:
            warn([finding("slow", remedy="set max_iterations")])

    first = solve_R(data, eq.scheme, time_varying, show)
    L, w0 = first.rest(eq), first.w0(eq.scheme)
    unknowns, stop, iterations = finite_memory(eq, L, lags, w0, LSQR(limit, float(tol), tick))
    show("LSQR", 1.0)
    kernels = eq.complete(L, *unknowns)
    operators = to_operators(data, eq, first, kernels)

    facts, found = assess_short_memory(data, eq, first, kernels, operators)
    if stop == SINGULAR:
        found.append(finding("ill-conditioned", count=iterations))
    elif stop == OUT_OF_ITERATIONS and max_iterations is None:
        found.append(finding("iteration-limit", count=limit))

    facts |= {"iterations": iterations, "converged": stop not in (SINGULAR, OUT_OF_ITERATIONS)}
    return conclude(data, operators, found, method="finite memory by LSQR", **facts)


def assess_short_memory(
    data: Snapshots, eq: Equations, first: Markovian, kernels: Kernels, operators: Operators
) -> tuple[dict[str, Any], list[Finding]]:
    """Return the report's fields and the findings, for kernels that serve all steps at once."""
    facts = measure(data, eq, first, kernels, operators)
    tests, found = examine(data, eq.scheme, first)
    found += doubt_replay("diverged-short-memory", facts["replay_error"], facts["residual"])
    stand_in = "the best short kernel is not the start of the true one"
    verdict, found = judge_kernel(data, eq, Evidence(tests, found), stand_in=stand_in)
    return facts | verdict | {"time_varying": first.ranks is not None}, found
