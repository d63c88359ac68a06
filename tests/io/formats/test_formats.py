"""NetCDF, MATLAB, NumPy, raw and Zarr files, written and read back by their own libraries."""

import os
import zipfile
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray
import zarr
from reference import GAUSS, assert_close, correlate, load, masked_correlate, save
from scipy import io, sparse

import dofield

NETCDF = [
    "NETCDF4",
    "NETCDF4_CLASSIC",
    "NETCDF3_CLASSIC",
    "NETCDF3_64BIT_OFFSET",
    "NETCDF3_64BIT_DATA",
]


def write_netcdf(path, format, u):
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.title = "Strömung"
        for name, length in {"time": None, "y": 12, "x": 14, "letters": 3}.items():
            file.createDimension(name, length)
        file.createVariable("x", "f8", "x")[:] = np.arange(14) / 2
        file.createVariable("label", "S1", "letters")[:] = np.array(list("abc"), "S1")
        file.createVariable("step", "i4")[...] = 7
        dims = "time", "y", "x"
        file.createVariable("plain", "f4", dims, zlib=True)[:] = u
        file["plain"].units = "m/s"
        file.createVariable("filled", "f8", dims, fill_value=-999.0)[:] = np.ma.masked_greater(u, 1)
        file.createVariable("unwritten", "f4", dims)[:, :9] = u[:, :9]
        file.createVariable("ranged", "f4", dims)[:] = u
        file["ranged"].valid_max = np.float32(1)
        packed = file.createVariable("packed", "i2", dims, fill_value=-1, zlib=True)
        packed.set_auto_maskandscale(False)
        packed[:] = np.where(u > 1, 65535, 40000 + 5000 * u).astype("u2").view("i2")
        packed.setncatts(
            {"scale_factor": np.float32(0.5), "add_offset": np.float32(3), "_Unsigned": "true"}
        )


@pytest.mark.parametrize("memory", ["1G", "8K"])
@pytest.mark.parametrize("format", NETCDF)
def test_netcdf(cli, gauss, rng, format, memory):
    u = rng.normal(size=(2, 12, 14)).astype("f4")
    write_netcdf("in.NC", format, u)
    cli(f"filter in.NC out.nc {GAUSS} --boundary reflect --memory {memory}")
    with netCDF4.Dataset("in.NC") as old, xarray.open_dataset("out.nc", engine="netcdf4") as new:
        for name in "plain", "filled", "unwritten", "ranged", "packed":
            values = old[name][:]
            assert new[name].dims == ("time", "y", "x") and np.ma.is_masked(values) == (
                name != "plain"
            )
            assert_close(
                new[name],
                masked_correlate(values.data, np.ma.getmaskarray(values), gauss, (1, 2), "reflect"),
            )
        assert (new.title, new.plain.units, new.step, new.x[3], new.label) == (
            "Strömung",
            "m/s",
            7,
            1.5,
            b"abc",
        )
        assert format.startswith("NETCDF3") or new.packed.encoding["zlib"]
    with netCDF4.Dataset("out.nc", "a") as file:
        assert file.data_model == format and file.dimensions["time"].isunlimited()
        file.history = "still writeable"
    assert "--no-split" in cli("reconstruct out.nc back.nc", fails=True).err
    cli("reconstruct out.nc back.nc --method van-cittert --no-split --order 30")
    with xarray.open_dataset("back.nc", engine="netcdf4") as back:
        assert np.isnan(back.filled).sum() == (u > 1).sum()


@pytest.mark.parametrize("compress", [False, True])
def test_matlab_5(cli, gauss, rng, compress):
    u = rng.normal(size=(12, 20))
    others = {
        "name": "run",
        "x": np.arange(12.0),
        "wet": u > 0,
        "s": {"a": u},
        "m": sparse.eye(9, format="csc"),
        "flags": sparse.csc_matrix(u > 0),
    }
    io.savemat(
        "in.mat", {"u": u, "z": (u + 2j * u).astype("c8"), **others}, do_compression=compress
    )
    cli(f"filter in.mat out.mat {GAUSS} --boundary mirror,periodic")
    new = io.loadmat("out.mat", simplify_cells=True, spmatrix=False)
    assert_close(new["u"], correlate(u, gauss, None, ["mirror", "periodic"]))
    assert_close(new["z"], (1 + 2j) * new["u"])
    assert new["name"] == "run" and (new["s"]["a"] == u).all() and new["m"].nnz == 9
    assert ("wet", (12, 20), "logical") in io.whosmat("out.mat")
    cli("reconstruct out.mat back.mat --order 3")
    assert_close(
        io.loadmat("back.mat", spmatrix=False)["u"],
        correlate(new["u"], dofield.design_inverse(gauss, 3), None, ["mirror", "periodic"]),
    )


def test_matlab_73_axes_are_in_matlabs_order(cli, gauss, rng):
    u = rng.normal(size=(12, 20))
    with h5py.File("in.mat", "w", userblock_size=512) as file:
        file.update(
            u=u.T,
            z=np.rec.fromarrays([u.T, -u.T], names="real,imag"),
            n=(u.T * 99).astype("i2"),
            text=np.full((9, 9), 97, "u2"),
        )
        for name, kind in {"u": "double", "z": "double", "n": "int16", "text": "char"}.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with open("in.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert (
        "(12, 20)" in cli(f"filter in.mat out.mat {GAUSS} --axes 0 --dataset [uzn] --dataset n").out
    )
    assert_close(load("out.mat").T, correlate(u, gauss, [0]))
    assert_close(load("out.mat", "z")["imag"], -load("out.mat"))
    with h5py.File("out.mat") as file:
        assert file["n"].attrs["MATLAB_class"] == b"single" and io.matlab.matfile_version(
            "out.mat"
        ) == (2, 0)


@pytest.mark.parametrize("memory", ["1G", "16K"])
@pytest.mark.parametrize(
    ("dtype", "order"), [("<f4", "C"), (">f8", "F"), ("c16", "C"), ("u1", "F")]
)
def test_npy_and_raw(cli, gauss, rng, dtype, order, memory):
    u = np.array(rng.uniform(0, 255, (10, 12, 14)), dtype, order=order)
    options = f"{GAUSS} --boundary wrap,nearest,reflect --memory {memory}"
    expected = correlate(u, gauss, None, ["wrap", "nearest", "reflect"])
    np.save("in.npy", u)
    cli(f"filter in.npy out.npy {options}")
    assert_close(result := np.load("out.npy", mmap_mode="r"), expected)
    Path("in.bin").write_bytes(b"HEAD" + u.tobytes(order) + b"TAIL")
    cli(
        f"filter in.bin out.bin {options} --shape 10,12,14 --dtype {dtype} --offset 4"
        + " --fortran-order" * (order == "F")
    )
    assert Path("out.bin").read_bytes() == b"HEAD" + result.tobytes(order) + b"TAIL"
    cli("reconstruct out.npy a.npy --order 2")
    cli("reconstruct out.bin b.npy --order 2")
    np.testing.assert_array_equal(np.load("a.npy"), np.load("b.npy"))


def test_raw_needs_a_layout_that_fits(cli):
    np.ones((8, 8)).tofile("in.raw")
    assert "--shape" in cli(f"filter in.raw out.raw {GAUSS}", fails=True).err
    assert (
        "512 bytes"
        in cli(f"filter in.raw out.raw {GAUSS} --shape 8x8 --dtype float32", fails=True).err
    )


def test_npz(cli, gauss, rng):
    u = rng.normal(size=(12, 20))
    np.savez_compressed("in.npz", u=u, t=0.5, notes=np.array({"a": 1}))
    cli(f"filter in.npz out.npz {GAUSS}")
    cli("reconstruct out.npz back.npz --order 1")
    with np.load("out.npz", allow_pickle=True) as new, zipfile.ZipFile("out.npz") as archive:
        assert_close(new["u"], correlate(u, gauss))
        assert new["t"] == 0.5 and new["notes"].item() == {"a": 1}
        assert archive.getinfo("u.npy").compress_type == zipfile.ZIP_DEFLATED


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
def test_zarr(cli, gauss, rng, version):
    u = rng.normal(size=(2, 12, 20))
    holes = np.where(u > 1, np.nan, u.round(2))
    dims = "time", "y", "x"
    data = xarray.Dataset(
        {"u": (dims, u, {"units": "K"}), "p": (dims, holes)}, {"x": np.arange(20.0)}, {"run": 3}
    )
    encoding = {
        "u": {"chunks": (1, 6, 5)},
        "p": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -9999},
    }
    data.to_zarr("in.zarr", zarr_format=version, encoding=encoding)
    for _ in range(2):
        cli(f"filter in.zarr out.zarr {GAUSS} --overwrite")
    new = xarray.open_zarr("out.zarr")
    assert_close(new.u, correlate(u, gauss, (1, 2)))
    assert_close(new.p, masked_correlate(holes, u > 1, gauss, (1, 2)))
    assert (new.run, new.u.units, new.u.encoding["chunks"], new.x[3]) == (3, "K", (1, 6, 5), 3)


def test_a_bare_zarr_array(cli, gauss, rng):
    zarr.save_array("in.zarr", u := rng.normal(size=(12, 20)))
    cli(f"filter in.zarr out.zarr {GAUSS}")
    assert_close(zarr.load("out.zarr"), correlate(u, gauss))


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_the_outputs_name_can_ask_for_another_format(cli, rng, format):
    write_netcdf("in.nc", format, rng.normal(size=(2, 12, 14)))
    for suffix in "nc", "zarr", "h5":
        cli(f"filter in.nc out.{suffix} {GAUSS} --dataset packed")
    with (
        xarray.open_dataset("out.nc") as expected,
        xarray.open_zarr("out.zarr", consolidated=False) as converted,
    ):
        for name in "packed", "filled", "x":
            xarray.testing.assert_equal(converted[name], expected[name])
        np.testing.assert_array_equal(load("out.h5", "packed"), expected.packed)
    assert "cannot be written as .png" in cli(f"filter in.nc out.png {GAUSS}", fails=True).err
    assert "--dataset" in cli(f"filter in.nc out.npy {GAUSS}", fails=True).err


WRITERS = {
    "h5": lambda path, u: save(path, u=u),
    "4.nc": lambda path, u: write_netcdf(path, "NETCDF4", u),
    "3.nc": lambda path, u: write_netcdf(path, "NETCDF3_CLASSIC", u),
    "5.nc": lambda path, u: write_netcdf(path, "NETCDF3_64BIT_DATA", u),
    "mat": lambda path, u: io.savemat(path, {"u": u, "v": u}),
    "npy": np.save,
    "npz": np.savez,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_truncated_files_are_refused(cli, rng, kind):
    name = f"in.{kind}"
    WRITERS[kind](name, rng.normal(size=(2, 12, 14)))
    for size in os.path.getsize(name) - 9, os.path.getsize(name) // 2 + 3, 70, 0:
        os.truncate(name, size)
        assert name in cli(f"filter {name} out {GAUSS}", fails=True).err
        assert os.listdir() == [name]


@pytest.mark.parametrize(
    ("kind", "attrs", "hidden"),
    [
        ("i1", {"valid_range": np.int16([0, 255])}, []),
        ("i2", {"valid_range": np.int32([0, 65535])}, []),
        ("i2", {"valid_max": 1e10}, []),
        ("i2", {"scale_factor": 1.0, "missing_value": 1e20}, []),
        ("u1", {"missing_value": -9999}, []),
        ("i2", {"missing_value": "N/A"}, []),
        ("i2", {"scale_factor": 2.0, "valid_range": np.float32([0, 253])}, [254, 255]),
    ],
)
def test_attributes_of_another_type_do_not_wrap_round(cli, gauss, kind, attrs, hidden):
    values = np.arange(256).reshape(16, 16)
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("u", data=values.astype(kind)).attrs.update(attrs)
    cli(f"filter in.h5 out.h5 {GAUSS} --boundary mirror")
    expected = masked_correlate(values, np.isin(values, hidden), gauss, None, "mirror")
    assert_close(load("out.h5"), attrs.get("scale_factor", 1) * expected)


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_records_without_padding_or_never_written(cli, gauss, format):
    u = np.arange(2 * 15 * 19).reshape(2, 15, 19)
    with netCDF4.Dataset("in.nc", "w", format=format) as file:
        file.setncattr("mode", "a name that scipy reserves")
        for name, length in {"time": None, "y": 15, "x": 19}.items():
            file.createDimension(name, length)
        file.createVariable("x", "f8", "x")[:] = np.arange(19)
        file.createVariable("u", "i2", ("time", "y", "x"), fill_value=-1)[:] = u
        if format == "NETCDF4":
            file.createVariable("time", "f8", "time")[:] = [0, 1, 2]
    cli(f"filter in.nc out.nc {GAUSS} --boundary mirror")
    result = xarray.load_dataset("out.nc").u
    assert_close(result[:2], correlate(u, gauss, (1, 2), "mirror"))
    assert np.isnan(result[2:]).all()


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_cf_variables_that_are_not_on_the_grid_are_carried_over(cli, gauss, rng, format):
    values = rng.normal(size=(20, 24))
    with netCDF4.Dataset("in.nc", "w", format=format) as file:
        for name, length in {"lat": 20, "lon": 24, "landpoint": 24, "layers": 20, "n": 24}.items():
            file.createDimension(name, length)
        file.createVariable("landpoint", "i4", "landpoint")[:] = 3 * np.arange(24)
        file["landpoint"].setncattr("compress", "lat lon")
        for name, dims, attrs in (
            ("air", ("lat", "lon"), {"cell_measures": "area: cells"}),
            ("cells", ("lat", "lon"), {}),
            ("soil", ("layers", "landpoint"), {}),
            ("faces", ("layers", "n"), {"mesh": "triangles", "location": "face"}),
        ):
            file.createVariable(name, "f8", dims)[:] = values
            file[name].setncatts(attrs)
    cli(f"filter in.nc out.nc {GAUSS} --boundary reflect")
    with netCDF4.Dataset("out.nc") as file:
        assert_close(file["air"][:].data, correlate(values, gauss, (0, 1), "reflect"))
        for name in "cells", "soil", "faces":
            np.testing.assert_array_equal(file[name][:], values)
