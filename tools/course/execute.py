"""nbgrader's executor, made to outlive a kernel that hangs, dies or prints without end."""

import os
from subprocess import DEVNULL
from typing import Any

from jupyter_client.kernelspec import KernelSpecManager
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbformat import NotebookNode
from nbformat.v4 import new_output
from nbgrader.preprocessors import Execute

from .files import ROOT
from .sources import CHECKS_ID, cell_name

MAX_OUTPUTS = 40
MAX_CHARACTERS = 5_000
START_UP_SECONDS = 120


class PersistentExecute(Execute):  # type: ignore[misc]
    """Run a notebook to its end.

    nbgrader interrupts a cell that overruns, and goes on. If the cell ignores the interrupt, or
    takes the kernel down, the notebook is run again in a new kernel with that cell failed.
    """

    def __init__(self, timeout: int) -> None:
        super().__init__(kernel_name="python3", shutdown_kernel="immediate")
        self.store_widget_state = False
        self.timeout_func = lambda c: START_UP_SECONDS if cell_name(c) == CHECKS_ID else timeout

    def start_new_kernel(self, **kwargs: Any) -> None:
        """Start this very Python, on one thread, with this clone's mzlite and a silent terminal."""
        self.km.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        env = {**os.environ, "OMP_NUM_THREADS": "1", "PYTHONPATH": path}
        env["NBGRADER_EXECUTION"] = "autograde"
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
