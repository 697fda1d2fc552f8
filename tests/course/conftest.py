"""Fixtures: the released notebooks, and a small private assignment that marks quickly."""

import nbformat
import pytest

from tests.course.support import Desk
from tools.course import sources
from tools.course.__main__ import main

TOY = """\
%%% text introduction
# A small assignment
%%% given checks
pass
%%% task double
def double(x):
    # BEGIN SOLUTION
    return x + x
    # END SOLUTION
%%% test double-values 2
# Hidden test: doubling.
# BEGIN HIDDEN TESTS
expect(own_work(double)(271828) == 543656, "The double is wrong.")
# END HIDDEN TESTS
%%% task square
def square(x):
    # BEGIN SOLUTION
    return x * x
    # END SOLUTION
%%% test square-values 3
# Hidden test: squaring.
# BEGIN HIDDEN TESTS
expect(own_work(square)(314) == 98596, "The square is wrong.")
# END HIDDEN TESTS
%%% text why-question
Why?
%%% answer why 4
**Answer: why**

<!-- BEGIN SOLUTION -->
Because of the model answer.
<!-- END SOLUTION -->
"""


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    """The assignment `TOY`, kept outside the book as a private variant would be."""
    root = tmp_path_factory.mktemp("private")
    (root / "toy.txt").write_text(TOY)
    assert main(["from-text", "toy", str(root / "toy.txt"), "--source", str(root / "source")]) == 0
    return sources.discover(root / "source")["toy"]


@pytest.fixture(scope="session")
def toy_blank(toy, tmp_path_factory):
    output = tmp_path_factory.mktemp("handout")
    assert main(["assignments", "--source", str(toy.folder.parent), "--output", str(output)]) == 0
    return nbformat.read(output / "toy" / "toy.ipynb", 4)


@pytest.fixture
def desk(toy, tmp_path):
    return Desk(tmp_path, toy.folder.parent)
