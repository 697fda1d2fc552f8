"""The figures that Vijaywargiya and Biros published, and others from an independent prototype."""

import json
from pathlib import Path

import numpy as np
import pytest

import mzlite as mz
from mzlite.problems import rda, wave
from tests.library.support import error, quietly

PUBLISHED = json.loads((Path(__file__).parents[2] / "book/data/published.json").read_text())
CASES = [("rda", name) for name in "abcdefgh"] + [("wave", name) for name in "abc"]
pytestmark = pytest.mark.slow


def every(data, k):
    forcing = None if data.forcing is None else data.forcing[::k]
    return mz.Snapshots(data.t[::k], data.states[::k], resolved=data.resolved, forcing=forcing)


@pytest.mark.parametrize("family, name", CASES)
def test_convergence_tables(family, name):
    case, table = getattr(mz.problems, family)(name), PUBLISHED[family]["convergence"][name]
    finest = max(table["steps_per_unit"])
    strides, fine = [finest // steps for steps in table["steps_per_unit"]], case.data(1 / finest)
    models = [quietly(mz.fit, every(fine, k), time_varying=case.time_varying) for k in strides]
    truth, forcing = case.truth(fine.t), case.forcing(case.test)
    # The wave's case b prints a zero, yet its other rows are measured against the true kernel.
    reference = models[-1] if case.time_varying and (family, name) != ("wave", "b") else None
    for row, (model, K, R) in enumerate(zip(models, table["K"], table["R"], strict=True)):
        within = 0.02 if family == "rda" else 0.05
        assert case.R_error(model) == pytest.approx(R, rel=within)
        within = 0.07 if (family, name, row) == ("wave", "c", 0) else within
        assert K == 0 or case.K_error(model, reference=reference) == pytest.approx(K, rel=within)
        prediction = quietly(model.predict, case.test, forcing=forcing)
        assert error(prediction, truth[:: strides[row]]) < 1e-10
    assert not models[-1].report.warnings


@pytest.mark.parametrize("name", "abcdef")
def test_finite_memory_table(name):
    case = rda(name)
    data = case.data(1 / 32)
    truth, options = case.truth(data.t), {"time_varying": case.time_varying, "max_iterations": 500}
    for fraction, printed in zip(
        PUBLISHED["fractions"][:-1], PUBLISHED["rda"]["finite_memory"][name]
    ):
        model = quietly(mz.fit_finite_memory, data, lags=int(fraction * data.steps), **options)
        ours = error(model.predict(case.test), truth)
        assert ours >= 1 if printed == ">=1" else ours == pytest.approx(printed, rel=0.02)


@pytest.mark.parametrize(
    "name, figures",
    [("e", [2.6e-13, 2.6e-5, 2.2e-2, 3.1e-2]), ("f", [3.3e-13, 3e-5, 4.5e-2, 0.98])],
)
def test_regularization_figures_of_the_prototype(name, figures):
    case = rda(name)
    data = case.data(1 / 64, partial=True)
    truth, scale = case.truth(data.t), data.dt / len(case.train)
    rows = [([1e-4, 1e-2, 1], 1e-8), ([1e-2, 1], 1e-4), ([1], 1e-2), ([1], 1)]
    for (weights_R, w_K), figure in zip(rows, figures, strict=True):
        for w_R in weights_R:
            lambdas = {"lambda_R": w_R**2 * scale, "lambda_K": w_K**2 * scale}
            ours = error(quietly(mz.fit_regularized, data, **lambdas).predict(case.test), truth)
            half_a_digit = 0.17 if figure == 3e-5 else 0.02
            assert ours == pytest.approx(figure, rel=half_a_digit, abs=5e-14)


@pytest.mark.parametrize("family, name", [c for c in CASES if c[1] not in "gh"])
def test_automatic_lambdas_in_any_units(family, name):
    case = (rda if family == "rda" else wave)(name)
    data = case.data(1 / 64 if family == "rda" else 1 / 32, partial=True)
    truth, N = case.truth(data.t), case.train.shape[1]
    mixed = np.random.default_rng(0).permutation(np.logspace(-6, 6, N))
    for units in (1e-9 * mixed, 1e9 * mixed) if family == "rda" else (mixed,):
        u, r = units[case.resolved], case.resolved
        scaled = mz.Snapshots.partial(data.t, data.observed * u, case.train * units, resolved=r)
        model = quietly(mz.fit, scaled, time_varying=True)
        assert model.report.codes == (("coarse-step",) if name == "d" else ())
        assert error(model.predict(case.test * units) / u, truth) < 1e-10
