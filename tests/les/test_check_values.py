"""Sub-grid terms and models against analytic results and plain numpy."""

import dask.array as da
import numpy as np
import pytest
from reference import SAMPLE, assert_close, gaussian, load, spectral
from scipy.special import erf

import dofield
from dofield import Gaussian, TopHat, subgrid_stress, subgrid_variance

PAIRS = [(i, j) for i in range(3) for j in range(i, 3)]


@pytest.fixture(scope="module")
def flow():
    return [load(SAMPLE, name).astype(float)[::2, ::2, ::2] for name in "uvw"]


def slope(field, axis):
    return sum(w * np.roll(field, -by, axis) for by, w in ((1, 8), (-1, -8), (2, -1), (-2, 1))) / 12


def eddy(velocity, width):
    s = (
        np.array(
            [
                [slope(a, j) + slope(b, i) for j, b in enumerate(velocity)]
                for i, a in enumerate(velocity)
            ]
        )
        / 2
    )
    traceless = s - np.eye(3)[..., None, None, None] * np.trace(s) / 3
    return -2 * width**2 * np.sqrt(2 * (s * s).sum((0, 1))) * traceless


def test_germanos_identity_with_exact_filters(flow):
    small, total = subgrid_stress(flow, Gaussian(3)), subgrid_stress(flow, Gaussian(5))
    resolved = subgrid_stress([spectral(c, gaussian(3)) for c in flow], Gaussian(4))
    for pair in PAIRS:
        assert_close(resolved[pair], total[pair] - spectral(small[pair], gaussian(4)))


def test_non_negative_weights_give_a_positive_semi_definite_stress(flow):
    stress = subgrid_stress(flow, TopHat(4))
    matrix = np.array([[stress[min(i, j), max(i, j)] for j in range(3)] for i in range(3)])
    assert np.linalg.eigvalsh(matrix.T).min() >= 0


def test_the_variance_of_a_sine():
    x, k, g = np.arange(64), 2 * np.pi * 3 / 64, gaussian(6)
    expected = (1 - g(k) ** 2) / 2 - (g(2 * k) - g(k) ** 2) * np.cos(2 * k * x) / 2
    assert_close(subgrid_variance(np.sin(k * x), Gaussian(6)), expected)


def test_a_step():
    c, options = np.repeat([0.0, 1], 200), {"boundary": "nearest", "spacing": 0.01}
    mean = dofield.filter_field(c, Gaussian(0.4), **options)
    assert_close(subgrid_variance(c, Gaussian(0.4), **options), mean * (1 - mean))
    front = (1 + erf((np.arange(400) - 200) / 2)) / 2
    peak = dofield.surface_density(front, Gaussian(0.4), **options).max()
    assert peak == pytest.approx(np.sqrt(6 / np.pi) / 0.4, rel=0.01)


def test_an_erf_front():
    x, delta, s2 = np.arange(-150, 151), 4, 20**2 / 12

    def front(deviation):
        return (1 + erf(x / deviation / 2**0.5)) / 2

    assert_close(
        dofield.filter_field(front(delta), Gaussian(20), boundary="nearest"),
        front((delta**2 + s2) ** 0.5),
    )
    variance = subgrid_variance(front(delta), Gaussian(20), boundary="nearest")
    assert variance[150] == pytest.approx(np.arcsin(s2 / (s2 + delta**2)) / 2 / np.pi)


def test_smagorinsky(flow):
    rho, widths = 2 + np.tanh(flow[0]), [Gaussian(2), Gaussian(4), Gaussian(8)]
    stress, rate = dofield.smagorinsky_stress(flow, widths, density=rho), dofield.strain_rate(flow)
    for pair in PAIRS:
        assert_close(stress[pair], rho * eddy(flow, 0.17 * 4)[pair])
    assert_close(rate[0, 2], (slope(flow[0], 2) + slope(flow[2], 0)) / 2)
    in_lengths = dofield.smagorinsky_stress(flow, dofield.design_forward(Gaussian(4)), spacing=0.3)
    assert_close(in_lengths[0, 1], eddy(flow, 0.17 * 4)[0, 1])


@pytest.mark.parametrize("boundary", ["periodic", ["periodic", "mirror", "periodic"]])
def test_the_dynamic_model_is_lillys_least_squares(flow, boundary):
    def hat(field):
        return dofield.filter_field(field, Gaussian(6), boundary=boundary)

    def unit(velocity, width):
        rate = dofield.strain_rate(velocity, boundary=boundary)
        s = np.array([[rate[min(i, j), max(i, j)] for j in range(3)] for i in range(3)])
        return (
            -2
            * width**2
            * np.sqrt(2 * (s * s).sum((0, 1)))
            * (s - np.eye(3)[..., None, None, None] * np.trace(s) / 3)
        )

    resolved = np.array([[hat(a * b) - hat(a) * hat(b) for b in flow] for a in flow])
    change = unit(list(map(hat, flow)), 6) - np.array(
        [list(map(hat, row)) for row in unit(flow, 3)]
    )
    axes = (0, 1, 2, 3, 4) if boundary == "periodic" else (0, 1, 2, 4)
    square = (resolved * change).sum(axes, keepdims=True) / (change**2).sum(axes, keepdims=True)
    for velocity in flow, [da.from_array(c, 15) for c in flow]:
        stress = dofield.dynamic_stress(velocity, Gaussian(3), boundary=boundary)
        assert_close(stress[0, 1], (square * unit(flow, 3))[0, 1], 1e-10)


def test_any_nonlinear_term_within_bounds():
    c = (1 + np.tanh((np.abs(np.arange(128) - 64) - 30) / 1.5)) / 2
    rho, g = 1 / (1 + 6 * c), gaussian(8)
    mean = spectral(rho, g)
    favre, gain = spectral(rho * c, g) / mean, lambda kh: sum((1 - g(kh)) ** n for n in range(6))
    restored = spectral(mean * favre, gain) / spectral(mean, gain)
    assert restored.max() > 1.05
    model = dofield.deconvolution_model(
        lambda c, density: density * c**2 * (1 - c),
        favre,
        Gaussian(8),
        5,
        density=mean,
        bounds=(0, 1),
    )
    clipped = np.clip(restored, 0, 1)
    assert_close(model, spectral(spectral(mean, gain) * clipped**2 * (1 - clipped), g), 1e-10)
    two = dofield.deconvolution_model(
        np.multiply, [favre, mean], Gaussian(8), 5, bounds=[(0, 1), None]
    )
    assert_close(
        two, spectral(np.clip(spectral(favre, gain), 0, 1) * spectral(mean, gain), g), 1e-10
    )


@pytest.mark.parametrize("target", [Gaussian(4), TopHat(4), dofield.Cutoff(3, radial=True)])
def test_terms_with_a_stride_and_on_dask(flow, target):
    rho = 2 + np.tanh(flow[2])
    expected = subgrid_stress(flow[:2], target, density=rho)[0, 1][1::3, 1::3, 1::3]
    for velocity in flow[:2], [da.from_array(c, 10) for c in flow[:2]]:
        assert_close(
            subgrid_stress(velocity, target, density=rho, stride=3, start=1)[0, 1], expected
        )


def test_the_gradient_model_takes_the_filters_own_width():
    sharp = dofield.design_forward(dofield.Sharp(np.pi / 8), half_width=67)
    x, y = np.mgrid[:12, :14]
    for target in sharp, dofield.Stencil(sharp.coefficients), dofield.Cutoff(8), TopHat(8):
        stress = dofield.gradient_stress([2.0 * x + y, 3.0 * x - y], target, boundary="mirror")
        assert_close(stress[0, 1], np.full(x.shape, 8**2 / 12 * (2 * 3 - 1)), 0.02)


@pytest.mark.parametrize("lazy", [False, True])
def test_negative_variances_are_a_warning(lazy):
    step = np.repeat([0.0, 1], 20)
    with pytest.warns(dofield.DofieldWarning, match="negative in places.\n.*top-hat"):
        assert (
            np.min(subgrid_variance(da.from_array(step) if lazy else step, dofield.Cutoff(4))) < 0
        )


def test_dask_raises_no_doubt_about_a_smooth_density():
    rho = np.exp(3 * np.sin(2 * np.pi * np.arange(256) / 256))
    box = dofield.design_forward(dofield.Box(4))
    lazy = dofield.favre_filter(da.from_array(1 / rho, 32), da.from_array(rho, 32), box)
    assert_close(lazy.compute(scheduler="sync"), 1 / dofield.filter_field(rho, box))
