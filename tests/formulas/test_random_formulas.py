"""Random formulas give the numbers of plain numpy, on arrays, on Dask and in streamed files."""

import operator

import dask.array
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from plain import plain_flow
from reference import load


def neighbours(a):
    """Not symmetric, and it looks one point along every axis."""
    return sum((axis + 1) * np.roll(a, 1, axis) - np.roll(a, -1, axis) for axis in range(a.ndim))


LEAVES = {
    "u": lambda flow: flow.u[0],
    "v": lambda flow: flow.u[1],
    "T": lambda flow: flow["T"],
    "rho": lambda flow: flow.rho,
    "1.5": lambda flow: 1.5,
}
UNARY = {
    "bar": lambda flow, a: flow.bar(a),
    "tilde": lambda flow, a: flow.tilde(a),
    "unbar": lambda flow, a: flow.unbar(a),
    "dx": lambda flow, a: flow.d(a, 0),
    "dy": lambda flow, a: flow.d(a, 1),
    "mean": lambda flow, a: flow.mean(a),
    "tanh": lambda flow, a: np.tanh(a),
    "root": lambda flow, a: (1 + a**2) ** 0.5,
    "clip": lambda flow, a: np.clip(-abs(a), -1, -0.2),
    "table": lambda flow, a: flow.apply(lambda x: np.interp(x, [-9, 0, 9], [1, 0, 5]), a),
    "neighbours": lambda flow, a: flow.apply(neighbours, a, reach=1),
}
BINARY = {
    "+": lambda flow, a, b: a + b,
    "-": lambda flow, a, b: a - b,
    "*": lambda flow, a, b: a * b,
    "/": lambda flow, a, b: a / (1 + np.square(b)),
    "tau": lambda flow, a, b: flow.tau(a, b),
    "max": lambda flow, a, b: np.maximum(a, b),
    "where": lambda flow, a, b: np.where((a > b) | (a <= b - 1e300), a, b),
    "two": lambda flow, a, b: operator.sub(*flow.apply(lambda x, y: (x * y, y), a, b)),
}
trees = st.recursive(
    st.sampled_from(list(LEAVES)),
    lambda inner: (
        st.tuples(st.sampled_from([*UNARY, "filtered", "restored"]), inner)
        | st.tuples(st.sampled_from(list(BINARY)), inner, inner)
    ),
    max_leaves=7,
)


def value(tree, flow):
    if isinstance(tree, str):
        return LEAVES[tree](flow)
    name, *arguments = tree
    if name in ("filtered", "restored"):
        return value(arguments[0], getattr(flow, name)())
    return (UNARY | BINARY)[name](flow, *(value(own, flow) for own in arguments))


# The inverse can take a random density below zero. Every route must still agree.
@pytest.mark.filterwarnings("ignore:The filtered density")
@settings(max_examples=120)
@given(
    st.lists(trees, min_size=1, max_size=3),
    st.sampled_from([(40, 36), (14, 12, 13)]),
    st.sampled_from(["periodic", "mirror", "reflect", "nearest"]),
    st.booleans(),
    st.sampled_from([(1, 0), (2, 1), (3, 0), (4, 2)]),
)
def test_every_route(tmp_path_factory, forest, shape, boundary, has_density, thinning):
    def formula(flow):
        return {f"n{index}": value(tree, flow) for index, tree in enumerate(forest)}

    plain, folder = plain_flow(shape, has_density, boundary=boundary), tmp_path_factory.mktemp("f")
    stride, start = thinning
    plain.les_file(folder, terms={"t": formula}, stride=stride, start=start, memory="200K")
    lazy = plain.flow(lambda values: dask.array.from_array(values, 11))
    routes = {
        "numpy": plain.flow().evaluate(formula, stride=stride, start=start),
        "Dask": lazy.evaluate(formula, stride=stride, start=start),
        "file": {key: load(folder / "out.h5", f"t/{key}") for key in formula(plain)},
    }
    for key, whole in formula(plain).items():
        expected = np.broadcast_to(whole, shape)[(slice(start, None, stride),) * len(shape)]
        tolerance = 1e-9 * max(np.abs(whole).max(), 1)
        for route, found in routes.items():
            assert found[key].shape == expected.shape, route
            np.testing.assert_allclose(found[key], expected, 0, tolerance, err_msg=route)
