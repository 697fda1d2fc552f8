"""Put a student's answers back into an intact notebook.

nbgrader needs every test cell in place, with its metadata. Real submissions lose cells, copy them
and pass through editors that strip metadata. So only the text of the student's own cells is
taken from a submission; all else comes from the notebook that was handed out.
"""

import copy
import json
from dataclasses import dataclass, field
from typing import Any

import nbformat
from nbformat import NotebookNode

from .sources import EDITABLE, WRITTEN, Assignment, cell_name, kind


@dataclass(frozen=True)
class Cell:
    """A submitted cell: its type, its text, and the ids by which it may be recognized."""

    cell_type: str
    source: str
    ids: tuple[str, ...]
    attachments: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Draft:
    """A submitted notebook: its cells, and the assignment and edition that it claims to be."""

    cells: list[Cell]
    assignment: str
    edition: str


def parse(content: bytes) -> Draft:
    """Read a notebook, asking as little of its form as possible.

    Raises
    ------
    ValueError
        With the reason, if there are no cells to be had.
    """
    if not content.strip():
        raise ValueError("the file is empty")
    try:
        notebook = json.loads(content)
    except (ValueError, RecursionError):
        raise ValueError("the file is corrupt: it is cut short, or is not a notebook") from None
    raw = _lookup(notebook, "cells")
    if not isinstance(raw, list):
        raise ValueError("the file is corrupt: it has no list of cells")
    cells = []
    for cell in raw:
        source = _lookup(cell, "source")
        source = "".join(map(str, source)) if isinstance(source, list) else source
        if isinstance(source, str):
            ids = (_lookup(cell, "metadata", "nbgrader", "grade_id"), _lookup(cell, "id"))
            source = source.replace("\r\n", "\n").encode("utf-8", "replace").decode()
            names = tuple(i for i in ids if isinstance(i, str))
            cells.append(Cell(str(cell.get("cell_type")), source, names, _images(cell)))
    if not cells:
        raise ValueError("the notebook is empty: it has no cells")
    stamp = [_lookup(notebook, "metadata", "course", key) for key in ("assignment", "edition")]
    return Draft(cells, *(str(value or "") for value in stamp))


def identify(draft: Draft, assignments: dict[str, Assignment]) -> str | None:
    """Return the assignment that `draft` is, by its metadata or else by its heading."""
    if draft.assignment in assignments:
        return draft.assignment
    lines = {_first_line(cell.source) for cell in draft.cells}
    found = [n for n, a in assignments.items() if _first_line(a.notebook.cells[0].source) in lines]
    return found[0] if len(found) == 1 else None


def repair(draft: Draft, blank: NotebookNode) -> tuple[NotebookNode, list[str]]:
    """Fill a copy of the student notebook `blank` from `draft`.

    Cells that the student added stay after the cell that they followed; added text next to a
    written answer becomes part of it, and so does added code next to an experiment.

    Returns
    -------
    notebook : NotebookNode
        Fit for nbgrader.
    notes : list of str
        What was amiss.
    """
    slots = blank.cells
    by_id = {str(slot.get("id")): i for i, slot in enumerate(slots)}
    by_id |= {cell_name(slot): i for i, slot in enumerate(slots)}
    lines = [_first_line(slot.source) for slot in slots]
    by_line = {line: i for i, line in enumerate(lines) if lines.count(line) == 1}
    seen: set[int] = set()
    filled: dict[int, list[Cell]] = {}
    added: dict[int, list[Cell]] = {}
    place = -1
    for cell in draft.cells:
        index = next((by_id[i] for i in cell.ids if i in by_id), None)
        if index is None:
            index = by_line.get(_first_line(cell.source))
        # Splitting or copying a cell gives the new one the old one's metadata.
        if index is not None and (index not in seen or kind(slots[index]) in WRITTEN):
            place = index
            seen.add(index)
            filled.setdefault(index, []).append(cell)
        elif index is not None and cell.source.strip() == slots[index].source.strip():
            continue
        elif cell.cell_type == "code":
            added.setdefault(place, []).append(cell)
        else:
            near = [i for i in (place, place + 1) if 0 <= i < len(slots)]
            for i in [i for i in near if kind(slots[i]) == "answer"][:1]:
                filled.setdefault(i, []).append(cell)

    for index, slot in enumerate(slots):
        if kind(slot) == "experiment":  # the marker must see the figures of the cells around it
            before, after = (added.pop(i, []) for i in (index - 1, index))
            if parts := [*before, *filled.get(index, []), *after]:
                filled[index] = parts

    notebook = copy.deepcopy(blank)
    cells = _added(added, -1)
    for index, slot in enumerate(notebook.cells):
        if kind(slot) in EDITABLE:
            own = [c for c in filled.get(index, []) if c.source.strip() not in ("", slot.source)]
            if own:
                slot.source = "\n\n".join(cell.source for cell in own)
            elif kind(slot) == "task" and index not in seen:
                slot.source = ""  # the stub would replace a function written in another cell
            if kind(slot) == "answer" and any(cell.attachments for cell in own):
                slot["attachments"] = {k: v for cell in own for k, v in cell.attachments.items()}
        cells += [slot, *_added(added, index)]
    notebook.cells = cells

    notes = []
    lost = {i: kind(slot) for i, slot in enumerate(slots) if i not in seen and i not in filled}
    if names := [cell_name(slots[i]) for i, k in lost.items() if k in EDITABLE]:
        notes.append(f"Cells for answers were missing: {', '.join(names)}.")
    if count := sum(k in ("given", "test") for k in lost.values()):
        notes.append(f"Missing cells of given code or tests were put back ({count}).")
    if draft.edition and draft.edition != blank.metadata.course.edition:
        notes.append("The notebook comes from another version of the assignment than the tests.")
    return notebook, notes


def answered(notebook: NotebookNode, blank: NotebookNode) -> int:
    """Count the cells of a repaired `notebook` that differ from all those of `blank`."""
    original = {cell.source for cell in blank.cells} | {""}
    return sum(cell.source not in original for cell in notebook.cells)


def _added(added: dict[int, list[Cell]], index: int) -> list[NotebookNode]:
    return [
        nbformat.v4.new_code_cell(cell.source, id=f"added-{index + 1}-{number}")
        for number, cell in enumerate(added.get(index, []))
    ]


def _images(cell: dict[str, Any]) -> dict[str, Any]:
    """Return the pictures pasted into a cell, such as a photograph of a derivation."""
    attachments = cell.get("attachments")
    return {
        name: {mime: data}
        for name in (attachments if isinstance(attachments, dict) else ())
        for mime in ("image/png", "image/jpeg")
        if isinstance(data := _lookup(attachments, name, mime), str)
    }


def _first_line(source: str) -> str:
    return source.strip().split("\n")[0].strip()


def _lookup(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value
