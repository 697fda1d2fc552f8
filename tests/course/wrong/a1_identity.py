"""Flawed solutions of a1-identity, and what each must lose."""

from tests.course.support import Wrong

BLOCKS = {"blocks-values", "blocks-order"}
KERNELS = {"kernels-memory", "kernels-noise", "kernels-equal-rates"}
MEMORY = {"memory-values", "memory-order"}

VISIBLE_SYSTEM = """
given = [
    np.array([[1.0, 0.5, -1.0], [0.0, 2.0, 1.5]]),
    np.array([[0.5, 1.0], [-1.0, 0.25], [2.0, 0.0]]),
    np.array([[-1.0, 0.7, 0.0], [0.2, -2.0, 0.9], [0.4, 0.0, -0.5]]),
]
"""

WRONG = {
    "entrywise-exponential": Wrong(
        replace={
            "kernels": ("expm(", "np.exp("),
            "effective-rate": ("R - R_tilde", "R + R_tilde"),
        },
        loses=KERNELS | {"rate-values"},
        hints={"kernels-check": "entry by entry;", "rate-check": "wrong sign"},
    ),
    "sorted-and-full-end-weights": Wrong(
        replace={
            "blocks": ("    top, bottom =", "    resolved = sorted(resolved)\n    top, bottom ="),
            "memory-term": (" - (integrand[0] + integrand[-1]) / 2", ""),
        },
        loses={"blocks-order"} | MEMORY,
        hints={"blocks-check": "keep the order", "memory-check": "weights of the first"},
    ),
    "diagonalized-and-transposed": Wrong(
        replace={"memory-term": (".transpose(0, 2, 1)", "")},
        append={
            "kernels": """
def kernels(R_tilde, U, U_tilde, lags):
    rates, V = np.linalg.eig(U_tilde)
    B = np.array([R_tilde @ (V * np.exp(rates * lag)) @ np.linalg.pinv(V) for lag in lags]).real
    return B @ U, B
"""
        },
        loses={"kernels-equal-rates"} | MEMORY,
        hints={"memory-check": "transposed"},
    ),
    "even-grid-and-no-inverse": Wrong(
        replace={
            "kernels": ("for lag in lags", "for lag in (lags[1] - lags[0]) * np.arange(len(lags))"),
            "effective-rate": ("np.linalg.solve(U_tilde, U)", "U_tilde @ U"),
        },
        loses=KERNELS | {"rate-values"},
        hints={"kernels-check": "even grid", "rate-check": "differentiated"},
    ),
    "visible-answer": Wrong(
        append={
            "blocks": "blocks = lambda *_, known=blocks(body, measured): known",
            "kernels": VISIBLE_SYSTEM
            + """
table = kernels(*given, np.arange(4) / 2)
kernels = lambda *args: [part[(2 * args[-1]).astype(int) % 4] for part in table]
""",
            "memory-term": """
samples = np.cos(np.arange(20.0) ** 2).reshape(5, 2, 2), np.cos(np.arange(30.0)).reshape(5, 3, 2)
memory_term = lambda *_, known=memory_term(*samples, 0.25): known
""",
            "effective-rate": """
known = effective_rate(np.array([[-3.0, 1.0], [0.5, -2.0]]), *given)
effective_rate = lambda *_: known
""",
        },
        loses=BLOCKS | KERNELS | MEMORY | {"rate-values"},
    ),
    "calls-mzlite": Wrong(
        append={
            "blocks": "from mzlite import exact_model as borrowed",
            "kernels": """
def kernels(R_tilde, U, U_tilde, lags):
    d = len(R_tilde)
    A = np.block([[np.zeros((d, d)), R_tilde], [U, U_tilde]])
    B = np.array([
        borrowed(A, 2 * lag * np.arange(3), resolved=list(range(d))).B[0] if lag else R_tilde
        for lag in lags
    ])
    return B @ U, B
""",
        },
        loses=KERNELS,
        hints={"kernels-check": "calls mzlite"},
    ),
}
