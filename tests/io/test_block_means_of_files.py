"""`filter --filter mean:N`: the values, and the description of the coarse grid."""

import json
import warnings

import h5py
import numpy as np
import pytest
import tifffile
import xarray
from reference import (
    SAMPLE,
    assert_close,
    block_mean,
    divergence,
    load,
    save,
    staggered_flow,
    uneven_faces,
)
from solver_files import (
    CELLS,
    FORMS,
    LINES,
    NODES,
    SHAPE,
    STRETCHED,
    assert_same_places,
    attribute,
    blastnet,
    describe,
    grid,
    hdf,
    noise,
    seen_by_vtk,
    vtk_file,
)
from test_blastnet import read

import dofield
from dofield import BlockMean, DofieldWarning

FACES = {"lower": np.s_[:-1], "upper": np.s_[1:], "both": np.s_[:], "inner": np.s_[1:-1]}


def middles(faces):
    return (faces[1:] + faces[:-1]) / 2


@pytest.mark.parametrize("flags", ["", "--memory 60K", "--workers 1", "--stride 4 --exact"])
def test_the_sample(cli, flags):
    run = cli(f"filter {SAMPLE} out.h5 --filter mean:4 {flags}")
    assert "warning" not in run.err
    old, new = (xarray.load_dataset(path, engine="netcdf4") for path in (SAMPLE, "out.h5"))
    xarray.testing.assert_allclose(new, old.coarsen(x=4, y=4, z=4).mean(), atol=1e-6)
    with h5py.File("out.h5") as file:
        record = json.loads(file["u"].attrs["dofield_record"])
    assert record["version"] == 3
    assert record["steps"][0]["stencils"][0]["block_mean"] == {"factor": 4, "faces": None}


def test_a_factor_for_each_axis_with_ghost_cells_gaps_and_a_density(cli, rng):
    u, density = rng.normal(size=(14, 22)), 1 + rng.random((14, 22))
    u[rng.random(u.shape) < 0.4] = u[1:4, 1:6] = np.nan
    save("in.h5", u=u, rho=density, x=np.arange(14.0), y=2.0 * np.arange(22))
    cli("filter in.h5 out.h5 --filter mean:3 --filter mean:5 --ghost 1 --mask-nan --density rho")
    inner = np.s_[1:-1, 1:-1]
    with np.errstate(invalid="ignore"):
        expected = block_mean(np.nan_to_num(u[inner]), (3, 5), (density * ~np.isnan(u))[inner])
    np.testing.assert_allclose(load("out.h5"), expected, atol=1e-13)
    assert_close(load("out.h5", "rho"), block_mean(density[inner], (3, 5)))
    assert_close(load("out.h5", "x"), np.arange(2.0, 13, 3))
    assert_close(load("out.h5", "y"), np.arange(6.0, 42, 10))


def test_a_block_holds_the_fill_value_only_if_all_its_cells_do(cli, rng):
    u = rng.random((8, 12))
    u[:4, :4] = u[5, 5] = u[1, 9] = np.nan
    field = xarray.DataArray(u, dims=("y", "x"), name="u")
    field.to_netcdf("in.nc", encoding={"u": {"_FillValue": -999.0}})
    cli("filter in.nc out.nc --filter mean:4")
    xarray.testing.assert_allclose(xarray.load_dataarray("out.nc"), field.coarsen(x=4, y=4).mean())


@pytest.mark.parametrize("kind", FACES)
@pytest.mark.parametrize("memory", ["1G", "8K"])
def test_a_staggered_file_stays_divergence_free(here, kind, memory):
    x, y, own = uneven_faces(12), uneven_faces(20, 1), FACES[kind]
    u, v = staggered_flow(x, y)
    pressure = np.random.default_rng(2).normal(size=(12, 20))
    fields = {"u": (("xf", "yc"), u[own]), "v": (("xc", "yf"), v[:, own])}
    lines = {"xf": x[own], "yf": y[own], "xc": middles(x), "yc": middles(y)}
    xarray.Dataset(fields | {"p": (("xc", "yc"), pressure)}, lines).to_netcdf("in.nc")
    dofield.filter_file("in.nc", "out.nc", "mean:4", memory=memory)
    new, volumes = xarray.load_dataset("out.nc"), np.outer(np.diff(x), np.diff(y))
    x, y, fine_x, fine_y = x[::4], y[::4], x, y
    for name, line in {"xf": x[own], "yf": y[own], "xc": middles(x), "yc": middles(y)}.items():
        assert_close(new[name].values, line)
    assert_close(new.p.values, block_mean(pressure, 4, volumes))
    u, v = block_mean(u[::4], (1, 4), np.diff(fine_y)), v[:, ::4]
    v = block_mean(v, (4, 1), np.diff(fine_x)[:, None])
    assert_close(new.u.values, u[own])
    assert_close(new.v.values, v[:, own])
    u[own], v[:, own] = new.u, new.v
    assert np.abs(divergence(u, v, x, y)).max() < 1e-14


def test_the_last_of_all_periodic_faces_stays_the_first(here, rng):
    u, p = rng.normal(size=(2, 12, 8))
    fields = {"u": (("xf", "y"), np.r_[u, u[:1]]), "p": (("xc", "y"), p)}
    xarray.Dataset(fields, {"xf": np.arange(13.0), "xc": np.arange(12) + 0.5}).to_netcdf("in.nc")
    dofield.filter_file("in.nc", "out.nc", "mean:4")
    assert_close(xarray.load_dataset("out.nc").u.values, block_mean(u[[0, 4, 8, 0]], (1, 4)))


def test_faces_may_be_named_where_the_file_does_not_tell(cli, rng):
    save("in.h5", u=(u := rng.normal(size=(12, 8))), x=np.arange(12.0), y=np.arange(8.0))
    cli("filter in.h5 out.h5 --filter mean:4,upper --filter mean:4")
    assert_close(load("out.h5"), block_mean(u[3::4], (1, 4)))
    assert_close(load("out.h5", "x"), np.array([1.5, 5.5, 9.5]))  # It is taken for the centres.


def test_cf_bounds_give_the_volumes_and_are_joined(here, rng):
    z, u = uneven_faces(12), rng.normal(size=(12, 8))
    fields = {"u": (("z", "x"), u), "z_bnds": (("z", "nv"), np.c_[z[:-1], z[1:]])}
    lines = {"z": ("z", middles(z), {"bounds": "z_bnds"}), "x": np.arange(8)}
    xarray.Dataset(fields, lines).to_netcdf("in.nc")
    dofield.filter_file("in.nc", "out.nc", "mean:4")
    new = xarray.load_dataset("out.nc")
    assert_close(new.u.values, block_mean(u, 4, np.diff(z)[:, None]))
    assert_close(new.z_bnds.values, np.c_[z[:-4:4], z[4::4]])
    assert_close(new.z.values, middles(z[::4]))
    assert_close(new.x.values, np.array([1.5, 5.5]))


@pytest.mark.parametrize("way", ["file", "dataset", "decoded"])
def test_the_integral_by_cf_measures_is_kept(here, rng, way):
    z, u = uneven_faces(12)[::-1], rng.normal(size=(12, 8))
    area = np.outer(-np.diff(z), np.full(8, 0.5))
    fields = {
        "u": (("z", "x"), u, {"cell_measures": "area: area"}),
        "area": (("z", "x"), area),
        "z_bnds": (("z", "nv"), np.c_[z[:-1], z[1:]]),
    }
    lines = {"z": ("z", middles(z), {"bounds": "z_bnds"}), "x": np.arange(8) / 2}
    xarray.Dataset(fields, lines).to_netcdf("in.nc")
    if way == "file":
        dofield.filter_file("in.nc", "out.nc", "mean:4")
        new = xarray.load_dataset("out.nc")
    else:
        old = xarray.load_dataset("in.nc", decode_coords="all" if way == "decoded" else True)
        new = dofield.filter_field(old, BlockMean(4), axes=["z", "x"], spacing="coords")
    assert_close(new.area.values, 16 * block_mean(area, 4))
    assert_close(new.u.values, block_mean(u, 4, area))
    assert_close(new.z_bnds.values, np.c_[z[:-4:4], z[4::4]])
    assert_close(new.z.values, middles(z[::4]))


@pytest.mark.parametrize(("cells", "faces", "kind"), [("", "h", "inner"), ("h", "", "both")])
def test_the_shapes_tell_whether_x_or_xh_holds_the_faces(here, rng, cells, faces, kind):
    line, own = np.arange(17.0), FACES[kind]
    (u, v), p = staggered_flow(line, line), rng.normal(size=(16, 16))
    x, y, x_faces, y_faces = f"x{cells}", f"y{cells}", f"x{faces}", f"y{faces}"
    fields = {"u": ((x_faces, y), u[own]), "v": ((x, y_faces), v[:, own]), "p": ((x, y), p)}
    lines = {x: middles(line), y: middles(line), x_faces: line[own], y_faces: line[own]}
    xarray.Dataset(fields, lines).to_netcdf("in.nc")
    dofield.filter_file("in.nc", "out.nc", "mean:4", boundary="reflect")
    new = xarray.load_dataset("out.nc")
    assert_close(new.p.values, block_mean(p, 4))
    assert_close(new.u.values, block_mean(u[::4][own], (1, 4)))


@pytest.mark.parametrize("layout", ["x first", "y first", "one array"])
def test_faces_that_only_the_divergence_shows_get_a_warning(cli, layout):
    u, v = staggered_flow(np.arange(17.0), np.arange(17.0))
    u, v = (u[:-1].T, v[:, :-1].T) if layout == "y first" else (u[:-1], v[:, :-1])
    save("in.h5", **({"velocity": np.stack([u, v])} if layout == "one array" else {"u": u, "v": v}))
    assert "mean:N,lower along its own axis" in cli("filter in.h5 out.h5 --filter mean:4").err


def test_a_point_on_a_wall_of_an_even_axis_gets_a_warning(cli, rng):
    save("in.h5", c=rng.random((8, 8)), x=np.arange(8.0), y=np.arange(8.0))
    flags = "--filter mean:4 --boundary periodic,wall --overwrite"
    for command in "filter in.h5 out.h5", "les in.h5 out.h5 --scalar c --models none":
        assert "counts it whole" in cli(f"{command} {flags}").err


def test_all_faces_that_are_named_so_get_no_warning(cli, rng):
    save("in.h5", u=rng.random((17, 8)))
    assert not cli("filter in.h5 out.h5 --filter mean:4,lower --filter mean:4").err


def test_a_field_that_is_left_out_is_named(here, rng):
    save("in.h5", u=rng.normal(size=(8, 8)), v=rng.normal(size=(8, 8)))
    with pytest.warns(DofieldWarning, match="one point of each block instead of its mean: v"):
        dofield.filter_file("in.h5", "out.h5", "mean:2", datasets="u")


def assert_means_by_vtk(old, new, factors, in_cells):
    """Fields and coordinates as VTK reads them. Cells are weighted by their true sizes."""
    old, new = seen_by_vtk(old), seen_by_vtk(new)
    weights, places = 1.0, []
    for axis, (line, factor) in enumerate(zip(old.places("u")[::-1], factors, strict=True)):
        nodes = LINES["zyx"[axis]]
        is_between = in_cells and np.ptp(np.diff(line)) > 1e-6
        sizes = np.diff(nodes) if is_between else np.gradient(line)
        weights = weights * np.expand_dims(sizes, [n for n in range(3) if n != axis])
        places.insert(0, block_mean(line, factor, sizes))
    assert_close(new("u"), block_mean(old("u"), factors, weights), 1e-6)
    assert_same_places(new.places("u"), places)
    assert ("u" in new.cells) == in_cells


@pytest.mark.parametrize("in_cells", [False, True])
@pytest.mark.parametrize(("suffix", "is_image"), FORMS)
def test_vtk(here, suffix, is_image, in_cells):
    shape, factors = ((5, 9, 11), (1, 3, 1)) if in_cells else (SHAPE, (3, 2, 4))
    arrays = {"u": noise(0, shape)}
    vtk_file(f"in{suffix}", is_image, *([{}, arrays] if in_cells else [arrays]))
    dofield.filter_file(f"in{suffix}", f"out{suffix}", list(map(BlockMean, factors)))
    assert_means_by_vtk(f"in{suffix}", f"out{suffix}", factors, in_cells)


@pytest.mark.parametrize(("suffix", "is_image"), [(".vti", True), (".vtr", False)])
@pytest.mark.parametrize(
    ("in_cells", "options", "factor", "inside"),
    [
        (True, {"ghost": 1}, 3, np.s_[1:-1]),
        (False, {"ghost": 2}, 4, np.s_[2:-2]),
        (False, {"endpoint": True}, 11, np.s_[:-1]),
    ],
)
def test_vtk_blocks_leave_out_ghost_cells_and_a_repeated_end(
    here, suffix, is_image, in_cells, options, factor, inside
):
    values = noise(0, (5, 9, 11) if in_cells else SHAPE)
    values[..., -1] = values[..., 0]
    vtk_file(f"in{suffix}", is_image, *([{}, {"u": values}] if in_cells else [{"u": values}]))
    dofield.filter_file(f"in{suffix}", f"out{suffix}", BlockMean(factor), axes="x", **options)
    old, new = seen_by_vtk(f"in{suffix}"), seen_by_vtk(f"out{suffix}")
    assert_close(new("u"), block_mean(values[..., inside], (1, 1, factor)), 1e-6)
    assert_close(new.places("u")[0], block_mean(old.places("u")[0][inside], factor), 1e-6)


@pytest.mark.parametrize(
    ("mesh", "center", "shape", "factors"),
    [
        (NODES, "Node", SHAPE, (3, 2, 4)),
        (CELLS, "Cell", SHAPE, (3, 2, 4)),
        (STRETCHED, "Node", SHAPE, (3, 2, 4)),
        (STRETCHED, "Cell", (5, 9, 11), (1, 3, 1)),
    ],
    ids=range(4),
)
def test_xdmf(here, mesh, center, shape, factors):
    save("in.h5", u=noise(0, shape))
    item = hdf("in.h5:/u", " ".join(map(str, shape)))
    describe("in.xmf", grid(mesh, attribute("u", item, f'Center="{center}"')))
    dofield.filter_file("in.xmf", "out.xmf", list(map(BlockMean, factors)))
    assert_means_by_vtk("in.xmf", "out.xmf", factors, center == "Cell")


@pytest.mark.parametrize("meshes", [True, False])
def test_blastnet(here, meshes):
    (fields,) = blastnet(meshes=meshes)
    dofield.filter_file("dns", "out", "mean:2")
    sizes = np.gradient(LINES["y"])
    for name, values in fields.items():
        assert_close(read("out", name, "C"), block_mean(values, 2, sizes[:, None]), 1e-6)
    y = block_mean(LINES["y"], 2, sizes)
    expected = np.broadcast_to(y[:, None], (6, 5, 3)) if meshes else y
    assert_close(np.fromfile("out/grid/Y_m.dat", "<f4"), expected.ravel(), 1e-6)


def test_a_geotiff_covers_the_same_ground(here, rng):
    tags = [(33550, "d", 3, (10, 20, 0)), (33922, "d", 6, (0, 0, 0, 500, 900, 0))]
    tifffile.imwrite("in.tif", u := rng.random((8, 12)), extratags=tags)
    dofield.filter_file("in.tif", "out.tif", "mean:4")
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages[0].tags.valueof(33550) == (40, 80, 0)
        assert file.pages[0].tags.valueof(33922) == (0, 0, 0, 500, 900, 0)
        assert_close(file.asarray(), block_mean(u, 4))


def test_openpmd_puts_each_mean_at_its_centroid(here):
    with h5py.File("in.h5", "w") as file:
        mesh = file.create_group("E")
        mesh.attrs.update(axisLabels=["y", "x"], gridSpacing=[2.0, 0.5], gridGlobalOffset=[1.0, 3])
        mesh["x"] = np.add.outer(100 * (1 + 2.0 * np.arange(12)), 3 + (np.arange(20) + 0.5) / 2)
        mesh["x"].attrs["position"] = [0, 0.5]
    dofield.filter_file("in.h5", "out.h5", "mean:4")
    with h5py.File("out.h5") as file:
        offset, spacing = (file["E"].attrs[key] for key in ("gridGlobalOffset", "gridSpacing"))
        field = file["E/x"]
        places = [np.arange(n) + at for n, at in zip((3, 5), field.attrs["position"], strict=True)]
        y, x = (offset[axis] + spacing[axis] * places[axis] for axis in (0, 1))
        assert_close(field[()], np.add.outer(100 * y, x))
        assert list(offset) == [1, 3]


def test_cells_of_unknown_sizes_get_a_warning(here, rng):
    stretched = np.arange(8.0) ** 1.5
    save("in.h5", u=rng.normal(size=(8, 8)), x=np.arange(8.0), y=stretched)
    with warnings.catch_warnings(record=True, action="always") as caught:
        dofield.filter_file("in.h5", "out.h5", "mean:2")
    assert "sizes are not known" in str(caught[0].message)


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ("filter in.h5 out.h5 --filter mean:5", "12 cells of axis 0 of u.\nUse a factor that does"),
        ("filter in.h5 out.h5 --filter mean:2.5", "one whole factor"),
        ("filter in.h5 out.h5 --filter mean:2,2", "repeat --filter"),
        ("filter in.h5 out.h5 --filter mean", "one whole factor"),
        ("filter in.h5 out.h5 --filter mean:4 --stride 2", "no other stride"),
        ("filter in.h5 out.h5 --filter mean:4 --units physical --spacing 1", "counts cells"),
        ("reconstruct in.h5 out.h5 --filter mean:4", "one value a block"),
        ("reconstruct coarse.h5 out.h5", "one value a block"),
        ("reconstruct coarse.h5 out.h5 --method wiener", "one value a block"),
        ("compare in.h5 --filter mean:4", "one value a block"),
        ("les in.h5 out.h5 --filter mean:5 --scalar u --boundary slip", "cut a block in two"),
        ("design mean:4", "needs no design"),
        ("study in.h5 -o t.csv --filter mean --widths 2.5 --scalar u", "block mean's width"),
    ],
)
def test_refusals(cli, rng, command, reason):
    save("in.h5", u=rng.normal(size=(12, 16)))
    cli("filter in.h5 coarse.h5 --filter mean:2")
    assert reason in cli(command, fails=True).err
