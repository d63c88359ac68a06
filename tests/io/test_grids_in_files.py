"""Coordinates, meshes and staggered twins, in synthetic files laid out as solvers do."""

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given, settings, strategies as st
from reference import GAUSS, assert_close, correlate, save

from dofield.io import open_source, select
from dofield.io._axes import nearby_axis

STRETCHED = np.tanh(np.linspace(-2, 2, 13))


def axes_of(path, name="u"):
    with open_source(path) as source:
        return select(source, name)[name].axes


@pytest.mark.parametrize("nodes", [0, 1])
@pytest.mark.parametrize("form", ["lines", "meshes", "large meshes"])
def test_coordinates_are_those_of_the_values(here, monkeypatch, form, nodes):
    lines = {"z": np.arange(7) / 4, "y": STRETCHED, "x": -np.arange(10.0)}
    grid = dict(zip(lines, np.meshgrid(*lines.values(), indexing="ij"), strict=True))
    if form == "large meshes":
        monkeypatch.setattr("dofield.io._meshes._WHOLE_MESH", 0)
    save("in.h5", u=np.zeros(np.array([7, 13, 10]) - nodes), **(lines if form == "lines" else grid))
    axes = axes_of("in.h5")
    assert [(a.direction, a.spacing) for a in axes] == [("z", 0.25), ("y", None), ("x", -1)]
    for axis, line in zip(axes, lines.values(), strict=True):
        assert_close(axis.coordinates, (line[1:] + line[:-1]) / 2 if nodes else line)


@settings(max_examples=15)
@given(st.permutations("xyz"), st.tuples(*[st.integers(5, 7)] * 3))
def test_meshes_tell_the_directions_in_any_order(tmp_path_factory, order, shape):
    path = tmp_path_factory.mktemp("meshes") / "in.h5"
    grid = {f"grid/{k}": mesh for k, mesh in zip(order, np.indices(shape) / 2, strict=True)}
    save(path, u=np.zeros(shape), **grid)
    assert [(axis.direction, axis.spacing) for axis in axes_of(path)] == [(k, 0.5) for k in order]


@pytest.mark.parametrize(
    ("y", "fault"),
    [
        (np.roll(STRETCHED, 3), "not monotonic"),
        (np.r_[STRETCHED[:-1], np.inf], "not finite"),
        (STRETCHED[:9], "of the wrong length"),
    ],
)
def test_coordinates_that_cannot_be_used(cli, y, fault):
    save("in.h5", u=np.zeros((13, 20)), x=np.arange(20.0), y=y)
    assert [(axis.fault, axis.spacing) for axis in axes_of("in.h5")] == [(fault, None), (None, 1)]
    assert f"coordinates {fault}" in cli("info in.h5").out


@pytest.mark.parametrize("whole", [0, 1 << 18])
def test_a_polar_grid_is_curvilinear_and_its_extrusion_is_not(here, monkeypatch, whole):
    monkeypatch.setattr("dofield.io._meshes._WHOLE_MESH", whole)
    z, r, angle = np.meshgrid(np.arange(9.0), np.arange(1, 11), np.arange(12) / 2, indexing="ij")
    save("in.h5", u=0 * z, x=r * np.cos(angle), y=r * np.sin(angle), z=z)
    assert [axis.fault for axis in axes_of("in.h5")] == [None, "curvilinear", "curvilinear"]


def test_a_mass_fraction_is_no_mesh(here, rng):
    save("in.h5", **{name: rng.random((9, 10)) for name in "uYZ"})
    assert all(axis.is_bare for axis in axes_of("in.h5"))


def test_a_cube_leaves_the_order_open(here):
    save("in.h5", u=np.zeros((13, 13, 13)), x=np.arange(13.0), y=STRETCHED, z=np.arange(13) / 2)
    assert [axis.coordinates is None for axis in axes_of("in.h5")] == [True, False, True]
    with open_source("in.h5") as source:
        assert_close(nearby_axis(source, source.variables["u"], "y", 13).coordinates, STRETCHED)


@pytest.mark.parametrize("positions", [True, False])
@pytest.mark.parametrize(
    ("faces", "centres", "more"),
    [
        ("west_east_stag", "west_east", 1),
        ("xh", "x", 0),
        ("xf", "xh", 1),
        ("xF", "xC", 0),
        ("x_faa", "x_caa", 1),
        ("x_u", "x", 0),
        ("xm", "xt", 0),
        ("x", "xm", 1),
        ("zw", "zu", 0),
        ("xi_u", "xi_rho", -1),
        ("xu_ocean", "xt_ocean", 0),
    ],
)
def test_a_name_covers_its_staggered_twin(cli, gauss, rng, faces, centres, more, positions):
    u, p = rng.random((9, 12 + more)), rng.random((9, 12))
    lines = {faces: np.arange(12 + more) - 0.5, centres: np.arange(12.0)} if positions else {}
    fields = {"u": (("y", faces), u), "p": (("y", centres), p)}
    xarray.Dataset(fields, lines).to_netcdf("in.nc")
    assert [axes_of("in.nc", name)[1].centred_name for name in "up"] == [centres, None]
    cli(f"filter in.nc out.nc {GAUSS} --axes {faces if positions else centres}")
    with h5py.File("out.nc") as file:
        assert_close(file["u"][()], correlate(u, gauss, [1]))
        assert_close(file["p"][()], correlate(p, gauss, [1]))


def test_unattached_faces_and_centres(here):
    centres = (STRETCHED[1:] + STRETCHED[:-1]) / 2
    lines = {"x": np.arange(20.0), "yf": STRETCHED, "yc": centres}
    save("in.h5", v=np.zeros((13, 20)), u=np.zeros((12, 20)), **lines)
    on_faces, at_centres = (axes_of("in.h5", name)[0] for name in "vu")
    assert (on_faces.centred_name, at_centres.centred_name) == ("yc", None)
    assert_close(on_faces.coordinates, STRETCHED)
    assert_close(at_centres.coordinates, centres)


def test_a_field_that_lacks_a_named_axis_is_reported(cli):
    fields = {"u": (("z", "y", "x"), np.zeros((8, 9, 10))), "h": (("y", "x"), np.zeros((9, 10)))}
    xarray.Dataset(fields).to_netcdf("in.nc")
    assert "h has no axis z" in cli(f"filter in.nc out.nc {GAUSS} --axes z,x").err
