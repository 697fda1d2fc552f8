"""The checking tools that student notebooks carry."""

import sys

import numpy as np
import pytest

from tools.course import checks
from tools.course.checks import CheckError, own_work


def test_mzlite_is_noticed_however_it_is_reached():
    from mzlite import relative_error as alias

    def hushed(x):
        try:
            alias(x, x[:1])
        except ValueError:
            pass
        return 0.0

    for function in (alias, lambda x, y: alias(x, y), lambda x, _: hushed(x)):
        with pytest.raises(CheckError, match="calls mzlite"):
            own_work(function)(np.ones(3), np.ones(3))
    assert own_work(np.linalg.norm)(np.ones(4)) == 2
    assert sys.getprofile() is None


def test_changed_arguments_and_missing_results_are_named():
    shared = np.ones(2)
    with pytest.raises(CheckError, match="changes an array"):
        own_work(lambda x: np.negative(x, out=x))(shared)
    assert (shared == 1).all()
    with pytest.raises(CheckError, match="return statement"):
        own_work(lambda: None)()


RIGHT = np.cos(np.arange(9.0) ** 2).reshape(3, 3)


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (RIGHT.T, "A transpose"),
        (RIGHT * (1 + 1e-4), "other values"),
        (RIGHT + 1e-3j, "other values"),
        (RIGHT.ravel(), "shape"),
        (RIGHT * np.nan, "NaN"),
        ([[1], [1, 2]], "one array"),
        ("text", "numbers"),
    ],
)
def test_fingerprints_tell_mistakes_apart(value, words):
    right, transposed = (float(f"{checks.fingerprint(x):.9g}") for x in (RIGHT, RIGHT.T))
    checks.expect_match(RIGHT * (1 + 1e-12), (3, 3), "X", right, {transposed: "A transpose."})
    with pytest.raises(CheckError, match=words):
        checks.expect_match(value, (3, 3), "X", right, {transposed: "A transpose."})


@pytest.mark.parametrize("value", [np.ones(1), np.full(3, np.nan), np.ones(3) + 1e-6, None])
def test_nothing_is_close_by_broadcasting_or_nan(value):
    with pytest.raises(CheckError, match="Wrong"):
        checks.expect_close(value, np.ones(3), "Wrong.")


@pytest.mark.parametrize("errors", [[4, 2, 1], [16, 4, 2], [0, 0, 0], [np.nan, 4, 1], [1]])
def test_every_measured_order_must_fit(errors):
    checks.expect_order([16, 4.1, 1], 2, "X")
    with pytest.raises(CheckError):
        checks.expect_order(errors, 2, "X")
