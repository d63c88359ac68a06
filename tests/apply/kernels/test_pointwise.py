"""The pointwise kernel, against numpy."""

import numpy as np
from hypothesis import given, settings, strategies as st

from dofield.apply.kernels import Loop

FUNCTIONS = [np.add, np.subtract, np.multiply, np.divide, np.minimum, np.maximum, np.less]
FUNCTIONS += [np.less_equal, np.equal, np.not_equal, np.negative, np.absolute, np.sqrt, np.where]
LAYOUTS = [
    lambda values: values,
    lambda values: values.astype(np.float32),
    np.asfortranarray,
    lambda values: np.repeat(values, 2, axis=-1)[..., ::-2],
    lambda values: values[:1],
    lambda values: values.astype(">f8")[..., :1],
    lambda values: np.array(0.5),
]


@settings(max_examples=60)
@given(
    st.sampled_from([(1,), (700,), (3, 1, 5), (41, 30, 31)]),
    st.lists(st.sampled_from(LAYOUTS), min_size=1, max_size=4),
    st.lists(st.sampled_from(FUNCTIONS), max_size=30),
    st.sampled_from("CF"),
)
def test_random_instructions(shape, layouts, functions, order):
    rng, loop = np.random.default_rng(0), Loop()
    special = [0, 1, np.nan, np.inf, *rng.normal(size=40)]
    inputs = [layout(rng.choice(special, shape)) for layout in layouts]
    numbers = [loop.load() for _ in inputs]
    values = [np.broadcast_to(array, shape).astype(float) for array in inputs]
    for function in functions:
        picked = rng.integers(len(values), size=getattr(function, "nin", 3))
        numbers.append(loop.compute(function, [numbers[index] for index in picked]))
        with np.errstate(all="ignore"):
            values.append(function(*(values[index] for index in picked)).astype(float))
    outputs = [np.empty(shape, order=order) for _ in numbers[::3]]
    for number in numbers[::3]:
        loop.store(number)
    loop.watch(numbers[-1])
    (extremes,) = loop.run(shape, inputs, outputs, 2).extremes
    for found, expected in zip(outputs, values[::3], strict=True):
        np.testing.assert_array_equal(found, expected)
    finite = values[-1][np.isfinite(values[-1])]
    assert extremes == (finite.min(initial=np.inf), finite.max(initial=-np.inf))


@given(st.sampled_from([1, 40, 5000]), st.booleans())
def test_tallies_by_bin(run_length, has_gaps):
    rng, loop = np.random.default_rng(0), Loop()
    model, exact, weights = rng.uniform(-1, 2, (3, 80_000))
    bins = rng.choice([np.nan, -0.5, 0, 1.5, 2, 3], model.size // run_length).repeat(run_length)
    model[:: 997 if has_gaps else model.size] = np.nan
    loop.tally(loop.load(), loop.load(), loop.load(), loop.load(), 3)
    (sums,) = loop.run(model.shape, [model, exact, weights, bins], [], 2).tallies
    for index, row in enumerate(sums):
        inside = (np.floor(bins) == index) & np.isfinite(model)
        m, e, w = model[inside], exact[inside], weights[inside]
        columns = [1 + 0 * m, m, e, m * m, e * e, m * e, (m - e) ** 2, m < 0]
        np.testing.assert_allclose(row, np.array(columns) @ w, 1e-10)
