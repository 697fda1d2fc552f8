"""Test problems: the paper's eleven cases, and the pieces that they are made of."""

from .cases import Case, rda, wave
from .spectral import differentiation_matrix, grid, smooth_states
from .springs import spring_chain

__all__ = ["Case", "differentiation_matrix", "grid", "rda", "smooth_states", "spring_chain", "wave"]
