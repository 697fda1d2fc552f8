"""Whether what denoising took away was noise, and whether it could have told."""

import numpy as np

from .. import limits
from ..data.noise import roughness, white_share
from ..findings import Finding, finding
from ..numerics.arrays import Array, column_scales, misfit, rms, squares


def doubt_removal(noisy: Array, clean: Array) -> list[Finding]:
    """Find that the difference of two ``(time, trajectory, variable)`` arrays is smooth."""
    removed, scales = noisy - clean, column_scales(clean)
    size = misfit(np.sqrt(squares(removed)), scales)
    smooth = size > limits.VISIBLE and white_share(removed, scales) < limits.WHITE_SHARE
    return [finding("removed-signal", size=size)] if smooth else []


def doubt_unseen_noise(x: Array) -> list[Finding]:
    """Find that samples which showed no noise are so far apart that they could hide some."""
    early = x[:400, :32]
    rough = roughness(early, 8) > limits.VISIBLE * rms(early)
    return [finding("noise-unknown")] if rough.any() else []
