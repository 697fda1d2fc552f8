"""nbgrader's preprocessors, run in memory: make a student notebook, and run one."""

import copy
import functools
import os
import shutil
import tempfile
from pathlib import Path
from subprocess import DEVNULL
from typing import Any
from unittest.mock import patch

from jupyter_client.kernelspec import KernelSpecManager
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbformat import NotebookNode
from nbformat.v4 import new_output
from nbgrader import preprocessors as steps

from .errors import CourseError
from .files import ROOT
from .sources import CHECKS_ID, Assignment, cell_name

MAX_OUTPUTS = 40
MAX_CHARACTERS = 5_000
START_UP_SECONDS = 120
STUB = "# YOUR CODE HERE\nraise NotImplementedError"


@functools.cache
def with_tests(assignment: Assignment) -> NotebookNode:
    """Return `assignment` with hidden tests but no solutions. Callers must not change it."""
    clear = steps.ClearSolutions(code_stub={"python": STUB})
    order = [steps.InstantiateTests(), steps.LockCells(), clear, steps.ClearOutput()]
    return _apply([*order, steps.CheckCellMetadata()], assignment.notebook, assignment.folder)


@functools.cache
def blank(assignment: Assignment) -> NotebookNode:
    """Return the student version of `assignment`. Callers must not change it."""
    order = [steps.ClearHiddenTests(), steps.ClearMarkScheme(), steps.ComputeChecksums()]
    return _apply(order, with_tests(assignment), assignment.folder)


def run(assignment: Assignment, notebook: NotebookNode, timeout: int) -> NotebookNode:
    """Return `notebook` after a run in a folder of its own, beside the files of `assignment`."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for path in assignment.data_files:
            shutil.copy(path, folder)
        return _apply([PersistentExecute(timeout)], notebook, Path(folder))


def _apply(
    order: list[steps.NbGraderPreprocessor], notebook: NotebookNode, folder: Path
) -> NotebookNode:
    notebook = copy.deepcopy(notebook)
    # Any step may start a kernel, which must find this clone's mzlite and checking tools.
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    try:
        with patch.dict(os.environ, PYTHONPATH=path):
            for step in order:
                step.preprocess(notebook, {"metadata": {"path": str(folder)}})
    except Exception as error:  # nbgrader's and the kernel's errors have no narrower base
        raise CourseError(f"nbgrader failed in {folder}: {error!r:.300}") from error
    return notebook


class PersistentExecute(steps.Execute):  # type: ignore[misc]
    """Run a notebook to its end.

    nbgrader interrupts a cell that overruns, and goes on. If the cell ignores the interrupt, or
    takes the kernel down, the notebook is run again in a new kernel with that cell failed.
    """

    def __init__(self, timeout: int) -> None:
        super().__init__(kernel_name="python3", shutdown_kernel="immediate")
        self.store_widget_state = False
        self.timeout_func = lambda c: START_UP_SECONDS if cell_name(c) == CHECKS_ID else timeout

    def start_new_kernel(self, **kwargs: Any) -> None:
        """Start this very Python, on one thread, with a silent terminal."""
        self.km.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
        env = {**os.environ, "OMP_NUM_THREADS": "1", "NBGRADER_EXECUTION": "autograde"}
        env["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
        super().start_new_kernel(**kwargs, env=env, stdout=DEVNULL, stderr=DEVNULL)

    def preprocess(self, nb: NotebookNode, resources: Any = None, km: Any = None) -> Any:
        """Execute `nb`, starting again after each cell that costs the kernel."""
        running: list[NotebookNode] = []
        self.on_cell_execute = lambda cell, cell_index: running.append(cell)
        try:
            return super().preprocess(nb, resources, km)
        except (CellTimeoutError, DeadKernelError) as error:
            running[-1].metadata.tags = [self.skip_cells_with_tag]
            running[-1].outputs = [new_output("error", ename=type(error).__name__)]
            return self.preprocess(nb, resources, km)

    def output(self, outs: list[Any], msg: dict[str, Any], *args: Any) -> Any:
        """Keep a bounded amount of output, and every error."""
        if msg["msg_type"] == "stream":
            msg["content"]["text"] = msg["content"]["text"][:MAX_CHARACTERS]
        if len(outs) >= MAX_OUTPUTS and msg["msg_type"] != "error":
            return None
        return super().output(outs, msg, *args)
