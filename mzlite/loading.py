"""From a file back to the object that was saved in it."""

from . import storage
from .model import Model
from .statespace.realization import Realization

KINDS: dict[str, type[Model] | type[Realization]] = {"model": Model, "realization": Realization}


def load(path: storage.PathLike) -> Model | Realization:
    """Open a file that ``save`` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    Model or Realization

    Raises
    ------
    ValueError
        If the file is truncated, foreign, or of a newer format.
    """
    kind, arrays = storage.read(path)
    try:
        return KINDS[kind]._from_arrays(arrays)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise ValueError(
            f"{path} is not a whole mzlite model file ({type(error).__name__}: {error}). "
            "Pass a file that save() wrote, or save it again."
        ) from error
