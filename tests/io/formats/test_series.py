"""Long series: parsed once, with few files and threads; and XDMF's times and inclusions."""

import os
import threading
from pathlib import Path

import h5py
import numpy as np
import pytest
from reference import GAUSS, assert_close, correlate, save
from solver_files import (
    NODES,
    SHARED,
    attribute,
    binary,
    describe,
    grid,
    hdf,
    noise,
    records,
    seen_by_vtk,
    series,
)

from dofield.io import Source, _file_cache, open_source
from dofield.io.formats._xdmf import _document, _hdf5_files

FILTER = f"filter {GAUSS} --boundary mirror"
U = noise()


@pytest.fixture
def smooth(gauss):
    return correlate(U, gauss, None, "mirror")


@pytest.fixture
def settled(monkeypatch):
    """Files that were written just now count as old."""
    monkeypatch.setattr(_file_cache, "_TICK", 0)


def steps_in_own_files(count):
    for step in range(count):
        save(f"{step}.h5", u=step * U)
    grids = (grid(SHARED, attribute("u", hdf(f"{step}.h5:/u"))) for step in range(count))
    describe("run.xmf", NODES, series(*grids))


def test_a_batch_parses_its_series_once(cli, smooth, settled, monkeypatch):
    steps_in_own_files(6)
    parse, parsed = _document._parse, []
    monkeypatch.setattr(_document, "_parse", lambda path: parsed.append(path) or parse(path))
    cli(f"{FILTER} run.xmf out/")
    assert parsed == [Path("run.xmf")]
    assert_close(seen_by_vtk("out/run-005.xmf")("u"), 5 * smooth)
    assert "the input" in cli(f"{FILTER} run.xmf 4.h5 --snapshot 0 --overwrite", fails=True).err


@pytest.mark.parametrize("is_settled", [False, True])
def test_a_description_that_changes_is_read_again(here, request, is_settled):
    if is_settled:
        request.getfixturevalue("settled")
    save("all.h5", a=U, b=2 * U)
    describe("run.xmf", '<xi:include href="part.xmf" xpointer="xpointer(//Xdmf/Domain/Grid)"/>')
    for factor, name in enumerate("ab", 1):
        describe("part.xmf", grid(NODES, attribute("u", hdf(f"all.h5:/{name}"))))
        os.utime("part.xmf", ns=(factor, factor))
        with open_source("run.xmf") as source:
            assert_close(source.read("u"), factor * U)


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="open files are counted in /proc")
def test_a_whole_series_keeps_few_files_and_threads(cli, smooth, monkeypatch):
    steps_in_own_files(30)
    monkeypatch.setattr(_hdf5_files, "_MOST_OPEN", 3)
    read, counts = Source.read, []

    def counting(self, *arguments):
        counts.append((len(os.listdir("/proc/self/fd")), threading.active_count()))
        return read(self, *arguments)

    monkeypatch.setattr(Source, "read", counting)
    cli(f"{FILTER} run.xmf out.xmf")
    assert np.ptp(counts, axis=0).max() < 12
    assert_close(seen_by_vtk("out.xmf", step=29)("u"), 29 * smooth)


def test_a_snapshot_of_shared_records_keeps_the_header_and_its_own(cli, smooth):
    steps = [part for step in range(3) for part in (b"step %03d" % step, (step * U).tobytes())]
    Path("all.dat").write_bytes(records(b"header", *steps))
    items = (binary("all.dat", f'Precision="8" Seek="{34 + 5784 * step}"') for step in range(3))
    describe("run.xmf", NODES, series(*(grid(SHARED, attribute("u", item)) for item in items)))
    cli(f"{FILTER} run.xmf out.xmf --snapshot 2")
    values = seen_by_vtk("out.xmf")("u")
    assert_close(values, 2 * smooth)
    expected = records(b"header", b"step 000", b"step 002", values.tobytes())
    assert Path("out.dat").read_bytes() == expected


def test_a_list_of_times_in_hdf5_is_kept(cli):
    save("all.h5", a=U, b=U, times=[0.25, 0.75])
    times = f'<Time TimeType="List">{hdf("all.h5:/times", "2")}</Time>'
    grids = "".join(grid(NODES, attribute("u", hdf(f"all.h5:/{name}"))) for name in "ab")
    describe(
        "run.xmf", f'<Grid GridType="Collection" CollectionType="Temporal">{times}{grids}</Grid>'
    )
    cli(f"{FILTER} run.xmf out/")
    assert seen_by_vtk("out/run-001.xmf").times == (0.75,)
    cli(f"{FILTER} run.xmf whole.xmf --stride 2")
    assert seen_by_vtk("whole.xmf").times == (0.25, 0.75)
    cli(f"{FILTER} run.xmf converted.h5")
    with h5py.File("converted.h5") as file:
        assert file["001"].attrs["time"] == 0.75


def test_an_inclusion_in_the_namespace_of_2003(cli, smooth):
    save("all.h5", u=U, v=2 * U)
    describe("part.xmf", grid(NODES, attribute("v", hdf("all.h5:/v"))))
    included = '<xi:include href="part.xmf" xpointer="xpointer(//Grid/Attribute)"/>'
    describe("run.xmf", grid(NODES, attribute("u", hdf("all.h5:/u")), included))
    text = Path("run.xmf").read_text()
    Path("run.xmf").write_text(text.replace("2001", "2003"))
    cli(f"{FILTER} run.xmf out.xmf")
    assert_close(seen_by_vtk("out.xmf")("v"), 2 * smooth)
    Path("run.xmf").write_text(text.replace("2001", "1999"))
    assert "unknown namespace" in cli("info run.xmf", fails=True).err


@pytest.mark.parametrize(
    "pointer",
    [
        "xpointer(//Grid[@Name='mesh']/*[self::Topology or self::Geometry])",
        "xpointer(/Xdmf/Domain/Grid/Grid[1]/Topology | /Xdmf/Domain/Grid/Grid[1]/Geometry)",
    ],
)
def test_pointers_that_vtk_follows(cli, smooth, pointer):
    save("all.h5", a=U, b=2 * U)
    first = f'<Grid Name="mesh">{NODES}{attribute("u", hdf("all.h5:/a"))}</Grid>'
    second = grid(f'<xi:include xpointer="{pointer}"/>', attribute("u", hdf("all.h5:/b")))
    describe("run.xmf", series(first, second))
    assert_close(seen_by_vtk("run.xmf", step=1)("u"), 2 * U)
    cli(f"{FILTER} run.xmf out.xmf --snapshot 1")
    assert_close(seen_by_vtk("out.xmf")("u"), 2 * smooth)
