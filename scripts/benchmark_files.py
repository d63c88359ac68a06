"""Filtering a compressed file, against copying it. Run through benchmark.py, or on its own."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from benchmark_kernels import CUBE, synthetic
from reporting import Table, table

import dofield

GAUSS = dofield.design_forward(dofield.Gaussian(4))
STORAGE = {"chunks": (64, 64, 64), "compression": "gzip", "shuffle": True}
ROUNDS = 5

_COPY = f"""import sys, h5py
with h5py.File(sys.argv[1]) as old, h5py.File(sys.argv[2], "w") as new:
    for name in old:
        new.create_dataset(name, data=old[name][()], **{STORAGE!r})"""


def _seconds(arguments: list[str], output: Path) -> float:
    """The time of a whole process, its start-up included."""
    output.unlink(missing_ok=True)
    os.sync()
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


def gzip_table() -> Table:
    velocity = synthetic((3, *CUBE), "float32")
    with tempfile.TemporaryDirectory() as folder:
        source, ours, copy, plain = (Path(folder, f"{n}.h5") for n in ("in", "a", "b", "zlib"))
        with h5py.File(source, "w") as file:
            for name, values in zip("uvw", velocity, strict=True):
                file.create_dataset(name, data=dofield.filter_field(values, GAUSS), **STORAGE)
        command = ["-m", "dofield", "filter", str(source), str(ours), "--filter", "gaussian:4"]
        runs = [
            (_seconds(command, ours), _seconds(["-c", _COPY, str(source), str(copy)], copy))
            for _ in range(ROUNDS)
        ]
        with h5py.File(source) as old, h5py.File(ours) as new:
            for name in old:
                expected = dofield.filter_field(old[name][()], GAUSS)
                assert np.abs(new[name][()] - expected).max() < 1e-6 * np.abs(expected).max()
        _seconds(["-c", _COPY, str(ours), str(plain)], plain)
        sizes = [ours.stat().st_size / other.stat().st_size for other in (source, plain)]
    filtering, copying = np.median(runs, axis=0)
    row = [
        "three float32 256³, gzip and shuffle in 64³ chunks",
        f"{filtering:.2f}",
        f"{copying:.2f}",
        f"**{copying / filtering:.1f}×**",
        *(f"{size:.3f}" for size in sizes),
    ]
    header = ["file", "`dofield filter`, s", "h5py copy, s", "speed-up"]
    return table([*header, "size against the input", "against zlib's"], [row])


if __name__ == "__main__":
    print(gzip_table())
