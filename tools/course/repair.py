"""Put a student's answers back into an intact notebook.

nbgrader needs every test cell in place, with its metadata. Real submissions lose cells, copy them
and pass through editors that strip metadata. So only text and pictures are taken from a
submission; all else comes from the notebook that was handed out.
"""

import copy
import json
from typing import Any, NamedTuple

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell
from nbgrader.utils import compute_checksum

from .release import VALIDATE
from .sources import EDITABLE, WRITTEN, Assignment, cell_name, first_line, kind, label


class Cell(NamedTuple):
    """A submitted cell, with the ids by which it may be recognized and nbgrader's checksum."""

    is_code: bool
    source: str
    images: dict[str, Any]
    ids: tuple[str, ...] = ()
    checksum: str | None = ""


class Draft(NamedTuple):
    """A submitted notebook: its cells, and the assignment and edition that it claims to be."""

    cells: list[Cell]
    assignment: str
    edition: str


def parse(content: bytes) -> Draft:
    """Read a notebook, asking little of its form; a `ValueError` says why it has no cells."""
    if not content.strip():
        raise ValueError("the file is empty")
    try:
        notebook = json.loads(content)
        cells = [cell for cell in map(_cell, notebook["cells"]) if cell.source != VALIDATE]
        stamp = notebook.get("metadata", {}).get("course", {})
        draft = Draft(cells, str(stamp.get("assignment")), str(stamp.get("edition", "")))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise ValueError("the file is corrupt: it is cut short, or is not a notebook") from None
    if not cells:
        raise ValueError("the notebook is empty: it has no cells")
    return draft


def identify(draft: Draft, assignments: dict[str, Assignment]) -> str | None:
    """Return the assignment that `draft` is, by its metadata or else by its heading."""
    if draft.assignment in assignments:
        return draft.assignment
    lines = {first_line(cell.source) for cell in draft.cells}
    found = [n for n, a in assignments.items() if first_line(a.notebook.cells[0].source) in lines]
    return found[0] if len(found) == 1 else None


def repair(draft: Draft, blank: NotebookNode) -> tuple[NotebookNode, list[str]]:
    """Fill a copy of the student notebook `blank` from `draft`, and note what was amiss.

    Added code stays where it was, and next to an experiment becomes part of it. Added text goes
    to the marker with the next written answer, or the last: an experiment has it in its metadata.
    """
    slots = blank.cells
    own, added, seen, edited = _sort(draft, slots)
    notebook = copy.deepcopy(blank)
    for index, slot in enumerate(notebook.cells):
        cells = own.get(index, [])
        if kind(slot) == "experiment":  # the marker must see the figures of the cells around it
            texts = [cell for cell in cells if not cell.is_code]
            slot.metadata["remarks"] = "\n\n".join(cell.source for cell in texts)
            code = [cell for cell in cells if cell.is_code]
            cells = [*added.pop(index - 1, []), *code, *added.pop(index, [])]
        if sources := [c.source for c in cells if c.source.strip() not in ("", slot.source)]:
            slot.source = "\n\n".join(sources)
        elif kind(slot) == "task" and index not in seen:
            slot.source = ""  # the stub would replace a function written in another cell
        if images := {k: v for cell in own.get(index, []) for k, v in cell.images.items()}:
            slot.metadata["images"] = images
    for index in sorted(added, reverse=True):
        notebook.cells[index + 1 : index + 1] = [
            new_code_cell(cell.source, id=f"added-{index + 1}-{number}")
            for number, cell in enumerate(added[index])
        ]

    notes = []
    lost = [index for index in range(len(slots)) if index not in seen and index not in own]
    if labels := [label(slots, index) for index in lost if kind(slots[index]) in EDITABLE]:
        notes.append(f"Cells for answers were missing: {'; '.join(labels)}.")
    if count := sum(kind(slots[index]) in ("given", "test") for index in lost):
        notes.append(f"Missing cells of given code or tests were put back ({count}).")
    if edited:
        notes.append(
            f"Locked cells had been edited: {'; '.join(label(slots, index) for index in edited)}. "
            "Each was put back. Edited code ran just before the original, so what it adds counts."
        )
    if draft.edition and draft.edition != blank.metadata.course.edition:
        notes.append("The notebook comes from another version of the assignment than the tests.")
    return notebook, notes


def _sort(
    draft: Draft, slots: list[NotebookNode]
) -> tuple[dict[int, list[Cell]], dict[int, list[Cell]], set[int], list[int]]:
    """Return the cells that fill each slot, the code added after each, those seen, those edited."""
    lines = [first_line(slot.source) for slot in slots]
    by_line = {line: i for i, line in enumerate(lines) if lines.count(line) == 1}
    by_id = {name: i for i, s in enumerate(slots) for name in (s.get("id"), cell_name(s)) if name}
    written = [i for i, slot in enumerate(slots) if kind(slot) in WRITTEN]
    own: dict[int, list[Cell]] = {}
    added: dict[int, list[Cell]] = {}
    seen, edited, place = set(), [], -1
    for cell in draft.cells:
        index = next((by_id[i] for i in cell.ids if i in by_id), None)
        index = by_line.get(first_line(cell.source)) if index is None else index
        # Splitting or copying a cell gives the new one the old one's metadata.
        is_slot = index is not None and (index not in seen or index in written)
        if is_slot:
            place = index
            seen.add(index)
            if kind(slots[index]) in EDITABLE:
                own.setdefault(index, []).append(cell)
                continue
        if index is not None and _unchanged(cell, slots[index]):
            continue
        if is_slot:
            edited.append(index)
        if cell.is_code:
            added.setdefault(place - is_slot, []).append(cell)
            continue
        given = slots[index].source.split("\n") if index is not None else []
        text = "\n".join(line for line in cell.source.split("\n") if not line or line not in given)
        if written and text.strip():
            target = next((i for i in written if i >= place), written[-1])
            if target not in (place, place + 1):
                text = f"*Added after {label(slots, max(place, 0))}:*\n\n{text}"
            own.setdefault(target, []).append(Cell(False, text, cell.images))
    return own, added, seen, edited


def _unchanged(cell: Cell, slot: NotebookNode) -> bool:
    """Whether `cell` is as `slot` is now, or by its checksum as it was when handed out."""
    return cell.source.split() == slot.source.split() or (
        "checksum" in slot.metadata.get("nbgrader", {})
        and cell.checksum in (None, compute_checksum(NotebookNode(slot, source=cell.source)))
    )


def _cell(raw: dict[str, Any]) -> Cell:
    flags = (raw.get("metadata") or {}).get("nbgrader", {})
    source = "".join(raw.get("source") or "").replace("\r\n", "\n")
    images = {  # such as a photograph of a derivation
        name: {mime: "".join(data)}
        for name, forms in (raw.get("attachments") or {}).items()
        for mime, data in forms.items()
        if mime in ("image/png", "image/jpeg")
    }
    ids = (str(flags.get("grade_id")), str(raw.get("id")))
    text = source.encode("utf-8", "replace").decode()
    checksum = flags.get("checksum") if flags else ""  # None in a source, handed in as a trial
    return Cell(raw.get("cell_type") == "code", text, images, ids, checksum)
