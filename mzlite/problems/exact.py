"""The true operators of a known, constant A."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data import checks
from ..data.coordinates import make_coordinates
from ..messages import refuse_if_large
from ..models.memory import MemoryEquation, Operators
from ..models.model import Model
from ..models.reports import Report
from ..numerics.linalg import expm
from ..numerics.schemes import get_scheme
from .simulation import square_matrix


def exact_model(
    A: Any, t: ArrayLike, *, resolved: Any, scheme: str = "midpoint", lift: ArrayLike | None = None
) -> Model:
    r"""Return the model whose operators are the true ones of a constant ``A``.

    Parameters
    ----------
    A : (N, N) array_like or sparse matrix
    t, resolved, scheme, lift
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
    coordinates = make_coordinates(resolved, N, lift)
    entries = 3.0 * len(times) * coordinates.d * N
    refuse_if_large(entries, f"K and B at {len(times) - 1} steps", checks.FEWER)
    R, R_tilde, U, U_tilde = coordinates.blocks(checks.numbers(A, "A"))
    propagator, B_on_grid = expm(dt * U_tilde), [R_tilde]
    for _ in times[2:]:
        B_on_grid.append(B_on_grid[-1] @ propagator)
    K, B = np.array(B_on_grid) @ U, np.array(B_on_grid) @ expm(theta * dt * U_tilde)
    equation = MemoryEquation(R[None], K, dt, get_scheme(scheme))
    operators = Operators(equation, coordinates, B, R_tilde=R_tilde[None])
    report = Report(method="exact operators")
    return checks.from_checked(Model, t=times, operators=operators, span=None, report=report)
