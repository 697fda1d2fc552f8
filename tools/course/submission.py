"""Mark one student's files for one assignment."""

import functools
import json
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from nbformat import NotebookNode

from . import engine, repair, results
from .bundles import aside
from .errors import CourseError
from .files import ROOT, digest
from .intake import Claim
from .results import ABSENT, Result
from .sources import Assignment


class Choice(NamedTuple):
    """What was amiss with a student's files; the repaired notebook, if any; its file's hash."""

    notes: list[str]
    account: str
    notebook: NotebookNode | None = None
    version: str = ""


def choose(assignment: Assignment, claims: list[Claim], others: list[Claim]) -> Choice:
    """Pick the notebook that counts among `claims`; `others` are files for no known assignment."""
    blank, name = engine.blank(assignment), assignment.name
    given = {cell.source for cell in blank.cells} | {""}
    account = max((claim.account for claim in claims), default="")
    candidates, notes = [], []
    for claim in claims:
        if claim.entry.content is not None:
            try:
                notebook, remarks = repair.repair(repair.parse(claim.entry.content), blank)
            except ValueError as error:
                notes.append(f"{_path(claim)} was not marked: {error}.")
                continue
            count = sum(cell.source not in given for cell in notebook.cells)
            count += sum(bool(cell.metadata.get("remarks")) for cell in notebook.cells)
            again = r"(-\d+)?" if claim.upload else ""  # Canvas numbers a repeated upload
            is_named = bool(re.fullmatch(rf"{name}{again}\.ipynb", claim.below[-1]))
            rank = (count > 0, is_named, claim.upload, count, -len(claim.below))
            candidates.append((rank, claim, notebook, remarks))
    relevant = claims if candidates else claims + others
    notes += [f"{_path(c)} was not marked: {c.entry.fault}." for c in relevant if c.entry.fault]
    if not candidates:
        if files := [_path(claim) for claim in relevant if claim.entry.parts[-1] and not notes]:
            notes.append(f"{ABSENT} Other files found: {', '.join(files[:5])}.")
        return Choice(notes, account)
    rank, claim, notebook, remarks = max(candidates, key=lambda candidate: candidate[0])
    if len(candidates) > 1:
        notes.append(f"Of {len(candidates)} notebooks, {_path(claim)} was marked.")
    elif not rank[1] or (aside(claim, name) and not claim.account):
        notes.append(f"The notebook was renamed or moved; {_path(claim)} was marked as {name}.")
    notes += remarks + ([] if rank[0] else ["The notebook holds no answers."])
    return Choice(notes, account, notebook, digest(claim.entry.content)[:16])


def mark(
    student: str,
    assignment: Assignment,
    choice: Choice,
    earlier: Result | None,
    timeout: int,
    fresh: bool,
) -> tuple[Result, str]:
    """Return the result that now counts, and what the teacher should know of the `earlier` one."""
    earlier = earlier or Result(student, assignment.name, notes=[ABSENT])
    notes, account = choice.notes, choice.account or earlier.account
    versions, setting = earlier.versions, _setting(assignment, timeout)
    if not fresh and (versions[-1:], earlier.setting) == ([choice.version], setting):
        return replace(earlier, notes=notes, account=account), ""
    if not fresh and choice.version in versions[:-1]:
        notes = ["This notebook has been replaced by another; --fresh goes back to it."]
    elif choice.notebook:
        try:
            executed = engine.autograde(assignment, choice.notebook, timeout)
        except CourseError as error:
            notes = [*notes, f"The grader failed on this notebook; mark it by hand. {error}"]
        else:
            result = results.summarize(student, assignment, executed)
            result.notes, result.account, result.setting = notes, account, setting
            result.versions = [*(v for v in versions if v != choice.version), choice.version]
            if versions[-1:] in ([], [choice.version]):
                return result, ""
            score = sum(test.score for test in earlier.tests)
            return result, f"That replaces a notebook whose code earned {score:g}."
    if versions:
        return earlier, f"That is the earlier result, which stands. {' '.join(notes or [ABSENT])}"
    result = results.nothing(student, assignment, notes or earlier.notes)
    return replace(result, account=account), ""


def _path(claim: Claim) -> str:
    return "/".join(claim.below).strip("/") or "The submission"


@functools.cache
def _setting(assignment: Assignment, timeout: int) -> str:
    """Return a hash of all that a result depends on, apart from the student's notebook."""
    code = sorted([*Path(__file__).parent.glob("*.py"), *(ROOT / "mzlite").rglob("*.py")])
    files = (path.read_bytes() for path in [*code, *assignment.data_files])
    return digest(str(timeout), json.dumps(assignment.notebook, sort_keys=True), *files)[:16]
