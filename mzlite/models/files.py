"""The saved format: named arrays in one ``.npz`` file, with a version and no pickle.

Users keep these files, so a key or a reader, once released, never changes. A new kind or array
means a new version; a new field of a report does not.
"""

import json
import os
import shutil
import uuid
from collections.abc import Callable
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .. import limits
from ..data import checks
from ..data.coordinates import Coordinates, Span, make_coordinates
from ..numerics.arrays import Array, frozen
from ..numerics.schemes import get_scheme
from ..solvers.closure import Monomials
from .closure import Closure, ClosureReport, Terms
from .memory import MemoryEquation, Operators
from .model import Model
from .plant import Dynamics, Plant, PlantReport
from .process import Process, ProcessReport
from .realization import Realization
from .reports import PlainData, RealizationReport, Report
from .result import PathLike, Result
from .system import LinearSystem

Arrays: TypeAlias = dict[str, Any]
AnyReport = TypeVar("AnyReport", bound=PlainData)


def _pack_report(report: PlainData) -> str:
    return json.dumps(asdict(report))


def _unpack_report(cls: type[AnyReport], text: Array) -> AnyReport:
    """Fields from a newer release are passed over, and missing ones keep their defaults."""
    saved = json.loads(str(text))
    known = {field.name: saved[field.name] for field in fields(cls) if field.name in saved}
    values: Arrays = {name: tuple(x) if isinstance(x, list) else x for name, x in known.items()}
    return cls(**values)


def _pack_coordinates(coordinates: Coordinates, span: Span | None) -> Arrays:
    arrays = {"resolved": coordinates.resolved, "N": coordinates.N}
    # The reflectors are saved, not recomputed: another LAPACK may choose other signs.
    arrays |= {"split_V": coordinates.V, "split_T": coordinates.T, "lift": coordinates.lift}
    if span:
        arrays |= {"span_basis": span.basis, "span_scale": span.scale}
        arrays |= {"span_tolerance": span.tolerance, "span_forced": span.forced}
    return arrays


def _unpack_coordinates(file: Arrays) -> tuple[Coordinates, Span | None]:
    coordinates, span = make_coordinates(file["resolved"], int(file["N"])), None
    if coordinates.V is not None:
        coordinates = replace(coordinates, V=file["split_V"], T=file["split_T"])
    if "lift" in file:
        coordinates = replace(
            coordinates, lift=frozen(file["lift"].reshape(coordinates.N, coordinates.d))
        )
    if "span_basis" in file:
        basis, scale, tolerance = file["span_basis"], file["span_scale"], file["span_tolerance"]
        span = Span(basis, scale, float(tolerance), file.get("span_forced"))
    return coordinates, span


def _pack_model(model: Model) -> Arrays:
    operators = model.operators
    return _pack_coordinates(operators.coordinates, model.span) | {
        "t": model.t,
        "scheme": model.scheme,
        "R": operators.equation.R,
        "K": operators.equation.K,
        "B": operators.B,
        "B_basis": operators.B_basis,
        "R_tilde": operators.R_tilde,
        "report": _pack_report(model.report),
    }


def _unpack_model(file: Arrays) -> Model:
    t, scheme = checks.uniform_times(file["t"]), get_scheme(str(file["scheme"]))
    coordinates, span = _unpack_coordinates(file)
    equation = MemoryEquation(file["R"], file["K"], checks.time_step(t), scheme)
    B, B_basis, R_tilde = file["B"], file.get("B_basis"), file.get("R_tilde")
    operators = Operators(equation, coordinates, B, B_basis, R_tilde)
    operators.check_shapes(len(t) - 1)
    report = _unpack_report(Report, file["report"])
    return checks.from_checked(Model, t=t, operators=operators, span=span, report=report)


def _pack_realization(realization: Realization) -> Arrays:
    return _pack_coordinates(realization.coordinates, realization.span) | {
        "t": realization.t,
        "propagator": realization.propagator,
        "A": realization.logarithm,
        "C": realization.C,
        "W": realization.W,
        "size": realization.system.size,
        "units": realization.system.units,
        "report": _pack_report(realization.report),
    }


def _unpack_realization(file: Arrays) -> Realization:
    system = LinearSystem(file["propagator"], file["C"], file["size"], file["units"])
    report = _unpack_report(RealizationReport, file["report"])
    return Realization(file["t"], system, file["A"], file["W"], *_unpack_coordinates(file), report)


def _pack_process(process: Process) -> Arrays:
    return {
        "dt": process.dt,
        "mean": process.mean,
        "scale": process.scale,
        "R": process.R,
        "K": process.K,
        "K_std": process.K_std,
        "smooth_K": process.smooth_K,
        "friction": process.friction,
        "friction_std": process.friction_std,
        "autoregression": process.autoregression,
        "flat": process.flat,
        "report": _pack_report(process.report),
    }


def _unpack_process(file: Arrays) -> Process:
    return Process(
        dt=float(file["dt"]),
        mean=file["mean"],
        scale=file["scale"],
        R=file["R"],
        K=file["K"],
        K_std=file["K_std"],
        smooth_K=file["smooth_K"],
        friction=file["friction"],
        friction_std=file["friction_std"],
        autoregression=file["autoregression"],
        flat=bool(file["flat"]),
        report=_unpack_report(ProcessReport, file["report"]),
    )


PLANT_ARRAYS = ("A", "B", "C", "D", "P", "input_offset", "output_offset", "units")
NUDGED_ARRAYS = ("nudged_A", "nudged_B", "nudged_C", "nudged_P")


def _pack_plant(plant: Plant) -> Arrays:
    arrays = {name: getattr(plant, name) for name in PLANT_ARRAYS}
    arrays |= dict(zip(NUDGED_ARRAYS, plant.nudged, strict=True))
    return arrays | {"dt": plant.dt, "report": _pack_report(plant.report)}


def _unpack_plant(file: Arrays) -> Plant:
    return Plant(
        **{name: file[name] for name in PLANT_ARRAYS},
        nudged=Dynamics(*(file[name] for name in NUDGED_ARRAYS)),
        dt=float(file["dt"]),
        report=_unpack_report(PlantReport, file["report"]),
    )


def _pack_closure(closure: Closure) -> Arrays:
    base, features = closure.terms.base, closure.terms.features
    arrays: Arrays = {"needs_base": base is not None, "needs_features": True}
    if isinstance(features, Monomials):
        arrays |= {"needs_features": False, "mean": features.mean, "scale": features.scale}
        arrays |= {"degree": features.degree, "cross": features.cross}
    return arrays | {
        "dt": closure.dt,
        "W": closure.W,
        "extent": closure.extent,
        "probe": closure.probe,
        "probe_terms": np.hstack(closure.terms(closure.probe)),
        "report": _pack_report(closure.report),
    }


def _unpack_closure(file: Arrays) -> Closure:
    probe, features = file["probe"], file["features"]
    if features is None:
        degree, cross = int(file["degree"]), bool(file["cross"])
        features = Monomials(file["mean"], file["scale"], len(probe) - 1, degree, cross)
    return Closure(
        dt=float(file["dt"]),
        W=file["W"],
        terms=Terms(file["base"], features),
        extent=file["extent"],
        probe=probe,
        report=_unpack_report(ClosureReport, file["report"]),
    )


def _require_functions(path: PathLike, file: Arrays, functions: Arrays) -> None:
    """Raise unless just those functions were handed back that the file lacks."""
    needed = [name for name in functions if np.any(file.get(f"needs_{name}"))]
    if needed != [name for name, function in functions.items() if function is not None]:
        call = ", ".join(["path", *(f"{name}={name}" for name in needed)])
        raise ValueError(
            f"{path} was fitted with {' and '.join(needed) or 'no function'} of your own, and a "
            f"file holds no code. Open it with mz.load({call})."
        )


def _require_same_terms(path: PathLike, closure: Closure, saved: Array) -> None:
    """Raise unless a closure's functions answer as they did when it was saved."""
    terms, tolerance = (
        np.hstack(closure.terms(closure.probe)),
        limits.EXACT_CLOSURE * abs(saved).max(0),
    )
    if terms.shape != saved.shape or not (abs(terms - saved) <= tolerance).all():
        raise ValueError(
            f"The base or features handed back are not those with which {path} was fitted: they "
            "give other values on its training samples. Pass the same functions, or fit again."
        )


# Each class is written as one kind, in the oldest version that holds it.
WRITERS: dict[type, tuple[str, int, Callable[[Any], Arrays]]] = {
    Model: ("model", 1, _pack_model),
    Realization: ("realization", 1, _pack_realization),
    Process: ("process", 2, _pack_process),
    Plant: ("plant", 2, _pack_plant),
    Closure: ("closure", 2, _pack_closure),
}
READERS: dict[tuple[str, int], Callable[[Arrays], Result]] = {
    ("model", 1): _unpack_model,
    ("model", 2): _unpack_model,
    ("realization", 1): _unpack_realization,
    ("realization", 2): _unpack_realization,
    ("process", 2): _unpack_process,
    ("plant", 2): _unpack_plant,
    ("closure", 2): _unpack_closure,
}
ADDED_IN = {"span_forced": 2, "lift": 2}  # arrays that are newer than their kind
NEWEST_VERSION = max(version for _, version in READERS)


def save(result: Result, path: PathLike) -> None:
    """Write a result to exactly ``path``; a failure leaves the old file."""
    kind, version, pack = next(WRITERS[cls] for cls in type(result).__mro__ if cls in WRITERS)
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: its folder does not exist. Create it.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot save to {path}: it is a folder. Add the name of a file.")
    present = {name: value for name, value in pack(result).items() if value is not None}
    version = max(version, *(ADDED_IN.get(name, 1) for name in present))
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "xb") as file:
            np.savez(file, format_version=version, kind=kind, **present)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def load(path: PathLike, *, base: Callable | None = None, features: Callable | None = None) -> Any:
    """Open a file that ``save`` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
    base, features : callable, optional
        For a `Closure` that was fitted with functions of your own, those same functions.

    Returns
    -------
    object
        Of the class that was saved.

    Raises
    ------
    ValueError
        If the file is truncated, foreign, or of a newer format, or if the functions are not the
        ones that it was saved with.
    """
    with open(path, "rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files}
            version, kind = int(arrays.pop("format_version")), str(arrays.pop("kind"))
        except MemoryError:
            raise
        except Exception as error:  # NumPy, zipfile and zlib each have their own
            raise ValueError(
                f"{path} is not an mzlite model file, or is truncated or corrupt. "
                "Pass a file that save() wrote, or copy or save it again."
            ) from error
    if version > NEWEST_VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this mzlite reads "
            f"(up to {NEWEST_VERSION}). Upgrade mzlite to open it."
        )
    functions = {"base": base, "features": features}
    _require_functions(path, arrays, functions)
    try:
        result: Any = READERS[kind, version](arrays | functions)
        probed = arrays["probe_terms"] if isinstance(result, Closure) else None
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise ValueError(
            f"{path} is not a whole mzlite model file ({type(error).__name__}: {error}). "
            "Pass a file that save() wrote, or save it again."
        ) from error
    if probed is not None:
        _require_same_terms(path, result, probed)
    return result
