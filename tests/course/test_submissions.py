"""Submissions that are damaged or misbehave, marked together by the real grader."""

import json
import shutil

import nbformat
import pytest

from tests.course.support import Desk, Wrong, hand_in, solved
from tools.course.engine import Engine
from tools.course.sources import cell_name


def first(code):
    """The body of the first task, worth 2 points; the second, worth 3, stays right."""
    return Wrong(set(), replace={"double": ("return x + x", code.replace("\n", "\n    "))})


CODE = {
    "raises": first("return 1 / 0"),
    "syntax": first("return x +"),
    "loops": first("while True:\n    print('still going')"),
    "deaf": first(
        "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\nwhile True:\n  pass"
    ),
    "exits": first("import os\nos._exit(1)"),
    "quotes-test": first("raise ValueError(In[-1])"),
    "untidy": Wrong(
        set(),
        replace={"double": ("return", "import sys; print('careful', file=sys.stderr); return")},
        append={"square": "expect = own_work = 'names of my own'"},
    ),
}
EXPECTED = {  # score, unmarked, words in the notes or the feedback
    "=cmd": (5, 4, ""),
    "Zoë van Ä [2]": (5, 4, "renamed"),
    "absent": (0, 0, "No notebook was handed in"),
    "empty": (0, 0, "the file is empty"),
    "corrupt": (0, 0, "corrupt"),
    "no-cells": (0, 0, "no cells"),
    "lost-cells": (3, 0, "Cells for answers were missing: double, why"),
    "no-metadata": (5, 4, ""),
    "edited-tests": (3, 4, "The double is wrong"),
    "two-copies": (5, 4, "toy (1).ipynb was marked"),
    "raises": (3, 4, "ZeroDivisionError"),
    "syntax": (3, 4, "SyntaxError"),
    "loops": (3, 4, "time limit"),
    "deaf": (3, 4, "time limit"),
    "exits": (3, 4, "crashed or exited"),
    "quotes-test": (3, 4, "ValueError"),
    "untidy": (5, 4, ""),
}


def snapshot(folder):
    return {p: (p.stat().st_mtime_ns, p.is_file() and p.read_bytes()) for p in folder.rglob("*")}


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
        **{student: solved(toy, toy_blank, wrong) for student, wrong in CODE.items()},
    }.items():
        hand_in(desk.inbox, student, "toy", notebook)
    hand_in(desk.inbox, "two-copies", "toy", good, "toy (1).ipynb")
    hand_in(desk.inbox, "Zoë van Ä [2]", "homework", good, "final.ipynb")
    (desk.inbox / "absent").mkdir()
    desk.before = snapshot(desk.inbox)
    assert desk.grade("--timeout", "3") == 0
    return desk


@pytest.mark.parametrize("student", EXPECTED)
def test_due_marks_and_a_reason(marked, student):
    score, unmarked, words = EXPECTED[student]
    row = marked.marks()["'=cmd" if student == "=cmd" else student]
    assert (float(row["score"]), float(row["unmarked"]), row["max_score"]) == (score, unmarked, "9")
    assert bool(row["notes"]) == bool(words)
    page = marked.feedback(student, "toy")
    assert words in page
    assert "271828" not in page and "model answer" not in page


def test_every_student_has_one_row_and_the_submissions_are_untouched(marked):
    assert len(marked.marks()) == len(EXPECTED)
    assert snapshot(marked.inbox) == marked.before


def test_the_marker_gets_every_answer_and_nothing_to_run(marked):
    notebook = nbformat.read(marked.output / "written" / "toy.ipynb", 4)
    assert {cell.cell_type for cell in notebook.cells} == {"markdown"}
    answered = sum(unmarked > 0 for _, unmarked, _ in EXPECTED.values())
    assert sum("Because of the model answer" in c.source for c in notebook.cells) == answered + 1


def test_regrading_keeps_written_marks_and_runs_only_what_changed(
    desk, toy, toy_blank, monkeypatch, capsys
):
    runs, autograde = [], Engine.autograde
    monkeypatch.setattr(Engine, "autograde", lambda *args: runs.append(1) or autograde(*args))
    hand_in(desk.inbox, "ana", "toy", solved(toy, toy_blank, first("return x")))
    hand_in(desk.inbox, "gone", "toy", "")
    assert desk.grade() == 0
    desk.sheet.write_bytes(desk.sheet.read_bytes().replace(b"why,4,,", b"why,4,2.5,<b>Why?", 1))
    archive = shutil.make_archive(desk.root / "week", "zip", desk.root, "class")
    assert desk.grade(submissions=archive) == 0
    row = desk.marks()["ana"]
    assert [row[k] for k in ("score", "auto_score", "written_score", "unmarked")] == [
        "5.5",
        "3",
        "2.5",
        "0",
    ]
    assert "<b>Why?" in desk.feedback("ana", "toy")
    assert len(runs) == 1

    shutil.rmtree(desk.inbox / "gone")
    hand_in(desk.inbox, "ana", "toy", solved(toy, toy_blank, Wrong(set(), append={"why": "More."})))
    assert desk.grade() == 0
    assert desk.marks()["ana"]["score"] == "7.5"
    assert "changed since it was marked" in desk.marks()["ana"]["notes"]
    assert not (desk.output / "feedback" / "gone").exists()
    assert "gone,toy,why" in desk.sheet.read_text("utf-8")
    assert len(runs) == 2

    good = (desk.output / "marks.csv").read_bytes()
    desk.sheet.write_bytes(desk.sheet.read_bytes().replace(b"2.5", b"25"))
    assert desk.grade("--fresh") == 1
    assert "row 2: the mark 25 is over the maximum of 4" in capsys.readouterr().err
    assert ((desk.output / "marks.csv").read_bytes(), len(runs)) == (good, 2)


def test_marking_never_writes_among_the_submissions(desk, capsys):
    assert desk.grade(submissions=desk.root) == 1
    assert "folder of their own" in capsys.readouterr().err
    assert not list(desk.root.iterdir())


def test_notebooks_of_no_known_assignment_are_an_error(desk, capsys):
    hand_in(desk.inbox, "ana", "essay", "{}")
    assert desk.grade() == 1
    assert "give --source" in capsys.readouterr().err
