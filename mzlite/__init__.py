"""Mori-Zwanzig model reduction of linear systems, learned from snapshots.

The names below, and those in the ``__all__`` of `mzlite.problems`, `mzlite.theory` and
`mzlite.plotting`, are public. Everything else may change.
"""

from . import problems, theory
from .denoising import denoise
from .diagnostics import MZWarning
from .inverse.accuracy import extrapolate_kernel, separate_R
from .inverse.finite_memory import fit_finite_memory
from .inverse.fit import fit
from .inverse.regularized import fit_regularized
from .linalg import relative_error
from .loading import load
from .model import Model
from .problems.exact import exact_model
from .problems.simulation import simulate
from .report import Report
from .snapshots import Snapshots, stack
from .statespace.realization import Realization, RealizationReport
from .statespace.realize import realize

__version__ = "0.1.0"

__all__ = [
    "MZWarning",
    "Model",
    "Realization",
    "RealizationReport",
    "Report",
    "Snapshots",
    "denoise",
    "exact_model",
    "extrapolate_kernel",
    "fit",
    "fit_finite_memory",
    "fit_regularized",
    "load",
    "problems",
    "realize",
    "relative_error",
    "separate_R",
    "simulate",
    "stack",
    "theory",
]
