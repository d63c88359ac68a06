"""`BlockMean` on arrays."""

import dask.array
import numpy as np
import pytest
import xarray
from hypothesis import given, strategies as st
from reference import assert_close, block_mean, divergence, staggered_flow, uneven_faces

import dofield
from dofield import BlockMean, DofieldError, filter_field

shapes = st.lists(st.tuples(st.integers(2, 5), st.integers(1, 7)), min_size=1, max_size=3)


def field_of(blocks):
    """A field of so many blocks of each factor, those factors, and their means."""
    field = np.random.default_rng(0).normal(size=[count * factor for count, factor in blocks])
    factors = [factor for _, factor in blocks]
    return field, factors, list(map(BlockMean, factors))


@given(shapes, st.sampled_from(["periodic", "wall", "constant"]), st.sampled_from("CF"))
def test_it_is_a_reshape_and_a_mean(blocks, boundary, order):
    field, factors, means = field_of(blocks)
    result = filter_field(np.asarray(field, order=order), means, boundary=boundary)
    np.testing.assert_allclose(result, block_mean(field, factors), atol=1e-14)


@given(shapes)
def test_it_conserves_the_integral_on_stretched_axes(blocks):
    field, factors, means = field_of(blocks)
    faces = [uneven_faces(length, seed) for seed, length in enumerate(field.shape)]
    result = filter_field(field, means, spacing=faces if faces[1:] else faces[0])
    fine, coarse = field, result
    for edges, factor in zip(faces, factors, strict=True):
        fine = np.tensordot(np.diff(edges), fine, 1)
        coarse = np.tensordot(np.diff(edges[::factor]), coarse, 1)
    assert coarse == pytest.approx(fine, abs=1e-11)


@pytest.mark.parametrize("boundary", ["periodic", "reflect", "wall"])
def test_without_faces_cells_end_half_way_between_points(rng, boundary):
    x, u = uneven_faces(11), rng.normal(size=12)
    sizes = np.gradient(x)
    sizes[[0, -1]] /= 2 if boundary == "wall" else 1
    result = filter_field(u, BlockMean(3), spacing=x, boundary=boundary)
    assert_close(result, block_mean(u, 3, sizes))


@given(st.integers(2, 5), st.integers(2, 5))
def test_face_means_keep_a_field_divergence_free(along_x, along_y):
    x, y = uneven_faces(3 * along_x), uneven_faces(4 * along_y, 1)
    u, v = staggered_flow(x, y)
    u = filter_field(u, [BlockMean(along_x, "lower"), BlockMean(along_y)], spacing=[x, y])
    v = filter_field(v, [BlockMean(along_x), BlockMean(along_y, "lower")], spacing=[x, y])
    assert np.abs(u).max() > 0.05
    assert np.abs(divergence(u, v, x[::along_x], y[::along_y])).max() < 1e-14


@pytest.mark.parametrize(("faces", "first"), [("lower", 0), ("upper", 3)])
def test_the_faces_that_bound_the_blocks_are_kept(rng, faces, first):
    u = rng.normal(size=(12, 8))
    result = filter_field(u, [BlockMean(4, faces), BlockMean(2)])
    assert_close(result, block_mean(u[first::4], (1, 2)))


@given(shapes, st.floats(0.1, 0.9), st.integers(1, 9))
def test_masked_cells_are_left_out_on_numpy_and_dask(blocks, share, chunk):
    field, factors, means = field_of(blocks)
    mask = np.random.default_rng(1).random(field.shape) < share
    with np.errstate(invalid="ignore"):
        expected = block_mean(field, factors, ~mask)
    masked = filter_field(np.ma.MaskedArray(field, mask), means)
    np.testing.assert_array_equal(masked.mask, np.isnan(expected))
    lazy = filter_field(dask.array.from_array(field, chunk + 4 * field.ndim), means, mask=mask)
    for result in masked.filled(np.nan), filter_field(field, means, mask=mask), lazy.compute():
        np.testing.assert_allclose(result, expected, atol=1e-12)


def test_a_nan_spoils_only_its_block():
    u = np.ones((8, 8))
    u[4, 3] = np.nan
    np.testing.assert_array_equal(np.isnan(filter_field(u, BlockMean(4))), [[0, 0], [1, 0]])


def test_it_goes_with_other_filters_and_their_strides(rng, gauss):
    u = rng.normal(size=(12, 20))
    result = filter_field(u, [BlockMean(3), gauss], stride=[1, 2], start=[0, 1])
    assert_close(result, filter_field(block_mean(u, (3, 1)), gauss, axes=1)[:, 1::2])


def test_favre_means_conserve_momentum(rng):
    u, density = rng.normal(size=(12, 8)), 1 + rng.random((12, 8))
    assert_close(dofield.favre_filter(u, density, BlockMean(4)), block_mean(u, 4, density))


def test_it_is_xarrays_coarsen(rng):
    times = np.datetime64("2020-01-01", "ns") + np.arange(6) * np.timedelta64(1, "h")
    coords = {"time": times, "x": ("x", np.arange(8), {"units": "m"}), "name": "run"}
    coords["height"] = ("time", "x"), rng.random((6, 8))
    u = xarray.DataArray(rng.normal(size=(6, 8)), coords, ("time", "x"), attrs={"units": "K"})
    for field in u, xarray.Dataset({"u": u, "line": ("x", rng.normal(size=8))}), u.chunk(3):
        result = filter_field(field, [BlockMean(2), BlockMean(4)], axes=["time", "x"])
        xarray.testing.assert_allclose(result, field.coarsen(time=2, x=4).mean())
        assert result.x.units == "m"


def test_labels_are_those_of_the_coarse_cells(rng):
    x = uneven_faces(12)
    centres, sizes = (x[1:] + x[:-1]) / 2, np.diff(x)
    field = xarray.Dataset(
        {"u": ("x", rng.normal(size=12)), "x_bnds": (("x", "end"), np.c_[x[:-1], x[1:]])},
        {"x": ("x", centres, {"bounds": "x_bnds"}), "lon": ("x", (355 + np.arange(12.0)) % 360)},
    )
    result = filter_field(field, BlockMean(4), axes="x", spacing=x)
    assert_close(result.u.values, block_mean(field.u.values, 4, sizes))
    assert_close(result.x.values, (x[4::4] + x[:-4:4]) / 2)
    assert_close(result.x_bnds.values, np.c_[x[:-4:4], x[4::4]])
    assert_close(result.lon.values % 360, block_mean(355 + np.arange(12.0), 4, sizes) % 360)


def test_a_plan_and_its_adjoint(library, rng):
    plan = dofield.plan_filter([BlockMean(4), BlockMean(3, "upper")], (400, 6))
    u, v = rng.normal(size=(2, 400, 6)), rng.normal(size=(2, 100, 2))
    spread = np.zeros_like(u)
    spread[..., 2::3] = v.repeat(4, axis=1) / 4
    for result in plan(u), library.run(plan, u):
        assert_close(result, block_mean(u[..., 2::3], (1, 4, 1)))
    for result in plan.adjoint(v), library.run(plan.adjoint, v):
        assert_close(result, spread)


def test_a_factor_that_does_not_divide_is_refused_with_those_that_do():
    with pytest.raises(DofieldError, match=r"30 cells of axis 1.\n.*: 1, 2, 3, 5, 6, 10, 15, 30\."):
        filter_field(np.ones((8, 30)), BlockMean(4))


def test_a_refusal_knows_of_a_point_beyond_the_last_cell():
    with pytest.raises(DofieldError, match=r"For all faces of 18 cells: 1, 2, 3, 6, 9, 18\."):
        filter_field(np.ones(19), BlockMean(4, "lower"))
    with pytest.raises(DofieldError, match="If the last point repeats the first"):
        filter_field(np.ones(17), BlockMean(4))


def test_a_mesh_follows_a_mean_along_one_axis_and_a_stride_along_another(rng, gauss):
    mesh = rng.random((8, 12))
    field = xarray.DataArray(mesh, {"height": (("x", "y"), mesh)}, ("x", "y"))
    coarse = filter_field(field, [BlockMean(4), gauss], stride=(1, 3))
    assert_close(coarse.height.values, block_mean(mesh[:, ::3], (4, 1)))


def test_staggered_dimensions_of_a_dataset_get_a_warning(rng):
    u, v = rng.random((2, 8, 8))
    dataset = xarray.Dataset({"u": (("xh", "y"), u), "v": (("x", "yh"), v)})
    with pytest.warns(dofield.DofieldWarning, match="xh and x look staggered"):
        filter_field(dataset, BlockMean(4))
    faces, cells = BlockMean(4, "lower"), BlockMean(4)
    coarse = filter_field(dataset, [faces, faces, cells, cells], axes=["xh", "yh", "x", "y"])
    assert_close(coarse.u.values, block_mean(u[::4], (1, 4)))


@pytest.mark.parametrize("arguments", [(0,), (2.5,), (True,), ("4",), (4, "middle")])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(DofieldError):
        BlockMean(*arguments)


@pytest.mark.parametrize("options", [{"stride": 2}, {"start": 1}])
def test_another_stride_is_refused(options):
    with pytest.raises(DofieldError, match="no other stride"):
        filter_field(np.ones(8), BlockMean(4), **options)


UNDOING = {
    "van Cittert": lambda u, mean: dofield.van_cittert(u, mean, 3),
    "inverse": lambda u, mean: dofield.reconstruct(u, mean, order=3),
    "automatic": lambda u, mean: dofield.reconstruct(u, mean),
    "wiener": lambda u, mean: dofield.reconstruct(u, mean, method="wiener"),
    "adaptive": lambda u, mean: dofield.reconstruct(u, mean, method="adaptive"),
    "order": lambda u, mean: dofield.choose_order(u, mean),
}


@pytest.mark.parametrize("name", UNDOING)
def test_nothing_undoes_it(rng, name):
    with pytest.raises(DofieldError, match="one value a block"):
        UNDOING[name](rng.random((32, 32)), BlockMean(4))
