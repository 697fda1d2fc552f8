"""nbgrader, driven in a scratch course directory: generate an assignment, autograde a notebook."""

import io
import logging
import shutil
import warnings
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode
from nbgrader.api import Base, Gradebook
from nbgrader.converters import Autograde, GenerateAssignment, NbGraderException
from nbgrader.coursedir import CourseDirectory
from nbgrader.preprocessors import CheckCellMetadata, SaveAutoGrades
from sqlalchemy import create_engine
from sqlalchemy.exc import SAWarning
from traitlets.config import Config

from .errors import CourseError
from .execute import PersistentExecute
from .files import write
from .sources import Assignment

COURSE_ID = "mzlite"


class Engine:
    """An nbgrader course that lives in the empty folder `root`.

    nbgrader sees numbers in place of students' names, so that any name is safe.

    Parameters
    ----------
    root : Path
        A scratch folder.
    timeout : int
        The seconds that one cell may take.
    """

    def __init__(self, root: Path, timeout: int = 30) -> None:
        self._root = root.resolve()
        self._timeout = timeout
        self._released: set[str] = set()
        self._graded = 0
        # Left to make its own tables, nbgrader runs the program alembic to prepare for migrations.
        # That is slow, fails outside an activated environment, and a scratch database needs none.
        database = create_engine(f"sqlite:///{self._root / 'gradebook.db'}")
        Base.metadata.create_all(database)
        database.dispose()

    def release(self, assignment: Assignment) -> NotebookNode:
        """Return the student version of `assignment`, and enter it in the gradebook."""
        name = assignment.name
        if name not in self._released:
            source = self._root / "source" / name
            write(source / f"{name}.ipynb", nbformat.writes(assignment.notebook))
            for path in assignment.data_files:
                shutil.copyfile(path, source / path.name)
            self._convert(GenerateAssignment, name, ".")
            self._released.add(name)
        return self._read("release", name)

    def autograde(
        self, assignment: Assignment, notebook: NotebookNode
    ) -> tuple[NotebookNode, dict[str, float | None]]:
        """Run `notebook` with the hidden tests restored.

        Returns
        -------
        executed : NotebookNode
            The notebook with its outputs. It holds the hidden tests.
        scores : dict
            nbgrader's score for each graded cell; None where a person must mark it.
        """
        self.release(assignment)
        self._graded += 1
        name, student = assignment.name, f"s{self._graded}"
        path = self._root / "submitted" / student / name / f"{name}.ipynb"
        write(path, nbformat.writes(notebook))
        course = self._convert(Autograde, name, student)
        with Gradebook(course.db_url, COURSE_ID) as gradebook:
            grades = gradebook.find_submission_notebook(name, name, student).grades
            scores = {grade.name: grade.auto_score for grade in grades}
        return self._read(f"autograded/{student}", name), scores

    def _read(self, step: str, name: str) -> NotebookNode:
        notebook: NotebookNode = nbformat.read(self._root / step / name / f"{name}.ipynb", 4)
        return notebook

    def _convert(self, converter: Any, name: str, student: str) -> Any:
        config = Config()
        config.CourseDirectory.root = str(self._root)
        config.CourseDirectory.course_id = COURSE_ID
        config.CourseDirectory.assignment_id = name
        config.CourseDirectory.student_id = student
        config.BaseConverter.permissions = 644
        config.Execute.timeout = self._timeout
        config.ClearSolutions.code_stub = {"python": "# YOUR CODE HERE\nraise NotImplementedError"}
        course = CourseDirectory(config=config)
        log, errors = logging.Logger("nbgrader", logging.ERROR), io.StringIO()
        log.addHandler(logging.StreamHandler(errors))
        app = converter(coursedir=course, config=config, log=log)
        if converter is Autograde:
            app.autograde_preprocessors = [PersistentExecute, SaveAutoGrades, CheckCellMetadata]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SAWarning)  # about nbgrader's own queries
                app.start()
        except NbGraderException as error:
            raise CourseError(f"nbgrader failed on {name}:\n{errors.getvalue()}") from error
        return course
