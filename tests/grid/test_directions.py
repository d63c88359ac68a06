"""Each component meets its own axis: by names, by `directions`, or by its divergence."""

import inspect

import dask.array
import numpy as np
import promises
import pytest
import xarray
from flows import on_lower_faces, plain_flux, save_with_scales, slope, smooth, solenoidal
from reference import SAMPLE, assert_close, load, save
from solver_files import EVEN, attribute, describe, grid, hdf

import dofield
from dofield import DofieldError, DofieldWarning, Gaussian

SHAPE = 20, 22, 24
LES = "les in.h5 out.h5 --filter gaussian:6 --exact --models none --spacing 1 --overwrite"


def flux_of(velocity, filtered_axes=None, **options):
    stress = dofield.subgrid_stress(velocity, Gaussian(6), axes=filtered_axes)
    if isinstance(velocity, list):
        resolved = [dofield.filter_field(u, Gaussian(6), axes=filtered_axes) for u in velocity]
    else:
        resolved = dofield.filter_field(velocity, Gaussian(6), axes=filtered_axes)
    return dofield.energy_flux(stress, resolved, **options)


def test_the_sample_as_a_dataset_stored_z_y_x_has_the_flux_of_its_file():
    dataset = xarray.Dataset({name: (("z", "y", "x"), load(SAMPLE, name).T) for name in "uvw"})
    stress = dofield.subgrid_stress(dataset, Gaussian(8))
    resolved = dofield.filter_field(dataset, Gaussian(8))
    flux = dofield.energy_flux(stress, resolved, spacing=2 * np.pi / 60)
    velocity = [load(SAMPLE, name).astype(float) for name in "uvw"]
    assert_close(flux.values.T, plain_flux(velocity, 8, (0, 1, 2), [2 * np.pi / 60] * 3), 1e-4)


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize("order", ["uvw", "wvu", "vuw"])
def test_named_components_meet_their_dimensions_in_any_order(order, is_lazy):
    velocity = solenoidal(SHAPE)
    named = dict(zip("uvw", velocity, strict=True))
    dataset = xarray.Dataset({name: (("x", "y", "z"), named[name]) for name in order})
    dataset = dataset.transpose("y", "z", "x")
    flux = flux_of(dataset.chunk(x=12) if is_lazy else dataset)
    assert_close(flux.transpose("x", "y", "z").values, plain_flux(velocity, 6, (0, 1, 2)), 1e-10)


def test_unnamed_components_in_storage_order_are_recognised_by_their_divergence():
    velocity = solenoidal(SHAPE)
    labelled = [xarray.DataArray(values, dims=("z", "y", "x")) for values in velocity]
    with pytest.warns(DofieldWarning, match=r"directions=\(0, 1, 2\)"):
        flux = flux_of(labelled)
    assert_close(flux.values, plain_flux(velocity, 6, (0, 1, 2)), 1e-10)


def test_a_vortex_that_fits_two_ways_is_taken_in_storage_order():
    z, y, x = np.meshgrid(*[2 * np.pi * np.arange(32) / 32] * 3, indexing="ij")
    u, v = np.sin(x) * np.cos(y) * np.cos(z), -np.cos(x) * np.sin(y) * np.cos(z)
    labelled = [xarray.DataArray(values, dims=("z", "y", "x")) for values in (0 * u, v, u)]
    with pytest.warns(DofieldWarning, match=r"taken along \(0, 1, 2\)"):
        rate = dofield.strain_rate(labelled)
    assert np.abs(rate[0, 0] + rate[1, 1] + rate[2, 2]).max() < 1e-14


def test_bare_arrays_in_another_order_get_a_warning_and_directions_mend_them():
    velocity = solenoidal(SHAPE)[::-1]
    with pytest.warns(DofieldWarning, match=r"Pass directions=\(2, 1, 0\)"):
        flux_of(velocity)
    expected = plain_flux(velocity, 6, (2, 1, 0))
    assert_close(flux_of(velocity, directions=(2, 1, 0)), expected, 1e-10)
    lazy = [dask.array.from_array(values, 12) for values in velocity]
    assert_close(flux_of(lazy, directions=(-1, 1, 0)).compute(), expected, 1e-10)


def test_two_axes_for_three_components_give_the_whole_flux_or_a_refusal():
    velocity = solenoidal(SHAPE)
    with pytest.raises(DofieldError, match="directions"):
        flux_of(velocity, (0, 2), axes=(0, 2))
    expected = plain_flux(velocity, 6, (0, 1, 2), axes=(0, 2))[:, 2:-2]
    assert_close(flux_of(velocity, (0, 2), axes=(0, 2), directions=(0, 1, 2))[:, 2:-2], expected)
    labelled = [xarray.DataArray(values, dims=("x", "y", "z")) for values in velocity]
    assert_close(flux_of(labelled, ("x", "z"), axes=("x", "z")).values[:, 2:-2], expected)
    with pytest.raises(DofieldError, match="spacing has no entry"):
        flux_of(velocity, (0, 2), axes=(0, 2), directions=(0, 1, 2), spacing=[1.0, 2.0])


def forms_of(velocity):
    """The same velocity in every form, with a way to bring a result to (x, y, z)."""
    labelled = [xarray.DataArray(values, dims=("x", "y", "z")) for values in velocity]
    stacked = xarray.DataArray(np.stack(velocity, 2), dims=("x", "y", "component", "z"))
    return {
        "stacked": np.stack(velocity),
        "mixed orders": [labelled[0], labelled[1].T, labelled[2].transpose("y", "x", "z")],
        "dataset": xarray.Dataset(dict(zip("uvw", labelled, strict=True))),
        "component dimension": stacked,
    }


CALLS = {
    "subgrid_stress": lambda u, **k: dofield.subgrid_stress(u, Gaussian(4), **k)[0, 2],
    "subgrid_energy": lambda u, **k: dofield.subgrid_energy(u, Gaussian(4), **k),
    "strain_rate": lambda u, **k: dofield.strain_rate(u, **k)[0, 2],
    "energy_spectrum": lambda u, **k: dofield.energy_spectrum(u, **k)[1],
    "deconvolution": lambda u, **k: dofield.deconvolution_stress(u, Gaussian(4), 2, **k)[0, 2],
    "similarity": lambda u, **k: dofield.similarity_stress(u, Gaussian(4), **k)[0, 2],
    "gradient": lambda u, **k: dofield.gradient_stress(u, Gaussian(4), **k)[0, 2],
    "smagorinsky": lambda u, **k: dofield.smagorinsky_stress(u, Gaussian(4), **k)[0, 2],
    "dynamic": lambda u, **k: dofield.dynamic_stress(u, Gaussian(4), **k)[0, 2],
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_function_takes_a_velocity_in_every_form(call):
    velocity = solenoidal(SHAPE)
    expected = call(velocity, directions=(0, 1, 2))
    for form in forms_of(velocity).values():
        assert_close(np.asarray(call(form)), expected, 1e-10)


def test_every_function_of_a_velocity_accepts_directions():
    for name, promised in promises.names().items():
        if not inspect.isfunction(getattr(dofield, name, None)):
            continue
        parameters = [word.partition("=")[0] for word in promised["named"]]
        assert "directions" in parameters or not any("velocity" in key for key in parameters)


def test_the_spectrum_of_stacked_components_holds_their_energy():
    velocity = np.stack(solenoidal((16, 16, 16)))
    k, energy = dofield.energy_spectrum(velocity)
    assert k[1] == pytest.approx(2 * np.pi / 16)
    assert energy.sum() * k[1] == pytest.approx((velocity**2).sum(axis=0).mean() / 2)


@pytest.mark.parametrize("directions", [(0, 0, 1), (0, 1), (0, 1, 3), "xyz"])
def test_directions_that_cannot_be_are_refused(directions):
    with pytest.raises(DofieldError):
        dofield.strain_rate(solenoidal(SHAPE), directions=directions)


@pytest.mark.parametrize("stored", ["zyx", "yzx"])
def test_a_files_names_give_way_to_its_divergence(cli, stored):
    velocity = solenoidal(SHAPE)
    lines = {name: np.arange(float(n)) for name, n in zip(stored, SHAPE, strict=True)}
    save_with_scales("in.h5", lines, **dict(zip("uvw", velocity, strict=True)))
    assert "--directions 0,1,2" in cli(f"{LES} --velocity u,v,w").err
    assert_close(load("out.h5", "energy_flux"), plain_flux(velocity, 6, (0, 1, 2)), 1e-10)
    assert cli(f"{LES} --velocity u,v,w --directions 0,1,2").err == ""
    assert "unless you are sure" in cli(f"{LES} --velocity u,v,w --directions 2,1,0").err
    assert_close(load("out.h5", "energy_flux"), plain_flux(velocity, 6, (2, 1, 0)), 1e-10)


@pytest.mark.parametrize(("faces", "shift"), [("lower", 0), ("upper", -1)])
def test_face_velocities_that_are_described_as_centres_get_a_warning(cli, faces, shift):
    velocity = [np.roll(values, shift, i) for i, values in enumerate(on_lower_faces(SHAPE))]
    lines = {name: np.arange(float(n)) for name, n in zip("xyz", SHAPE, strict=True)}
    save_with_scales("in.h5", lines, **dict(zip("uvw", velocity, strict=True)))
    other = "upper" if faces == "lower" else "lower"
    for flag in "", f"--staggered {other}":
        assert f"Pass --staggered {faces}." in cli(f"{LES} --velocity u,v,w {flag}").err
    assert cli(f"{LES} --velocity u,v,w --staggered {faces}").err == ""


def compressible(shape):
    potential = smooth(shape, 9)
    return [values + 2 * slope(potential, i) for i, values in enumerate(solenoidal(shape))]


def sound_along_x(shape):
    wave = np.sin(2 * np.pi * np.arange(shape[0]) / shape[0])[:, None, None] * np.ones(shape)
    return [wave, np.zeros(shape), np.zeros(shape)]


@pytest.mark.parametrize(
    "flow",
    [
        solenoidal,
        compressible,
        sound_along_x,
        lambda shape: [smooth(shape, seed, 2) for seed in range(3)],
        lambda shape: list(np.random.default_rng(0).normal(size=(3, *shape))),
    ],
    ids=["solenoidal", "compressible", "sound", "rough", "white"],
)
def test_no_false_alarm(cli, flow):
    velocity = flow(SHAPE)
    lines = {name: np.arange(float(n)) for name, n in zip("xyz", SHAPE, strict=True)}
    save_with_scales("in.h5", lines, **dict(zip("uvw", velocity, strict=True)))
    assert cli(f"{LES} --velocity u,v,w").err == ""
    assert_close(load("out.h5", "energy_flux"), np.asarray(flux_of(velocity)), 1e-10)


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("samples", [2, 5])
def test_components_point_only_along_axes_of_space(cli, samples, turned):
    plane = solenoidal((24, 24))
    stacks = [np.linspace(1, 2, samples * 20).reshape(samples, 20, 1, 1) * u for u in plane]
    velocity = stacks[::-1] if turned else stacks
    save("in.h5", u=velocity[0], v=velocity[1])
    cli(f"{LES} --velocity u,v --axes 2,3")
    expected = plain_flux(velocity, 6, (3, 2) if turned else (2, 3), [1.0] * 4, (2, 3))
    assert_close(load("out.h5", "energy_flux"), expected, 1e-10)


def save_under_xdmf(velocity):
    """A velocity with a description that can only name its axes z, y, x."""
    save("heavy.h5", **dict(zip("uvw", velocity, strict=True)))
    lengths = " ".join(map(str, SHAPE))
    fields = [attribute(name, hdf(f"heavy.h5:/{name}", lengths)) for name in "uvw"]
    describe("in.xdmf", grid(EVEN.format(lengths).replace("3 2 0.5", "1 1 1"), *fields))


def test_the_divergence_overrules_xdmf_as_shenfun_writes_it(cli):
    save_under_xdmf(velocity := solenoidal(SHAPE))
    assert "set aside" in cli(f"{LES.replace('in.h5', 'in.xdmf')} --velocity u,v,w").err
    assert_close(load("out.h5", "energy_flux"), plain_flux(velocity, 6, (0, 1, 2)), 1e-10)


def test_faces_that_xdmf_calls_nodes_as_cans_writes_it(cli):
    on_upper = [np.roll(values, -1, axis) for axis, values in enumerate(on_lower_faces(SHAPE))]
    save_under_xdmf(on_upper[::-1])
    command = f"{LES.replace('in.h5', 'in.xdmf')} --velocity u,v,w"
    assert "Pass --staggered upper." in cli(command).err
    assert cli(f"{command} --staggered upper").err == ""


@pytest.mark.parametrize("dims", ["xyz", "kji"])
@pytest.mark.parametrize("is_lazy", [False, True])
def test_labels_give_way_to_the_divergence_as_a_files_do(dims, is_lazy):
    velocity = solenoidal(SHAPE)[::-1]
    dataset = xarray.Dataset({k: (tuple(dims), v) for k, v in zip("uvw", velocity, strict=True)})
    with pytest.warns(DofieldWarning, match=r"taken along \(2, 1, 0\)"):
        flux = flux_of(dataset.chunk(12) if is_lazy else dataset)
    assert_close(flux.values, plain_flux(velocity, 6, (2, 1, 0)), 1e-10)


@pytest.mark.parametrize(("names", "directions"), [("uw", (0, 2)), ("wv", (2, 1)), ("v", (1,))])
def test_some_components_of_a_file_follow_their_names(cli, names, directions):
    fields = {name: smooth(SHAPE, seed) for seed, name in enumerate("uvw")}
    lines = {name: np.arange(float(n)) for name, n in zip("xyz", SHAPE, strict=True)}
    save_with_scales("in.h5", lines, **fields)
    cli(f"{LES} --velocity {','.join(names)}")
    expected = plain_flux([fields[name] for name in names], 6, directions)
    assert_close(load("out.h5", "energy_flux"), expected, 1e-10)


def test_a_pressure_is_not_taken_for_a_third_component():
    dataset = xarray.Dataset({name: (("x", "y"), smooth((12, 14), 0)) for name in "uvp"})
    with pytest.raises(DofieldError, match=r"dataset\[\['u', 'v'\]\]"):
        dofield.subgrid_energy(dataset, Gaussian(4))


def test_a_spectrum_over_some_axes_sums_the_components():
    velocity = solenoidal(SHAPE)
    energy = sum(np.mean(values**2) for values in velocity) / 2
    stacked = xarray.DataArray(np.stack(velocity), dims=("component", "x", "y", "z"))
    for fields, options in (
        (stacked, {"axes": ("x", "z")}),
        (stacked.values, {"axes": (0, 2), "directions": (0, 1, 2)}),
    ):
        wavenumbers, spectrum = dofield.energy_spectrum(fields, **options)
        assert spectrum.sum() * wavenumbers[1] == pytest.approx(energy)
    with pytest.warns(DofieldWarning, match="taken as one field"):
        dofield.energy_spectrum(stacked.values, axes=(0, 2))


def test_no_component_points_along_time():
    planes = [xarray.DataArray(smooth(SHAPE, seed), dims=("time", "y", "x")) for seed in range(3)]
    with pytest.raises(DofieldError, match="along the dimension time"):
        dofield.strain_rate(planes)


@pytest.mark.parametrize(
    ("dims", "names", "directions"),
    [("xz", "uv", (0, 1)), ("yz", "uv", (None, 0)), ("xy", "vw", (1, None))],
)
def test_a_component_that_is_normal_to_a_plane_is_not_differentiated(dims, names, directions):
    fields = {name: smooth((20, 22), seed) for seed, name in enumerate(names)}
    dataset = xarray.Dataset({name: (tuple(dims), values) for name, values in fields.items()})
    assert_close(flux_of(dataset).values, plain_flux(list(fields.values()), 6, directions), 1e-10)
