"""The properties that every form of operator has, under every boundary."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from reference import BOUNDARIES, assert_close, continued
from scipy.sparse.linalg import lsqr

import dofield
from dofield.apply import Operation, operator_of
from dofield.apply._adjoint import adjoint, transposed
from dofield.apply._differences import centring_operator, derivative_operator
from dofield.apply._operators import Banded, Blockwise, Convolution, Response
from dofield.apply._portable import linear_map, mapped
from dofield.arrays import kept_within, window
from dofield.axis_filters import axis_filters
from dofield.grid import GridAxis
from dofield.targets import Inverse

RULES = [*BOUNDARIES, "wall", "wall/mirror", "reflect/wall", "mirror/reflect", "wall/nearest"]
WITH_MODES = [rule for rule in RULES if "nearest" not in rule and rule != "constant"]


def stretched(length):
    return np.cumsum(1 + 0.6 * np.sin(np.arange(length) / 3))


def built(filter, length, boundary, spacing=1.0):
    return operator_of(axis_filters((2, length, 3), filter, 1, boundary, spacing)[0])


def least_factor(length):
    return next(factor for factor in range(3, length + 1) if length % factor == 0)


def on_grid(length, boundary):
    return GridAxis.of(length, boundary, stretched(length))


FORMS = {
    "stencil": lambda n, rule: built(dofield.Stencil([0.4, 0.2, -0.05, 0.15]), n, rule),
    "top-hat": lambda n, rule: built(dofield.TopHat(6), n, rule),
    "response": lambda n, rule: built(dofield.Cutoff(3), n, rule if rule in WITH_MODES else "wrap"),
    "stretched": lambda n, rule: built(dofield.Gaussian(2.5), n, rule, stretched(n)),
    "inverse": lambda n, rule: built(Inverse(dofield.Gaussian(2), 3), n, rule, stretched(n)),
    "block mean": lambda n, rule: built(dofield.BlockMean(least_factor(n)), n, rule, stretched(n)),
    "derivative": lambda n, rule: derivative_operator(1, on_grid(n, rule)),
    "centring": lambda n, rule: centring_operator(1, on_grid(n, rule), "upper"),
}
operators = st.builds(
    lambda form, length, rule: FORMS[form](length, rule),
    st.sampled_from(list(FORMS)),
    st.integers(3, 60),
    st.sampled_from(RULES),
)


def field(operator, seed=0):
    return np.random.default_rng(seed).normal(size=(2, operator.length, 3))


def test_the_suite_covers_every_form():
    assert {type(form(40, "periodic")) for form in FORMS.values()} == {
        Convolution,
        Response,
        Banded,
        Blockwise,
    }


@given(operators, st.integers(0, 9), st.integers(1, 7))
def test_it_is_its_matrix_at_any_stride(operator, start, stride):
    u, kept = field(operator), range(operator.length)[start::stride]
    expected = np.einsum("ij,ajb->aib", operator.rows().matrix(operator.length).toarray(), u)
    assert_close(Operation((operator,))(u), expected)
    assert_close(Operation((operator,)).keeping([None, kept])(u), expected[:, start::stride], 1e-11)


@given(operators, st.data())
def test_a_block_with_its_reach_gives_the_values_of_the_whole(operator, data):
    first = data.draw(st.integers(0, operator.length - 1))
    wanted = slice(first, data.draw(st.integers(first + 1, operator.length)))
    kept = range(operator.length)[:: data.draw(st.integers(1, 4))]
    (operator,) = Operation((operator,)).keeping([None, kept]).operators
    u, part = field(operator), window(wanted, operator.length, operator.halo)
    block = np.concatenate([u[:, run] for run in part.runs], axis=1)
    expected = Operation((operator,))(u)[:, kept_within(kept, wanted)]
    np.testing.assert_allclose(Operation((operator.on(part),))(block), expected, atol=1e-11)


@given(operators, st.integers(0, 59))
def test_a_nan_stays_within_its_reach_and_its_line(operator, at):
    u, at = field(operator), at % operator.length
    u[1, at, 2] = np.nan
    spoilt, distance = np.isnan(Operation((operator,))(u)), np.abs(np.arange(operator.length) - at)
    if operator.halo.periodic:
        distance = np.minimum(distance, operator.length - distance)
    assert spoilt.sum() == spoilt[1, distance <= operator.reach, 2].sum()


@given(operators)
def test_the_adjoint_passes_a_dot_product_test(operator):
    u, v = field(operator), field(operator, 1)
    forward = np.vdot(Operation((operator,))(u), v)
    assert forward == pytest.approx(np.vdot(u, transposed(operator, v)), abs=1e-10)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("length", [24, 300], ids=["dense", "tiles or a transform"])
def test_foreign_arrays_agree_with_the_kernels(library, form, length):
    @settings(max_examples=library.examples)
    @given(st.sampled_from(RULES), st.integers(0, 5), st.integers(1, 4))
    def check(rule, start, stride):
        operator = FORMS[form](length, rule)
        operation = Operation((operator,)).keeping([None, range(start, length, stride)])
        u, linear = field(operator), linear_map(operation, 3)
        expected = operation(u)
        v = np.random.default_rng(1).normal(size=expected.shape)
        back = adjoint(operation, v, None)
        result, gradient = library.value_and_pullback(lambda x: mapped(linear, x), u, v)
        assert_close(result, expected, 1e-11)
        assert_close(library.run(lambda y: mapped(linear.transposed, y), v), back, 1e-11)
        if gradient is not None:
            assert_close(gradient, back, 1e-11)

    check()


@given(st.sampled_from(RULES), st.integers(1, 20), st.integers(0, 30))
def test_a_stencil_meets_each_rule_at_each_end(rule, length, half):
    rng = np.random.default_rng(2)
    u, stencil = rng.normal(size=length), dofield.Stencil(rng.normal(size=half + 1))
    expected = np.convolve(continued(u, rule, half), stencil.weights, "valid")
    np.testing.assert_allclose(
        dofield.filter_field(u, stencil, boundary=rule), expected, atol=1e-10
    )


def test_a_wall_is_numpys_odd_reflection(gauss, rng):
    u = rng.normal(size=30)
    padded = np.pad(u, 4, "reflect", reflect_type="odd")
    assert_close(
        dofield.filter_field(u, gauss, boundary="wall"), np.convolve(padded, gauss.weights, "valid")
    )


@settings(max_examples=60)
@given(
    st.sampled_from(
        [
            dofield.Stencil([0.5, 0.25]),
            dofield.Gaussian(3),
            dofield.TopHat(4),
            "stretched",
            "sphere",
        ]
    ),
    st.sampled_from(WITH_MODES),
    st.integers(1, 3),
    st.sampled_from([np.float64, np.complex128]),
)
def test_as_operator(filter, rule, stride, dtype):
    options = {"boundary": rule, "stride": stride, "start": 1, "axes": (2, 0)}
    if filter == "stretched":
        filter, options["spacing"] = dofield.Gaussian(3), [stretched(11), 0.5]
    elif filter == "sphere":
        filter, options["boundary"] = (
            dofield.Cutoff(2, radial=True),
            rule if rule in BOUNDARIES else "mirror",
        )
    operator, rng = dofield.as_operator(filter, (8, 2, 11), **options), np.random.default_rng(0)
    u, v = ((rng.normal(size=(n, 2)) @ [1, 1j]) for n in operator.shape[::-1])
    u, v = (u, v) if dtype != np.float64 else (u.real, v.real)
    assert_close(operator @ u, dofield.filter_field(u.reshape(8, 2, 11), filter, **options).ravel())
    assert np.vdot(operator @ u, v) == pytest.approx(np.vdot(u, operator.H @ v), abs=1e-11)


def test_lsqr_undoes_a_filter_between_walls():
    x = np.linspace(0, 1, 40)
    u = np.outer(np.sin(5 * x), x**2)
    operator = dofield.as_operator(dofield.Gaussian(2), u.shape, boundary="wall")
    assert_close(lsqr(operator, operator @ u.ravel(), atol=1e-13, btol=1e-13)[0], u.ravel(), 1e-8)
