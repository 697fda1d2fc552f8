"""Block Hankel matrices of long sequences, kept small by summing rows and columns."""

import numpy as np

from .arrays import Array


def bins(length: int, budget: int) -> list[Array]:
    """Cut ``range(length)`` into about ``budget`` bins; entry k lists the starts of width 2**k.

    Sums of Hankel rows or columns keep the factorization, and keep averaging the noise, while
    the matrix stays small. The early bins are narrow, so that fast modes still show.
    """
    for levels in range(length.bit_length()):
        few = max(1, budget // (3 * levels)) if levels else 0
        used, width = few * (2**levels - 1), 2**levels
        if few * levels + (length - used) // width <= budget or 3 * (used + width) > length:
            break
    narrow = [few * (2**k - 1) + 2**k * np.arange(few) for k in range(levels)]
    return [*narrow, np.arange(used, length - width + 1, width)]


def hankel_matrix(Y: Array, rows: list[Array], columns: list[Array]) -> Array:
    """Return the block Hankel matrix of ``(time, d, r)`` Y, summed over `bins`."""

    def widen(x: Array, level: int) -> Array:  # moving sums of width 2**level, from the last ones
        half = 2**level // 2
        return (x[:-half] + x[half:]) / np.sqrt(2) if level else x

    blocks: list[list[Array]] = []
    for row_level, i in enumerate(rows):
        summed = Y = widen(Y, row_level)
        blocks.append([])
        for column_level, j in enumerate(columns):
            summed = widen(summed, column_level)
            block = summed[i[:, None] + j].swapaxes(1, 2)
            blocks[-1].append(block.reshape(len(i) * Y.shape[1], len(j) * Y.shape[2]))
    return np.block(blocks)
