"""The command line: ``python -m tools.course``."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import nbformat

from . import sources, text
from .errors import CourseError
from .files import ROOT, write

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

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.add_argument(
            "--source",
            type=Path,
            default=os.environ.get("COURSE_SOURCE") or sources.SOURCES,
            help="folder of source notebooks (default: $COURSE_SOURCE, or book/assignments/source)",
        )
        return sub

    sub = command("assignments", "Write the student notebooks.")
    sub.add_argument(
        "--output", type=Path, help="default: _build/assignments, and the site's pages"
    )

    sub = command("grade", "Mark a folder or zip of submissions. This runs the students' code.")
    sub.add_argument("submissions", help="holds <student>/<assignment>/<assignment>.ipynb")
    sub.add_argument("--output", type=Path, default=GRADES, help="default: _build/grades")
    sub.add_argument(
        "--sheet",
        type=Path,
        default=os.environ.get("COURSE_SHEET") or SHEET,
        help="sheet of written marks (default: $COURSE_SHEET, or marking/written-marks.csv)",
    )
    sub.add_argument(
        "--timeout",
        type=int,
        default=os.environ.get("COURSE_TIMEOUT") or 30,
        help="seconds allowed to one cell (default: $COURSE_TIMEOUT, or 30)",
    )
    sub.add_argument("--fresh", action="store_true", help="run unchanged notebooks again too")

    for name, summary in (
        ("to-text", "Write an assignment's source as plain text, for editing."),
        ("from-text", "Create or replace an assignment's source from plain text."),
    ):
        sub = command(name, summary)
        sub.add_argument("assignment", help="its name, such as a1-identity")
        sub.add_argument("file", type=Path, help="the text file")
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    options = parser().parse_args(arguments)
    run = {"assignments": _assignments, "grade": _grade, "to-text": _to, "from-text": _from}
    try:
        run[options.command](options)
    except CourseError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    return 0


def _assignments(options: argparse.Namespace) -> None:
    from .release import release  # nbgrader takes seconds to import

    assignments = sources.discover(options.source)
    output = options.output or HANDOUTS
    release(assignments, output, None if options.output else PAGES)
    for name, assignment in assignments.items():
        code, written = assignment.total("test"), assignment.total(*sources.WRITTEN)
        print(f"{output / name / name}.ipynb  ({code:g} automatic and {written:g} written points)")


def _grade(options: argparse.Namespace) -> None:
    if not options.submissions.strip():
        raise CourseError("Name the folder or zip to mark: make grade SUBMISSIONS=folder")
    if options.timeout < 1:
        raise CourseError(f"--timeout is {options.timeout}. Give at least 1 second.")
    from .marking import grade  # nbgrader takes seconds to import

    grade(
        Path(options.submissions).expanduser(),
        sources.discover(options.source),
        options.output,
        options.sheet,
        timeout=options.timeout,
        fresh=options.fresh,
        say=lambda line: print(line.rstrip(), flush=True),
    )


def _notebook(options: argparse.Namespace) -> Path:
    return Path(options.source, options.assignment, f"{options.assignment}.ipynb")


def _to(options: argparse.Namespace) -> None:
    if options.file.exists():
        raise CourseError(f"{options.file} exists already. Remove it, or name another file.")
    write(options.file, text.to_text(sources.read(_notebook(options))))


def _from(options: argparse.Namespace) -> None:
    try:
        notebook = text.from_text(options.file.read_text("utf-8-sig"))
    except (OSError, UnicodeError) as error:
        raise CourseError(f"Cannot read {options.file} ({error}). Give a UTF-8 file.") from error
    sources.vet(notebook, _notebook(options))
    write(_notebook(options), nbformat.writes(notebook) + "\n")


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the console's encoding
        sys.stdout.reconfigure(errors="replace")
    sys.exit(main())
