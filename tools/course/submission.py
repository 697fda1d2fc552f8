"""Mark one student's files for one assignment."""

import functools
import json
import re
from dataclasses import replace
from pathlib import Path

from nbformat import NotebookNode

from . import engine, repair, reports
from .bundles import aside
from .errors import CourseError
from .files import ROOT, digest
from .intake import Claim
from .results import ABSENT, Result, summarize
from .sources import Assignment


def mark(
    earlier: Result,
    assignment: Assignment,
    claims: list[Claim],
    others: list[Claim],
    timeout: int,
    fresh: bool,
) -> Result:
    """Return the result that counts after `claims`, and say how it came about.

    `others` are the student's files for no known assignment. A notebook that has run gives way
    only to another that runs.
    """
    notebook, notes = _choose(assignment, claims, others)
    account = max((claim.account for claim in claims), default="") or earlier.account
    upload = max((claim.upload for claim in claims), default=0) or earlier.upload
    version, setting = notebook and notebook.metadata.version, _setting(assignment, timeout)
    who, is_new = f"{earlier.student}  {assignment.name}", [version] != earlier.versions[-1:]
    is_older = version in earlier.versions or upload < earlier.upload
    result = earlier
    if notebook and is_new and is_older and not fresh:
        notes = ["This notebook has been replaced by another; --fresh goes back to it."]
    elif notebook and (is_new or fresh or setting != earlier.setting):
        try:
            cells = engine.run(assignment, notebook, timeout).cells
            versions = [*(v for v in earlier.versions if v != version), version]
            result = summarize(earlier.student, assignment, cells)
            result.versions, result.setting, result.upload = versions, setting, upload
        except CourseError as error:
            notes.append(f"The grader failed on this notebook; mark it by hand. {error}")
    if is_new and earlier.versions and result is earlier:
        print(f"{who}  has an earlier result, which stands. Now: {' '.join(notes or [ABSENT])}")
        return earlier
    result = replace(result, notes=notes if notebook else notes or earlier.notes, account=account)
    row = reports.totals(result)
    print(f"{who}  code {row['auto_score']:g}/{row['auto_max']:g}  {row['notes']}".rstrip())
    if is_new and earlier.versions:
        score = reports.totals(earlier)["auto_score"]
        print(f"Note: That replaces a notebook whose code earned {score:g}.")
    return result


def _choose(
    assignment: Assignment, claims: list[Claim], others: list[Claim]
) -> tuple[NotebookNode | None, list[str]]:
    """Repair the notebook that counts among `claims`, and note what was amiss with the files."""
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


def _path(claim: Claim) -> str:
    return "/".join(claim.below).strip("/") or "The submission"


@functools.cache
def _setting(assignment: Assignment, timeout: int) -> str:
    """Return a hash of all that a result depends on, apart from the student's notebook."""
    code = sorted([*Path(__file__).parent.glob("*.py"), *(ROOT / "mzlite").rglob("*.py")])
    files = (path.read_bytes() for path in [*code, *assignment.data_files])
    return digest(str(timeout), json.dumps(assignment.notebook, sort_keys=True), *files)[:16]
