"""A repeated call reuses its plan, and a call that differs in any way never does."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import BOUNDARIES, assert_close, correlate

import dofield
from dofield.apply import _api
from dofield.apply.kernels import _planner


def test_a_repeated_call_builds_and_plans_nothing(gauss, rng, monkeypatch):
    options = {"axes": [2, 0], "boundary": ["mirror", "wrap"]}
    dofield.filter_field(np.zeros((5, 6, 7)), gauss, **options)
    plans = _planner._remembered_plan.cache_info().misses
    monkeypatch.setattr(_api, "operation_of", None)
    field = rng.normal(size=(5, 6, 7))
    result = dofield.filter_field(field, dofield.Stencil(gauss.coefficients), **options)
    assert_close(result, correlate(field, gauss, [2, 0], ["mirror", "wrap"]))
    assert _planner._remembered_plan.cache_info().misses == plans


CALLS = st.tuples(
    st.sampled_from([(6, 6), (6, 7)]),
    st.sampled_from(["f4", "f8"]),
    st.sampled_from("CF"),
    st.sampled_from([[0], [1], [1, 0]]),
    st.sampled_from(BOUNDARIES[:2]),
    st.integers(1, 2),
)


@given(st.lists(CALLS, min_size=2, max_size=6))
def test_calls_that_are_nearly_alike_do_not_share_a_plan(gauss, calls):
    rng = np.random.default_rng(1)
    for shape, dtype, order, axes, boundary, stride in calls:
        field = rng.normal(size=shape).astype(dtype, order=order)
        result = dofield.filter_field(field, gauss, axes=axes, boundary=boundary, stride=stride)
        kept = tuple(slice(None, None, stride if axis in axes else 1) for axis in range(2))
        assert result.dtype == dtype
        assert_close(result, correlate(field, gauss, axes, boundary)[kept], 1e-5)


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ({"axes": 1}, {"axes": True}),
        ({"axes": (1,)}, {"axes": (1.0,)}),
        ({"stride": [1, 1]}, {"stride": [1, True]}),
        ({"start": np.int64(0)}, {"start": np.float64(0)}),
    ],
)
def test_an_argument_that_only_equals_a_good_one_is_still_refused(gauss, good, bad):
    dofield.filter_field(np.ones((5, 5)), gauss, **good)
    with pytest.raises(dofield.DofieldError):
        dofield.filter_field(np.ones((5, 5)), gauss, **bad)


def test_arguments_that_change_in_place_are_read_again(gauss, rng):
    field, axes = rng.normal(size=(16, 16)), [0]
    dofield.filter_field(field, gauss, axes=axes)
    axes[0] = 1
    assert_close(dofield.filter_field(field, gauss, axes=axes), correlate(field, gauss, [1]))

    wave, coordinates = np.sin(np.arange(16) * np.pi / 8), np.arange(16.0)
    dofield.filter_field(wave, dofield.Gaussian(4), spacing=coordinates)
    coordinates *= 2
    result = dofield.filter_field(wave, dofield.Gaussian(4), spacing=coordinates)
    assert_close(result, wave * np.exp(-((4 * np.pi / 16) ** 2) / 24))


def test_a_users_function_is_asked_every_time():
    gains = [1.0]

    def target(kh):
        return np.full_like(kh, gains[0])

    dofield.filter_field(np.ones(8), target)
    gains[0] = 3.0
    assert_close(dofield.filter_field(np.ones(8), target), np.full(8, 3.0))
