"""PNG, JPEG and TIFF."""

import os

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps
from reference import GAUSS, assert_close, correlate, rms
from skimage import data

import dofield

PHOTO = data.astronaut()[40:168, 160:320]


def blurred(pixels, gauss, axes=(0, 1)):
    return correlate(pixels, gauss, axes, "reflect")


def assert_rounded(actual, expected):
    assert actual.shape == expected.shape and np.abs(actual - expected).max() <= 0.5 + 1e-6


@pytest.mark.parametrize(
    ("mode", "suffix"),
    [
        ("L", "png"),
        ("RGB", "png"),
        ("P", "png"),
        ("1", "png"),
        ("RGB", "tif"),
        ("P", "tif"),
        ("CMYK", "tif"),
        ("1", "tif"),
    ],
)
def test_colours_are_filtered_channel_by_channel(cli, gauss, mode, suffix):
    image = Image.fromarray(PHOTO).convert(mode)
    image.save(f"in.{suffix}")
    cli(f"filter in.{suffix} f.{suffix} {GAUSS}")
    assert "noise gain" in cli(f"reconstruct f.{suffix} r.{suffix}").out
    shown = {"P": "RGB", "1": "L"}.get(mode, mode)
    original = np.asarray(image.convert(shown), float)
    with Image.open(f"f.{suffix}") as filtered, Image.open(f"r.{suffix}") as restored:
        assert filtered.mode == restored.mode == shown
        assert_rounded(np.asarray(filtered), blurred(original, gauss))
        assert rms(restored - original) < rms(filtered - original)


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("mode", ["RGBA", "LA"])
def test_invisible_colours_do_not_bleed(cli, gauss, mode, suffix):
    pixels = np.full((20, 30, len(mode)), 200, np.uint8)
    pixels[:, 15:] = 7
    pixels[:, 15:, -1] = 0
    Image.fromarray(pixels).save(f"in.{suffix}")
    cli(f"filter in.{suffix} out.{suffix} {GAUSS}")
    with Image.open(f"out.{suffix}") as image:
        result = np.asarray(image)
        assert image.mode == mode
    assert_rounded(result[..., -1], blurred(pixels[..., -1], gauss))
    assert (result[..., :-1][result[..., -1] > 0] == 200).all()


def test_rounded_and_saturated_once(here):
    Image.fromarray(np.array([[0, 0, 255, 255]] * 2, np.uint8)).save("in.png")
    dofield.filter_file("in.png", "out.png", dofield.Stencil([2, -0.5]))
    assert imagecodecs.imread("out.png").tolist() == [[0, 0, 255, 255]] * 2


def test_depth_is_kept_or_chosen(cli, gauss, rng):
    deep = rng.integers(0, 65536, (20, 30, 3), np.uint16)
    imagecodecs.imwrite("deep.png", deep)
    cli(f"filter deep.png a.png {GAUSS} --boundary periodic")
    assert_rounded(imagecodecs.imread("a.png"), correlate(deep, gauss, (0, 1)))
    Image.fromarray(PHOTO).save("in.png")
    cli(f"filter in.png b.png {GAUSS} --dtype uint16")
    assert_rounded(imagecodecs.imread("b.png"), 257 * blurred(PHOTO, gauss))
    assert ".tif" in cli(f"filter in.png c.png {GAUSS} --dtype float32", fails=True).err
    cli(f"filter in.png c.tif {GAUSS} --dtype float32")
    assert_close(tifffile.imread("c.tif"), blurred(PHOTO, gauss))
    cli("reconstruct c.tif d.png --dtype uint8")
    assert rms(imagecodecs.imread("d.png") - PHOTO.astype(float)) < 0.5


@pytest.mark.parametrize("first", ["jpg", "png", "tif"])
@pytest.mark.parametrize("second", ["jpg", "png", "tif"])
def test_the_output_displays_as_the_input_did(cli, gauss, first, second):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(PHOTO).save(f"in.{first}", exif=exif, icc_profile=profile, dpi=(300, 150))
    cli(f"filter in.{first} f.{second} {GAUSS}")
    cli(f"reconstruct f.{second} r.{second}")
    shown = []
    for name in f"in.{first}", f"f.{second}", f"r.{second}":
        with Image.open(name) as image:
            assert image.info["icc_profile"] == profile
            assert [float(dots) for dots in image.info["dpi"]] == pytest.approx([300, 150], abs=0.1)
            shown.append(np.asarray(ImageOps.exif_transpose(image), float))
    assert shown[0].shape == (160, 128, 3) and rms(shown[1] - blurred(shown[0], gauss)) < 1
    assert rms(shown[2] - shown[0]) < 0.8 * rms(shown[1] - shown[0])


def test_cmyk_jpeg(cli, gauss):
    Image.fromarray(PHOTO).convert("CMYK").save("in.jpg")
    cli(f"filter in.jpg out.jpg {GAUSS}")
    with Image.open("in.jpg") as old, Image.open("out.jpg") as new:
        assert new.mode == "CMYK" and rms(new - blurred(np.asarray(old), gauss)) < 1


@pytest.mark.parametrize("quality", [None, 95, 60])
def test_an_image_blurred_elsewhere(cli, gauss, quality):
    original, name = data.camera(), "in.jpg" if quality else "in.png"
    Image.fromarray(np.rint(blurred(original, gauss)).astype("u1")).save(name, quality=quality or 0)
    assert "--filter" in cli(f"reconstruct {name} out.png", fails=True).err
    cli(f"reconstruct {name} out.png {GAUSS}")
    before, after = (
        rms(imagecodecs.imread(path) - original.astype(float)) for path in (name, "out.png")
    )
    assert after < (0.95 if quality == 60 else 0.9) * before
    assert "Use order" in cli(f"reconstruct {name} bad.png {GAUSS} --order 50").err


@pytest.mark.parametrize(
    ("axes", "options"),
    [
        ("TZCYX", {"imagej": True}),
        ("TCZYX", {"ome": True}),
        ("CYX", {"ome": True, "compression": "lzw", "tile": (16, 16)}),
        ("TYX", {"compression": "zlib"}),
        ("SYX", {"photometric": "rgb", "planarconfig": "separate"}),
    ],
)
def test_hyperstacks(cli, gauss, rng, axes, options):
    stack = rng.integers(
        0, 4000, [{"Y": 20, "X": 24, "Z": 6, "S": 3}.get(a, 2) for a in axes], np.uint16
    )
    tifffile.imwrite("in.tif", stack, metadata={"axes": axes}, resolution=(5, 4), **options)
    expected = blurred(stack, gauss, [axes.index(letter) for letter in "ZYX" if letter in axes])
    for flags in "", "--dtype float32":
        cli(f"filter in.tif out.tif {GAUSS} --overwrite {flags}")
        with tifffile.TiffFile("in.tif") as old, tifffile.TiffFile("out.tif") as new:
            assert (new.series[0].axes, new.series[0].kind) == (axes, old.series[0].kind)
            assert (new.pages[0].compression, new.pages[0].resolution) == (
                old.pages[0].compression,
                (5, 4),
            )
            (assert_close if flags else assert_rounded)(new.asarray(), expected)
    cli("reconstruct out.tif back.tif")
    assert rms(tifffile.imread("back.tif") - stack.astype(float)) < rms(expected - stack) / 3


def test_unlabelled_pages_are_a_volume_only_on_request(cli, gauss, rng):
    stack = rng.random((9, 20, 24), np.float32)
    tifffile.imwrite("in.tif", stack, metadata=None)
    assert "--axes" in cli(f"filter in.tif a.tif {GAUSS}").err
    assert_close(tifffile.imread("a.tif"), blurred(stack, gauss, (1, 2)))
    assert not cli(f"filter in.tif b.tif {GAUSS} --axes 0,1,2").err
    assert_close(tifffile.imread("b.tif"), blurred(stack, gauss, None))
    assert "stacks" in cli(f"filter in.tif c.png {GAUSS}", fails=True).err


@pytest.mark.parametrize("name", ["in.png", "in.jpg", "in.tif", "pages.tif"])
def test_truncated_images_are_refused(cli, name):
    image = Image.fromarray(PHOTO)
    image.save(
        name, **({"save_all": True, "append_images": [image] * 4} if name == "pages.tif" else {})
    )
    os.truncate(name, os.path.getsize(name) * 3 // 5)
    assert "truncated" in cli(f"filter {name} out {GAUSS}", fails=True).err
