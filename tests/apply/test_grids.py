"""Stretched axes, walls, derivatives and faces."""

import dask.array as da
import numpy as np
import pytest
import xarray
from hypothesis import example, given, settings, strategies as st
from reference import assert_close, load, save

import dofield
from dofield import DofieldError, Gaussian, TopHat, collocate, derivative, filter_field


def tanh(count):
    return np.tanh(2 * np.linspace(-1, 1, count)) / np.tanh(2)


def chebyshev(count):
    return np.cos(np.pi * np.arange(count) / (count - 1))  # Descending.


grids = pytest.mark.parametrize("grid", [tanh, chebyshev])


@grids
@pytest.mark.parametrize("cells", [0.1, 0.5, 1, 2, 4, 8])
def test_a_true_width_on_a_stretched_axis(grid, cells):
    x = grid(129)
    width, wave = cells * np.abs(np.diff(x)).max(), np.sin(4 * np.pi * x)
    options = {"spacing": x, "boundary": "wall", "axes": 0}
    scaled = np.exp(-((4 * np.pi * width) ** 2) / 24) * wave
    assert np.abs(filter_field(wave, Gaussian(width), **options) - scaled).max() < 3e-4
    for target in Gaussian(width), TopHat(width):
        matrix = filter_field(np.eye(129), target, **options)
        assert matrix.min() >= 0
        assert_close(matrix @ (2 + 3 * x), 2 + 3 * x, 1e-10)
        assert_close(matrix[[0, -1]], np.eye(129)[[0, -1]], 1e-10)
    box = np.sinc(2 * width) * wave
    assert np.abs(matrix @ wave - box).max() < 0.02


@settings(max_examples=40)
@example([2.0, 0.125], 1.0, "wall", Gaussian)
@given(
    st.lists(st.floats(0.05, 3), min_size=2, max_size=25),
    st.floats(0.01, 30),
    st.sampled_from(["wall", "mirror", "reflect", "periodic", "nearest", "wall/mirror"]),
    st.sampled_from([Gaussian, TopHat]),
)
def test_any_grid_keeps_constants(steps, width, boundary, kind):
    x = np.r_[0, np.cumsum(steps)] ** 1.1
    assert_close(
        filter_field(0 * x + 3, kind(width), spacing=x, boundary=boundary), 0 * x + 3, 1e-10
    )
    if boundary == "wall":
        assert_close(filter_field(x, kind(width), spacing=x, boundary=boundary), x, 1e-9)


@grids
def test_derivatives_and_centres_converge_at_fourth_order(grid):
    errors = []
    for x in grid(65), grid(129):
        slope = derivative(np.sin(3 * x), 0, spacing=x, boundary="wall") - 3 * np.cos(3 * x)
        centred = collocate(np.sin(3 * x), 0, spacing=x, boundary="wall") - np.sin(
            1.5 * (x[1:] + x[:-1])
        )
        errors.append([np.abs(slope).max(), np.abs(centred).max()])
    assert (np.log2(np.divide(*errors)) > 3.85).all()


@pytest.mark.parametrize(("faces", "shift"), [("lower", -0.5), ("upper", 0.5)])
def test_periodic_faces(faces, shift):
    h = 2 * np.pi / 64
    x = h * np.arange(64)
    assert_close(collocate(np.sin(x + shift * h), 0, faces=faces), np.sin(x), 3e-6)
    assert_close(collocate(np.sin(h * np.arange(65) - h / 2), 0, faces="both"), np.sin(x), 3e-6)
    cubic = collocate((x + shift * h) ** 3, 0, faces=faces, boundary="wall")
    assert_close(cubic, x**3)
    assert_close(derivative(np.sin(x), 0, spacing=h), np.cos(x), 4e-6)


@given(st.lists(st.floats(1e-3, 10), min_size=2, max_size=12), st.floats(0.01, 10))
def test_the_gaussian_has_its_second_moment_on_any_grid(steps, width):
    x = np.cumsum([0, 30, *steps, 30])
    squares = filter_field(x**2, Gaussian(width), spacing=x, boundary="wall")
    np.testing.assert_allclose((squares - x**2)[1:-1], width**2 / 12, atol=1e-8, rtol=1e-8)


def test_a_large_mean_does_not_reach_a_float32_derivative():
    slope = derivative(np.full(129, 1e4, "f4"), 0, spacing=chebyshev(129), boundary="wall")
    assert slope.dtype == np.float32 and np.abs(slope).max() < 1e-6


def test_labelled_and_lazy_fields():
    y = tanh(33)
    u = xarray.DataArray(np.outer([1, 2], y**3), {"y": y}, ("x", "y"), attrs={"units": "m"})
    options = {"spacing": "coords", "boundary": "wall"}
    assert_close(derivative(u.chunk(8), "y", **options), np.outer([3, 6], y**2), 1e-11)
    centred = collocate(u, "y", **options)
    assert_close(centred.y, (y[1:] + y[:-1]) / 2)
    assert_close(centred, np.outer([1, 2], centred.y**3))
    gap = derivative(np.ma.masked_equal(np.arange(12.0), 6), 0, boundary="wall")
    assert gap.mask.tolist() == [i in range(4, 9) for i in range(12)]


@pytest.mark.parametrize(
    ("spacing", "words"),
    [
        ([0, 1, 3, 2, 5], "not monotonic at index 3"),
        ([0, 1, np.nan, 3, 5], "not all finite"),
        ([0, 1, 3], "3 coordinates"),
        ([np.ones((5, 5))], "curvilinear"),
        ("coords", "xarray"),
        (0, "spacing"),
    ],
)
def test_bad_coordinates(spacing, words):
    with pytest.raises(DofieldError, match=words):
        filter_field(np.ones(5), Gaussian(1), spacing=spacing, boundary="wall")


def test_a_response_has_no_meaning_on_a_stretched_axis_and_a_stencil_stays_in_cells(gauss, rng):
    u = rng.normal(size=33)
    with pytest.raises(DofieldError, match="Gaussian or a top-hat"):
        filter_field(u, dofield.Cutoff(0.1), spacing=tanh(33), boundary="wall")
    assert_close(filter_field(u, gauss, spacing=tanh(33)), filter_field(u, gauss))


def test_files_dask_and_both_inverses(cli):
    x, y = 2 * np.pi * np.arange(48) / 48, tanh(65)
    u = np.outer(1 - y**2, 2 + np.sin(2 * x)) * np.cos(4 * y)[:, None]
    options = {"spacing": [y, x], "boundary": ["wall", "periodic"]}
    filtered = filter_field(u, Gaussian(0.2), **options)
    assert_close(filter_field(da.from_array(u, 12), Gaussian(0.2), **options).compute(), filtered)
    save("in.h5", u=u, x=x, y=y)
    flags = "--filter gaussian:0.2 --exact --units physical --boundary wall,periodic --memory 40K"
    assert not cli(f"filter in.h5 f.h5 {flags}").err
    assert_close(load("f.h5"), filtered)
    iterated = dofield.van_cittert(filtered, Gaussian(0.2), 20, **options)
    assert np.abs(iterated - u).max() < np.abs(filtered - u).max() / 10
    assert_close(dofield.reconstruct(filtered, Gaussian(0.2), order=20, **options), iterated, 1e-11)
    for name, flags in ("a", "--order 20"), ("b", "--order 20 --method van-cittert"), ("c", ""):
        cli(f"reconstruct f.h5 {name}.h5 {flags} --memory 100K")
    assert_close(load("a.h5"), iterated, 1e-11)
    assert_close(load("b.h5"), iterated, 1e-11)
    assert np.abs(load("c.h5") - u).max() < np.abs(filtered - u).max() / 10
