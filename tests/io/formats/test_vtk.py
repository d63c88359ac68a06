"""VTK's image and rectilinear grids, written and read back by VTK itself."""

import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from reference import GAUSS, assert_close, correlate, masked_correlate, rms
from solver_files import FORMS, assert_same_places, noise, seen_by_vtk, vtk_file

FILTER = f"filter {GAUSS} --boundary mirror"


@pytest.mark.parametrize(("suffix", "is_image"), FORMS)
def test_point_and_cell_data(cli, gauss, suffix, is_image):
    points = {"p": noise(dtype="f4"), "v": noise(1, (6, 10, 12, 3))}
    vtk_file(f"in{suffix}", is_image, points, {"c": noise(2, (5, 9, 11))})
    printed = cli(f"info in{suffix}").out
    assert "axis 2 (x): length 11, space, spacing 0.5" in printed
    assert ("(y): length 10, space, stretched" in printed) != is_image
    cli(f"{FILTER} in{suffix} out{suffix}")
    old, new = seen_by_vtk(f"in{suffix}"), seen_by_vtk(f"out{suffix}")
    assert_same_places(new.nodes, old.nodes)
    assert (sorted(new.points), list(new.cells)) == (["p", "v"], ["c"])
    for name in "pvc":
        assert_close(new(name), correlate(old(name), gauss, (0, 1, 2), "mirror"))
    cli(f"reconstruct out{suffix} back{suffix} --order 50")
    assert rms(seen_by_vtk(f"back{suffix}")("c") - old("c")) < rms(new("c") - old("c"))
    assert "already done" in cli(f"{FILTER} in{suffix} out{suffix} --skip-existing").out


@pytest.mark.parametrize("name", ["idefix_cells.vtk", "appended_points.vtr", "pluto/data.0010.vtk"])
def test_real_files(cli, real, gauss, name):
    cli(FILTER, real / name, output := f"out{Path(name).suffix}")
    old, new = seen_by_vtk(real / name), seen_by_vtk(output)
    assert_same_places(new.nodes, old.nodes)
    assert len(old.points | old.cells) >= 3
    for key in old.points | old.cells:
        assert_close(new(key), correlate(old(key), gauss, (0, 1, 2), "mirror"))


@pytest.mark.parametrize("suffix", [".vti", ".pvti", ".vtk"])
def test_other_forms_keep_names_and_unfiltered_arrays(cli, gauss, suffix):
    odd, u = 'é <u> & "v"', noise(dtype="i2")
    vtk_file("in.vtk", True, {odd: u, "kept": noise(1)}, {odd: noise(2, (5, 9, 11))})
    cli(f"{FILTER} in.vtk", f"a&b{suffix}", "--dataset", odd, "--dataset", f"cell/{odd}")
    new = seen_by_vtk(f"a&b{suffix}")
    assert_close(new.points[odd], correlate(u, gauss, None, "mirror"))
    assert_close(new.cells[odd], correlate(noise(2, (5, 9, 11)), gauss, None, "mirror"))
    np.testing.assert_array_equal(new("kept"), noise(1))
    assert_same_places(new.nodes, seen_by_vtk("in.vtk").nodes)
    assert ".vtr" in cli(f"{FILTER} in.vtk out.vtr", fails=True).err


@pytest.mark.parametrize("share", [0.1, 0.5, 0.997])
@pytest.mark.parametrize("suffix", [".vtk", ".vtr", ".pvtr"])
def test_a_truncated_file_is_refused(cli, suffix, share):
    vtk_file(f"in{suffix}", False, {"p": noise(), "q": noise(1)})
    file = Path("in_1.vtr" if suffix == ".pvtr" else f"in{suffix}")
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    assert "truncated" in cli(f"{FILTER} in{suffix} out{suffix}", fails=True).err


@pytest.mark.parametrize(
    ("flag", "shown", "hidden"), [("vtkValidPointMask", 1, 0), ("vtkGhostType", 0, 2)]
)
def test_hidden_points_are_missing(cli, gauss, flag, shown, hidden):
    mask = noise(1) > 150
    flags = np.where(mask, hidden, shown).astype("u1")
    vtk_file("in.vti", True, {"u": np.where(mask, 0, 1000 + noise()), flag: flags})
    cli(f"{FILTER} in.vti out.vti")
    seen = seen_by_vtk("out.vti")
    assert_close(seen("u"), masked_correlate(1000 + noise(), mask, gauss, None, "mirror"))
    np.testing.assert_array_equal(seen(flag), flags)


def test_legacy_text(cli, gauss):
    u = noise(shape=(10, 12))
    head = "# vtk DataFile Version 2.0\nsynthetic\nASCII\nDATASET STRUCTURED_POINTS\n"
    head += "DIMENSIONS 12 10 1\nSPACING 0.123456789012 2 3\n"
    head += "ORIGIN 1000.123456789 0 0\nPOINT_DATA 120\n"
    head += "SCALARS u double 1\nLOOKUP_TABLE default\n"
    Path("in.vtk").write_text(head + "\n".join(map(str, u.ravel())))
    cli(f"{FILTER} in.vtk out.vtk")
    assert_close(seen_by_vtk("out.vtk")("u")[0], correlate(u, gauss, None, "mirror"))
    cli(f"{FILTER} in.vtk out.vti")
    for name in "out.vtk", "out.vti":
        assert_close(seen_by_vtk(name).nodes[0], 1000.123456789 + 0.123456789012 * np.arange(12))
    Path("in.vtk").write_text(head + "\n".join(map(str, u.ravel()[:-1])))
    assert "truncated" in cli(f"{FILTER} in.vtk new.vtk", fails=True).err


def test_pieces_are_part_of_the_input(cli):
    vtk_file("in.pvti", True, {"p": noise()})
    assert "input" in cli(f"{FILTER} in.pvti in_0.vti --overwrite", fails=True).err
    lines = Path("in.pvti").read_text().splitlines()
    Path("gap.pvti").write_text("\n".join(line for line in lines if "in_1" not in line))
    cli(f"{FILTER} gap.pvti out.pvti", fails=True)
    Path("in_1.vti").unlink()
    assert "in_1.vti" in cli(f"{FILTER} in.pvti out.pvti", fails=True).err


def test_without_the_library_the_extra_is_named(cli, monkeypatch):
    vtk_file("in.vti", True, {"p": noise()})
    monkeypatch.setitem(sys.modules, "vtkmodules.vtkIOXML", None)
    assert ".[vtk]" in cli("info in.vti", fails=True).err


def test_a_vtkhdf_series_is_not_filtered_in_time(cli, gauss):
    vtk_file("in.vtkhdf", True, {"p": noise()})
    u = noise(shape=(7, 6, 10, 12))
    with h5py.File("in.vtkhdf", "a") as file:
        del file["VTKHDF/PointData/p"]
        file["VTKHDF/PointData/p"], file["VTKHDF/Steps/Values"] = u, np.arange(7.0)
        file["VTKHDF/Steps/PointDataOffsets/p"] = np.arange(7)
        file["VTKHDF/Steps"].attrs["NSteps"] = 7
    cli(f"{FILTER} in.vtkhdf out.vtkhdf")
    assert_close(seen_by_vtk("out.vtkhdf", 3)("p"), correlate(u[3], gauss, None, "mirror"))


def test_unstructured_vtkhdf_is_refused_as_such(cli):
    with h5py.File("in.vtkhdf", "w") as file:
        file["VTKHDF/PointData/v"], file["VTKHDF/Points"] = noise(shape=(2, 40, 3))
        file["VTKHDF"].attrs["Type"] = "UnstructuredGrid"
    assert "unstructured" in cli(f"{FILTER} in.vtkhdf out.vtkhdf", fails=True).err
