"""Closures over many seeds and parameters: ``python -m tests.benchmarks.closures [seeds]``."""

import sys
import warnings

import numpy as np

import mzlite as mz
from tests.library import flows
from tests.library.support import with_codes


def burgers(seed, **options):
    """Errors of a cubic with one lag and with none, on fresh runs after six true samples."""
    runs = flows.burgers(np.random.default_rng(seed), 300, **options)
    records, test = mz.Records(options.get("dt", 0.05), runs[:, :200]), runs[:, 200:]
    closures = [mz.fit_closure(records, lags=lags) for lags in (1, 0)]
    forecasts = [with_codes(c.forecast, test[:6], steps=len(test) - 6) for c in closures]
    misses = [forecast - test[6:] for forecast, _ in forecasts]
    errors = np.linalg.norm(misses, axis=(1, 3)) / np.linalg.norm(test[6:], axis=(0, 2))
    memory, none = np.median(errors, axis=1)
    report = closures[0].report
    return (
        f"median {memory:.2%}, ratio {memory / none:.2f}, worst {errors[0].max():.1%}, "
        f"ridge {report.ridge:.0e} {[*report.codes, *forecasts[0][1]]}"
    )


def lorenz(seed, lags=5, samples=8000, dt=0.05, **options):
    """The error at t = 0.5 and the spread of long runs, both over the true spread."""
    rng, steps = np.random.default_rng(seed), round(0.5 / dt)
    x, test = (flows.lorenz(rng, n, dt=dt, **options) for n in (samples, 8000))
    closure = mz.fit_closure(mz.Records(dt, x), lags=lags, cross=True)
    pieces = test.reshape(-1, 40).T[..., None]
    miss = closure.forecast(pieces[:-steps], steps=steps)[-1] - pieces[-1]
    long, found = with_codes(closure.forecast, pieces[:, ::4], steps=5000)
    return (
        f"error {np.sqrt(np.mean(miss**2)) / test.std():.3f}, "
        f"spread {np.nanstd(long) / test.std():.3f}, blown up {np.isnan(long[-1]).sum()} of 50, "
        f"ridge {closure.report.ridge:.0e} {[*closure.report.codes, *found]}"
    )


def main(seeds=5):
    studies = [(burgers, options) for options in ({}, {"viscosity": 0.03}, {"d": 5})]
    studies += [(lorenz, options) for options in ({}, {"lags": 4}, {"rho": 35}, {"dt": 0.025})]
    with warnings.catch_warnings(action="ignore", category=mz.MZWarning):
        for study, options in studies:
            for seed in range(seeds):
                print(study.__name__, options, seed, study(seed, **options), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
