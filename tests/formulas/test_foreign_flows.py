"""`Flow` on JAX, torch and array-api-strict arrays, against the same flow of numpy arrays."""

import gc
import weakref

import numpy as np
import pytest
import scipy.special
from reference import SAMPLE, assert_close, block_mean, load
from scipy import ndimage

import dofield
from dofield import BlockMean, DofieldError, DofieldWarning, Flow, Gaussian
from dofield.les._closures import MODELS
from dofield.les._exact import stress

SHAPE = 12, 8, 10
FIELDS = np.random.default_rng(0).random((4, *SHAPE)) + 1
Y = np.cumsum(1 + 0.5 * np.sin(np.arange(8)))
GRIDS = {
    "periodic": (Gaussian(3), {"spacing": 0.5}),
    "channel": (Gaussian(3), {"spacing": [1, Y, 2], "boundary": ["periodic", "wall", "slip-cell"]}),
    "sphere": (dofield.Cutoff(1.2, radial=True), {}),
    "blocks": (BlockMean(2), {"spacing": [1, Y, 2], "boundary": ["periodic", "wall", "periodic"]}),
}
pytestmark = pytest.mark.filterwarnings("ignore:Axis 2 has the boundary slip-cell")


def flow_of(fields, grid="periodic"):
    filter, options = GRIDS[grid]
    velocity = [fields[index, ...] for index in range(3)]
    return Flow(filter, velocity, density=fields[3, ...], directions=(0, 1, 2), **options)


@pytest.mark.parametrize(
    ("grid", "model"),
    [
        ("periodic", "deconvolution"),
        ("periodic", "vreman"),
        ("channel", "dynamic"),
        ("sphere", "similarity"),
        ("blocks", "wale"),
    ],
)
def test_models_give_numpys_values_and_true_gradients(library, grid, model, rng):
    def modelled(fields):
        return flow_of(fields, grid).filtered().evaluate(MODELS[model], stride=2)[0, 1]

    expected = modelled(FIELDS)
    weights, direction = rng.normal(size=expected.shape), 1e-6 * rng.normal(size=FIELDS.shape)
    values, gradient = library.value_and_pullback(modelled, FIELDS, weights)
    assert_close(values, expected, 1e-9)
    if gradient is not None:
        change = np.vdot(weights, modelled(FIELDS + direction) - modelled(FIELDS - direction)) / 2
        assert np.vdot(gradient, direction) == pytest.approx(change, rel=1e-5)


def test_the_vocabulary_of_pointwise_steps(library):
    def formula(flow):
        u, v, w = flow.u
        chosen = np.where((u > 1.5) & ~(v <= 1.2) | (w == 7), np.arctan2(u, v), u**-0.3 % 0.2)
        return chosen + np.clip(w, 1.2, v) * abs(np.rint(3 * u) - 4) + (u < v) + flow.mean(w)

    result = library.run(lambda fields: flow_of(fields).evaluate(formula), FIELDS)
    u, v, w, _ = FIELDS
    expected = np.where((u > 1.5) & (v > 1.2), np.arctan2(u, v), u**-0.3 % 0.2)
    expected += np.clip(w, 1.2, v) * abs(np.rint(3 * u) - 4) + (u < v) + w.mean()
    assert_close(result, expected)


def test_gradients_reach_coefficients_and_the_weights_of_a_function(autodiff):
    flow, xp = flow_of(autodiff.array(FIELDS)), autodiff.xp

    def model(weights):
        def network(block):
            return weights[1] * xp.roll(block, 1, 0), xp.tanh(block)

        def formula(flow):
            shifted, bent = flow.apply(network, flow.u[0], reach=1)
            return weights[0] * flow.bar(flow.u[1]) + shifted + bent / weights[2]

        return flow.evaluate(formula)

    parts = dofield.filter_field(FIELDS[1], Gaussian(3), spacing=0.5), np.roll(FIELDS[0], 1, 0)
    values, gradient = autodiff.value_and_pullback(model, np.array([2.0, 3, 4]), np.ones(SHAPE))
    assert_close(values, 2 * parts[0] + 3 * parts[1] + np.tanh(FIELDS[0]) / 4)
    assert_close(gradient, np.array([*map(np.sum, parts), -np.tanh(FIELDS[0]).sum() / 16]))


def test_a_favre_mean_has_a_gradient_at_a_constant_field(autodiff):
    def mean(u):
        flow = Flow(BlockMean(2), fields={"u": u}, density=FIELDS[3])
        return flow.evaluate(lambda flow: flow.tilde(flow["u"]))

    _, gradient = autodiff.value_and_pullback(mean, np.zeros(SHAPE), np.ones((6, 4, 5)))
    assert_close(gradient, FIELDS[3] / np.kron(8 * block_mean(FIELDS[3], 2), np.ones((2, 2, 2))))


def test_a_batch_by_vmap_or_by_axes(autodiff):
    def one(velocity):
        return Flow(Gaussian(3), velocity).evaluate(stress)[0, 1]

    def all_at_once(batch):
        return Flow(Gaussian(3), [batch[:, 0], batch[:, 1]], axes=(1, 2)).evaluate(stress)[0, 1]

    batch = FIELDS[:2].swapaxes(0, 1)
    expected = np.array([dofield.subgrid_stress(each, Gaussian(3))[0, 1] for each in batch])
    assert_close(autodiff.run(autodiff.vmap(one), batch), expected, 1e-11)
    assert_close(autodiff.run(all_at_once, batch), expected, 1e-11)


def test_single_precision_is_kept_and_survives_a_large_mean(library):
    u = (1000 + FIELDS[0]).astype(np.float32)
    result = library.run(lambda u: Flow(Gaussian(3), [u]).evaluate(stress)[0, 0], u)
    assert result.dtype == np.float32
    assert_close(result, dofield.subgrid_variance(u, Gaussian(3)), 1e-5)


def test_each_sample_of_a_batch_may_have_a_mean_of_its_own(library):
    u = (np.array([300, 1000, 2000, 0]).reshape(4, 1, 1, 1) + FIELDS).astype(np.float32)
    result = library.run(lambda u: Flow(Gaussian(3), [u], axes=(1, 2, 3)).evaluate(stress)[0, 0], u)
    assert_close(result, dofield.subgrid_variance(u, Gaussian(3), axes=(1, 2, 3)), 1e-5)


def test_round_off_gathers_in_no_cell_of_a_single_precision_gradient(autodiff, rng):
    def filtered(u):
        return Flow(Gaussian(4), [u]).evaluate(lambda flow: flow.bar(flow.u[0]))

    u = rng.normal(size=(64, 64, 64)).astype(np.float32)
    _, gradient = autodiff.value_and_pullback(filtered, u, np.full_like(u, 0.1))
    assert_close(gradient, np.full_like(u, 0.1), 1e-5)


def test_a_function_is_called_once_on_the_whole_fields(library):
    seen = []

    def network(block):
        seen.append(tuple(block.shape))
        return 2 * block

    def formula(flow):
        doubled = flow.apply(network, flow.u[0])
        return doubled + flow.apply(network, doubled, reach=1)

    assert_close(library.run(lambda u: flow_of(u).evaluate(formula), FIELDS), 6 * FIELDS[0])
    assert seen == [SHAPE, (14, 10, 12)]


def test_a_function_of_fine_fields_is_no_term_under_a_block_mean(library):
    flow = flow_of(library.array(FIELDS), "blocks")
    with pytest.raises(DofieldError, match="varies within the blocks"):
        flow.evaluate(lambda flow: flow.apply(abs, flow.u[0]))


def test_a_velocity_may_be_any_iterable_and_a_scalar_a_condition(autodiff):
    flow, weight = Flow(Gaussian(3), map(autodiff.array, FIELDS[:3])), autodiff.array(np.array(2.0))
    result = flow.evaluate(lambda flow: (flow.u[1] > 1.5) & (weight > 0))
    np.testing.assert_array_equal(autodiff.numpy(result), FIELDS[1] > 1.5)


@pytest.mark.torch
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
def test_a_first_call_under_torch_compile_builds_the_true_filter():
    import torch

    top_hat = dofield.TopHat(7)  # No other test has left its matrices in a cache.

    def both(u):
        variance = Flow(top_hat, [u]).filtered().evaluate(stress)[0, 0]
        return dofield.plan_filter(top_hat, (300, 23), boundary="mirror")(u) + variance

    u = np.random.default_rng(0).normal(size=(300, 23))
    result = torch.compile(both, backend="eager")(torch.tensor(u)).numpy()
    variance = dofield.subgrid_variance(ndimage.uniform_filter(u, 7, mode="wrap"), top_hat)
    assert_close(result, ndimage.uniform_filter(u, 7, mode="mirror") + variance, 1e-10)


def test_a_flow_does_not_hold_the_coefficients_of_earlier_steps(autodiff):
    flow, coefficient = flow_of(autodiff.array(FIELDS)), autodiff.array(np.array(2.0))
    held = weakref.ref(coefficient)

    def step(c):
        flow.evaluate(lambda flow: (c * flow.u[0] > 3) * flow.apply(lambda u: c * u, flow.u[0]))

    step(coefficient)
    del coefficient
    gc.collect()
    assert held() is None


def test_the_function_that_was_trained_is_scored_on_a_file(autodiff):
    coefficient = autodiff.array(np.array(1 / 12))
    if hasattr(coefficient, "requires_grad_"):
        coefficient.requires_grad_()

    def scaled(block):
        return 12 * coefficient * autodiff.xp.asarray(block)

    def mine(flow):
        terms = MODELS["gradient"](flow).items()
        return {key: 12 * coefficient * flow.apply(scaled, term) for key, term in terms}

    rows = dofield.study_files(
        SAMPLE, filters="mean", widths=4, velocity=list("uvw"), models=["gradient", mine]
    )
    rms = {r["model"]: r["value"] for r in rows if (r["term"], r["statistic"]) == ("energy", "rms")}
    assert rms["mine"] == pytest.approx(rms["gradient"])


def test_values_that_are_at_hand_are_checked(autodiff):
    with pytest.raises(DofieldError, match="density is zero or negative"):
        flow_of(autodiff.array(FIELDS - 1.5))
    velocity = np.array([load(SAMPLE, name) for name in "wvu"])
    with pytest.warns(DofieldWarning, match="divergence-free"):
        Flow(Gaussian(3), autodiff.array(velocity)).evaluate(MODELS["smagorinsky"])


def test_refusals(library):
    u = library.array(FIELDS[0])
    flow = Flow(Gaussian(3), [u])
    with pytest.raises(DofieldError, match="takes no mask"):
        Flow(Gaussian(3), [u], mask=FIELDS[0] > 1.5)
    with pytest.raises(DofieldError, match="takes no MaskedArray"):
        Flow(Gaussian(3), [u], density=np.ma.masked_greater(FIELDS[0], 1.5))
    with pytest.raises(DofieldError, match="real fields"):
        Flow(Gaussian(3), [u * 1j])
    with pytest.raises(DofieldError, match="no function for erf"):
        flow.evaluate(lambda flow: scipy.special.erf(flow.u[0]))
    with pytest.raises(DofieldError, match="among its fields"):
        flow.evaluate(lambda flow: flow.u[0] * u)


def test_libraries_are_not_mixed():
    import array_api_strict
    import jax

    with pytest.raises(DofieldError, match="one library"):
        Flow(Gaussian(3), [jax.numpy.ones(SHAPE), array_api_strict.ones(SHAPE)])
    flow = Flow(Gaussian(3), [FIELDS[0]])
    with pytest.raises(DofieldError, match="fields as arrays of that library"):
        jax.grad(lambda c: flow.evaluate(lambda flow: c * flow.u[0]).sum())(1.0)
