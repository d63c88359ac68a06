"""Notes on the grid, times and names stay true after a stride and in another format."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import xarray
import zarr
from hypothesis import given, strategies as st
from reference import GAUSS, assert_close, correlate, load, save
from solver_files import CELLS, attribute, blastnet, describe, grid, hdf, noise

from dofield.io._names import groups_above, paths_for
from dofield.io._registry import FORMATS

FILTER = f"filter {GAUSS} --boundary mirror"
U = noise()


@pytest.mark.parametrize("output", ["out.h5", "out.zarr"])
def test_notes_are_restated_at_any_depth_and_as_text(cli, output):
    with h5py.File("in.h5", "w") as file:
        file["fields/u"], file["setup/mesh/dy"], file["x"] = U, 0.25, np.arange(12) / 2
        file["setup/mesh"].attrs.update(dx=0.5, nx=12, ny="10", dz=np.bytes_("0.9 m"))
        file["x"].attrs["spacing"] = 0.5
        file["other/v"] = np.ones((20, 30))
        file["other"].attrs["dx"] = 7.0
    assert not cli(f"{FILTER} in.h5 {output} --stride 2 --dataset u").err
    new = zarr.open(output) if output.endswith("zarr") else h5py.File(output)
    attrs = dict(new["setup/mesh"].attrs)
    assert attrs.pop("dz") in ("1.8 m", b"1.8 m") and attrs == {"dx": 1.0, "nx": 6, "ny": "5"}
    assert new["setup/mesh/dy"][()] == 0.5 and new["x"].attrs["spacing"] == 1.0
    assert new["other"].attrs["dx"] == 7.0


def test_notes_that_cannot_be_restated_are_named(cli):
    with h5py.File("in.h5", "w") as file:
        file["u"], file["a/b/dx"] = U, "0.5"
        file["table"] = np.array([(12, 0.5)], [("nx", "i4"), ("dy", "f8")])
        file.attrs.update(namelist="&grid nz = 6 /", dz="2*pi/6", grid="12x10")
    warning = cli(f"{FILTER} in.h5 out.h5 --stride 2").err
    assert all(name in warning for name in ("a/b/dx", "table/nx", "nz in namelist", "dz", "grid"))


def test_nested_attributes_of_zarr_and_text_of_netcdf(cli):
    data = xarray.Dataset({"u": (("z", "y", "x"), U)}, attrs={"dx": "0.5", "nx": "12"})
    data.to_netcdf("in.nc", format="NETCDF3_CLASSIC")
    data.to_netcdf("four.nc")
    for name in "in.nc", "four.nc":
        cli(f"{FILTER} {name} out-{name} --stride 3")
        assert xarray.load_dataset(f"out-{name}").attrs == {"dx": "1.5", "nx": "4"}
    data.assign_attrs(run={"grid": {"dx": 0.5}}).to_zarr("in.zarr", zarr_format=2)
    cli(f"{FILTER} in.zarr out.zarr --stride 3")
    assert xarray.open_zarr("out.zarr").attrs["run"] == {"grid": {"dx": 1.5}}


def test_a_sidecars_grid_time_and_notes_are_converted_and_restated(cli):
    save("in.h5", u=U)
    notes = '<Time Value="2.5"/><Information Name="dx" Value="0.5"/>'
    describe("in.xmf", grid(notes, CELLS, attribute("u", hdf("in.h5:/u"), 'Center="Cell"')))
    cli(f"{FILTER} in.h5 out.zarr --stride 2")
    new = xarray.open_zarr("out.zarr", consolidated=False)
    assert_close(new.x, 10.25 + np.arange(6.0))
    assert_close(new.z, 31.5 + 6 * np.arange(3.0))
    assert new.attrs["time"] == 2.5
    for input, output in ("in.h5", "a.h5"), ("in.xmf", "b.xmf"):
        cli(f"{FILTER} {input} {output} --stride 2")
        assert 'Name="dx" Value="1.0"' in Path(output).with_suffix(".xmf").read_text()


def test_blastnets_times_are_converted(cli):
    blastnet(count=2)
    cli(f"{FILTER} dns out.h5")
    with h5py.File("out.h5") as file:
        assert [file[group].attrs["time"] for group in ("000", "001")] == [0, 0.25]


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_zarr_array_that_the_index_lacks_is_filtered(cli, gauss, version):
    root = zarr.open_group("in.zarr", zarr_format=version)
    root.create_array("u", data=U, fill_value=np.nan)
    zarr.consolidate_metadata("in.zarr")
    root.create_array("v", data=2 * U, fill_value=np.nan)
    cli(f"{FILTER} in.zarr out.zarr")
    assert_close(zarr.open("out.zarr")["v"][:], correlate(2 * U, gauss, None, "mirror"))


def test_zarr_under_a_folder_with_two_colons(cli, gauss):
    Path("a::b").mkdir()
    save("in.h5", u=U)
    cli(f"{FILTER} in.h5 a::b/f.zarr")
    cli("reconstruct a::b/f.zarr a::b/r.zarr --order 0")
    cli(f"les in.h5 a::b/les.zarr {GAUSS} --scalar u --boundary mirror")
    stored = zarr.open(zarr.storage.LocalStore("a::b/r.zarr"))["u"][:]
    assert_close(stored, correlate(U, gauss, None, "mirror"))


@pytest.mark.parametrize("output", ["out.h5", "out.zarr"])
def test_a_name_that_is_also_a_group(cli, gauss, output):
    np.savez("in.npz", **{"rho": U, "rho/rho0": 2 * U})
    assert "rho/rho0 as rho_rho0" in cli(f"{FILTER} in.npz {output}").err
    new = zarr.open(output) if output.endswith("zarr") else h5py.File(output)
    assert_close(new["rho"][()], correlate(U, gauss, None, "mirror"))
    assert_close(new["rho_rho0"][()], 2 * new["rho"][()])


@given(st.lists(st.text("ab/_.2", max_size=5), max_size=8, unique=True))
def test_any_names_become_a_tree(names):
    paths = paths_for(names)
    groups = {group for path in paths for group in groups_above(path)}
    assert len(set(paths)) == len(names) and not groups & set(paths)
    assert all(part not in ("", ".") for path in paths for part in path.split("/"))


def test_ome_xml_with_single_quotes_and_a_comment(cli):
    tifffile.imwrite("in.ome.tif", U[0].astype("u1"), metadata={"PhysicalSizeX": 0.5})
    xml = tifffile.tiffcomment("in.ome.tif").replace('"', "'")
    tifffile.tiffcomment("in.ome.tif", xml.replace("<Image", '<!-- <Pixels SizeX="1"> --><Image'))
    cli(f"filter in.ome.tif out.ome.tif {GAUSS} --stride 2 --output-dtype float32")
    with tifffile.TiffFile("out.ome.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert (pixels["SizeX"], pixels["PhysicalSizeX"], pixels["Type"]) == (6, 1.0, "float")
        assert '<!-- <Pixels SizeX="1"> -->' in file.ome_metadata and file.asarray().shape == (5, 6)


def test_attributes_that_h5py_cannot_read_are_carried_over(cli, real):
    path = real / "oceananigans_halos.jld2"
    cli(f"filter {GAUSS} --stride 2 --ghost 1", path, "out.jld2")
    with h5py.File(path) as old, h5py.File("out.jld2") as new:
        assert "julia_type" in new["_types/00000001"].attrs and list(new) == list(old)
    assert load("out.jld2", "velocities/u").shape == (8, 8, 8)


def test_every_format_loads_and_is_in_the_help(cli):
    help = " ".join(cli("filter --help").out.split())
    for format in FORMATS:
        assert format.name in help and format.source_class().__module__.startswith("dofield.io")
        assert not format.converter or callable(format.converter_function())
