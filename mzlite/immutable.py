"""Bases for objects that do not change once they are made."""

from functools import cached_property
from typing import Any, NoReturn, Self

from .checks import Array, time_step
from .coordinates import Split


class Immutable:
    """Refuses assignment, so that what was checked or cached stays true."""

    def __setattr__(self, name: str, value: Any = None) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} cannot be changed. Make a new one.")

    __delattr__ = __setattr__

    def _set(self, **values: Any) -> None:
        vars(self).update(values)

    def _replace(self, **changes: Any) -> Self:
        """Return a copy with these changes, unchecked, and with nothing cached."""
        cls = type(self)
        cached = {name for name, value in vars(cls).items() if isinstance(value, cached_property)}
        new = cls.__new__(cls)
        new._set(**{k: v for k, v in vars(self).items() if k not in cached} | changes)
        return new


class Sampled(Immutable):
    """What data and models share: evenly spaced times, and a choice of resolved variables."""

    t: Array
    _split: Split

    @property
    def dt(self) -> float:
        return time_step(self.t)

    @property
    def resolved(self) -> Array:
        return self._split.resolved
