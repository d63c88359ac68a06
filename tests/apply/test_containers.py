"""xarray and Dask."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray
from hypothesis import given, settings, strategies as st
from reference import BOUNDARIES, assert_close, correlate, masked_correlate

import dofield
from dofield import filter_field


@pytest.fixture
def labelled(rng):
    coordinates = {"x": np.arange(14) / 2, "time": [1, 2]}
    return xarray.DataArray(
        rng.normal(size=(2, 12, 14)), coordinates, ("time", "y", "x"), "u", {"units": "m/s"}
    )


def test_a_data_array_keeps_its_labels(labelled, gauss):
    labelled.encoding.update(dtype="i2", scale_factor=0.1, zlib=True)
    result = filter_field(labelled, gauss, axes=("x", "y"), boundary=("wrap", "mirror"))
    xarray.testing.assert_identical(result.copy(data=labelled.data), labelled)
    assert_close(result, correlate(labelled, gauss, (2, 1), ("wrap", "mirror")))
    assert result.encoding == {"zlib": True}
    for undo in dofield.reconstruct, dofield.van_cittert:
        restored = undo(result, gauss, order=3, axes="x")
        assert restored.attrs == labelled.attrs
        assert_close(restored, undo(result.data, gauss, order=3, axes=2))
    with pytest.raises(ValueError, match="Did you mean 'time'"):
        filter_field(labelled, gauss, axes="tme")
    with pytest.raises(ValueError, match="packed"):
        filter_field(labelled.assign_attrs(_FillValue=-9), gauss)


def test_a_dataset(labelled, gauss):
    data = xarray.Dataset(
        {"u": labelled, "profile": labelled[0, 0].drop_vars("time"), "step": ("time", [3, 4])},
        attrs={"a": 1},
    )
    result = filter_field(data, gauss, axes=["y", "x"], boundary=["mirror", "reflect"])
    assert_close(result.u, correlate(labelled, gauss, (1, 2), ["mirror", "reflect"]))
    assert_close(result.profile, correlate(data.profile, gauss, None, "reflect"))
    xarray.testing.assert_identical(
        result.drop_vars(["u", "profile"]), data.drop_vars(["u", "profile"])
    )


def test_masks_and_densities_align_by_name(labelled, gauss):
    mask = (labelled[0] > 1).drop_vars("time").T
    expected = masked_correlate(labelled, np.broadcast_to(mask.T, labelled.shape), gauss, (1, 2))
    assert_close(filter_field(labelled, gauss, axes=("y", "x"), mask=mask), expected)
    rho = 1 + labelled**2
    favre = dofield.favre_filter(labelled, rho.T, gauss, axes="x")
    assert favre.attrs == labelled.attrs
    assert_close(favre, correlate(rho * labelled, gauss, [2]) / correlate(rho, gauss, [2]))
    stress = dofield.subgrid_stress([labelled, rho.T], gauss, axes="x")[0, 1]
    assert stress.dims == labelled.dims and "units" not in stress.attrs
    with pytest.raises(ValueError, match="grid"):
        dofield.favre_filter(labelled, rho.assign_coords(x=rho.x + 1), gauss)


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.integers(1, 30), st.integers(2, 12), st.sampled_from(BOUNDARIES)),
        min_size=1,
        max_size=2,
    ),
    st.sampled_from([1, 4, 17]),
)
def test_dask_results_do_not_depend_on_chunks(axes, half):
    shape, chunks, boundaries = zip(*axes, strict=True)
    rng = np.random.default_rng(0)
    u, stencil = rng.normal(size=shape), dofield.Stencil(rng.uniform(0, 1, half + 1))
    lazy = da.from_array(u, chunks)
    result = filter_field(lazy, stencil, boundary=boundaries)
    assert result.chunks == lazy.chunks
    assert_close(result.compute(), correlate(u, stencil, None, boundaries))


def test_dask_stays_lazy(gauss, rng):
    u, v = rng.uniform(1, 2, (2, 61, 50)).astype("f4")
    jobs = [
        lambda u, v: filter_field(u, gauss, mask=v > 1.8),
        lambda u, v: dofield.reconstruct(u, gauss, order=1, noise=0),
        lambda u, v: dofield.van_cittert(u, gauss, 3, boundary="nearest"),
        lambda u, v: dofield.favre_filter(u, v, gauss, boundary="mirror"),
        lambda u, v: dofield.subgrid_stress([u, v], gauss, density=v)[0, 1],
        lambda u, v: dofield.gradient_stress([u, v], gauss, boundary="mirror")[0, 1],
        lambda u, v: dofield.deconvolution_stress([u, v], gauss, dofield.design_inverse(gauss, 2))[
            0, 1
        ],
        lambda u, v: filter_field(xarray.DataArray(u), gauss).data,
    ]
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed early")):
        lazy = [job(da.from_array(u, 20), da.from_array(v, 13)) for job in jobs]
    for job, result in zip(jobs, lazy, strict=True):
        assert result.dtype == result.compute().dtype == np.float32
        assert_close(result.compute(), job(u, v))
    assert dofield.choose_order(da.from_array(u, 20), gauss) == dofield.choose_order(u, gauss)


def test_score_aligns_by_name(rng):
    exact = xarray.DataArray(rng.normal(size=(9, 9)), dims=("y", "x"))
    assert dofield.score(exact.T, exact) == pytest.approx((1, 0))
