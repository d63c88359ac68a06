"""The Wiener and adaptive methods on arrays. Blurs come from scipy, and peers from scikit-image."""

import functools

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from photographs import CROP, eight_bit, picture, psnr
from reference import ROOT, load
from scipy import ndimage
from skimage import data, restoration

from dofield import (
    Cutoff,
    DofieldError,
    DofieldWarning,
    Gaussian,
    Stencil,
    TopHat,
    design_forward,
    filter_field,
    reconstruct,
)
from dofield.apply.kernels import Shrinkage, local_noise
from dofield.restore import _api

METHODS = ("wiener", "adaptive")


def bell(sigma):
    weights = np.exp(
        -0.5 * (np.arange(-int(4 * sigma + 0.5), int(4 * sigma + 0.5) + 1) / sigma) ** 2
    )
    return Stencil.from_weights(weights / weights.sum())


def error(result, original):
    return np.sqrt(np.mean((result - original) ** 2)) / original.std()


def tuned_wiener(blurred, original, stencil, margin):
    padded, psf = np.pad(blurred / 1, margin, "symmetric"), np.outer(*[stencil.weights] * 2)
    inside = tuple(slice(margin, margin + length) for length in blurred.shape)
    results = (restoration.wiener(padded, psf, b, clip=False) for b in np.logspace(-4, 0, 17))
    return max(psnr(result[inside], original) for result in results)


def test_adaptive_beats_a_tuned_wiener_filter_on_crops():
    gains = []
    for name in "coffee", "chelsea", "brick":
        for sigma, noise in (1.15, 2), (2.3, 0):
            original = picture(name)[CROP]
            blurred = eight_bit(ndimage.gaussian_filter(picture(name), sigma)[CROP], noise)
            result = reconstruct(blurred, bell(sigma), method="adaptive", boundary="open")
            gains.append(psnr(result, original) - tuned_wiener(blurred, original, bell(sigma), 24))
    assert np.mean(gains) > 0.8 and min(gains) > -0.2


@pytest.mark.parametrize("stencil", [bell(1.5), Stencil([0.2, 0.2, 0.2])], ids=["bell", "lobes"])
def test_wiener_matches_a_tuned_one(stencil):
    original = picture("coffee")[CROP]
    blurred = eight_bit(ndimage.convolve(original, np.outer(*[stencil.weights] * 2), mode="wrap"))
    result = reconstruct(blurred, stencil, method="wiener")
    assert psnr(result, original) > tuned_wiener(blurred, original, stencil, 0) - 0.3


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("width", [2, 4, 8, 16])
def test_wiener_matches_the_best_tikhonov_on_turbulence(width, dtype):
    u, stencil = (
        load(ROOT / "data" / "turbulence.h5").astype(float),
        design_forward(Gaussian(width)),
    )
    filtered = filter_field(u.astype(dtype), stencil)
    g = stencil.response(2 * np.pi * np.fft.fftfreq(60))
    h = g[:, None, None] * g[:, None] * g
    modes, wanted = np.fft.fftn(filtered.astype(float)), np.fft.fftn(u)
    best = min(np.linalg.norm(modes * h / (h * h + b) - wanted) for b in np.logspace(-34, -10, 25))
    result = reconstruct(filtered, stencil, method="wiener")
    assert result.dtype == dtype
    assert error(result, u) < max(1.3 * best / u.size / u.std(), 1e-8)


@settings(max_examples=15)
@given(
    st.lists(st.integers(16, 23), min_size=1, max_size=3),
    st.lists(st.sampled_from(["periodic", "reflect", "mirror"]), min_size=3, max_size=3),
    st.sampled_from(METHODS),
    st.sampled_from([1e-150, 1.0, 1e150]),
)
def test_a_mild_blur_of_clean_data_is_undone_exactly(shape, boundaries, method, unit):
    blurred = original = np.random.default_rng(0).normal(5, 1, shape) * unit
    for axis, boundary in enumerate(boundaries[: len(shape)]):
        mode = boundary.replace("periodic", "wrap")
        blurred = ndimage.correlate1d(blurred, [0.1, 0.7, 0.1], axis, mode=mode)
    options = {"method": method, "boundary": boundaries[: len(shape)], "noise": 0}
    result = reconstruct(blurred, Stencil([0.7, 0.1]), **options)
    np.testing.assert_allclose(result, original, atol=1e-9 * unit)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_tone_that_the_filter_nearly_removed_is_not_taken_for_noise(dtype):
    x = np.arange(64) * 2 * np.pi / 64
    original = np.outer(np.sin(x), np.cos(x)) + 0.1 * np.outer(np.sin(20 * x), np.cos(17 * x))
    blurred = filter_field(original, Gaussian(4)).astype(dtype)
    assert error(reconstruct(blurred, Gaussian(4), method="wiener"), original) < 1e-3


@pytest.mark.parametrize("target", [Gaussian(6), TopHat(5), lambda kh: 1 / (1 + 4 * kh**2)])
def test_exact_filters_in_physical_units(target):
    original = picture("coffee")[CROP]
    options = {"boundary": "reflect", "spacing": (1.0, 2.0)}
    blurred = eight_bit(filter_field(original, target, **options))
    result = reconstruct(blurred, target, method="adaptive", **options)
    assert psnr(result, original) > psnr(blurred, original) + 4


@pytest.mark.parametrize("boundary", ["nearest", "constant", "wall", "wall/mirror", "open/mirror"])
def test_other_boundaries_are_taken_as_open(boundary):
    blurred = eight_bit(ndimage.gaussian_filter(picture("coffee"), 1.5)[200:264, 300:364])
    results = [
        reconstruct(blurred, bell(1.5), method="wiener", boundary=b) for b in (boundary, "open")
    ]
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize(("side", "sigma"), [(192, 2), (48, 4)])
def test_open_edges_restore_a_clean_crop(side, sigma):
    crop = np.s_[100 : 100 + side, 200 : 200 + side]
    original, blurred = (
        picture("coffee")[crop],
        ndimage.gaussian_filter(picture("coffee"), sigma)[crop],
    )
    opened = reconstruct(blurred, bell(sigma), method="wiener", boundary="open")
    assert psnr(opened, original) > psnr(blurred, original) + 3


def test_open_edges_in_three_axes():
    u, crop = load(ROOT / "data" / "turbulence.h5").astype(float), np.s_[6:46, 6:46, 6:46]
    blurred = ndimage.gaussian_filter(u, 1.15, mode="wrap")[crop]
    assert error(reconstruct(blurred, bell(1.15), method="wiener", boundary="open"), u[crop]) < 0.02


def test_the_given_noise_overrides_the_estimate():
    original = picture("coffee")[CROP]
    blurred = eight_bit(ndimage.gaussian_filter(original, 1.5), 2)
    restore = functools.partial(
        reconstruct, blurred, bell(1.5), method="wiener", boundary="reflect"
    )
    estimated, right, high = (psnr(restore(noise=noise), original) for noise in (None, 2.02, 20))
    assert abs(estimated - right) < 0.05 and high < right - 2


def test_colours_gain_from_each_other_and_pages_keep_their_own_noise():
    original = data.coffee()[CROP].astype(float)
    blurred = eight_bit(ndimage.gaussian_filter(original, (1.5, 1.5, 0)), 2)
    restore = functools.partial(reconstruct, forward=bell(1.5), method="wiener", boundary="reflect")
    apart = np.stack([restore(blurred[..., channel]) for channel in range(3)], axis=-1)
    assert psnr(restore(blurred, axes=(0, 1)), original) > psnr(apart, original) + 0.2
    pages = np.stack([blurred[..., 0], eight_bit(blurred[..., 0], 10)])
    np.testing.assert_allclose(restore(pages, axes=(1, 2))[0], apart[..., 0], atol=1e-3)


@pytest.mark.parametrize("method", ["direct", *METHODS])
def test_bounds(method, gauss):
    original = np.kron(np.random.default_rng(0).random((8, 8)) > 0.5, np.full((8, 8), 0.7))
    blurred = (filter_field(original, gauss) + 1e-3 * np.sin(np.arange(64) ** 2)).astype("f4")
    free, held = (reconstruct(blurred, gauss, method=method, bounds=b) for b in (None, (0, 0.7)))
    assert free.min() < 0 <= held.min() and float(held.max()) <= 0.7 < free.max()
    assert error(held, original) < error(free, original)
    assert reconstruct(blurred, gauss, method=method, bounds=(0, None)).max() > 0.7


@pytest.mark.parametrize(
    ("true", "given", "factor"), [(bell(2), bell(2.5), r"0\.[78]"), (TopHat(5), TopHat(7), r"0\.7")]
)
def test_too_wide_a_filter_is_warned_of(true, given, factor):
    blurred = eight_bit(filter_field(picture("coffee"), true, boundary="reflect"))
    reconstruct(blurred, true, method="wiener", boundary="open")
    with pytest.warns(DofieldWarning, match=f"narrower filter, about {factor}"):
        reconstruct(blurred, given, method="wiener", boundary="open")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_flat_empty_and_small_pictures(method, boundary, gauss, rng):
    restore = functools.partial(reconstruct, forward=gauss, method=method, boundary=boundary)
    for flat in np.zeros((20, 30), "u1"), np.full((20, 30), 0.1), np.ones((1, 1)), np.ones((0, 4)):
        np.testing.assert_allclose(restore(flat), flat, rtol=1e-12)
    for shape in (4, 5), (1, 40), (2, 9, 3):
        smooth = eight_bit(ndimage.gaussian_filter(255 * rng.random(shape), 1.15, mode="wrap"))
        assert np.abs(restore(smooth) - smooth).max() < 255
    with pytest.raises(DofieldError, match="too few"):
        restore(rng.random((3, 3)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"filtered": np.ones((20, 20), complex)}, "direct method"),
        ({"spacing": [1, np.arange(20.0) ** 1.1], "boundary": "mirror"}, "stretched.*\n.*direct"),
        ({"forward": Cutoff(4, radial=True)}, "nothing to restore"),
        ({"order": 5}, "does not take order"),
        ({"reblur": True}, "does not take reblur"),
        ({"noise": -1}, "noise"),
        ({"bounds": (1, 0)}, "high bound"),
        ({"bounds": 1}, "low and a high"),
        ({"method": "weiner"}, "Did you mean 'wiener'"),
        ({"method": "direct", "boundary": "open"}, "wiener or adaptive"),
    ],
)
def test_refusals_name_the_remedy(options, words):
    with pytest.raises(DofieldError, match=words):
        reconstruct(
            **{"filtered": np.ones((20, 20)), "forward": Gaussian(4), "method": "wiener"} | options
        )


def test_containers_threads_and_out_give_the_same(gauss):
    blurred = filter_field(picture("coffee")[:300, :500], gauss).astype("f4")
    restore = functools.partial(reconstruct, forward=gauss, method="adaptive", bounds=(0, 255))
    expected = restore(blurred, threads=1)
    np.testing.assert_allclose(restore(blurred, threads=3), expected, atol=1e-3)
    labelled = xr.DataArray(da.from_array(blurred, 100), dims=("y", "x"))
    np.testing.assert_allclose(restore(labelled, axes=["x", "y"]).values, expected, atol=1e-3)
    np.testing.assert_allclose(restore(blurred, out=blurred), expected, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("boundary", ["periodic", "reflect"])
def test_chunks_leave_no_seams(method, boundary, monkeypatch):
    monkeypatch.setattr(_api, "_LAZY_POINTS", 256 * 384 - 1)
    original = picture("coffee")[:256, :384]
    blurred = eight_bit(filter_field(original, bell(2), boundary=boundary), 1)
    restore = functools.partial(reconstruct, forward=bell(2), method=method, boundary=boundary)
    whole, chunked = (restore(da.from_array(blurred, size)).compute() for size in (-1, (128, 130)))
    assert 0 < np.abs(chunked - whole)[16:-16, 16:-16].max() < 1.5
    assert psnr(chunked, original) > psnr(restore(blurred), original) - 0.15


@pytest.mark.parametrize("block", [(8,), (4, 8), (1, 16, 4), (4, 4, 4)])
def test_the_kernel_agrees_with_scipys_transform(block, rng):
    from scipy.fft import dctn, idctn

    fields = rng.normal(size=(2, *block)).astype("f4")
    variances = rng.uniform(0.5, 2, block)
    own, pilot = (dctn(field, norm="ortho") for field in fields)
    evidence = (0.3 * own**2 + 0.7 * pilot**2) / variances
    removed = own / (1 + evidence * (evidence + 2))
    removed.flat[0] = 0
    tiled = np.tile(fields, (*[1] * len(block), 300))
    found = local_noise(tiled, variances, [[0] * len(block)], Shrinkage(0.3, 0.7, 0, 2), 2)
    np.testing.assert_allclose(found, np.tile(idctn(removed, norm="ortho"), 300), atol=1e-5)
