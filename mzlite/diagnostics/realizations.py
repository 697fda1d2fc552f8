"""What may be wrong with a realization."""

from .. import limits
from ..data.responses import Responses
from ..data.snapshots import Snapshots
from ..findings import Finding, finding
from .order import Candidate, Hankel


def doubt_realization(
    data: Snapshots, responses: Responses, hankel: Hankel, system: Candidate, automatic: bool
) -> list[Finding]:
    """Find what speaks against a system, whose order was chosen ``automatic``-ally or given."""
    N, found = data.coordinates.N, []
    explained = max(limits.REPLAY_MARGIN * responses.noise, data.removed_noise or 0)
    if system.error > max(explained, limits.INTERPOLATION, 100 * data.precision):
        other = "the record is too short to part its modes" if automatic else "the order is too low"
        found.append(finding("poor-replay", error=min(system.error, 1), other=other))
    if system.spurious:
        found.append(finding("unstable-mode"))
    if hankel.order == len(hankel.s) < N:
        found.append(finding("few-steps", order=hankel.order))
    if data.F_0.rank < N:
        found.append(finding("narrow-span", rank=data.F_0.rank, N=N))
    return found
