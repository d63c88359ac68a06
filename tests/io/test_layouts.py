"""What is a field and which axes are space, in synthetic files laid out as solvers do."""

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given, settings, strategies as st
from reference import GAUSS, assert_close, correlate, load, save
from scipy import ndimage

from dofield.io import open_source, survey


def smooth(shape, seed=0, sigma=2.0):
    noise = np.random.default_rng(seed).normal(size=shape)
    return ndimage.gaussian_filter(noise, sigma, mode="wrap")


def surveyed(path="in.h5"):
    with open_source(path) as source:
        return survey(source)


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("count", [5, 12])
def test_stacked_variables_are_a_question(cli, gauss, axis, count):
    u = np.stack([seed + smooth((48, 40), seed) for seed in range(count)], axis)
    np.save("in.npy", u)
    others = [other for other in range(3) if other != axis]
    advice = ",".join(map(str, others))
    refusal = cli(f"filter in.npy out.npy {GAUSS}", fails=True).err
    assert f"axis {axis} are unrelated" in refusal and f"--axes: {advice} " in refusal
    cli(f"filter in.npy out.npy {GAUSS} --axes {advice}")
    assert_close(np.load("out.npy"), correlate(u, gauss, others))


def test_related_variables_of_different_sizes_are_a_question(here):
    save("in.h5", u=np.array([1, 300, 1e5, 1e-2, 1])[:, None, None] * smooth((48, 40)))
    assert surveyed()[0]["u"].axes[0].role == "unclear"


@settings(max_examples=20)
@given(st.integers(5, 14), st.sampled_from([0, 1, 2, 4]), st.integers(0, 99))
def test_a_thin_slab_is_space(tmp_path_factory, planes, sigma, seed):
    path = tmp_path_factory.mktemp("slab") / "in.h5"
    save(path, u=smooth((planes, 48, 44), seed, sigma))
    assert [axis.role for axis in surveyed(path)[0]["u"].axes] == ["space"] * 3


def test_coordinates_outweigh_unrelated_planes(here):
    save("in.h5", u=np.stack([smooth((48, 40), seed) for seed in range(5)]), z=np.arange(5.0))
    assert surveyed()[0]["u"].axes[0].role == "space"


@pytest.mark.parametrize("transform", [np.fft.rfftn, np.fft.fftn])
def test_fourier_coefficients_are_a_question(cli, gauss, transform):
    u = smooth((16, 16, 16, 3), sigma=(2, 2, 2, 0))
    modes = transform(u, axes=(0, 1, 2))
    save("in.h5", u=modes)
    refusal = cli(f"filter in.h5 out.h5 {GAUSS}", fails=True).err
    assert "Fourier" in refusal and "--dataset u and --axes" in refusal
    cli(f"filter in.h5 out.h5 {GAUSS} --dataset u --axes 0,1,2")
    assert_close(load("out.h5"), correlate(modes, gauss, (0, 1, 2)))
    save("in.h5", modes=modes, psi=u + 1j * u[::-1])
    assert surveyed()[1] == {"modes": "Fourier coefficients"}


@pytest.mark.parametrize(
    ("name", "role"),
    [("time_level", "time"), ("nTimes", "time"), ("level", "space"), ("k_z", "unclear")],
)
def test_names_of_dimensions(here, name, role):
    xarray.Dataset({"u": ((name, "y", "x"), smooth((9, 10, 11)))}).to_netcdf("in.nc")
    assert surveyed("in.nc")[0]["u"].axes[0].role == role


def test_flags_and_metrics_are_told_from_fields_of_like_name_or_value(here):
    u = smooth((12, 14))
    step = 1.0 * (u > 0)
    y, x = np.indices(u.shape) / 2
    fields = {"u_masked": u * step, "alpha": step, "dx": 5 + u, "u_3": u, "Z": u}
    others = {"land_mask": step, "jacobian": 1 + u, "dy": 1 + y, "x_3": x, "y_3": y}
    save("in.h5", **fields, **others)
    found, reasons = surveyed()
    assert set(found) == set(fields) and set(reasons) == set(others)
    assert [found[name].axes[0].spacing for name in ("u_3", "alpha")] == [0.5, None]
    save("in.h5", mask=step)
    assert list(surveyed()[0]) == ["mask"]


def test_bent_and_constant_meshes_are_carried_over(cli):
    r, angle = np.meshgrid(np.arange(1, 11), np.arange(12) / 2, indexing="ij")
    save("in.h5", u=smooth(r.shape), X=r * np.cos(angle), Y=r * np.sin(angle), Z=0.0 * r)
    done = cli(f"filter in.h5 out.h5 {GAUSS}")
    assert "not filtered: X, Y, Z" in done.out and "curvilinear" in done.err


def test_a_flames_profiles_are_not_its_coordinates(here):
    front = np.broadcast_to(np.tanh(np.linspace(-2, 2, 14)), (12, 14))
    save("in.h5", u=smooth((12, 14)), Y=front, Z=1 - front)
    assert all(axis.is_bare for axis in surveyed()[0]["u"].axes)


CELLS = np.arange(120).reshape(40, 3) % 25
OFF_GRID = {
    "FLASH": ("block-structured", {"refine level": np.ones(6, int), "u": smooth((6, 8, 8))}),
    "Chombo": ("block-structured", {"level_0/data:datatype=0": smooth(64), "u": smooth(9)}),
    "Enzo": ("block-structured", {f"Grid0000000{n}/u": smooth((8, 8)) for n in (1, 2)}),
    "series": ("unstructured", {"cells": CELLS, "points": smooth((25, 2)), "u": smooth((30, 25))}),
    "VTKHDF": ("unstructured", {"Connectivity": CELLS.ravel(), "PointData/u": smooth(25)}),
    "Gadget": ("particles", {"PartType0/u": smooth((50, 3)), "redshifts": smooth(5)}),
}


@pytest.mark.parametrize("solver", OFF_GRID)
def test_data_on_no_single_grid_are_refused_as_such(cli, solver):
    words, arrays = OFF_GRID[solver]
    save("in.h5", **arrays)
    assert words in cli(f"filter in.h5 out.h5 {GAUSS}", fails=True).err
    name = next(name for name in arrays if name.endswith("u"))
    assert words in cli(f"filter in.h5 out.h5 {GAUSS} --dataset {name}", fails=True).err


def test_scattered_points_are_a_question(cli):
    x, y, u = (smooth(50, seed) for seed in range(3))
    save("in.h5", x=x, y=y, u=u)
    xarray.Dataset({"u": ("node", u), "lon": ("node", x), "lat": ("node", y)}).to_netcdf("in.nc")
    for name in "in.h5", "in.nc":
        assert "scattered" in cli(f"filter {name} out.h5 {GAUSS}", fails=True).err


def test_a_single_block_is_a_grid(cli, gauss):
    u = smooth((1, 8, 9, 10))
    save("in.h5", u=u, LogicalLocations=np.zeros((1, 3), int))
    with h5py.File("in.h5", "r+") as file:
        file.attrs["NumMeshBlocks"] = 1
    cli(f"filter in.h5 out.h5 {GAUSS}")
    assert_close(load("out.h5"), correlate(u, gauss, (1, 2, 3)))


@pytest.mark.parametrize("kind", ["f4", "f8", "c8", "i2", "f8 from f4", "whole f4"])
@pytest.mark.parametrize(("stored", "other"), ["<>", "><"])
def test_the_wrong_byte_order_names_the_other(cli, kind, stored, other):
    u = (1000 * smooth((20, 24))).astype("i4" if "whole" in kind else "f4" if " " in kind else "f8")
    kind = "f4" if "whole" in kind else kind[:2]
    u.astype(stored + kind).tofile("in.raw")
    line = f"filter in.raw out.raw {GAUSS} --overwrite --shape 20,24 --input-dtype"
    assert f"--input-dtype '{stored}{kind}'" in cli(line, other + kind).err
    assert not cli(line, stored + kind).err


def test_values_of_wide_range_are_not_called_swapped(cli, rng):
    (10 ** (-20 + 15 * np.tanh(20 * smooth((40, 44))))).astype("<f4").tofile("in.raw")
    assert "endian" not in cli("info in.raw --shape 40,44 --input-dtype <f4").out


PADS = {
    "periodic": {"mode": "wrap"},
    "reflect": {"mode": "symmetric"},
    "mirror": {"mode": "reflect"},
    "wall": {"mode": "reflect", "reflect_type": "odd"},
    "nearest": {"mode": "edge"},
}


@pytest.mark.parametrize("stored", PADS)
@pytest.mark.parametrize("chosen", ["periodic", "mirror"])
def test_ghost_cells_that_contradict_the_rule_name_their_own(cli, stored, chosen):
    save("in.h5", u=np.pad(smooth((20, 24)), [(5, 5), (0, 0)], **PADS[stored]))
    err = cli(f"filter in.h5 out.h5 {GAUSS} --ghost 5,0 --boundary {chosen},periodic").err
    assert f"--boundary {stored} " in err if stored != chosen else not err


def test_ghost_cells_at_one_end_about_a_face_or_unfilled(cli):
    u, line = smooth((20, 24)), f"filter in.h5 o.h5 {GAUSS} --ghost 2,0 --overwrite --boundary"
    save("in.h5", u=np.concatenate([-u[1::-1], u, u[:-3:-1]]))
    err = cli(line, "reflect").err
    assert "odd about the last face" in err and "--boundary wall/reflect " in err
    save("in.h5", u=np.pad(u, [(2, 2), (0, 0)]))
    assert not cli(line, "reflect").err


@pytest.mark.parametrize("y", [np.linspace(0, 1, 33), (np.arange(32) + 0.5) / 32])
@pytest.mark.parametrize(("far", "rule"), [(1, "wall"), (2, "wall/mirror")])
def test_a_wall_is_named(cli, y, far, rule):
    save("in.h5", u=(y * (far - y))[:, None] * (1 + smooth((y.size, 24))))
    assert f"--boundary {rule} " in cli(f"filter in.h5 out.h5 {GAUSS}").err


def test_a_cut_out_is_not_called_a_wall(cli):
    save("in.h5", u=smooth((80, 80), sigma=4)[:40, :40])
    err = cli(f"filter in.h5 out.h5 {GAUSS}").err
    assert "not look periodic" in err and "wall" not in err


def test_the_advised_rule_gives_the_right_ghost_cells(cli, gauss):
    u = np.pad(smooth((20, 24)), [(5, 5), (0, 0)], **PADS["wall"])
    save("in.h5", u=u)
    assert not cli(f"filter in.h5 out.h5 {GAUSS} --ghost 5,0 --boundary wall,periodic").err
    assert_close(load("out.h5")[4:-4], correlate(u, gauss)[4:-4])


def test_a_physical_width_on_a_stretched_axis_is_no_warning(cli):
    save("in.h5", u=smooth((33, 24)), y=np.tanh(np.linspace(-1, 1, 33)), x=np.arange(24) / 20)
    line = "filter in.h5 out.h5 --filter gaussian:0.2 --boundary mirror,periodic --overwrite"
    assert "--units physical" in cli(line).err
    assert not cli(f"{line} --units physical").err


def test_info_tells_how_a_field_was_filtered(cli):
    save("in.h5", u=smooth((12, 16)), rho=2 + smooth((12, 16), 1))
    cli(f"filter in.h5 out.h5 {GAUSS} --exact --stride 2 --start 1 --density rho")
    assert (
        "(exact), axes 0,1, periodic, stride 2,2, start 1,1, weighted by rho"
        in cli("info out.h5").out
    )
