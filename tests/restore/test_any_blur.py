"""Restoring blurs of any shape, doing no harm, and estimating a blur."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from photographs import (
    CROP,
    as_jpeg,
    blurred_crop,
    disc,
    eight_bit,
    gaussian,
    picture,
    psnr,
    radii,
    restored,
)
from reference import ROOT, load, save
from scipy import ndimage, special
from skimage import data, io, restoration

from dofield import DofieldError, DofieldWarning, Gaussian, estimate_blur
from dofield.restore import _api

AIRY = (special.j1(1.2 * radii(10) + 1e-9) / (1.2 * radii(10) + 1e-9)) ** 2
SHAKE = np.zeros((9, 11))
SHAKE[[4, 4, 5, 6, 6, 6, 5, 4, 3, 2, 1], range(11)] = [3, 2, 2, 1, 1, 1, 1, 1, 1, 1, 1]
BLURS = {
    "row": np.ones((1, 11)) / 11,
    "disc": disc(4),
    "Airy": AIRY / AIRY.sum(),
    "diagonal": np.eye(9) / 9,
    "shake": SHAKE / SHAKE.sum(),
    "even size": np.ones((4, 4)) / 16,
}


@pytest.mark.parametrize("kind", BLURS)
def test_any_blur_is_restored_better_than_by_a_tuned_wiener_filter(kind):
    weights = BLURS[kind]
    original, image = blurred_crop("coffee", weights)
    padded, odd = (
        np.pad(image / 1, 24, "edge"),
        np.pad(weights, [(0, 1 - n % 2) for n in weights.shape]),
    )
    results = (restoration.wiener(padded, odd, b, clip=False) for b in np.logspace(-4, 0, 13))
    tuned = max(psnr(result[24:-24, 24:-24], original) for result in results)
    assert psnr(restored(image, weights), original) > max(tuned + 0.5, psnr(image, original) + 4)


def test_a_row_of_weights_in_a_file_acts_along_the_rows_alone(cli):
    original, image = blurred_crop("coffee", BLURS["row"])
    io.imsave("in.png", image)
    np.savetxt("psf.txt", BLURS["row"])
    assert not cli("reconstruct in.png out.png --filter psf.txt --method adaptive").err
    assert psnr(io.imread("out.png"), original) > psnr(image, original) + 8


@settings(max_examples=12)
@given(st.lists(st.tuples(st.integers(16, 21), st.integers(1, 4)), min_size=1, max_size=3))
def test_a_mild_blur_of_any_shape_is_undone_exactly_on_clean_periodic_data(lengths):
    shape, size = zip(*lengths, strict=True)
    rng = np.random.default_rng(sum(shape))
    original, weights = rng.normal(size=shape), rng.random(size)
    weights[tuple(length // 2 for length in size)] += 2 * weights.sum()
    blurred = ndimage.convolve(original, weights, mode="wrap")
    result = restored(blurred, weights, method="wiener", boundary="periodic", noise=0)
    np.testing.assert_allclose(result, original, atol=1e-9)


def test_colours_and_tiles(monkeypatch):
    weights, original = BLURS["shake"], data.coffee()[20:276, 120:376].astype(float)
    image = eight_bit(ndimage.convolve(data.coffee() / 1, weights[..., None])[20:276, 120:376], 1)
    whole = psnr(restored(image, weights, axes=(0, 1)), original)
    monkeypatch.setattr(_api, "_LAZY_POINTS", 3 * 200**2)
    tiled = restored(da.from_array(image, (128, 128, 3)), weights, axes=(0, 1)).compute()
    assert whole > psnr(image, original) + 10 and psnr(tiled, original) > whole - 0.3


def test_fine_stripes_in_a_part_of_a_picture_come_back():
    y, x = np.indices((192, 192))
    stripes = 30 * np.sin(1.5 * x + 0.6 * y + x * y / 800) * (np.hypot(x - 60, y - 60) < 45)
    original = picture("coffee")[CROP] * 0.7 + 35 + stripes
    image = eight_bit(ndimage.convolve(original, gaussian(1.5), mode="wrap"), 2)
    result = restored(image, gaussian(1.5), boundary="periodic")
    assert np.vdot(result - original + stripes, stripes) > 0.6 * np.vdot(stripes, stripes)


@pytest.mark.parametrize("name", ["coffee", "brick", "gravel"])
def test_hidden_noise_is_not_taken_for_signal(name):
    original, image = blurred_crop(name, gaussian(0.4), 8)
    for values in image, image.astype(float):
        assert psnr(restored(values, gaussian(0.4)), original) > psnr(image, original)
    original, image = blurred_crop(name, gaussian(0.8))
    image = as_jpeg(image, 75)[3:, 5:]
    original = original[3:, 5:]
    assert psnr(restored(image, gaussian(0.8)), original) > psnr(image, original) + 1


def test_likely_harm_is_warned_of_with_its_cause():
    for name, cause in ("cell", "as little as their rounding"), ("chelsea", "scene's own grain"):
        with pytest.warns(DofieldWarning, match=cause):
            restored(blurred_crop(name, gaussian(0.4), 0)[1], gaussian(0.4))
    grass = ndimage.convolve(picture("grass"), gaussian(0.4), mode="wrap")
    with pytest.warns(DofieldWarning, match="scene's own grain"):
        restored(eight_bit(grass, 8), gaussian(0.4), boundary="periodic")
    _, image = blurred_crop("coffee", gaussian(0.4))
    with pytest.warns(DofieldWarning, match="JPEG's errors.*worse than the input"):
        restored(as_jpeg(image, 50), gaussian(0.4))
    original, image = blurred_crop("coffee", gaussian(1.5), 8)
    with pytest.warns(DofieldWarning, match=r"noise of rms [78](\.\d)?, and not 0.5"):
        assert psnr(restored(image, gaussian(1.5), noise=0.5), original) < psnr(image, original)


def test_the_result_does_not_depend_on_the_seed_of_the_noise():
    original = picture("coffee")[CROP]
    blurred = ndimage.convolve(original, gaussian(2), mode="wrap")
    images = (np.random.default_rng(seed).normal(blurred, 3) for seed in range(3))
    scores = [psnr(restored(image, gaussian(2), boundary="periodic"), original) for image in images]
    assert np.ptp(scores) < 0.25


@pytest.mark.parametrize("name", ["coffee", "chelsea", "gravel"])
def test_the_estimate_has_the_kind_and_size_of_the_blur(name):
    assert estimate_blur(eight_bit(picture(name))) is None
    for sigma in 1.2, 2.5:
        found = estimate_blur(eight_bit(ndimage.gaussian_filter(picture(name), sigma), 1))
        assert isinstance(found, Gaussian) and abs(found.width / 12**0.5 - sigma) < 0.25
    found = estimate_blur(eight_bit(ndimage.convolve(picture(name), disc(5)), 1))
    assert abs(1 / found.weights.max() / np.count_nonzero(disc(5)) - 1) < 0.06


def test_motion_is_not_taken_for_a_disc():
    image = eight_bit(ndimage.convolve(picture("brick"), np.ones((1, 15)) / 15), 1)
    with pytest.raises(DofieldError, match="motion at about 0°"):
        estimate_blur(image)


def test_the_warning_names_the_filter_that_fits():
    image = eight_bit(ndimage.convolve(picture("coffee"), gaussian(2)), 1)
    with pytest.warns(DofieldWarning, match=r"gaussian:(6\.[5-9]|7\.[0-3])"):
        restored(image, gaussian(2.5), method="wiener")
    image = eight_bit(ndimage.convolve(picture("coffee"), disc(5)), 1)
    with pytest.warns(DofieldWarning, match=r"disc:(4\.9|5|5\.[12]),"):
        restored(image, disc(7), method="wiener")


def test_auto_restores_a_blurred_picture_and_leaves_a_sharp_one(cli):
    original = data.coffee()[40:296, 120:376]
    blurred = eight_bit(ndimage.gaussian_filter(data.coffee() / 1, (2, 2, 0))[40:296, 120:376])
    stamped = blurred.copy()
    stamped[230:245, 20:60:5] = 255
    io.imsave("blurred.png", stamped)
    io.imsave("sharp.png", original)
    printed = cli("reconstruct blurred.png out.png --filter auto").out
    assert "Gaussian blur of σ" in printed and "adaptive" in printed
    assert psnr(io.imread("out.png")[:225] / 1, original[:225]) > psnr(blurred / 1, original) + 4
    assert "looks sharp" in cli("reconstruct sharp.png same.png --filter auto").out
    np.testing.assert_array_equal(io.imread("same.png"), original)
    cli("info same.png")


def test_a_simulated_field_is_refused(cli):
    u = load(ROOT / "data" / "turbulence.h5")
    for field in u, u[0], 300 + u[0] / u.std(), u[0, 0]:
        with pytest.raises(DofieldError, match="only for a picture"):
            estimate_blur(field)
    save("in.h5", u=np.abs(u[0]))
    assert "only for a picture" in cli("reconstruct in.h5 out.h5 --filter auto", fails=True).err
