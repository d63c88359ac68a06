"""les, study and a stride on solvers' files, with only variables, filter and boundaries named."""

import csv
from pathlib import Path

import numpy as np
from reference import GAUSS, assert_close, correlate, load
from scipy import fft
from solver_files import LINES, assert_same_places, blastnet, seen_by_vtk, xcompact3d

EDGES = "--boundary mirror"


def stress(u, v, gauss):
    def mean(values):
        return correlate(values, gauss, None, "mirror")

    return mean(u.astype(float) * v) - mean(u) * mean(v)


def mean_stress(u, v):
    """Under the exact Gaussian of width 4, with each point weighted by its share of y."""

    def mean(values):
        kh = np.meshgrid(*(np.linspace(0, np.pi, n) for n in values.shape), indexing="ij")
        gain = np.exp(-16 * sum(k**2 for k in kh) / 24)
        return fft.idctn(gain * fft.dctn(values.astype(float), 1), 1)

    profile = (mean(u.astype(float) * v) - mean(u) * mean(v)).mean(axis=(0, 2))
    return np.trapezoid(profile, LINES["y"]) / np.ptp(LINES["y"])


def mean_in(table, term):
    with Path(table).open() as file:
        rows = [row for row in csv.DictReader(file) if row["term"] == term]
    (row,) = (row for row in rows if (row["model"], row["statistic"]) == ("exact", "mean"))
    return float(row["value"])


def test_an_xcompact3d_series(cli, gauss):
    fields = xcompact3d(2)
    expected = [stress(each["ux"], each["uy"], gauss) for each in fields]
    printed = cli(f"les run.xdmf out {GAUSS} --velocity ux,uy,uz {EDGES}").out
    assert "x along axis 2 (x), spacing 0.5" in printed
    for time in 0, 1:
        assert_close(load(f"out/run-00{time}.h5", "stress/xy"), expected[time])
    cli(f"study run.xdmf -o s.csv --filter gaussian --widths 4 --velocity ux,uy,uz {EDGES}")
    pooled = np.mean([mean_stress(each["ux"], each["uy"]) for each in fields])
    np.testing.assert_allclose(mean_in("s.csv", "stress/xy"), pooled, rtol=1e-5)


def test_a_blastnet_folder(cli, gauss):
    (fields,) = blastnet()
    flow = f"--velocity UX_ms-1,UY_ms-1,UZ_ms-1 {EDGES}"
    expected = stress(fields["UX_ms-1"], fields["UZ_ms-1"], gauss)
    assert "x along axis 0 (x), spacing 0.5" in cli(f"les dns out.h5 {GAUSS} {flow}").out
    assert_close(load("out.h5", "stress/xz"), expected)
    cli(f"study dns -o s.csv --filter gaussian --widths 4 {flow}")
    pooled = mean_stress(fields["UX_ms-1"], fields["UZ_ms-1"])
    np.testing.assert_allclose(mean_in("s.csv", "stress/xz"), pooled, rtol=1e-4)


def test_a_stride_from_the_command_line(cli, gauss):
    fields = xcompact3d(2)
    cli(f"filter run.xdmf out.xdmf {GAUSS} {EDGES} --snapshot 1 --stride 2 --start 1")
    seen = seen_by_vtk("out.xdmf")
    assert_close(seen("uy"), correlate(fields[1]["uy"], gauss, None, "mirror")[1::2, 1::2, 1::2])
    assert_same_places(seen.nodes, [line[1::2] for line in LINES.values()])
