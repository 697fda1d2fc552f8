"""nbgrader's preprocessors, run in memory: make a student notebook, and autograde one."""

import copy
import functools
import shutil
import tempfile

import nbformat
from nbformat import NotebookNode
from nbgrader import preprocessors as steps

from .errors import CourseError
from .execute import PersistentExecute
from .sources import Assignment, cell_name, kind

STUB = "# YOUR CODE HERE\nraise NotImplementedError"


@functools.cache
def blank(assignment: Assignment) -> NotebookNode:
    """Return the student version of `assignment`. Callers share it, and must not change it."""
    return _apply(
        assignment,
        _with_tests(assignment),
        steps.ClearHiddenTests(),
        steps.ClearMarkScheme(),
        steps.ComputeChecksums(),
    )


def autograde(assignment: Assignment, notebook: NotebookNode, timeout: int) -> NotebookNode:
    """Return `notebook` with the hidden tests in it, after a run in a folder of its own."""
    tests = {cell_name(c): c for c in _with_tests(assignment).cells if kind(c) == "test"}
    cells = [tests.get(cell_name(cell), cell) for cell in notebook.cells]
    notebook = nbformat.from_dict({**notebook, "cells": cells})
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for path in assignment.data_files:
            shutil.copy(path, folder)
        return _apply(assignment, notebook, PersistentExecute(timeout=timeout), folder=folder)


@functools.cache
def _with_tests(assignment: Assignment) -> NotebookNode:
    return _apply(
        assignment,
        assignment.notebook,
        steps.InstantiateTests(),
        steps.LockCells(),
        steps.ClearSolutions(code_stub={"python": STUB}),
        steps.ClearOutput(),
        steps.CheckCellMetadata(),
    )


def _apply(
    assignment: Assignment,
    notebook: NotebookNode,
    *preprocessors: steps.NbGraderPreprocessor,
    folder: str = "",
) -> NotebookNode:
    notebook = copy.deepcopy(notebook)
    try:
        for step in preprocessors:
            step.preprocess(notebook, {"metadata": {"path": folder or str(assignment.folder)}})
    except Exception as error:  # nbgrader's and the kernel's errors have no narrower base
        raise CourseError(f"nbgrader failed on {assignment.name}: {error!r:.300}") from error
    return notebook
