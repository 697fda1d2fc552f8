"""Programs keep working: data/interface.txt pins each public name, with its arguments.

A line may be added there, or gain a keyword-only option at its end, but never go or change.
"""

from pathlib import Path

from tests.library.interface import describe


def test_the_public_interface_is_the_pinned_one():
    pinned = (Path(__file__).parent / "data" / "interface.txt").read_text().splitlines()
    assert sorted(describe()) == sorted(pinned)
