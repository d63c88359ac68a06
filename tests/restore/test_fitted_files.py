"""The Wiener and adaptive methods on files."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from photographs import eight_bit
from reference import ROOT, load, save
from scipy import ndimage
from skimage import data, io

from dofield import Gaussian, Stencil, design_forward, reconstruct, reconstruct_file

COFFEE = data.coffee()[40:232, 120:376].astype(float)
SAMPLE = ROOT / "data" / "turbulence.h5"


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_a_picture_without_a_record_is_open_and_one_with_keeps_its_boundary(cli):
    blurred = eight_bit(ndimage.gaussian_filter(data.coffee() / 1, (1.5, 1.5, 0))[40:232, 120:376])
    io.imsave("blurred.png", blurred)
    printed = cli("reconstruct blurred.png sharp.png --filter gaussian:5.2 --method adaptive").out
    assert "; open;" in printed and "adaptive, for noise of rms 0.29" in printed
    options = {"method": "adaptive", "boundary": "open", "axes": (0, 1)}
    expected = reconstruct(blurred, design_forward(Gaussian(5.2)), **options)
    assert np.abs(io.imread("sharp.png") - np.clip(expected, 0, 255)).max() < 0.51
    assert rms(io.imread("sharp.png") - COFFEE) < 0.55 * rms(blurred - COFFEE)
    cli("info sharp.png")
    cli("filter sharp.png again.png --filter tophat:3")
    (step,) = reconstruct_file("again.png", "back.png", method="wiener").values()
    assert (step["boundaries"], step["method"]) == (["reflect", "reflect"], "wiener")


def test_alpha_is_restored_and_hidden_colours_stay_out(cli):
    alpha = np.zeros(COFFEE.shape[:2])
    alpha[30:-30, 30:-30] = 255
    io.imsave("in.png", eight_bit(np.dstack([np.where(alpha[..., None], COFFEE, 255), alpha])))
    cli("filter in.png blurred.png --filter gaussian:4")
    cli("reconstruct blurred.png sharp.png --method adaptive")
    blurred, sharp = io.imread("blurred.png"), io.imread("sharp.png")
    assert rms(sharp[..., 3] - alpha) < 0.3 * rms(blurred[..., 3] - alpha)
    assert rms((sharp[..., :3] - COFFEE)[alpha > 0]) < 0.7 * rms(
        (blurred[..., :3] - COFFEE)[alpha > 0]
    )


def test_a_stack_with_unequal_spacing(cli):
    original = 3e4 + 4e3 * (u := load(SAMPLE)[::3].astype(float)) / u.std()
    metadata = {"axes": "ZYX", "spacing": 0.3, "unit": "um"}
    tifffile.imwrite(
        "in.tif", original.astype("u2"), imagej=True, resolution=(10, 10), metadata=metadata
    )
    cli("filter in.tif blurred.tif --filter gaussian:0.8 --units physical --exact")
    cli("reconstruct blurred.tif sharp.tif --method wiener")
    blurred, sharp = (
        rms(tifffile.imread(name) - original) for name in ("blurred.tif", "sharp.tif")
    )
    assert sharp < 0.25 * blurred


@pytest.mark.parametrize("method", ["wiener", "adaptive"])
def test_a_field_beyond_the_budget_has_no_seams(cli, method):
    original = np.pad(data.coffee()[..., 1] / 1, ((0, 240), (0, 40)), "symmetric")
    blurred = ndimage.gaussian_filter(original, 1.5) + np.random.default_rng(0).normal(
        size=(640, 640)
    )
    save("in.h5", u=blurred.astype("f4"))
    line = f"--filter gaussian:5.2 --boundary open --method {method} --bounds 0,255"
    assert "in tiles" in cli(f"reconstruct in.h5 tiled.h5 {line} --memory 16M").out
    assert "in tiles" not in cli(f"reconstruct in.h5 whole.h5 {line}").out
    tiled, whole = load("tiled.h5"), load("whole.h5")
    assert rms(tiled - original) < 1.02 * rms(whole - original) and tiled.min() == 0
    # The two fits differ a little everywhere, and no row or column differs much more,
    # but for those that the open edges reach.
    for axis in 0, 1:
        lines = np.sqrt(np.mean((tiled - whole) ** 2, axis))[48:-48]
        assert lines.max() < 0.1 * rms(whole - original)


def test_times_are_cut_before_space(cli):
    save("in.h5", u=(u := load(SAMPLE).astype(float)))
    cli("filter in.h5 filtered.h5 --filter gaussian:4 --axes 1,2")
    cli("reconstruct filtered.h5 out.h5 --method wiener --memory 4M")
    assert rms(load("out.h5") - u) < 1e-9 * u.std()


def test_a_point_spread_function_is_a_filter(cli):
    rows, columns = np.array([1, 2, 1]) / 4, np.ones(5) / 5
    np.savetxt("psf.txt", np.outer(rows, columns))
    blurred = eight_bit(ndimage.convolve(COFFEE[..., 0], np.outer(rows, columns)))
    io.imsave("in.png", blurred)
    cli("reconstruct in.png out.png --filter psf.txt --method wiener")
    stencils = [Stencil.from_weights(weights) for weights in (rows, columns)]
    expected = reconstruct(blurred, stencils, method="wiener", boundary="open")
    assert np.abs(io.imread("out.png") - np.clip(expected, 0, 255)).max() < 0.51


@pytest.mark.parametrize("spoil", ["clean", "noisy", "saturated", "Poisson"])
def test_the_direct_method_says_when_it_can_restore_little(cli, rng, spoil):
    blurred = ndimage.gaussian_filter(COFFEE[..., 1], 1.15)
    spoilt = {
        "clean": blurred,
        "noisy": rng.normal(blurred, 3),
        "saturated": 2 * blurred,
        "Poisson": rng.poisson(blurred),
    }
    io.imsave("in.png", eight_bit(spoilt[spoil]))
    printed = cli("reconstruct in.png out.png --filter gaussian:4").out
    assert ("--method adaptive" in printed) == (spoil != "clean")


def test_bounds_hold_through_passes_by_axis(cli):
    save("in.h5", u=load(SAMPLE).astype(float))
    cli("filter in.h5 filtered.h5 --filter gaussian:8")
    cli("reconstruct filtered.h5 free.h5 --order 20")
    cli("reconstruct filtered.h5 held.h5 --order 20 --bounds=-0.5,none --memory 2M")
    np.testing.assert_allclose(load("held.h5"), np.maximum(load("free.h5"), -0.5), atol=1e-9)


@pytest.mark.parametrize(
    ("how", "method", "share"),
    [
        ("--exact", "direct", 0.1),
        ("--exact", "wiener", 1e-3),
        ("--stride 2", "direct", 0.6),
        ("--stride 2", "wiener", 0.6),
        ("--density rho", "direct", 0.1),
        ("--units physical --boundary mirror", "direct", 0.3),
    ],
)
def test_every_kind_of_record_is_undone(cli, how, method, share):
    u = load(SAMPLE)[0].astype(float)
    stretched = "physical" in how
    with h5py.File("in.h5", "w") as file:
        file["u"], file["rho"] = u, 2 + np.tanh(u.T / u.std())
        for axis, name in enumerate("yx" if stretched else ""):
            file[name] = np.arange(60) + 3 * np.sin(np.arange(60) / 19)
            file[name].make_scale(name)
            file["u"].dims[axis].attach_scale(file[name])
    cli(
        f"filter in.h5 filtered.h5 --filter gaussian:4 {how}",
        *["--dataset", "u"] * ("rho" not in how),
    )
    cli(f"reconstruct filtered.h5 out.h5 --method {method}")
    u = u[::2, ::2] if "stride" in how else u
    assert rms(load("out.h5") - u) < share * rms(load("filtered.h5") - u)
    if stretched or "rho" in how:
        assert "direct" in cli("reconstruct filtered.h5 no.h5 --method wiener", fails=True).err


def test_compare_shows_every_method(cli):
    io.imsave("in.png", eight_bit(COFFEE[..., 1]))
    cli("compare in.png --filter gaussian:4 --order auto --json c.json --plot c.png")
    psnr = {row["method"]: row["psnr"] for row in json.loads(Path("c.json").read_text())}
    assert psnr["filtered"] < psnr["direct"] < psnr["wiener"] < psnr["adaptive"]
