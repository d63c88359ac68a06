"""Colours are restored as one brightness and two differences, which hold little fine detail."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dofield.arrays import Array, Floats, index_along
from dofield.restore._blur import Blur

_ALIKE = 0.5  # The least correlation between channels, and the least ratio of their contrasts.


@dataclass(frozen=True)
class Colours:
    """A rotation of the first three channels along `axis`. A fourth is opacity, and stays."""

    axis: int
    matrix: Floats

    @classmethod
    def of(cls, samples: Sequence[Array], blur: Blur, axis: int) -> Self | None:
        """The rotation to the principal axes of the detail, if the channels are alike."""
        slopes = [
            np.moveaxis(np.diff(sample.astype(float), axis=axis_blur.axis), axis, 0)[:3].reshape(
                3, -1
            )
            for sample in samples
            for axis_blur in blur
        ]
        detail = np.hstack(slopes)
        detail = detail[:, np.isfinite(detail).all(axis=0)]
        detail /= np.abs(detail).max(initial=0) or 1
        products = detail @ detail.T
        contrasts = np.sqrt(np.diag(products))
        if contrasts.min() <= _ALIKE * contrasts.max():
            return None
        if (products < _ALIKE * np.outer(contrasts, contrasts)).any():
            return None
        return cls(axis, np.linalg.eigh(products)[1].T[::-1])

    def rotated(self, block: Array, back: bool = False) -> Array:
        """`block` on the principal axes, or `back` from them."""
        result = block.astype(np.result_type(block.dtype, np.float32))
        channels = np.moveaxis(result[index_along(self.axis, slice(3))], self.axis, -1)
        channels[...] = channels @ (self.matrix if back else self.matrix.T)
        return result
