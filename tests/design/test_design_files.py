"""Design files, specifications, typed input and exported code."""

import math
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import ROOT, assert_close, correlate, load, response, save

import dofield
from dofield import Butterworth, DofieldError, Gaussian, Sharp, Stencil, load_design
from dofield.design._coefficient_text import parse_coefficients
from dofield.design._names import parse_target
from dofield.design._specification import design_from
from dofield.design._tables import read_table

PYDOF = """! by pyDOF
! #Forward filter

3
0 5.0D-01
1 2.0d-1
2 0.05
#Inverse filter
2
2.0
-.5
"""
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize("target", [Gaussian(4), lambda kh: np.exp(-kh * kh)])
def test_a_design_survives_saving(target, tmp_path):
    forward = dofield.design_forward(
        target, bounds=[dofield.Band(2.5, 3, 0, None)], positive=True, weight=lambda kh: 1 + kh
    )
    inverse = dofield.design_inverse(forward, 20, relaxation=0.5, basis="continuous")
    dofield.save_design(tmp_path / "d.h5", forward, inverse)
    design = load_design(tmp_path / "d.h5")
    assert (design.forward, design.inverse) == (forward, inverse)
    assert (design.forward.record, design.inverse.record) == (forward.record, inverse.record)
    again = dofield.design_inverse(design.forward, 20, relaxation=0.5, basis="continuous")
    assert_close(again.coefficients, inverse.coefficients, 1e-3)
    labels = [
        line.get_label() for panel in design.plot(tmp_path / "d.png").axes for line in panel.lines
    ]
    assert {"target", "response G", "Q", "V·G"} <= set(labels)


def test_bad_design_files(here, gauss):
    save("field.h5", u=np.ones(3))
    dofield.save_design("new.h5", gauss)
    Path("cut.h5").write_bytes(Path("new.h5").read_bytes()[:1500])
    with h5py.File("new.h5", "r+") as file:
        file.attrs["format_version"] = 2
    for name, words in {
        "field.h5": "not a design",
        "new.h5": "Upgrade",
        "cut.h5": "damaged",
        "no.h5": "not exist",
    }.items():
        with pytest.raises(DofieldError, match=words):
            load_design(name)
    with pytest.raises(ValueError, match="another forward"):
        dofield.save_design("x.h5", Stencil([1]), dofield.design_inverse(gauss, 2))


@pytest.mark.parametrize(
    ("text", "target"),
    [
        ("Gaussian:4", Gaussian(4)),
        (" gaussian : 4.0 ", Gaussian(4)),
        ("gaussian:width=4D0", Gaussian(4)),
        ("butterworth:4, pi/2", Butterworth(4, math.pi / 2)),
        ("low-pass:0.5pi", Sharp(math.pi / 2)),
        ("bandpass:π/4,3*pi/4", Sharp([math.pi / 4, 3 * math.pi / 4], False)),
    ],
)
def test_typed_filters(text, target):
    assert parse_target(text) == target


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("gausian:4", "Did you mean 'gaussian'"),
        ("gaussian", "WIDTH"),
        ("gaussian:4,5", "WIDTH"),
        ("box:pi/0", "not a number"),
        ("bandpass:1", "edges"),
    ],
)
def test_mistyped_filters(text, words):
    with pytest.raises(ValueError, match=words):
        parse_target(text)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_files_as_people_save_them(here, encoding, newline, gauss):
    files = {
        "c.dat": PYDOF,
        "s.toml": '\n[forward]\ntarget = "Gaussian: 4"\ntol = "1D-6"\n\n[inverse]\norder = 50\n',
        "t.csv": "My filter\nresponse;kh\n\n1;0\n0,5;1,5\n0;pi\n;\n",
    }
    for name, text in files.items():
        Path(name).write_text(text, encoding, newline=newline)
    assert load_design("c.dat") == dofield.Design(Stencil([0.5, 0.2, 0.05]), Stencil([2, -0.5]))
    assert design_from("s.toml") == dofield.Design(gauss, dofield.design_inverse(gauss, 50))
    assert read_table("t.csv") == dofield.Tabulated([0, 1.5, math.pi], [1, 0.5, 0])


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("c.txt", "#Forward filter\n3\n0.5\n0.25\n", "announces 3"),
        ("c.txt", "#Forward filter\n2\n0.5.\n0.25\n", "line 3"),
        ("c.txt", "#Forward filter\n2\n0 0.5\n2 0.25\n", "line 4"),
        ("c.txt", "#Forward filter\n! Stencil size=5\n0.5\n0.25\n", "count"),
        ("c.txt", "! dofield coefficients, format version 2\n#Forward filter\n1\n1\n", "Upgrade"),
        ("t.csv", "0,1\n0.5,0.5\n1,0\n", "from 0 to π"),
        ("t.csv", "kh,response\nNaN,1\n3.1416,0\n", "line 2"),
        ("t.csv", "", "empty"),
        ("t.csv", "0,1\n1,n/a\n3.1416,0\n", "line 2"),
        (
            "s.toml",
            '[forward]\ntarget = "gaussian:4"\nmonotonic = "x"\n',
            "Did you mean 'monotone'",
        ),
        ("s.toml", "[forward]\ntarget = gaussian:4\n", "quotes"),
        ("s.toml", '[forward]\ntarget = "box:4"\npositive = "no"\n', "True or False"),
        ("s.toml", '[forward]\ntarget = "gaussian:4"\n[inverse]\ntol = 1\n', "no order"),
        ("s.toml", 'version = 2\n[forward]\ntarget = "gaussian:4"\n', "Upgrade"),
    ],
)
def test_bad_text_files(cli, name, text, words):
    Path(name).write_text(text, "utf-8")
    assert words in cli("design", name, fails=True).err


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=9))
def test_exported_text_reads_back_exactly(coefficients):
    assert parse_coefficients(dofield.export_design(Stencil(coefficients)), "")[0] == Stencil(
        coefficients
    )


def test_a_coefficient_file_filters_and_reconstructs(cli, rng):
    Path("c.dat").write_text(PYDOF)
    save("in.h5", u=(u := rng.normal(size=(20, 21))))
    cli("filter in.h5 f.h5 --filter c.dat")
    assert "own inverse" in cli("reconstruct f.h5 r.h5 --filter c.dat").out
    assert_close(
        load("r.h5"), correlate(correlate(u, Stencil([0.5, 0.2, 0.05])), Stencil([2, -0.5]))
    )


def test_a_band_pass_in_one_command(cli):
    printed = cli(
        "design bandpass:pi/4,pi/2 --transition 0.1pi --ripple 1e-3 -o b.h5 --plot b.png"
    ).out
    stencil, kh = load_design("b.h5").forward, np.linspace(0, 1, 20001)
    values = response(stencil, kh * np.pi)
    assert np.abs(values[(kh <= 0.2) | (kh >= 0.55)]).max() <= 1e-3 + 1e-9
    assert np.abs(values[(kh >= 0.3) & (kh <= 0.45)] - 1).max() <= 1e-3 + 1e-9
    assert f"noise gain  {np.linalg.norm(stencil.weights):.4g}" in printed and "cut-off" in printed
    assert printed.startswith(cli("info b.h5").out)


PROGRAMS = {
    "c": (
        ["gcc", "-std=c99", "-Wall", "-Werror", "-pedantic", "main.c"],
        """#include <stdio.h>
#include "g.c"
int main(void) {
    double u[6] = {1, 4, 9, 16, 25, 36}, f[6], r[6];
    dofield_apply(dofield_forward, DOFIELD_FORWARD_HALF_WIDTH, u, f, 6);
    dofield_apply(dofield_inverse, DOFIELD_INVERSE_HALF_WIDTH, f, r, 6);
    for (int i = 0; i < 6; i++) printf("%.17g %.17g\\n", f[i], r[i]);
}
""",
    ),
    "fortran": (
        ["gfortran", "-std=f2008", "-Wall", "-Werror", "g.f90", "main.f90"],
        """use dofield_filter
real(8) :: f(6), r(6)
f = dofield_apply(dofield_forward, [1d0, 4d0, 9d0, 16d0, 25d0, 36d0])
r = dofield_apply(dofield_inverse, f)
print '(2es26.17)', (f(i), r(i), i = 1, 6)
end
""",
    ),
}


@pytest.mark.parametrize("language", PROGRAMS)
def test_exported_code_compiles_and_filters(cli, language):
    command, program = PROGRAMS[language]
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    cli("design gaussian:4 --order 50 -o g.h5")
    name = command[-1].replace("main", "g")
    cli("export g.h5 -o", name)
    assert Path(name).read_text() == cli(f"export g.h5 --format {language}").out
    Path(command[-1]).write_text(program)
    subprocess.run(command, check=True)
    printed = np.loadtxt(subprocess.check_output(["./a.out"], text=True).splitlines())
    design = load_design("g.h5")
    filtered = correlate(np.arange(1, 7) ** 2, design.forward)
    assert_close(printed.T, [filtered, correlate(filtered, design.inverse)])


@pytest.mark.parametrize(
    "path", sorted((ROOT / "designs").glob("*.toml")), ids=lambda path: path.stem
)
def test_stored_designs_match_their_specifications(path):
    fresh, stored = (
        design_from(str(path)).stencils(),
        load_design(path.with_suffix(".h5")).stencils(),
    )
    assert list(fresh) == list(stored)
    for name, stencil in fresh.items():
        assert stencil.half_width == stored[name].half_width
        assert stencil.error == pytest.approx(stored[name].error, rel=1e-2)
