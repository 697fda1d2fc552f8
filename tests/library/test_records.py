"""Records as people hand them in."""

import datetime
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mzlite as mz

Y = np.random.default_rng(0).standard_normal((200, 2))
N = np.arange(200)
DATES = pd.date_range("2024-03-31", periods=200, freq="250ms")


@pytest.mark.parametrize(
    "given",
    [Y[:, 0], Y, Y.reshape(50, 4, 2), [Y[:70], Y[70:]], [Y[:9, 0], Y[9:, 0]], [Y[:5]] * 40],
)
def test_results_go_back_in_the_form_given(given):
    records = mz.Records(1, given)
    back = records.form.restore(records.values)
    assert type(back) is type(given)
    for x, y in zip(back, given, strict=True):
        assert_array_equal(x, y, strict=True)


@pytest.mark.parametrize("given", [Y.tolist(), list(Y), pd.DataFrame(Y), np.asfortranarray(Y)])
def test_rows_make_one_record(given):
    assert_array_equal(mz.Records(1, given).values, [Y])


def test_every_mark_of_a_missing_value_becomes_nan():
    holes = np.where(Y > 1, np.nan, Y)
    marked = np.ma.masked_greater(Y, 1), pd.DataFrame(holes).convert_dtypes()
    for given in (*marked, np.where(Y > 1, None, Y), [marked[0]]):
        assert_array_equal(mz.Records(1, given).values, [holes])


@pytest.mark.parametrize(
    "t",
    [
        0.25,
        np.timedelta64(250, "ms"),
        datetime.timedelta(seconds=0.25),
        pd.Timedelta("250ms"),
        1.7e9 + N / 4,
        DATES,
        DATES - DATES[0],
        pd.Series(DATES.tz_localize("Europe/Brussels")),
        list(DATES.to_pydatetime()),
    ],
)
def test_every_kind_of_time_gives_the_step_in_seconds(t):
    assert mz.Records(t, Y).dt == pytest.approx(0.25, rel=1e-12)


def test_rows_lost_from_a_jittery_clock_are_gaps():
    rng = np.random.default_rng(1)
    kept = (rng.random(200) > 0.3) & ((N < 80) | (N > 120)) | (N % 199 == 0)
    t = DATES + pd.to_timedelta(rng.uniform(-40, 40, 200), unit="ms")
    records = mz.Records(t[kept], Y[kept], inputs=N[kept])
    assert records.dt == pytest.approx(0.25, rel=2e-3)
    assert_array_equal(records.values, [np.where(kept[:, None], Y, np.nan)])
    assert_array_equal(records.inputs[0][:, 0], np.where(kept, N, np.nan))


def test_a_clock_may_wander_and_each_record_have_its_own():
    t = np.cumsum(1 + 0.02 * np.sin(N / 30))
    records = mz.Records([t, [7, 8, 10]], [Y, Y[:3]])
    assert [len(y) for y in records.values] == [200, 4]


@pytest.mark.parametrize(
    ("t", "values", "inputs", "message"),
    [
        (pd.date_range("2000", periods=200, freq="MS"), Y, None, "months.*give the step"),
        (np.datetime64("2000-01") + N, Y, None, "months.*give the step"),
        (pd.period_range("2000", periods=200, freq="M"), Y, None, "months.*give the step"),
        (np.cumsum(np.where(N < 100, 1, 1.2)), Y, None, "no even grid"),
        (np.cumsum(np.abs(Y[:, 0])), Y, None, "no even grid"),
        (N // 2, Y, None, "repeats or falls at row 1"),
        (DATES.where(N != 7), Y, None, "missing.*row 7"),
        (DATES.astype(str), Y, None, "to_datetime"),
        (np.append(N[:-1], 1e12), Y, None, "stray times"),
        (N, Y.T, None, "first axis"),
        (0, Y, None, "positive"),
        (1, Y, Y[1:], "200 rows, but inputs has 199"),
        (1, Y + 0j, None, "real numbers"),
        (1, pd.DataFrame({"time": DATES, "y": N}), None, "dates and text"),
        (1, np.where(Y > 2, np.inf, Y), None, "inf at index"),
        (1, [Y, Y[:9, :1]], None, "different numbers of variables"),
        (1, [], None, "none empty"),
    ],
)
def test_bad_input_is_refused_with_its_remedy(t, values, inputs, message):
    with pytest.raises(ValueError, match=message):
        mz.Records(t, values, inputs=inputs)


@pytest.mark.parametrize("shape", [(10**6, 1), (1000, 300, 3)])
def test_records_hold_one_copy_of_their_own(shape):
    given = np.ones(shape)
    tracemalloc.start()
    records = mz.Records(1, given)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * given.nbytes
    assert not np.shares_memory(records.values[0], given)
    assert not records.values[0].flags.writeable
