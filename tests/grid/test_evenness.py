"""Arrays and files agree on whether an axis is even."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import assert_close, load, save, spectral

import dofield
from dofield.grid import even_step

pytestmark = pytest.mark.filterwarnings("ignore:In u, along axis 0.*periodic")


def test_coordinates_that_were_printed_to_six_decimals_are_even(here, rng):
    x, field = np.round(np.arange(32) * 2 * np.pi / 32, 6), rng.normal(size=32)
    expected = spectral(field, lambda kh: kh <= np.pi * (2 * np.pi / 32) / 0.7)
    assert_close(dofield.filter_field(field, dofield.Cutoff(0.7), spacing=x), expected)
    save("in.h5", u=field, x=x)
    dofield.filter_file("in.h5", "out.h5", "cutoff:0.7", units="physical")
    assert_close(load("out.h5"), expected)


@pytest.mark.parametrize("steps", [np.geomspace(0.1, 0.6, 31), np.r_[[0.5] * 16, [3.0] * 15]])
def test_a_stretched_axis_far_from_zero_is_stretched(cli, steps):
    distance = np.r_[0, np.cumsum(steps)]
    save("in.h5", u=distance, x=5e6 + distance)
    assert "stretched 6:1" in cli("info in.h5").out
    slope = dofield.derivative(distance, 0, spacing=5e6 + distance, boundary="wall")
    assert_close(slope, np.ones(32), 1e-7)


@pytest.mark.parametrize("dtype", [int, float])
def test_whole_metres_far_from_zero_are_not_taken_for_rounded(dtype):
    distance = np.r_[0, np.cumsum(np.repeat([4, 5, 6], 10))].astype(dtype)
    slope = dofield.derivative(1.0 * distance, 0, spacing=5_000_000 + distance, boundary="wall")
    assert_close(slope, np.ones(31), 1e-7)


@given(
    st.integers(2, 2000),
    st.floats(1e-4, 1e3),
    st.floats(-100, 100),
    st.sampled_from([np.float32, np.float64]),
)
def test_rounding_never_makes_an_axis_stretched(length, step, cells_from_zero, dtype):
    first = dtype(cells_from_zero * step)
    products = first + dtype(step) * np.arange(length, dtype=dtype)
    sums = np.cumsum(np.r_[first, np.full(length - 1, step, dtype)], dtype=dtype)
    for coordinates in products, sums, sums[::-1]:
        assert abs(even_step(coordinates.astype(float))) == pytest.approx(step, rel=1e-3)


def test_a_slight_stretching_that_adds_up_is_seen():
    assert even_step(np.cumsum(np.linspace(1, 1.001, 500))) is None
