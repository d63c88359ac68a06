"""The cosine coefficients of a picture's blocks of 8 × 8 pixels."""

import numpy as np
from scipy import fft

from dofield.arrays import Array, Floats
from dofield.restore._transforms import outer

SIDE = 8  # It is JPEG's too.
ORDER = outer([np.arange(SIDE)] * 2, np.add)  # Of each coefficient: the sum of its indices.
FEWEST_BLOCKS = 100  # For their means to be trusted.
_MOST_BLOCKS = 1 << 13


def block_cosines(stack: Array, most_clipped: int = 0) -> Floats:
    """The cosine coefficients of some blocks of a stack of pictures.

    A block is left out if it has an unknown pixel, or more than `most_clipped` clipped ones.
    """
    count = len(stack)
    rows, columns = (length // SIDE for length in stack.shape[1:])
    whole = stack[:, : rows * SIDE, : columns * SIDE]
    blocks = whole.reshape(count, rows, SIDE, columns, SIDE).swapaxes(2, 3)
    every = 1 + whole.size // (_MOST_BLOCKS * SIDE**2)
    blocks = blocks[:, ::every].reshape(-1, SIDE, SIDE).astype(float)
    blocks = blocks[~np.isnan(blocks).any(axis=(1, 2))]
    is_extreme = (blocks == blocks.max(initial=-np.inf)) | (blocks == blocks.min(initial=np.inf))
    return np.asarray(
        fft.dctn(blocks[is_extreme.sum(axis=(1, 2)) <= most_clipped], axes=(1, 2), norm="ortho")
    )
