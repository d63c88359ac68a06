"""filter_field and van_cittert on the arrays that people pass."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import BOUNDARIES, assert_close, correlate, masked_correlate, response

import dofield
from dofield import DofieldError, Stencil, filter_field, van_cittert

LAYOUTS = {
    "big-endian": lambda u: u.astype(">f8"),
    "fortran": np.asfortranarray,
    "permuted": lambda u: np.ascontiguousarray(u.transpose(1, 2, 0)).transpose(2, 0, 1),
    "strided": lambda u: np.repeat(u, 2, axis=2)[..., ::2],
    "reversed": lambda u: u[::-1, :, ::-1].copy()[::-1, :, ::-1],
    "unaligned": lambda u: np.frombuffer(bytearray(b"x" + u.tobytes()), offset=1).reshape(u.shape),
    "read-only": lambda u: np.frombuffer(u.tobytes()).reshape(u.shape),
    "list": lambda u: u.tolist(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_memory_layouts(layout, rng):
    u, stencils = rng.normal(size=(9, 20, 31)), [Stencil([0.5, 0.25]), Stencil([0.1, 0.2, 0.3])]
    options = {"axes": (2, -3), "boundary": ("mirror", "wrap")}
    expected, field = correlate(u, stencils, *options.values()), LAYOUTS[layout](u)
    assert_close(filter_field(field, stencils, **options), expected)
    np.testing.assert_array_equal(field, u)
    if layout not in ("read-only", "list"):
        out = LAYOUTS[layout](u * 0)
        assert filter_field(u, stencils, out=out, **options) is out
        assert_close(out, expected)
        assert_close(filter_field(field, stencils, out=field, **options), expected)


def test_memory_mapped_and_broadcast(tmp_path, gauss, rng):
    u = rng.normal(size=(12, 13))
    np.save(tmp_path / "u.npy", u)
    assert_close(
        filter_field(np.load(tmp_path / "u.npy", mmap_mode="r"), gauss), correlate(u, gauss)
    )
    wide = np.broadcast_to(u, (5, 12, 13))
    assert_close(filter_field(wide, gauss), correlate(wide, gauss))


@pytest.mark.parametrize(
    ("given", "result"),
    [
        ("f2", "f4"),
        (">f4", "f4"),
        ("u1", "f8"),
        ("i8", "f8"),
        ("?", "f8"),
        ("c8", "c8"),
        (">c16", "c16"),
    ],
)
def test_dtypes(given, result, gauss, rng):
    u = (rng.integers(0, 256, (14, 15)) * (1 + 0.5j if "c" in given else 1)).astype(given)
    for field in u, u.T, u[::2]:
        filtered = filter_field(field, gauss)
        assert filtered.dtype == result
        assert_close(filtered, correlate(field, gauss))


@pytest.mark.parametrize("shape", [(), (0,), (4, 0, 3), (1, 1), (12, 13, 1), (3, 4, 5, 6, 2, 3)])
def test_odd_shapes(shape, gauss, rng):
    u = np.asarray(rng.normal(size=shape))
    assert_close(filter_field(u, gauss), correlate(u, gauss))
    assert van_cittert(u, gauss, 2).shape == dofield.reconstruct(u, gauss).shape == shape


@pytest.mark.parametrize("shift", [-37, -1, 1, 37])
def test_out_overlaps_the_input(shift, gauss, rng):
    buffer = rng.normal(size=1100)
    field, out = (
        buffer[50:1050].reshape(10, 10, 10),
        buffer[50 + shift : 1050 + shift].reshape(10, 10, 10),
    )
    expected = correlate(field, gauss)
    assert_close(filter_field(field, gauss, out=out), expected)
    expected = correlate(field, gauss)
    assert_close(filter_field(field, gauss, out=field.T), expected)


@given(st.lists(st.floats(-1, 1), min_size=1, max_size=20), st.integers(1, 40), st.integers(0, 20))
def test_periodic_operator_properties(coefficients, length, mode):
    stencil = Stencil.from_weights(coefficients[:0:-1] + coefficients)
    kh = 2 * np.pi * mode / length
    wave = np.cos(kh * np.arange(length) + 0.3)
    np.testing.assert_allclose(
        filter_field(wave, stencil), response(stencil, kh) * wave, atol=1e-11
    )
    a, b = np.random.default_rng(0).normal(size=(2, length))
    assert filter_field(a, stencil) @ b == pytest.approx(a @ filter_field(b, stencil), abs=1e-11)


def test_filtering_commutes_with_a_derivative_at_width_64(rng):
    stencil, u = dofield.design_forward(dofield.Gaussian(64)), rng.normal(size=(96, 128))

    def slope(field):
        return np.fft.irfft(1j * np.arange(65) * np.fft.rfft(field))

    assert_close(slope(filter_field(u, stencil)), filter_field(slope(u), stencil))


@pytest.mark.parametrize(
    "job",
    [
        lambda u, s, out: filter_field(u, s, out=out),
        lambda u, s, out: filter_field(u, s, out=u),
        lambda u, s, out: filter_field(u.ravel(), s, out=u.ravel()),
        lambda u, s, out: filter_field(u[::-1], s, out=out[:, ::-1]),
        lambda u, s, out: filter_field(u, s, out=out, mask=np.arange(256) == 3),
        lambda u, s, out: van_cittert(u, s, 1, out=out),
        lambda u, s, out: van_cittert(u, s, 1, out=out, split=False),
    ],
)
def test_scratch_stays_under_64_mib(job, gauss):
    u, out = np.ones((2, 256, 256, 256))
    filter_field(u[0], gauss)
    tracemalloc.start()
    job(u, gauss, out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 << 20


@pytest.mark.parametrize("boundary", BOUNDARIES[:4])
@pytest.mark.parametrize("kind", [bool, np.uint8, float, "masked array"])
def test_masks(kind, boundary, gauss, rng):
    mask = rng.random((20, 30)) < 0.4
    u = np.where(mask, np.nan, rng.normal(size=mask.shape))
    if kind == "masked array":
        result = filter_field(np.ma.MaskedArray(u, mask), gauss, boundary=boundary)
        np.testing.assert_array_equal(result.mask, mask)
    else:
        result = filter_field(u, gauss, boundary=boundary, mask=mask.astype(kind))
    assert_close(np.ma.filled(result, np.nan), masked_correlate(u, mask, gauss, None, boundary))


def test_a_mask_on_a_field_of_several_blocks_in_place(gauss, rng):
    u = rng.normal(size=(120, 100, 110))
    mask = u > 1
    expected = masked_correlate(u, mask, gauss, None, "mirror")
    assert_close(filter_field(u, gauss, mask=mask, boundary="mirror", out=u), expected)


def test_negative_weights_refuse_a_mask(gauss):
    u, mask = np.ones(30), np.arange(30) == 4
    for stencil in dofield.design_inverse(gauss, 5), Stencil([0.5, -0.25]):
        with pytest.raises(ValueError, match="negative weights"):
            filter_field(u, stencil, mask=mask)
        assert_close(
            filter_field(u + 1, stencil, mask=mask & False) + 1, correlate(u + 1, stencil) + 1
        )


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("shape", [(12, 17, 9), (130, 110, 105)])
def test_van_cittert_is_the_plain_iteration(shape, boundary, gauss, rng):
    given = rng.normal(size=shape)

    def iterate(start, axes):
        u = start
        for _ in range(2):
            u = u + 0.8 * (start - correlate(u, gauss, axes, boundary))
        return u

    options = {"relaxation": 0.8, "boundary": boundary}
    assert_close(van_cittert(given, gauss, 2, split=False, **options), iterate(given, None))
    expected = iterate(iterate(iterate(given, [0]), [1]), [2])
    assert_close(van_cittert(given, gauss, 2, out=given, **options), expected)


def test_van_cittert_round_a_mask(gauss):
    u = np.sin(np.arange(40) / 3)[:, None] * np.cos(np.arange(30) / 2)
    mask = u > 0.7
    blurred = filter_field(u, gauss, mask=mask)
    expected = blurred
    for _ in range(5):
        expected = expected + blurred - masked_correlate(expected, mask, gauss)
    assert_close(van_cittert(blurred, gauss, 5, mask=mask, split=False), expected)


def test_a_diverging_iteration_warns():
    with pytest.warns(dofield.DofieldWarning, match="diverges at kh = 3.14"):
        van_cittert(np.ones(9), Stencil([1 / 3, 1 / 3]), 3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"boundary": "perodic"}, "Did you mean 'periodic'"),
        ({"boundary": ["wrap"] * 3}, "3 values of boundary for 2"),
        ({"axes": (0, -2)}, "twice"),
        ({"axes": 2}, "does not exist"),
        ({"axes": "x"}, "does not exist"),
        ({"out": np.zeros((4, 5), "f4")}, "float32"),
        ({"out": np.zeros((5, 4))}, "shape"),
        ({"out": np.broadcast_to(0.0, (4, 5))}, "read-only"),
        ({"mask": np.zeros(4)}, "shape"),
        ({"mask": np.full(5, 0.5)}, "whole numbers"),
        ({"threads": 0}, "threads"),
        ({"stencil": [0.25, 0.5, 0.25]}, "Expected a Stencil"),
        ({"stencil": dofield.Gaussian}, "design_forward"),
        ({"field": ["a"]}, "cannot be filtered"),
        ({"field": [[1], [1, 2]]}, "ragged"),
    ],
)
def test_bad_arguments(options, words, gauss):
    with pytest.raises(DofieldError, match=words) as caught:
        filter_field(**{"field": np.ones((4, 5)), "stencil": gauss, **options})
    assert isinstance(caught.value, ValueError) and len(str(caught.value).splitlines()) == 2


def test_a_stencil_is_an_immutable_value():
    given = np.array([0.5, 0.25])
    stencil = Stencil(given)
    given[0] = 9
    assert stencil.weights.tolist() == [0.25, 0.5, 0.25] and stencil.half_width == 1
    assert stencil.response(np.pi / 2) == pytest.approx(0.5) and stencil.error is None
    assert stencil == eval(repr(stencil)) and len({stencil, Stencil([0.5, 0.25])}) == 1
    with pytest.raises(ValueError, match="read-only"):
        stencil.coefficients[0] = 1
    with pytest.raises(AttributeError):
        stencil.half_width = 3
    designed = dofield.design_forward(lambda kh: np.cos(kh / 2) ** 2)
    assert pickle.loads(pickle.dumps(designed)).record == designed.record
    for bad in [], [np.nan], [[1.0]], [1j], "abc", np.ones(9000):
        with pytest.raises(ValueError):
            Stencil(bad)


def test_a_list_of_masked_arrays_keeps_its_masks(gauss):
    field = np.ma.masked_equal([1.0, 1, -9999, 1, 1], -9999)
    np.testing.assert_allclose(filter_field([field, field], gauss, axes=1).compressed(), np.ones(8))


def test_a_masked_scalar_stays_masked(gauss):
    assert dofield.filter_field(np.ma.masked, gauss).mask
