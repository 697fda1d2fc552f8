"""Flawed solutions of a5-regularization, and what each must lose."""

from tests.course.support import Wrong

MATRIX = {"matrix-values", "matrix-order"}
PENALTY = {"penalty-values", "penalty-order"}
CONSTRAINT = {"fit-total", "fit-best"}
FIT = {"fit-free", "fit-order"} | CONSTRAINT
RATE = {"rate-values", "rate-order"}

WRONG = {
    "full-end-weights": Wrong(
        replace={
            "memory-matrix": ("/= 2", "/= 1"),
            "fit-kernel": ("np.r_[0.5,", "np.r_[1.0,"),
            "slowest-rate": ("R + dt / 2", "R + dt"),
        },
        loses=MATRIX | CONSTRAINT | RATE,
        hints={"matrix-check": "end weight", "fit-check": "end weight", "rate-check": "end weight"},
    ),
    "transposed-kernel": Wrong(
        replace={
            "penalty-rows": ("np.sqrt(lam * count) / dt", "np.sqrt(lam * count / dt)"),
            "fit-kernel": ("d, d).mT", "d, d)"),
            "slowest-rate": ("np.abs(factors)", "factors.real"),
        },
        loses=PENALTY | FIT | RATE,
        hints={"penalty-check": "Chapter 8", "fit-check": "transposed", "rate-check": "real part"},
    ),
    # Without its penalty the fit still converges on exact data, and still meets the total.
    "no-penalty": Wrong(
        replace={
            "memory-matrix": ("S[: steps - j]", "S[j:]"),
            "fit-kernel": (" + P.T @ P", ""),
        },
        loses=MATRIX | {"fit-free", "fit-best"},
        hints={"matrix-check": "present sample", "fit-check": "plays no part"},
    ),
    # Mending lag 0 after a free fit meets the total, but is not the best way to meet it.
    "total-mended-afterwards": Wrong(
        append={
            "fit-kernel": """
def fit_kernel(F, L, P, dt, total=None, free=fit_kernel):
    K = free(F, L, P, dt)
    if total is not None:
        K[0] = 2 * (total / dt - K[1:].sum(axis=0))
    return K
""",
        },
        loses={"fit-best"},
        hints={"fit-check": "afterwards"},
    ),
    # Both are right for several lags and the rows of Task 2.
    "assumes-the-sizes": Wrong(
        replace={
            "fit-kernel": (
                "F.T @ L.reshape(-1, d)",
                "np.vstack([F, P]).T @ np.vstack([*L, np.zeros(((lags - 1) * d, d))])",
            ),
            "slowest-rate": ("np.eye(lags * d, k=-d)", "np.eye(lags * d, k=-len(K[1]))"),
        },
        loses=FIT | {"rate-values"},
        hints={"fit-check": "3 rows in P", "rate-check": "only one lag"},
    ),
    "visible-answer": Wrong(
        append={
            "memory-matrix": """
memory_matrix = lambda *_, known=memory_matrix(sample_S, 4, 0.25): known
""",
            "penalty-rows": """
penalty_rows = lambda *_, known=penalty_rows(4, 2, 3, 0.25, 0.7): known
""",
            "fit-kernel": """
answers = [
    [fit_kernel(F, sample_L, P, 0.25, x) for x in (None, sample_total)]
    for F, P in [(sample_F, sample_P), (sample_F[:, :2], sample_P[:3, :2])]
]
fit_kernel = lambda F, L, P, dt, total=None: answers[P.shape == (3, 2)][total is not None]
""",
            "slowest-rate": """
known_rates = [slowest_rate(sample_R, K, 0.25) for K in (sample_K, sample_K[:1])]
slowest_rate = lambda R, K, dt: known_rates[len(K) == 1]
""",
        },
        loses=MATRIX | PENALTY | FIT | RATE,
    ),
    "calls-mzlite": Wrong(
        append={
            "slowest-rate": """
from mzlite import Model

def slowest_rate(R, K, dt):
    d, steps = len(R), 400
    model = Model(dt * np.arange(steps + 1), R, K, np.zeros((steps, d, 1)), resolved=list(range(d)))
    size = np.linalg.norm(model.predict(np.eye(d, d + 1)), axis=(1, 2))
    return np.log(size[400] / size[200]) / (200 * dt)
""",
        },
        loses=RATE,
        hints={"rate-check": "calls mzlite"},
    ),
}
