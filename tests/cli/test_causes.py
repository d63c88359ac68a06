"""A refusal or a warning names the true cause."""

from pathlib import Path

import numpy as np
import pytest
from reference import GAUSS, save
from solver_files import noise, records

from dofield.io.formats import _records


def test_too_many_fortran_records_are_a_limit(cli, monkeypatch):
    monkeypatch.setattr(_records, "MOST_SUBRECORDS", 10)
    Path("in.dat").write_bytes(records(*[b"12345678"] * 11))
    assert "records, which is the limit" in cli("info in.dat", fails=True).err


@pytest.mark.parametrize("name", ["case", "case/0", "case/0/U", "case/case.foam"])
def test_openfoam_is_named(cli, name):
    head = "/* OpenFOAM */\nFoamFile\n{\n    version 2.0;\n}\n"
    for folder in "system", "0":
        Path("case", folder).mkdir(parents=True)
    Path("case/system/controlDict").write_text(head)
    Path("case/0/U").write_text(
        head + "internalField nonuniform\n9\n(\n" + "(1 0 0)\n" * 9 + ");\n"
    )
    Path("case/case.foam").touch()
    assert "an OpenFOAM case" in cli("info", name, fails=True).err


def test_a_width_in_metres_on_a_grid_in_degrees(cli):
    save("in.h5", u=noise(shape=(20, 30)), y=np.arange(20.0), x=np.arange(30.0))
    refusal = cli("filter in.h5 out.h5 --filter gaussian:50000 --units physical", fails=True).err
    assert "20 points at a spacing of 1" in refusal and "degrees" in refusal


def test_an_even_number_of_weights(cli):
    Path("four.txt").write_text("0.25\n" * 4)
    assert "4 weights, and an even number has no centre" in cli("design four.txt", fails=True).err


def test_a_high_pass_that_lets_the_mean_through(cli):
    warning = cli("design highpass:0.1pi --half-width 10").err
    assert "passes -0.17" in warning and "fix_zero" in warning


def test_a_vast_stride(cli):
    save("in.h5", u=noise())
    assert "stride" in cli(f"filter in.h5 out.h5 {GAUSS} --stride {10**30}", fails=True).err
