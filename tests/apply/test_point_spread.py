"""Filtering with a point-spread function. Expected values are scipy.ndimage's."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from scipy import ndimage

from dofield import (
    DofieldError,
    DofieldWarning,
    Gaussian,
    PointSpread,
    filter_field,
    plan_filter,
    reconstruct,
    subgrid_stress,
    van_cittert,
)

MODES = ["wrap", "reflect", "mirror", "nearest", "constant"]
CROSS = np.array([[0, 1, 0], [1, 2, 1], [0, 3, 0]]) / 8
ROW = np.array([[0.5, 0.3, 0.1, 0.1]])


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.integers(4, 12), st.integers(1, 7)), min_size=1, max_size=3),
    st.sampled_from(MODES),
    st.sampled_from(["any", "separable", "symmetric"]),
)
def test_it_is_scipys_convolution(lengths, mode, kind):
    shape, size = zip(*lengths, strict=True)
    rng = np.random.default_rng(sum(shape))
    field, weights = rng.normal(size=shape), rng.normal(size=size)
    if kind != "any":
        lines = [rng.normal(size=length) for length in size]
        lines = [line + line[::-1] for line in lines] if kind == "symmetric" else lines
        weights = np.prod(np.meshgrid(*lines, indexing="ij"), axis=0)
    result = filter_field(field, PointSpread(weights), boundary=mode)
    np.testing.assert_allclose(result, ndimage.convolve(field, weights, mode=mode), atol=1e-11)


@pytest.mark.parametrize("weights", [CROSS, ROW])
@pytest.mark.parametrize("mode", ["wrap", "mirror"])
def test_axes_strides_and_containers(weights, mode, rng):
    field, spread = rng.normal(size=(20, 3, 24)), PointSpread(weights)
    expected = ndimage.convolve(field, weights[:, None], mode=mode)
    options = {"axes": (0, 2), "boundary": mode}
    turned = filter_field(field, PointSpread(weights.T), axes=(2, 0), boundary=mode)
    lazy = filter_field(da.from_array(field, (7, 2, 9)), spread, **options).compute()
    dataset = xr.Dataset({"u": (("y", "c", "x"), field)})
    labelled = filter_field(dataset, spread, axes=("y", "x"), boundary=mode)["u"]
    thinned = filter_field(field, spread, stride=3, start=1, **options)
    np.testing.assert_allclose(thinned, expected[1::3, :, 1::3], atol=1e-13)
    for result in turned, lazy, labelled, filter_field(field, spread, out=field, **options):
        np.testing.assert_allclose(result, expected, atol=1e-13)


def test_a_nan_spreads_over_the_weights_and_a_mask_is_averaged_round(rng):
    field, hole = rng.normal(size=(12, 12)), np.zeros((12, 12), bool)
    hole[5, 5] = True
    result = filter_field(np.where(hole, np.nan, field), PointSpread(CROSS))
    np.testing.assert_array_equal(np.isnan(result), ndimage.convolve(1.0 * hole, CROSS) > 0)
    sums, shares = (ndimage.convolve(x * ~hole, CROSS, mode="wrap") for x in (field, 1.0))
    expected = np.where(hole, np.nan, sums / shares)
    np.testing.assert_allclose(filter_field(field, PointSpread(CROSS), mask=hole), expected)


def test_the_round_off_of_a_huge_value_stays_under_the_weights(rng):
    field = rng.normal(size=(12, 12))
    field[5, 5] = 9.97e36
    expected = ndimage.convolve(field, CROSS, mode="wrap")
    np.testing.assert_allclose(filter_field(field, PointSpread(CROSS)), expected, rtol=1e-9)


def test_a_separable_one_has_a_plan_with_a_matrix_for_each_axis(rng):
    field, weights = rng.normal(size=(9, 11)), np.outer([1, 2, 1], ROW)
    down, across = plan_filter(PointSpread(weights), field.shape).matrices.values()
    expected = ndimage.convolve(field, weights, mode="wrap")
    np.testing.assert_allclose(down @ field @ across.T, expected, atol=1e-13)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda u: filter_field(u, PointSpread([1, 2, 1])), "--axes"),
        (lambda u: plan_filter(PointSpread(CROSS), u.shape), "filter_field"),
        (lambda u: reconstruct(u, PointSpread(CROSS)), "adaptive or wiener"),
        (lambda u: van_cittert(u, PointSpread(ROW), 3), "adaptive or wiener"),
        (lambda u: subgrid_stress([u, u], PointSpread(CROSS)), "not symmetric and separable"),
        (lambda u: filter_field(u[None], [Gaussian(2), PointSpread(CROSS)]), "second step"),
        (lambda u: PointSpread([[1, np.nan]]), "NaN"),
        (lambda u: PointSpread([[1, 2], [3]]), "ragged"),
        (lambda u: PointSpread(np.zeros((3, 3))), "zero"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(DofieldError, match=words):
        call(np.ones((8, 8)))


def test_the_direct_method_takes_a_nearly_separable_one_with_a_warning(rng):
    weights = np.outer([1, 4, 1], [1, 4, 1]) / 36 + 0.001 * np.array(
        [[1, 0, 0], [0, 0, 0], [0, 0, -1]]
    )
    field = rng.normal(size=(16, 16))
    with pytest.warns(DofieldWarning, match="changes its response by 0.2 %"):
        result = reconstruct(
            ndimage.convolve(field, weights, mode="wrap"), PointSpread(weights), order=80
        )
    np.testing.assert_allclose(result, field, atol=0.03)
