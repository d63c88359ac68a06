"""Every method and tiling against scipy.ndimage. test_machines.py repeats this on other targets."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from reference import BOUNDARIES, SPARING, assert_close, correlate

from dofield import Stencil, filter_field
from dofield.apply._building import operation_of
from dofield.apply.kernels import _engine, _planner
from dofield.apply.kernels.native._lines import BANDED, SYMMETRIC, TRANSFORM
from dofield.axis_filters import axis_filters

METHODS = [None, *_planner.METHODS]
DTYPES = [np.float64, np.float32]


def smooth(half, seed=0):
    values = np.random.default_rng(seed).uniform(0.1, 1, half + 1)
    return Stencil(values / (2 * values.sum() - values[0]))


def forced(field, stencil, method, axes=None, boundary="periodic", threads=2, in_place=False):
    # The margins show a write beyond the ends.
    buffer = np.full(field.size + 64, 7, field.dtype)
    out = buffer[29 : 29 + field.size].reshape(field.shape)
    if in_place:
        out[...] = field
    filters = operation_of(axis_filters(field.shape, stencil, axes, boundary)).operators
    _engine.run(out if in_place else field, out, filters, threads, method)
    assert (buffer[:29] == 7).all() and (buffer[29 + field.size :] == 7).all()
    return out


@st.composite
def cases(draw):
    rank = draw(st.integers(1, 5))
    longest = [9000, 300, 45, 14, 7][rank - 1]
    lengths = st.one_of(
        st.integers(1, 5), st.integers(1, longest), st.integers(longest // 2, longest)
    )
    shape = draw(st.lists(lengths, min_size=rank, max_size=rank))
    axes = draw(st.permutations(range(rank)))[: draw(st.integers(1, rank))]
    halves = [draw(st.one_of(st.integers(0, 10), st.integers(0, 70))) for _ in axes]
    return shape, axes, halves, [draw(st.sampled_from(BOUNDARIES)) for _ in axes]


@settings(max_examples=500 // SPARING)
@given(cases(), st.sampled_from(DTYPES), st.sampled_from(METHODS), st.booleans())
def test_matches_scipy(case, dtype, method, in_place):
    shape, axes, halves, boundaries = case
    field = np.random.default_rng(1).uniform(0.5, 1.5, shape).astype(dtype)
    stencils = [smooth(half, axis) for axis, half in zip(axes, halves, strict=True)]
    result = forced(field, stencils, method, axes, boundaries, in_place=in_place)
    assert_close(result, correlate(field, stencils, axes, boundaries))


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("shape", "axes", "half"),
    [
        ((21, 150, 801), None, 4),
        ((20, 70, 300, 3), (0, 1, 2), 3),
        ((20, 70, 801, 2), (1, 2), 4),
        ((33, 20, 900), (0, 2), 5),
        ((700, 1700), None, 13),
        ((100, 98, 102), None, 60),
        ((96, 128, 3), (0, 1), 64),
        ((3, 40001), (1,), 72),
        ((30011, 2), (0,), 9),
        ((150000, 40), (0,), 2),
        ((1200000,), None, 3),
    ],
)
def test_fields_of_many_tiles(shape, axes, half, boundary, rng):
    dtype = DTYPES[BOUNDARIES.index(boundary) % 2]
    field, stencil = rng.uniform(1, 2, shape).astype(dtype), smooth(half)
    result = forced(field, stencil, None, axes, boundary)
    assert_close(result, correlate(field, stencil, axes, boundary))
    for method, threads, in_place in ("fused", 5, False), ("blocked", 1, False), (None, 3, True):
        np.testing.assert_array_equal(
            forced(field, stencil, method, axes, boundary, threads, in_place), result
        )


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_field_large_enough_for_streaming_stores(dtype, rng):
    field, stencil = rng.random((90, 201, 259)).astype(dtype), smooth(4)
    expected = correlate(field, stencil)
    for method in "fused", "blocked":
        assert_close(forced(field, stencil, method), expected)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_stencil_longer_than_the_axis(method, boundary, rng):
    field = rng.normal(size=(1, 2, 3, 5))
    stencil = Stencil(rng.normal(size=11))
    assert_close(
        forced(field, stencil, method, boundary=boundary), correlate(field, stencil, None, boundary)
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
@pytest.mark.parametrize("dtype", DTYPES)
def test_one_wild_value_stays_inside_its_stencil(method, value, dtype, rng):
    field, stencil = rng.uniform(1, 2, (30, 41, 52)).astype(dtype), smooth(6)
    field[2, 20, 50] = value
    result = forced(field, stencil, method)
    assert (~(result < 3)).sum() == 13**3
    np.testing.assert_allclose(
        result, correlate(field, stencil), rtol=1e-5 if dtype == np.float32 else 1e-12
    )


def test_the_planner_uses_each_method():
    def steps(shape, half, boundary="periodic", stride=1):
        whole = operation_of(axis_filters(shape, smooth(half), None, boundary)).operators
        operators = tuple(replace(each, kept=each.kept[::stride]) for each in whole)
        source = _planner.PlanInput(shape, (8,), None, shifted=False, in_place=False)
        return [step.action for step in _planner.plan(source, np.dtype(float), operators, 2)]

    def forms(*arguments):
        return [
            (body.operator.axis, body.form) for step in steps(*arguments) for body in step.bodies
        ]

    assert len(steps((128, 128, 128), 2)) == 1
    assert len(steps((256, 256, 256), 46)) > 1
    assert forms((4096, 4096), 1000) == [(1, TRANSFORM), (0, TRANSFORM)]
    assert forms((256, 256, 256), 40, "periodic", 8) == [(0, BANDED), (1, BANDED), (2, BANDED)]
    assert forms((256, 256), 4, "wall") == [(1, SYMMETRIC), (0, SYMMETRIC)]


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_very_long_stencils_whatever_the_threads(boundary, rng):
    for field, half, axes in (
        (rng.normal(size=(2500, 40)), 600, [0]),
        (rng.normal(size=70000), 1200, None),
    ):
        results = [
            filter_field(field, smooth(half), axes=axes, boundary=boundary, threads=n)
            for n in (1, 3)
        ]
        np.testing.assert_array_equal(*results)
        assert_close(results[0], correlate(field, smooth(half), axes, boundary))
