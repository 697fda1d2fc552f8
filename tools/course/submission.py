"""Mark one student's files for one assignment."""

import functools
import json
import re
from dataclasses import replace
from pathlib import Path

from nbformat import NotebookNode

from . import engine, repair
from .bundles import aside
from .errors import CourseError
from .files import ROOT, digest
from .intake import Claim
from .results import ABSENT, Result, summarize
from .sources import Assignment


def choose(
    assignment: Assignment, claims: list[Claim], others: list[Claim]
) -> tuple[NotebookNode | None, list[str]]:
    """Repair the notebook that counts among `claims`, and note what was amiss with the files.

    `others` are the student's files for no known assignment.
    """
    given = {cell.source for cell in engine.with_tests(assignment).cells} | {""}
    name, candidates, notes = assignment.name, [], []
    for claim in claims:
        if claim.entry.content is not None:
            try:
                notebook, remarks = repair.repair(repair.parse(claim.entry.content), assignment)
            except ValueError as error:
                notes.append(f"{_path(claim)} was not marked: {error}.")
                continue
            count = sum(cell.source not in given for cell in notebook.cells)
            again = r"(-\d+)?" if claim.upload else ""  # Canvas numbers a repeated upload
            is_named = bool(re.fullmatch(rf"{name}{again}\.ipynb", claim.below[-1]))
            rank = (count > 0, is_named, claim.upload, count, -len(claim.below))
            candidates.append((rank, claim, notebook, remarks))
    relevant = claims if candidates else claims + others
    notes += [f"{_path(c)} was not marked: {c.entry.fault}." for c in relevant if c.entry.fault]
    if not candidates:
        if files := [_path(claim) for claim in relevant if claim.entry.parts[-1] and not notes]:
            notes.append(f"{ABSENT} Other files found: {', '.join(files[:5])}.")
        return None, notes
    rank, claim, notebook, remarks = max(candidates, key=lambda candidate: candidate[0])
    if len(candidates) > 1:
        notes.append(f"Of {len(candidates)} notebooks, {_path(claim)} was marked.")
    elif not rank[1] or (aside(claim, name) and not claim.account):
        notes.append(f"The notebook was renamed or moved; {_path(claim)} was marked as {name}.")
    return notebook, notes + remarks + ([] if rank[0] else ["The notebook holds no answers."])


def mark(
    result: Result, assignment: Assignment, notebook: NotebookNode, timeout: int, fresh: bool
) -> Result:
    """Return what becomes of `result` with `notebook`; a `CourseError` says why it stands."""
    version, setting = notebook.metadata.version, _setting(assignment, timeout)
    if not fresh and (result.versions[-1:], result.setting) == ([version], setting):
        return result
    if not fresh and version in result.versions[:-1]:
        raise CourseError("This notebook has been replaced by another; --fresh goes back to it.")
    try:
        cells = engine.run(assignment, notebook, timeout).cells
    except CourseError as error:
        raise CourseError(f"The grader failed on this notebook; mark it by hand. {error}") from None
    versions = [*(v for v in result.versions if v != version), version]
    return replace(summarize(result.student, assignment, cells), versions=versions, setting=setting)


def _path(claim: Claim) -> str:
    return "/".join(claim.below).strip("/") or "The submission"


@functools.cache
def _setting(assignment: Assignment, timeout: int) -> str:
    """Return a hash of all that a result depends on, apart from the student's notebook."""
    code = sorted([*Path(__file__).parent.glob("*.py"), *(ROOT / "mzlite").rglob("*.py")])
    files = (path.read_bytes() for path in [*code, *assignment.data_files])
    return digest(str(timeout), json.dumps(assignment.notebook, sort_keys=True), *files)[:16]
