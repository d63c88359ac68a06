"""Public files from solvers, satellites, microscopes and cameras."""

from pathlib import Path

import h5py
import imagecodecs
import numpy as np
import pytest
import tifffile
import xarray
from PIL import Image, ImageOps
from reference import GAUSS, assert_close, correlate, load, masked_correlate, rms
from scipy import io


def by_h5py(name):
    return lambda path: load(path, name)


def by_xarray(name):
    return lambda path: xarray.load_dataset(path)[name].data


FIELDS = [
    ("jhtdb_iso1024_pressure_64.h5", by_h5py("Pressure_0001"), ""),
    ("hit_dns_slice_256.nc", by_xarray("velocity_y"), ""),
    ("py2d_vorticity_256_v5.mat", lambda path: io.loadmat(path)["Omega"], ""),
    (
        "sperr_wmag_91x91x91_f32le.raw",
        lambda path: np.fromfile(path, "<f4").reshape(91, 91, 91),
        "--shape 91,91,91 --dtype <f4",
    ),
    ("openpmd_femm_47.h5", by_h5py("data/1/meshes/B/z"), ""),
    ("matlab_v73_random.mat", by_h5py("var2"), ""),
    ("matlab_v73_shapes.mat", by_h5py("a2x2x2"), ""),
    ("aphros_xdmf/vf_0000.h5", by_h5py("vf"), ""),
    ("pytables/smpl_f64be.h5", by_h5py("TestArray"), ""),
    ("pytables/slink.h5", by_h5py("arr2"), ""),
]


def attributes(path):
    with h5py.File(path) as file:
        found = {"": repr(dict(file.attrs))}
        file.visititems(
            lambda name, node: found.update(
                {name: repr({k: v for k, v in node.attrs.items() if k != "dofield_record"})}
            )
        )
    return found


@pytest.mark.parametrize(("name", "read", "flags"), FIELDS, ids=[entry[0] for entry in FIELDS])
def test_fields_filter_and_reconstruct(cli, real, gauss, name, read, flags):
    filtered, restored = (f"{stem}{Path(name).suffix}" for stem in "fr")
    cli(f"filter {GAUSS} --boundary mirror {flags}", real / name, filtered)
    cli("reconstruct", filtered, restored)
    original = read(real / name)
    assert_close(read(filtered), correlate(original, gauss, None, "mirror"))
    assert rms(read(restored) - original) < rms(read(filtered) - original) / 5
    if h5py.is_hdf5(filtered):
        assert attributes(filtered) == attributes(real / name)


def test_the_dns_cutout(cli, real):
    source, read = real / FIELDS[0][0], FIELDS[0][1]
    assert "not look periodic" in cli(f"filter {GAUSS}", source, "wrong.h5").err
    assert not cli(f"filter {GAUSS} --axes 0,1,2 --boundary mirror", source, "f.h5").err
    assert not cli("reconstruct f.h5 r.h5 --order 50").err
    assert rms(read("r.h5") - read(source)) < rms(read("f.h5") - read(source)) / 10


def test_packed_and_masked_satellite_data(cli, real, gauss):
    cli(f"filter {GAUSS} --boundary reflect", real / "goes16_packed_masked.nc", "f.nc")
    old, new = xarray.load_dataset(real / "goes16_packed_masked.nc"), xarray.load_dataset("f.nc")
    assert_close(
        new.HT, masked_correlate(old.HT.data, np.isnan(old.HT.data), gauss, None, "reflect")
    )
    xarray.testing.assert_identical(new.drop_vars("HT"), old.drop_vars("HT"))
    assert new.HT.units == "m" and list(new.HT.coords) == list(old.HT.coords)


def test_sidecars_links_and_slices(cli, real):
    cli(f"filter {GAUSS}", real / "aphros_xdmf/vf_0000.h5", "f.h5")
    assert Path("f.xmf").read_text() == (real / "aphros_xdmf/vf_0000.xmf").read_text().replace(
        "vf_0000", "f"
    )
    assert "no field" in cli(f"filter {GAUSS}", real / "pytables/elink.h5", "e.h5", fails=True).err
    assert (
        "(1, 2)"
        in cli(f"filter {GAUSS} --dataset a1x2", real / "matlab_v73_shapes.mat", "m.mat").out
    )
    printed = cli(
        f"les {GAUSS} --velocity velocity_x,velocity_y,velocity_z",
        real / "hit_dns_slice_256.nc",
        "l.h5",
    ).out
    assert "x along axis 2" in printed and load("l.h5", "stress/xz").shape == (1, 256, 256)


def displayed(path):
    with Image.open(path) as image:
        return np.asarray(ImageOps.exif_transpose(image))


def premultiplied(path):
    with Image.open(path) as image:
        pixels = np.asarray(image.convert("RGBA"), float)
    pixels[..., :3] *= pixels[..., 3:] / 255
    return pixels


@pytest.mark.parametrize(
    ("name", "read", "axes"),
    [
        ("psf_stack_u16.tif", tifffile.imread, (1, 2)),
        ("micromanager_hyperstack.ome.tif", tifffile.imread, (2, 3)),
        ("palette_trns.png", premultiplied, (0, 1)),
        ("rgb16.png", imagecodecs.imread, (0, 1)),
        ("exif_orientation6.jpg", displayed, (0, 1)),
    ],
)
def test_images(cli, real, gauss, name, read, axes):
    cli(f"filter {GAUSS}", real / name, f"f_{name}")
    cli(f"reconstruct f_{name} r_{name}")
    original, filtered, restored = read(real / name), read(f"f_{name}"), read(f"r_{name}")
    assert original.dtype == filtered.dtype == restored.dtype
    assert rms(filtered - correlate(original, gauss, axes, "reflect")) < (
        1 if name.endswith("jpg") else 0.5
    )
    assert rms(restored - original.astype(float)) < 0.9 * rms(filtered - original.astype(float))


def test_wrf_names_cover_the_faces_and_metrics_are_carried_over(cli, real, gauss):
    source = real / "wrf_staggered.nc"
    flags = "--axes south_north,west_east --boundary mirror --units physical"
    assert not cli(f"filter --filter gaussian:40000 {flags}", source, "f.nc").err
    for name in "U", "V", "W", "T2":
        assert_close(load("f.nc", name), correlate(load(source, name), gauss, (-2, -1), "mirror"))
    for name in "MAPFAC_M", "MAPFAC_U", "MAPFAC_V", "F", "XLAT":
        np.testing.assert_array_equal(load("f.nc", name), load(source, name))


def test_plutos_meshes_give_the_spacing(cli, real):
    printed = cli("info", real / "pluto/data.0010.dbl.h5").out
    assert "5 fields" in printed and "(y): length 81, space, spacing 0.123457" in printed
    assert "(x): length 80, space, spacing 0.125" in printed


def test_plutos_raw_variables_are_not_blended(cli, real):
    line = f"filter {GAUSS} --shape 5,512,256 --dtype <f4 --boundary reflect"
    source = real / "pluto/rayleigh_taylor.flt"
    assert "--axes: 1,2" in cli(line, source, "f.flt", fails=True).err
    cli(f"{line} --axes 1,2", source, "f.flt")
    assert np.fromfile("f.flt", "<f4", 512 * 256).mean() == pytest.approx(1.5, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "words"),
    [("athena_blocks.athdf", "block-structured"), ("unstructured.cgns", "unstructured")],
)
def test_data_on_no_single_grid(cli, real, name, words):
    assert words in cli(f"filter {GAUSS}", real / name, "f.h5", fails=True).err.replace(name, "")


def test_pivlabs_flags_are_carried_over(cli, real, gauss):
    source = real / "pivlab_flags.mat"
    cli(f"filter {GAUSS} --boundary mirror", source, "f.mat")
    np.testing.assert_array_equal(load("f.mat", "typevector_0"), load(source, "typevector_0"))
    assert_close(load("f.mat", "u_0"), correlate(load(source, "u_0"), gauss, None, "mirror"))


def test_the_channels_walls_and_stretching_are_named(cli, real):
    err = cli(f"filter {GAUSS}", real / "simson_channel.nc", "f.nc").err
    assert "--boundary wall " in err and "--units physical" in err
