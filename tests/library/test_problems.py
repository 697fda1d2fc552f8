import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.special import erf

import mzlite as mz
from mzlite import problems
from tests.library.support import Toy, error, flow

toy, t = Toy(), np.linspace(1, 3, 41)


@pytest.mark.parametrize("N", [12, 13])
def test_differentiation_is_exact_on_resolved_waves(N):
    x, D = problems.grid(N), problems.differentiation_matrix(N)
    assert error(D @ np.sin(5 * x), 5 * np.cos(5 * x)) < 1e-13
    D2, top = problems.differentiation_matrix(N, order=2), np.cos(6 * x)
    assert error(D2 @ top, -36 * top) < 1e-13
    assert np.abs(D @ D @ top - (0 if N == 12 else -36 * top)).max() < 1e-11


def test_spring_chain_has_the_known_frequencies():
    frequencies = np.linalg.eigvals(problems.spring_chain([2.0] * 4, 8.0)).imag
    assert error(np.sort(frequencies)[4:], 4 * np.sin(np.arange(1, 5) * np.pi / 10)) < 1e-13


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array, scipy.sparse.coo_matrix])
@pytest.mark.parametrize("times", [t, t**2])
def test_simulate_a_constant_matrix(form, times):
    for A in (form(toy.A), lambda _: form(toy.A)):
        assert error(mz.simulate(A, toy.test, times), flow(toy.A, toy.test, times)) < 1e-12


def test_simulate_a_large_sparse_matrix():
    rates = -np.linspace(0, 50, 2000)
    states = mz.simulate(scipy.sparse.diags_array(rates), np.ones(2000), t)
    assert error(states, np.exp(np.outer(t - 1, rates))) < 1e-12


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_simulate_forced_from_rest(size):
    push = size * toy.train[0]
    steady = np.linalg.solve(2j * np.eye(6) - toy.A, push)
    truth = np.outer(np.exp(2j * t), steady) - flow(toy.A, np.exp(2j) * steady, t)
    states = mz.simulate(toy.A, np.zeros(6), t, forcing=lambda s: push * np.exp(2j * s))
    assert error(states, truth) < 1e-12


def test_simulate_a_varying_matrix():
    states = mz.simulate(lambda s: np.cos(s) * toy.A, toy.test, t)
    assert error(states, flow(toy.A, toy.test, np.sin(t))) < 1e-12


def test_simulate_does_not_jump_over_a_pulse():
    states = mz.simulate([[0]], [0], t, forcing=lambda s: [np.exp(-(((s - 2.43) / 0.02) ** 2))])
    assert error(states[:, 0], 0.01 * np.sqrt(np.pi) * (1 + erf((t - 2.43) / 0.02))) < 1e-11


GRID = np.arange(33) / 16
TIMES = {
    "plain": GRID,
    "across zero": GRID - 1,
    "late": GRID + 1e4,
    "epoch": GRID + 1.7e9,
    "uneven": np.cumsum(np.random.default_rng(0).uniform(0.01, 0.1, 33)),
}
POLES = np.array([-0.5, 2j - 0.1])


def step_response(times, onset):
    """Of du/dt = diag(POLES) u + 1 from the onset."""
    return np.expm1(np.maximum(times - onset, 0)[:, None] * POLES) / POLES


@pytest.mark.parametrize("name", TIMES)
@pytest.mark.parametrize("width", [0.25, 1.0, 2.7, np.inf])
def test_simulate_pulses_and_steps_from_rest(name, width):
    times, rng = TIMES[name], np.random.default_rng(1)
    for n, part in zip([0, 16, 31, *rng.integers(0, 31, 5)], [0, 0, *rng.random(6)], strict=True):
        gap = times[n + 1] - times[n]
        on = times[n] + 0.75 * part * gap
        off = on + width * gap

        def pulse(s, on=on, off=off):
            return np.ones(2) * (on <= s < off)

        states = mz.simulate(np.diag(POLES), [0, 0], times, forcing=pulse)
        assert error(states, step_response(times, on) - step_response(times, off)) < 1e-11


@pytest.mark.parametrize("second", [1e-9, 1.0, 1e6])
@pytest.mark.parametrize("on", [0.0, 0.5, 1.013])
def test_simulate_a_small_pulse_on_a_smooth_forcing_in_any_unit(second, on):
    def forcing(s):
        return np.ones(2) * (np.exp(1j * s / second) - 1e-5 * (on < s / second < on + 1 / 64))

    smooth = (np.exp(1j * GRID[:, None]) - np.exp(GRID[:, None] * POLES)) / (1j - POLES)
    truth = smooth - 1e-5 * (step_response(GRID, on) - step_response(GRID, on + 1 / 64))
    states = mz.simulate(np.diag(POLES) / second, [0, 0], GRID * second, forcing=forcing)
    assert error(states / second, truth) < 1e-11


@pytest.mark.parametrize("width", [0.1, 3, 12])
def test_simulate_a_bump_after_a_long_rest(width):
    times = np.arange(3001.0)
    states = mz.simulate(
        [[0]], [0], times, forcing=lambda s: [np.exp(-(((s - 2400.3) / width) ** 2))]
    )
    assert (
        error(states[:, 0], width * np.sqrt(np.pi) / 2 * (1 + erf((times - 2400.3) / width)))
        < 1e-11
    )


def test_simulate_a_smooth_forcing_at_epoch_times_as_well_as_they_allow():
    calls, start = [], 1.7e9

    def forcing(s):
        calls.append(s)
        assert len(calls) < 20_000  # it must not chase the rounding of the times
        return [np.cos(s - start)]

    states = mz.simulate([[0]], [0], GRID + start, forcing=forcing)
    assert error(states[:, 0], np.sin(GRID)) < 4 * np.spacing(start)


@pytest.mark.parametrize("name", TIMES)
def test_simulate_a_matrix_that_jumps_and_jumps_back(name):
    times = TIMES[name]
    on, off = np.interp([9.3, 9.55], np.arange(33), times)
    states = mz.simulate(lambda s: toy.A1 if on <= s < off else toy.A, toy.test, times)
    switched = flow(toy.A, toy.test, [times[0], on])[1] @ scipy.linalg.expm((off - on) * toy.A1).T
    assert error(states[10:], flow(toy.A, switched, [off, *times[10:]])[1:]) < 1e-12


@pytest.mark.parametrize("second, jitter", [(1e-6, 5e-4), (1.0, 1e-7), (1.0, 1e-11)])
def test_simulate_never_moves_the_times(second, jitter):
    times = t + np.random.default_rng(0).uniform(-jitter, jitter, len(t))
    for A in (toy.A / second, lambda _: toy.A / second):
        states = mz.simulate(A, toy.test, times * second)
        assert error(states, flow(toy.A, toy.test, times)) < 1e-12


def test_simulate_keeps_its_digits_on_a_fine_grid_for_a_stiff_matrix():
    case, times = problems.rda("g", trajectories=1), np.arange(1025) / 1024
    truth = mz.simulate(case.A, case.train, times) + times[:, None, None]  # A ignores a constant
    assert (
        error(mz.simulate(case.A, case.train, times, forcing=lambda s: np.ones(30)), truth) < 1e-12
    )


def test_simulate_leaves_the_global_generator_alone():
    before = np.random.get_state()  # noqa: NPY002
    mz.simulate(toy.varying, toy.train, t[:3], forcing=toy.forcing)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


@pytest.mark.parametrize("forcing", [None, lambda s: np.ones(100)])
def test_simulate_refuses_a_huge_result_before_making_it(forcing):
    initial, times = np.ones((1000, 100)), np.arange(1e5)
    tracemalloc.start()
    with pytest.raises(ValueError, match="GB"):
        mz.simulate(-np.eye(100), initial, times, forcing=forcing)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e7


def test_simulate_names_a_fault_that_shows_only_in_a_pulse():
    for value, cause in ((np.full(6, np.nan), "not finite"), (np.ones(5), "shape")):
        with pytest.raises(ValueError, match=cause):
            mz.simulate(
                toy.A,
                toy.test,
                t,
                forcing=lambda s, g=value: g if 2.005 < s < 2.02 else np.zeros(6),
            )


def test_the_waves_true_kernel_is_its_closed_form():
    D, lags = problems.differentiation_matrix(60), t[:-1] - 1
    assert error(problems.wave("b").true_K(t), np.exp(-lags)[:, None, None] * (D @ D)) < 1e-13
    with pytest.raises(ValueError, match="two times"):
        problems.wave("c").true_K(t)
