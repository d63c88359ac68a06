"""Sub-grid terms and their models."""

import itertools
import tracemalloc
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from reference import (
    BOUNDARIES,
    GAUSS,
    SAMPLE,
    assert_close,
    correlate,
    datasets,
    load,
    masked_correlate,
    response,
    save,
)

import dofield
from dofield import favre_filter, subgrid_stress, subgrid_variance

PAIRS = list(itertools.combinations_with_replacement(range(3), 2))


def covariance(a, b, rho, stencil, boundary="periodic"):
    def bar(field):
        return correlate(field, stencil, None, boundary)

    a, b = np.asarray(a, float), np.asarray(b, float)
    if rho is None:
        return bar(a * b) - bar(a) * bar(b)
    return bar(rho * a * b) - bar(rho * a) * bar(rho * b) / bar(rho)


@pytest.fixture(scope="module")
def flow():
    return [load(SAMPLE, name).astype(float) for name in "uvw"]


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("weighted", [False, True])
def test_terms_match_an_independent_computation(gauss, rng, boundary, weighted):
    *velocity, scalar = rng.normal(2, 1, (4, 10, 12, 14))
    rho = rng.uniform(1, 7, scalar.shape) if weighted else None
    options = {"density": rho, "boundary": boundary}
    stress = subgrid_stress(velocity, gauss, **options)
    assert list(stress) == PAIRS
    for i, j in PAIRS:
        assert_close(stress[i, j], covariance(velocity[i], velocity[j], rho, gauss, boundary))
    for component, flux in zip(
        velocity, dofield.subgrid_flux(scalar, velocity, gauss, **options), strict=True
    ):
        assert_close(flux, covariance(component, scalar, rho, gauss, boundary))
    assert_close(
        subgrid_variance(scalar, gauss, **options), covariance(scalar, scalar, rho, gauss, boundary)
    )
    assert_close(
        dofield.subgrid_energy(velocity, gauss, **options),
        sum(covariance(c, c, rho, gauss, boundary) for c in velocity) / 2,
    )
    if weighted:
        expected = correlate(rho * scalar, gauss, None, boundary) / correlate(
            rho, gauss, None, boundary
        )
        assert_close(favre_filter(scalar, rho, gauss, boundary=boundary), expected)


def test_taylor_green(gauss):
    h = 2 * np.pi / 32
    x, y = np.mgrid[:32, :32] * h
    velocity = np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)
    one, two = response(gauss, h), response(gauss, 2 * h)
    xx = (1 - two * np.cos(2 * x)) * (1 + two * np.cos(2 * y)) / 4 - one**4 * velocity[0] ** 2
    yy = (1 + two * np.cos(2 * x)) * (1 - two * np.cos(2 * y)) / 4 - one**4 * velocity[1] ** 2
    stress = subgrid_stress(velocity, gauss)
    assert_close(stress[0, 0], xx)
    assert_close(stress[0, 1], (one**4 - two**2) * np.sin(2 * x) * np.sin(2 * y) / 4, 1e-11)
    filtered = [one**2 * component for component in velocity]
    expected = -(xx - yy) * one**2 * np.cos(x) * np.cos(y)
    assert_close(dofield.energy_flux(stress, filtered, spacing=h), expected, 1e-4)
    turned = dofield.energy_flux(
        {k: v.T for k, v in stress.items()}, [c.T for c in filtered], spacing=h, axes=(1, 0)
    )
    assert_close(turned.T, expected, 1e-4)
    k, energy = dofield.energy_spectrum(list(velocity), spacing=h)
    assert k[1] == pytest.approx(1) and energy[1] == pytest.approx(0.25) == energy.sum()


def test_energy_flux_is_exact_for_a_shear_between_walls():
    y = np.broadcast_to(np.arange(9.0), (8, 9))
    stress = {(0, 0): y * 0, (0, 1): y * 0 - 2, (1, 1): y * 0}
    assert_close(dofield.energy_flux(stress, [y**2, y * 0], boundary=["periodic", "mirror"]), 4 * y)


@settings(max_examples=25)
@given(st.floats(-1e6, 1e6), st.booleans())
def test_galilean_invariance(gauss, shift, weighted):
    u, v, rho = np.random.default_rng(0).uniform(1, 2, (3, 12, 14))
    moved = subgrid_stress([u + shift, v - shift], gauss, density=rho if weighted else None)
    assert_close(moved[0, 1], covariance(u, v, rho if weighted else None, gauss), 1e-8)


def test_germano_identity(gauss, flow):
    test = dofield.design_forward(dofield.Gaussian(8))
    both = dofield.Stencil(np.convolve(gauss.weights, test.weights)[4 + test.half_width :])
    resolved = subgrid_stress([correlate(c, gauss) for c in flow], test)
    total, small = subgrid_stress(flow, both), subgrid_stress(flow, gauss)
    for pair in PAIRS:
        assert_close(resolved[pair], total[pair] - correlate(small[pair], test))


@given(
    st.lists(st.floats(0.01, 1), min_size=1, max_size=6),
    st.lists(st.floats(-100, 100), min_size=1, max_size=30),
)
def test_variance_is_not_negative_for_weights_that_are_not(weights, values):
    stencil = dofield.Stencil(np.array(weights) / (2 * sum(weights) - weights[0]))
    assert subgrid_variance(np.array(values), stencil).min() >= -1e-10


@pytest.mark.parametrize("mean", [100, np.repeat([100, -100], 20)])
def test_a_large_mean_does_not_cancel_float32(gauss, rng, mean):
    u = (mean + 0.01 * rng.normal(size=(30, 40))).astype(np.float32)
    variance = subgrid_variance(u, gauss)
    assert variance.dtype == np.float32
    np.testing.assert_allclose(variance, covariance(u, u, None, gauss), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The filtered density")
@pytest.mark.parametrize(
    "target",
    [
        dofield.Gaussian(4),
        dofield.Helmholtz(2),
        dofield.Implicit(0.3),
        dofield.Butterworth(4, 1),
        dofield.Box(4),
        dofield.Sharp(1),
        dofield.Sharp(1, False),
    ],
)
def test_favre_keeps_a_constant_across_a_density_jump(target):
    rho, stencil = (
        np.tile(np.repeat([7.0, 1.0], 40), (5, 1)),
        dofield.design_forward(target, half_width=12),
    )
    np.testing.assert_array_equal(favre_filter(np.full(rho.shape, 0.3), rho, stencil), 0.3)


def test_masked_cells_are_left_out(gauss, rng):
    u = rng.normal(size=(20, 22))
    expected = masked_correlate(u * u, u > 1, gauss) - masked_correlate(u, u > 1, gauss) ** 2
    assert_close(subgrid_variance(np.ma.masked_greater(u, 1), gauss).filled(np.nan), expected)


def test_models(gauss, flow):
    rho = 2 + np.tanh(flow[2])
    inverse = dofield.design_inverse(gauss, 5)
    mean = correlate(rho, gauss)
    favre = [correlate(rho * c, gauss) / mean for c in flow]
    restored = correlate(mean, inverse)
    u, v = (correlate(mean * c, inverse) / restored for c in favre[:2])
    assert_close(
        dofield.deconvolution_stress(favre, gauss, inverse, density=mean)[0, 1],
        covariance(u, v, restored, gauss),
        1e-10,
    )
    assert_close(
        dofield.similarity_stress(favre, gauss, density=mean)[0, 1],
        covariance(*favre[:2], mean, gauss),
    )
    x, y = np.mgrid[:12, :14]
    linear = dofield.gradient_stress([2.0 * x + y, 3.0 * x - y], gauss, boundary="mirror")
    assert_close(linear[0, 1], np.full(x.shape, 4**2 / 12 * (2 * 3 - 1)), 2e-3)


def test_score_and_coarsen(rng):
    exact, noise = rng.normal(1e7, 1, (2, 30, 40))
    found = dofield.score(exact + noise - 1e7, exact)
    assert found.correlation == pytest.approx(
        np.corrcoef((exact + noise).ravel(), exact.ravel())[0, 1]
    )
    assert found.relative_error == pytest.approx(
        np.linalg.norm(noise - 1e7) / np.linalg.norm(exact)
    )
    np.testing.assert_array_equal(dofield.coarsen(exact, 4, axes=1), exact[:, ::4])


@pytest.mark.parametrize(
    "call",
    [
        lambda s, u: subgrid_stress(u, s),
        lambda s, u: subgrid_stress([u, u[1:]], s),
        lambda s, u: subgrid_stress([u * 1j], s),
        lambda s, u: favre_filter(u, u - 1, s),
        lambda s, u: dofield.energy_flux({}, [u, u]),
        lambda s, u: dofield.energy_spectrum(u * np.nan),
    ],
)
def test_bad_arguments(gauss, call):
    with pytest.raises(ValueError, match=r"\.\n"):
        call(gauss, np.ones((8, 9)))


def test_the_command_on_the_sample(cli, gauss, flow):
    printed = cli(f"les {GAUSS} --velocity u,v,w --stride 2 --plot les.png", SAMPLE, "les.h5")
    result, h = datasets("les.h5"), 2 * np.pi / 60
    exact = covariance(flow[0], flow[1], None, gauss)
    assert not printed.err
    assert_close(result["stress/xy"], exact[::2, ::2, ::2])
    filtered = [correlate(c, gauss) for c in flow]
    correlation = np.corrcoef(covariance(*filtered[:2], None, gauss).ravel(), exact.ravel())[0, 1]
    assert f"{correlation:.4f}" in next(
        line for line in printed.out.splitlines() if line.startswith("stress/xy")
    )
    assert result["energy_flux"].mean() > 0
    assert_close(result["spectrum/filtered"], dofield.energy_spectrum(filtered, spacing=h)[1], 1e-6)
    assert result["spectrum/original"].sum() == pytest.approx(np.mean(np.square(flow)) * 1.5)


@settings(max_examples=40)
@given(
    st.sampled_from([(131,), (133, 5), (150, 3, 4), (4, 3, 150)]),
    st.sampled_from(BOUNDARIES),
    st.sampled_from("CF"),
    st.booleans(),
    st.booleans(),
)
def test_slabs_give_the_terms_of_the_whole_field(shape, boundary, order, weighted, skip_first):
    rng, stencil = np.random.default_rng(0), dofield.design_forward(dofield.Gaussian(4))
    u, v = np.asarray(rng.normal(2, 1, shape), order=order), rng.normal(size=shape)
    rho = rng.uniform(1, 7, shape) if weighted else np.ones(shape)
    axes = list(range(skip_first and len(shape) > 1, len(shape)))
    options = {"axes": axes, "boundary": boundary, "density": rho if weighted else None}

    def bar(field):
        return correlate(field, stencil, axes, boundary)

    def expected(a, b):
        return bar(rho * a * b) - bar(rho * a) * bar(rho * b) / (bar(rho) if weighted else 1)

    with mock.patch("dofield.formulas._in_memory._LEAST_POINTS", 16):
        one, many = (subgrid_stress([u, v], stencil, threads=n, **options) for n in (1, 9))
        energy = dofield.subgrid_energy([u, v], stencil, **options)
        mean = favre_filter(u, rho, stencil, axes=axes, boundary=boundary)
    assert_close(one[0, 1], expected(u, v))
    assert np.array_equal(one[0, 1], many[0, 1])
    assert_close(energy, (expected(u, u) + expected(v, v)) / 2)
    assert_close(mean, bar(rho * u) / bar(rho))


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (1,), (2, 1)])
def test_empty_and_tiny_fields(gauss, shape):
    assert np.array_equal(subgrid_variance(np.ones(shape), gauss), np.zeros(shape))


def test_the_scratch_of_a_large_stress_is_less_than_one_field(gauss, rng):
    u = rng.random((2**14, 2**10))
    subgrid_variance(u[:9], gauss)
    tracemalloc.start()
    subgrid_variance(u, gauss, threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * u.nbytes


@pytest.mark.filterwarnings("error")
def test_the_ends_of_a_block_raise_no_doubt_about_a_smooth_density(here, gauss, rng):
    x = np.linspace(0, 2 * np.pi, 256, endpoint=False)
    rho = np.exp(3 * np.sin(x))[:, None] * np.ones(64)
    save("in.h5", u=rng.normal(size=rho.shape), v=rho, rho=rho)
    options = {"density": "rho", "directions": [0, 1], "boundary": "periodic", "spacing": 1}
    whole = dofield.les_file("in.h5", "a.h5", gauss, ["u", "v"], **options)
    pieces = dofield.les_file("in.h5", "b.h5", gauss, ["u", "v"], memory="4M", **options)
    assert pieces["deconvolution"]["energy"] == pytest.approx(whole["deconvolution"]["energy"])


def test_streaming_and_a_component_axis_change_nothing(here, gauss, flow):
    rho, scalar = 2 + np.tanh(flow[0]), flow[1] ** 2
    save("apart.h5", u=flow[0], v=flow[1], w=flow[2], rho=rho, c=scalar)
    save("joined.h5", velocity=np.stack([c.T for c in flow], -1), rho=rho.T, c=scalar.T)
    options = {"density": "rho", "scalars": ["c"], "stride": 3, "order": 2, "spacing": 1}
    whole = dofield.les_file("apart.h5", "a.h5", gauss, ["u", "v", "w"], **options)
    pieces = dofield.les_file("joined.h5", "b.h5", gauss, "velocity", memory="100M", **options)
    first, second = datasets("a.h5"), datasets("b.h5")
    assert list(first) == list(second)
    for name, values in first.items():
        assert_close(second[name].T, values, 1e-10)
    assert_close(first["scalar_flux/c/y"], covariance(flow[1], scalar, rho, gauss)[::3, ::3, ::3])
    assert pieces["gradient"]["energy_flux"] == pytest.approx(whole["gradient"]["energy_flux"])


def test_spectra_that_do_not_fit_in_memory(here, gauss, flow):
    save("in.h5", u=flow[0][0], v=flow[1][0])
    dofield.les_file(
        "in.h5", "out.h5", gauss, ["u", "v"], memory="100K", models=(), directions=[0, 1], spacing=1
    )
    assert_close(
        load("out.h5", "spectrum/original"), dofield.energy_spectrum([flow[0][0], flow[1][0]])[1]
    )


def test_the_directions_settle_which_coordinate_is_which(cli, flow):
    steps = {"x": 0.2, "y": 0.1, "z": 0.05}
    velocity = {name: c.T * h for name, c, h in zip("uvw", flow, steps.values(), strict=True)}
    save("in.h5", **velocity, **{name: np.arange(60) * h for name, h in steps.items()})
    run = cli(f"les in.h5 out.h5 {GAUSS} --velocity u,v,w --models none")
    assert "x along axis 2, spacing 0.2;" in run.out and not run.err
