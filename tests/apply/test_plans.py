"""`plan_filter` on numpy arrays and on those of other libraries."""

import tracemalloc

import dask.array
import numpy as np
import pytest
import xarray
from reference import assert_close, python
from scipy import ndimage

import dofield
from dofield import Cutoff, DofieldError, Gaussian, Stencil, plan_filter

STRETCHED = np.cumsum(1 + 0.6 * np.sin(np.arange(12) / 3))
CASES = {
    "stencil": (Stencil([0.5, 0.25]), {"boundary": ["wall", "periodic", "nearest"]}),
    "strided": (Gaussian(3), {"stride": [2, 1, 3], "start": 1, "boundary": "reflect"}),
    "stretched": (Gaussian(3), {"axes": (2, 0), "spacing": [STRETCHED, 0.5], "boundary": "wall"}),
    "sphere": (Cutoff(2, radial=True), {"boundary": ["periodic", "reflect", "mirror"]}),
    "strided disc": (Cutoff(1.5, radial=True), {"axes": (2, 1), "stride": 2}),
    "nothing kept": (Gaussian(3), {"start": [0, 9, 0]}),
}
SHAPE = 8, 7, 12


def planned(case):
    filter, options = CASES[case]
    return plan_filter(filter, SHAPE, **options)


def one_by_one(function, batch):
    return np.array([[function(field) for field in fields] for fields in batch])


@pytest.mark.parametrize("case", CASES)
def test_a_batch_is_filtered_field_by_field(case, rng):
    (filter, options), plan = CASES[case], planned(case)
    batch, results = rng.normal(size=(2, 3, *SHAPE)), rng.normal(size=(2, 3, *plan.result_shape))
    expected = one_by_one(lambda field: dofield.filter_field(field, filter, **options), batch)
    np.testing.assert_allclose(plan(batch), expected, atol=1e-13)
    np.testing.assert_allclose(plan(batch[1, 2]), expected[1, 2], atol=1e-13)
    assert np.vdot(expected, results) == pytest.approx(np.vdot(batch, plan.adjoint(results)))


@pytest.mark.parametrize("case", CASES)
def test_foreign_values_and_gradients_are_those_of_as_operator(library, case, rng):
    (filter, options), plan = CASES[case], planned(case)
    operator = dofield.as_operator(filter, SHAPE, **options)
    batch, results = rng.normal(size=(2, 3, *SHAPE)), rng.normal(size=(2, 3, *plan.result_shape))
    back = one_by_one(lambda y: (operator.H @ y.ravel()).reshape(SHAPE), results)
    values, gradient = library.value_and_pullback(plan, batch, results)
    np.testing.assert_allclose(values, plan(batch), atol=1e-13)
    np.testing.assert_allclose(library.run(plan.adjoint, results), back, atol=1e-13)
    if gradient is not None:
        np.testing.assert_allclose(gradient, back, atol=1e-13)


def test_an_inverse_stencil_is_scipys_convolution(library, gauss, rng):
    inverse, u = dofield.design_inverse(gauss, 5), rng.normal(size=(2, 400))
    result = library.run(plan_filter(inverse, 400, boundary="mirror"), u)
    assert_close(result, ndimage.convolve1d(u, inverse.weights, mode="mirror"))


def test_vmap_is_a_batch(autodiff, rng):
    plan, batch = planned("strided"), rng.normal(size=(4, *SHAPE))
    assert_close(autodiff.run(autodiff.vmap(plan), batch), plan(batch))


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
def test_the_type_is_kept(library, dtype, rng):
    plan, u = planned("stencil"), rng.normal(size=(*SHAPE, 2)) @ [1, 1j]
    u = (u if "complex" in dtype else u.real).astype(dtype)
    for result in plan(u), library.run(plan, u), plan.adjoint(u), library.run(plan.adjoint, u):
        assert result.dtype == dtype
    assert_close(library.run(plan, u), plan(u), 1e-6)


def test_whole_numbers_become_floats(library):
    result = library.run(plan_filter(Stencil([0.5, 0.25]), 4), np.array([0, 1, 0, 0]))
    np.testing.assert_array_equal(result, [0.25, 0.5, 0.25, 0])


def test_half_precision_is_kept_but_summed_in_single(autodiff, rng):
    plan, u = plan_filter(Cutoff(4), 500), rng.normal(size=500).astype(np.float16)
    result = autodiff.run(plan, u)
    assert result.dtype == np.float16
    np.testing.assert_allclose(result, plan(u), rtol=1e-3, atol=1e-6)


@pytest.mark.torch
def test_autocast_does_not_round_the_weights(rng):
    import torch

    plan, u = planned("stencil"), rng.normal(size=SHAPE).astype(np.float32)
    with torch.autocast("cpu"):
        assert_close(plan(torch.tensor(u)).numpy(), plan(u), 1e-6)


@pytest.mark.torch
def test_a_plan_that_ran_without_gradients_still_gives_them():
    import torch

    plan, u = planned("stencil"), torch.ones(SHAPE, requires_grad=True)
    with torch.inference_mode():
        plan(torch.ones(SHAPE))
    plan(u).sum().backward()
    assert_close(u.grad.numpy(), plan.adjoint(np.ones(SHAPE)), 1e-6)


@pytest.mark.torch
def test_a_tensor_stays_on_its_device():
    import torch

    for filter in Gaussian(4), Cutoff(4), Cutoff(4, radial=True):
        plan = plan_filter(filter, (8, 300), boundary="mirror", stride=2)
        result = plan(torch.ones(8, 300, device="meta"))
        assert (result.device.type, result.shape) == ("meta", (4, 150))


@pytest.mark.parametrize("filter", [Stencil([0.5, 0.25]), Gaussian(40), Cutoff(4)], ids=repr)
@pytest.mark.parametrize("boundary", ["periodic", "wall"])
def test_a_long_axis_needs_no_dense_matrix(library, filter, boundary, rng):
    plan, u = plan_filter(filter, 100_000, boundary=boundary, stride=2), rng.normal(size=100_000)
    expected = plan(u)
    tracemalloc.start()
    result, back = library.run(plan, u), library.run(plan.adjoint, expected)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_close(result, expected, 1e-10)
    assert_close(back, plan.adjoint(expected), 1e-10)
    assert peak < 300 * u.nbytes


def test_the_matrices_are_the_filter(rng):
    plan, u = planned("stretched"), rng.normal(size=SHAPE)
    assert list(plan.matrices) == [2, 0]
    first, last = plan.matrices[0].toarray(), plan.matrices[2].toarray()
    assert_close(np.einsum("ai,ijk,ck->ajc", first, u, last), plan(u))
    strided = plan_filter(Stencil([0.5, 0.25]), 4, stride=2, dtype="float32").matrices[0]
    assert strided.dtype == np.float32
    np.testing.assert_array_equal(strided.toarray(), [[0.5, 0.25, 0, 0.25], [0, 0.25, 0.5, 0.25]])
    with pytest.raises(DofieldError, match="axis by axis"):
        _ = planned("sphere").matrices


def test_dask_and_masked_arrays_keep_their_kind(rng):
    plan, u = plan_filter(dofield.TopHat(3), SHAPE), rng.normal(size=(2, *SHAPE))
    lazy, masked = dask.array.from_array(u, 4), np.ma.masked_greater(u, 1)
    assert_close(plan(lazy).compute(), plan(u))
    np.testing.assert_array_equal(plan(masked).mask, u > 1)
    for array in lazy, masked:
        with pytest.raises(DofieldError, match="neither Dask"):
            plan.adjoint(array)
    with pytest.raises(DofieldError, match="does not take xarray"):
        plan(xarray.DataArray(u))


@pytest.mark.parametrize("shape", [(7, 12), (*SHAPE, 3), (8, 12, 7)])
def test_another_shape_is_refused(library, shape):
    for array in np.ones(shape), library.array(np.ones(shape)):
        with pytest.raises(DofieldError, match=r"the plan takes \(8, 7, 12\)"):
            planned("stencil")(array)


def test_released_functions_still_return_numpy(autodiff, gauss, rng):
    u = autodiff.array(rng.normal(size=(2, 16, 16)))
    assert type(dofield.filter_field(u, gauss)) is np.ndarray
    assert type(dofield.subgrid_stress(u, gauss)[0, 1]) is np.ndarray
    assert type(dofield.favre_filter(u, u * u + 1, gauss)) is np.ndarray


def test_released_functions_name_the_plan_for_a_traced_array(gauss):
    import jax

    with pytest.raises(DofieldError, match="Use plan_filter or Flow"):
        jax.grad(lambda u: dofield.filter_field(u, gauss).sum())(np.ones(8))


def test_a_list_of_arrays_is_refused(library):
    with pytest.raises(DofieldError, match="Stack the arrays"):
        planned("stencil")([library.array(np.ones(SHAPE))])


def test_no_other_library_is_imported_for_numpy_arrays():
    code = """import sys, numpy, dofield
dofield.plan_filter(dofield.Gaussian(3), 8)(numpy.ones(8))
dofield.Flow(dofield.Gaussian(3), [numpy.ones(8)]).evaluate(lambda flow: flow.bar(flow.u[0]))
print({"jax", "torch"} & set(sys.modules))"""
    assert python(code).strip() == "set()"
