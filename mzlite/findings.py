"""Every doubt that the library can raise: a code for programs, and a message for people.

A message names the cause and the remedy. The book's table of warnings is made from this list.
"""

from typing import Any, NamedTuple


class Finding(NamedTuple):
    """One doubt about one result."""

    code: str
    message: str


def finding(code: str, **facts: Any) -> Finding:
    """Return the finding of this code, with the facts written into its message."""
    return Finding(code, MESSAGES[code].format(**facts))


def recorded(findings: list[Finding]) -> dict[str, Any]:
    """Return the fields in which a report keeps its findings."""
    return {
        "warnings": tuple(message for _, message in findings),
        "codes": tuple(code for code, _ in findings),
    }


FITTING = {
    "few-trajectories": (
        "The data has rank {rank}, from {count} trajectories, but the state has {N} variables. "
        "This is the model of least norm: it holds for combinations of the training runs, and "
        "its operators are not the true ones. For those, use at least {N} independent "
        "trajectories, with the axes (time, trajectory, variable)."
    ),
    "from-rest": (
        "These runs start from rest, and have rank {rank} where the state has {N} variables. This "
        "is the model of least norm: its operators are not the true ones, and it may fail under "
        "another forcing. To learn the response to inputs, use "
        "mz.identify(mz.Records(t, outputs, inputs=inputs))."
    ),
    "singular-step": (
        "The matrix of each step is singular or ill-conditioned (rank {rank} of {N}), so the "
        "model may be inaccurate. Use more varied initial states or a smaller step; with a "
        "matrix C, rescale the variables to similar sizes."
    ),
    "noise": (
        "The snapshots carry noise or rounding of about {noise:.1g} of their size, which the fit "
        "amplifies in K, the more so the finer the step. Clean them first: "
        "mz.fit(mz.denoise(data))."
    ),
    "under-the-noise": (
        "Even after denoising, K may be badly wrong: it depends on detail that lies under the "
        "noise of {noise:.1g}. Predictions may still be accurate. For K, record more trajectories "
        "or more digits; if you gave denoise a weight, leave it at its default."
    ),
    "offset": (
        "The trajectories share a smooth part, {size:.1g} of their size, that their initial states "
        "do not explain. If it is a constant offset, subtract the equilibrium from the states; if "
        "it comes from a forcing, pass that as forcing=."
    ),
    "nonlinear": (
        "The trajectories miss being linear in their initial states by {size:.1g} of their size, "
        "and the misfit is smooth, so it is not noise. Check for a nonlinear system (start nearer "
        "the equilibrium), an offset, a missing forcing, inexact initial states, and a loose "
        "tolerance in the solver that made the data."
    ),
    "removed-signal": (
        "What denoise removed, {size:.1g} of the data, is smooth, so it was not noise, and a model "
        "of what is left is not the system's. Check for a nonlinear system, an offset, a missing "
        "forcing and inexact initial states; if you gave a weight, lower it."
    ),
    "coarse-step": (
        "The step is too coarse for the kernel: the error in K {size}. Predictions without "
        "forcing may still be accurate. To trust K, sample at a smaller step."
    ),
    "swamped": (
        "The error in K {size}. The data grows by many orders of magnitude, so the round-off of "
        "its late samples can swamp the kernel: shorten the record. If the error stays, sample at "
        "a smaller step."
    ),
    "varying-R": (
        "A constant R leaves {share:.0%} of the resolved rate of change unexplained. If the "
        "dynamics change with time, pass time_varying=True. Otherwise check the forcing and its "
        "sign, that the system is linear, and that the states have no offset."
    ),
    "varying-A": (
        "These snapshots are not those of a constant A, so this R and K are not the true ones. "
        "If the dynamics change with time, pass time_varying=True. Otherwise check the forcing "
        "and its sign, and look for an offset, a nonlinearity or noise: a few trajectories more "
        "than there are variables will tell them apart."
    ),
    "rank-collapse": (
        "The snapshots lose rank as time passes, as they do under strong diffusion, so the "
        "later R[n] and the kernels are not determined. Shorten the record, force each "
        "trajectory differently, or use time_varying=False if A is constant."
    ),
    "diverged": (
        "The march diverged: {symptom}. Heed any other warning first. Then try more trajectories "
        "or a shorter record; for a constant A, mz.realize needs no march."
    ),
    "diverged-forced": (
        "The march diverged: {symptom}. Heed any other warning first. Then try a smaller step, or "
        "time_varying=True if the dynamics change with time. For a system driven by inputs, "
        "mz.identify needs no march."
    ),
    "diverged-regularized": (
        "The march diverged: {symptom}. Heed any other warning first. Then make lambda_K much "
        'smaller than lambda_R, as "auto" does; if it is, shorten the record.'
    ),
    "diverged-short-memory": (
        "The model has diverged from the data: {symptom}. Keep more lags, or use mz.fit."
    ),
    "zero-penalty": (
        "With {name} zero the minimizer need not be unique, and round-off or noise may choose "
        'the operators. Use a positive value, or "auto".'
    ),
    "iteration-limit": (
        "LSQR was stopped after {count} iterations, short of tol. Set max_iterations yourself, "
        "to go on or to accept an early stop."
    ),
    "ill-conditioned": (
        "LSQR stopped after {count} iterations, short of tol, because its estimate of the "
        "condition number passed what double precision allows. Keep fewer lags, shorten the "
        "record, or raise tol."
    ),
    "slow": "This fit may take minutes. Pass progress=True to watch it, or {remedy}.",
    "noise-unknown": (
        "With no spare trajectories and so few samples, noise cannot be told from signal: the "
        "data was left as it is. Give a weight, more trajectories, or a smaller step."
    ),
    "doubtful-extrapolation": "The extrapolated kernel may be wrong. {cause}",
    "doubtful-R": "The separated R rests on a doubtful kernel, and may be wrong. See model.report.",
    "undetermined-A": (
        "The data has deficient rank, so A is not determined. Use {N} or more trajectories."
    ),
}

REALIZING = {
    "poor-replay": (
        "The realization misses its own training data by {error:.1g}, more than the noise "
        "explains: this is not the data of a constant A, or the record is too short to part its "
        "modes. Do not forecast with it. For time-varying dynamics use mz.fit with "
        "time_varying=True."
    ),
    "extra-states": (
        "No system of just the {N} variables given explains the data, so the order was read from "
        "the record alone. If they are only part of the state, forecast from a history, and check "
        "it on samples that you hold back. If they are all of it, this is not the data of a "
        "constant A: look for an offset, a forcing or a nonlinearity, or use mz.fit with "
        "time_varying=True."
    ),
    "excess-order": (
        "order={order} is more than the {supported} states that the data supports. The others are "
        "fitted to noise or round-off, and can make forecasts and forced responses far worse. Use "
        'order="auto".'
    ),
    "tol-not-met": (
        "No order that the data supports replays it within tol={tol:g}: this one misses it by "
        "{error:.1g}. Raise tol, or use cleaner data."
    ),
    "unstable-mode": (
        "The realization has an unstable mode that the data does not support, so a long "
        "forecast may blow up. Try another order, or train on a longer record."
    ),
    "few-steps": (
        "The record is too short to show more than {order} states, and the system may have "
        "more: a forecast may be wrong. Train on more steps."
    ),
    "narrow-span": (
        "The initial states have rank {rank}, but the state has {N} variables. The realization "
        "predicts inside their span only. Add trajectories to widen it."
    ),
    "doubtful-kernel": "The kernel may be wrong. {cause}",
    "negative-pole": (
        "The propagator has a negative pole, as Crank-Nicolson steps or noise can give it, so it "
        "has no real logarithm: exp(dt A) is not the propagator. Predictions do not need one. Use "
        "the propagator itself, or record with a smaller step."
    ),
    "partial-state": (
        "The {N} variables given in training are not the whole state, so they do not settle what "
        "follows a start or a push: the result may be wrong. Use forecast, with a history; for the "
        "response to an input, record one and use mz.identify."
    ),
    "truncated-horizon": (
        "Beyond about {steps} steps the forecast depends on states that were cut, or that the "
        "record barely shows, and may be wrong. Raise the order, or lower tol."
    ),
    "aliased-frequency": (
        "The samples show nothing above {highest:.4g} cycles per unit time, and the response "
        "there only repeats that of a lower frequency. Divide angular frequencies by 2 pi, or "
        "record with a smaller step."
    ),
    "complex-system": (
        "The system is complex, and SciPy's dlsim drops imaginary parts. Pass real=True for the "
        "same system in real numbers, or use predict and frequency_response."
    ),
}

PREDICTING = {
    "outside-span": (
        "{what} lies outside the span of the training states (by {share:.1g} of its size), where "
        "nothing was learned: the prediction may be wrong. Add training trajectories that start "
        "in that direction."
    ),
    "forced-stand-in": (
        "This model is time-varying, and its stationary kernels only stand in for the true ones: "
        "the response to a forcing may be wrong unless the forcing is like that of the training "
        "data. Check it against a simulated or measured case."
    ),
    "overflow": "The prediction diverged and overflowed. See the report, or take fewer steps.",
    "horizon": (
        "Beyond about {steps} steps the forecast depends on states that the training record "
        "barely shows, and may be wrong. Train on a longer record."
    ),
    "foreign-history": (
        "No state of this system explains the history: {share:.0%} is left over. Check its axes "
        "and its step, and that it is unforced and of the same system."
    ),
    "short-window": (
        "The window is too short to determine the future: {length} samples leave a relative "
        "uncertainty of about {doubt:.1g}. Give a longer history."
    ),
}

STATIONARY = {
    "drift": (
        "The mean or the variance drifts, or differs between records, so K may be wrong. Remove "
        "the trend or each record's offset, drop the start of the run, or record for longer."
    ),
    "short-record": (
        "The record is too short for its memory: with {samples:,} samples and {lags} lags, K is "
        "uncertain and so are its standard errors. Record for longer, or keep fewer lags."
    ),
    "few-lags": (
        "The memory reaches {reach} lags or more, and {lags} were kept, so the friction and the "
        "random force may be wrong. Keep more lags."
    ),
    "coarse-record": (
        "The step is too coarse for the memory, or there is white measurement noise: K or R may "
        "be off by {share:.0%} or more. Sample at a smaller step, or for noise fit with "
        "white_noise=True. Forecasts and samples are not affected."
    ),
    "missed-correlation": (
        "The autoregression misses {share:.0%} of the record's correlation, so smooth_K, the "
        "friction, forecasts and samples may be wrong. Use a coarser step with fewer lags, fewer "
        "variables, or a longer record."
    ),
}

IDENTIFYING = {
    "dependent-inputs": (
        "The inputs {which} are equal, or follow from each other, so their separate effects are "
        "not determined. Repeat the experiment with independent inputs, or leave one out."
    ),
    "few-frequencies": (
        "Input {which} excites too few frequencies, as a single sine does, and the response at "
        "all others is a guess. Use a richer input: noise, random steps, or many sines."
    ),
    "few-values": (
        "The record is too short: {count} values for {unknowns} unknowns, and the plant may have "
        "more states than they show. Record for longer."
    ),
    "feedback": (
        "The inputs seem to answer the outputs' noise, as under feedback, which biases the plant. "
        "Record in open loop, or give the loop's reference as the input. An output that is logged "
        "too early, or a wrong direct=False, looks the same."
    ),
    "drift-removed": (
        "The outputs drift, or their offsets differ between records. A straight line was taken "
        "out of each record, and the plant predicts at the mean level. If that movement is the "
        "plant's own, raise the order or record for longer."
    ),
    "slow-mode": (
        "The plant has a mode slower than its records are long, so its offset and steady gain may "
        "be far off. Record for longer, or remove a drift of the sensors. If the plant integrates "
        "its input, identify the differences of the outputs."
    ),
    "spikes": (
        "{count} spikes in the outputs were left out as outliers. If they are faults of a sensor, "
        "mark them as NaN; if they are real, a linear plant does not explain them."
    ),
    "poor-fit": (
        "The plant misses its records by {error:.0%}, and held-out data by {held_out:.0%}. Try "
        "another order or a longer record. Strong noise, a nonlinear or changing system, a long "
        "delay or an input that was not recorded would also do this."
    ),
    "weak-input": (
        "The impulse response is uncertain by about {error:.0%}: the input is too weak or too "
        "narrow in frequency for this noise. Trust the plant only for inputs like those recorded, "
        "or record a longer, stronger or richer one."
    ),
    "other-plant": (
        "No state of this plant explains the history: {share:.0%} is left over. Check the order "
        "of its columns, their units and their offsets."
    ),
    "growing-memory": (
        "K grows with the lag, so the memory equation cannot be cut short. The plant itself is "
        "stable: use predict. For a K that fades, record under an input that is closer to white."
    ),
    "uncertain-memory": (
        "K is small beside its standard errors: see K_std. Record for longer, or lower the order."
    ),
}

CLOSURES = {
    "blow-up": (
        "The closure blows up: a run from a training state is far outside the training range "
        "after {steps} steps. Unless the system itself grows so, trust only short forecasts. Try "
        "a larger ridge, other features or lags, or more varied records."
    ),
    "poor-closure": (
        "Forecasts of up to {steps} steps miss held-out samples by {error:.2g} standard "
        "deviations. Try more lags, a higher degree or cross=True. If the system is random or "
        "the records are noisy, use mz.fit_stationary."
    ),
    "outside-range": (
        "Trajectory {trajectory} leaves the training range of variable {variable} {when}. Nothing "
        "was learned there, so the forecast may be wrong. Train on records that reach as far."
    ),
}

GROUPS = {
    "Fitting snapshots": FITTING,
    "Realizations": REALIZING,
    "Predicting": PREDICTING,
    "Measured inputs and outputs": IDENTIFYING,
    "Stationary records": STATIONARY,
    "Closures": CLOSURES,
}
MESSAGES = {code: text for group in GROUPS.values() for code, text in group.items()}
