"""What every result shares."""

import os
from typing import TypeAlias

import numpy as np

from ..numerics.arrays import frozen

PathLike: TypeAlias = str | os.PathLike[str]


class Result:
    """Something that a fit returns, and that `load` can open."""

    def save(self, path: PathLike) -> None:
        """Write this to exactly ``path``, as one ``.npz`` file that `load` opens.

        If writing fails, a file that was there stays whole.
        """
        from . import files  # which imports every kind of result

        files.save(self, path)


def seal(holder: object, *names: str) -> None:
    """Make these arrays of a frozen dataclass read-only, and lay them out as a file does.

    With one layout in memory, a result that is saved and loaded does the same arithmetic.
    """
    for name in names:
        if (x := getattr(holder, name)) is not None:
            vars(holder)[name] = frozen(np.ascontiguousarray(x))
