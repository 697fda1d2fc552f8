"""Flawed solutions of a8-one-record, and what each must lose."""

from tests.course.support import Wrong

CORRELATE = {"correlate-values", "correlate-short"}
INVERT = {"invert-kernel", "invert-R", "invert-order"}

WRONG = {
    "wrong-sides": Wrong(
        replace={
            "correlate": ("return sums /", "return sums.mT /"),
            "invert": ("left_over @ undo", "undo @ left_over"),
            "diffusivity": ("np.linalg.solve(drag, C_0)", "C_0 @ np.linalg.inv(drag)"),
        },
        loses=CORRELATE | INVERT | {"diffusivity-values"},
        hints={
            "correlate-check": "transposed",
            "invert-check": "wrong side",
            "diffusivity-check": "wrong side",
        },
    ),
    "full-end-weights": Wrong(
        replace={"invert": ("kernel[0] / 2", "kernel[0]"), "diffusivity": (" - K[0] / 2", "")},
        loses={"invert-R", "diffusivity-values"},
        hints={"invert-check": "end weight", "diffusivity-check": "end weight"},
    ),
    # Lag 0 takes no part in the march, so the later lags still converge.
    "joins-records-and-skips-lag-0": Wrong(
        replace={
            "correlate": ("in records:", "in [np.concatenate(records)]:"),
            "invert": ("3 * (kernel[1] - kernel[2]) + kernel[3]", "kernel[0]"),
        },
        loses=CORRELATE | {"invert-kernel", "invert-R"},
        hints={"correlate-check": "into the next", "invert-check": "not been extrapolated"},
    ),
    "drops-short-records-and-narrows-the-band": Wrong(
        replace={
            "correlate": ("in records:", "in [r for r in records if len(r) > lags]:"),
            "jackknife": (
                "np.sqrt(count - 1) * left_out.std(axis=0)",
                "left_out.std(axis=0, ddof=1) / np.sqrt(count)",
            ),
        },
        loses={"correlate-short", "jackknife-values"},
        hints={"correlate-check": "short records", "jackknife-check": "not independent"},
    ),
    "visible-answer": Wrong(
        append={
            "correlate": """
correlate = lambda _, lags, known=correlate(sample_records, 7): known[: lags + 1]
""",
            "invert": """
invert = lambda *_, known=invert(sample_C, 0.25): known
""",
            "diffusivity": """
known = diffusivity(sample_C[1], sample_K, np.array([[2, 0.5], [0.5, 1]]), 0.25)
diffusivity = lambda *_, known=known: known
""",
            "jackknife": """
known = jackknife(sample_records, lambda some: np.cov(np.concatenate(some).T))
jackknife = lambda *_, known=known: known
""",
        },
        loses=CORRELATE | INVERT | {"diffusivity-values", "jackknife-values"},
    ),
    "calls-mzlite": Wrong(
        append={
            "invert": """
import mzlite as mz

def invert(C, dt):
    return mz.invert_correlation(dt * np.arange(len(C)), C)
""",
        },
        loses=INVERT,
        hints={"invert-check": "calls mzlite"},
    ),
}
