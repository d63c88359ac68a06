"""The transforms that spare a command from importing scipy, against scipy's own."""

import numpy as np
from hypothesis import given, strategies as st
from reference import assert_close
from scipy import fft, ndimage

from dofield.restore._transforms import mirrored_modes, moving_mean, reflected_modes

SHAPES = st.lists(st.integers(1, 9), min_size=1, max_size=3)


def block(shape, is_complex=False):
    real, imaginary = np.random.default_rng(2).normal(size=(2, *shape))
    return real + 1j * imaginary if is_complex else real


@given(SHAPES, st.booleans())
def test_cosine_transforms(shape, is_complex):
    values = block(shape, is_complex)
    for axis, length in enumerate(shape):
        assert_close(reflected_modes(values, axis), fft.dct(values, axis=axis, norm="ortho"))
        if length > 1:
            weighted = np.moveaxis(values, axis, -1).copy()
            weighted[..., [0, -1]] /= np.sqrt(2)
            expected = np.moveaxis(fft.dct(weighted, 1, norm="ortho"), -1, axis)
            assert_close(mirrored_modes(values, axis), expected)


@given(SHAPES, st.sampled_from([3, 7, 25]))
def test_moving_mean(shape, side):
    values = block(shape)
    for axis in range(len(shape)):
        expected = ndimage.correlate1d(values, np.full(side, 1 / side), axis)
        assert_close(moving_mean(values, side, axis), expected)
