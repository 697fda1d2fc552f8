"""The greedy march: each step fits the newest K and B, and keeps the older ones fixed."""

import numpy as np

from ..checks import Array
from ..diagnostics import Progress, silent
from ..linalg import PseudoInverse
from ..volterra import fast_march
from .equations import Equations, Kernels, join_B


def greedy_march(eq: Equations, L: Array, *, fit_lag_0: bool, progress: Progress) -> Kernels:
    """Fit K and B to the ``(steps, N_s, d)`` sequence ``L``; ``M[0] = 0`` unless ``fit_lag_0``."""
    return eq.complete(L, *march_unknowns(eq, L, fit_lag_0=fit_lag_0, progress=progress))


def march_unknowns(
    eq: Equations, L: Array, *, fit_lag_0: bool, progress: Progress = silent
) -> tuple[Array, Array | None, Array | None]:
    """Return M, and Bt with its basis where hidden forcing ties them to M (see `Kernels`)."""
    steps, _, d = L.shape
    # Step 0 is solved apart, since a scheme may leave lag 0 out of either sum.
    S_lag_0 = eq.S[0] if fit_lag_0 else np.zeros_like(eq.S[0])
    X0 = PseudoInverse(np.hstack([S_lag_0, eq.newest_B(0)]), eq.precision).solve(L[0])
    M0, B0 = X0[:d] * fit_lag_0, X0[d:]
    if steps == 1:
        return M0[None], np.eye(d)[None], B0

    # Multiplied by the pseudo-inverse up front, the march no longer depends on N_s.
    left, right_K, right_B = eq.F.left, eq.F.right[:d], eq.F.right[d:]
    if eq.H is None:  # only K has a history, so the blocks are d x d
        P = right_K @ left
        F = P @ eq.S
        M = fast_march(F[:-1], P @ L[1:] - F[1:] @ M0, progress=progress)
        return np.concatenate([M0[None], M]), None, None

    # Both have a history: march for c, where [M; B.T] = right @ c.
    F = left @ (eq.S[:-1] @ right_K + eq.H[:-1] @ right_B)
    Z = left @ (L[1:] - eq.S[1:] @ M0 - eq.scheme.b0 * eq.H[1:] @ B0)
    c = fast_march(F, Z, progress=progress)
    return np.concatenate([M0[None], right_K @ c]), *join_B(B0[None], c, right_B)
