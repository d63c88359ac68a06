"""The direct inverse, the automatic order, and the comparison with van Cittert."""

import json
from pathlib import Path

import numpy as np
import pytest
from reference import GAUSS, SAMPLE, assert_close, correlate, load, response, rms, save
from scipy import ndimage
from skimage import data, metrics

import dofield
from dofield import DofieldWarning, choose_order, reconstruct, van_cittert
from dofield.restore._order import ORDERS

PICTURES = ["camera", "coins", "moon", "text", "brick", "page"]


def psnr(image, original):
    return 20 * np.log10(255 / rms(image - original))


def stored(blurred, kind):
    """A synthetic file's values, and the value of one grey level in them."""
    if kind in ("u1", "u2"):
        level = np.iinfo(kind).max // 255
        return np.clip(np.rint(blurred * level), 0, 255 * level).astype(kind), level
    return (blurred + kind * np.random.default_rng(0).normal(size=blurred.shape)).astype("f4"), 1


@pytest.mark.parametrize("boundary", ["periodic", "reflect", "mirror"])
@pytest.mark.parametrize("shape", [(300,), (60, 70), (24, 26, 28)])
@pytest.mark.parametrize("order", [3, 50])
def test_direct_inverse_agrees_with_split_van_cittert(gauss, rng, shape, order, boundary):
    u = rng.normal(size=shape)
    filtered = correlate(u, gauss, None, boundary)
    direct = reconstruct(filtered, gauss, order=order, boundary=boundary)
    iterated = van_cittert(filtered, gauss, order, boundary=boundary)
    # V·G is within e of Q on each axis and Q ≤ 1, so the products differ by (1 + e)^d − 1 at most.
    inverse, kh = dofield.design_inverse(gauss, order), np.linspace(0, np.pi, 5001)
    worst = np.abs(
        response(inverse, kh) * response(gauss, kh) - 1 + (1 - response(gauss, kh)) ** (order + 1)
    ).max()
    assert rms(direct - iterated) <= ((1 + worst) ** len(shape) - 1) * rms(u)
    assert rms(direct - iterated) <= 1.2 * len(shape) * inverse.error**0.5 * rms(u)


def test_known_psnr_of_the_camera(gauss):
    original = data.camera().astype(float)
    blurred = dofield.filter_field(original, gauss)
    assert psnr(blurred, original) == pytest.approx(28.4, abs=0.05)
    expected = {
        1: (30.3, 30.3),
        2: (31.2, 31.0),
        5: (32.6, 30.8),
        10: (33.7, 26.2),
        50: (37.2, 5.8),
        500: (49.9, -18.8),
    }
    for order, values in expected.items():
        found = [
            psnr(van_cittert(image, gauss, order), original)
            for image in (blurred, np.rint(blurred))
        ]
        assert found == pytest.approx(values, abs=0.1)


@pytest.mark.parametrize("kind", ["u1", "u2", 0, 0.1, 2])
@pytest.mark.parametrize("width", [3, 4, 8])
def test_auto_is_near_the_best_order_and_never_worse_than_its_input(width, kind):
    forward = dofield.design_forward(dofield.Gaussian(width))
    for index, name in enumerate(PICTURES):
        original, boundary = getattr(data, name)().astype(float), ["reflect", "periodic"][index % 2]
        image, level = stored(dofield.filter_field(original, forward, boundary=boundary), kind)
        auto, fixed = psnr(reconstruct(image, forward, boundary=boundary) / level, original), []
        for order in ORDERS:
            fixed.append(
                psnr(
                    reconstruct(image, forward, order=order, noise=0, boundary=boundary) / level,
                    original,
                )
            )
            if fixed[-1] < max(fixed) - 10:
                break
        assert auto >= max(fixed) - 0.5, name
        assert auto >= psnr(image / level, original) - 1e-6, name


def test_noise_is_estimated_or_given(gauss):
    image, _ = stored(correlate(data.camera(), gauss), 0.5)
    choice = choose_order(image, gauss)
    assert choice.noise == pytest.approx(0.5, rel=0.05)
    assert choice.noise_gain == pytest.approx(
        np.sum(dofield.design_inverse(gauss, choice.order).weights ** 2)
    )
    assert choose_order(image, gauss, noise=5).order < choice.order


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_order_does_not_depend_on_the_unit(gauss, rng, unit):
    image = correlate(data.camera(), gauss) + 0.1 * rng.normal(size=(512, 512))
    assert choose_order(image * unit, gauss).order == choose_order(image, gauss).order


@pytest.mark.parametrize("width", [6, 8])
def test_auto_on_a_field_filtered_by_another_tool(width):
    original = load(SAMPLE)
    blurred = ndimage.gaussian_filter(original, width / 12**0.5, mode="wrap")
    restored = reconstruct(blurred, dofield.design_forward(dofield.Gaussian(width)))
    assert rms(restored - original) < rms(blurred - original) / 4


@pytest.mark.parametrize("boundary", ["mirror", "periodic"])
def test_auto_does_not_blow_up_a_cut_out(gauss, boundary):
    original, piece = load(SAMPLE), np.s_[:40, :40, :40]
    cut = correlate(original, gauss)[piece]
    assert rms(reconstruct(cut, gauss, boundary=boundary) - original[piece]) <= 1.0001 * rms(
        cut - original[piece]
    )


@pytest.mark.parametrize("boundary", ["nearest", "constant"])
def test_auto_allows_for_boundaries_that_do_not_commute(gauss, boundary):
    original = load(SAMPLE)[:40, :40, :40]
    blurred = correlate(original, gauss, None, boundary)
    with pytest.warns(DofieldWarning, match="outer . cells"):
        assert rms(reconstruct(blurred, gauss, boundary=boundary) - original) < 0.7 * rms(
            blurred - original
        )


def test_a_filter_that_contradicts_the_record_warns(cli):
    cli(f"filter {GAUSS} --dataset u", SAMPLE, "f.h5")
    assert not cli(f"reconstruct f.h5 a.h5 {GAUSS} --order 1").err
    assert (
        "records another filter" in cli("reconstruct f.h5 b.h5 --filter gaussian:8 --order 1").err
    )


def test_a_large_field_is_judged_from_sample_blocks(gauss):
    original = np.tile(load(SAMPLE), (3, 3, 3))
    noisy, _ = stored(dofield.filter_field(original, gauss), 1e-4)
    errors = [
        rms(reconstruct(noisy, gauss, order=n, noise=0) - original) for n in (2, 3, 4, 5, 6, 8, 12)
    ]
    assert rms(reconstruct(noisy, gauss) - original) < 1.06 * min(errors)


def test_too_high_an_order_warns_and_suggests_one(gauss):
    image, _ = stored(correlate(data.camera(), gauss), "u1")
    with pytest.warns(DofieldWarning, match="drown.*\nUse order [34],"):
        reconstruct(image, gauss, order=50)
    assert psnr(reconstruct(image, gauss, order=5), data.camera()) > 30.5


def test_reblurring_is_the_iteration_on_g_squared_and_helps_at_8_bits(gauss):
    image, _ = stored(correlate(data.camera(), gauss), "u1")
    twice = dofield.Stencil(np.convolve(gauss.weights, gauss.weights)[8:])
    expected = van_cittert(correlate(image, gauss), twice, 20)
    assert rms(reconstruct(image, gauss, order=20, reblur=True) - expected) < 0.01 * np.std(image)
    plain, reblurred = (
        psnr(reconstruct(image, gauss, reblur=flag), data.camera()) for flag in (False, True)
    )
    assert reblurred > plain + 0.4


def test_auto_restores_pure_modes_and_keeps_constants(gauss):
    wave = 1 + np.cos(np.arange(512) * np.pi) + np.cos(np.arange(512) * 0.75 * np.pi)
    assert_close(reconstruct(correlate(wave, gauss), gauss), wave, 0.01)
    for value in 0, 3:
        assert_close(reconstruct(np.full((20, 20), value), gauss), np.full((20, 20), value))


@pytest.mark.parametrize(
    "options",
    [
        {"order": "best"},
        {"order": 2.5},
        {"noise": -1},
        {"forward": dofield.design_inverse(dofield.Stencil([0.5, 0.25]), 2)},
        {"relaxation": 0},
        {"filtered": [1, np.nan]},
        {"filtered": np.ma.masked_equal([1, 2, 3], 2)},
    ],
)
def test_bad_arguments(gauss, options):
    with pytest.raises(ValueError, match=r"\.\n"):
        reconstruct(**{"filtered": np.ones(9), "forward": gauss, **options})


def test_compare_says_which_of_several_datasets_it_takes(cli):
    u = load(SAMPLE)[0]
    save("in.h5", u=u, v=u**2)
    line = f"compare in.h5 {GAUSS} --order 1 --dataset v"
    assert "Only v is compared" in cli(f"{line} --dataset u").err
    assert "Only u is compared" in cli(f"compare in.h5 {GAUSS} --order 1 --dataset *").err
    assert cli(f"{line} --dataset v").err == ""


def test_compare(cli, gauss):
    save("in.h5", u=(u := load(SAMPLE)[0].astype(float)))
    printed = cli(f"compare in.h5 {GAUSS} --order 5,50 --json c.json --plot c.png").out
    rows = {(row["method"], row["order"]): row for row in json.loads(Path("c.json").read_text())}
    assert len(rows) == 7 and "PSNR" in printed and Path("c.png").stat().st_size > 10_000
    kh = 2 * np.pi * np.fft.fftfreq(60)
    restored = 1 - (1 - np.outer(response(gauss, kh), response(gauss, kh))) ** 51
    expected, row = np.fft.ifft2(np.fft.fft2(u) * restored).real, rows["van Cittert, N-D", 50]
    assert row["error"] == pytest.approx(rms(expected - u) / u.std())
    assert row["psnr"] == pytest.approx(
        metrics.peak_signal_noise_ratio(u, expected, data_range=np.ptp(u))
    )
    assert row["ssim"] == pytest.approx(
        metrics.structural_similarity(u, expected, data_range=np.ptp(u))
    )
    assert (row["passes"], rows["direct", 50]["passes"]) == (50, 1)
