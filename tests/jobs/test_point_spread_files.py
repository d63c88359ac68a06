"""Point-spread functions in files, by name and in records. Each is seen as its blur of a point."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from reference import load, save
from scipy import ndimage

from dofield.jobs.planning._point_spread import is_point_spread

SPREAD = np.array([[1, 2, 0, 0, 0], [0, 3, 6, 1, 0], [0, 0, 2, 4, 1.0]])
ROWS = [" ".join(f"{value / 20:.2f}" for value in row) for row in SPREAD]
TEXT = "\n".join(ROWS)
TEXTS = {
    "plain": TEXT.encode(),
    "with comments": f"% MATLAB\n{TEXT} ! last\n".encode(),
    "UTF-16": TEXT.replace(" ", "\t").encode("utf-16"),
    "quoted": "\n".join('"' + row.replace(" ", '","') + '"' for row in ROWS).encode(),
    "quoted decimal commas": (
        "\n".join('"' + row.replace(".", ",").replace(" ", '","') + '"' for row in ROWS).encode()
    ),
    "decimal commas and semicolons": TEXT.replace(".", ",").replace(" ", ";").encode(),
    "decimal commas and spaces": TEXT.replace(".", ",").encode(),
    "under a title": f"Bead, 100 nm\r\nmeasured PSF\r\n\r\n{TEXT}\r\n".encode(),
    "ImageJ's table": (
        " \tX0\tX1\tX2\tX3\tX4\n"
        + "\n".join(f"{n} {row}" for n, row in enumerate(ROWS, 1)).replace(" ", "\t")
    ).encode(),
    "a data frame": (
        ",0,1,2,3,4\n" + "\n".join(f"{n} {row}" for n, row in enumerate(ROWS)).replace(" ", ",")
    ).encode(),
}


def write_png(name, values):
    Image.fromarray(values).save(name)


def image_of_a_point(cli, filter, shape=(21, 21)):
    point = np.zeros(shape)
    point[tuple(length // 2 for length in shape)] = 1
    save("point.h5", u=point)
    printed = cli(f"filter point.h5 image.h5 --overwrite --filter {filter}").out
    return load("image.h5"), point, printed


@pytest.mark.parametrize("form", TEXTS)
def test_text_is_read_as_other_tables_are(cli, form):
    Path("psf.txt").write_bytes(TEXTS[form])
    image, point, _ = image_of_a_point(cli, "psf.txt")
    np.testing.assert_allclose(image, ndimage.convolve(point, SPREAD / 20), atol=1e-14)


@pytest.mark.parametrize("weights", [SPREAD, np.ones((1, 11)), np.ones((11, 1)), np.ones((4, 4))])
@pytest.mark.parametrize("name", ["psf.npy", "psf.tif", "psf.png"])
def test_an_array_acts_as_scipy_applies_it(cli, name, weights):
    writers = {"psf.npy": np.save, "psf.tif": tifffile.imwrite, "psf.png": write_png}
    writers[name](name, (40 * weights).astype("u1"))
    image, point, _ = image_of_a_point(cli, name)
    np.testing.assert_allclose(image, ndimage.convolve(point, weights / weights.sum()), atol=1e-14)


def test_a_symmetric_one_is_taken_about_its_own_centre_and_a_line_acts_on_every_axis(cli):
    line = np.array([1, 4, 6, 4, 1]) / 16
    np.save("off.npy", np.pad(np.outer(line, line), ((3, 2), (0, 7))))
    np.save("line.npy", line)
    for name in "off.npy", "line.npy":
        image, point, printed = image_of_a_point(cli, name)
        np.testing.assert_allclose(image, ndimage.convolve(point, np.outer(line, line)), atol=1e-14)
        assert ("centre to be at index 5, 2" in printed) == (name == "off.npy")


def test_a_background_is_taken_off_and_that_is_said(cli, rng):
    y, x = np.ogrid[-14:18, -17:15]
    spot = np.exp(-(x**2 + x * y + y**2) / 6)
    tifffile.imwrite("bead.tif", rng.normal(100 + 3000 * spot, 3).astype("u2"))
    image, _, printed = image_of_a_point(cli, "bead.tif")
    assert "took off a background of 99" in printed or "took off a background of 100" in printed
    assert np.abs(image - spot[4:25, 7:28] / spot.sum()).sum() < 0.02


def test_wings_that_fade_are_no_background(cli):
    weights = 1 / (1 + np.add.outer(*[np.arange(-7, 8) ** 2] * 2))
    np.save("psf.npy", weights)
    image, _, _ = image_of_a_point(cli, "psf.npy")
    np.testing.assert_allclose(image[3:-3, 3:-3], weights / weights.sum())


def test_a_disc_holds_the_share_of_its_area_in_each_cell(cli):
    image, _, _ = image_of_a_point(cli, "disc:3.3")
    fine = np.arange(21 * 100) / 100 - 10.495
    inside = (np.hypot(fine[:, None], fine) < 3.3).reshape(21, 100, 21, 100).mean(axis=(1, 3))
    np.testing.assert_allclose(image, inside / inside.sum(), atol=1e-4)


def test_motion_has_its_length_and_turns_anticlockwise(cli):
    row = np.pad(np.ones((1, 9)) / 9, ((10, 10), (6, 6)))
    np.testing.assert_allclose(image_of_a_point(cli, "motion:9,0")[0], row, atol=1e-14)
    np.testing.assert_allclose(image_of_a_point(cli, "motion:9,90")[0], row.T, atol=1e-14)
    image, _, _ = image_of_a_point(cli, "motion:15,30")
    down, across = np.ogrid[-10:11, -10:11]
    # The variance of 15 points a cell apart is (15² − 1) / 12.
    expected = -np.sin(np.pi / 6) * np.cos(np.pi / 6) * (15**2 - 1) / 12
    np.testing.assert_allclose(np.sum(image * down * across), expected, rtol=1e-9)


@pytest.mark.parametrize("flags", ["", "--axes 1,0", "--memory 64K"])
def test_the_record_keeps_it(cli, rng, flags):
    weights = np.array([[1, 0, 0], [0, 9, 2], [1, 1, 0]]) / 14
    np.save("psf.npy", weights.T if "axes" in flags else weights)
    save("in.h5", u=(u := rng.normal(size=(90, 80))))
    cli(f"filter in.h5 blurred.h5 --filter psf.npy {flags}")
    np.testing.assert_allclose(
        load("blurred.h5"), ndimage.convolve(u, weights, mode="wrap"), atol=1e-13
    )
    Path("psf.npy").unlink()
    with h5py.File("blurred.h5") as file:
        assert json.loads(file["u"].attrs["dofield_record"])["version"] == 3
    assert "point-spread function of 3 × 3" in cli("info blurred.h5").out
    assert "adaptive or wiener" in cli("reconstruct blurred.h5 no.h5", fails=True).err
    cli("reconstruct blurred.h5 back.h5 --method wiener")
    np.testing.assert_allclose(load("back.h5"), u, atol=1e-9)


def test_an_unlabelled_stack_with_a_function_of_three_axes_is_told_of_axes(cli, rng):
    stack, weights = rng.random((8, 16, 16)).astype("f4"), rng.random((3, 3, 3))
    tifffile.imwrite("stack.tif", stack, metadata=None, photometric="minisblack")
    np.save("psf.npy", weights)
    assert "--axes" in cli("filter stack.tif out.tif --filter psf.npy", fails=True).err
    cli("filter stack.tif out.tif --filter psf.npy --axes 0,1,2")
    expected = ndimage.convolve(stack, weights / weights.sum())
    np.testing.assert_allclose(tifffile.imread("out.tif"), expected, atol=1e-6)


def test_a_microscopes_is_taken(cli, real, rng):
    """Synthetic beads, blurred by the measured function."""
    beads = np.zeros((48, 64, 64))
    beads[tuple(rng.integers(8, 40, (3, 30)))] = 1e5
    save("beads.h5", u=(beads := ndimage.gaussian_filter(beads, 1)))
    printed = cli("filter beads.h5 blurred.h5 --filter", real / "psf_stack_u16.tif").out
    assert "took off a background" in printed
    blurred = rng.normal(load("blurred.h5"), 1)
    save("noisy.h5", u=blurred)
    cli("reconstruct noisy.h5 sharp.h5 --method wiener --filter", real / "psf_stack_u16.tif")
    assert np.std(load("sharp.h5") - beads) < 0.5 * np.std(blurred - beads)


def test_a_direction_on_a_turned_photograph_is_warned_of(cli, real):
    photograph = real / "exif_orientation6.jpg"
    assert "shown turned" in cli("filter", photograph, "a.png", "--filter", "motion:9,0").err
    assert not cli("filter", photograph, "b.png", "--filter", "disc:2").err


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n1,0.5\n3,0\n",
        "0,5;1,0\n1,5;0,5\n",
        "#Forward filter\n2\n0.5\n0.25\n",
        "n,kh,response\n0,0,1\n1,3,0\n",
        "k,G,error\n0,1,0\n1,0.5,0\n2,0.2,0\n3,0,0\n",
        "",
    ],
)
def test_tables_and_coefficients_are_not_taken_for_one(here, text):
    (here / "filter.txt").write_text(text)
    assert not is_point_spread("filter.txt")


@pytest.mark.parametrize(
    ("filter", "words"),
    [
        ("1 -2 1", "sum is positive"),
        ("1 2 1\n2 4\n1 2 1", "line 2"),
        ("1 2 1\n2 nan 2\n1 2 1", "line 2"),
        ("1 n/a 1\n2 4 2\n1 2 1", "line 1"),
        ("#DIV/0! 2 1\n2 4 2\n1 2 1", "line 1"),
        ("disc:0", "radius"),
        ("motion:9", "motion:LENGTH,DEGREES"),
        ("auto", "only reconstruct"),
    ],
)
def test_refusals(cli, filter, words):
    save("in.h5", u=np.ones((8, 8)))
    if " " in filter:
        Path("psf.txt").write_text(filter)
    name = "psf.txt" if " " in filter else filter
    assert words in cli(f"filter in.h5 out.h5 --filter {name}", fails=True).err
