"""nbgrader's executor, made to outlive a kernel that hangs, dies or prints without end."""

import os
from typing import Any

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbformat import NotebookNode
from nbformat.v4 import new_output
from nbgrader.preprocessors import Execute

from .files import ROOT
from .sources import CHECKS_ID, cell_name

MAX_OUTPUTS = 40
MAX_CHARACTERS = 5_000
START_UP_SECONDS = 120


class LocalKernel(AsyncKernelManager):
    """A kernel of this very Python, on one thread, whatever other kernels are installed."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])

    async def start_kernel(self, **kwargs: Any) -> None:  # type: ignore[override]
        """Start the kernel with this clone's mzlite on its path, and a silent terminal."""
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        env = {**os.environ, "OMP_NUM_THREADS": "1", "PYTHONPATH": path}
        env["NBGRADER_EXECUTION"] = "autograde"
        env["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
        with open(os.devnull, "wb") as silent:
            await super().start_kernel(**{**kwargs, "env": env, "stdout": silent, "stderr": silent})


class PersistentExecute(Execute):  # type: ignore[misc]
    """Run a notebook to its end.

    nbgrader interrupts a cell that overruns, and goes on. If the cell ignores the interrupt, or
    takes the kernel down, the notebook is run again in a new kernel with that cell failed.
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(kernel_manager_class=LocalKernel, **kwargs)
        self.kernel_name = "python3"
        self.shutdown_kernel = "immediate"
        self.store_widget_state = False
        self.timeout_func = lambda cell: (
            START_UP_SECONDS if cell_name(cell) == CHECKS_ID else self.timeout
        )

    def preprocess(self, nb: NotebookNode, resources: Any = None, km: Any = None) -> Any:
        """Execute `nb`, starting again after each cell that costs the kernel."""
        self._failed: dict[int, str] = {}
        while True:
            self._running: int | None = None
            try:
                return super().preprocess(nb, resources, km)
            except (CellTimeoutError, DeadKernelError) as error:
                if self._running is None:
                    raise
                self._failed[self._running] = type(error).__name__

    def preprocess_cell(self, cell: NotebookNode, resources: Any, index: int) -> Any:
        """Execute `cell`, unless it hung or died in an earlier attempt."""
        if index in self._failed:
            name = self._failed[index]
            cell.outputs = [new_output("error", ename=name, evalue="", traceback=[name])]
            return cell, resources
        self._running = index
        result = super().preprocess_cell(cell, resources, index)
        self._running = None
        if any(out.get("ename") == "CellTimeoutError" for out in cell.get("outputs", [])):
            self._failed[index] = "CellTimeoutError"
        return result

    def output(self, outs: list[Any], msg: dict[str, Any], *args: Any) -> Any:
        """Keep a bounded amount of output, and nothing that nbgrader would misread as a mark.

        nbgrader fails a test that writes to stderr, and takes a cell's value as partial credit.
        Here a harmless warning costs nothing: a test fails exactly when it raises.
        """
        content = msg["content"]
        if msg["msg_type"] == "stream":
            content.update(name="stdout", text=content["text"][:MAX_CHARACTERS])
        elif msg["msg_type"] == "execute_result":
            msg["msg_type"] = msg["header"]["msg_type"] = "display_data"
        if len(outs) >= MAX_OUTPUTS and msg["msg_type"] != "error":
            return None
        return super().output(outs, msg, *args)
