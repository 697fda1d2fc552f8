"""Flawed solutions of a4-partial-data, and what each must lose."""

from tests.course.support import Wrong

DETERMINED = {"determined-tall", "determined-wide", "determined-units"}
MARCH = {"march-still", "march-schedule", "march-kicks", "march-orders"}
SEPARATE = {"separate-kernel", "separate-order"}
METER = {"meter-values", "meter-order"}

WRONG = {
    "full-end-weights": Wrong(
        replace={"separate": ("dt / 2", "dt"), "meter": ("M[0] /= 2", "pass")},
        loses=METER | {"separate-order"},
        hints={"separate-check": "end weight", "meter-check": "end weight"},
    ),
    "transposes": Wrong(
        replace={"march-partial": ("R.swapaxes(1, 2)", "R"), "meter": ("K.swapaxes(1, 2)", "K")},
        loses=MARCH | METER,
        hints={"march-check": "transposed", "meter-check": "transposed"},
    ),
    "lag-off-by-one": Wrong(
        replace={
            "march-partial": ("moves[n]", "moves[n - 1]"),
            "separate": ("K[1 : degree + 2]", "K[: degree + 1]"),
        },
        loses=SEPARATE | {"march-schedule", "march-kicks"},
        hints={"march-check": "off by one", "separate-check": "off by one"},
    ),
    # Both mistakes are harmless on the reactor itself.
    "no-scaling-and-no-kicks": Wrong(
        replace={
            "determined": ("F / np.where(sizes > 0, sizes, 1)", "F"),
            "march-partial": ("[S, H]", "[S, 0 * H]"),
        },
        loses={"determined-units", "march-kicks"},
        hints={"determined-check": "Scale the columns", "march-check": "kicks are missing"},
    ),
    "thin-svd-and-rods-sent-back": Wrong(
        replace={
            "determined": ("sizes, 1))", "sizes, 1), full_matrices=False)"),
            "march-partial": ("R[n - 1]", "R[0]"),
        },
        loses={"determined-wide", "march-schedule", "march-kicks"},
        hints={"determined-check": "wide matrix", "march-check": "send them back"},
    ),
    # Each of these shows only in the second call of its check.
    "special-cases": Wrong(
        replace={
            "determined": ("1e-8 * values[0]", "1e-14 * values[0]"),
            "march-partial": (
                "in range(1, steps):",
                "in range(0 if moves[0] else 1, steps):",
            ),
            "separate": ("differences = np.diff", "degree = 2; differences = np.diff"),
        },
        loses=SEPARATE | {"determined-tall", "march-schedule"},
        hints={
            "determined-check": "count as zero",
            "march-check": "moves[0]",
            "separate-check": "degree 0",
        },
    ),
    "visible-answer": Wrong(
        append={
            "determined": "determined = lambda F: np.isin(range(F.shape[1]), [1, 4])",
            "march-partial": """
given = sample_S, sample_Z, sample_hidden
known = march_partial(*given, sample_H, np.arange(5) % 2 == 1, 0.25)
march_partial = lambda *_, known=known: known
""",
            "separate": """
known = {p: separate(sample_S[:, :2], sample_K, 0.25, p) for p in (0, 2)}
separate = lambda *args, known=known: known.get(args[3], known[2])
""",
            "meter": "meter = lambda *_, known=meter(*given, sample_K, 0.25): known",
        },
        loses=DETERMINED | MARCH | SEPARATE | METER,
    ),
    "calls-mzlite": Wrong(
        append={
            "determined": """
from mzlite.theory import numerical_rank

def determined(F):
    others = [np.delete(F, i, axis=1) for i in range(F.shape[1])]
    return np.array([numerical_rank(rest) < numerical_rank(F) for rest in others])
""",
        },
        loses=DETERMINED,
        hints={"determined-check": "calls mzlite"},
    ),
}
