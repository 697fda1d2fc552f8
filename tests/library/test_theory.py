import numpy as np
import pytest

import mzlite as mz
from mzlite import theory
from tests.library.support import Toy, error, rate


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("varying", [False, True])
def test_condition_numbers_respect_their_bounds(seed, varying):
    toy = Toy(seed)
    data = toy.data(varying=varying)
    A = toy.varying if varying else toy.A
    bounds = theory.condition_bounds(A, toy.train, data.t, resolved=toy.resolved)
    for measured, bound in zip(theory.condition_numbers(data), bounds):
        assert np.all(measured <= bound) and np.all(bound < 100 * measured)


def test_the_bounds_are_attained_by_a_diagonal_system():
    A, t = np.diag([0.0, -1.0, -3.0]), np.linspace(0, 2, 21)
    measured = theory.condition_numbers(mz.Snapshots(t, mz.simulate(A, np.eye(3), t), resolved=0))
    bounds = theory.condition_bounds(A, np.eye(3), t, resolved=0)
    assert error(bounds.each_step, np.exp(3 * t[1:])) < 1e-12
    assert np.allclose(np.hstack(measured), np.hstack(bounds), rtol=1e-10)


def test_perturbation_bound_holds_and_is_sharp():
    rng = np.random.default_rng(0)
    for _ in range(20):
        F, dF, Z, dZ = rng.standard_normal((4, 9, 3)) * np.array([1, 0.01, 1, 0.01])[:, None, None]
        change = error(np.linalg.lstsq(F + dF, Z + dZ)[0], np.linalg.lstsq(F, Z)[0])
        assert change <= theory.perturbation_bound(F, Z, dF, dZ)
    assert theory.perturbation_bound([[2]], [[2]], [[-1]], [[1]]) == pytest.approx(2)
    assert theory.perturbation_bound([[2]], [[2]], [[-2]], [[1]]) == np.inf


def test_ranks_of_the_design_matrices():
    unforced, forced = Toy().data(), Toy().data(forced=True)
    assert theory.nonstationary_design(unforced, 9).shape == (14, 24)
    assert theory.numerical_rank(theory.nonstationary_design(unforced, 9)) == 6
    assert theory.numerical_rank(theory.step_design(unforced)) == 6
    assert theory.numerical_rank(theory.partial_design(unforced, 9)) == 6
    assert theory.numerical_rank(theory.partial_design(forced, 9)) == 8


def test_the_global_problem_is_the_one_that_fit_global_solves():
    data = Toy().data(10, forced=True)
    X = np.linalg.lstsq(*theory.global_problem(data, lags=4))[0]
    K = theory.fit_global(data, lags=4).K
    assert error(X[:8].reshape(4, 2, 2).swapaxes(1, 2) / data.dt, K) < 1e-9


def test_the_memoryless_fit_is_right_only_if_nothing_is_hidden():
    toy = Toy()
    data = toy.data(200)
    assert error(theory.fit_memoryless(data).predict(toy.test), toy.truth(data.t)) > 0.05
    assert error(theory.fit_memoryless(toy.data(200, resolved=range(6))).R[0], toy.A) < 1e-4


def test_full_data_gives_the_two_time_kernel_at_second_order():
    def A(t):
        return np.array([[-1, np.cos(t)], [-2 - t, -1 - np.sin(t)]])

    errors = []
    for steps in (40, 80):
        t = np.linspace(0, 2, steps + 1)
        data = mz.Snapshots(t, mz.simulate(A, np.eye(2), t), resolved=0)
        K = theory.two_time_kernel(theory.regress_A(data), data.dt, resolved=0)[..., 0, 0]
        s = (t[1:] + t[:-1]) / 2
        Gamma = s - np.cos(s)
        truth = np.cos(s)[:, None] * np.exp(Gamma - Gamma[:, None]) * (-2 - s)
        errors.append(error(K, np.tril(truth)))
    assert rate(errors) == pytest.approx(2, abs=0.1)
