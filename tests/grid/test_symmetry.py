"""A part of a symmetric flow, with slip at its planes, gives what the whole flow gives."""

import dask.array
import numpy as np
import pytest
import xarray
from flows import save_with_scales, smooth
from hypothesis import given, settings, strategies as st
from reference import assert_close, correlate, datasets, gaussian, load, save, spectral

import dofield
from dofield import Cutoff, DofieldWarning, Gaussian

MODELS = "deconvolution,similarity,gradient,smagorinsky,dynamic"
HALF = 12
pytestmark = pytest.mark.filterwarnings("ignore:The filter's negative weights")


def symmetric_flow(rule, across=14, axes=(0,)):
    """Periodic fields that are symmetric about planes across some axes, and the part between."""
    shape = [2 * HALF if axis in axes else across for axis in range(2)]
    fields = {name: smooth(shape, seed, 4) for seed, name in enumerate(["u", "v", "c", "rho"])}
    for axis in axes:
        for name, values in fields.items():
            image = np.roll(np.flip(values, axis), rule == "slip", axis)
            fields[name] = values - image if name == "uv"[axis] else values + image
    fields["rho"] = 2 + np.tanh(fields["rho"]) / 2
    part = tuple(slice(HALF + (rule == "slip")) if a in axes else slice(None) for a in range(2))
    return fields, part


def everything(fields, filter, **grid):
    """Every term and model, by name."""
    velocity, scalar, rho = [fields["u"], fields["v"]], fields["c"], fields["rho"]
    stress = dofield.subgrid_stress(velocity, filter, density=rho, **grid)
    found = {
        "flux": dofield.subgrid_flux(scalar, velocity, filter, density=rho, **grid)[0],
        "energy": dofield.subgrid_energy(velocity, filter, **grid),
        "variance": dofield.subgrid_variance(scalar, filter, **grid),
        "surface": dofield.surface_density(scalar, filter, **grid),
        "energy flux": dofield.energy_flux(stress, velocity, **grid),
    }
    tensors = {
        "stress": stress,
        "strain": dofield.strain_rate(velocity, **grid),
        "deconvolution": dofield.deconvolution_stress(velocity, filter, 2, density=rho, **grid),
    }
    for model in MODELS.split(",")[1:]:
        tensors[model] = getattr(dofield, f"{model}_stress")(velocity, filter, density=rho, **grid)
    return found | {(name, pair): tensors[name][pair] for name in tensors for pair in stress}


KINDS = {
    "numpy": np.asarray,
    "dask": lambda values: dask.array.from_array(values, 8),
    "xarray": lambda values: xarray.DataArray(values, dims=("x", "y")),
}


@pytest.mark.parametrize("rule", ["slip", "slip-cell"])
@pytest.mark.parametrize(
    ("filter", "kind", "axes"),
    [
        (Gaussian(4), "numpy", (0,)),
        (Cutoff(3), "numpy", (0, 1)),
        (Cutoff(3, radial=True), "xarray", (1,)),
        (dofield.Stencil([0.5, 0.25]), "dask", (0,)),
    ],
)
def test_arrays(rule, filter, kind, axes):
    fields, part = symmetric_flow(rule, axes=axes)
    boundary = [rule if axis in axes else "periodic" for axis in range(2)]
    given_part = {name: KINDS[kind](values[part]) for name, values in fields.items()}
    found = everything(given_part, filter, boundary=boundary)
    for name, whole in everything(fields, filter).items():
        assert_close(np.asarray(found[name]), whole[part], 1e-11)


@pytest.mark.parametrize("rule", ["slip", "slip-cell"])
@pytest.mark.parametrize("is_low", [False, True])
def test_half_of_a_stretched_channel(rule, is_low):
    fields, _ = symmetric_flow(rule)
    if rule == "slip":
        fields = {name: np.r_[values, values[:1]] for name, values in fields.items()}
    length = len(fields["u"])
    x = 8 * np.tanh(np.linspace(-1, 1, length))
    if rule == "slip-cell":  # The plane lies half the last step beyond the last point.
        x += np.sign(x) * (x[HALF + 1] - 3 * x[HALF]) / 2
    part = slice(length // 2, None) if is_low else slice((length + 1) // 2)
    boundary = [f"{rule}/wall" if is_low else f"wall/{rule}", "periodic"]
    half = {name: values[part] for name, values in fields.items()}
    found = everything(half, Gaussian(3), boundary=boundary, spacing=[x[part], 1])
    channel = everything(fields, Gaussian(3), boundary=["wall", "periodic"], spacing=[x, 1])
    for name, whole in channel.items():
        assert_close(found[name], whole[part], 1e-10)


@pytest.mark.parametrize(("rule", "even"), [("slip", "mirror"), ("slip-cell", "reflect")])
def test_a_lone_field_is_even(cli, gauss, rule, even):
    field = smooth((9, 11), 0)
    expected = correlate(field, gauss, None, even)
    assert_close(dofield.filter_field(field, gauss, boundary=rule), expected)
    np.save("in.npy", field)
    cli(f"filter in.npy out.npy --filter gaussian:4 --boundary {rule}")
    assert_close(np.load("out.npy"), expected)


def test_a_stride_and_a_mask():
    fields, part = symmetric_flow("slip")
    velocity, mask = [fields["u"], fields["v"]], fields["c"] > 2
    options = {"stride": 2, "start": 1}
    whole = dofield.subgrid_stress(velocity, dofield.TopHat(3), mask=mask, **options)[0, 1]
    half = [values[part] for values in velocity]
    options |= {"mask": mask[part], "boundary": ["slip", "periodic"]}
    assert_close(dofield.subgrid_stress(half, dofield.TopHat(3), **options)[0, 1], whole[:6])


def save_flow(path, fields):
    lines = {name: 0.5 * np.arange(n) for name, n in zip("xy", fields["u"].shape, strict=True)}
    save_with_scales(path, lines, **fields)


@pytest.mark.filterwarnings("ignore:.*planes are equal")
@pytest.mark.filterwarnings("ignore:On the LES grid the filter changes nothing")
@settings(max_examples=12)
@given(
    st.sampled_from(["slip", "slip-cell"]),
    st.sampled_from(["gaussian:4", "cutoff:3", "tophat:3"]),
    st.sampled_from([(0,), (1,), (0, 1)]),
    st.sampled_from([{}, {"stride": 2, "start": 1}, {"stride": 3, "coarse": True}]),
    st.sampled_from(["1G", "100K"]),
)
def test_files(tmp_path_factory, rule, filter, axes, thinning, memory):
    folder = tmp_path_factory.mktemp("slip")
    fields, part = symmetric_flow(rule, across=18, axes=axes)
    save_flow(folder / "whole.h5", fields)
    save_flow(folder / "half.h5", {name: values[part] for name, values in fields.items()})
    options = {
        "density": "rho",
        "scalars": "c",
        "models": [*MODELS.split(","), "vreman", "wale", "mixed"],
        "order": 2,
        **thinning,
    }
    if "coarse" in thinning:
        options["start"] = int(rule == "slip-cell")
    dofield.les_file(folder / "whole.h5", folder / "a.h5", filter, ["u", "v"], **options)
    options |= {"memory": memory, "boundary": [rule if a in axes else "periodic" for a in range(2)]}
    dofield.les_file(folder / "half.h5", folder / "b.h5", filter, ["u", "v"], **options)
    whole, half = datasets(folder / "a.h5"), datasets(folder / "b.h5")
    assert whole.keys() == half.keys()
    step, start = options.get("stride", 1), options.get("start", 0)
    assert half["stress/xy"].shape == fields["u"][part][start::step, start::step].shape
    for name, values in half.items():
        assert_close(values, whole[name][tuple(map(slice, values.shape))], 1e-10)


@pytest.mark.parametrize("rule", ["slip", "slip-cell"])
def test_a_study_of_the_half_has_the_statistics_of_the_whole(here, rule):
    fields, part = symmetric_flow(rule)
    save_flow("whole.h5", fields)
    save_flow("half.h5", {name: values[part] for name, values in fields.items()})
    options = {"filters": "gaussian", "widths": 4, "velocity": ["u", "v"], "models": "dynamic"}
    whole = dofield.study_files("whole.h5", **options)
    half = dofield.study_files("half.h5", boundary=[rule, "periodic"], **options)
    for own, other in zip(half, whole, strict=True):
        if own["statistic"] == "rms" or own["term"] == "energy_flux":
            assert own["value"] == pytest.approx(other["value"], rel=1e-9)


def test_mirror_on_a_normal_velocity_gets_a_warning(cli):
    fields, part = symmetric_flow("slip")
    half = {name: values[part] for name, values in fields.items()}
    with pytest.warns(DofieldWarning, match='boundary="slip"'):
        dofield.subgrid_stress([half["u"], half["v"]], Gaussian(4), boundary=["mirror", "wrap"])
    save_flow("in.h5", half)
    command = "les in.h5 out.h5 --filter gaussian:4 --velocity u,v --overwrite --boundary"
    assert "--boundary slip" in cli(f"{command} mirror,periodic").err
    done = cli(f"{command} slip,periodic")
    assert done.err == "" and "slip,periodic" in done.out
    assert np.abs(load("out.h5", "filtered/velocity/x")[[0, -1]]).max() < 1e-12


@pytest.mark.parametrize(
    ("rule", "given"), [("slip-cell", "reflect"), ("slip-cell", "slip"), ("slip", "slip-cell")]
)
def test_a_plane_in_the_wrong_place_names_the_right_one(cli, rule, given):
    angle = np.linspace(0, np.pi, 17) if rule == "slip" else np.pi * (np.arange(16) + 0.5) / 16
    y = 2 * np.pi * np.arange(14) / 14
    half = {"u": np.outer(np.sin(angle), np.cos(y + 1)), "v": np.outer(np.cos(angle), np.sin(y))}
    with pytest.warns(DofieldWarning, match=f'boundary="{rule}"'):
        dofield.strain_rate(list(half.values()), boundary=[given, "periodic"])
    save_flow("in.h5", half)
    command = "les in.h5 out.h5 --filter gaussian:4 --velocity u,v --overwrite --boundary"
    assert f"--boundary {rule} (" in cli(f"{command} {given},periodic").err
    assert cli(f"{command} {rule},periodic").err == ""


@pytest.mark.parametrize("points", [17, 33])
def test_the_planes_tell_the_directions_of_a_vortex_that_fits_both_ways(cli, points):
    y, x = np.meshgrid(*[np.linspace(0, np.pi, points)] * 2, indexing="ij")
    vortex = [np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)]
    save("in.h5", u=vortex[0], v=vortex[1])
    command = "les in.h5 out.h5 --filter gaussian:4 --exact --velocity u,v --spacing 1"
    assert cli(f"{command} --boundary slip").err == ""
    period = x[0, 1] * np.arange(2 * points - 2)
    whole = np.outer(np.cos(period), np.sin(period))
    expected = spectral(whole**2, gaussian(4)) - spectral(whole, gaussian(4)) ** 2
    assert_close(load("out.h5", "stress/xx"), expected[:points, :points], 1e-10)
    with pytest.warns(DofieldWarning, match="across it is not zero"):
        dofield.subgrid_stress(vortex, Gaussian(4), boundary="slip")


@pytest.mark.parametrize("rule", ["slip", "slip-cell"])
def test_a_lone_normal_velocity_gets_a_warning(cli, rule):
    angle = np.linspace(0, np.pi, 17) if rule == "slip" else np.pi * (np.arange(16) + 0.5) / 16
    odd, even = (np.outer(wave(angle), smooth((14,), 0)) for wave in (np.sin, np.cos))
    with pytest.warns(DofieldWarning, match="continued evenly"):
        dofield.filter_field(odd, Gaussian(4), boundary=[rule, "periodic"])
    save("in.h5", u=odd, v=even)
    warned = cli(f"filter in.h5 out.h5 --filter gaussian:4 --boundary {rule},periodic").err
    assert "In u, along axis 0 the values change their sign" in warned


def test_the_square_of_a_normal_velocity_is_even():
    fields, part = symmetric_flow("slip")
    found = dofield.filter_field(fields["u"][part] ** 2, Gaussian(3), boundary=["slip", "wrap"])
    assert_close(found, spectral(fields["u"] ** 2, gaussian(3))[part], 1e-12)
