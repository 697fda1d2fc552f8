"""An oblique projection: against Galerkin's matrix, and a kernel from the dense projector."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import mzlite as mz
from tests.library.support import with_codes

N, d, t = 14, 3, np.linspace(0, 0.5, 81)


def elements():
    """Return the matrices of ``M u' = S u``, advection and diffusion on a graded mesh."""
    nodes = np.linspace(0, 1, N + 2) ** 1.5
    h = np.diff(nodes)
    M = np.diag(h[1:] + h[:-1]) / 6 + np.diag(h[1:-1], 1) / 6
    S = 0.02 * (np.diag(1 / h[1:-1], 1) - np.diag(1 / h[1:] + 1 / h[:-1]) / 2)
    return nodes[1:-1], M + M.T, S + S.T + (np.eye(N, k=-1) - np.eye(N, k=1)) / 4


x, M, S = elements()
A = np.linalg.solve(M, S)
shapes = np.sin(np.pi * np.outer(x, [1, 2, 3]))
V = shapes @ np.linalg.inv(np.linalg.cholesky(shapes.T @ M @ shapes).T)
C, GALERKIN = V.T @ M, V.T @ S @ V
FLOW = np.array([np.linalg.matrix_power(expm(t[1] * A), n) for n in range(len(t))])
MIX = np.random.default_rng(0).normal(size=(6, d))
ANY = np.random.default_rng(1).normal(size=(N + 1, 12)) @ np.sin(np.pi * np.outer(range(1, 13), x))


def kernel(C, V, A=A):
    Q = np.eye(N) - V @ C
    return C @ A @ expm(t[:-1, None, None] * (Q @ A)) @ Q @ A @ V


K = kernel(C, V)


def runs(initial, **options):
    return mz.Snapshots(t, initial @ FLOW.mT, **{"resolved": C, "lift": V} | options)


def test_the_exact_operators_are_those_of_the_oblique_projection():
    model = mz.exact_model(A, t, resolved=C, lift=V)
    assert mz.relative_error(model.R[0], GALERKIN) < 1e-12
    assert mz.relative_error(model.K, K) < 1e-10
    assert mz.relative_error(model.predict(ANY), ANY @ FLOW.mT @ C.T) < 1e-3
    assert mz.relative_error(mz.exact_model(A, t, resolved=C).R[0], GALERKIN) > 0.02
    rebuilt = mz.Model(t, model.R, model.K, model.B, resolved=C, lift=model.lift)
    assert mz.relative_error(rebuilt.predict(ANY), model.predict(ANY)) < 1e-12


def test_indices_and_complex_modes_may_have_a_lift():
    watched = [3, 7, 11]
    lift = (V + 0.3j * V**2) @ np.linalg.inv((V + 0.3j * V**2)[watched])
    truth = kernel(np.eye(N)[watched], lift)
    for resolved in (watched, np.eye(N)[watched]):
        assert mz.relative_error(mz.exact_model(A, t, resolved=resolved, lift=lift).K, truth) < 1e-9
        model = mz.fit(runs(lift.T, resolved=resolved, lift=lift))
        assert mz.relative_error(model.K[1:], truth[1:]) < 0.02


@pytest.mark.parametrize("full", [True, False])
@pytest.mark.parametrize(
    "initial",
    [V.T, MIX[:d] @ V.T, MIX @ V.T, np.r_[V.T, ANY[:2]], np.r_[V.T, np.eye(N)[d:]]],
    ids=["modes", "mixtures", "spare runs", "others too", "every direction"],
)
def test_runs_that_start_on_the_modes_determine_R_and_K(initial, full):
    data = runs(initial)
    model = mz.separate_R(mz.fit(data if full else data.to_partial()))
    assert mz.relative_error(model.R[0], GALERKIN) < 0.01
    error = mz.relative_error(model.K[1:], K[1:])
    assert error < 0.02
    assert 0.5 < model.report.kernel_error / error < 2.5
    assert mz.relative_error(model.predict(V[:, 0]), FLOW @ V[:, 0] @ C.T) < 1e-6


def test_every_solver_takes_the_lift():
    data = runs(V.T).to_partial()
    for model in (mz.fit_regularized(data), mz.fit_finite_memory(data, lags=80)):
        assert mz.relative_error(model.K[1:], K[1:]) < 0.02
    assert mz.relative_error(mz.extrapolate_kernel(data)[1][1:], K[2::2]) < 1e-4
    assert mz.relative_error(mz.realize(data).kernel(t[:-1]), K) < 1e-5


def test_rounded_and_noisy_runs_still_start_on_the_modes():
    states = MIX @ V.T @ FLOW.mT
    rounded = mz.Snapshots(t, states.astype(np.float32), resolved=C, lift=V)
    observed = states @ C.T + 1e-6 * np.random.default_rng(2).normal(size=(len(t), 6, d))
    noisy = mz.Snapshots.partial(t, observed, states[0], resolved=C, lift=V)
    for data in (rounded, mz.denoise(noisy)):
        assert mz.relative_error(mz.fit(data).K[1:], K[1:]) < 0.02


def test_what_is_not_determined_still_warns():
    assert with_codes(mz.fit(runs(V.T)).predict, ANY[0])[1] == ["outside-span"]
    assert with_codes(mz.realize(runs(V.T)).predict, ANY[0], steps=3)[1] == ["outside-span"]
    for data in (runs(V.T[1:]), runs(ANY[:5]), runs(V.T + 1e-4 * ANY[:d]), runs(V.T, lift=None)):
        assert "few-trajectories" in with_codes(mz.fit, data)[1]
    assert "few-trajectories" in with_codes(mz.fit, runs(V.T), time_varying=True)[1]


@pytest.mark.parametrize("on_modes", [True, False])
def test_only_a_forcing_along_the_modes_leaves_K_determined(on_modes):
    g = V[:, 1] if on_modes else ANY[0]
    rest = np.linalg.solve(A, -g)
    states = rest + (V.T - rest) @ FLOW.mT
    model, found = with_codes(
        mz.fit, mz.Snapshots(t, states, resolved=C, lift=V, forcing=lambda _: g)
    )
    assert ("few-trajectories" in found) != on_modes
    assert (mz.relative_error(model.K[1:], K[1:]) < 0.02) == on_modes


def test_a_large_state_needs_no_square_matrix():
    size, rng = 20_000, np.random.default_rng(3)
    mass, rates = rng.uniform(1, 9, size), np.linspace(0, 2, size)
    mode = np.ones((size, 1)) / np.sqrt(mass.sum())
    observed = np.array([[np.exp(-rates * time) @ mass / mass.sum()] for time in t])
    tracemalloc.start()
    data = mz.Snapshots.partial(t, observed, mode.T, resolved=mode.T * mass, lift=mode)
    model = mz.separate_R(mz.fit(data))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * 8 * size
    assert model.R[0].item() == pytest.approx(-rates @ mass / mass.sum(), rel=1e-4)
    assert model.K[0].item() == pytest.approx(np.cov(rates, aweights=mass, ddof=0), rel=1e-3)


@pytest.mark.parametrize("lift", [V.T, 1.01 * V, V[:, ::-1], shapes, np.nan * V])
def test_a_lift_that_is_no_right_inverse_is_refused(lift):
    with pytest.raises(ValueError, match="lift"):
        runs(V.T, lift=lift)


def test_the_lift_is_saved_in_version_2_and_an_old_file_opens(tmp_path):
    model, path = mz.exact_model(A, t, resolved=C, lift=V), tmp_path / "saved.npz"
    model.save(path)
    assert np.array_equal(mz.load(path).predict(ANY), model.predict(ANY))
    mz.realize(runs(V.T)).save(path)
    assert mz.relative_error(mz.load(path).kernel(t[:-1]), K) < 1e-5
    with np.load(path) as file:
        assert file["format_version"] == 2
    old = mz.load(Path(__file__).parent / "data" / "model-lift-v2.npz")
    assert mz.relative_error(old.predict(ANY), ANY @ FLOW[:9].mT @ C.T) < 1e-3
