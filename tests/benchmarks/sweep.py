"""How often a badly wrong kernel comes without a warning, over seeded random systems."""

import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.linalg

import mzlite as mz

KINDS = ("Gaussian", "ringing", "undamped", "defective", "stiff")
TREATMENTS = ("clean", "float32", "six decimals", "denoised")


def random_matrix(kind, N, rng):
    X, (Q, _) = rng.standard_normal((N, N)), np.linalg.qr(rng.standard_normal((N, N)))
    if kind == "Gaussian":
        return X / np.sqrt(N) - rng.uniform(0.3, 1.2) * np.eye(N)
    if kind == "ringing":
        rates = zip(rng.uniform(0.02, 0.3, N), 10 ** rng.uniform(-0.3, 1, N))
        blocks = scipy.linalg.block_diag(*([[-a, w], [-w, -a]] for a, w in rates))
        return Q @ blocks[:N, :N] @ Q.T
    if kind == "undamped":
        return rng.uniform(0.5, 3) * (X - X.T) / np.sqrt(2 * N)
    if kind == "defective":
        return Q @ (np.eye(N, k=1) - rng.uniform(0.1, 1) * np.eye(N)) @ Q.T
    return Q @ np.diag(-np.geomspace(0.1, 10 ** rng.uniform(1.5, 4), N)) @ Q.T


def treated(states, treatment, rng):
    if treatment == "float32":
        return states.astype(np.float32)
    if treatment == "six decimals":
        return states.round(6)
    if treatment == "denoised":
        noise = 1e-3 * np.sqrt(np.mean(states**2)) * rng.standard_normal(states.shape)
        return np.concatenate([states[:1], states[1:] + noise[1:]])
    return states


def problems(seed):
    """Yield the kind, treatment, snapshots and true kernel of each fit to one random system."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    N = int(rng.integers(3, 11))
    A, resolved = random_matrix(kind, N, rng), range(rng.integers(1, min(4, N)))
    steps = round(20 * 200 ** rng.random())
    t = np.linspace(0, rng.choice([2, 5, 10, 20]), steps + 1)
    states = mz.simulate(A, rng.standard_normal((rng.choice([N, N + 2, 2 * N, 4 * N]), N)), t)
    K = mz.exact_model(A, t, resolved=resolved).K
    for treatment in TREATMENTS:
        data = mz.Snapshots(t, treated(states, treatment, rng), resolved=resolved)
        yield kind, treatment, data, K
        yield kind, treatment, data.to_partial(), K


class Outcome(NamedTuple):
    kind: str
    treatment: str
    error: float
    estimate: float | None
    warned: bool

    @property
    def silently_wrong(self):
        too_small = self.estimate is None or self.estimate < self.error / 3
        return self.error > 0.3 and not self.warned and too_small


def outcomes(seeds):
    for seed in seeds:
        for kind, treatment, data, K in problems(seed):
            with warnings.catch_warnings(record=True, action="always") as caught:
                model = mz.fit(mz.denoise(data) if treatment == "denoised" else data)
            error = mz.relative_error(model.K[1:], K[1:])
            yield Outcome(kind, treatment, error, model.report.kernel_error, bool(caught))


def main(seeds=range(200)):
    print(f"{len(seeds)} random systems, each fitted to full and to partial data")
    print(f"{'':14}{'fits':>6}{'over 30% off':>14}{'silently':>10}{'within 2%':>11}{'warned':>8}")
    tallies = {treatment: Counter() for treatment in TREATMENTS}
    for x in outcomes(seeds):
        good = x.error < 0.02
        tallies[x.treatment].update(
            fits=1, bad=x.error > 0.3, silent=x.silently_wrong, good=good, alarm=good and x.warned
        )
    for treatment, n in tallies.items():
        row = f"{n['fits']:6}{n['bad']:14}{n['silent']:10}{n['good']:11}{n['alarm']:8}"
        print(f"{treatment:14}{row}", flush=True)


if __name__ == "__main__":
    main()
