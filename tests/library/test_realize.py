import tracemalloc

import numpy as np
import pytest
import scipy.signal

import mzlite as mz
from mzlite.problems import rda, spring_chain
from tests.library.support import Toy, engineering_model, error, flow, heard, rate, says

FIVE_T = np.arange(1601) / 64


@pytest.mark.parametrize("name", "abcd")
@pytest.mark.parametrize("seed", range(3))
def test_clean_data_gives_forecasts_and_the_kernel(name, seed):
    case = rda(name, seed=seed)
    data, truth = case.data(1 / 64, partial=True), case.truth(FIVE_T)
    system = mz.realize(data)
    assert error(system.predict(case.test, steps=1600), truth) < 1e-8
    assert error(system.forecast(truth[:321], steps=320), truth[321:641]) < 1e-6
    assert error(system.forecast(truth[50:150, 0], steps=320), truth[150:470, 0]) < 1e-6
    with pytest.warns(mz.MZWarning, match="too short"):
        system.forecast(truth[:2], steps=320)
    if name == "d":
        with pytest.warns(mz.MZWarning, match="too coarse"):
            system.kernel([0.0])
    else:
        assert error(system.kernel(data.t[:-1]), case.true_K(data.t)) < 1e-8


@pytest.mark.parametrize("name", "abcd")
@pytest.mark.parametrize("seed", range(3))
def test_noisy_data_chooses_its_own_order(name, seed):
    case = rda(name, trajectories=120, seed=seed)
    system = mz.realize(case.data(1 / 64, partial=True, noise=1e-3, seed=seed))
    assert error(system.predict(case.test, steps=1600), case.truth(FIVE_T)) < 2e-2
    assert "noise" in system.report.reason and "noise" in str(system.report)
    with pytest.warns(mz.MZWarning, match="below the noise"):
        system.kernel([0.0])


@pytest.mark.parametrize("name", "abcd")
def test_a_new_forcing_is_followed_at_second_order(name):
    case, errors = rda(name), []

    def forcing(t):
        return np.sin(2 * t) * case.test[0] + np.cos(t) * case.test[1]

    for dt in (1 / 32, 1 / 64):
        system, t = mz.realize(case.data(dt, partial=True)), dt * np.arange(10 / dt + 1)
        truth = mz.simulate(case.A, case.test, t, forcing=forcing)[..., case.resolved]
        errors.append(error(system.predict(case.test, steps=len(t) - 1, forcing=forcing), truth))
    assert errors[-1] < 1e-4 and rate(errors) == pytest.approx(2, abs=0.1)


def test_scipy_runs_the_same_system():
    toy = Toy()
    system, t, inputs = mz.realize(toy.data(100)), np.arange(301) / 100, toy.test[:2].T
    w = np.column_stack([np.sin(3 * t), t])
    _, y, _ = scipy.signal.dlsim(system.to_scipy(inputs), w)
    assert error(y, system.predict(np.zeros(6), steps=300, forcing=w @ inputs.T)) < 1e-12
    start = system.W @ (toy.test[2] - 0.005 * inputs @ (w[0] + 1))
    _, y, _ = scipy.signal.dlsim(system.to_scipy(inputs), w + 1, x0=start)
    truth = mz.simulate(
        toy.A, toy.test[2], t, forcing=lambda s: inputs @ [np.sin(3 * s) + 1, s + 1]
    )
    assert error(y, truth[:, toy.resolved]) < 1e-4


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("outputs", [False, True])
def test_other_systems_and_units(is_complex, outputs):
    toy, t = Toy(3, complex=is_complex), np.linspace(0, 2, 81)
    units = np.ones(6) if outputs else np.logspace(-6, 6, 6)
    resolved, u = (toy.C, np.ones(2)) if outputs else (toy.resolved, units[toy.resolved])
    system = mz.realize(mz.Snapshots(t, flow(toy.A, toy.train, t) * units, resolved=resolved))
    exact = mz.exact_model(toy.A, t, resolved=resolved)
    truth = exact.split(flow(toy.A, toy.test, np.linspace(0, 6, 241)))[0]
    assert system.order == 6
    assert error(system.predict(toy.test * units, steps=240) / u, truth) < 1e-9
    assert error(system.forecast(truth[:81] * u, steps=160) / u, truth[81:]) < 1e-9
    assert error(system.kernel(t[:-1]) * u / u[:, None], exact.K) < 1e-8


@pytest.mark.parametrize(
    "A", [spring_chain([1, 2, 1], [0, 1, 3, 0]), Toy().A + 4 * np.eye(6)], ids=["free", "growing"]
)
def test_a_jordan_block_and_huge_growth(A):
    toy, t = Toy(), np.linspace(0, 10, 301)
    system = mz.realize(mz.Snapshots(t, flow(A, toy.train, t), resolved=[0]))
    truth = flow(A, toy.test, np.linspace(0, 20, 601))[..., :1]
    prediction = system.predict(toy.test, steps=600)
    assert max(error(prediction[:n], truth[:n]) for n in (10, 601)) < 1e-7


@pytest.mark.parametrize("name", ["jet_engine", "distillation_column", "b767_flutter"])
@pytest.mark.parametrize("seed", range(3))
def test_engineering_models_to_three_horizons(name, seed):
    A, _, resolved, T = engineering_model(name)
    train, test = np.split(np.random.default_rng(seed).standard_normal((3 * len(A), len(A))), [-5])
    t, train = np.linspace(0, 3 * T, 601), train[: 2 * len(A)]
    data = mz.Snapshots(t[:201], mz.simulate(A, train, t[:201]), resolved=resolved)
    truth = mz.Snapshots(t, mz.simulate(A, test, t), resolved=resolved).observed
    with heard() as messages:
        prediction = mz.realize(data.to_partial()).predict(test, steps=600)
    if name == "b767_flutter":  # its short record shows only some of its states
        assert says(messages, "barely shows")
    else:
        assert error(prediction, truth) < 1e-6 and not messages


@pytest.mark.parametrize("name", "ef")
@pytest.mark.parametrize("count, noise", [(30, 0), (35, 0), (120, 1e-3)])
def test_a_varying_A_is_noticed(name, count, noise):
    with heard() as messages:
        mz.realize(rda(name, trajectories=count).data(1 / 64, partial=True, noise=noise))
    assert says(messages, "constant A")


def test_bad_forecasts_from_short_noisy_records_are_warned_of():
    t, errors = np.linspace(0, 25, 501), []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        masses, springs = rng.uniform(0.5, 2, 4), rng.uniform(0.5, 2, 5)
        A = spring_chain(masses, springs, damping=rng.choice([0, 0.05]))
        train, test = rng.standard_normal((16, 8)), rng.standard_normal((3, 8))
        u = mz.simulate(A, train, t[:101])
        u[1:] += 0.01 * rng.standard_normal(u[1:].shape)
        with heard() as messages:
            prediction = mz.realize(mz.Snapshots(t[:101], u, resolved=0)).predict(test, steps=500)
        errors.append(error(prediction, mz.simulate(A, test, t)[..., :1]))
        assert errors[-1] < 0.1 or says(messages, "longer record")
    assert np.median(errors) > 0.1


def test_an_unstable_mode_is_flagged_only_if_the_data_does_not_show_it():
    rng, t, flagged = np.random.default_rng(0), np.linspace(0, 1, 101), {}
    for growth in (0.0, 1.0):
        u = np.exp(growth * t)[:, None, None] * rng.standard_normal((20, 1))
        flagged[growth] = 0
        for _ in range(20):
            noisy = u + 0.3 * (t > 0)[:, None, None] * rng.standard_normal(u.shape)
            with heard() as messages:
                system = mz.realize(mz.Snapshots(t, noisy, resolved=0))
            flagged[growth] += says(messages, "unstable mode")
            assert growth or system.A[0, 0] < 0.01 or says(messages, "unstable mode")
    assert flagged[0.0] > 0 and flagged[1.0] == 0


def test_refusals_and_doubts():
    toy = Toy()
    with pytest.raises(ValueError, match="unforced"):
        mz.realize(toy.data(forced=True))
    for order in (0, "best", 2.5, 10_000):
        with pytest.raises(ValueError, match="order"):
            mz.realize(toy.data(), order=order)
    with pytest.warns(mz.MZWarning, match="order is too low"):
        mz.realize(toy.data(), order=2)
    with heard() as messages:
        mz.realize(toy.data(2))
    assert says(messages, "too short")
    system = mz.realize(toy.data())
    with pytest.raises(ValueError, match="last axis"):
        system.forecast(np.ones((9, 2, 3)), steps=1)
    with pytest.warns(mz.MZWarning, match="No state"):
        system.forecast(np.random.default_rng(0).standard_normal((40, 2)), steps=1)


def test_a_noisy_history_is_not_amplified():
    case = rda("b")
    truth, system = case.truth(FIVE_T[:641]), mz.realize(case.data(1 / 64))
    history = truth[:321] + 1e-3 * np.random.default_rng(0).standard_normal(truth[:321].shape)
    assert error(system.forecast(history, steps=320), truth[321:]) < 1e-3


def test_ten_times_the_steps_in_modest_memory():
    case = rda("b")
    data = case.data(1 / 640, partial=True)
    tracemalloc.start()
    system = mz.realize(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8  # the plain Hankel matrix alone would take 3e9
    assert error(system.predict(case.test, steps=16_000)[::10], case.truth(FIVE_T)) < 1e-8
