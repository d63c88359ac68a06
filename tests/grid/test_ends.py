"""Ends, ghost cells and strides: each end stays where it is, and each cell counts once."""

import json

import h5py
import numpy as np
import pytest
import xarray
from flows import on_lower_faces, save_with_scales, smooth
from reference import assert_close, load, save

import dofield
from dofield import Gaussian


def channel(points, across=16):
    """Fields that are zero on the walls at both ends of y, and their coordinates."""
    y = np.linspace(-1, 1, points)
    fields = {name: smooth((across, points), seed) * (1 - y**2) for seed, name in enumerate("uv")}
    return {"x": 0.1 * np.arange(across), "y": y}, fields


def mean_of(rows, term):
    wanted = term, "exact", "mean"
    (value,) = (r["value"] for r in rows if (r["term"], r["model"], r["statistic"]) == wanted)
    return value


@pytest.mark.parametrize(
    "grid", [{"boundary": ["periodic", "wall"]}, {"axes": "x"}], ids=["stated", "seen"]
)
def test_points_on_walls_count_half_in_a_mean(here, grid):
    lines, fields = channel(17)
    fields["c"] = 1 + smooth((16, 17), 5)
    save_with_scales("in.h5", lines, **fields)
    options = {"filters": "tophat", "widths": 3, "velocity": ["u", "v"], "scalars": "c"}
    rows = dofield.study_files("in.h5", models=(), **options, **grid)
    own = {"axes": 0} if "axes" in grid else grid
    variance = dofield.subgrid_variance(fields["c"], dofield.TopHat(3), **own)
    assert mean_of(rows, "variance/c") == pytest.approx(np.trapezoid(variance.mean(axis=0)) / 16)


def test_an_unfiltered_periodic_axis_counts_every_point_alike(here):
    fields = {name: smooth((16, 17), seed) for seed, name in enumerate("uv")}
    save_with_scales("in.h5", channel(17)[0], **fields)
    rows = dofield.study_files("in.h5", filters="tophat", widths=3, velocity=["u", "v"], axes="x")
    energy = dofield.subgrid_energy(list(fields.values()), dofield.TopHat(3), axes=0)
    assert mean_of(rows, "energy") == pytest.approx(energy.mean())


def test_a_coarse_grid_that_would_move_a_wall_is_refused_with_the_strides_that_fit(cli):
    lines, fields = channel(33, across=24)
    save_with_scales("in.h5", lines, **fields)
    command = (
        "les in.h5 out.h5 --filter gaussian:6 --velocity u,v --boundary periodic,wall --coarse"
    )
    assert "stride 2, 4, 8, 16, 32 along" in cli(f"{command} --stride 3", fails=True).err
    cli(f"{command} --stride 4 --start 1", fails=True)
    cli(f"{command} --stride 3,4")
    assert np.abs(load("out.h5", "filtered/velocity/x")[:, [0, -1]]).max() < 1e-12


def test_ghost_planes_of_an_unfiltered_axis_stay_out_of_the_statistics(here):
    fields = {name: smooth((12, 10, 14), seed) for seed, name in enumerate("uvw")}
    padded = {name: np.pad(values, 2, "wrap") for name, values in fields.items()}
    for values in padded.values():
        values[:, [0, 1, -2, -1]] *= 50
    for path, own, first in ("plain.h5", fields, 0), ("ghosts.h5", padded, -2):
        lines = {k: np.arange(float(n)) + first for k, n in zip("xyz", own["u"].shape, strict=True)}
        save_with_scales(path, lines, **own)
    options = {
        "filters": "tophat",
        "widths": 3,
        "velocity": [*"uvw"],
        "axes": [*"xz"],
        "profile": "y",
    }
    expected = dofield.study_files("plain.h5", **options)
    rows = dofield.study_files("ghosts.h5", ghost=2, **options)
    assert [row["at"] for row in rows] == [row["at"] for row in expected]
    assert_close([row["value"] for row in rows], [row["value"] for row in expected])
    with_planes = dofield.study_files("ghosts.h5", ghost=[2, 2], **options)
    assert len({row["at"] for row in with_planes} - {None}) == 14


@pytest.mark.parametrize("thinning", ["--stride 4 --start 5", "--stride 5"])
def test_points_that_do_not_go_round_are_not_recorded_as_periodic(cli, thinning):
    save("in.h5", u=smooth((32, 32), 0))
    assert "not periodic" in cli(f"filter in.h5 out.h5 --filter gaussian:8 {thinning}").err
    with h5py.File("out.h5") as file:
        (step,) = json.loads(file["u"].attrs["dofield_record"])["steps"]
    assert "periodic" not in step["boundaries"]
    assert "are not restored" in cli("reconstruct out.h5 back.h5 --order 2").err


def test_the_last_of_a_periodic_axis_faces_says_how_wide_its_last_cell_is():
    faces = np.r_[np.arange(8.0), 9]
    field = xarray.DataArray(np.sin(2 * np.pi * faces / 9), {"x": faces}, "x")
    centred = dofield.collocate(field, "x", faces="both", spacing="coords")
    np.testing.assert_array_equal(centred["x"], [*np.arange(0.5, 7), 8])
    np.testing.assert_allclose(centred, np.sin(2 * np.pi * centred["x"] / 9), atol=0.04)
    bare = dofield.collocate(field.values, 0, faces="both", spacing=faces)
    np.testing.assert_array_equal(bare, centred)


def test_an_end_point_that_is_stored_twice_says_how_long_a_stretched_period_is(cli):
    steps = np.linspace(0.5, 1.5, 24)
    x = np.r_[0, np.cumsum(steps)]
    field = np.cos(2 * np.pi * x / x[-1])[:, None] * np.ones(6)
    save_with_scales("in.h5", {"x": x, "y": np.arange(6.0)}, u=field)
    cli("filter in.h5 out.h5 --filter gaussian:4 --units physical --axes x --endpoint")
    three = np.r_[x[:-1] - x[-1], x[:-1], x + x[-1]]
    long = np.cos(2 * np.pi * three / x[-1])
    expected = dofield.filter_field(long, Gaussian(4), spacing=three, boundary="wall")[24:49]
    assert_close(load("out.h5")[:, 0], expected, 1e-10)
    cli("reconstruct out.h5 back.h5 --order 30")
    assert_close(load("back.h5"), field, 1e-4)


def test_all_the_faces_of_a_periodic_axis_need_no_endpoint(cli):
    u, v = on_lower_faces((20, 24))
    command = "--filter gaussian:4 --velocity u,v --spacing 1 --models none"
    save("in.h5", u=np.r_[u, u[:1]], v=np.c_[v, v[:, :1]])
    assert cli(f"les in.h5 out.h5 {command}").err == ""
    save("lower.h5", u=u, v=v)
    cli(f"les lower.h5 expected.h5 {command} --staggered lower --directions 0,1")
    assert_close(load("out.h5", "energy_flux"), load("expected.h5", "energy_flux"))


def test_ghost_cells_are_not_cut_from_an_axis_that_may_be_time(cli):
    fields = {name: np.pad(smooth((20, 16, 16), seed), 2, "wrap") for seed, name in enumerate("uv")}
    save("in.h5", **fields)
    cli("les in.h5 out.h5 --filter tophat:3 --velocity u,v --axes 1,2 --ghost 2 --models none")
    assert load("out.h5", "energy").shape == (24, 16, 16)


def test_walls_that_one_ghost_number_leaves_out_are_a_warning(cli):
    lines, fields = channel(17)
    lines["x"] = 0.1 * np.arange(20)
    padded = {name: np.pad(values, [(2, 2), (0, 0)], "wrap") for name, values in fields.items()}
    padded["u"] = np.outer(2 + np.cos(np.pi * np.arange(20) / 8), 1 - lines["y"] ** 2)
    save_with_scales("in.h5", lines, **padded)
    command = "les in.h5 out.h5 --filter gaussian:4 --velocity u,v --axes x --ghost 2"
    assert "give --ghost once for each filtered axis" in cli(command).err


def test_compare_leaves_out_the_ghost_cells_of_every_axis(cli):
    field = smooth((16, 12, 16), 0)
    padded = np.pad(np.pad(field, [(2, 2), (0, 0), (2, 2)], "wrap"), [(0, 0), (2, 2), (0, 0)])
    padded[:, [0, 1, -2, -1]] = 100
    errors = []
    for values, flag in (field, ""), (padded, "--ghost 2"):
        lines = {name: np.arange(float(n)) for name, n in zip("xyz", values.shape, strict=True)}
        save_with_scales("in.h5", lines, u=values)
        printed = cli(f"compare in.h5 --filter gaussian:4 --order 1 --axes x,z {flag}").out
        errors += [line.split()[2] for line in printed.splitlines() if line.startswith("filtered")]
    assert len(errors) == 2 and errors[0] == errors[1]
