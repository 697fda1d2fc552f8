"""The true operators of a known, constant A."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..coordinates import make_split
from ..diagnostics import refuse_if_large
from ..linalg import expm
from ..model import Model, Operators
from ..report import Report
from ..schemes import get_scheme
from .simulation import square_matrix


def exact_model(A: Any, t: ArrayLike, *, resolved: Any, scheme: str = "midpoint") -> Model:
    r"""Return the model whose operators are the true ones of a constant ``A``.

    Parameters
    ----------
    A : (N, N) array_like or sparse matrix
    t, resolved, scheme
        As for `Model`.

    Returns
    -------
    Model
        Its predictions carry the error of the scheme, and no other.

    Notes
    -----
    With the blocks :math:`R, \tilde R, U, \tilde U` of ``A`` in resolved and hidden coordinates,
    :math:`B(t) = \tilde R e^{\tilde U t}` and :math:`K(t) = B(t) U`.
    """
    if callable(A):
        raise ValueError(
            "exact_model needs a constant matrix A: when A varies, the kernels depend on two "
            "times. See mzlite.theory.two_time_kernel."
        )
    times, theta, A = checks.uniform_times(t), get_scheme(scheme).theta, square_matrix(A)
    N, dt = A.shape[0], checks.time_step(times)
    refuse_if_large(10.0 * N**2, f"The exponential of {N} variables", "Fit partial data instead.")
    split = make_split(resolved, N)
    R, R_tilde, U, U_tilde = split.blocks(checks.numbers(A, "A"))
    propagator, B_on_grid = expm(dt * U_tilde), [R_tilde]
    for _ in times[2:]:
        B_on_grid.append(B_on_grid[-1] @ propagator)
    K, B = np.array(B_on_grid) @ U, np.array(B_on_grid) @ expm(theta * dt * U_tilde)
    operators = Operators(R[None], K, B, R_tilde=R_tilde[None])
    return Model._assemble(times, operators, split, scheme, Report(method="exact operators"), None)
