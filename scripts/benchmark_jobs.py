"""Inverses, designs and large files. Run through benchmark.py."""

import functools
import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
from benchmark_kernels import CUBE, DTYPES, synthetic
from reporting import Table, medians, table
from scipy import optimize

import dofield

GAUSS = dofield.design_forward(dofield.Gaussian(4))


def _row(what: str, times: dict[str, float]) -> list[str]:
    (_, ours), (other, theirs) = times.items()
    return [what, f"{1e3 * ours:.0f}", other, f"{1e3 * theirs:.0f}", f"**{theirs / ours:.0f}×**"]


def _inverse(dtype: str) -> list[str]:
    original = dofield.filter_field(synthetic(CUBE, dtype), GAUSS)
    filtered, direct, iterated = (
        dofield.filter_field(original, GAUSS),
        original.copy(),
        original.copy(),
    )
    dofield.reconstruct(filtered, GAUSS, order=50, out=direct)
    times = medians(
        {
            "ours": lambda: dofield.reconstruct(filtered, GAUSS, order=50, out=direct),
            "`van_cittert`": lambda: dofield.van_cittert(filtered, GAUSS, 50, out=iterated),
        }
    )
    assert np.std(direct - iterated) < 0.03 * np.std(original)
    return _row(f"`reconstruct`, N = 50, 256³ {dtype}", times)


def _by_slsqp(order: int) -> int:
    """The shortest rising inverse, by SLSQP with finite differences at each width in turn."""
    kh = np.linspace(0, np.pi, 512)
    forward = GAUSS.response(kh)
    wanted = 1 - (1 - forward) ** (order + 1)
    for half in range(1, 61):
        basis = np.cos(np.outer(kh, np.arange(half + 1))) * np.r_[1, [2] * half]
        found = optimize.minimize(
            lambda g, basis=basis: np.mean((basis @ g * forward - wanted) ** 2),
            np.eye(half + 1)[0],
            method="SLSQP",
            constraints=[
                {"type": "eq", "fun": lambda g, basis=basis: basis[0] @ g - 1},
                {"type": "ineq", "fun": lambda g, basis=basis: np.diff(basis @ g)},
            ],
            options={"ftol": 1e-12, "maxiter": 1000},
        )
        if found.fun <= 1e-5:
            return half
    raise SystemExit("SLSQP did not reach the tolerance")


def _design() -> list[str]:
    ours = functools.partial(dofield.design_inverse, GAUSS, 5000, monotone="increasing")
    other = f"SLSQP over widths (M = {_by_slsqp(5000)})"
    times = medians({"ours": ours, other: lambda: _by_slsqp(5000)}, 5)
    return _row(f"`design_inverse`, N = 5000 (M = {ours().half_width})", times)


def jobs_table() -> Table:
    rows = [*map(_inverse, DTYPES), _design()]
    return table(["job", "ms", "against", "ms", "speed-up"], rows)


def _python(code: str, **environment: str) -> list[float]:
    command = [sys.executable, "-c", code]
    return list(map(float, subprocess.check_output(command, env=os.environ | environment).split()))


_COPY = """import sys, time, h5py
start = time.perf_counter()
with h5py.File({0!r}) as old, h5py.File({1!r}, "w") as new:
    source = old["u"]
    target = new.create_dataset("u", source.shape, source.dtype, chunks=source.chunks)
    for at in range(0, len(source), 32):
        target[at : at + 32] = source[at : at + 32]
print(time.perf_counter() - start, 0)"""
# ru_maxrss would include the parent's size at the fork.
_FILTER = """import re, time, numpy, dofield
from dofield import filter_file
stencil = dofield.design_forward(dofield.Gaussian(4))
dofield.filter_field(numpy.ones(9), stencil)
start = time.perf_counter()
filter_file({0!r}, {1!r}, stencil, memory="512M")
print(time.perf_counter() - start)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])"""


def files_table() -> Table:
    rows = []
    sizes = [
        (CUBE, None),
        ((2560, 256, 256), None),
        ((1024, 512, 512), None),
        ((1024, 512, 512), (32, 64, 64)),
    ]
    for shape, chunks in sizes:
        with tempfile.TemporaryDirectory() as folder:
            source, target, field = (
                Path(folder, "in.h5"),
                Path(folder, "out.h5"),
                synthetic(shape, "float64"),
            )
            with h5py.File(source, "w") as file:
                file.create_dataset("u", data=field, chunks=chunks)
            runs: dict[str, list[list[float]]] = {_COPY: [], _FILTER: []}
            for _, code in itertools.product(range(5), runs):
                target.unlink(missing_ok=True)
                os.sync()
                runs[code].append(_python(code.format(str(source), str(target))))
            with h5py.File(target) as file:
                dofield.filter_field(field, GAUSS, out=field)
                field -= file["u"][()]
            assert np.abs(field, out=field).max() < 1e-13  # Blocks may sum in another order.
        (copy, _), (ours, _) = (np.median(taken, axis=0) for taken in runs.values())
        gib, peak = field.nbytes / 2**30, max(run[1] for run in runs[_FILTER]) / 1024
        layout = f"{'×'.join(map(str, shape))}{', chunked' if chunks else ''}"
        rows.append(
            [
                layout,
                f"{gib:.3g}",
                f"{ours:.2f}",
                f"{ours / gib:.2f}",
                f"{copy:.2f}",
                f"**{ours / copy:.2f}**",
                f"{peak:.0f}",
            ]
        )
    return table(["field", "GiB", "seconds", "per GiB", "h5py copy", "ratio", "peak MiB"], rows)
