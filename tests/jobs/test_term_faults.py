"""Cases in which a sub-grid term, or its statistics, could be silently wrong."""

import numpy as np
import pytest
import xarray
from reference import SAMPLE, assert_close, datasets, gaussian, load, save, spectral
from scipy import ndimage

import dofield
from dofield import DofieldError, DofieldWarning

PLANE = {"directions": [0, 1], "spacing": 1}


def smooth(shape, seed):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2, mode="wrap")
    return field / field.std()


def value(rows, term, statistic, model="exact"):
    wanted = term, statistic, model, ""
    (row,) = (r for r in rows if (r["term"], r["statistic"], r["model"], r["by"]) == wanted)
    return row["value"]


def test_les_and_study_both_score_by_volume(here):
    x, y = np.arange(24.0), 12 * np.cos(np.linspace(np.pi, 0, 21))
    fields = {name: (("x", "y"), smooth((24, 21), seed)) for seed, name in enumerate("uv")}
    xarray.Dataset(fields, {"x": x, "y": y}).to_netcdf("in.nc")
    options = {"axes": "x", "velocity": ["u", "v"], "models": "gradient", "directions": ["x", "y"]}
    scores = dofield.les_file("in.nc", "out.h5", "gaussian:4", exact=True, **options)["gradient"]
    rows = dofield.study_files("in.nc", filters="gaussian", widths=4, **options)
    volumes = np.broadcast_to(np.diff(np.r_[y[0], (y[1:] + y[:-1]) / 2, y[-1]]), (24, 21))
    pair = [load("out.h5", name).ravel() for name in ("models/gradient/energy_flux", "energy_flux")]
    (a, both), (_, b) = np.cov(pair, aweights=volumes.ravel())
    assert scores["energy_flux"].correlation == pytest.approx(both / np.sqrt(a * b))
    assert value(rows, "energy_flux", "correlation", "gradient") == pytest.approx(
        both / np.sqrt(a * b)
    )


def test_the_channel_has_one_score(here, real):
    options = {"velocity": list("uvw"), "models": "gradient", "axes": ["z", "x"]}
    scores = dofield.les_file(real / "simson_channel.nc", "out.h5", "tophat:4", **options)
    rows = dofield.study_files(real / "simson_channel.nc", filters="tophat", widths=4, **options)
    expected = value(rows, "energy_flux", "correlation", "gradient")
    assert scores["gradient"]["energy_flux"].correlation == pytest.approx(expected)


def test_a_helmholtz_filter_has_the_width_that_is_asked_for(here):
    save("in.h5", c=(c := smooth((32, 30), 0)))
    options = {"scalars": "c", "spacing": 1, "models": ()}
    rows = dofield.study_files("in.h5", filters="helmholtz", widths=4, **options)
    mean = spectral(c, lambda k: 1 / (1 + (4 * k) ** 2 / 24))
    assert value(rows, "variance/c", "mean") == pytest.approx(np.mean(c**2 - mean**2))


def test_bounds_by_scalar(cli):
    c = (1 + np.tanh(4 * smooth((32, 30), 0))) / 2
    save("in.h5", c=c, T=300 + 1500 * c)
    command = "les in.h5 out.h5 --filter gaussian:4 --scalar c --scalar T --spacing 1 --overwrite"

    def variances(flags):
        printed = cli(f"{command} {flags}").err
        return printed, *(load("out.h5", f"models/deconvolution/variance/{n}") for n in "cT")

    forward = dofield.design_forward(dofield.Gaussian(4))
    restored = dofield.reconstruct(dofield.filter_field(c, forward), forward, order=5)
    free = dofield.subgrid_variance(restored, forward)
    printed, of_c, of_t = variances("--bounds c=0,1")
    assert not printed
    assert_close(of_c, dofield.subgrid_variance(restored.clip(0, 1), forward))
    assert_close(of_t, 1500**2 * free, 1e-10)
    assert_close(
        variances("--bounds 0,none")[1], dofield.subgrid_variance(restored.clip(0), forward)
    )
    printed, *_ = variances("--bounds 0,1")
    assert "T runs from 300" in printed and "c runs" not in printed


@pytest.mark.filterwarnings("ignore:.*divergence")
@pytest.mark.parametrize("axes", [[0, 1], [0]])
@pytest.mark.parametrize("models", [(), "similarity"])
def test_trim_counts_every_step_on_every_axis(here, axes, models):
    fields = {name: smooth((64, 60), seed) for seed, name in enumerate("uv")}
    save("whole.h5", **fields)
    save("part.h5", **{name: values[8:48, 10:50] for name, values in fields.items()})
    options = {"staggered": "lower", "axes": axes, "models": models, **PLANE}
    dofield.les_file("whole.h5", "a.h5", "tophat:5", ["u", "v"], **options)
    dofield.les_file("part.h5", "b.h5", "tophat:5", ["u", "v"], trim=True, **options)
    whole, part = datasets("a.h5"), datasets("b.h5")
    inside = np.ix_(8 + part["x"].astype(int), 10 + part["y"].astype(int))
    assert part["energy_flux"].shape == (28, 28 if len(axes) == 2 else 32)
    for name, values in part.items():
        if values.ndim == 2:
            assert_close(values, whole[name][inside])


def test_trim_on_the_les_grid_holds_to_two_percent(here):
    fields = {name: smooth((256, 256), seed) for seed, name in enumerate("uv")}
    save("whole.h5", **fields)
    save("part.h5", **{name: values[32:160, 64:192] for name, values in fields.items()})
    options = {"stride": 4, "coarse": True, **PLANE}
    dofield.les_file("whole.h5", "a.h5", "gaussian:8", ["u", "v"], **options)
    dofield.les_file("part.h5", "b.h5", "gaussian:8", ["u", "v"], trim=True, **options)
    whole, part = datasets("a.h5"), datasets("b.h5")
    inside = np.ix_((32 + part["x"].astype(int)) // 4, (64 + part["y"].astype(int)) // 4)
    assert part["energy"].size >= 100
    for name, values in part.items():
        if values.ndim == 2:
            assert_close(values, whole[name][inside], 2e-2 if "models" in name else 1e-12)


@pytest.mark.filterwarnings("ignore:c holds NaN")
def test_a_condition_that_is_nan_is_in_no_bin(here):
    c, u, v = (smooth((32, 30), seed) for seed in range(3))
    c[10:20, 10:20] = np.nan
    save("in.h5", c=c, u=u, v=v)
    options = {"velocity": ["u", "v"], "condition": "/c", "scalars": "c", "models": (), **PLANE}
    rows = dofield.study_files("in.h5", filters="tophat", widths=3, bins=1, **options)

    def bar(values):
        return ndimage.correlate(values, np.full((3, 3), 1 / 9), mode="wrap")

    (found,) = (
        r["value"]
        for r in rows
        if (r["term"], r["statistic"], r["by"]) == ("stress/xx", "mean", "c")
    )
    assert found == pytest.approx((bar(u * u) - bar(u) ** 2)[np.isfinite(bar(c))].mean())


@pytest.mark.parametrize("kind", ["tophat", "cutoff"])
def test_a_filter_as_wide_as_the_stride_is_said_to_leave_nothing_to_model(here, kind):
    options = {"velocity": list("uvw"), "stride": 4, "coarse": True, "overwrite": True}
    with pytest.warns(DofieldWarning, match="similarity and deconvolution, give zero"):
        dofield.les_file(SAMPLE, "out.h5", f"{kind}:4", **options)
    assert not load("out.h5", "models/similarity/energy").any()
    assert dofield.les_file(SAMPLE, "out.h5", f"{kind}:4", models="gradient", **options)["gradient"]


def test_files_and_arrays_have_one_rule_for_a_density(here):
    u, rho = smooth((16, 18), 0), 2 + np.tanh(smooth((16, 18), 1))
    rho[5, 7] = -1
    save("in.h5", u=u, rho=rho)
    with pytest.raises(DofieldError, match="zero or negative"):
        dofield.filter_file("in.h5", "out.h5", "tophat:3", density="rho", stride=2)
    assert not (here / "out.h5").exists()
    u[5, 7] = np.nan  # A cell that the field lacks may hold any density.
    save("in.h5", u=u, rho=rho)
    dofield.filter_file("in.h5", "out.h5", "tophat:3", density="rho", mask_nan=True)
    assert_close(load("out.h5"), dofield.favre_filter(u, rho, dofield.TopHat(3), mask=np.isnan(u)))


def test_a_dataset_and_a_file_weight_the_same_variables(here):
    u, rho = smooth((16, 18), 0), 2 + np.tanh(smooth((16, 18), 1))
    fields = {"u": u, "rho": rho, "label": (u > 0).astype("i4")}
    data = xarray.Dataset({name: (("y", "x"), values) for name, values in fields.items()})
    data.to_netcdf("in.nc")
    dofield.filter_file("in.nc", "out.nc", "gaussian:4", density="rho", exact=True)
    for found in (
        xarray.load_dataset("out.nc"),
        dofield.favre_filter(data, data.rho, dofield.Gaussian(4)),
    ):
        assert_close(found.rho, spectral(rho, gaussian(4)))
        assert_close(found.u, spectral(rho * u, gaussian(4)) / spectral(rho, gaussian(4)))
        assert np.array_equal(found.label, fields["label"])


def test_a_scalar_may_be_named_in_two_ways(cli):
    save("in.h5", c=smooth((16, 18), 0))
    cli("study in.h5 -o a.csv --filter tophat --widths 3 --spacing 1 --scalar /c --condition c")
    cli("study in.h5 -o b.csv --filter tophat --widths 3 --spacing 1 --condition c")
    first, second = (np.loadtxt(name, str, delimiter=",") for name in ("a.csv", "b.csv"))
    assert np.array_equal(first, second) and "c" in first[:, 5]


def test_a_result_named_zarr_is_a_zarr_store(cli):
    command = f"les {SAMPLE} OUT --filter gaussian:4 --velocity u,v,w --stride 3 --skip-existing"
    printed = cli(command.replace("OUT", "out.zarr"), "--plot", "les.png").out
    assert printed.splitlines()[-3:] == cli(command.replace("OUT", "out.h5")).out.splitlines()[-3:]
    tree = xarray.open_datatree("out.zarr", engine="zarr")
    for name, values in datasets("out.h5").items():
        assert np.array_equal(tree[name], values)
    assert tree["stress/xy"].dims == ("x", "y", "z") and tree.attrs["format"] == "dofield-les"
    assert tree["models/gradient/energy"].attrs["correlation"] > 0.9
    assert "already done" in cli(command.replace("OUT", "out.zarr")).out


def test_a_job_that_spills_names_a_budget_that_would_not(cli):
    command = f"les {SAMPLE} out.h5 --filter gaussian:4 --velocity u,v,w --overwrite"
    assert "--memory 1G would keep it in memory" in cli(f"{command} --memory 20M").out
    assert "--memory" not in cli(command).out
