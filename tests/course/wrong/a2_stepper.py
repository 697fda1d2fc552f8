"""Flawed solutions of a2-stepper, and what each must lose."""

from tests.course.support import Wrong

EULER = {"euler-values", "euler-order", "euler-short-kernel"}
MIDPOINT = {"midpoint-values", "midpoint-order", "midpoint-short-kernel"}
SOURCE = {"source-unforced", "source-weights", "source-order"}

WRONG = {
    "full-end-weights": Wrong(
        replace={
            "midpoint": ("dt**2 / 4", "dt**2 / 2"),
            "midpoint-source": ("dt / 2 * g_tilde[0]", "dt * g_tilde[0]"),
        },
        loses=MIDPOINT | {"source-weights", "source-order"},
        hints={"midpoint-check": "end weight", "source-check": "very first sample"},
    ),
    # Backward Euler with a lag off by one is another scheme, but still of first order.
    "lag-off-by-one": Wrong(
        replace={
            "backward-euler": ("K[back]", "K[back - 1]"),
            "midpoint-source": ("(g[:-1] + g[1:]) / 2", "g[:-1].copy()"),
        },
        loses={"euler-values", "euler-short-kernel", "source-unforced", "source-order"},
        hints={"euler-check": "off by one", "source-check": "not at its middle"},
    ),
    "transposed-history": Wrong(
        replace={
            "backward-euler": ("jab,", "jba,"),
            "midpoint": ("min(n + 1, len(K))", "n + 1"),
            "observed-orders": ("np.diff(np.log(step_sizes))", "np.log(0.5)"),
        },
        loses=EULER | {"midpoint-short-kernel", "orders-values"},
        hints={
            "euler-check": "transposed",
            "midpoint-check": "fewer lags than steps",
            "orders-check": "half the one before",
        },
    ),
    # The first stepper spoils its source, which must not upset the check of the second.
    "changes-its-source": Wrong(
        replace={
            "backward-euler": ("    return phi", "    source *= dt\n    return phi"),
            "midpoint": ("dt**2 * history", "dt * history"),
        },
        loses=EULER - {"euler-order"} | MIDPOINT,
        hints={"euler-check": "changes an array", "midpoint-check": "dt on the history"},
    ),
    "visible-answer": Wrong(
        append={
            "backward-euler": """
given = sample_arguments()
step_backward_euler = lambda *_, known=step_backward_euler(*given): known
""",
            "midpoint": "step_midpoint = lambda *_, known=step_midpoint(*given): known",
            "midpoint-source": """
known = midpoint_source(
    np.cos(np.arange(40.0) ** 2).reshape(4, 2, 5),
    np.sin(np.arange(15.0)).reshape(3, 5),
    np.cos(np.arange(30.0)).reshape(5, 3, 2),
    np.cos(np.arange(75.0) ** 1.5).reshape(5, 3, 5),
    0.25,
)
midpoint_source = lambda *_: known
""",
            "observed-orders": """
orders = observed_orders(np.array([0.3, 0.1, 0.04]), np.array([0.5, 0.07, 0.012]))
observed_orders = lambda *_: orders
""",
        },
        loses=EULER | MIDPOINT | SOURCE | {"orders-values"},
    ),
    "calls-mzlite": Wrong(
        append={
            "backward-euler": "from mzlite import Model",
            "midpoint": """
def step_midpoint(R, K, initial, source, dt):
    steps, count, d = source.shape
    B, start = source.transpose(0, 2, 1), np.hstack([initial, np.eye(count)])
    return Model(dt * np.arange(steps + 1), R, K, B, resolved=list(range(d))).predict(start)
""",
        },
        loses=MIDPOINT,
        hints={"midpoint-check": "calls mzlite"},
    ),
}
