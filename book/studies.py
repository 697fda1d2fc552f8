"""One entry of the paper's finite-memory and regularization tables, and the stored tables.

The appendix "Reproducing the paper" and ``python -m tools.reproduce`` both compute with these.
requirements.txt installs this module, so that a notebook can import it from any folder.
"""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import mzlite as mz

DATA = Path(__file__).parent / "data"
FRACTIONS = (0.1, 0.2, 0.3, 0.5, 1.0)  # of the steps that the memory keeps
WEIGHTS = (0.0, 1e-8, 1e-4, 1e-2, 1.0)  # of the penalty rows


def load(name: str) -> dict[str, Any]:
    """Read "published", the paper's tables, or "wave-results", our slow ones."""
    return json.loads((DATA / f"{name}.json").read_text(encoding="utf-8"))


class Study:
    """A test case at one step, simulated once for many fits."""

    def __init__(self, case: mz.problems.Case, dt: float, *, partial: bool = False) -> None:
        self.case, self.data = case, case.data(dt, partial=partial)
        self.truth = case.truth(self.data.t)

    def finite_memory(self, fraction: float, iterations: int | None) -> mz.Model:
        """Keep a fraction of the lags, and stop LSQR after so many iterations."""
        lags, varying = int(fraction * self.data.steps), self.case.time_varying
        with warnings.catch_warnings(action="ignore", category=mz.MZWarning):
            return mz.fit_finite_memory(
                self.data, lags=lags, time_varying=varying, max_iterations=iterations
            )

    def regularized(self, w_R: float, w_K: float) -> mz.Model:
        """Smooth in time, with penalty rows of weights w_R and w_K."""
        scale = self.data.dt / len(self.case.train)
        with warnings.catch_warnings(action="ignore", category=mz.MZWarning):
            return mz.fit_regularized(self.data, lambda_R=w_R**2 * scale, lambda_K=w_K**2 * scale)

    def error(self, model: mz.Model) -> float:
        """Return the prediction error on the test states, infinite if it cannot be computed."""
        with warnings.catch_warnings(action="ignore"):  # the number says what they would
            try:
                error = mz.relative_error(model.predict(self.case.test), self.truth)
            except ValueError:  # a diverged model, whose implicit step is singular
                return np.inf
        return error if np.isfinite(error) else np.inf


def with_printed_targets(study: Study, w_R: float, w_K: float) -> mz.Model:
    """Redo the regularized march from step 2, with its targets untransposed as in the paper."""
    start, Phi, dt = study.regularized(w_R, w_K), study.data.observed, study.data.dt
    R, K, B = start.R.copy(), start.K.copy(), start.B.copy()
    S, Z = (Phi[:-1] + Phi[1:]) / 2, np.diff(Phi, axis=0) / dt
    hidden, d = start.split(study.data.initial)[1], Phi.shape[2]
    penalty = np.eye(2 * d, 2 * d + hidden.shape[1]) * np.repeat([w_R, w_K], d)[:, None]
    for n in range(2, len(S)):
        known = (S[1:n] @ K[n - 1 : 0 : -1].mT).sum(axis=0) + S[n] @ K[0].T / 2
        F = np.vstack([np.hstack([S[n], dt * S[0], hidden]), penalty])
        target = np.vstack([Z[n] - dt * known, w_R * R[n - 1], w_K * K[n - 1]])  # no transposes
        R[n], K[n], B[n] = np.split(np.linalg.lstsq(F, target)[0].T, [d, 2 * d], axis=1)
    return mz.Model(start.t, R, K, B, resolved=start.resolved)
