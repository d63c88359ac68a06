"""Strided outputs, read back by each format's own library."""

import json
import os
import warnings
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import tifffile
import xarray
import zarr
from hypothesis import given, settings, strategies as st
from PIL import Image
from reference import GAUSS, correlate, load, save
from scipy import io

from dofield import DofieldError, DofieldWarning
from dofield.arrays import regions
from dofield.grid import KeptPoints
from dofield.io import Output, open_output, open_source

RECORD = json.dumps({"format": "dofield-record", "version": 1, "white": None, "steps": []})
THIRD, ALL = np.s_[1::3], np.s_[:]


def thin(input, output, **fields):
    """Write each field's own values at the given slices, in blocks that cut across chunks."""
    with open_source(input) as source:
        outputs = {}
        for name, parts in fields.items():
            variable = source.variables[name]
            kept = tuple(range(n)[part] for n, part in zip(variable.shape, parts, strict=True))
            outputs[name] = Output(variable.dtype, RECORD, kept=tuple(map(KeptPoints, kept)))
        with open_output(source, Path(output), outputs, overwrite=True) as write:
            for name, parts in fields.items():
                values = source.read(name)[parts]
                for region in regions(values.shape, [max(5, n // 2) for n in values.shape]):
                    write(name, region, values[region])
    assert not list(Path().glob(".dofield*"))


def weather(rng):
    dims = "time", "y", "x"
    return xarray.Dataset(
        {
            "u": (dims, rng.normal(size=(2, 12, 20)), {"units": "m/s"}),
            "v": (("time", "y", "x_stag"), rng.normal(size=(2, 12, 21))),
            "land": (("x", "y"), rng.integers(0, 2, (20, 12), "i4")),
            "x_bounds": (("x", "nv"), np.c_[0:20, 1:21] * 1.0),
            "probe": ("station", np.arange(20.0)),
        },
        {"x": np.arange(20) + 0.5, "time": [0.0, 1.0], "lat": (dims[1:], rng.random((12, 20)))},
        {"DX": np.float32(100), "DY": 50.0, "WEST-EAST_GRID_DIMENSION": 21, "title": "synthetic"},
    )


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(
    ("kind", "output"),
    [
        ("NETCDF4", "out.nc"),
        ("NETCDF4_CLASSIC", "out.nc"),
        ("NETCDF3_CLASSIC", "out.nc"),
        ("NETCDF4", "out.zarr"),
        (2, "out.zarr"),
        (3, "out.zarr"),
        (2, "out.h5"),
    ],
)
def test_all_on_a_named_dimension_is_thinned(here, rng, kind, output):
    data = weather(rng)
    if kind in (2, 3):
        data.attrs["DX"] = 100.0
        encoding = {"u": {"chunks": (1, 3, 5)} | ({"shards": (1, 6, 10)} if kind == 3 else {})}
        data.to_zarr(name := "in.zarr", zarr_format=kind, encoding=encoding)
    else:
        encoding = {"u": {"zlib": True, "chunksizes": (1, 12, 20)}} if "4" in kind else {}
        data.to_netcdf(name := "in.nc", format=kind, unlimited_dims=["time"], encoding=encoding)
    thin(name, output, u=(ALL, np.s_[::2], np.s_[1:18:3]))
    expected = data.isel(y=np.s_[::2], x=np.s_[1:18:3], x_stag=np.s_[0:19:3])
    if output == "out.h5":
        for key, values in expected.variables.items():
            np.testing.assert_array_equal(load(output, key), values)
        return
    with warnings.catch_warnings(action="ignore"):
        new = xarray.load_dataset(output, engine="zarr" if "zarr" in output else "netcdf4")
    xarray.testing.assert_equal(new, expected)
    assert new.u.units == "m/s" and new.title == "synthetic"
    assert list(np.ravel([new.DX, new.DY, new.attrs["WEST-EAST_GRID_DIMENSION"]])) == [300, 100, 7]
    if output == "out.nc":
        with netCDF4.Dataset(name) as old, netCDF4.Dataset(output, "a") as file:
            assert list(file.variables) == list(old.variables) and file.data_model == kind
            assert list(file.dimensions) == list(old.dimensions)
            assert file.dimensions["time"].isunlimited() and file.DX.dtype == "f4"
            file["u"][2] = 0


def test_netcdf_groups_own_types_and_short_records(here, rng):
    u = rng.normal(size=(12, 20))
    with netCDF4.Dataset("in.nc", "w") as file:
        for name, length in {"y": None, "x": 20, "n": 2}.items():
            file.createDimension(name, length)
        pair = file.createCompoundType(np.dtype("f4,i4"), "pair")
        file.createVariable("pairs", pair, "n")[:] = np.ones(2, pair.dtype)
        file.createVariable("rows", file.createVLType("i4", "row"), "n")[0] = np.int32([1, 2, 3])
        file.createVariable("words", str, "n")[0] = "é"
        file.createVariable("u", "f8", ("y", "x"))[:] = u
        file.createVariable("x", "f8", ("x", "y"))[:] = u.T
        file.createVariable("inner/short", "f8", ("y", "x"))[:8] = u[:8]
        file.createGroup("apart").createDimension("x", 20)
        file.createVariable("apart/x", "f8", "x")[:] = u[0]
    thin("in.nc", "out.nc", u=(THIRD, THIRD))
    with netCDF4.Dataset("out.nc") as file:
        np.testing.assert_array_equal(file["inner/short"][:3], u[1:8:3, THIRD])
        np.testing.assert_array_equal(file["x"][:].T, u[THIRD, THIRD])
        assert file["inner/short"][3].mask.all() and (file["apart/x"][:] == u[0]).all()
        assert list(file["rows"][0]) == [1, 2, 3] and list(file["words"][:]) == ["é", ""]
        assert file["pairs"].datatype.name == "pair" and file["pairs"][1]["f1"] == 1


@pytest.mark.parametrize("suffix", ["h5", "npz", "mat"])
def test_unnamed_coordinates_meshes_and_masks_follow(here, rng, suffix):
    u, x, faces = rng.normal(size=(12, 20)), np.arange(20.0) ** 2, np.arange(13.0)
    data = {"u": u, "x": x, "y": faces, "wet": u > 0, "t": x, "both": np.dstack([u, u])}
    data |= {"dx": 0.5, "nx": 20, "nu": 0.1}
    writer = {"h5": save, "npz": np.savez, "mat": lambda path, **all: io.savemat(path, all)}
    writer[suffix](f"in.{suffix}", **data)
    thin(f"in.{suffix}", f"out.{suffix}", u=(np.s_[1::4], THIRD))
    if suffix == "h5":
        new = {name: load("out.h5", name) for name in data}
    else:
        new = dict(np.load("out.npz")) if suffix == "npz" else io.loadmat("out.mat", spmatrix=False)
    # The kept cells have their centres at 1.5, 5.5 and 9.5.
    expected = {"x": x[THIRD], "y": [-0.5, 3.5, 7.5, 11.5], "t": x, "dx": 1.5, "nx": 7, "nu": 0.1}
    expected |= {name: data[name][1::4, THIRD] for name in ("u", "wet", "both")}
    for name, values in expected.items():
        np.testing.assert_array_equal(np.squeeze(new[name]), values, name)


@settings(max_examples=25)
@given(st.tuples(*[st.tuples(st.integers(0, 3), st.integers(1, 5))] * 2))
def test_nodes_stay_round_the_kept_cells(tmp_path_factory, axes):
    folder = tmp_path_factory.mktemp("nodes")
    y, x = np.mgrid[:14, :18] * np.reshape([0.5, 0.25], (2, 1, 1))
    centres = y[1:, 1:] - 0.25 + 100 * (x[1:, 1:] - 0.125)
    save(folder / "in.h5", **{"u": centres, "grid/x": x, "grid/y": y})
    thin(folder / "in.h5", folder / "out.h5", u=tuple(slice(a, None, s) for a, s in axes))
    nodes = load(folder / "out.h5", "grid/y") + 100 * load(folder / "out.h5", "grid/x")
    np.testing.assert_allclose((nodes[1:, 1:] + nodes[:-1, :-1]) / 2, load(folder / "out.h5"))


def test_a_thinned_hdf5_file_is_small_and_loses_nothing(here, rng):
    u = rng.normal(size=(48, 50, 52))
    with h5py.File("in.h5", "w", userblock_size=512, track_order=True) as file:
        file["z_last"] = "text"
        field = file.create_dataset("flow/u", data=u, chunks=(24, 50, 52), compression="gzip")
        flags = h5py.enum_dtype({"dry": 0, "wet": 1}, "i1")
        file.create_dataset("flow/flags", data=u > 0, dtype=flags)
        file["line"] = np.arange(52.0)
        file["line"].make_scale("line")
        field.dims[2].attach_scale(file["line"])
        file.update(twin=field, soft=h5py.SoftLink("/flow/u"), kind=np.dtype("f2"), a=[1, 2, 3])
        file["flow/up"], file.attrs["pointer"] = file["/"], file["a"].ref
        file.attrs.update(part=file["a"].regionref[1:], words=["a", "é"], none=h5py.Empty("f4"))
        file["cells"] = np.array([file["a"].ref, h5py.Reference()], h5py.ref_dtype)
    with open("in.h5", "r+b") as file:
        file.write(b"solver header")
    thin("in.h5", "out.h5", twin=(THIRD,) * 3)
    assert os.path.getsize("out.h5") < os.path.getsize("in.h5") / 15
    assert Path("out.h5").read_bytes()[:512] == Path("in.h5").read_bytes()[:512]
    with h5py.File("out.h5") as file:
        field = file["flow/u"]
        np.testing.assert_array_equal(field, u[THIRD, THIRD, THIRD])
        np.testing.assert_array_equal(file["flow/flags"], field[()] > 0)
        np.testing.assert_array_equal(field.dims[2][0], np.arange(1, 52, 3))
        assert h5py.check_enum_dtype(file["flow/flags"].dtype) == {"dry": 0, "wet": 1}
        assert h5py.h5ds.is_attached(field.id, file["line"].id, 2)
        assert field == file["twin"] == file["soft"] and field.compression == "gzip"
        assert file[file.attrs["pointer"]] == file[file["cells"][0]] == file["flow/up/a"]
        assert list(file["a"][file.attrs["part"]]) == [2, 3] and not file["cells"][1]
        assert list(file.attrs["words"]) == ["a", "é"] and file["z_last"][()] == b"text"


def test_openpmd_points_stay_where_they_were(here):
    with h5py.File("in.h5", "w") as file:
        mesh = file.create_group("E")
        mesh.attrs.update(axisLabels=["y", "x"], gridSpacing=[2.0, 0.5], gridGlobalOffset=[1.0, 3])
        for name, position in {"x": [0, 0.5], "y": [0.5, 0]}.items():
            mesh[name] = np.add.outer(
                100 * (1 + 2 * (np.arange(12) + position[0])), 3 + (np.arange(20) + position[1]) / 2
            )
            mesh[name].attrs["position"] = position
        mesh.create_group("z").attrs.update(shape=[12, 20], value=0.0)
    thin("in.h5", "out.h5", **{"E/x": (np.s_[2::4], THIRD)})
    with h5py.File("out.h5") as file:
        attrs = file["E"].attrs
        for field in file["E/x"], file["E/y"]:
            y, x = (
                attrs["gridGlobalOffset"][a]
                + attrs["gridSpacing"][a] * (np.arange(n) + field.attrs["position"][a])
                for a, n in enumerate((3, 7))
            )
            np.testing.assert_allclose(field, np.add.outer(100 * y, x))
        assert list(file["E/z"].attrs["shape"]) == [3, 7]


def test_what_cannot_be_made_true_is_refused_or_named(here, rng):
    u = rng.normal(size=(12, 12))
    save("square.h5", u=u, x=np.arange(12.0), y=np.arange(12.0))
    with pytest.raises(DofieldError, match="x cannot be thinned"):
        thin("square.h5", "out.h5", u=(ALL, THIRD))
    with pytest.warns(DofieldWarning, match="will lack x, y"):
        thin("square.h5", "out.npy", u=(ALL, THIRD))
    np.testing.assert_array_equal(np.load("out.npy"), u[:, THIRD])
    xarray.Dataset({"u": (("y", "x"), u), "v": (("y", "x"), u)}).to_netcdf("two.nc")
    with pytest.raises(DofieldError, match="keep different points"):
        thin("two.nc", "out.nc", u=(ALL, THIRD), v=(THIRD, THIRD))
    xarray.Dataset({"u": (("y", "x"), u), "names": ("x", list("abcdefghijkl"))}).to_netcdf("a.nc")
    with pytest.raises(DofieldError, match="names lies along a thinned axis"):
        thin("a.nc", "out.nc", u=(ALL, THIRD))
    save("history.h5", u=u, energy=u[0])
    with pytest.warns(DofieldWarning, match="energy"):
        thin("history.h5", "out.h5", u=(THIRD, THIRD))
    np.testing.assert_array_equal(load("out.h5", "energy"), u[0])


def test_a_bare_zarr_array_and_matlabs_order(here, rng):
    zarr.save_array("in.zarr", u := rng.normal(size=(12, 20)))
    thin("in.zarr", "out.zarr", field=(ALL, THIRD))
    np.testing.assert_array_equal(zarr.load("out.zarr"), u[:, THIRD])
    with h5py.File("in.mat", "w", userblock_size=512) as file:
        for name, values in {"u": u.T, "x": np.arange(20.0)[:, None]}.items():
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
    with open("in.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    thin("in.mat", "out.mat", u=(ALL, THIRD))
    np.testing.assert_array_equal(load("out.mat").T, u[:, THIRD])
    assert list(load("out.mat", "x").ravel()) == list(range(1, 20, 3))


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
def test_a_thinned_picture_keeps_its_size_on_paper(here, suffix):
    exif = Image.Exif()
    exif.update({274: 6, 282: 300.0, 283: 300.0})
    Image.new("RGB", (30, 20), "teal").save(f"in.{suffix}", dpi=(300, 300), exif=exif)
    with warnings.catch_warnings(action="ignore"):
        thin(f"in.{suffix}", f"out.{suffix}", image=(np.s_[::2], THIRD, ALL))
    with Image.open(f"out.{suffix}") as image:
        assert image.size == (10, 10) and image.getexif()[282] == 100
        assert tuple(map(float, image.info["dpi"])) == pytest.approx((100, 150), abs=0.05)


@pytest.mark.parametrize("planes", [ALL, np.s_[::2]])
def test_microscopy_stacks_keep_their_calibration(here, rng, planes):
    stack, depth = rng.integers(0, 999, (6, 12, 20), "u2"), 2 * (planes.step or 1)
    metadata = {"axes": "ZYX", "spacing": 2.0, "unit": "um"}
    tifffile.imwrite("j.tif", stack, imagej=True, resolution=(4, 4), metadata=metadata)
    sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 2.0}
    tifffile.imwrite("o.tif", stack, ome=True, metadata={"axes": "ZYX", **sizes})
    for name in "j.tif", "o.tif":
        thin(name, "out.tif", image=(planes, np.s_[::2], THIRD))
        with tifffile.TiffFile("out.tif") as file:
            np.testing.assert_array_equal(file.asarray(), stack[planes, ::2, THIRD])
            if name == "j.tif":
                assert file.imagej_metadata["spacing"] == depth
                assert file.pages[0].resolution == pytest.approx((4 / 3, 2))
            else:
                pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
                assert [pixels[key] for key in sizes] == [0.75, 0.5, depth]


@pytest.mark.parametrize("is_point", [False, True])
@pytest.mark.parametrize("form", ["scale", "matrix"])
def test_geotiff_pixels_stay_where_they_were(here, form, is_point):
    centre = 0 if is_point else 0.5
    east = 1000 + 30 * (np.arange(20) + centre)
    north = 9000 - 10 * (np.arange(12) + centre)
    tags = [(34735, "H", 8, (1, 1, 0, 1, 1025, 0, 1, 1 + is_point))]
    if form == "scale":
        tags += [(33550, "d", 3, (30, 10, 0)), (33922, "d", 6, (2, 1, 0, 1060, 8990, 0))]
    else:
        tags += [(34264, "d", 16, (30, 0, 0, 1000, 0, -10, 0, 9000, *[0] * 7, 1))]
    tifffile.imwrite("in.tif", np.add.outer(1e5 * north, east), extratags=tags)
    thin("in.tif", "out.tif", image=(np.s_[2::4], THIRD))
    with tifffile.TiffFile("out.tif") as file:
        geo, values = file.geotiff_metadata, file.asarray()
    columns, rows = np.arange(7) + centre, np.arange(3) + centre
    if form == "scale":
        (i, j, _, x, y, _), (dx, dy, _) = geo["ModelTiepoint"], geo["ModelPixelScale"]
        east, north = x + dx * (columns - i), y - dy * (rows - j)
    else:
        (dx, _, _, x), (_, dy, _, y), *_ = geo["ModelTransformation"]
        east, north = x + dx * columns, y + dy * rows
    np.testing.assert_array_equal(values, np.add.outer(1e5 * north, east))


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_the_command_thins_a_file(cli, gauss, rng, suffix):
    data = weather(rng)
    data.to_netcdf("in.nc")
    cli(f"filter in.nc out.{suffix} {GAUSS} --dataset u --stride 3 --start 1 --memory 16K")
    expected = data.assign(u=data.u.copy(data=correlate(data.u.values, gauss, (1, 2))))
    options = {"engine": "zarr", "consolidated": False} if suffix == "zarr" else {}
    new = xarray.load_dataset(f"out.{suffix}", **options)
    # Along x, the six whole coarse cells begin at face 1.
    xarray.testing.assert_allclose(new, expected.isel(y=THIRD, x=np.s_[2:18:3], x_stag=THIRD))
