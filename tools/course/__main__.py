"""The command line: ``python -m tools.course``."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import nbformat

from . import sources, text
from .errors import CourseError
from .files import ROOT, write
from .marking import grade
from .release import release

HANDOUTS = ROOT / "_build" / "assignments"
PAGES = ROOT / "book" / "assignments" / "student"
GRADES = ROOT / "_build" / "grades"
SHEET = ROOT / "marking" / "written-marks.csv"


def parser() -> argparse.ArgumentParser:
    """Describe the commands and their options."""
    top = argparse.ArgumentParser(
        prog="python -m tools.course", description="Hand out and mark the assignments."
    )
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, run: Callable[[argparse.Namespace], None]) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=run.__doc__, description=run.__doc__)
        sub.set_defaults(run=run)
        option(sub, "source", sources.SOURCES, "folder of source notebooks")
        return sub

    def option(sub: argparse.ArgumentParser, name: str, usual: Path | int, meaning: str) -> None:
        variable = f"COURSE_{name.upper()}"
        shown = usual.relative_to(ROOT) if isinstance(usual, Path) else usual
        default, meaning = os.environ.get(variable) or usual, f"{meaning} (${variable}, or {shown})"
        sub.add_argument(f"--{name}", type=type(usual), default=default, help=meaning)

    sub = command("assignments", _assignments)
    sub.add_argument("--output", type=Path, help="default: _build/assignments, and the site")
    sub = command("grade", _grade)
    sub.add_argument("submissions", help="downloads from Canvas or Moodle, or students' folders")
    option(sub, "output", GRADES, "folder of the term's marks and feedback")
    option(sub, "sheet", SHEET, "sheet of written marks")
    option(sub, "timeout", 30, "seconds allowed to one cell")
    sub.add_argument("--fresh", action="store_true", help="run unchanged notebooks again too")
    for sub in (command("to-text", _to), command("from-text", _from)):
        sub.add_argument("assignment", help="its name, such as a1-identity")
        sub.add_argument("file", type=Path, help="the text file")
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    options = parser().parse_args(arguments)
    try:
        options.run(options)
    except CourseError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except OSError as error:
        remedy = "Check the path and its permissions, and close any program that has it open."
        path = error.filename2 or error.filename
        print(f"Error: Cannot use {path}: {error.strerror}. {remedy}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Stopped, with nothing lost. Run the command again to finish.", file=sys.stderr)
        return 130
    return 0


def _assignments(options: argparse.Namespace) -> None:
    """Write the student notebooks."""
    assignments = sources.discover(options.source)
    output = options.output or HANDOUTS
    release(assignments, output, None if options.output else PAGES)
    for name, assignment in assignments.items():
        code, written = assignment.total("test"), assignment.total(*sources.WRITTEN)
        print(f"{output / name / name}.ipynb  ({code:g} automatic and {written:g} written points)")


def _grade(options: argparse.Namespace) -> None:
    """Mark a folder or zip of submissions. This runs the students' code."""
    if not options.submissions.strip():
        raise CourseError("Name the folder or zip to mark: make grade SUBMISSIONS=folder")
    if options.timeout < 1:
        raise CourseError(f"--timeout is {options.timeout}. Give at least 1 second.")
    path, assignments = Path(options.submissions).expanduser(), sources.discover(options.source)
    grade(path, assignments, options.output, options.sheet, options.timeout, options.fresh)


def _notebook(options: argparse.Namespace) -> Path:
    return Path(options.source, options.assignment, f"{options.assignment}.ipynb")


def _to(options: argparse.Namespace) -> None:
    """Write an assignment's source as plain text, for editing."""
    if options.file.exists():
        raise CourseError(f"{options.file} exists already. Remove it, or name another file.")
    write(options.file, text.to_text(sources.read(_notebook(options))))


def _from(options: argparse.Namespace) -> None:
    """Create or replace an assignment's source from plain text."""
    try:
        notebook = text.from_text(options.file.read_text("utf-8-sig"))
    except UnicodeError as error:
        raise CourseError(f"Cannot read {options.file} ({error}). Give a UTF-8 file.") from error
    sources.vet(notebook, _notebook(options))
    write(_notebook(options), nbformat.writes(notebook) + "\n")


if __name__ == "__main__":
    sys.stdout.reconfigure(errors="replace", line_buffering=True)  # any name, on any console
    sys.exit(main())
