"""How well fitted operators account for their own training data."""

import numpy as np

from .. import limits
from ..data.snapshots import Snapshots
from ..findings import Finding, finding
from ..models.memory import Operators
from ..numerics.arrays import Array, column_scales, misfit, squares


def relative_residual(error: Array, Z: Array, Phi: Array, dt: float) -> float:
    """Measure the ``(d,)`` norms of a residual against the rates Z of the states Phi.

    The rate of a conserved quantity is round-off, and no measure: so a change of under 1% in
    the whole record counts as 1%.
    """
    least = 0.01 * column_scales(Phi) / (len(Z) * dt)
    return misfit(error, np.maximum(np.sqrt(squares(Z)), least))


def replay_error(operators: Operators, data: Snapshots) -> float:
    """Predict a mixture of the training trajectories: by linearity, a test of them all."""
    mix = np.random.default_rng(0).standard_normal((1, len(data.initial)))
    g = data.forcing
    if g is not None:
        g = mix @ g if g.shape[1] > 1 else mix.sum(axis=1)[:, None] * g
    truth = mix @ data.observed
    try:
        error = operators.run(mix @ data.initial, g, data.steps) - truth
    except ValueError:  # a singular implicit step
        return np.inf
    return misfit(np.sqrt(squares(error)), column_scales(truth))


def doubt_replay(
    code: str, replay: float, residual: float, tolerance: float = limits.RUNAWAY
) -> list[Finding]:
    """Find a divergence, under the ``code`` whose remedy suits the solver."""
    if replay > tolerance:
        size = "over 100%" if replay > 1 else f"{replay:.1g}"
        return [finding(code, symptom=f"on its own training data the model's error is {size}")]
    if residual > 1:  # worse than no model at all
        return [finding(code, symptom="its residual exceeds the data's rate of change")]
    return []


def doubt_growth_of_R(R: Array, units: Array, dt: float) -> list[Finding]:
    """Find an R that has run away together with K, so that the two still cancel on the data."""
    rates = dt * np.abs(R * units / units[:, None]).max(axis=(1, 2))
    if rates.max() <= limits.RUNAWAY_R * max(rates[0], 1):
        return []
    symptom = "R grows far beyond any rate that the step can resolve"
    return [finding("diverged-regularized", symptom=symptom)]
