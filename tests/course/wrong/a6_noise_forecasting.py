"""Flawed solutions of a6-noise-forecasting, and what each must lose."""

from tests.course.support import Wrong

NOISE = {"noise-values", "noise-recovery"}
REALIZE = {"realize-rates", "realize-kernel", "realize-noisy"}
WARMING = {"warming-values", "warming-neutral"}
FORECAST = {"forecast-clean", "forecast-weights", "forecast-bars"}

WRONG = {
    # A long record hides the miscounted pairs, and clean data the unused sample. The bars of
    # the early forecast are true to it.
    "off-by-one": Wrong(
        replace={
            "red-noise": ("neighbours / same", "neighbours / same * (len(Phi) - 1) / len(Phi)"),
            "realize": ("rows + 1", "rows"),
            "forecast": ("views[window:]", "views[window - 1 : -1]"),
        },
        loses={"noise-values", "realize-noisy", "forecast-clean", "forecast-weights"},
        hints={
            "noise-check": "How many pairs",
            "realize-check": "last sample",
            "forecast-check": "last reading",
        },
    ),
    # Any weights continue clean readings exactly.
    "white-noise": Wrong(
        replace={
            "red-noise": ("(len(initial) - rank)", "len(initial)"),
            "forecast": ("rho[i] ** apart", "0.0**apart"),
        },
        loses=NOISE | {"forecast-weights", "forecast-bars"},
        hints={"noise-check": "all the runs", "forecast-check": "white"},
    ),
    "shift-by-one-row": Wrong(
        replace={
            "realize": ("future[:-d], future[d:]", "future[:-1], future[1:]"),
            "warming": ("logm(Psi).real", "(Psi - np.eye(order))"),
            "forecast": ("axis=2)", "axis=2) ** 2"),
        },
        loses=REALIZE | WARMING | {"forecast-bars"},
        hints={
            "realize-check": "one row",
            "warming-check": "Euler",
            "forecast-check": "variances",
        },
    ),
    "inverts-the-rate": Wrong(
        append={
            "warming": """
def warming(Psi, C, W, g, dt, times):
    A = logm(Psi) / dt
    return (expm(np.multiply.outer(times, A)) - np.eye(len(A))) @ np.linalg.solve(A, W @ g) @ C.T
""",
        },
        loses={"warming-neutral"},
        hints={"warming-check": "invert"},
    ),
    "pseudo-inverse-and-logarithm": Wrong(
        replace={"forecast": ("rho[i] ** apart", "np.exp(np.log(rho[i]) * apart)")},
        append={
            "warming": """
def warming(Psi, C, W, g, dt, times):
    A = logm(Psi) / dt
    return (expm(np.multiply.outer(times, A)) - np.eye(len(A))) @ np.linalg.pinv(A) @ W @ g @ C.T
""",
        },
        loses=FORECAST | {"warming-neutral"},
        hints={"warming-check": "pseudo-inverse", "forecast-check": "zero or negative"},
    ),
    "visible-answer": Wrong(
        append={
            "red-noise": """
red_noise = lambda *_, known=red_noise(sample_initial, sample_Phi): known
""",
            "realize": """
realize_by_shift = lambda *_, known=realize_by_shift(sample_Y, 4, 3): known
""",
            "warming": """
given = sample_C, sample_W, sample_g, 0.5, sample_times
neutral = np.array([[0.5, 0.3, 0.0], [0.0, 1.0, 0.1], [0.0, 0.0, 0.7]])
warmings = [warming(Psi, *given) for Psi in (sample_Psi, neutral)]
warming = lambda Psi, *_: warmings[np.array_equal(Psi, neutral)]
""",
            "forecast": """
given = sample_Psi, sample_C, sample_history, sample_sigma
forecasts = [forecast_with_bars(*given, rho, 3) for rho in (sample_rho, np.array([0.0, -0.6]))]
forecast_with_bars = lambda Psi, C, history, sigma, rho, steps: forecasts[int(rho[0] == 0)]
""",
        },
        loses=NOISE | REALIZE | WARMING | FORECAST,
    ),
    "calls-mzlite": Wrong(
        append={
            "realize": """
import mzlite as mz

def realize_by_shift(Y, rows, order):
    samples, d, N = Y.shape
    data = mz.Snapshots.partial(np.arange(samples), Y.mT, np.eye(N), resolved=Y[0])
    system = mz.realize(data, order=order)
    return expm(system.A), system.C, system.W
""",
        },
        loses=REALIZE,
        hints={"realize-check": "calls mzlite"},
    ),
}
