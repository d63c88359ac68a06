"""dofield les on the shared runner: every way in, real grids, and the options of a study."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray
from reference import SAMPLE, assert_close, datasets, load, save

import dofield
from dofield import DofieldWarning, Gaussian, les_file

ALL = ["deconvolution", "similarity", "gradient", "smagorinsky", "dynamic"]
UVW = ["u", "v", "w"]
LES = "--filter gaussian:4 --spacing 0.2 --stride 2"


@pytest.fixture(scope="module")
def flow():
    return {name: load(SAMPLE, name).astype(float)[::2, ::2, ::2] for name in UVW}


def assert_same(first, second, tolerance=1e-11):
    first, second = datasets(first), datasets(second)
    assert list(first) == list(second)
    for name, values in first.items():
        assert_close(second[name], values, tolerance)


def test_one_process_two_workers_a_batch_and_a_raw_file_agree(cli, flow):
    for name in "ab":
        save(f"{name}.hdf", **flow)
    np.stack(list(flow.values()), -1).tofile("c.raw")
    cli(f"les a.hdf one.h5 {LES} --velocity u,v,w")
    cli(f"les a.hdf two.h5 {LES} --velocity u,v,w --workers 2")
    cli(f"les a.hdf b.hdf out {LES} --velocity u,v,w")
    cli(f"les c.raw raw.h5 {LES} --velocity field --shape 30,30,30,3 --input-dtype float64")
    for other in "two.h5", "out/a.h5", "out/b.h5", "raw.h5":
        assert_same("one.h5", other)
    again = cli(f"les a.hdf b.hdf out {LES} --velocity u,v,w --skip-existing").out
    assert again.count("skipped") == again.count("energy_flux") == 2
    refusal = cli(f"les a.hdf out/ {LES} --velocity u,v,w --skip-existing --order 3", fails=True)
    assert "not the result of this job" in refusal.err


@pytest.mark.filterwarnings("ignore:The filter's negative weights")
@pytest.mark.parametrize("target", [Gaussian(3), dofield.TopHat(4), dofield.Cutoff(3, radial=True)])
def test_the_file_holds_what_the_functions_give_under_any_budget(here, flow, target):
    velocity, rho, c = list(flow.values()), 2 + np.tanh(flow["u"] / 4), np.tanh(flow["v"])
    save("in.h5", **flow, rho=rho, c=c)
    options = {"density": "rho", "scalars": "c", "spacing": 0.5, "exact": True, "models": ALL}
    scores = les_file("in.h5", "a.h5", target, UVW, **options)
    les_file("in.h5", "b.h5", target, UVW, memory="3M", **options)
    assert_same("a.h5", "b.h5", 1e-9)
    found, mean = datasets("a.h5"), dofield.filter_field(rho, target)
    favre = [dofield.favre_filter(each, rho, target) for each in velocity]
    exact = dofield.subgrid_stress(velocity, target, density=rho)
    assert_close(found["energy_flux"], dofield.energy_flux(exact, favre, spacing=0.5), 1e-10)
    assert_close(found["variance/c"], dofield.subgrid_variance(c, target, density=rho))
    assert_close(found["surface_density/c"], 2 * dofield.surface_density(c, target))
    for model in ALL:
        inverse = [5] * (model == "deconvolution")
        stress = getattr(dofield, f"{model}_stress")(favre, target, *inverse, density=mean)
        assert_close(found[f"models/{model}/stress/xz"], stress[0, 2], 1e-9)
    traceless = exact[0, 0] - sum(exact[i, i] for i in range(3)) / 3
    assert scores["dynamic"]["stress/xx"] == pytest.approx(dofield.score(stress[0, 0], traceless))


@pytest.mark.parametrize(("stride", "expected"), [(2, 0.99), (4, 0.97), (6, 0.78)])
def test_coarse_models_see_only_the_les_grid(here, stride, expected):
    scores = les_file(
        SAMPLE, "out.h5", "gaussian:8", UVW, stride=stride, coarse=True, models="deconvolution"
    )
    assert scores["deconvolution"]["stress/xy"].correlation == pytest.approx(expected, abs=0.02)


def test_any_width_runs_within_the_budget(here, rng):
    save("in.h5", **dict(zip(UVW, rng.normal(size=(3, 64, 64, 64)).astype("f4"), strict=True)))
    options = {"spacing": 1, "directions": [0, 1, 2], "stride": 8, "overwrite": True, "exact": True}
    les_file("in.h5", "a.h5", "gaussian:32", UVW, **options)
    tracemalloc.start()
    les_file("in.h5", "b.h5", "gaussian:32", UVW, memory="16M", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 << 20
    assert_same("a.h5", "b.h5", 1e-5)


@pytest.mark.parametrize("exact", [False, True])
def test_a_trimmed_cut_out_has_the_values_of_the_whole_run(here, exact):
    whole = {name: load(SAMPLE, name)[0].astype(float) for name in "uv"}
    save("whole.h5", **whole)
    save("part.h5", **{name: values[3:59, 1:58] for name, values in whole.items()})
    options = {
        "spacing": 1,
        "directions": [0, 1],
        "models": ["similarity", "gradient"],
        "exact": exact,
    }
    les_file("whole.h5", "a.h5", "gaussian:5", ["u", "v"], **options)
    les_file("part.h5", "b.h5", "gaussian:5", ["u", "v"], trim=True, **options)
    first, second = datasets("a.h5"), datasets("b.h5")
    inside = np.ix_(second["x"].astype(int) + 3, second["y"].astype(int) + 1)
    for name in "energy_flux", "models/similarity/energy_flux", "models/gradient/stress/xy":
        assert_close(second[name], first[name][inside], 1e-4 if exact else 1e-11)
    with pytest.raises(dofield.DofieldError, match="leaves nothing"):
        les_file("part.h5", "c.h5", "cutoff:4", ["u", "v"], trim=True, **options)


def test_a_trim_that_leaves_a_few_cells(here, flow):
    save("in.h5", **flow)
    les_file("in.h5", "out.h5", "tophat:23", UVW, spacing=1, models="gradient", trim=True)
    assert_close(load("out.h5", "filtered/velocity/x")[0, 0, 0], flow["u"][2:25, 2:25, 2:25].mean())


def test_a_given_spacing_keeps_the_direction_of_falling_coordinates(here, flow):
    fields = {name: (("x", "y", "z"), values) for name, values in flow.items()}
    xarray.Dataset(fields, dict.fromkeys("xyz", np.arange(30.0))).isel(
        y=slice(None, None, -1)
    ).to_netcdf("in.nc")
    les_file("in.nc", "out.h5", "tophat:3", UVW, spacing=1, models=())
    velocity, target = list(flow.values()), dofield.TopHat(3)
    filtered = [dofield.filter_field(each, target) for each in velocity]
    expected = dofield.energy_flux(dofield.subgrid_stress(velocity, target), filtered)
    assert_close(load("out.h5", "energy_flux")[:, ::-1], expected)


def test_a_model_that_cannot_run_is_skipped_with_a_word(cli):
    run = cli("les --filter box:4 --velocity u,v,w --stride 4", SAMPLE, "les.h5")
    assert "deconvolution model is skipped" in run.err and "similarity" in run.out
    flags = "--filter box:4 --velocity u,v,w --models deconvolution"
    assert "diverges" in cli(f"les {flags}", SAMPLE, "no.h5", fails=True).err


def test_a_negative_variance_is_a_warning(cli):
    save("in.h5", c=np.tile(np.repeat([0.0, 1], 15), (12, 1)))
    flags = "--scalar c --spacing 1 --boundary mirror --models none --overwrite"
    assert "--nonnegative" in cli(f"les in.h5 out.h5 --filter cutoff:4 {flags}").err
    assert not cli(f"les in.h5 out.h5 --filter tophat:4 {flags}").err


def test_xarray_opens_the_result_with_its_coordinates(cli):
    cli(
        "les --filter tophat:4 --velocity u,v,w --stride 3 --start 1 --models none",
        SAMPLE,
        "les.h5",
    )
    with xarray.open_datatree("les.h5", engine="netcdf4") as tree:
        assert tree["stress/xy"].dims == ("x", "y", "z")
        assert_close(tree["energy"].y, load(SAMPLE, "y")[1::3], 1e-7)


def test_a_flame_needs_no_velocity_and_its_names_stay_text(cli):
    c = (1 + np.tanh((np.abs(np.arange(64) - 32) - 15) / 1.5))[:, None] * np.ones(16) / 2
    save("in.h5", **{"$Y_O_2$": c, "u": 1 + 6 * c, "rho": 1 / (1 + 6 * c)})
    flags = "--filter gaussian:6 --scalar $Y_O_2$ --density rho --spacing 1 --bounds 0,1"
    assert "variance/$Y_O_2$" in cli(f"les in.h5 a.h5 {flags} --plot a.png").out
    assert "scalar_flux/$Y_O_2$/x" in cli(f"les in.h5 b.h5 {flags} --velocity u --directions 0").out
    assert load("a.h5", "models/deconvolution/variance/$Y_O_2$").min() > -1e-9
    assert Path("a.png").stat().st_size > 5000


def test_missing_cells_are_left_out_and_stay_missing(here, flow, gauss):
    u, v = flow["u"][0].copy(), flow["v"][0]
    u[4, 5] = np.nan
    save("in.h5", u=u, v=v)
    les_file(
        "in.h5",
        "out.h5",
        gauss,
        ["u", "v"],
        mask_nan=True,
        spacing=1,
        directions=[0, 1],
        models="gradient",
    )
    assert_close(load("out.h5", "stress/yy"), dofield.subgrid_variance(v, gauss, mask=np.isnan(u)))


def test_nan_that_spreads_is_a_warning(here, flow):
    save("in.h5", c=np.where(np.eye(30), np.nan, flow["u"][0]))
    options = {"scalars": "c", "spacing": 1, "exact": True, "overwrite": True}
    with pytest.warns(DofieldWarning, match="c holds NaN"):
        les_file("in.h5", "out.h5", "gaussian:4", **options)
    with pytest.warns(DofieldWarning, match="whole of deconvolution and similarity"):
        les_file("in.h5", "out.h5", "gaussian:4", mask_nan=True, **options)


def test_a_spacing_that_is_assumed_is_a_warning_and_bad_coordinates_an_error(here, flow):
    save("in.h5", **flow)
    with pytest.warns(DofieldWarning, match="assumed to be 1"):
        les_file("in.h5", "out.h5", "tophat:2", UVW, models=())
    fields = {name: (("x", "y", "z"), values) for name, values in flow.items()}
    xarray.Dataset(fields, {"y": np.roll(np.arange(30.0), 3)}).to_netcdf("in.nc")
    with pytest.raises(dofield.DofieldError, match="not monotonic"):
        les_file("in.nc", "bad.h5", "tophat:2", UVW, axes=["x", "z"])


def synthetic(x, y):
    x, y = np.meshgrid(x, y, indexing="ij")
    return np.sin(3 * x) * np.cos(2 * y + 1) + np.cos(4 * y), -1.5 * np.cos(3 * x) * np.sin(
        2 * y + 1
    ) + np.sin(2 * x)


@pytest.mark.parametrize("sign", ["flag", "names", "coordinates", "lengths"])
def test_staggered_components_give_the_flux_at_the_centres(cli, sign):
    h = 2 * np.pi / 48
    centres = h * np.arange(48)
    faces = (
        h * np.arange(49) - h / 2
        if sign == "lengths"
        else centres + h / 2 * (-1 if sign == "names" else 1)
    )
    save("centred.h5", **dict(zip("uv", synthetic(centres, centres), strict=True)))
    u, v = synthetic(faces, centres)[0], synthetic(centres, faces)[1]
    if sign in ("flag", "lengths"):
        save("in.nc", u=u, v=v)
    else:
        lines = (
            {"x": centres, "y": centres, "xh": faces, "yh": faces} if sign == "coordinates" else {}
        )
        xarray.Dataset({"u": (("xh", "y"), u), "v": (("x", "yh"), v)}, lines).to_netcdf("in.nc")
    flags = f"--filter gaussian:4 --velocity u,v --spacing {h} --models none"
    cli(f"les centred.h5 a.h5 {flags}")
    run = cli(f"les in.nc b.h5 {flags} {'--staggered upper' * (sign == 'flag')}")
    assert run.out.count("moved to the cell centres") == 2
    assert_close(load("b.h5", "energy_flux"), load("a.h5", "energy_flux"), 0.01)


def test_the_channel(cli, real):
    path = real / "simson_channel.nc"
    assert not cli(
        "les --filter gaussian:4 --velocity u,v,w --axes z,x --models none", path, "a.h5"
    ).err
    flux, y = load("a.h5", "energy_flux"), load("a.h5", "y")
    profile = flux.mean(axis=(0, 2))
    found = [
        flux.mean(),
        np.trapezoid(profile, y) / np.trapezoid(y**0, y),
        (flux < 0).mean(),
        profile.max(),
    ]
    # Computed apart from dofield, with spectral derivatives in x and z, and a spline in y.
    assert found == pytest.approx([2.343e-4, 1.80e-4, 0.278, 1.356e-3], rel=0.02)
    flags = "--filter gaussian:0.3 --units physical --boundary periodic,wall,periodic"
    assert not cli(f"les {flags} --velocity u,v,w --models none", path, "b.h5").err
    stress = np.array(
        [[load("b.h5", f"stress/{''.join(sorted(a + b))}") for b in "xyz"] for a in "xyz"]
    )
    assert np.abs(stress[:, :, :, [0, -1]]).max() < 1e-13
    assert np.linalg.eigvalsh(stress.T).min() > -1e-13


def test_wrf_and_pluto(cli, real):
    run = cli(
        "les --filter tophat:3 --velocity U,V,W --axes south_north,west_east --boundary mirror "
        "--models gradient",
        real / "wrf_staggered.nc",
        "a.h5",
    )
    assert run.out.count("moved to the cell centres") == 3 and "(bottom_top), so" in run.err
    with xarray.open_dataset(real / "wrf_staggered.nc") as wrf:
        assert f"spacing {wrf.DX:g}" in run.out
    assert load("a.h5", "energy_flux").shape == (4, 14, 48, 48)
    run = cli(
        "les --filter gaussian:4 --velocity vx1,vx2 --models none",
        real / "pluto" / "data.0010.dbl.h5",
        "b.h5",
    )
    assert "spacing 0.125;" in run.out and "spacing 0.123457" in run.out
