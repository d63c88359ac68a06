"""Targets applied exactly, and strides: in memory, on Dask and in streamed files."""

import dask.array as da
import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given, settings, strategies as st
from reference import assert_close, correlate, gaussian, load, save, spectral
from scipy import fft, ndimage

import dofield
from dofield import Cutoff, DofieldError, Gaussian, TopHat, filter_field

pytestmark = pytest.mark.filterwarnings("ignore:.*do not look periodic")
SHAPE = (21, 32, 37)  # Odd, even and prime.
TARGETS = {
    "narrow": (Gaussian(3), gaussian(3)),
    "wide": (Gaussian(11), gaussian(11)),
    "wider than the field": (Gaussian(64), gaussian(64)),
    "cut-off": (Cutoff(4), lambda kh: kh <= np.pi / 4 + 1e-12),
    "function": (lambda kh: np.cos(kh) / (1 + kh), lambda kh: np.cos(kh) / (1 + kh)),
}


def everywhere(u, target, **options):
    """The result in memory, on Dask, and from a file under a small budget."""
    yield filter_field(u, target, **options)
    yield filter_field(da.from_array(u, 9), target, **options).compute(scheduler="sync")
    save("in.h5", u=u)
    dofield.filter_file(
        "in.h5", "out.h5", target, exact=True, memory="300K", overwrite=True, **options
    )
    yield load("out.h5")


@pytest.mark.parametrize("boundary", ["periodic", "reflect", "mirror"])
@pytest.mark.parametrize("name", TARGETS)
def test_each_mode_is_multiplied_by_the_response(here, rng, name, boundary):
    u, (target, response) = rng.normal(1, 1, SHAPE), TARGETS[name]
    for result in everywhere(u, target, boundary=boundary):
        assert_close(result, spectral(u, response, None, boundary))
    single = filter_field(u.astype("f4"), target, boundary=boundary)
    assert single.dtype == np.float32
    assert_close(single, spectral(u, response, None, boundary), 5e-6)


@pytest.mark.parametrize("boundary", ["wrap", "reflect", "mirror", "nearest", "constant"])
def test_an_odd_top_hat_is_scipys_uniform_filter(here, rng, boundary):
    u = rng.normal(size=SHAPE)
    for result in everywhere(u, TopHat(7), boundary=boundary):
        assert_close(result, ndimage.uniform_filter(u, 7, mode=boundary))


@pytest.mark.parametrize(
    ("width", "weights"),
    [(4, [1, 2, 2, 2, 1]), (5, [1] * 5), (1, [1]), (0.3, [1]), (2.5, [3, 4, 3])],
)
def test_a_top_hat_weighs_each_cell_by_its_overlap(width, weights):
    result = filter_field(np.eye(15)[7], TopHat(width))
    assert result[result != 0] == pytest.approx(np.divide(weights, sum(weights)))


@pytest.mark.parametrize("stride", [1, 3])
@pytest.mark.parametrize("boundary", ["periodic", "reflect", "mirror"])
@pytest.mark.filterwarnings("ignore:.*the stride")
def test_the_sphere(here, rng, boundary, stride):
    u, kind = rng.normal(size=SHAPE), {"reflect": 2, "mirror": 1}.get(boundary)
    lines = [
        np.pi * np.arange(n) / (n - (kind == 1)) if kind else 2 * np.pi * fft.fftfreq(n)
        for n in SHAPE
    ]
    inside = sum(k**2 for k in np.meshgrid(*lines, indexing="ij")) <= (np.pi / 2) ** 2 + 1e-12
    expected = (
        fft.idctn(fft.dctn(u, kind) * inside, kind)
        if kind
        else fft.ifftn(fft.fftn(u) * inside).real
    )
    for result in everywhere(u, Cutoff(2, radial=True), boundary=boundary, stride=stride):
        assert_close(result, expected[::stride, ::stride, ::stride])


def test_a_response_between_walls_scales_sines_and_keeps_lines():
    x = np.linspace(0, 1, 33)
    wave = np.sin(5 * np.pi * x)
    result = filter_field(2 + 3 * x + wave, Gaussian(4), boundary="wall")
    assert_close(result, 2 + 3 * x + gaussian(4)(5 * np.pi / 32) * wave)
    quarter = 1 + np.sin(np.pi * x / 2) + np.sin(25 * np.pi * x / 2)
    assert_close(
        filter_field(quarter, Cutoff(4), boundary="wall/mirror"), 1 + np.sin(np.pi * x / 2)
    )


@pytest.mark.parametrize("boundary", ["nearest", "constant"])
@pytest.mark.parametrize("width", [4, 12])
def test_a_gaussian_without_modes_is_that_of_the_endless_line(rng, boundary, width):
    u = rng.normal(size=30)
    endless = np.pad(u, 1 << 16, "edge" if boundary == "nearest" else boundary)
    expected = spectral(endless, gaussian(width))[1 << 16 : -(1 << 16)]
    assert_close(filter_field(u, Gaussian(width), boundary=boundary), expected, 1e-9)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(1, 6), st.integers(0, 7)), min_size=2, max_size=2),
    st.sampled_from([dofield.Stencil([0.5, 0.25]), Gaussian(3), TopHat(4)]),
    st.sampled_from(["periodic", "mirror", "wall"]),
    st.booleans(),
)
def test_a_stride_is_a_slice(cuts, target, boundary, masked):
    u, (stride, start) = np.random.default_rng(0).normal(size=(19, 3, 24)), zip(*cuts, strict=True)
    options = {"axes": (2, 0), "boundary": boundary, "mask": u > 1.5 if masked else None}
    expected = filter_field(u, target, **options)[start[1] :: stride[1], :, start[0] :: stride[0]]
    for field in u, np.asfortranarray(u), da.from_array(u, 7):
        result = filter_field(field, target, stride=stride, start=start, **options)
        np.testing.assert_allclose(np.asarray(result), expected, atol=1e-12)


def test_xarray_thins_its_coordinates_and_gives_its_spacing(rng):
    x = 0.25 * np.arange(32)
    u = xarray.DataArray(rng.normal(size=(3, 32)), {"x": x}, ("t", "x"), "u")
    data = xarray.Dataset({"u": u, "flag": ("x", np.arange(32))})
    result = filter_field(data, Gaussian(1), axes="x", spacing="coords", stride=4, start=1)
    assert_close(result.u, spectral(u, gaussian(4), [1])[:, 1::4])
    xarray.testing.assert_identical(result.flag, data.flag[1::4])
    xarray.testing.assert_identical(dofield.coarsen(u, 4, axes="x", start=1), u[:, 1::4])


def test_float32_coordinates_do_not_move_a_cut_past_a_mode(rng):
    u, x = rng.normal(size=20), (0.1 * np.arange(20)).astype("f4")
    expected = spectral(u, lambda kh: kh <= np.pi / 2 + 1e-12)
    for radial in False, True:
        assert_close(filter_field(u, Cutoff(0.2, radial), spacing=x), expected)


def test_a_mask_on_a_long_line_between_walls():
    line, mask = np.full(50_000, 3.0), np.arange(50_000) == 5
    result = filter_field(line, Gaussian(4), boundary="wall", mask=mask)
    assert_close(result, np.where(mask, np.nan, line))


def test_rounding_in_an_encoding_is_dropped(rng):
    u = xarray.DataArray(rng.normal(size=12))
    u.encoding.update(
        least_significant_digit=1, significant_digits=2, quantize_mode="BitGroom", zlib=True
    )
    assert filter_field(u, TopHat(3)).encoding == {"zlib": True}


def test_exact_filters_are_undone(rng):
    u = rng.normal(size=(24, 25))
    filtered, restored = (
        spectral(u, gaussian(4)),
        spectral(u, lambda kh: 1 - (1 - gaussian(4)(kh)) ** 8),
    )
    assert_close(dofield.van_cittert(filtered, Gaussian(4), 7), restored)
    assert_close(dofield.reconstruct(filtered, Gaussian(4), order=7), restored)
    with pytest.warns(dofield.DofieldWarning, match="diverges"):
        dofield.van_cittert(u, TopHat(3), 2)


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        (Cutoff(2), {"boundary": "nearest"}, "Use periodic"),
        (Cutoff(2), {"mask": np.eye(20)}, "negative weights"),
        (Cutoff(2, True), {"mask": np.eye(20)}, "negative weights"),
        (Cutoff(2, True), {"boundary": "wall"}, "per axis"),
        ([Cutoff(2, True), TopHat(2)], {}, "some axes only"),
        (dofield.Implicit(0.3), {"spacing": 0.1}, "per cell"),
        (TopHat(2), {"stride": 0}, "stride"),
        (TopHat(2), {"boundary": "wall/periodic"}, "one end only"),
    ],
)
def test_what_has_no_meaning_is_refused(target, options, words):
    with pytest.raises(DofieldError, match=words) as caught:
        filter_field(np.ones((20, 20)), target, **options)
    assert len(str(caught.value).splitlines()) == 2


def test_training_pairs_in_one_command(cli, rng):
    u, rho = rng.normal(size=(16, 24)), rng.uniform(1, 7, (16, 24))
    velocity = rng.normal(size=(16, 24, 2))
    xarray.Dataset(
        {"u": (("y", "x"), u), "rho": (("y", "x"), rho), "v": (("y", "x", "component"), velocity)},
        {"x": np.arange(24) / 2, "y": np.arange(16) / 4},
    ).to_netcdf("in.nc")
    cli("filter in.nc out.nc --filter gaussian:8 --exact --stride 4 --start 1 --density rho")
    mean = spectral(rho, gaussian(8))
    with xarray.open_dataset("out.nc") as result:
        assert_close(result.rho, mean[1::4, 1::4])
        assert_close(result.u, (spectral(rho * u, gaussian(8)) / mean)[1::4, 1::4])
        assert_close(
            result.v[..., 1], (spectral(rho * velocity[..., 1], gaussian(8)) / mean)[1::4, 1::4]
        )
        assert_close(result.x, np.arange(24)[1::4] / 2)


def test_the_record_undoes_an_exact_favre_filter_on_its_coarse_grid(cli):
    x = 2 * np.pi * np.arange(64) / 64
    u, rho = np.sin(2 * x) * np.ones((64, 1)), 2 + np.cos(x)[:, None] * np.cos(x)
    save("in.h5", u=u, rho=rho)
    cli("filter in.h5 f.h5 --filter gaussian:8 --exact --stride 2 --density rho")
    cli("reconstruct f.h5 back.h5 --order 30")
    assert_close(load("back.h5"), u[::2, ::2], 1e-10)
    assert_close(load("back.h5", "rho"), rho[::2, ::2], 1e-10)
    with h5py.File("f.h5") as file:
        assert b'"version": 2' in file["u"].attrs["dofield_record"]


def test_an_earlier_filter_is_undone_on_the_grid_that_a_later_stride_left(cli):
    x = 2 * np.pi * np.arange(64) / 64
    save("in.h5", u=(u := np.outer(np.sin(3 * x), np.cos(2 * x))))
    cli("filter in.h5 a.h5 --filter gaussian:4")
    cli("filter a.h5 b.h5 --filter gaussian:6 --exact --stride 2 --start 1")
    cli("reconstruct b.h5 c.h5 --order 20")
    cli("reconstruct c.h5 d.h5 --order 20")
    assert_close(load("d.h5"), u[1::2, 1::2], 1e-10)


def test_todays_names_stay_designed_and_keep_version_1(cli, gauss, rng):
    save("in.h5", u=(u := rng.normal(size=(16, 24))))
    cli("filter in.h5 a.h5 --filter gaussian:4")
    cli("filter in.h5 b.h5 --filter tophat:3")
    cli("filter in.h5 c.h5 --filter cutoff:0.2 --units physical --spacing 0.1")
    assert_close(load("a.h5"), correlate(u, gauss))
    assert_close(load("b.h5"), ndimage.uniform_filter(u, 3, mode="wrap"))
    assert_close(load("c.h5"), spectral(u, lambda kh: kh <= np.pi / 2 + 1e-12))
    with h5py.File("a.h5") as file:
        assert b'"version": 1' in file["u"].attrs["dofield_record"]


def test_ghost_cells_beyond_a_wall_are_written_again(cli, gauss, rng):
    u = rng.normal(size=(20, 30))
    save("in.h5", u=np.pad(u, 2, "reflect", reflect_type="odd"))
    cli("filter in.h5 out.h5 --filter gaussian:4 --ghost 2 --boundary wall")
    expected = correlate(np.pad(u, 6, "reflect", reflect_type="odd"), gauss)[4:-4, 4:-4]
    assert_close(load("out.h5"), expected)
