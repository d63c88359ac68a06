"""Whole processes and small calls, beside what a user would write instead. Run by benchmark.py."""

import functools
import os
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np
from benchmark_commands import TENFOLD, write_snapshot
from benchmark_kernels import CUBE, THREADS, bell, synthetic
from reporting import DOCS, Table, medians, table
from scipy import ndimage

import dofield

SAMPLE = DOCS.parent / "data" / "turbulence.h5"
ROUNDS = {CUBE: 15, TENFOLD: 5}
CALLS = 200
_COPY = """import os, sys, h5py
{imports}
with h5py.File(sys.argv[1]) as old, h5py.File(sys.argv[2], "w") as new:
    for name, dataset in old.items():
        values = dataset[...]
{filtering}
        new[name] = values
os.fsync(os.open(sys.argv[2], os.O_RDONLY))"""
_FILTERING = f"""\
        for axis, length in enumerate(values.shape if values.ndim == 3 else ()):
            response = np.exp(-((2 * np.pi * np.fft.rfftfreq(length) * 8) ** 2) / 24)
            ring = np.fft.irfft(response, length).astype(values.dtype)
            ducc0.fft.convolve_axis(values, values, axis, ring, nthreads={THREADS})"""


def copying_script(imports: str, filtering: str) -> str:
    """A script that copies a file with h5py, with some lines that change each dataset's values."""
    return _COPY.format(imports=imports, filtering=filtering)


COPY = copying_script("", "")
SCRIPT = copying_script("import ducc0, numpy as np", _FILTERING)
FILTER = ["-m", "dofield", "filter", "--filter", "gaussian:8"]


def _seconds(arguments: Sequence[object], output: Path, **environment: str) -> float:
    """The time of one Python process, which finds no output and no write under way."""
    output.unlink(missing_ok=True)
    os.sync()
    command = [sys.executable, *map(str, arguments)]
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - start


def race(cases: Mapping[str, Sequence[object]], output: Path, rounds: int) -> dict[str, float]:
    """Median seconds of processes that take turns. The first round fills the caches."""
    times = [{name: _seconds(cases[name], output) for name in cases} for _ in range(rounds + 1)]
    return {name: statistics.median(each[name] for each in times[1:]) for name in cases}


def _check_agreement(source: Path, output: Path) -> None:
    """The command's stencil is within its design error of the script's exact Gaussian."""
    planes = []
    for program in FILTER, ["-c", SCRIPT]:
        _seconds([*program, source, output], output)
        with h5py.File(output) as file:
            planes.append(np.stack([file[name][-1] for name in "uvw"]))
    assert dofield.score(*planes).correlation > 0.9999
    np.testing.assert_allclose(*planes, atol=1e-3)


def script_table() -> Table:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "in.h5"), Path(folder, "out.h5")
        programs = {"dofield": FILTER, "script": ["-c", SCRIPT], "copy": ["-c", COPY]}
        cases = {name: [*program, source, output] for name, program in programs.items()}
        for shape, rounds in ROUNDS.items():
            write_snapshot(source, shape)
            _check_agreement(source, output)
            ours, script, copy = race(cases, output, rounds).values()
            times = [f"{seconds:.2f}" for seconds in (ours, script, copy)]
            rows.append([f"{shape[0]}³", *times, f"**{script / ours:.2f}×**", f"{ours / copy:.2f}"])
    header = ["points", "dofield, s", "script, s", "copy, s", "speed-up", "time over the copy's"]
    return table(header, rows)


def _process_rows() -> list[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "out.h5")
        cases = {
            "h5py": ["-c", "import h5py"],
            "`dofield filter` on the sample": [*FILTER, SAMPLE, output],
            "`dofield info` on the sample": ["-m", "dofield", "info", SAMPLE],
        }
        times = race(cases, output, 15)
        times["the first `dofield filter`, which compiles"] = _seconds(
            [*FILTER, SAMPLE, output], output, NUMBA_CACHE_DIR=folder
        )
    peer = times.pop("h5py")
    return [
        [name, f"{ours:.2f} s", '`python -c "import h5py"`', f"{peer:.2f} s", f"{ours / peer:.1f}"]
        for name, ours in times.items()
    ]


def _call_row(side: int) -> list[str]:
    field = synthetic((side,) * 3, "float64")
    calls = {
        "ours": functools.partial(dofield.filter_field, field, bell(4)),
        "peer": functools.partial(ndimage.uniform_filter, field),
    }
    loops = {
        name: functools.partial(timeit.timeit, call, number=CALLS) for name, call in calls.items()
    }
    ours, peer = (1e6 * seconds / CALLS for seconds in medians(loops, 51).values())
    name, other = f"`filter_field` on {side}³, M = 4", "`scipy.ndimage.uniform_filter`"
    return [name, f"{ours:.0f} µs", other, f"{peer:.0f} µs", f"{ours / peer:.1f}"]


def startup_table() -> Table:
    rows = [*_process_rows(), _call_row(4), _call_row(32)]
    return table(["what", "time", "beside", "its time", "ratio"], rows)
