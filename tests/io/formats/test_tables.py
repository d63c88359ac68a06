"""Tables of points. numpy reads every output, and VTK's reader the Tecplot ones."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from reference import GAUSS, assert_close, block_mean, correlate, load, masked_correlate
from scipy import ndimage
from solver_files import noise, vtk

from dofield.io import open_source
from dofield.io.formats.tables import _reading

FILTER = f"filter {GAUSS} --boundary reflect"
Y, X = np.meshgrid(2 * np.arange(10.0), 1 + 0.5 * np.arange(12), indexing="ij")
U, V = noise(0, X.shape), noise(1, X.shape)
ROWS = np.column_stack([each.ravel() for each in (X, Y, U, V)])
ZONE = 'TITLE = "run <1>"\nVARIABLES = "x", "y"\n"u" "v"\nZONE T="a, b", I=12, J=10, '


def lines(rows, delimiter=" "):
    return "".join(delimiter.join(map(repr, row)) + "\n" for row in rows.tolist())


def on_lattice(rows, column):
    """A column as (y, x), with both rising."""
    ordered = rows[np.lexsort([rows[:, 0], rows[:, 1]])]
    return ordered[:, column].reshape(np.unique(rows[:, 1]).size, -1)


@pytest.fixture
def smooth(gauss):
    return lambda field: correlate(field, gauss, None, "reflect")


FORMS = {
    "csv": "x,y,u,v\n" + lines(ROWS, ","),
    "no header": lines(ROWS),
    "titles": "Run 7, second camera\n120 12 10\n\n# x y u v\n" + lines(ROWS, "\t"),
    "units": "x [mm]  y [mm]  u [m/s]  v [m/s]\n" + lines(ROWS, "   "),
    "a row of units": "X;Y;u;v;\nmm;mm;m/s;m/s;\n" + lines(ROWS, ";").replace("\n", ";\n"),
    "decimal commas": "x;y;u;v\n" + lines(ROWS, ";").replace(".", ","),
    "quoted commas": '"x","y","u","v"\n'
    + "".join(f'"{row}"\n' for row in lines(ROWS, '";"').replace(".", ",").split()).replace(
        ";", ","
    ),
    "Fortran": "".join(" ".join(f"{v:25.17E}" for v in row) + "\n" for row in ROWS).replace(
        "E", "D"
    ),
    "pandas": ",x,y,u,v\n" + lines(np.c_[range(120), ROWS], ",").replace(".0,", ","),
    "ParaView": '"u","v","Points:0","Points:1","Points:2"\n'
    + lines(np.c_[ROWS[:, [2, 3, 0, 1]], np.ones(120)], ","),
    "y fastest, falling": "x y u v\n"
    + lines(ROWS.reshape(10, 12, 4)[::-1].swapaxes(0, 1).reshape(-1, 4)),
    "double-spaced": "x y u v\n" + lines(ROWS).replace("\n", "\n\n"),
    "a sentence": "x, y in mm\n" + lines(np.c_[ROWS, np.abs(ROWS[:, 3])]),
    "indices first": "# i j x y u v\n" + lines(np.c_[2 * ROWS[:, 0], ROWS[:, 1] / 2, ROWS]),
    "two columns named x": "X,x,y,u\n" + lines(ROWS[:, [3, 0, 1, 2]], ","),
    "touching columns": lines(ROWS).replace(" -", "-"),
    "Tecplot points": ZONE + "F=POINT\n" + lines(ROWS),
    "Tecplot blocks": ZONE + "DATAPACKING=BLOCK\n" + lines(ROWS.T.reshape(-1, 6)),
    "Tecplot, unsaid": ZONE + "\n" + lines(ROWS.T.reshape(-1, 4)),
    "Tecplot, wrapped": ZONE + "F=POINT\n" + lines(ROWS.reshape(-1, 3), ", "),
    "DaVis": '#DaVis 8.1 2D-vector 16 10 12 "position" "mm" "position" "mm" "velocity" "m/s"\n'
    + lines(ROWS, "\t").replace(".", ","),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_filtered_thinned_and_read_again(cli, smooth, form):
    Path("in.txt").write_text(FORMS[form])
    cli(f"{FILTER} in.txt out.txt --stride 2,3 --start 1")
    cli("filter out.txt again.h5 --filter tophat:1 --boundary reflect")
    assert_close(load("again.h5"), smooth(U)[1::2, 1::3])
    assert_close(load("again.h5", "x"), X[0, 1::3])
    assert_close(load("again.h5", "y"), Y[1::2, 0])
    assert "filtered with Gaussian" in cli("info out.txt").out


@settings(max_examples=25)
@given(
    st.lists(st.integers(2, 5), min_size=2, max_size=3),
    st.sampled_from([",", ", ", ";", "\t", " ", "|"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.integers(0, 99),
)
def test_any_order_separator_and_encoding(tmp_path_factory, shape, delimiter, encoding, end, seed):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("table")
    field = rng.normal(size=shape)
    meshes = np.meshgrid(*(np.cumsum(rng.uniform(1, 2, n)) for n in shape), indexing="ij")
    rows = rng.permutation(np.column_stack([each.ravel() for each in (*meshes[::-1], field)]))
    header = "# in µm\n" + delimiter.join([*"xyz"[: len(shape)], "größe"]) + "\n"
    (folder / "in").write_bytes(
        (header + lines(rows, delimiter)).replace("\n", end).encode(encoding)
    )
    with open_source(folder / "in") as source:
        np.testing.assert_array_equal(source.read("größe"), field)


def test_the_output_keeps_rows_text_and_encoding(cli, smooth, rng):
    order = rng.permutation(120)
    rows = [
        [f"{x:.2f}", f"{y:.2f}", repr(u), f'a "{n}", b']
        for n, (x, y, u, _) in enumerate(ROWS.tolist())
    ]
    text = io.StringIO()
    csv.writer(text).writerows([["x", "y", "u (µm/s)", "note"], *(rows[n] for n in order)])
    Path("in.csv").write_bytes(text.getvalue().encode("utf-16"))
    cli(f"{FILTER} in.csv out.csv")
    new = Path("out.csv").read_bytes().decode("utf-16")
    header, *body = csv.reader(io.StringIO(new))
    assert header[2] == "u (µm/s)" and new.count("\r\n") == 121
    assert [row[:2] + row[3:] for row in body] == [rows[n][:2] + rows[n][3:] for n in order]
    assert_close([float(row[2]) for row in body], smooth(U).ravel()[order])
    assert "lack note" in cli(f"{FILTER} in.csv out.h5").err
    cli(f"{FILTER} in.csv out.npy --dataset", "u (µm/s)")
    assert_close(np.load("out.npy"), smooth(U))


@pytest.mark.parametrize("packing", ["POINT", "BLOCK"])
def test_vtk_reads_a_thinned_tecplot_zone(cli, smooth, packing):
    head = f'VARIABLES = "X" "Y" "U" "V"\nZONE T="a", I=12, J=10, K=1, F={packing}\n'
    Path("in.dat").write_text(head + lines(ROWS if packing == "POINT" else ROWS.T))
    cli(f"{FILTER} in.dat out.dat --stride 2,3")
    reader = vtk("vtkIOGeometry").vtkTecplotReader()
    reader.SetFileName("out.dat")
    reader.Update()
    zone, to_numpy = reader.GetOutput().GetBlock(0), vtk("util.numpy_support").vtk_to_numpy
    assert zone.GetExtent() == (0, 3, 0, 4, 0, 0)
    assert_close(to_numpy(zone.GetPoints().GetData())[:, 0], X[::2, ::3].ravel())
    assert_close(to_numpy(zone.GetPointData().GetArray("U")), smooth(U)[::2, ::3].ravel())


def test_tecplot_notes_are_restated_and_its_time_converted(cli):
    notes = 'SOLUTIONTIME=2.5\nAUXDATA dx="0.5"\nF=BLOCK\n'
    body = lines(ROWS.T[:3]) + "120*1.5\n"
    Path("in.dat").write_text(ZONE + notes + body + 'TEXT X=1, Y=2, T="ZONE"\n')
    cli(f"{FILTER} in.dat out.dat --stride 2")
    text = Path("out.dat").read_text()
    assert 'dx="1.0"' in text and "I=6, J=5" in text and text.endswith('T="ZONE"\n')
    cli(f"{FILTER} in.dat out.h5")
    with open_source("out.h5") as source:
        assert source.group_attrs[""] == {"dx": "0.5", "time": 2.5, "title": "run <1>"}
        assert_close(source.read("v"), np.full(X.shape, 1.5))


@pytest.mark.parametrize(
    ("title", "good", "bad"), [("CHC", 1, -2), ("isValid", 1, 0), ("mask", 0, 1), ("flags", 0, 1)]
)
def test_flags_mask_vectors_and_are_carried_over(cli, gauss, title, good, bad):
    is_bad = noise(2, X.shape) > 80
    rows = np.c_[ROWS, np.where(is_bad, bad, good).ravel()]
    rows[is_bad.ravel(), 2] = 9.99e9
    Path("in.txt").write_text(f"x y u v {title}\n" + lines(rows))
    cli(f"{FILTER} in.txt out.txt")
    new, expected = (
        np.loadtxt("out.txt", skiprows=1),
        masked_correlate(U, is_bad, gauss, None, "reflect"),
    )
    np.testing.assert_array_equal(new[:, 4], rows[:, 4])
    assert_close(on_lattice(new, 2)[~is_bad], expected[~is_bad])
    assert (on_lattice(new, 2)[is_bad] == 9.99e9).all()

    cli("filter in.txt mean.txt --filter mean:2 --boundary reflect")
    new = np.loadtxt("mean.txt", skiprows=1)
    assert (new[:, 4] == good).all()
    assert_close(on_lattice(new, 2), block_mean(U, 2, ~is_bad))
    assert_close(on_lattice(new, 0), block_mean(X, 2))


def test_empty_cells_stay_missing(cli, gauss):
    rows = FORMS["csv"].split("\n")
    rows[14] = "1.5,2.0,,#N/A"
    Path("in.csv").write_text("\n".join(rows))
    cli(f"{FILTER} in.csv out.csv")
    is_gap = (X == 1.5) & (Y == 2)
    assert Path("out.csv").read_text().split("\n")[14] == rows[14]
    new = np.genfromtxt("out.csv", delimiter=",", skip_header=1, comments=None)
    assert_close(on_lattice(new, 2), masked_correlate(U, is_gap, gauss, None, "reflect"))


@pytest.mark.parametrize("header", ["x,y,u,v,w\n", ""])
def test_leading_rows_without_values_are_rows(here, header):
    rows = np.c_[ROWS, ROWS[:, 3]]
    rows[:12, 2:] = np.nan
    Path("in.csv").write_text(header + lines(rows, ","))
    with open_source("in.csv") as source:
        np.testing.assert_array_equal(source.read("u"), on_lattice(rows, 2))


def test_other_coordinates_and_their_units(cli, smooth):
    rows = np.c_[np.round(ROWS[:, :1] / 3, 3), ROWS[:, 1:3], 2 * ROWS[:, 1]]
    Path("in.csv").write_text(
        "% Nodes: 120\nr,z,u,z (px)\nmm,mm,m/s,\n" + lines(rows, ",") + "# end\n"
    )
    assert "spacing 0.166" in cli("info in.csv").out
    assert "Nodes: 120" in cli(f"{FILTER} in.csv out.csv --stride 2").err
    new = np.loadtxt("out.csv", delimiter=",", skiprows=3)
    assert_close(on_lattice(new, 2), smooth(U)[::2, ::2])
    assert_close(new[:, 3], 2 * new[:, 1])
    assert Path("out.csv").read_text().endswith("# end\n")


def test_records_are_no_input_and_belong_to_one_table(cli):
    Path("in.csv").write_text(FORMS["csv"])
    cli(f"{FILTER} in.csv out/")
    cli("reconstruct --order 1", *Path("out").iterdir(), "back/")
    Path("out/in.csv").write_text(FORMS["csv"])
    refusal = cli("reconstruct out/in.csv no.csv", fails=True).err
    assert "has changed since" in refusal and "no record of a filter" in refusal
    assert "cannot be written as .csv" in cli(f"les in.csv les.csv {GAUSS}", fails=True).err


def edited(form, line, new):
    rows = FORMS[form].split("\n")
    rows[line - 1 : line] = new
    return "\n".join(rows)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y,u\n" + lines(noise(0, (50, 3)), ","), "scattered"),
        (edited("csv", 9, ["4.7,0.0,1,2"]), "line 9: the points are scattered"),
        (edited("csv", 9, ["4.5,0.0,1"]), "line 9: the row has 3 values"),
        (edited("csv", 2, ["1.0,0.0,1,2,3"]), "line 2: the row has 5 values"),
        (edited("csv", 9, ["4.5,0.0,1,****"]), "line 9: '****' is not a number"),
        (edited("csv", 9, ["4.0,0.0,1,2"]), "line 9: the point x = 4, y = 0 is also on line 8"),
        (edited("csv", 9, []), "line 8: the lattice of 12 × 10 points lacks"),
        ("a,b,c\n" + lines(noise(0, (50, 3)), ","), "line 2: no column of numbers is named x"),
        (edited("csv", 1, ["x,t,u,v"]), "only x is named as a coordinate"),
        (edited("csv", 2, ["1.0,0.0"]), "line 2: the row has 2 values"),
        ("x;y;p\n0;0;987\n1;0;1.158\n0;1;990\n1;1;995\n", "line 3: beside 987, the mark in 1.158"),
        (edited("titles", 9, ["3.0\t0.0\t1,250\t2"]), "line 9: 1,250 has another decimal mark"),
        (edited("Tecplot points", 9, ["3.0 0.0 1"]), "line 9: the row has 3 values"),
        (edited("Tecplot blocks", 84, []), "line 83: the zone ends with 474 values"),
        (FORMS["Tecplot points"] + "ZONE I=12 J=10\n" + lines(ROWS), "line 125: a second zone"),
        (ZONE + "ZONETYPE=FETRIANGLE\n" + lines(ROWS), "line 4: the zone is one of finite"),
        (ZONE + "VARLOCATION=([3-4]=CELLCENTERED)\n" + lines(ROWS), "cell-centred"),
        ("\n".join(FORMS["DaVis"].split("\n")[:-13]), "declares 120 points, but 108 follow"),
    ],
    ids=lambda value: value if len(value) < 60 else "",
)
def test_a_refusal_names_the_cause_and_the_line(cli, text, words):
    Path("in.txt").write_text(text)
    assert words in cli(f"{FILTER} in.txt out.txt", fails=True).err


def test_the_limit_of_size_and_other_suffixes(cli, monkeypatch):
    Path("in.txt").write_text(FORMS["Tecplot points"])
    assert "cannot be written as .csv" in cli(f"{FILTER} in.txt out.csv", fails=True).err
    monkeypatch.setattr(_reading, "LARGEST", 1000)
    assert "the limit for a table" in cli(f"{FILTER} in.txt out.txt", fails=True).err


def test_a_table_is_resumed_and_reconstructed_from_its_record(cli):
    u = np.cos(2 * np.pi * np.arange(12) / 12) * np.ones(X.shape)
    Path("in.csv").write_text("x,y,u\n" + lines(np.c_[ROWS[:, :2], u.ravel()], ","))
    command = f"filter in.csv out.csv {GAUSS} --output-dtype float32 --skip-existing"
    assert "wrote" in cli(command).out and "already done" in cli(command).out
    cli("reconstruct out.csv back.csv --order 30 --method van-cittert")
    assert_close(np.loadtxt("back.csv", delimiter=",", skiprows=1)[:, 2], u.ravel(), 1e-5)


PIV = {"davis.txt": ("u", "\t"), "openpiv.txt": ("u", None), "insight.vec": ("U pixel", ",")}


def piv_rows(path, name):
    text = Path(path).read_text()
    text = text.replace(",", ".") if name == "davis.txt" else text
    return np.loadtxt(
        io.StringIO(text), delimiter=PIV[name][1], skiprows=int(name != "openpiv.txt")
    )


@pytest.mark.parametrize("name", PIV)
def test_real_planes_agree_with_numpy(cli, real, gauss, name):
    path, field = real / "piv" / name, PIV[name][0]
    rows = piv_rows(path, name)
    u, v = on_lattice(rows, 2), on_lattice(rows, 3)
    is_bad = on_lattice(rows, 4) < 0 if name == "insight.vec" else np.zeros(u.shape, bool)
    assert f"{field}  {u.shape}" in cli("info", path).out

    cli(f"{FILTER} --stride 2", path, name)
    expected, is_kept = masked_correlate(u, is_bad, gauss, None, "reflect"), ~is_bad[::2, ::2]
    assert_close(on_lattice(piv_rows(name, name), 2)[is_kept], expected[::2, ::2][is_kept])

    cli(FILTER, path, f"whole-{name}")
    cli(f"reconstruct whole-{name} back.h5 --method van-cittert --no-split --order 3")
    guess = expected
    for _ in range(3):
        guess = guess + expected - masked_correlate(guess, is_bad, gauss, None, "reflect")
    assert_close(load("back.h5", field), guess)

    def mean(values):
        total = ndimage.uniform_filter(np.where(is_bad, 0, values), 3)
        return total[~is_bad] / ndimage.uniform_filter(1.0 * ~is_bad, 3)[~is_bad]

    velocity = "U,V" if name == "insight.vec" else "u,v"
    flags = f"--filter tophat --widths 3 --boundary reflect --velocity {velocity} --models gradient"
    cli(f"study {flags} -o study.csv", path)
    with open("study.csv") as file:
        table = csv.DictReader(line for line in file if not line.startswith("#"))
        wanted = {"term": "stress/xy", "model": "exact", "statistic": "mean"}.items()
        (value,) = (float(row["value"]) for row in table if wanted <= row.items())
    assert value == pytest.approx(np.mean(mean(u * v) - mean(u) * mean(v)), rel=1e-9)


def test_davis_zeros_are_named_and_masked_on_request(cli, real, gauss):
    path = real / "piv" / "davis.txt"
    assert "2,530 vectors" in cli(FILTER, path, "plain.txt").err
    assert not cli(f"{FILTER} --mask-zeros", path, "masked.txt").err
    u, v = (on_lattice(piv_rows(path, "davis.txt"), column) for column in (2, 3))
    expected = masked_correlate(u, (u == 0) & (v == 0), gauss, None, "reflect")
    assert_close(on_lattice(piv_rows("masked.txt", "davis.txt"), 2), np.nan_to_num(expected))
    with open_source("masked.txt") as source:
        assert np.isnan(source.read("u")).sum() == 2530
