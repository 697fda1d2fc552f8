"""A call past the limit on memory is refused before it allocates, and a long one says so."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import mzlite as mz
from mzlite import limits, problems, theory
from mzlite.numerics import iterative
from tests.library.support import Toy, heard

toy, t, long = Toy(), np.arange(41.0), np.arange(10_001.0)


def huge(*shape):
    """Return an array that takes no memory."""
    return np.broadcast_to(1.0, shape)


def wide():
    return mz.Snapshots(t, huge(41, 2, 3000), resolved=range(3000)).to_partial()


def factored():
    data = mz.Snapshots.partial(long[:2001], huge(2001, 1, 1), np.ones(200_000), resolved=0)
    return mz.fit(data)


TOO_LARGE = {
    "fit": lambda: mz.fit(wide()),
    "fit_regularized": lambda: mz.fit_regularized(wide()),
    "fit_finite_memory": lambda: mz.fit_finite_memory(wide(), lags=40),
    "extrapolate_kernel": lambda: mz.extrapolate_kernel(wide()),
    "fit_memoryless": lambda: theory.fit_memoryless(wide(), time_varying=True),
    "Snapshots": lambda: mz.Snapshots(long, huge(10_001, 10_000, 100), resolved=range(50)),
    "forcing": lambda: mz.Snapshots(
        long, huge(10_001, 1, 10**5), resolved=0, forcing=lambda s: huge(10**5)
    ),
    "stack": lambda: mz.stack([huge(10**4, 10**4)] * 10),
    "denoise": lambda: mz.denoise(mz.Snapshots(long, huge(10_001, 10, 1000), resolved=0)),
    "exact_model": lambda: mz.exact_model(-scipy.sparse.eye_array(2000), long, resolved=range(100)),
    "sparse": lambda: mz.Snapshots(t, scipy.sparse.coo_array((41, 10**8)), resolved=0),
    "predict": lambda: mz.exact_model(-np.eye(2), long, resolved=0).predict(huge(10**5, 2)),
    "Model": lambda: mz.Model(
        long, huge(200, 200), huge(10**4, 200, 200), huge(10**4, 200, 0), resolved=range(200)
    ),
    "invert_correlation": lambda: mz.invert_correlation(long, huge(10_001, 100, 100)),
    "B": lambda: factored().B,
    "simulate": lambda: mz.simulate(-np.eye(100), huge(10**5, 100), long),
    "Realization.predict": lambda: mz.realize(toy.data()).predict(toy.test, steps=10**10),
    "forecast": lambda: mz.realize(toy.data()).forecast(toy.truth(t / 40), steps=10**10),
    "convolve": lambda: theory.convolve(huge(10**4, 1000, 1), huge(9, 1, 1000)),
    "march": lambda: theory.fast_march(huge(9, 1, 1), huge(10**10, 1, 1)),
    "Case.data": lambda: problems.rda("a").data(1e-9),
    "rda": lambda: problems.rda("a", trajectories=10**9),
    "grid": lambda: problems.grid(10**10),
    "differentiation_matrix": lambda: problems.differentiation_matrix(10**5),
    "spring_chain": lambda: problems.spring_chain(huge(10**5), 1.0),
}


@pytest.mark.filterwarnings("ignore::mzlite.MZWarning")
@pytest.mark.parametrize("name", TOO_LARGE)
def test_refused_before_anything_large_is_made(name):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="over the limit of 2 GB"):
            TOO_LARGE[name]()
        assert tracemalloc.get_traced_memory()[1] < 2e8
    finally:
        tracemalloc.stop()


def test_the_advice_to_raise_the_limit_works(monkeypatch):
    monkeypatch.setenv("MZLITE_MEMORY_GB", "0.001")
    code = "import mzlite; mzlite.problems.grid(10**5)"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "over the limit of 0.001 GB" in result.stderr


@pytest.mark.parametrize(
    "solver, remedy",
    [
        (mz.fit_regularized, {"progress": lambda *_: None}),
        (lambda data, **k: mz.fit_finite_memory(data, lags=9, **k), {"max_iterations": 500}),
    ],
)
def test_a_long_fit_says_so(solver, remedy, monkeypatch):
    monkeypatch.setattr(limits, "LONG_MARCH", 30)
    monkeypatch.setattr(limits, "LONG_LSQR", 1000)
    with heard() as codes:
        assert solver(toy.data()).report.codes == ()
    assert codes == ["slow"]
    solver(toy.data(), **remedy)


@pytest.mark.parametrize("stop, code", [(6, "ill-conditioned"), (7, "iteration-limit")])
def test_why_lsqr_stopped_is_named(stop, code, monkeypatch):
    lsqr = iterative.lsqr
    monkeypatch.setattr(iterative, "lsqr", lambda *a, **k: (lsqr(*a, **k)[0], stop, 5))
    with heard() as codes:
        assert not mz.fit_finite_memory(toy.data(), lags=9).report.converged
    assert codes == [code]
