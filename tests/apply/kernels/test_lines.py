"""Every form of operator, source and body against numpy's padding and plain sums."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from reference import SPARING, assert_close

from dofield.apply._operators import Banded, Convolution, Response
from dofield.apply.kernels import Product, _engine, _planner, run
from dofield.grid import Boundary

PADS = {
    "periodic": {"mode": "wrap"},
    "reflect": {"mode": "symmetric"},
    "mirror": {"mode": "reflect"},
    "nearest": {"mode": "edge"},
    "constant": {"mode": "constant"},
    "wall": {"mode": "reflect", "reflect_type": "odd"},
}
BODIES = [None, "banded", "symmetric", "transform"]
DTYPES = [np.float64, np.float32]


def summed(field, axis, weights, boundary, kept=slice(None)):
    """Point i takes row i of `weights`, or the only row, on the points round it."""
    lines, half = np.moveaxis(np.asarray(field, float), axis, -1), weights.shape[-1] // 2
    low, _, high = boundary.partition("/")
    widths = [(0, 0)] * (lines.ndim - 1) + [(half, half)]
    padded = np.pad(lines, widths, **PADS[low])
    if high:
        padded[..., -half:] = np.pad(lines, widths, **PADS[high])[..., -half:]
    total = sum(weights[..., k] * padded[..., k : k + lines.shape[-1]] for k in range(2 * half + 1))
    return np.moveaxis(total[..., kept], -1, axis)


def operator(kind, axis, length, half, boundary="periodic", kept=slice(None)):
    """An operator, and its arguments for `summed`."""
    rng = np.random.default_rng(axis)
    if kind is Banded:
        weights = rng.uniform(0.1, 1, (length, 2 * half + 1)) / (half + 1)
        whole = Banded.of(axis, Boundary(boundary), np.arange(length) - half, weights)
    else:
        taps = rng.uniform(0.1, 1, half + 1) / (half + 1)
        weights = np.r_[taps[:0:-1], taps]
        whole = kind(axis, length, Boundary(boundary), range(length), taps)
    return replace(whole, kept=whole.kept[kept]), (axis, weights, boundary, kept)


def check(source, pairs, dtype, method=None, order="C", in_place=False, threads=2):
    expected = np.array(source, float)
    for _, arguments in pairs:
        expected = summed(expected, *arguments)
    # The margins show a write beyond the ends.
    buffer = np.full(expected.size + 64, 7, dtype)
    out = buffer[29:-35].reshape(expected.shape, order=order)
    if in_place:
        out[...] = source
    run(out if in_place else source, out, [each for each, _ in pairs], threads, method)
    assert (buffer[:29] == 7).all() and (buffer[-35:] == 7).all()
    assert_close(out, expected, 1e-12 if dtype is np.float64 else 1e-5)
    return out


def laid_out(layout, shape, dtype, rng):
    if layout == "fortran":
        return rng.uniform(1, 2, shape[::-1]).astype(dtype).T
    if layout == "sliced":
        larger = rng.uniform(
            1, 2, [shape[0] + 1, *(length + 2 for length in shape[1:2]), *shape[2:]]
        )
        return larger.astype(dtype)[tuple(map(slice, shape))][::-1]
    if layout == "integers":
        return rng.integers(1, 99, shape).astype(">i2")
    if layout == "product":
        return Product(tuple(rng.uniform(1, 2, (2, *shape)).astype(np.float32)), (0.5, 0.25))
    return rng.uniform(1, 2, shape).astype(dtype)


@st.composite
def cases(draw):
    rank = draw(st.integers(1, 4))
    longest = [7000, 200, 40, 12][rank - 1]
    lengths = st.one_of(
        st.integers(1, 5), st.integers(1, longest), st.integers(longest // 2, longest)
    )
    shape, pairs = draw(st.lists(lengths, min_size=rank, max_size=rank)), []
    for axis in draw(st.permutations(range(rank)))[: draw(st.integers(1, rank))]:
        length, half = shape[axis], draw(st.sampled_from([2, 8, 16, 40]))
        two_ended = ["wall/mirror", "reflect/wall", "constant/nearest"] * (half < length - 1)
        start = draw(st.integers(0, length - 1))
        part = slice(start, draw(st.integers(start + 1, length)), draw(st.sampled_from([1, 2, 7])))
        pairs.append(
            operator(
                draw(st.sampled_from([Convolution, Response, Banded])),
                axis,
                length,
                half,
                draw(st.sampled_from([*PADS, *two_ended])),
                draw(st.sampled_from([slice(None), slice(None), slice(None, None, 3), part])),
            )
        )
    return shape, pairs


@settings(max_examples=200 // SPARING)
@given(
    cases(),
    st.sampled_from(DTYPES),
    st.sampled_from(BODIES),
    st.sampled_from(["plain", "in place", "fortran", "sliced", "integers", "product"]),
    st.sampled_from("CCF"),
)
def test_matches_plain_sums(case, dtype, method, layout, order):
    shape, pairs = case
    source = laid_out(layout, shape, dtype, np.random.default_rng(1))
    whole = all(len(each.kept) == each.length for each, _ in pairs)
    check(source, pairs, dtype, method, order, in_place=whole and layout == "in place")


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("boundary", ["periodic", "reflect", "mirror"])
def test_a_cutoff_on_every_short_length_and_every_radix(boundary, dtype, rng):
    for length in *range(2, 41), 64, 98, 128, 162, 250, 257, 512, 686, 1024:
        field = rng.normal(size=(3, length)).astype(dtype)
        tail = {"periodic": field[:, :0], "reflect": field[:, ::-1], "mirror": field[:, -2:0:-1]}
        ring = np.concatenate([field, tail[boundary]], axis=1).astype(float)
        period = ring.shape[1]
        response = np.fft.rfftfreq(period) < 0.2
        taps = np.fft.irfft(response, period)[: period // 2 + 1]
        taps[-1] /= 2 - period % 2
        cutoff, out = Response(1, length, Boundary(boundary), range(length), taps), field * 0
        run(field, out, [cutoff], 1, "transform")
        assert_close(out, np.fft.irfft(np.fft.rfft(ring) * response, period)[:, :length])


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
def test_a_response_keeps_its_lines_apart(axis, value, rng):
    field, out = rng.uniform(1, 2, (64, 64)), np.empty((64, 64))
    lines, results = np.moveaxis(field, axis, 1), np.moveaxis(out, axis, 1)
    lines[5, 9], lines[6], lines[7] = value, 0, lines[7] * 1e-40
    response, arguments = operator(Response, axis, 64, 32)
    run(field, out, [response], 1, "transform")
    expected = np.moveaxis(summed(field, *arguments), axis, 1)
    np.testing.assert_allclose(np.delete(results, 5, 0), np.delete(expected, 5, 0), rtol=1e-12)


@pytest.mark.parametrize("method", BODIES)
@pytest.mark.parametrize("boundary", ["wall", "constant", "periodic"])
@pytest.mark.parametrize("kept", [slice(None), slice(1, None, 4), slice(20, 50)])
def test_a_gap_stays_inside_its_stencil(method, boundary, kept, rng):
    field = rng.uniform(1, 2, (90, 37))
    field[[0, 30, 89], [3, 17, 36]] = np.nan
    out = check(field, [operator(Convolution, 0, 90, 16, boundary, kept)], np.float64, method)
    assert 0 < np.isnan(out).mean() < 0.05


def test_three_factors_are_multiplied_in_the_precision_of_the_target(rng):
    factors = (1000 + rng.random((3, 20, 30, 41))).astype(np.float32)
    product = Product((factors[0], factors[1], factors[2].astype(float)), (1000.5, 999.0, 0.0))
    for axis in 0, 2:
        check(product, [operator(Convolution, axis, product.shape[axis], 8)], np.float64)


@pytest.mark.parametrize(
    ("shape", "kind", "half", "kept"),
    [
        ((64, 96, 80), Response, 40, slice(None)),
        ((64, 96, 80), Convolution, 16, slice(1, None, 2)),
        ((60, 70, 81), Banded, 2, slice(None)),
        ((17000, 17), Banded, 5, slice(None)),
        ((40, 5000), Convolution, 40, slice(3, None)),
        ((17000, 17), Convolution, 24, slice(None)),
    ],
)
def test_threads_change_nothing(shape, kind, half, kept, rng):
    field = rng.normal(size=shape) ** 9  # The guard sends some lines to the direct sum.
    pairs = [operator(kind, axis, n, half, "periodic", kept) for axis, n in enumerate(shape)]
    expected = check(field, pairs, np.float64, threads=1)
    out = np.empty_like(expected)
    run(field, out, [each for each, _ in pairs], 3)
    np.testing.assert_array_equal(out, expected)


@pytest.mark.parametrize("kind", [Convolution, Response, Banded])
@pytest.mark.parametrize("boundary", ["periodic", "wall"])
def test_fields_that_are_too_large_for_one_temporary(kind, boundary, monkeypatch, rng):
    monkeypatch.setattr(_engine, "_TEMPORARY_BYTES", 4096)
    monkeypatch.setattr(_engine, "_SLAB_BYTES", 1 << 16)
    monkeypatch.setattr(_planner, "_LARGEST_COLUMN_BYTES", 1 << 16)
    shape = 40, 30, 20
    thinned = [
        operator(kind, axis, n, 2, boundary, slice(1, None, 2)) for axis, n in enumerate(shape)
    ]
    for layout in "plain", "fortran", "integers":
        check(laid_out(layout, shape, np.float64, rng), thinned, np.float64)
    check(rng.random(shape), thinned[1:], np.float64)
    check(
        rng.random((17000, 3)),
        [operator(kind, 0, 17000, 400 if kind is Response else 8, boundary)],
        np.float64,
        in_place=True,
    )


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("boundary", ["periodic", "wall"])
def test_a_few_weights_along_each_axis_of_a_plain_array(boundary, dtype, rng):
    field = rng.uniform(1, 2, (9, 31, 141)).astype(dtype)
    field[4, 5, [0, 70]] = np.nan
    for axis, kept in itertools.product(range(3), [slice(None), slice(3, -1)]):
        check(field, [operator(Banded, axis, field.shape[axis], 2, boundary, kept)], dtype)


def test_complex_fields_are_thinned(rng):
    field, out = rng.normal(size=(50, 60, 2)).view(complex)[..., 0], np.empty((50, 20), complex)
    thinning, arguments = operator(Convolution, 1, 60, 8, "wall", slice(None, None, 3))
    run(field, out, [thinning], 1)
    assert_close(out, summed(field.real, *arguments) + 1j * summed(field.imag, *arguments))


def test_a_target_of_the_wrong_shape_is_refused():
    thinning, _ = operator(Convolution, 0, 60, 2, kept=slice(None, None, 3))
    with pytest.raises(ValueError, match="do not take"):
        run(np.ones(60), np.empty(19), [thinning], 1)
