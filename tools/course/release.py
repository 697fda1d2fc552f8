"""Write the student notebooks, and their pages on the site."""

import copy
from contextlib import suppress
from itertools import count
from pathlib import Path

import nbformat

from . import engine
from .errors import CourseError
from .files import digest, write
from .sources import Assignment, title
from .text import new_cell

#: nbgrader gives JupyterLab a Validate button, which passes any test that it cannot see.
VALIDATE = """\
# The Validate button cannot judge this notebook. There is nothing here that you need to change.
import os

assert "NBGRADER_VALIDATING" not in os.environ, (
    "Validate says nothing about your points: the hidden tests are not in this notebook. "
    "Choose Kernel > Restart Kernel and Run All Cells, and read what the checks say."
)"""


def release(assignments: dict[str, Assignment], output: Path, pages: Path | None = None) -> None:
    """Write each student notebook to ``output/<assignment>/<assignment>.ipynb``.

    A notebook there that someone has written in is first renamed, not overwritten.

    Parameters
    ----------
    output : Path
        The folder to hand out.
    pages : Path, optional
        A folder of the book, which receives copies that the site shows without running them,
        and ``downloads.txt``, the list that the index page includes.
    """
    if any(output.resolve() == a.folder.resolve().parent for a in assignments.values()):
        raise CourseError(f"{output} holds the sources. Give --output another folder.")
    notebooks = {name: copy.deepcopy(engine.blank(a)) for name, a in assignments.items()}
    downloads = []
    for page in sorted(pages.glob("*.ipynb")) if pages else []:
        _clear(page, output / page.stem)
    for name, notebook in notebooks.items():
        # Validate reads only graded cells, so this is one, worth nothing.
        notebook.cells.append(new_cell("test", "validate-button", VALIDATE))
        notebook.cells[-1].metadata.update(tags=["remove-cell"], jupyter={"source_hidden": True})
        notebook.metadata["mystnb"] = {"execution_mode": "off"}
        notebook.metadata.course["content"] = _content(notebook)
        text = nbformat.writes(notebook) + "\n"
        path = output / name / f"{name}.ipynb"
        _clear(path, path.parent)
        write(path, text)
        for data in assignments[name].data_files:
            write(output / name / data.name, data.read_bytes())
        if pages:
            write(pages / path.name, text)
            downloads.append(
                f"- [{title(notebook.cells[0])}]({pages.name}/{path.name}): "
                f"download {{download}}`{path.name} <{pages.name}/{path.name}>`\n"
            )
    if pages:
        write(pages / "downloads.txt", "".join(downloads))


def _clear(path: Path, folder: Path) -> None:
    """Remove the notebook at `path`; keep it in `folder` unless it is as it was handed out."""
    if not path.exists():
        return
    with suppress(ValueError, AttributeError, KeyError, nbformat.ValidationError):
        if (notebook := nbformat.read(path, 4)).metadata.course.content == _content(notebook):
            return path.unlink()
    places = (folder / f"{path.stem}-kept-{n}.ipynb" for n in count(1))
    write(kept := next(place for place in places if not place.exists()), path.read_bytes())
    path.unlink()
    print(f"{path} had been worked in; it is kept as {kept}.")


def _content(notebook: nbformat.NotebookNode) -> str:
    return digest(*(cell.source for cell in notebook.cells))[:16]
