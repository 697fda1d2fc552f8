"""The figures that Vijaywargiya and Biros published, and others from an independent prototype."""

import json
import re
from pathlib import Path

import nbformat
import numpy as np
import pytest

import mzlite as mz
from mzlite.data.snapshots import at_twice_the_step
from tests.library.support import error, quietly, simulated_case

BOOK = Path(__file__).parents[2] / "book"
PUBLISHED = json.loads((BOOK / "data/published.json").read_text())
CASES = [("rda", name) for name in "abcdefgh"] + [("wave", name) for name in "abc"]
pytestmark = pytest.mark.slow


def computed_rows(family, name):
    """Return the appendix's errors in the prediction, K and R, which nbval recomputes in full."""
    title = {"rda": "3: convergence", "wave": "6: wave convergence"}[family]
    cells = nbformat.read(BOOK / "reproducing.ipynb", 4).cells
    [cell] = [cell for cell in cells if f'compare_convergence("{title}"' in cell.source]
    printed = re.sub("[~!]", "", "".join(output.text for output in cell.outputs))
    return re.findall(rf"^ *{name} +1/(\d+) +ours +(< \S+|\S+) +(\S+) +\S+ +(\S+)", printed, re.M)


@pytest.mark.parametrize("family, name", CASES)
def test_convergence_tables(family, name):
    table, rows = PUBLISHED[family]["convergence"][name], computed_rows(family, name)
    assert [int(row[0]) for row in rows] == table["steps_per_unit"]
    for (steps, prediction, our_K, our_R), K, R in zip(rows, table["K"], table["R"], strict=True):
        within = 0.02 if family == "rda" else 0.05
        assert float(our_R) == pytest.approx(R, rel=within)
        within = 0.07 if (family, name, steps) == ("wave", "c", "16") else within
        assert K == 0 or float(our_K) == pytest.approx(K, rel=within)
        assert prediction == "< 1e-09"


@pytest.mark.parametrize("family, name", CASES)
def test_a_coarse_fit_predicts_to_round_off(family, name):
    steps, _, _, R_error = computed_rows(family, name)[0]
    if family == "wave":  # share the simulation of the other tests
        case, data, truth = simulated_case(family, name, 2 * int(steps))
        data, truth = at_twice_the_step(data), truth[::2]
    else:
        case, data, truth = simulated_case(family, name, int(steps))
    model = quietly(mz.fit, data, time_varying=case.time_varying)
    assert case.R_error(model) == pytest.approx(float(R_error), rel=5e-3)
    assert error(quietly(model.predict, case.test, forcing=case.forcing(case.test)), truth) < 1e-10


@pytest.mark.parametrize("name", "abcdef")
def test_finite_memory_table(name):
    case, data, truth = simulated_case("rda", name, 32)
    options = {"time_varying": case.time_varying, "max_iterations": 500}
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
    case, data, truth = simulated_case("rda", name, 64)
    scale = data.dt / len(case.train)
    rows = [([1e-4, 1e-2, 1], 1e-8), ([1e-2, 1], 1e-4), ([1], 1e-2), ([1], 1)]
    for (weights_R, w_K), figure in zip(rows, figures, strict=True):
        for w_R in weights_R:
            lambdas = {"lambda_R": w_R**2 * scale, "lambda_K": w_K**2 * scale}
            ours = error(quietly(mz.fit_regularized, data, **lambdas).predict(case.test), truth)
            half_a_digit = 0.17 if figure == 3e-5 else 0.02
            assert ours == pytest.approx(figure, rel=half_a_digit, abs=5e-14)


@pytest.mark.parametrize("family, name", [c for c in CASES if c[1] not in "gh"])
def test_automatic_lambdas_in_any_units(family, name):
    case, data, truth = simulated_case(family, name, 64 if family == "rda" else 32)
    N = case.train.shape[1]
    mixed = np.random.default_rng(0).permutation(np.logspace(-6, 6, N))
    for units in (1e-9 * mixed, 1e9 * mixed) if family == "rda" else (mixed,):
        u, r = units[case.resolved], case.resolved
        scaled = mz.Snapshots.partial(data.t, data.observed * u, case.train * units, resolved=r)
        model = quietly(mz.fit, scaled, time_varying=True)
        assert model.report.codes == (("coarse-step",) if name == "d" else ())
        assert error(model.predict(case.test * units) / u, truth) < 1e-10


def test_a_varying_wave_fitted_as_constant_is_warned_of(scheme):
    data = at_twice_the_step(simulated_case("wave", "b", 32)[1])
    assert "varying-R" in quietly(mz.fit, data, scheme=scheme).report.codes


@pytest.mark.parametrize("name", "bc")
def test_a_varying_wave_is_noticed_in_partial_data(name):
    with pytest.warns(mz.MZWarning, match="time_varying"):
        model = mz.fit(simulated_case("wave", name, 32)[1].to_partial())
    assert model.report.kernel_error is None
