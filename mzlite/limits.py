"""Every threshold by which the library judges, with its reason. Sizes are relative."""

import os

# Bytes, for the result and work arrays of one call: all that Binder gives. Larger machines may ask.
MEMORY_LIMIT = 1e9 * float(os.environ.get("MZLITE_MEMORY_GB", 2))
LONG_MARCH = 100_000  # steps that are solved one by one: some ten seconds' work
LONG_LSQR = 2e8  # iterations times the entries of a product: likewise

# Data. All errors above round-off are noise. Whether it is warned of depends on its harm.

ROUND_OFF = 1e-9  # double precision leaves less, even after an ill-conditioned solve
NOISELESS = 1e-6  # less than any instrument leaves, and more than a tight ODE solver
VISIBLE = 1e-4  # errors that show in a prediction, and are named even if they spare the kernel
SAFETY = 30  # a misfit within this many times the noise may be the noise, amplified
WHITE_SHARE = 0.4  # of errors that are noise; noisy initial states add a smooth part of their own
COMMON_SHARE = 0.95  # of smooth errors that are the same in every trajectory, for an offset
FIRST_SAMPLE = 0.005  # a first observation may differ so much from its state: three digits
DEVIATIONS = 6  # Gaussian noise does not stray so many standard deviations
OUTSIDE_SPAN = 1e-6  # of an input; the least that survives forming it in double precision
LIFT = 1e-4  # C V may miss the identity so much, as weak modes found from a Gram matrix do

# Operators

ILL_CONDITIONED = 1e8  # a solve then loses half its digits, before the march differentiates
RANK_COLLAPSE = 1e11  # a condition number at which the scheme's error swamps a varying R
UNEXPLAINED = 0.02  # sound fits of a constant A leave up to 0.016, and a varying A 0.3 or more
STEP_RATIOS = (0.8, 1.3)  # doubling the step halves a residual from noise, quadruples the scheme's
KERNEL_ERROR = 0.2  # the estimate is good to a factor of about 1.5, and 30% is badly wrong
SWAMPING = 1e6  # growth that lifts round-off to 1e-10, which K then gets divided by dt**2
KERNEL_STEPS = 8  # with fewer, the fit at twice the step has under four lags to compare
STIFF = 3  # a mode that shrinks by more than this in one step is beyond Richardson's estimate
SPIKE_SHARE = 2 / 3  # of its spike in K counts as error, since the true kernel has one too
FORM_MARGIN = 3  # a sound fit misses K = B U by less than its estimated error, a wrong one by more
FAINT_KERNEL = 1e-4  # |K| T**2, the most by which memory then moves a trajectory in the record
INTERPOLATION = 1e-5  # an unforced march interpolates its data, so a larger misfit is a runaway
RUNAWAY = 0.5  # a replay error that no error of the scheme excuses
RUNAWAY_R = 100  # times the fastest rate that the step resolves

# Realizations

NOISE_MARGIN = 1.5  # on the largest singular value of noise, since a Hankel matrix repeats it
REPLAY_MARGIN = 3  # a realization of the right order misses its data by about the noise
HANKEL_ROUND_OFF = 1e-14  # what an SVD in double precision leaves of a singular value of zero
HANKEL_GROWTH = 1e4  # growth beyond this is divided out, or round-off would bury the first samples
TAIL_MARGINS = (1.05, 3)  # singular value N + 1 is all error: the floor lies within these multiples
CLEAR_GAP = 100  # between two singular values; a smooth error's own fall off far more gently
MISSING_STATE = 0.02  # runs from one start that differ less may do so by a solver's error
SMOOTH_SHARE = 0.15  # noise is rougher than this, even if each sample keeps 0.95 of the last
UNSTABLE_STATES = 8  # so many of the weakest states may be dropped to lose an unstable mode,
DROPPING_COST = 1.5  # if the misfit grows by no more than this factor,
EXACT_REPLAY = 1e-10  # or stays at round-off
HARMLESS_RECORDS = 10  # a mode that stays small for so many lengths of the record spoils nothing
COMPARED_RECORDS = 20  # forecasts are compared for so many lengths of it, more than most will ask
COMPARED_STEPS = 8  # half of a shorter record has too few samples for a Hankel matrix
NO_LOGARITHM = 1e-6  # exp(dt A) misses the propagator by twice a negative pole, else by round-off
ALTERNATING_POLE = 0.1  # modes that die within a step are fitted as smaller poles of either sign
GROWTH_EVIDENCE = 5  # standard deviations by which the record must show an unstable mode
FORECAST_DRIFT = 0.05  # a change in a forecast that its user would notice
FASTEST_MODE = 2.5  # |lambda dt|; at pi an oscillation is aliased, and a decay is one sample long
FOREIGN_HISTORY = 0.1  # the share of a history that may stay unexplained, as instruments go
FOREIGN_MARGIN = 5  # or so many times the system's own misfit
OPEN_FUTURE = (1e-6, 0.1)  # an uncertainty under the first is nothing; over the second, much

# The times of records, in steps

JITTER = 0.3  # a time stamp further from its grid could as well belong to the next row
CLOCK_WANDER = 0.05  # a logger that sleeps between rows keeps each step this well, but no grid
SAME_STEP = 0.02  # two logs of one experiment agree on the step this well, despite jitter

# Stationary records

FALSE_ALARM = 0.005  # for each test; all together then trouble under one sound record in twenty
DRIFT = 0.65  # twenty independent means are so alike to their neighbours once in some 2,000 tries
LEVELS = 4  # a ratio of variances; a record's halves are so alike only if it is one fluctuation
STEP_BIAS = 0.12  # twice the sampling error of a long record; the estimate is good to a factor of 2
WEAK_MEMORY = 1e-3  # of R squared: a smaller kernel changes no rate noticeably
FADED_KERNEL = 0.05  # of its peak; Rubin's slow tail is down to 0.02 when it has ceased to matter
SETTLED_FRICTION = 0.1  # about the sampling error of the friction of a long record
SAMPLES_PER_LAG = 50  # with fewer, a block barely outlasts the memory, and K is 20% off or more
INDEPENDENT_SAMPLES = 100  # with fewer, twenty blocks are not independent of each other
MISSED_CORRELATION = 0.1  # more than two long records of one process differ by
SAMPLES_PER_TERM = 10  # of an autoregression; with fewer, Akaike's criterion overfits
LARGEST_STATE = 1000  # an autoregression's order times d, whose cube is the cost of fitting it

# Plants

FEWEST_VALUES = 8  # of each output: twice the unknowns of one state with one input
VALUES_PER_UNKNOWN = 5  # with fewer, noise passes for dynamics and the order comes out too low
EXCITATION = 1e-3  # of an input's variance; its own sensor's noise, at 3%, would supply as much
FEEDBACK_EVIDENCE = 6  # standard deviations of a chi-square, whose tail is long
FEEDBACK_SHARE = (0.015, 0.25)  # of an input: too low an order can fake one; the other is a loop
SPIKE = 8  # standard deviations, which even heavy-tailed noise seldom reaches
NOTICEABLE = 0.02  # of an output's spread: a smaller spike or misfit hardly shows in a plot
FAINT = 1e-3  # a smaller drift or residual may be the solver's own doing, as with repeated poles
SLOW_MODE = 1  # record lengths per time constant, below which a decay looks like a straight line
HELD_OUT_MARGIN = 3  # times the training error; coloured noise alone can give 2
POOR_FIT = 0.5  # an error at which a quarter of the output's variance is unexplained
UNCERTAIN = 0.1  # standard error of a response; sound experiments give a few percent at most
KERNEL_GROWTH = 10  # a memory that ends so much larger than it began will not fade

# Closures; ranges are in widths of the training range

TRAINING_RANGE = 0.1  # fresh runs of the same system pass the old extremes, but by less than this
BLOW_UP = 1  # so far outside, a cubic is 27 times as large as anywhere that it was fitted
POOR_FORECAST = 0.5  # standard deviations; always forecasting the mean scores 1
USEFUL_CLOSURE = 0.25  # of the base's error; the ridges that tame Lorenz's system leave under 0.15
EXACT_CLOSURE = 1e-6  # an error that only round-off, or a tight ODE solver, leaves
LEAST_STEPS = 15  # with fewer, the held-out fifth is under three steps
