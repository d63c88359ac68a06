"""Other processors, threads, forks, and installations with nowhere to write."""

import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from llvmlite import binding
from reference import ROOT, assert_close, correlate, python

from dofield import filter_field

AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
GENERIC = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
SETUP = "import numpy as np, dofield; s = dofield.Stencil([0.5, 0.25]); u = np.ones((99, 99, 99))\n"


@pytest.mark.parametrize("target", [AVX2, GENERIC], ids=["avx2", "generic"])
def test_kernels_on_other_processors(target):
    if target is AVX2 and (
        platform.machine() != "x86_64" or not binding.get_host_cpu_features()["avx2"]
    ):
        pytest.skip("this processor has no AVX2")
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-qx",
        "-p",
        "no:cacheprovider",
        ROOT / "tests" / "apply" / "kernels" / "test_kernels.py",
    ]
    done = subprocess.run(command, env=os.environ | target, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_calls_from_several_threads(gauss, rng):
    fields = [rng.normal(size=(70, 80, 90)) for _ in range(8)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda field: filter_field(field, gauss, threads=2), fields))
    for field, result in zip(fields, results, strict=True):
        assert_close(result, correlate(field, gauss))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
def test_a_call_a_fork_a_call():
    code = """import os
dofield.filter_field(u, s, threads=2)
if os.fork() == 0:
    os._exit(int(dofield.filter_field(u, s, threads=2).sum() != 99**3))
print(os.wait()[1], dofield.filter_field(u, s, threads=2).sum())"""
    assert python(SETUP + code).split() == ["0", "970299.0"]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no affinity here")
@pytest.mark.parametrize(
    ("before", "environment", "keyword", "helpers"),
    [
        ("os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])", {}, "None", False),
        ("", {"NUMBA_NUM_THREADS": "1"}, "None", False),
        ("", {}, "1", False),
        ("", {"NUMBA_NUM_THREADS": "1"}, "2", True),
    ],
)
def test_thread_count(before, environment, keyword, helpers):
    code = f"import os, threading\n{before}\n{SETUP}dofield.filter_field(u, s, threads={keyword})\n"
    assert (
        python(code + "print(threading.active_count())", env=os.environ | environment) != "1\n"
    ) == helpers


def test_works_with_nowhere_to_cache():
    # Permissions do not bind root, so make numba's own test of each folder fail.
    code = """from numba.core import caching
def refuse(self): raise PermissionError("read-only")
caching._CacheLocator.ensure_cache_path = refuse
"""
    check = """from dofield.apply.kernels._sweep import sweep
print(dofield.filter_field(u, s).sum(), sweep.stats.cache_path)"""
    assert python(code + SETUP + check).split() == ["970299.0", "None"]


def test_the_kernel_is_cached_and_serves_every_half_width():
    code = """from dofield.apply.kernels._sweep import sweep
for half in 1, 5, 30: dofield.filter_field(u, dofield.Stencil(np.ones(half + 1)))
print(len(sweep.signatures), sum(sweep.stats.cache_misses.values()))"""
    python(SETUP + code)
    assert python(SETUP + code).split() == ["1", "0"]


def test_help_imports_nothing_heavy():
    code = """import sys, dofield.cli
try: dofield.cli.main(["--help"])
except SystemExit: print("loaded", *{"numba", "scipy", "matplotlib", "numpy"} & set(sys.modules))"""
    assert python(code).splitlines()[-1] == "loaded"
