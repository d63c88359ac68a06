"""Lengths are read with their units, and degrees are not lengths."""

import numpy as np
import pytest
import xarray
from flows import plain_flux, save_with_scales, solenoidal
from reference import assert_close, gaussian, load, spectral

import dofield

VELOCITY = dict(zip("uv", solenoidal((24, 20)), strict=True))
LES = "les in.h5 out.h5 --filter gaussian:6 --exact --velocity u,v --models none"
STUDY = "study in.h5 -o out.csv --filter gaussian --widths 6 --velocity u,v"
FILTER = "filter in.h5 out.h5 --filter gaussian:6000 --exact --units physical"


@pytest.mark.parametrize("units", [{"lon": "degrees_east", "lat": "degree_N"}, {}])
def test_degrees_are_refused_where_a_length_is_needed(cli, units):
    save_with_scales("in.h5", {"lon": np.arange(24.0), "lat": np.arange(20.0)}, units, **VELOCITY)
    for command in LES, STUDY, FILTER:
        assert "in degrees" in cli(command, fails=True).err
    assert "spacing 1 degrees" in cli("info in.h5").out
    cli("filter in.h5 cells.h5 --filter gaussian:6")
    cli(f"{LES} --spacing 1000")
    expected = plain_flux(list(VELOCITY.values()), 6, (0, 1), (1000, 1000))
    assert_close(load("out.h5", "energy_flux"), expected, 1e-10)


@pytest.mark.parametrize(
    ("units", "cells", "step"),
    [
        ({"x": "km", "y": "m"}, (1, 1000), 1000),
        ({"x": "km", "y": "kilometres", "u": "m s-1"}, (1, 1), 1000),
        ({"x": "m", "y": "m", "u": "cm/s"}, (1, 1), 100),
        ({"x": "[mm]", "y": "[mm]", "u": "ms-1"}, (1, 1), 1e-3),
        ({"x": "km", "y": "km"}, (1, 1), 1),
        ({"x": "Km", "y": "Meters", "u": "meters per second"}, (1, 1000), 1000),
        ({"x": "km", "y": "km", "u": "m s^{-1}"}, (1, 1), 1000),
        ({"x": "km", "y": "km", "u": "m/day"}, (1, 1), 1000),
        ({"x": "MM", "y": "MM", "u": "(meters_per_seconds)"}, (1, 1), 1e-3),
        ({"x": "km", "y": "km", "u": "m·s−1"}, (1, 1), 1000),
        ({"x": "ft", "y": "in"}, (1, 12), 0.3048),
        ({"x": "pc", "y": "pc", "u": "km/s"}, (1, 1), 3.0856775814913673e13),  # IAU 2015 B2
    ],
)
def test_derivatives_are_in_one_unit_and_results_keep_the_files_coordinates(
    cli, units, cells, step
):
    lines = {"x": cells[0] * np.arange(24.0), "y": cells[1] * np.arange(20.0)}
    save_with_scales("in.h5", lines, units, **VELOCITY)
    assert cli(LES).err == ""
    expected = plain_flux(list(VELOCITY.values()), 6, (0, 1), (step, step))
    assert_close(load("out.h5", "energy_flux"), expected, 1e-10)
    np.testing.assert_array_equal(load("out.h5", "x"), lines["x"])

    dataset = xarray.Dataset({name: (("x", "y"), VELOCITY[name]) for name in "uv"}, lines)
    for name, unit in units.items():
        dataset[name].attrs["units"] = unit
    stress = dofield.subgrid_stress(dataset, dofield.Gaussian(6))
    resolved = dofield.filter_field(dataset, dofield.Gaussian(6))
    assert_close(dofield.energy_flux(stress, resolved, spacing="coords"), expected, 1e-10)
    along_x = dofield.energy_flux(stress, resolved, axes="x", spacing="coords")
    assert_close(along_x[:, 2:-2], expected[:, 2:-2], 1e-10)


def test_with_a_spacing_no_axis_is_converted(cli):
    lines, units = {"x": np.arange(24.0), "y": np.arange(20.0)}, {"x": "km", "y": "km", "u": "m/s"}
    save_with_scales("in.h5", lines, units, **VELOCITY)
    cli(f"{LES} --axes x --spacing 1")
    expected = plain_flux(list(VELOCITY.values()), 6, (0, 1), axes=[0])
    assert_close(load("out.h5", "energy_flux")[:, 2:-2], expected[:, 2:-2], 1e-10)


def test_a_width_on_axes_of_different_units_is_in_metres(cli):
    lines, units = {"x": np.arange(24.0), "y": 1000 * np.arange(20.0)}, {"x": "km", "y": "m"}
    expected = spectral(VELOCITY["u"], gaussian(6))
    save_with_scales("in.h5", lines, units, **VELOCITY)
    cli(FILTER)
    assert_close(load("out.h5"), expected)
    coordinates = {name: (name, lines[name], {"units": units[name]}) for name in lines}
    field = xarray.DataArray(VELOCITY["u"], coordinates, ("x", "y"))
    assert_close(dofield.filter_field(field, dofield.Gaussian(6000), spacing="coords"), expected)
    with pytest.raises(dofield.DofieldError, match="in degrees"):
        field["x"].attrs["units"] = "degrees_east"
        dofield.derivative(field, "x", spacing="coords")


def test_a_unit_that_cannot_be_converted_is_named(cli):
    lines, units = {"x": np.arange(24.0), "y": np.arange(20.0)}, {"x": "km", "y": "hPa"}
    save_with_scales("in.h5", lines, units, **VELOCITY)
    assert "hPa is no known length" in cli(LES).err
    save_with_scales("in.h5", lines, {"x": "km", "y": "km", "u": "knots"}, **VELOCITY)
    assert "unit knots is not known" in cli(f"{LES} --overwrite").err


def test_a_spectrum_has_the_wavenumbers_of_the_file(cli):
    lines, units = {"x": np.arange(24.0), "y": np.arange(20.0)}, {"x": "km", "y": "km", "u": "m/s"}
    dataset = xarray.Dataset({name: (("x", "y"), VELOCITY[name]) for name in "uv"}, lines)
    for name, unit in units.items():
        dataset[name].attrs["units"] = unit
    wavenumbers, _ = dofield.energy_spectrum(dataset, spacing="coords")
    assert wavenumbers[1] == pytest.approx(2 * np.pi / 20_000)
