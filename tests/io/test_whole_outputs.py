"""An output is whole or absent, and an input is never touched, whatever goes wrong."""

import contextlib
import gc
import os
import signal
import threading
import warnings
import weakref
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import xarray
from hypothesis import given, settings, strategies as st
from PIL import Image
from reference import GAUSS, load, save
from scipy import io
from solver_files import blastnet, records, vtk_file, xcompact3d

import dofield
from dofield import DofieldError
from dofield.cli import main
from dofield.io import _commit, open_source, replacing
from dofield.io._commit import together
from dofield.io._source import Source

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")
FIELD = np.random.default_rng(0).normal(size=(16, 20, 24)).astype("f4")
PIXELS = np.random.default_rng(0).integers(0, 256, (90, 100, 3), "u1")
RAW = "--shape 16,20,24 --input-dtype float32"
XDMF = """<Xdmf><Domain><Grid><Topology TopologyType="3DCoRectMesh" Dimensions="16 20 24"/>
<Geometry GeometryType="ORIGIN_DXDYDZ"><DataItem Dimensions="3">0 0 0</DataItem>
<DataItem Dimensions="3">1 1 1</DataItem></Geometry><Attribute Name="u">
<DataItem Dimensions="16 20 24" Format="{}">{}</DataItem></Attribute></Grid></Domain></Xdmf>"""


def contents(folder="."):
    """Every name below a folder, with a file's bytes."""
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def labelled():
    return xarray.Dataset(dict.fromkeys("uvw", (("z", "y", "x"), FIELD)), {"x": np.arange(24.0)})


def write_described(name):
    if name.suffix == ".h5":
        save(name, u=FIELD)
    else:
        FIELD.tofile(name)
    item = ("HDF", f"{name.name}:/u") if name.suffix == ".h5" else ("Binary", name.name)
    name.with_suffix(".xmf").write_text(XDMF.format(*item))


def write_gzip(name):
    with h5py.File(name, "w") as file:
        file.create_dataset("u", data=np.tile(FIELD, (2, 2, 1)), chunks=(16, 40, 24), compression=4)


def write_matlab_73(name):
    with h5py.File(name, "w", userblock_size=512) as file:
        file.create_dataset("u", data=FIELD).attrs["MATLAB_class"] = np.bytes_("single")
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


INPUTS = {
    "in.h5": lambda name: save(name, u=FIELD, v=FIELD**2, w=-FIELD),
    "whole.h5": lambda name: save(name, u=(99 * FIELD).astype("i2")),
    "gzip.h5": write_gzip,
    "described.h5": write_described,
    "described.raw": write_described,
    "4.nc": lambda name: labelled().to_netcdf(name),
    "3.nc": lambda name: labelled().to_netcdf(name, format="NETCDF3_CLASSIC"),
    "records.nc": lambda name: labelled().to_netcdf(
        name, format="NETCDF3_64BIT", unlimited_dims=["z"]
    ),
    "5.mat": lambda name: io.savemat(name, {"u": FIELD}),
    "73.mat": write_matlab_73,
    "2.zarr": lambda name: labelled()[["u"]].to_zarr(name, zarr_format=2),
    "3.zarr": lambda name: labelled()[["u"]].to_zarr(name, zarr_format=3, consolidated=False),
    "in.npy": lambda name: np.save(name, FIELD),
    "in.npz": lambda name: np.savez(name, u=FIELD),
    "in.png": lambda name: Image.fromarray(PIXELS).save(name),
    "in.jpg": lambda name: Image.fromarray(PIXELS).save(name),
    "in.tif": lambda name: tifffile.imwrite(name, PIXELS),
    "in.dat": lambda name: name.write_bytes(records(b"head", FIELD.tobytes())),
    "run.xdmf": lambda _: xcompact3d(2),
    "dns": blastnet,
    **{
        f"in.{suffix}": lambda name: vtk_file(
            name, name.suffix != ".vtr", {"u": FIELD[:6, :10, :12]}
        )
        for suffix in ("vtk", "vti", "vtr", "pvti", "vtkhdf")
    },
}
LES = f"les in.h5 out.h5 {GAUSS} --velocity u,v,w --order 2"
STUDY = "study in.h5 -o out.csv --filter gaussian --widths 4 --velocity u,v,w --models none"
COMPARE = f"compare in.h5 {GAUSS} --dataset u --order 2"
COMMANDS = [
    *(
        f"filter {name} out{Path(name).suffix} {GAUSS} {RAW * name.endswith(('raw', 'dat'))}"
        for name in INPUTS
    ),
    *(f"filter 4.nc out.{suffix} {GAUSS} --dataset u" for suffix in ("h5", "zarr", "npy")),
    f"filter 4.nc out.nc {GAUSS} --stride 2",
    f"reconstruct in.h5 out.h5 {GAUSS} --order 2",
    "design gaussian:4 -o out.h5",
    "export gaussian:4 -o out.f90",
    LES,
    f"{COMPARE} --json out.json",
    "design gaussian:4 -o out.h5 --plot out.jpg",
    f"{LES} --plot out.png",
    f"{COMPARE} --json out.json --plot out.pdf",
    STUDY,
    f"{STUDY} --plot out.svg",
    "demo out",
]


@contextlib.contextmanager
def room_for(size):
    """A limit on the size of files stands in for a disk that fills."""
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
        gc.collect(1)  # A library may try again to close its file when that object dies.
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@posix_only
@pytest.mark.parametrize("command", COMMANDS)
def test_a_full_disk_leaves_all_as_it_was(cli, command):
    for name in set(command.split()) & set(INPUTS):
        INPUTS[name](Path(name))
    inputs = contents()
    cli(command)
    outputs = {path: data for path, data in contents().items() if data and path not in inputs}
    for path in outputs:  # Now a new file cannot pass for the old one.
        path.write_bytes(outputs[path] + b"\n")
    before, largest = contents(), max(map(len, outputs.values()))
    # A comparison holds timings, so its size differs from run to run.
    short = largest // 10 if command.startswith("compare") else 3
    for size in 0, largest // 2, largest - short:
        with room_for(size):
            refusal = cli(f"{command} --overwrite", fails=True).err.rpartition("dofield: ")[2]
        assert "Could not write" in refusal and len(refusal.splitlines()) == 2
        assert contents() == before


def scatter(folder):
    """One HDF5 file with a part of every kind, of which the field `own` needs none."""
    for name in "source", "middle", "far":
        save(folder / f"{name}.h5", u=FIELD)
    FIELD.tofile(folder / "stored.npy")
    with h5py.File(folder / "middle.h5", "a") as file:
        file["on"] = h5py.ExternalLink("far.h5", "/u")
    layout = h5py.VirtualLayout(FIELD.shape, "f4")
    layout[:] = h5py.VirtualSource("source.h5", "u", FIELD.shape)
    with h5py.File(folder / "all.h5", "w") as file:
        file.update(u=FIELD, linked=h5py.ExternalLink("middle.h5", "/on"))
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("stored", FIELD.shape, "f4", external=[("stored.npy", 0, FIELD.nbytes)])
    (folder / "all.xmf").write_text(XDMF.format("HDF", "all.h5:/u"))


SETS = {
    "all.h5": scatter,
    **{
        name: lambda folder, name=name: INPUTS[name](folder / name)
        for name in ("described.raw", "2.zarr", "3.nc", "in.npz", "in.png", "dns", "run.xdmf")
    },
}


@posix_only
@pytest.mark.parametrize("name", SETS)
@settings(max_examples=15)
@given(data=st.data())
def test_no_job_changes_a_file_of_its_input(tmp_path_factory, name, data):
    root = tmp_path_factory.mktemp("input")
    (folder := root / "run").mkdir()
    with contextlib.chdir(folder):
        SETS[name](folder)
    before = contents(folder)
    part = data.draw(st.sampled_from(sorted(before)))
    (root / "alias").symlink_to(folder)
    (link := root / f"link{part.suffix}").symlink_to(part)
    output = data.draw(
        st.sampled_from(
            [
                part,
                link,
                root / "alias" / part.relative_to(folder),
                part.with_suffix(".new"),
                folder,
            ]
        )
    )
    job = data.draw(st.sampled_from(["filter", "reconstruct --order 1"])).split()
    flags = data.draw(
        st.sampled_from(["--overwrite", "--skip-existing", "--overwrite --skip-existing"])
    )
    flags += f" {GAUSS} {RAW * name.endswith(('raw', 'dat'))}" + " --dataset u" * (name == "all.h5")
    assert main([*job, str(folder / name), str(output), *flags.split()]) in (0, 1)
    assert before.items() <= contents(folder).items()


def test_every_part_of_an_input_is_known_and_protected(cli, here):
    scatter(here)
    before = contents()
    with open_source("all.h5") as source:
        assert {path.resolve() for path in source.files()} == set(here.iterdir())
    for part in "source.h5", "middle.h5", "far.h5", "stored.npy":
        refusal = cli(f"filter all.h5 {part} {GAUSS} --dataset u --overwrite", fails=True).err
        assert "the input" in refusal
    assert contents() == before


def test_skipping_looks_at_every_part(cli):
    INPUTS["2.zarr"]("in.zarr")
    command = f"filter in.zarr out.zarr {GAUSS} --skip-existing"
    cli(command)
    assert "already done" in cli(command).out
    later = os.path.getmtime("out.zarr") + 5
    os.utime("in.zarr/u/0.0.0", (later, later))
    assert "older than its input" in cli(command, fails=True).err


def write_set(text, names=("a.json", "a.raw"), meanwhile=lambda: None, overwrite=False):
    with together():
        for name in names:
            with replacing(name, overwrite or name != names[-1]) as aside:
                aside.write_text(text)
        meanwhile()


def test_two_jobs_for_one_output_never_mix(here):
    def rival():
        other = threading.Thread(target=write_set, args=["winner"])
        other.start()
        other.join()

    with pytest.raises(DofieldError, match="already exists"):
        write_set("loser", meanwhile=rival)
    assert contents() == {Path("a.json"): b"winner", Path("a.raw"): b"winner"}


def test_a_job_waits_for_the_lock_and_takes_over_an_abandoned_one(here, monkeypatch):
    Path(".dofield-lock").touch()
    waits = []
    monkeypatch.setattr(_commit.time, "sleep", lambda _: waits.append(os.path.exists("a.json")))
    monkeypatch.setattr(_commit, "_LOCK_SECONDS", 0)
    write_set("new")
    assert waits and not any(waits) and sorted(os.listdir()) == ["a.json", "a.raw"]


@pytest.mark.parametrize("failing", range(4))
def test_a_failed_move_puts_the_old_set_back(here, monkeypatch, failing):
    write_set("old")
    before, moves, replace = contents(), iter(range(99)), os.replace

    def move(old, new):
        visible = {data for path, data in contents().items() if path.name[0] != "."}
        assert len(visible) <= 1  # What a power cut would leave is never mixed.
        if next(moves) == failing:
            raise PermissionError(13, "Permission denied")
        replace(old, new)

    monkeypatch.setattr(os, "replace", move)
    with pytest.raises(DofieldError, match="Permission denied"):
        write_set("new", overwrite=True)
    assert contents() == before


def test_members_may_not_replace_inputs_or_each_other(here):
    Path("input").write_text("data")
    with pytest.raises(DofieldError, match="two outputs"):
        write_set("new", ["a", "./a"])
    with pytest.raises(DofieldError, match="the input"), together() as commit:
        write_set("new", ["input", "b"])
        assert commit.staged("b").read_text() == "new" and not Path("b").exists()
        commit.protect(["input"])
    assert contents() == {Path("input"): b"data"}


@posix_only
def test_data_reach_the_disk_before_the_name(cli, here, monkeypatch):
    INPUTS["in.npy"]("in.npy")
    synced = {}
    monkeypatch.setattr(
        os, "fsync", lambda file: synced.update({os.fstat(file).st_ino: os.path.exists("out.zarr")})
    )
    cli(f"filter in.npy out.zarr {GAUSS}")
    assert not any(synced[path.stat().st_ino] for path in Path("out.zarr").rglob("*"))
    assert synced[here.stat().st_ino]


@posix_only
@pytest.mark.parametrize("number", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_an_interrupt_that_python_drops_still_stops_the_job(here, monkeypatch, capsys, number):
    INPUTS["in.h5"]("in.h5")
    number, read = getattr(signal, number), Source.read_into
    previous = signal.signal(number, signal.SIG_DFL)

    def interrupted(*arguments):
        if list(here.glob("*.partial")):  # As in h5py's callbacks, the exception goes nowhere.
            weakref.finalize(set(), signal.raise_signal, number)
        return read(*arguments)

    monkeypatch.setattr(Source, "read_into", interrupted)
    try:
        assert main(["filter", "in.h5", "out.h5", *GAUSS.split()]) == 130
        assert os.listdir() == ["in.h5"] and "Exception ignored" not in capsys.readouterr().err
        signal.signal(number, signal.SIG_IGN)  # As under nohup.
        assert main(["filter", "in.h5", "out.h5", *GAUSS.split()]) == 0
    finally:
        signal.signal(number, previous)


@pytest.mark.parametrize("suffix", ["h5", "npy", "zarr"])
@pytest.mark.parametrize("kind", ["packed", "filled", "nan"])
def test_missing_cells_stay_missing_through_later_jobs(here, gauss, kind, suffix):
    stored = (99 * FIELD).astype("i2") if kind == "packed" else FIELD.copy()
    stored[3, 4, 5] = np.nan if kind == "nan" else -9999
    with h5py.File("in.h5", "w") as file:
        attrs = file.create_dataset("u", data=stored).attrs
        attrs.update({} if kind == "nan" else {"_FillValue": stored.dtype.type(-9999)})
        attrs.update({"scale_factor": 0.01} if kind == "packed" else {})
    with warnings.catch_warnings(action="ignore"):
        dofield.filter_file("in.h5", f"a.{suffix}", gauss, mask_nan=kind == "nan")
        dofield.filter_file(f"a.{suffix}", f"b.{suffix}", gauss)
        steps = dofield.reconstruct_file(
            f"b.{suffix}", "c.h5", method="van-cittert", order=2, split=False
        )
    assert np.argwhere(~(np.abs(load("c.h5", *steps)) < 9)).tolist() == [[3, 4, 5]]
