"""How cost grows with the length of a series or a table. Run through benchmark.py."""

import contextlib
import functools
import io
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
from reporting import medians, table
from scipy import ndimage

import dofield
from dofield.cli import main

FLAGS = ["--filter", "gaussian:4", "--boundary", "mirror", "--overwrite"]
STEP = np.random.default_rng(0).normal(size=(16, 16, 16))
_GRID = """<Grid><Time Value="{step}"/>
<Topology TopologyType="3DCoRectMesh" Dimensions="16 16 16"/>
<Geometry GeometryType="ORIGIN_DXDYDZ">
<DataItem Dimensions="3">0 0 0</DataItem><DataItem Dimensions="3">1 1 1</DataItem></Geometry>
<Attribute Name="u"><DataItem Format="{form}" Precision="8" Dimensions="16 16 16">{where}</DataItem>
</Attribute></Grid>"""


def _filtered(field: np.ndarray) -> np.ndarray:
    weights = dofield.design_forward(dofield.Gaussian(4)).weights
    for axis in range(field.ndim):
        field = ndimage.correlate1d(field, weights, axis, mode="mirror")
    return field


def _write_series(form: str, count: int) -> None:
    """A binary file for each step, or one HDF5 file for all."""
    grids = []
    with h5py.File("all.h5", "w") as file:
        for step in range(count):
            if form == "HDF":
                file[f"{step}/u"] = STEP
            else:
                STEP.tofile(f"{step}.bin")
            where = f"all.h5:/{step}/u" if form == "HDF" else f"{step}.bin"
            grids.append(_GRID.format(step=step, form=form, where=where))
    series = f'<Grid GridType="Collection" CollectionType="Temporal">{"".join(grids)}</Grid>'
    Path("in.xdmf").write_text(f"<Xdmf><Domain>{series}</Domain></Xdmf>")


def _run(*words: str) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        assert main(["filter", *words, *FLAGS]) == 0


def _series_seconds(form: str, output: str, count: int) -> float:
    _write_series(form, count)

    def job() -> None:
        shutil.rmtree("out", ignore_errors=True)
        Path("out").mkdir()
        Path("in.xdmf").touch()  # So that each run parses it.
        _run("in.xdmf", output)

    seconds = medians({"job": job}, 1)["job"]
    if form == "HDF":
        with h5py.File(max(Path("out").glob("*.h5"))) as file:
            last = file[f"{count - 1}/u"][()]
    else:
        last = np.fromfile(max(Path("out").glob("*.bin"))).reshape(STEP.shape)
    np.testing.assert_allclose(last, _filtered(STEP), atol=1e-12)
    return seconds


def _table_seconds(output: str, count: int) -> float:
    y, x = np.indices((count // 500, 500))
    u, v = np.random.default_rng(0).normal(size=(2, *x.shape)).round(6)
    rows = np.column_stack([each.ravel() for each in (x, y, u, v)])
    np.savetxt("in.csv", rows, "%.6f", ",", header="x,y,u,v", comments="")

    def script() -> None:
        rows = np.loadtxt("in.csv", delimiter=",", skiprows=1)
        for column in 2, 3:
            rows[:, column] = _filtered(rows[:, column].reshape(x.shape)).ravel()
        np.savetxt(output, rows, "%.17g", ",", header="x,y,u,v", comments="")

    job = script if output == "script.csv" else functools.partial(_run, "in.csv", output)
    seconds = medians({"job": job}, 1)["job"]
    new = np.loadtxt(output, delimiter=",", skiprows=1)[:, 2]
    np.testing.assert_allclose(new, _filtered(u).ravel(), atol=1e-12)
    return seconds


def _row(job: str, seconds_for: Callable[[int], float], count: int, unit: str) -> list[str]:
    seconds = []
    for size in count, 10 * count:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            seconds.append(seconds_for(size))
    sizes = f"{count:,} and {10 * count:,} {unit}"
    return [
        job,
        sizes,
        f"{seconds[0]:.2f} and {seconds[1]:.2f}",
        f"**{seconds[1] / seconds[0]:.1f}**",
    ]


def growth_table() -> str:
    """`dofield filter` without start-up, on synthetic inputs of two sizes."""
    rows = [
        _row(f"{layout}, to {goal}", functools.partial(_series_seconds, form, output), 100, "steps")
        for form, layout in (
            ("Binary", "XDMF over a file a step"),
            ("HDF", "XDMF over one HDF5 file"),
        )
        for output, goal in (("out/", "a folder"), ("out/all.xdmf", "one series"))
    ]
    for job, output in ("CSV to CSV", "out.csv"), ("the same by numpy and scipy", "script.csv"):
        rows.append(_row(job, functools.partial(_table_seconds, output), 10**5, "rows"))
    return table(["job", "sizes", "seconds", "ratio"], rows)
