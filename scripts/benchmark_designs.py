"""Hard designs, beside release 0.2 from the repository's history. Run through benchmark.py."""

import os
import subprocess
import sys
import tempfile

from reporting import DOCS, Table, table

RELEASE_0_2 = "5ebce28"
DESIGNS = [
    'Butterworth(16, pi/8), metric="absolute", tol=1e-6',
    'Sharp(pi/4), monotone="decreasing", tol=1e-3',
]
_TIMED = """import time, scipy.optimize
from math import pi
from dofield import Butterworth, Sharp, design_forward
start = time.perf_counter()
stencil = design_forward({arguments})
print(stencil.half_width, time.perf_counter() - start)"""


def _design(arguments: str, folder: str | os.PathLike[str]) -> tuple[int, float]:
    """The half-width and the seconds, with the package that lies in a folder."""
    command = [sys.executable, "-c", _TIMED.format(arguments=arguments)]
    printed = subprocess.check_output(command, cwd=folder, stderr=subprocess.DEVNULL)
    half_width, seconds = printed.split()
    return int(half_width), float(seconds)


def designs_table() -> Table:
    rows = []
    archive = subprocess.check_output(["git", "archive", RELEASE_0_2, "dofield"], cwd=DOCS.parent)
    with tempfile.TemporaryDirectory() as release:
        subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
        for arguments in DESIGNS:
            half_width, seconds = _design(arguments, DOCS.parent)
            old_half_width, old_seconds = _design(arguments, release)
            assert half_width == old_half_width
            speed_up = f"**{old_seconds / seconds:.1f}×**"
            rows.append([f"`{arguments}`", half_width, f"{seconds:.1f}", speed_up])
    return table(["`design_forward`", "half-width", "seconds", "speed-up over release 0.2"], rows)
