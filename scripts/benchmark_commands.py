"""Whole commands on synthetic snapshots, start-up included. Run through benchmark.py.

Times are also given in units: one unit is ducc0 convolving a float64 256³ field along all three
axes on all cores, timed before each command. The median of those counts.
"""

import functools
import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from benchmark_kernels import CUBE, Case, by_ducc, synthetic
from reporting import Table, medians, table

import dofield

ROUNDS = 3
TENFOLD = (552, 552, 552)
VELOCITY = "--velocity u,v,w"
COMMANDS = [
    "filter IN OUT --filter cutoff:8",
    "filter IN OUT --filter gaussian:16 --exact --stride 8",
    f"les IN OUT --filter gaussian:8 --models none --stride 4 {VELOCITY}",
    f"les IN OUT --filter gaussian:8 --stride 4 {VELOCITY}",
    f"les IN OUT --filter gaussian:32 --stride 16 {VELOCITY}",
    f"les IN OUT --filter gaussian:8 --stride 4 --models smagorinsky {VELOCITY}",
    f"les IN OUT --filter gaussian:8 --stride 4 --models mine.py:copy {VELOCITY}",
    f"study IN -o OUT --filter gaussian --widths 4,8,16,32 {VELOCITY}",
    f"study IN -o OUT --filter gaussian --widths 4,8,16,32 --strides 2,4,8,16 --coarse {VELOCITY}",
    f"study IN -o OUT --filter cutoff --widths 8 {VELOCITY}",
]
# Smagorinsky's model, as a user would write it.
MINE = """import numpy as np

def copy(flow):
    pairs = [(i, j) for i in flow.dims for j in flow.dims]
    s = {(i, j): (flow.d(flow.u[i], j) + flow.d(flow.u[j], i)) / 2 for i, j in pairs}
    viscosity = (0.17 * flow.width) ** 2 * np.sqrt(2 * sum(entry**2 for entry in s.values()))
    mean = (s[0, 0] + s[1, 1] + s[2, 2]) / 3
    return {(i, j): -2 * viscosity * (s[i, j] - mean * (i == j)) for i, j in pairs}
"""
# ru_maxrss would include the parent's size at the fork.
_MEASURED = """import re, sys, dofield.cli
status = dofield.cli.program()
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sys.exit(status)"""


def unit() -> float:
    field, rings = synthetic(CUBE, "float64"), [Case(CUBE, "gaussian", 8).ring(256)] * 3
    return medians({"unit": functools.partial(by_ducc, field, rings, field.copy(), 1)})["unit"]


def write_snapshot(path: Path, shape: tuple[int, ...]) -> None:
    rng = np.random.default_rng(0)
    with h5py.File(path, "w") as file:
        for letter, length in zip("xyz", shape, strict=True):
            file[letter] = np.arange(length) / 256
            file[letter].make_scale(letter)
        for name in "uvw":
            file[name] = dofield.filter_field(rng.random(shape, "float32"), dofield.TopHat(3))
            for dimension, letter in zip(file[name].dims, "xyz", strict=True):
                dimension.attach_scale(file[letter])


def _run(command: str, source: Path) -> tuple[float, float]:
    """The seconds and the peak MiB of a whole process."""
    output = source.with_name("out.h5")
    words = [{"IN": str(source), "OUT": str(output)}.get(word, word) for word in command.split()]
    output.unlink(missing_ok=True)
    os.sync()
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-c", _MEASURED, *words], cwd=source.parent)
    return time.perf_counter() - start, int(printed.split()[-1]) / 1024


def _check_stress(source: Path) -> None:
    """Against a direct sum at one point, for gaussian:8 with a stride of 4."""
    weights = dofield.design_forward(dofield.Gaussian(8)).weights
    kernel = functools.reduce(np.multiply.outer, [weights] * 3)
    around = (slice(40 - weights.size // 2, 41 + weights.size // 2),) * 3
    with h5py.File(source) as old, h5py.File(source.with_name("out.h5")) as new:
        u, v = (old[name][around].astype(float) for name in "uv")
        expected = np.sum(kernel * u * v) - np.sum(kernel * u) * np.sum(kernel * v)
        np.testing.assert_allclose(new["stress/xy"][10, 10, 10], expected, rtol=1e-5)


def _in_memory(source: Path) -> dict[str, float]:
    from aPriori.DNS import filter_gauss

    with h5py.File(source) as file:
        velocity, kept = [file[name][()] for name in "uvw"], {}
    stencil = dofield.design_forward(dofield.Gaussian(8))

    def ours() -> None:
        kept["ours"] = dofield.subgrid_stress(velocity, stencil)

    def theirs() -> None:
        means = [filter_gauss(component, 8, "wrap") for component in velocity]
        kept["theirs"] = {
            (i, j): filter_gauss(velocity[i] * velocity[j], 8, "wrap") - means[i] * means[j]
            for i, j in itertools.combinations_with_replacement(range(3), 2)
        }

    cases = {"`subgrid_stress` in memory": ours, "the same by aPrioriDNS's `filter_gauss`": theirs}
    times = medians(cases, 7)
    assert dofield.score(kept["ours"][0, 1], kept["theirs"][0, 1]).relative_error < 0.02
    return times


def commands_table() -> Table:
    measured, units = [], []

    def add(what: str, shape: tuple[int, ...], seconds: float, peak: float | None = None) -> None:
        measured.append((what, shape, seconds, peak))

    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "in.h5")
        Path(folder, "mine.py").write_text(MINE, "utf-8")
        for shape, commands, rounds in (CUBE, COMMANDS, ROUNDS), (TENFOLD, COMMANDS[2:5], 1):
            write_snapshot(source, shape)
            for command in commands:
                units.append(unit())
                runs = [_run(command, source) for _ in range(rounds)]
                if "gaussian:8" in command and "--stride 4" in command:
                    _check_stress(source)
                shown = " ".join(
                    w for w in command.replace(VELOCITY, "").split() if w not in ("IN", "OUT", "-o")
                )
                add(f"`{shown}`", shape, np.median(runs, axis=0)[0], np.max(runs, axis=0)[1])
            for what, seconds in _in_memory(source).items() if shape == CUBE else ():
                add(what, shape, seconds)
    rows = []
    for what, shape, seconds, peak in measured:
        cost = seconds / np.median(units) * np.prod(CUBE) / np.prod(shape)
        shown_peak = f"{peak:.0f}" if peak else ""
        rows.append([what, f"{shape[0]}³", f"{seconds:.2f}", f"**{cost:.1f}**", shown_peak])
    return table(
        ["three float32 components", "points", "seconds", "units per 256³", "peak MiB"], rows
    )
