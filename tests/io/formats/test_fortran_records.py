"""Fortran's sequential records, and files of no known format."""

import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
from reference import GAUSS, assert_close, correlate
from scipy.io import FortranFile
from solver_files import noise, records

from dofield import DofieldWarning
from dofield.io import ReadHints, View, open_source

FILTER = f"filter {GAUSS} --boundary mirror"
PROGRAM = """
real(8) :: u(12, 10, 6)
real(4) :: v(12, 10, 6)
integer :: i, step
u = reshape([(mod(i * i, 17), i = 1, 720)], shape(u))
open(1, file='in.dat', form='unformatted', convert='big_endian')
open(2, file='out.dat', form='unformatted', convert='big_endian')
if (command_argument_count() == 0) then
  write(1) 42
  write(1) u
  write(1) 43
else
  read(2) step
  read(2) v
  read(2) i
  print *, step, i, v
end if
end
"""


@pytest.mark.parametrize("longest", [1 << 30, 1001])
@pytest.mark.parametrize("marker", ["<i4", ">i4", "<i8", ">i8"])
def test_records_of_that_size_are_fields(cli, gauss, marker, longest):
    u, v = (noise(seed, dtype=f"{marker[0]}f8") for seed in (0, 1))
    form = {"marker": marker, "longest": longest}
    Path("in.dat").write_bytes(records(b"head", u.tobytes(), b"", v.tobytes(), b"t" * 1500, **form))
    printed = cli("info in.dat").out
    assert "5 Fortran records" in printed and "(5,760 bytes): record2, record4" in printed
    assert "--shape" in cli(f"{FILTER} in.dat out.dat", fails=True).err
    cli(f"{FILTER} in.dat u.npy --shape 6,10,12 --dtype f8 --dataset record2 --memory 8K")
    assert_close(np.load("u.npy"), correlate(u, gauss, None, "mirror"))
    cli(f"{FILTER} in.dat out.dat --shape 6,10,12 --dtype f8 --dataset record2 --memory 8K")
    expected = records(b"head", np.load("u.npy").tobytes(), b"", v.tobytes(), b"t" * 1500, **form)
    assert Path("out.dat").read_bytes() == expected
    cli("reconstruct out.dat a.npy --order 2")
    cli("reconstruct u.npy b.npy --order 2")
    np.testing.assert_array_equal(np.load("a.npy"), np.load("b.npy"))


def test_gfortran_reads_the_result_in_a_new_type(cli, gauss):
    if not shutil.which("gfortran"):
        pytest.skip("gfortran is not installed")
    Path("p.f90").write_text(PROGRAM)
    subprocess.run(["gfortran", "-fmax-subrecord-length=1000", "p.f90", "-o", "p"], check=True)
    subprocess.run(["./p"], check=True)
    layout = "--shape 12,10,6 --fortran-order --input-dtype float64"
    cli(f"{FILTER} in.dat out.dat {layout} --output-dtype float32 --overwrite")
    printed = subprocess.run(["./p", "read"], check=True, capture_output=True).stdout.split()
    u = (np.arange(1, 721) ** 2 % 17).reshape(6, 10, 12)
    assert printed[:2] == [b"42", b"43"]
    assert_close(np.array(printed[2:], "f4").reshape(u.shape), correlate(u, gauss, None, "mirror"))


def test_markers_follow_a_change_of_type(cli, gauss):
    Path("in.dat").write_bytes(records(noise().tobytes()))
    cli(f"{FILTER} in.dat out.dat --shape 6,10,12 --dtype f8 --offset 4 --output-dtype float32")
    with FortranFile("out.dat") as file:
        assert_close(
            file.read_reals("f4").reshape(6, 10, 12), correlate(noise(), gauss, None, "mirror")
        )


def test_records_that_do_not_fit_are_named(cli):
    data = records(b"head", noise().tobytes())
    Path("in.dat").write_bytes(data)
    assert "5,760, 4 bytes" in cli(f"{FILTER} in.dat o --shape 6,10,12 --dtype f4", fails=True).err
    assert "byte order" in cli("info in.dat --shape 6,10,12 --dtype >f8").err
    Path("in.dat").write_bytes(data[:-100])
    assert "record 2 is cut" in cli(f"{FILTER} in.dat o --shape 6,10,12 --dtype f8", fails=True).err


@pytest.mark.parametrize("marker", ["<i4", ">i4", "<i8", ">i8"])
@pytest.mark.parametrize("longest", [1 << 30, 1001])
@pytest.mark.parametrize("before", [[], [b"head"]], ids=["first", "second"])
def test_a_file_cut_to_the_size_of_its_field_is_noticed(cli, marker, longest, before):
    data = records(*before, noise().tobytes(), marker=marker, longest=longest)
    Path("in.dat").write_bytes(data[: noise().nbytes])
    result = cli("info in.dat --shape 6,10,12 --dtype f8", fails=bool(before))
    assert f"record {len(before) + 1} is cut short" in result.err
    assert cli("info in.dat --shape 6,10,12 --dtype f8 --offset 0").err == ""


@pytest.mark.parametrize(
    ("values", "is_doubted"),
    [
        (np.full(720, 2, "<f4"), False),  # Big-endian records of 64 bytes.
        (np.zeros(720), False),
        (np.full(720, 8, "<i8"), False),
        (np.resize(np.array([-4, 7, 4, 1], "<i4"), 720), False),
        (np.resize(np.array([4, 7, 4, 2880], "<i4"), 720), False),
        (np.r_[np.full(18, 2), np.full(702, 3)].astype("<f4"), False),
        (np.r_[4, 7, 4, 2880, np.arange(716)].astype("<i4"), True),
    ],
)
def test_plain_values_that_start_like_records_are_read(cli, gauss, values, is_doubted):
    values.tofile("in.dat")
    layout = f"--shape 6,10,12 --input-dtype {values.dtype} --output-dtype float64"
    assert ("cut short" in cli(f"{FILTER} in.dat out.dat {layout}").err) == is_doubted
    expected = correlate(values.reshape(6, 10, 12).astype(float), gauss, boundary="mirror")
    assert_close(np.fromfile("out.dat").reshape(6, 10, 12), expected)


@pytest.mark.parametrize("dtype", ["f8", "c8"])
@pytest.mark.parametrize(
    "contents",
    [[b"head", noise().tobytes() * 2], [plane.tobytes() for plane in noise()]],
    ids=["two fields in a record", "a record for each plane"],
)
def test_a_cut_record_of_another_size_is_noticed(cli, contents, dtype):
    Path("in.dat").write_bytes(records(*contents)[: noise().nbytes])
    assert "is cut short" in cli(f"info in.dat --shape 6,10,12 --dtype {dtype}", fails=True).err


@pytest.mark.parametrize("share", [0.02, 0.5])
def test_a_mask_whose_start_spells_its_size_is_plain(cli, rng, share):
    mask = (rng.random((256, 256)) < share).astype("u1")
    mask[0, :4] = 0, 0, 1, 0  # 65,536 as a little-endian marker.
    mask.tofile("in.dat")
    assert "cut short" not in cli("info in.dat --shape 256,256 --dtype u1").err


def test_a_worker_does_not_repeat_a_warning_of_its_input(here):
    Path("in.dat").write_bytes(records(noise().tobytes())[: noise().nbytes])
    hints = ReadHints((6, 10, 12), "f8")
    with pytest.warns(DofieldWarning, match="cut short"), open_source("in.dat", hints) as source:
        view = View(source, "field", (0, 0, 0), (6, 10, 12)).by_path(hints)
    with warnings.catch_warnings(action="error"):
        values = view.values((slice(0, 6), slice(0, 10), slice(0, 12)))
    assert values.tobytes() == Path("in.dat").read_bytes()


def test_pencil(cli, real, gauss):
    cli(
        f"filter {GAUSS} --shape 4,7,38,38 --dtype f8 --axes 2,3 --ghost 3",
        real / "pencil/var.dat",
        "o.dat",
    )
    with FortranFile(real / "pencil/var.dat") as old, FortranFile("o.dat") as new:
        u, filtered = (f.read_reals().reshape(4, 7, 38, 38)[..., 3:-3, 3:-3] for f in (old, new))
        for _ in range(9):
            np.testing.assert_array_equal(new.read_record("u1"), old.read_record("u1"))
    assert_close(filtered, correlate(u, gauss, (2, 3)))


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.cgns", b"\xc0\xa8\xa3\xa9ADF Database Version B02012>" + bytes(99), "cgnsconvert"),
        ("plt/Header", b"HyperCLaw-V1.1\n1\ndensity\n3\n", "AMReX"),
        ("Cell_D_00000", b"FAB ((8, (64 11 52 0 1 12 0 1023))" + bytes(99), "AMReX"),
        ("a.txt", b"", "empty"),
        ("a.txt", b"\n", "empty"),
        ("a.txt", b"x y u\n0 0 1.5\n", "text"),
        ("a.vtu", b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid">', "Resample"),
        ("a.vtk", b"# vtk DataFile Version 3.0\nt\nASCII\nDATASET POLYDATA\n", "POLYDATA"),
        ("a.bin", bytes(4096), "--shape"),
    ],
    ids=range(9),
)
@pytest.mark.parametrize("command", ["info {}", FILTER + " {} out"], ids=["info", "filter"])
def test_a_refusal_says_what_the_file_is(cli, command, name, data, words):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(data)
    assert words in cli(command.format(Path(name).parts[0]), fails=True).err
