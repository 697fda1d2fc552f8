"""Make submissions out of the source notebooks, and mark them."""

import contextlib
import copy
import csv
import importlib
import io
import re
import shutil
import tempfile
import warnings
from dataclasses import dataclass, field
from html import unescape
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
from nbformat.v4 import new_output
from nbgrader.utils import determine_grade

from tools.course import sources
from tools.course.__main__ import main
from tools.course.sources import Assignment, cell_name, kind, points, regions

ASSIGNMENTS = sources.discover()


@dataclass(frozen=True)
class Wrong:
    """A flawed solution: the reference with some of its tasks changed.

    Attributes
    ----------
    loses : set of str
        The ids of exactly the tests that it must fail.
    replace : dict
        For a task's id, a passage of its solution and what stands there instead.
    append : dict
        For a task's id, code to add after the solution, such as a new definition.
    hints : dict
        For a visible check's id, words that its message must contain.
    """

    loses: set[str]
    replace: dict[str, tuple[str, str]] = field(default_factory=dict)
    append: dict[str, str] = field(default_factory=dict)
    hints: dict[str, str] = field(default_factory=dict)


def wrong_solutions(name: str) -> dict[str, Wrong]:
    """Return ``WRONG`` of the assignment's own file in ``wrong/``; empty if there is none."""
    module = name.replace("-", "_")
    if not (Path(__file__).parent / "wrong" / f"{module}.py").exists():
        return {}
    return importlib.import_module(f"tests.course.wrong.{module}").WRONG


def solved(assignment: Assignment, blank, wrong: Wrong | None = None):
    """Return the student notebook `blank`, filled in with the reference or with `wrong`."""
    answers = {cell_name(c): c.source for c in assignment.cells(*sources.EDITABLE)}
    answers = {k: re.sub(r".*(BEGIN|END) SOLUTION.*\n?", "", v) for k, v in answers.items()}
    for name, (old, new) in (wrong.replace if wrong else {}).items():
        assert old in answers[name], f"{old!r} is not in the solution of {name}"
        answers[name] = answers[name].replace(old, new)
    for name, code in (wrong.append if wrong else {}).items():
        answers[name] += "\n" + code
    notebook = copy.deepcopy(blank)
    for cell in notebook.cells:
        cell.source = answers.get(cell_name(cell), cell.source)
    return notebook


def run_here(notebook, data_files=()):
    """Run the code of `notebook` in this process, which spares the seconds that a kernel costs."""
    notebook, names = copy.deepcopy(notebook), {"__name__": "__main__"}
    plt.switch_backend("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for path in data_files:
            shutil.copy(path, folder)
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            printed, errors = io.StringIO(), []
            try:
                with contextlib.redirect_stdout(printed), warnings.catch_warnings(action="ignore"):
                    exec(cell.source, names)
            except Exception as error:
                name = type(error).__name__
                errors = [new_output("error", ename=name, evalue=str(error), traceback=[])]
            cell.outputs = [new_output("stream", text=printed.getvalue()), *errors]
    plt.close("all")
    return notebook


def autograde_here(_, assignment, notebook):
    """Stand in for `Engine.autograde`, with `run_here` in place of a kernel."""
    notebook, tests = copy.deepcopy(notebook), {cell_name(c): c for c in assignment.cells("test")}
    notebook.cells = [tests.get(cell_name(cell), cell) for cell in notebook.cells]
    executed = run_here(notebook, assignment.data_files)
    graded = [cell for cell in executed.cells if points(cell)]
    return executed, {cell_name(cell): determine_grade(cell)[0] for cell in graded}


def hand_in(folder: Path, student: str, name: str, notebook, file: str | None = None) -> Path:
    """Save a notebook, or any text, where a student's submission belongs."""
    path = folder / student / name / (file or f"{name}.ipynb")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(notebook if isinstance(notebook, str) else nbformat.writes(notebook), "utf-8")
    return path


@dataclass
class Desk:
    """A teacher's folders, all below `root`."""

    root: Path
    source: Path = sources.SOURCES

    def __post_init__(self):
        self.inbox, self.output = self.root / "class", self.root / "grades"
        self.sheet = self.root / "marking" / "written-marks.csv"

    def grade(self, *options: str, submissions: Path | None = None) -> int:
        places = ["--source", self.source, "--output", self.output, "--sheet", self.sheet]
        return main(["grade", *map(str, [submissions or self.inbox, *places]), *options])

    def marks(self) -> dict[str, dict[str, str]]:
        with open(self.output / "marks.csv", encoding="utf-8", newline="") as file:
            return {row["student_id"]: row for row in csv.DictReader(file)}

    def feedback(self, student: str, name: str) -> str:
        return page_text(self.output / "feedback" / student / f"{name}.html")


def page_text(path: Path) -> str:
    """Return the text of a file as a reader sees it, be it HTML, a notebook or plain."""
    text = path.read_text("utf-8", "replace")
    if path.suffix == ".ipynb":
        return "\n".join(cell.source for cell in nbformat.reads(text, 4).cells)
    return unescape(re.sub(r"<[^>]+>", "", text)) if path.suffix == ".html" else text


def squeeze(text: str) -> str:
    """Drop what typesetting changes: spaces, the delimiters of formulas, kinds of quote."""
    return re.sub(r"""\\[()\[\]]|[\s$*`'"‘’“”]""", "", text)


def secrets(assignment: Assignment) -> set[str]:
    """Return the lines of solutions and hidden tests that are too long to occur by chance."""
    lines = set()
    for cell in assignment.notebook.cells:
        parts = regions(cell.source, "SOLUTION") + regions(cell.source, "HIDDEN TESTS")
        if kind(cell) in sources.EDITABLE and not parts:
            parts = [cell.source]
        for line in "\n".join(parts).split("\n"):
            if not re.fullmatch(r'\s*f?".*",?', line):  # a test's message is meant to be shown
                lines.add(squeeze(line))
    return {line for line in lines if len(line) >= 30}
