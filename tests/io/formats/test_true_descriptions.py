"""What an output says of its values is true, damage is seen, and unusual files are not refused."""

import os
import shutil
from pathlib import Path

import h5py
import netCDF4
import numcodecs
import numpy as np
import pytest
import tifffile
import xarray
import zarr
from reference import GAUSS, assert_close, correlate, load, masked_correlate, save
from scipy import io

import dofield

U = np.random.default_rng(0).normal(size=(16, 20))
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def test_zeros_are_stored_where_zarr_has_no_fill_value(cli):
    u = np.zeros((300, 400))
    u[20, 20] = 1
    save("in.h5", u=u, count=0)
    cli(f"filter in.h5 out.zarr {GAUSS}")
    for array in zarr.open_group("out.zarr").array_values():
        assert array.fill_value is None and array.nchunks_initialized == array.nchunks
    assert zarr.open_array("out.zarr/u").nchunks > 1


@pytest.mark.parametrize("version", [2, 3])
def test_the_index_of_a_zarr_subgroup_follows(cli, gauss, version):
    counts = (99 * U).astype("i4")
    encoding = {"u": {"filters": [numcodecs.Delta("i4")]}} if version == 2 else {}
    data = xarray.Dataset({"u": (("y", "x"), counts)})
    data.to_zarr("in.zarr", group="a/b", zarr_format=version, encoding=encoding)
    zarr.consolidate_metadata("in.zarr/a/b")
    cli(f"filter in.zarr out.zarr {GAUSS}")
    for new in xarray.open_zarr("out.zarr/a/b"), xarray.open_zarr("out.zarr", group="a/b"):
        assert_close(new.u, correlate(counts, gauss))


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")
def test_an_external_link_resolves_from_a_linked_folder(cli):
    save("notes.h5", n=3)
    save("in.h5", u=U, n=h5py.ExternalLink("notes.h5", "/n"))
    os.makedirs("deep/down")
    os.symlink("deep/down", "short")
    cli(f"filter in.h5 short/out.h5 {GAUSS}")
    assert load("short/out.h5", "n") == load("deep/down/out.h5", "n") == 3


def test_variables_with_fewer_records_convert(cli, gauss):
    with netCDF4.Dataset("in.nc", "w") as file:
        for name, length in {"time": None, "y": 16, "x": 20}.items():
            file.createDimension(name, length)
        file.createVariable("x", "f8", "x")[:] = np.arange(20)
        file.createVariable("step", "i4", "time")[:14] = np.arange(14)
        for name, records in {"u": 15, "v": 16, "w": 15}.items():
            file.createVariable(name, "f8", ("time", "y", "x"))[:records] = [U] * records
        file["w"][0, 0, 0] = np.ma.masked
    cli(f"filter in.nc out.zarr {GAUSS} --dataset u --dataset v")
    new = xarray.open_zarr("out.zarr", consolidated=False).load()
    assert_close(new.u[14], correlate(U, gauss))
    assert np.isnan(new.u[15]).all() and np.isfinite(new.v).all()
    assert np.isnan(new.w).sum() == U.size + 1
    np.testing.assert_array_equal(new.step, [*range(14), np.nan, np.nan])


def test_axes_of_one_name_and_two_lengths_convert(cli):
    with h5py.File("in.h5", "w") as file:
        for name, values in {"u": U, "v": U[:, 1:]}.items():
            file.create_dataset(name, data=values).dims[1].label = "x"
    cli(f"filter in.h5 out.zarr {GAUSS}")
    assert xarray.open_zarr("out.zarr", consolidated=False).v.shape == (16, 19)


def test_a_request_to_round_is_dropped(cli, gauss):
    data = xarray.Dataset({"u": (("y", "x"), U)})
    data.to_netcdf("in.nc", encoding={"u": {"least_significant_digit": 1}})
    cli(f"filter in.nc out.nc {GAUSS}")
    xarray.load_dataset("out.nc").to_netcdf("again.nc")
    assert_close(load("again.nc"), correlate(load("in.nc"), gauss))


@pytest.mark.parametrize("options", [{}, {"cname": "zstd"}])
def test_bitshuffled_integers_stay_compressed(cli, options):
    plugin = pytest.importorskip("hdf5plugin")
    plugin.register(force=True)
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("u", data=np.full((64, 80), 5, "i2"), **plugin.Bitshuffle(**options))
    cli(f"filter in.h5 out.h5 {GAUSS}")
    with h5py.File("out.h5") as file:
        assert file["u"].id.get_storage_size() < file["u"].nbytes / 5
        assert_close(file["u"], np.full((64, 80), 5.0))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_packed_values_take_the_type_of_their_scale_factor(cli, dtype):
    with netCDF4.Dataset("in.nc", "w") as file:
        file.createDimension("y", 16), file.createDimension("x", 20)
        file.createVariable("u", "i2", ("y", "x")).scale_factor = dtype(0.01)
        file["u"][:] = U
        unpacked = file["u"][:].dtype
    cli(f"filter in.nc out.nc {GAUSS}")
    assert load("out.nc").dtype == unpacked == dtype


@pytest.mark.parametrize(("dtype", "flags"), [("f4", ""), ("i2", ""), ("i2", "--dtype float32")])
def test_a_geotiff_keeps_its_place_and_its_gaps(cli, gauss, dtype, flags):
    heights, gaps = (500 + 99 * U).astype(dtype), U > 1.5
    keys = (1, 1, 0, 1, 3072, 0, 1, 32633)
    tags = [(33550, "d", 3, (30, 30, 0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0))]
    tags += [(34735, "H", 8, keys), (42113, "s", 0, "-9999")]
    tifffile.imwrite("in.tif", np.where(gaps, -9999, heights), extratags=tags)
    cli(f"filter in.tif out.tif --filter gaussian:120 --units physical {flags}")
    with tifffile.TiffFile("in.tif") as old, tifffile.TiffFile("out.tif") as new:
        assert new.geotiff_metadata == old.geotiff_metadata
        values, nodata = new.asarray(), new.pages[0].nodata
    expected = masked_correlate(heights, gaps, gauss, None, "reflect")
    np.testing.assert_allclose(values, np.where(gaps, nodata, expected), atol=0.501)


@pytest.mark.parametrize(("bands", "suffix"), [(4, "jpg"), (4, "png"), (5, "png")])
def test_bands_beyond_colour_are_refused_by_name(cli, bands, suffix):
    pixels = np.zeros((16, 20, bands), "u1")
    tifffile.imwrite("in.tif", pixels, photometric="rgb", extrasamples=[0] * (bands - 3))
    assert f"{bands} bands" in cli(f"filter in.tif out.{suffix} {GAUSS}", fails=True).err


@pytest.mark.parametrize("suffix", ["tif", "h5"])
def test_the_loss_of_a_pyramid_is_said(cli, suffix):
    with tifffile.TiffWriter("in.tif") as file:
        file.write(np.zeros((64, 80), "u1"), subifds=1)
        file.write(np.zeros((32, 40), "u1"), subfiletype=1)
    assert "pyramid" in cli(f"filter in.tif out.{suffix} {GAUSS}").err


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_stacks_spacing_is_read(cli, rng, kind):
    stack = rng.random((12, 16, 20), "f4")
    sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 500}
    stated = {"ome": sizes | {"PhysicalSizeZUnit": "nm"}, "imagej": {"spacing": 0.5, "unit": "um"}}
    metadata = {"axes": "ZYX", **stated[kind]}
    tifffile.imwrite("in.tif", stack, resolution=(4, 4), metadata=metadata, **{kind: True})
    cli("filter in.tif out.tif --filter gaussian:2 --units physical --axes z,y,x")
    stencils = [dofield.design_forward(dofield.Gaussian(width)) for width in (4, 8, 8)]
    assert_close(tifffile.imread("out.tif"), correlate(stack, stencils, None, "reflect"))


def test_a_jpeg_compressed_tiff_cut_short_is_refused(cli, rng):
    tifffile.imwrite("in.tif", rng.integers(0, 256, (64, 80, 3), "u1"), compression="jpeg")
    os.truncate("in.tif", os.path.getsize("in.tif") // 2)
    assert "truncated" in cli(f"filter in.tif out.tif {GAUSS}", fails=True).err


def test_virtual_parts_that_overlap_and_leave_a_gap_are_refused(cli):
    save("part.h5", d=U[:8])
    layout = h5py.VirtualLayout(U.shape, "f8")
    layout[:8] = layout[4:12] = h5py.VirtualSource("part.h5", "d", (8, 20))
    with h5py.File("in.h5", "w") as file:
        file.create_virtual_dataset("u", layout)
    assert "mapped to no file" in cli(f"filter in.h5 out.h5 {GAUSS}", fails=True).err


def test_a_virtual_dataset_over_a_numbered_series(cli, gauss):
    for number in range(4):
        save(f"p{number}.h5", u=U[4 * number : 4 * number + 4])
    space = h5py.h5s.create_simple((0, 20), (h5py.h5s.UNLIMITED, 20))
    space.select_hyperslab((0, 0), (h5py.h5s.UNLIMITED, 1), (4, 1), (4, 20))
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_virtual(space, b"p%b.h5", b"u", h5py.h5s.create_simple((4, 20)))
    with h5py.File("in.h5", "w") as file:
        h5py.h5d.create(file.id, b"u", h5py.h5t.NATIVE_DOUBLE, space, properties)
        file["x"] = np.arange(20.0)
        file["u"].dims[1].attach_scale(file["x"])
    cli(f"filter in.h5 out.h5 {GAUSS}")
    with h5py.File("out.h5") as file:
        assert_close(file["u"], correlate(U, gauss))
        assert h5py.h5ds.is_attached(file["u"].id, file["x"].id, 1)
    assert "the input" in cli(f"filter in.h5 p3.h5 {GAUSS} --overwrite", fails=True).err


def test_a_matlab_file_with_a_function_handle(cli, gauss):
    sample = Path(io.matlab.__file__).parent / "tests" / "data" / "sqr.mat"
    if not sample.is_file():
        pytest.skip("this scipy lacks its test files")
    io.savemat("u.mat", {"u": U})
    with open(shutil.copyfile(sample, "in.mat"), "ab") as file:
        file.write(Path("u.mat").read_bytes()[128:])
    cli(f"filter in.mat out.mat {GAUSS}")
    old, new = (io.loadmat(name, spmatrix=False) for name in ("in.mat", "out.mat"))
    assert_close(new["u"], correlate(U, gauss))
    assert repr(new["sqr"]) == repr(old["sqr"])
    np.testing.assert_array_equal(new["__function_workspace__"], old["__function_workspace__"])


def test_awkward_numbers_and_attributes_convert(cli, gauss):
    save("long.h5", u=U, time=np.longdouble(0.5))
    cli(f"filter long.h5 long.zarr {GAUSS}")
    assert zarr.open_array("long.zarr/time")[()] == 0.5
    root = zarr.open_group("in.zarr", attributes={"table": list(range(10000))})
    holes = np.where(U > 2, np.nan, U)
    root.create_array("u", data=holes, attributes={"_FillValue": "NaN", "log": [0.5] * 10000})
    for suffix in "h5", "zarr":
        cli(f"filter in.zarr out.{suffix} {GAUSS}")
    with h5py.File("out.h5") as file:
        assert file.attrs["table"][-1] == 9999 and file["u"].attrs["log"].shape == (10000,)
        assert_close(file["u"], masked_correlate(holes, U > 2, gauss))
        np.testing.assert_array_equal(file["u"], zarr.open_array("out.zarr/u"))


def test_arrays_that_were_never_written_are_refused_at_once(cli):
    zarr.create_array("in.zarr", shape=(1024, 1024, 768), dtype="f4")
    assert "never written" in cli(f"filter in.zarr out.zarr {GAUSS}", fails=True).err
    with h5py.File("in.h5", "w") as file:
        file["u"] = U
        file.create_dataset("side", (10**12,), "f4", chunks=(10**6,))
    assert "side declares" in cli(f"filter in.h5 out.zarr {GAUSS} --dataset u", fails=True).err
    cli(f"filter in.h5 out.h5 {GAUSS} --dataset u")
