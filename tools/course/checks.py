# Checking tools: run this cell once. There is nothing here that you need to read or change.
import functools
import sys
from collections.abc import Callable, Mapping, Sequence
from types import FrameType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class CheckError(AssertionError):
    """A check failed; the message is written for the student."""

    def _render_traceback_(self) -> list[str]:
        """Have Jupyter show the message alone."""
        return [f"CheckError: {self}"]


def expect(condition: object, message: str) -> None:
    """Fail with `message` unless `condition` holds."""
    if not condition:
        raise CheckError(message)


def own_work(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `function` so that it fails if it runs mzlite's code or alters its arguments.

    Calls are watched as they happen, so it makes no difference how or when mzlite was imported.
    """
    expect(callable(function), "The name of your function now holds something else. Rename that.")
    name = getattr(function, "__name__", "Your function")

    @functools.wraps(function)
    def watched(*args: Any, **kwargs: Any) -> Any:
        arrays = [(a, a.copy()) for a in (*args, *kwargs.values()) if isinstance(a, np.ndarray)]
        borrowed = []

        def watch(frame: FrameType, event: str, _: object) -> None:
            if event == "call" and str(frame.f_globals.get("__name__")).split(".")[0] == "mzlite":
                borrowed.append(True)

        previous = sys.getprofile()
        sys.setprofile(watch)
        try:
            result = function(*args, **kwargs)
        except NotImplementedError:
            raise CheckError(f"{name} is not written yet.") from None
        finally:
            sys.setprofile(previous if callable(previous) else None)  # cProfile's is not
            altered = [(now, old) for now, old in arrays if now.tobytes() != old.tobytes()]
            for now, old in altered:  # later checks share these arrays
                now[...] = old
            expect(not borrowed, f"{name} calls mzlite. Write it with NumPy and SciPy alone.")
        expect(result is not None, f"{name} returns nothing. Is a return statement missing?")
        expect(
            not altered,
            f"{name} changes an array that it was given. Look for += or an assignment to a slice.",
        )
        return result

    return watched


def expect_array(value: Any, shape: tuple[int, ...], name: str) -> np.ndarray:
    """Return `value` as an array, or fail unless it holds finite numbers in the given shape."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise CheckError(f"{name} should be one array, but its parts differ in shape.") from None
    expect(array.dtype.kind in "iufc", f"{name} should be an array of numbers.")
    swapped = " Are its axes in another order?" if sorted(array.shape) == sorted(shape) else ""
    expect(array.shape == shape, f"{name} has shape {array.shape}, not {shape}.{swapped}")
    expect(np.isfinite(array).all(), f"{name} holds NaN or infinity.")
    return array


def fingerprint(value: ArrayLike) -> float:
    """Return one number that depends on every entry of `value`, and on where it stands."""
    entries = np.ravel(value)
    weights = np.sin(np.arange(1.0, entries.size + 1) ** 2)
    return float(weights @ (entries.real + 0.5 * entries.imag))


def expect_match(
    value: Any, shape: tuple[int, ...], name: str, right: float, mistakes: Mapping[float, str]
) -> None:
    """Compare the fingerprint of `value` with the right one, and with those of known mistakes."""
    array = expect_array(value, shape, name)
    found = fingerprint(array)
    tolerance = 1e-7 * np.sqrt(array.size) * np.linalg.norm(array.ravel())
    if abs(found - right) <= tolerance:
        print(f"{name} passes this check.")
        return
    for known, hint in mistakes.items():
        expect(abs(found - known) > tolerance, f"{name} is not right yet. {hint}")
    raise CheckError(
        f"{name} has the right shape but other values (fingerprint {found:.9g}). "
        "Work out the smallest case by hand, and compare entry by entry."
    )


def expect_close(value: Any, truth: ArrayLike, message: str, tolerance: float = 1e-9) -> None:
    """Fail with `message` unless the relative Frobenius error of `value` is within `tolerance`."""
    truth = np.asarray(truth)
    try:
        error = expect_array(value, truth.shape, "The result") - truth
    except CheckError:
        raise CheckError(f"{message} The shape is wrong, or an entry is not finite.") from None
    expect(np.linalg.norm(error.ravel()) <= tolerance * np.linalg.norm(truth.ravel()), message)


def expect_order(errors: Sequence[float], order: float, name: str, slack: float = 0.2) -> None:
    """Fail unless `errors`, from steps that halve each time, fall at the given order."""
    expect(len(errors) > 1, "An order needs the errors of at least two step sizes.")
    with np.errstate(all="ignore"):
        seen = np.log2(np.divide(errors[:-1], errors[1:]))
    listed = ", ".join(f"{value:.1f}" for value in seen)
    expect(
        np.all(np.abs(seen - order) <= slack),
        f"{name} should converge at order {order}; the orders measured are {listed}.",
    )
