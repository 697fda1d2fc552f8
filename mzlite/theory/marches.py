"""The library's convolution and marches, under its limit on memory."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any

from ..messages import refuse_if_large
from ..numerics import volterra
from ..numerics.arrays import Array


def _limited(function: Callable[..., Array]) -> Callable[..., Array]:
    """Guard a function whose first arguments are ``(lags, p, q)`` blocks and m columns of data."""

    @wraps(function)
    def limited(*args: Any, **kwargs: Any) -> Array:
        F, X, *_ = signature(function).bind(*args, **kwargs).arguments.values()
        (lags, p, q), (steps, _, m) = F.shape, X.shape
        entries = 4.0 * max(lags, steps) * (p * q + max(p, q) * m)
        refuse_if_large(entries, f"This call of {function.__name__}", "Use fewer steps or columns.")
        return function(*args, **kwargs)

    return limited


convolve = _limited(volterra.convolve)
march = _limited(volterra.march)
fast_march = _limited(volterra.fast_march)
