"""Which axes of a file are space, and where their points lie, when names alone would mislead."""

import netCDF4
import numpy as np
import pytest
from flows import save_with_scales, smooth
from reference import GAUSS, assert_close, correlate, gaussian, load, save, spectral

import dofield


def planes(*counts, shape=(32, 32)):
    stack = [smooth(shape, seed, 8) for seed in range(np.prod(counts))]
    return np.reshape(stack, (*counts, *shape))


@pytest.mark.parametrize("count", [12, 32, 200])
@pytest.mark.parametrize("place", [0, 2])
def test_unrelated_samples_are_a_question_at_any_length(cli, count, place):
    save("in.h5", u=np.moveaxis(planes(count), 0, place))
    assert f"axis {place} are unrelated" in cli(f"filter in.h5 out.h5 {GAUSS}", fails=True).err


def test_samples_that_share_a_mean_flow_are_a_question(cli):
    save("in.h5", u=planes(200) + 3 * np.sin(2 * np.pi * np.arange(32) / 32))
    assert "axis 0 are unrelated" in cli(f"filter in.h5 out.h5 {GAUSS}", fails=True).err


@pytest.mark.parametrize("mean", [0, 2])
def test_a_short_wave_across_smooth_planes_is_no_question(cli, gauss, mean):
    x, _, z = np.meshgrid(*[2 * np.pi * np.arange(32) / 32] * 3, indexing="ij")
    save("in.h5", u=(wave := np.cos(8 * x + z) + mean * np.sin(z)))
    cli(f"filter in.h5 out.h5 {GAUSS}")
    assert_close(load("out.h5"), correlate(wave, gauss))


def test_two_layers_are_left_alone(cli, gauss):
    q = planes(3, 2)
    lines = {"time": np.arange(3.0), "lev": [1, 2], "y": np.arange(32.0), "x": np.arange(32.0)}
    save_with_scales("in.h5", lines, q=q)
    cli(f"filter in.h5 out.h5 {GAUSS} --stride 2")
    assert_close(load("out.h5", "q"), correlate(q, gauss, (2, 3))[..., ::2, ::2])


@pytest.mark.parametrize("time", ["dimensions/time", "dims/t", "t-coordinate", "time_values"])
@pytest.mark.parametrize("trajectories", [1, 2, 5])
def test_time_after_an_axis_of_trajectories_is_left_alone(cli, gauss, time, trajectories):
    field = planes(trajectories, 1) * np.linspace(1, 2, 20)[:, None, None]
    group = time.rpartition("/")[0]
    lines = {time: np.arange(20.0), f"{group}/x": np.arange(32.0), f"{group}/y": np.arange(32.0)}
    save("in.h5", **lines, **{"t0_fields/rho": field})
    cli(f"filter in.h5 out.h5 {GAUSS} --stride 2")
    assert_close(load("out.h5", "t0_fields/rho"), correlate(field, gauss, (2, 3))[..., ::2, ::2])
    assert load("out.h5", time).shape == (20,)


@pytest.mark.parametrize("shape", [(20, 500, 3), (500, 12, 10)])
def test_lists_of_particles_with_an_extra_axis_are_refused(cli, rng, shape):
    save("in.h5", **{"particles/position": rng.normal(size=shape)})
    assert "Deposit the particles" in cli(f"filter in.h5 out.h5 {GAUSS}", fails=True).err


def filtered_in_lengths(field, width, steps):
    for axis, step in enumerate(steps):
        field = spectral(field, gaussian(width / step), [axis])
    return field


def test_lines_that_are_numbered_from_zero_give_their_spacing(cli):
    field, steps = smooth((16, 16, 16), 0), (0.1, 0.2, 0.3)
    save("in.h5", u=field, **{f"x{axis}": step * np.arange(16) for axis, step in enumerate(steps)})
    assert cli("filter in.h5 out.h5 --filter gaussian:1 --exact --units physical").err == ""
    assert_close(load("out.h5"), filtered_in_lengths(field, 1, steps))


def test_an_auxiliary_coordinate_gives_its_spacing(cli):
    field = smooth((16, 20), 0)
    with netCDF4.Dataset("in.nc", "w") as file:
        for dimension, name, length, step in ("j", "across", 16, 0.1), ("i", "along", 20, 0.3):
            file.createDimension(dimension, length)
            file.createVariable(name, "f8", dimension)[:] = step * np.arange(length)
        file.createVariable("u", "f8", ("j", "i"))[:] = field
        file["u"].coordinates = "across along"
    cli("filter in.nc out.nc --filter gaussian:1 --exact --units physical")
    assert_close(load("out.nc"), filtered_in_lengths(field, 1, (0.1, 0.3)))


@pytest.mark.parametrize(
    ("margins", "flags"), [((1, 1), "--ghost 1"), ((3, 4), "--ghost 3 --endpoint")]
)
def test_copied_planes_name_their_ghost_cells(cli, margins, flags):
    save("in.h5", u=np.pad(smooth((32, 32), 0, 12), margins, "wrap"))
    assert f"Pass {flags}" in cli(f"filter in.h5 out.h5 {GAUSS}").err
    assert f"periodic with {flags[:9]}" in cli("info in.h5").out


def test_a_short_period_is_not_taken_for_ghost_cells(cli):
    save("in.h5", u=np.tile(smooth((8, 32), 0, 3), (5, 1)))
    assert "ghost" not in cli("info in.h5").out


def test_empty_planes_round_a_droplet_are_not_ghost_cells(cli):
    save("in.h5", u=np.pad(np.ones((17, 12)), ((3, 12), (8, 12))))
    assert "ghost" not in cli("info in.h5").out


def test_rain_in_a_real_file_has_no_ghost_cells(cli, real):
    shown = cli("info", real / "wrf_staggered.nc").out
    assert "periodic with --ghost" not in shown and "stored again" not in shown


def test_the_halos_of_a_real_oceananigans_file(cli, real):
    assert "--ghost 1" in cli("info", real / "oceananigans_halos.jld2").out


def test_a_mask_under_constant_with_a_filter_wider_than_the_axis(rng):
    field, mask = rng.normal(size=12), np.arange(12) == 4
    weights = np.exp(-6 * np.arange(100) ** 2 / 30**2)
    stencil = dofield.Stencil(weights / (2 * weights.sum() - 1))
    expected = dofield.filter_field(field, stencil, boundary="constant", mask=mask)
    result = dofield.filter_field(field, dofield.Gaussian(30), boundary="constant", mask=mask)
    assert_close(result, expected)


def test_waves_on_a_shear_are_no_question(cli):
    x, y, z = np.meshgrid(*[2 * np.pi * np.arange(48) / 48] * 3, indexing="ij")
    waves = np.sin(y) + 0.1 * np.sin(x + 10 * z) + 0.1 * np.sin(x + 2 * y + 8 * z)
    save("in.h5", u=waves)
    assert "axes 0, 1, 2" in cli(f"filter in.h5 out.h5 {GAUSS}").out


def test_a_real_channel_with_few_planes_is_no_question(cli, real):
    with netCDF4.Dataset(real / "simson_channel.nc") as file:
        np.save("in.npy", np.asarray(file["u"][::2]))
    done = cli(f"filter in.npy out.npy {GAUSS} --boundary periodic,wall,periodic")
    assert "axes 0, 1, 2" in done.out
