"""The known matrices of the resolved equation, from which every inverse problem is built."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks import Array, chunks
from ..linalg import PseudoInverse, column_scales, misfit, squares
from ..schemes import Scheme, first_weighted
from ..snapshots import Snapshots
from ..volterra import convolve


@dataclass(frozen=True)
class Kernels:
    """The unknowns as the least-squares problems hold them, transposed and weighted."""

    M: Array  # (lags, d, d): M[j] = dt w[j] K[j].T
    Bt: Array  # (steps, r, d): B[n].T = basis @ Bt[n]
    basis: Array  # (N - d, r)
    residual: float


@dataclass(frozen=True)
class Equations:
    """The resolved equation at every step, with one trajectory in each row::

        Z[n] = S[n] R[n].T + sum_k S[k] M[n-k] + hidden B[n].T + sum_k b[n-k] H[k] B[n-k].T

    `Scheme` explains the weights, and `Kernels` the unknown M.
    """

    Z: Array  # (steps, N_s, d): difference quotients less the resolved forcing
    S: Array  # (steps, N_s, d): resolved states
    hidden: Array  # (N_s, N - d): hidden initial states
    H: Array | None  # (steps, 1 or N_s, N - d): kicks of the hidden forcing, if there are any
    dt: float
    scheme: Scheme
    precision: float

    @classmethod
    def of(cls, data: Snapshots, scheme: Scheme, *, reduce: bool = True) -> "Equations":
        """Sample the data as the scheme does; ``reduce`` merges dependent trajectories."""
        Z, S = data._rates(scheme, slice(0, data.steps)), scheme.sample(data.observed)
        hidden, H = data._split.hide(data.initial), None
        if data.forcing is not None:
            H = scheme.impulses(data._split.hide(data.forcing), data.dt)
            H = H if H.any() else None
        elif reduce and 0 < data._initial_factors.rank < min(data.initial.shape):
            # Dependent trajectories differ only by their errors, which must not pass for rank.
            Z, S, hidden = (data._initial_factors.U.conj().T @ x for x in (Z, S, hidden))
        return cls(Z, S, hidden, H, data.dt, scheme, data._precision)

    def newest_B(self, n: int) -> Array:
        """Return the ``(N_s, N - d)`` matrix that multiplies ``B[n].T`` in step n."""
        weight = self.scheme.b0 if n == 0 else 1.0
        return self.hidden if self.H is None else self.hidden + weight * self.H[0]

    @cached_property
    def F(self) -> PseudoInverse:
        """The factored matrix F^KB, which multiplies the newest K and B in each step."""
        return PseudoInverse(np.hstack([self.S[0], self.newest_B(1)]), self.precision)

    @cached_property
    def F_B(self) -> PseudoInverse:
        """The factored columns of F^KB that belong to B."""
        return PseudoInverse(self.newest_B(1), self.precision)

    @cached_property
    def units(self) -> Array:
        """The ``(d,)`` sizes of the resolved variables."""
        return column_scales(self.S)

    def without_R(self, R: Array) -> Array:
        """Return ``L[n] = Z[n] - S[n] R[n].T``, for ``(1 or steps, d, d)`` R."""
        L = self.S @ np.ascontiguousarray(-R.swapaxes(1, 2), dtype=np.result_type(R, self.Z))
        L += self.Z
        return L

    def misfit(self, rest: Array) -> float:
        """Return the relative size of a ``(steps, N_s, d)`` residual."""
        return misfit(rest, rate_scales(self.Z, self.S, len(self.Z) * self.dt))

    def complete(
        self, L: Array, M: Array, Bt: Array | None = None, basis: Array | None = None
    ) -> Kernels:
        """Return the kernels with their residual, given what they are to explain, ``L``.

        Without hidden forcing B may be left out: each ``B[n]`` then stands in one step only,
        and is fitted to what the memory leaves over there.
        """
        rest = convolve(self.S, M.astype(np.result_type(L, M), copy=False))
        np.subtract(L, rest, out=rest)
        if Bt is None or basis is None:
            Bt, basis = self.F_B.left @ rest, self.F_B.right
        hidden = self.hidden @ basis
        for steps in chunks(len(rest), rest[0].size):
            rest[steps] -= hidden @ Bt[steps]
        if self.H is not None:
            rest -= convolve(self.H @ basis, first_weighted(Bt, self.scheme.b0))
        return Kernels(M, Bt, basis, self.misfit(rest))


def rate_scales(Z: Array, Phi: Array, duration: float) -> Array:
    """Return the norm of each variable's rate Z, counting a change under 1% in all as 1%.

    The rate of a conserved quantity is round-off, and no measure for a residual.
    """
    return np.maximum(np.sqrt(squares(Z)), 0.01 * column_scales(Phi) / duration)


def join_B(first: Array, later: Array, basis: Array) -> tuple[Array, Array]:
    """Return Bt and its basis, for B.T given whole at first and as ``basis @ later`` after."""
    count, _, d = first.shape
    Bt = np.zeros((count + len(later), count * d + later.shape[1], d), later.dtype)
    Bt[:count, : count * d] = np.eye(count * d).reshape(count, d, -1).swapaxes(1, 2)
    Bt[count:, count * d :] = later
    return Bt, np.hstack([*first, basis])
