"""Terms and models under a block mean, against numpy on the coarse grid."""

from pathlib import Path

import dask.array
import numpy as np
import pytest
from reference import assert_close, block_mean, load, save, uneven_faces

import dofield
from dofield import BlockMean, DofieldError, DofieldWarning, Flow
from dofield.les._closures import MODELS

SHAPE, FACTORS = (24, 36), (4, 3)
MEANS = list(map(BlockMean, FACTORS))
X, Y = 0.5 * np.arange(24), uneven_faces(36)
CENTRES, SIZES = (Y[1:] + Y[:-1]) / 2, np.diff(Y)
COARSE_Y, COARSE_SIZES = (Y[3::3] + Y[:-3:3]) / 2, np.diff(Y[::3])
GRID = {"spacing": [0.5, Y], "boundary": ["periodic", "wall"], "directions": (0, 1)}
U, V, DENSITY = np.random.default_rng(0).random((3, *SHAPE)) + 1


def bar(field, weights=1.0):
    return block_mean(field, FACTORS, SIZES * weights)


def slopes(coarse):
    along_y = dofield.derivative(coarse, 1, spacing=COARSE_Y, boundary="wall")
    return dofield.derivative(coarse, 0, spacing=2.0), along_y


def stress_xy():
    return bar(DENSITY * U * V) - bar(DENSITY * U) * bar(DENSITY * V) / bar(DENSITY)


def gradient_xy():
    (ux, uy), (vx, vy) = slopes(bar(U, DENSITY)), slopes(bar(V, DENSITY))
    return bar(DENSITY) / 12 * (2.0**2 * ux * vx + COARSE_SIZES**2 * uy * vy)


@pytest.mark.parametrize("kind", [np.asarray, lambda a: dask.array.from_array(a, 10)])
def test_terms_and_models_lie_on_the_coarse_grid(kind):
    flow = Flow(MEANS, (kind(U), kind(V)), density=kind(DENSITY), **GRID)
    assert_close(np.asarray(flow.evaluate(lambda f: f.tau(*f.u))), stress_xy(), 1e-11)
    model = flow.filtered().evaluate(MODELS["gradient"])
    assert_close(np.asarray(model[0, 1]), gradient_xy(), 1e-11)


def test_a_mean_meets_the_fine_field_at_every_point_of_its_block():
    skewness = Flow(MEANS, (U, V), **GRID).evaluate(lambda f: f.bar((f.u[0] - f.bar(f.u[0])) ** 3))
    assert_close(skewness, bar((U - np.kron(bar(U), np.ones(FACTORS))) ** 3), 1e-11)


def test_the_dynamic_model_takes_a_top_hat_of_two_blocks():
    flow = Flow(BlockMean(4), (U, V), spacing=0.5, directions=(0, 1)).filtered()
    coarse = [block_mean(U, 4), block_mean(V, 4)]
    expected = dofield.dynamic_stress(coarse, dofield.TopHat(2.0), spacing=2.0, directions=(0, 1))
    assert_close(flow.evaluate(MODELS["dynamic"])[0, 1], expected[0, 1], 1e-10)


def test_masked_cells_are_left_out():
    mask = np.random.default_rng(1).random(SHAPE) < 0.5
    mask[:4, :3] = True
    velocity = [np.ma.MaskedArray(U, mask), V]
    stress = dofield.subgrid_stress(velocity, MEANS, **GRID)[0, 1]
    with np.errstate(invalid="ignore"):
        expected = bar(U * V, ~mask) - bar(U, ~mask) * bar(V, ~mask)
    np.testing.assert_array_equal(stress.mask, np.isnan(expected))
    np.testing.assert_allclose(stress.filled(np.nan), expected, atol=1e-13)


VARYING = {
    "a fine field": lambda f: f.u[0],
    "a fluctuation": lambda f: f.u[0] - f.bar(f.u[0]),
    "a fine derivative": lambda f: f.d(f.u[0], 0),
    "a profile": lambda f: f.mean(f.u[0]),
    "a wider filter": lambda f: f.wider(2).bar(f.u[0]),
    "a hidden sample": lambda f: f.bar(f.u[0]) * f.mean(f.u[0] * f.d(f.bar(f.u[0]), 0)),
}


@pytest.mark.parametrize("name", VARYING)
def test_a_result_that_varies_within_blocks_is_refused(name):
    with pytest.raises(DofieldError, match="varies within the blocks"):
        Flow(MEANS, (U, V), **GRID).evaluate(VARYING[name])


@pytest.mark.parametrize("name", ["similarity", "deconvolution", "mixed"])
def test_models_that_filter_again_are_refused(name):
    with pytest.raises(DofieldError, match="neither filter again nor undo"):
        Flow(MEANS, (U, V), **GRID).filtered().evaluate(MODELS[name])


@pytest.mark.parametrize("name", ["similarity", "gradient", "smagorinsky", "dynamic"])
def test_the_functions_of_filtered_arrays_refuse_it(name):
    with pytest.raises(DofieldError, match="Give a TopHat as wide as a block"):
        getattr(dofield, f"{name}_stress")([U, V], MEANS, directions=(0, 1))


def test_faces_and_a_plane_through_a_point_are_refused():
    with pytest.raises(DofieldError, match="centres of the cells"):
        Flow(BlockMean(4, "lower"), (U, V))
    with pytest.raises(DofieldError, match="cut a block in two"):
        Flow(BlockMean(4), fields={"u": U}, boundary="slip")


def test_a_plane_between_cells_gives_the_values_of_the_whole_flow():
    u, v = np.c_[U, U[:, ::-1]], np.c_[V - 1.5, 1.5 - V[:, ::-1]]
    whole = Flow(MEANS, (u, v), directions=(0, 1))
    part = Flow(MEANS, (U, V - 1.5), directions=(0, 1), boundary=["periodic", "slip-cell"])
    expected, found = (flow.filtered().evaluate(MODELS["wale"])[0, 1] for flow in (whole, part))
    assert_close(found, expected[:, :12], 1e-10)


@pytest.fixture
def channel(here):
    save("in.h5", u=U, v=V, rho=DENSITY, x=X, y=CENTRES, y_faces=Y)
    options = {"velocity": ["u", "v"], "density": "rho", "directions": [0, 1]}
    return options | {"boundary": ["periodic", "wall"]}


def correlation(first, second):
    weights = np.broadcast_to(COARSE_SIZES, first.shape).ravel()
    covariance = np.cov(first.ravel(), second.ravel(), aweights=weights)
    return covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])


@pytest.mark.parametrize("memory", ["1G", "40K"])
def test_les_writes_and_scores_the_coarse_cells(channel, memory):
    models = ["gradient", "dynamic", "similarity"]
    with pytest.warns(DofieldWarning, match="similarity model is skipped. A block mean"):
        scores = dofield.les_file("in.h5", "out.h5", MEANS, models=models, memory=memory, **channel)
    assert list(scores) == ["gradient", "dynamic"]
    assert_close(load("out.h5", "stress/xy"), stress_xy(), 1e-11)
    assert_close(load("out.h5", "models/gradient/stress/xy"), gradient_xy(), 1e-11)
    assert_close(load("out.h5", "x"), block_mean(X, 4))
    assert_close(load("out.h5", "y"), COARSE_Y)
    expected = correlation(stress_xy(), gradient_xy())
    assert scores["gradient"]["stress/xy"].correlation == pytest.approx(expected)


def test_a_study_weights_blocks_by_volume(channel):
    def spread(flow):
        return flow.bar((flow.u[0] - flow.mean(flow.u[0])) ** 2)

    def height(flow):
        return {"spread": flow["y"]}

    formulas = {"terms": [spread], "models": [height]}
    rows = dofield.study_files(
        "in.h5", filters="mean", widths=3, profile="y", **formulas, **channel
    )
    means = [row for row in rows if row["term"] == "spread" and row["statistic"] == "mean"]
    whole, *profile = (row for row in means if row["model"] == "exact")
    squares = (U - U.mean(axis=0)) ** 2
    assert whole["value"] == pytest.approx(np.average(squares.mean(axis=0), weights=SIZES))
    assert [row["at"] for row in profile] == pytest.approx(COARSE_Y)
    assert [row["value"] for row in profile] == pytest.approx(bar(squares).mean(axis=0))
    _, *heights = (row["value"] for row in means if row["model"] == "height")
    assert heights == pytest.approx(COARSE_Y)


def test_a_job_names_the_line_of_a_term_that_varies_within_blocks(channel):
    def fine(flow):
        return flow.u[0] ** 2

    with pytest.raises(DofieldError, match=r"term fine fails at .*line \d+.* varies within"):
        dofield.les_file("in.h5", "out.h5", MEANS, terms=[fine], models=(), **channel)


def test_les_writes_a_term_of_the_user_and_knows_it_again(channel):
    def slope(flow):
        resolved = flow.filtered()
        return resolved.d(resolved.u[0], 1)

    options = {"terms": [slope], "models": (), "coarse": True, **channel}
    dofield.les_file("in.h5", "out.h5", MEANS, **options)
    assert_close(load("out.h5", "slope"), slopes(bar(U, DENSITY))[1], 1e-11)
    written = Path("out.h5").stat().st_mtime_ns
    dofield.les_file("in.h5", "out.h5", MEANS, skip_existing=True, **options)
    assert Path("out.h5").stat().st_mtime_ns == written
