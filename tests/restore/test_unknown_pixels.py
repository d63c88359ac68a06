"""Pixels that are not the scene. The measure is the result on the same picture without them."""

import functools
import re

import dask.array as da
import h5py
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from photographs import CROP, blurred_crop, disc, eight_bit, gaussian, picture, psnr, restored
from PIL import Image, ImageDraw, ImageFont
from reference import ROOT, load, save
from scipy import ndimage
from skimage import data, io

from dofield import DofieldError
from dofield.restore import _api

BLURS = {"Gaussian": gaussian(2), "disc": disc(4), "diagonal": np.eye(9) / 9}
HOLE = np.zeros((192, 192), bool)
HOLE[60:90, 100:140] = HOLE[150, 20:70] = HOLE[:6, :9] = True


@functools.cache
def plain(kind="Gaussian"):
    original, image = blurred_crop("coffee", BLURS[kind])
    return original, image, restored(image, BLURS[kind])


def cost(result, cover, kind="Gaussian"):
    """What an overlay costs the pixels that it does not cover, in dB."""
    original, _, best = plain(kind)
    return psnr(best[~cover], original[~cover]) - psnr(result[~cover], original[~cover])


def opacity_of(overlay):
    opacity = np.zeros((192, 192))
    if overlay == "bars":
        opacity[:14] = opacity[-14:] = 1
    elif overlay == "frame":
        opacity += 1
        opacity[5:-9, 3:-7] = 0
    elif overlay == "hot pixels":
        opacity.flat[np.random.default_rng(1).choice(opacity.size, 20, replace=False)] = 1
    else:
        text = Image.new("L", opacity.shape)
        ImageDraw.Draw(text).text((20, 150), "14:05 A", 255, ImageFont.load_default(20))
        opacity = np.asarray(text) / 255
    return opacity if overlay == "smooth lettering" else np.rint(opacity)


@pytest.mark.parametrize("kind", BLURS)
@pytest.mark.parametrize(
    "overlay", ["bars", "frame", "hot pixels", "lettering", "smooth lettering"]
)
def test_an_overlay_costs_little_and_comes_back(kind, overlay):
    opacity, shade = opacity_of(overlay), 0 if overlay in ("bars", "frame") else 255
    image = eight_bit(plain(kind)[1] * (1 - opacity) + shade * opacity)
    result = restored(image, BLURS[kind])
    assert cost(result, opacity > 0, kind) < (0.5 if kind == "Gaussian" else 0.7)
    assert np.mean(result[opacity == 1] == shade) >= 0.8


def test_clipped_highlights_do_not_ring_and_are_at_least_white():
    scene = 1.6 * picture("coffee")
    image = eight_bit(ndimage.convolve(scene, gaussian(2))[CROP], 1)
    whole = np.random.default_rng(3).normal(ndimage.convolve(scene, gaussian(2))[CROP], 1)
    result, unclipped = (restored(each, gaussian(2)) for each in (image, whole))
    far = ~ndimage.binary_dilation(image == 255, iterations=2)
    assert psnr(result[far], scene[CROP][far]) > psnr(unclipped[far], scene[CROP][far]) - 1
    assert np.mean(result[image == 255] >= 255) > 0.8


@pytest.mark.parametrize("kind", BLURS)
def test_white_paper_is_no_clipped_highlight(kind):
    page = np.where(picture("page") > 110, 255.0, 0)[:, 150:340]
    image = eight_bit(ndimage.convolve(page, BLURS[kind]))
    assert psnr(restored(image, BLURS[kind], bounds=(0, 255)), page) > psnr(image, page) + (
        3 if kind == "Gaussian" else 8
    )


@pytest.mark.parametrize("method", ["wiener", "adaptive"])
def test_masked_pixels_come_back_as_they_were_and_missing_ones_stay_missing(method, rng):
    image = plain()[1].astype("f4")
    restore = functools.partial(restored, weights=BLURS["Gaussian"], method=method, bounds=(0, 255))
    junk = np.where(HOLE, rng.normal(0, 1e6, HOLE.shape), image).astype("f4")
    masked, holed = restore(junk, mask=HOLE), restore(np.where(HOLE, np.nan, image))
    np.testing.assert_array_equal(masked[HOLE], junk[HOLE])
    np.testing.assert_array_equal(np.isnan(holed), HOLE)
    np.testing.assert_array_equal(masked[~HOLE], holed[~HOLE])
    np.testing.assert_array_equal(restore(np.ma.MaskedArray(junk, HOLE)).mask, HOLE)
    np.testing.assert_array_equal(restore(junk, mask=HOLE, out=junk), masked)
    assert cost(masked, HOLE) < cost(restore(image), HOLE) + 0.2


@settings(max_examples=12)
@given(st.sampled_from([0.02, 0.5, 0.98, 1]), st.sampled_from([(300,), (24, 31), (9, 10, 11)]))
def test_any_mask_leaves_finite_values_of_the_same_size(share, shape):
    rng = np.random.default_rng(len(shape))
    field, mask = ndimage.gaussian_filter(rng.normal(size=shape), 1.5), rng.random(shape) < share
    weights = ndimage.gaussian_filter(np.pad(np.ones([1] * len(shape)), 3), 0.8)
    result = restored(
        field + rng.normal(0, 1e-3, shape), weights, method="wiener", mask=mask, noise=1e-3
    )
    assert np.abs(result).max() < 5 * np.abs(field).max()


def test_a_mask_of_the_rows_and_columns_holds_for_colours_and_chunks(monkeypatch):
    original = data.coffee()[CROP] / 1
    image = eight_bit(ndimage.gaussian_filter(data.coffee() / 1, (2, 2, 0))[CROP], 1)
    restore = functools.partial(restored, weights=gaussian(2), axes=(0, 1), method="wiener")
    best = psnr(restore(image)[~HOLE], original[~HOLE])
    image[HOLE] = 255, 0, 0
    monkeypatch.setattr(_api, "_LAZY_POINTS", 3 * 160**2)
    result = restore(da.from_array(image, (96, 96, 3)), mask=HOLE).compute()
    np.testing.assert_array_equal(result[HOLE], image[HOLE])
    assert psnr(result[~HOLE], original[~HOLE]) > best - 0.3


def clean_fields():
    u, rng = load(ROOT / "data" / "turbulence.h5").astype(float), np.random.default_rng(0)
    spots = np.zeros((96, 96))
    spots[tuple(rng.integers(0, 96, (2, 12)))] = 1
    fraction = np.clip(3 * u[0] / u.std(), 0, 1)
    return {
        "turbulence": u[:, :32],
        "spots": spots,
        "fraction": fraction,
        "step": np.repeat([0.0, 1], 200),
    }


@pytest.mark.parametrize("name", ["turbulence", "spots", "fraction", "step"])
@pytest.mark.parametrize("sigma", [0.5, 1.0])
def test_a_clean_field_loses_nothing(cli, name, sigma):
    field = clean_fields()[name]
    save("in.h5", u=ndimage.gaussian_filter(field, sigma))
    np.save("psf.npy", gaussian(sigma).sum(axis=0))
    printed = cli("reconstruct in.h5 out.h5 --filter psf.npy --method wiener --boundary reflect")
    assert "set aside" not in printed.out
    np.testing.assert_allclose(load("out.h5"), field, atol=1e-7)


@pytest.mark.parametrize("pattern", ["plateau at the edge", "squares of 16"])
@pytest.mark.parametrize("noise", [0, 5e-4])
def test_a_periodic_pattern_is_neither_a_bar_nor_jpeg(cli, rng, pattern, noise):
    y, x = np.indices((128, 128))
    field = 1.0 * (x > 50 if pattern == "plateau at the edge" else (x // 16 + y // 16) % 2)
    blurred = rng.normal(ndimage.convolve(field, gaussian(1.2), mode="wrap"), noise)
    save("in.h5", u=blurred)
    np.save("psf.npy", gaussian(1.2))
    printed = cli("reconstruct in.h5 out.h5 --filter psf.npy --method wiener").out
    assert "set aside" not in printed and "JPEG" not in printed
    assert np.std(load("out.h5") - field) < 0.5 * np.std(blurred - field)


def test_one_missing_value_costs_a_clean_field_little():
    u = load(ROOT / "data" / "turbulence.h5")[3].astype(float)
    blurred = ndimage.convolve(u, gaussian(1), mode="wrap")
    blurred[20, 20] = np.nan
    result = restored(blurred, gaussian(1), method="wiener", boundary="periodic")
    assert np.abs(result - u)[40:].max() < 1e-5 * u.std()


def test_stars_with_photon_noise_are_the_scene(cli, rng):
    stars = np.full((160, 160), 20.0)
    stars[tuple(rng.integers(10, 150, (2, 25)))] = rng.uniform(2e3, 2e5, 25)
    io.imsave("in.tif", rng.poisson(ndimage.convolve(stars, disc(3))).astype("u2"))
    np.save("psf.npy", disc(3))
    assert "set aside" not in cli("reconstruct in.tif out.tif --filter psf.npy --method wiener").out


def test_the_command_counts_what_it_sets_aside(cli):
    image, hot = plain()[1].copy(), np.zeros(HOLE.shape, bool)
    hot[[30, 120, 170], [50, 60, 150]] = True
    image[hot], image[-14:], image[HOLE] = 255, 0, 7
    io.imsave("in.png", image)
    io.imsave("mask.png", np.dstack([255 * HOLE, 0 * HOLE, 0 * HOLE]).astype("u1"))
    line = "reconstruct in.png out.png --filter gaussian:6.93 --method adaptive --mask mask.png"
    counts = re.findall(r"(\d+) (values|masked|in constant|that the blur)", cli(line).out)
    assert [int(count) for count, _ in counts[1:]] == [HOLE.sum(), 14 * 192, 3]
    aside = HOLE | hot | (image == 0)
    np.testing.assert_array_equal(io.imread("out.png")[HOLE | hot], image[HOLE | hot])
    assert cost(io.imread("out.png"), aside) < 0.5
    io.imsave("mask.png", 255 * hot.astype("u1"))
    assert "not the result of this job" in cli(f"{line} --skip-existing", fails=True).err


@pytest.mark.parametrize("memory", ["1G", "8M"])
def test_missing_values_of_a_file_stay_missing(cli, memory):
    original = np.tile(picture("coffee")[:200, :300], (3, 2))
    blurred = np.random.default_rng(0).normal(ndimage.gaussian_filter(original, 2), 1)
    blurred[100:130, 200:260], blurred[400, 300] = -999, np.nan
    with h5py.File("in.h5", "w") as file:
        file["u"] = blurred.astype("f4")
        file["u"].attrs["_FillValue"] = np.float32(-999)
    line = "reconstruct in.h5 out.h5 --filter gaussian:6.93 --method wiener --boundary open"
    run = cli(line, "--memory", memory)
    assert "set aside 1801 values" in run.out and ("in tiles" in run.out) == (memory == "8M")
    known, result = blurred > -999, load("out.h5")
    np.testing.assert_array_equal(result > -999, known)
    assert psnr(result[known], original[known]) > psnr(blurred[known], original[known]) + 2


def test_a_field_that_was_filtered_round_its_holes_is_warned_of(cli):
    save("in.h5", u=np.where(HOLE, np.nan, picture("coffee")[CROP]))
    cli("filter in.h5 blurred.h5 --filter gaussian:4 --mask-nan --boundary reflect")
    assert "van-cittert" in cli("reconstruct blurred.h5 out.h5 --method wiener").err


def test_refusals(cli):
    io.imsave("in.png", plain()[1])
    np.save("mask.npy", np.ones((5, 5), bool))
    line = "reconstruct in.png out.png --filter gaussian:4 --mask mask.npy"
    assert "does not take a mask" in cli(line, fails=True).err
    assert "shape (5, 5)" in cli(f"{line} --method wiener", fails=True).err
    np.save("mask.npy", np.zeros((192, 192), bool))
    assert "marks no pixel" in cli(f"{line} --method wiener").err
    with pytest.raises(DofieldError, match="shape"):
        restored(plain()[1], gaussian(2), mask=np.ones((5, 5), bool))
