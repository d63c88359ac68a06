"""Out of core, many files, and what is left when a job goes wrong."""

import collections
import os
import shutil
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from reference import BOUNDARIES, GAUSS, assert_close, correlate, load, save
from test_formats import WRITERS

import dofield

pytestmark = pytest.mark.filterwarnings("ignore::dofield.DofieldWarning")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.integers(1, 24), st.integers(1, 9), st.sampled_from(BOUNDARIES)),
        min_size=1,
        max_size=3,
    ),
    st.sampled_from([1, 4, 30]),
    st.sampled_from(["4K", "30K", "200K"]),
    st.booleans(),
)
def test_streaming_gives_the_in_memory_values(tmp_path_factory, axes, half, memory, chunked):
    folder = tmp_path_factory.mktemp("stream")
    shape, chunks, boundaries = zip(*axes, strict=True)
    shape = (shape[0] * (40 if len(shape) == 1 else 1), *shape[1:])
    rng = np.random.default_rng(3)
    u, stencil = rng.normal(size=shape), dofield.Stencil(rng.uniform(0, 1, half + 1))
    with h5py.File(folder / "in.h5", "w") as file:
        file.create_dataset(
            "u", data=u, chunks=tuple(np.minimum(chunks, shape)) if chunked else None
        )
    dofield.filter_file(
        folder / "in.h5",
        folder / "out.h5",
        stencil,
        datasets="u",
        axes=range(u.ndim),
        boundary=boundaries,
        memory=memory,
    )
    assert_close(load(folder / "out.h5"), correlate(u, stencil, None, boundaries))
    assert sorted(os.listdir(folder)) == ["in.h5", "out.h5"]


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("split", [True, False])
def test_van_cittert_streams(here, gauss, rng, boundary, split):
    save("in.h5", u=(u := rng.normal(size=(90, 100))))
    dofield.reconstruct_file(
        "in.h5",
        "out.h5",
        gauss,
        order=2,
        method="van-cittert",
        split=split,
        boundary=boundary,
        memory="200K",
    )
    assert_close(load("out.h5"), dofield.van_cittert(u, gauss, 2, split=split, boundary=boundary))


@pytest.mark.parametrize("half", [4, 60])
def test_memory_stays_under_the_budget(here, rng, half):
    save("in.h5", u=rng.random((200, 200, 200)))
    stencil = dofield.Stencil(np.ones(half + 1))
    dofield.filter_field(np.ones(9), stencil)
    tracemalloc.start()
    dofield.filter_file("in.h5", "out.h5", stencil, memory="24M")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 24 << 20


def test_outputs_are_never_replaced_by_accident(cli, rng):
    save("in.h5", u=rng.normal(size=(12, 14)))
    Path("out.h5").write_text("precious")
    os.link("in.h5", "twin.h5")
    assert "--overwrite" in cli(f"filter in.h5 out.h5 {GAUSS}", fails=True).err
    assert Path("out.h5").read_text() == "precious"
    for same in "in.h5", "twin.h5", ".":
        assert "the input" in cli(f"filter in.h5 {same} {GAUSS} --overwrite", fails=True).err
    assert "folder" in cli(f"filter in.h5 no/out.h5 {GAUSS}", fails=True).err
    cli(f"filter in.h5 out.h5 {GAUSS} --overwrite")
    assert load("out.h5").shape == (12, 14)


def test_many_inputs_and_a_rerun(cli, gauss, rng):
    for name in "ac":
        save(f"{name}.h5", u=rng.normal(size=(12, 14)))
    Path("b.h5").write_text("broken")
    assert "b.h5" in cli(f"filter a.h5 b.h5 c.h5 out {GAUSS}", fails=True).err
    assert sorted(os.listdir("out")) == ["a.h5", "c.h5"]
    shutil.copy("a.h5", "b.h5")
    printed = cli(f"filter a.h5 b.h5 c.h5 out {GAUSS} --skip-existing").out
    assert printed.count("skipped") == 2
    assert_close(load("out/b.h5"), correlate(load("a.h5"), gauss))
    assert (
        "not the result of this job"
        in cli("filter a.h5 out --filter gaussian:8 --skip-existing", fails=True).err
    )
    assert "need a folder" in cli(f"filter a.h5 b.h5 c.h5 {GAUSS} --overwrite", fails=True).err


def test_free_space_is_checked_first(cli, monkeypatch):
    save("in.h5", u=np.ones((100, 100)))
    monkeypatch.setattr(
        shutil, "disk_usage", lambda _: collections.namedtuple("Usage", "free")(1000)
    )
    assert "free" in cli(f"filter in.h5 out.h5 {GAUSS}", fails=True).err


def run_with(prelude, line):
    code = f"{prelude}\nimport dofield.cli\nraise SystemExit(dofield.cli.main({line.split()}))"
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=100)


@posix_only
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_kill_during_the_write(here, rng, number):
    save("in.h5", u=rng.normal(size=(60, 40, 40)))
    Path("out.h5").write_text("earlier")
    before = Path("in.h5").read_bytes()
    prelude = f"""import os, h5py
write, calls = h5py.Dataset.__setitem__, []
def dying(*arguments):
    write(*arguments)
    calls.append(1)
    if len(calls) == 2: os.kill(os.getpid(), {int(number)})
h5py.Dataset.__setitem__ = dying"""
    done = run_with(prelude, f"filter in.h5 out.h5 {GAUSS} --overwrite --memory 2M")
    assert done.returncode == (130 if number == signal.SIGTERM else -9)
    assert Path("in.h5").read_bytes() == before and Path("out.h5").read_text() == "earlier"
    assert len(os.listdir()) == (2 if number == signal.SIGTERM else 3)


@posix_only
@pytest.mark.parametrize("kind", ["h5", "grows.h5", "3.nc", "npy", "mat"])
def test_a_full_disk(here, gauss, rng, kind):
    name, u = f"in.{kind}", rng.normal(size=(40, 12, 14))
    if kind == "grows.h5":  # The copy fits, and HDF5 itself meets the limit.
        with h5py.File(name, "w") as file:
            file.create_dataset(
                "u", data=(u > 2).astype("u1"), compression="gzip", chunks=(4, 12, 14)
            )
    else:
        WRITERS[kind](name, u)
    for dtype in "fd":  # The compile cache must be written before files are limited.
        dofield.filter_field(np.ones(9, dtype), gauss)
    Path("out").write_text("earlier")
    before = Path(name).read_bytes()
    done = run_with(
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (15000, 15000))",
        f"filter {name} out {GAUSS} --overwrite --boundary mirror",
    )
    assert (
        done.returncode == 1 and "disk is full" in done.stderr and "Traceback" not in done.stderr
    ), done.stderr
    assert Path(name).read_bytes() == before and Path("out").read_text() == "earlier"
    assert sorted(os.listdir()) == [name, "out"]


@posix_only
def test_a_locked_file(here):
    with h5py.File("in.h5", "w") as file:
        file["u"] = np.ones((9, 9))
        file.flush()
        done = run_with("", f"filter in.h5 out.h5 {GAUSS}")
    assert done.returncode == 1 and "open for writing" in done.stderr
