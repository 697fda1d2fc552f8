"""Mori-Zwanzig model reduction of linear systems, learned from snapshots.

The names below, and those in the ``__all__`` of `mzlite.problems`, `mzlite.theory` and
`mzlite.plotting`, are public. Everything else may change.
"""

from . import datasets, problems, theory
from .data.records import Records
from .data.snapshots import Snapshots, stack
from .fitting.closure import fit_closure
from .fitting.denoise import denoise
from .fitting.extrapolation import extrapolate_kernel, separate_R
from .fitting.finite_memory import fit_finite_memory
from .fitting.greedy import fit
from .fitting.identify import identify
from .fitting.realize import realize
from .fitting.regularized import fit_regularized
from .fitting.stationary import fit_stationary, invert_correlation
from .messages import MZWarning
from .models.closure import Closure, ClosureReport
from .models.files import load
from .models.model import Model
from .models.plant import Plant, PlantMemory, PlantReport
from .models.process import Process, ProcessReport
from .models.realization import Realization
from .models.reports import RealizationReport, Report
from .numerics.linalg import relative_error
from .problems.exact import exact_model
from .problems.simulation import simulate

__version__ = "0.1.0"

__all__ = [
    "Closure",
    "ClosureReport",
    "MZWarning",
    "Model",
    "Plant",
    "PlantMemory",
    "PlantReport",
    "Process",
    "ProcessReport",
    "Realization",
    "RealizationReport",
    "Records",
    "Report",
    "Snapshots",
    "datasets",
    "denoise",
    "exact_model",
    "extrapolate_kernel",
    "fit",
    "fit_closure",
    "fit_finite_memory",
    "fit_regularized",
    "fit_stationary",
    "identify",
    "invert_correlation",
    "load",
    "problems",
    "realize",
    "relative_error",
    "separate_R",
    "simulate",
    "stack",
    "theory",
]
