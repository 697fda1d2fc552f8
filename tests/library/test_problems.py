import numpy as np
import pytest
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


def test_the_waves_true_kernel_is_its_closed_form():
    D, lags = problems.differentiation_matrix(60), t[:-1] - 1
    assert error(problems.wave("b").true_K(t), np.exp(-lags)[:, None, None] * (D @ D)) < 1e-13
    with pytest.raises(ValueError, match="two times"):
        problems.wave("c").true_K(t)
