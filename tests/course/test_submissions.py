"""Submissions that are damaged or misbehave, marked together.

Those whose fate depends on the kernel run in a real one.
"""

import json

import nbformat
import pytest

from tests.course.support import Desk, Wrong, hand_in, snapshot, solved, without_kernels
from tools.course.sources import cell_name


def first(code):
    """The body of the first task, worth 2 points; the second, worth 3, stays right."""
    body = "if x == 1:  # the visible check\n    return 2\n" + code
    return Wrong(set(), replace={"double": ("return x + x", body.replace("\n", "\n    "))})


KERNEL = {
    "loops": first("while True:\n    print('still going')"),
    "deaf": first(
        "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\nwhile True:\n  pass"
    ),
    "exits": first("import os\nos._exit(1)"),
    "untidy": Wrong(
        set(),
        replace={"double": ("return x + x", "raise ValueError(In[-1])")},
        append={
            "square": "import sys\nexpect = own_work = 'names of my own'\n"
            "square = lambda x: print('careful', file=sys.stderr) or x * x"
        },
    ),
}
EXPECTED = {  # score, unmarked, words in the notes or the feedback
    "=cmd": (5, 5, ""),
    "Zoë van Ä [2]": (5, 5, "renamed"),
    "absent": (0, 0, "No notebook was handed in"),
    "empty": (0, 0, "the file is empty"),
    "corrupt": (0, 0, "corrupt"),
    "no-cells": (0, 0, "no cells"),
    "lost-cells": (3, 0, "Cells for answers were missing: “def double(x):” under “Task 1: twice"),
    "no-metadata": (5, 5, ""),
    "edited-tests": (3, 5, "The double is wrong"),
    "two-copies": (5, 5, "toy (1).ipynb was marked"),
    "raises": (3, 5, "ZeroDivisionError"),
    "syntax": (3, 5, "SyntaxError"),
    "loops": (3, 5, "time limit"),
    "deaf": (3, 5, "time limit"),
    "exits": (3, 5, "crashed or exited"),
    "untidy": (3, 5, "ValueError"),
}


@pytest.fixture(scope="module")
def marked(toy, toy_blank, tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("bad"), toy.folder.parent)
    good = solved(toy, toy_blank)
    lost = solved(toy, toy_blank)
    lost.cells = [c for c in lost.cells if cell_name(c) in ("introduction", "square")]
    bare = [{"cell_type": cell.cell_type, "source": cell.source} for cell in good.cells]
    edited = solved(toy, toy_blank, first("return x"))
    for cell in edited.cells:
        if cell_name(cell).endswith("-values"):
            cell.source, cell.metadata.tags = "", ["skip-execution"]
            cell.metadata.nbgrader.points = 100
    for student, notebook in {
        "=cmd": good,
        "empty": "",
        "corrupt": nbformat.writes(good)[:900],
        "no-cells": nbformat.v4.new_notebook(),
        "lost-cells": lost,
        "no-metadata": json.dumps({"cells": bare}),
        "edited-tests": edited,
        "two-copies": toy_blank,
        "raises": solved(toy, toy_blank, first("return 1 / 0")),
        "syntax": solved(toy, toy_blank, first("return x +")),
    }.items():
        hand_in(desk.inbox, student, "toy", notebook)
    hand_in(desk.inbox, "two-copies", "toy", good, "toy (1).ipynb")
    hand_in(desk.inbox, "Zoë van Ä [2]", "homework", good, "final.ipynb")
    (desk.inbox / "absent").mkdir()
    with without_kernels():
        assert desk.grade("--timeout", "3") == 0
    for student, wrong in KERNEL.items():
        hand_in(desk.inbox, student, "toy", solved(toy, toy_blank, wrong))
    desk.before = snapshot(desk.inbox)
    assert desk.grade("--timeout", "3") == 0
    return desk


@pytest.mark.parametrize("student", EXPECTED)
def test_due_marks_and_a_reason(marked, student):
    score, unmarked, words = EXPECTED[student]
    row = marked.marks()["'=cmd" if student == "=cmd" else student]
    assert (float(row["score"]), float(row["unmarked"]), row["max_score"]) == (
        score,
        unmarked,
        "10",
    )
    assert bool(row["notes"]) == bool(words)
    page = marked.feedback(student, "toy")
    assert words in page
    assert "271828" not in page and "model answer" not in page


def test_the_teacher_is_told_which_cells_went_wrong(marked):
    notes = {student: row["notes"] for student, row in marked.marks().items()}
    assert notes["loops"].startswith("Stopped at the time limit: double-values.")
    assert notes["exits"].startswith("Python crashed or exited in: double-values.")
    assert "Tests failed: double-values. Errors were raised in: double," in notes["syntax"]


def test_every_student_has_one_row_and_the_submissions_are_untouched(marked):
    assert len(marked.marks()) == len(EXPECTED)
    assert snapshot(marked.inbox) == marked.before


def test_the_marker_gets_every_answer_and_nothing_to_run(marked):
    notebook = nbformat.read(marked.output / "written" / "toy.ipynb", 4)
    assert {cell.cell_type for cell in notebook.cells} == {"markdown"}
    answered = sum(unmarked > 0 for _, unmarked, _ in EXPECTED.values())
    assert sum("Because of the model answer" in c.source for c in notebook.cells) == answered + 1


def test_marking_never_writes_among_the_submissions(desk, capsys):
    assert desk.grade(submissions=desk.root) == 1
    assert "folder of their own" in capsys.readouterr().err
    assert not list(desk.root.iterdir())


def test_notebooks_of_no_known_assignment_are_an_error(desk, capsys):
    hand_in(desk.inbox, "ana", "essay", "{}")
    assert desk.grade() == 1
    assert "give --source" in capsys.readouterr().err
