"""Other processors, threads and forks."""

import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from llvmlite import binding
from reference import ROOT, assert_close, correlate, python

from dofield import filter_field
from dofield.apply.kernels import VECTOR_BYTES

AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
GENERIC = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
SETUP = "import numpy as np, dofield; s = dofield.Stencil([0.5, 0.25]); u = np.ones((99, 99, 99))\n"


# Code for 64-byte vectors, which LLVM splits into those that the processor has.
WIDEN = """import os
os.environ["NUMBA_CPU_FEATURES"] = "+avx512f"
import dofield.apply.kernels
del os.environ["NUMBA_CPU_FEATURES"]
"""
# The large cases mostly test plans, so one boundary of each is enough for another processor.
CHOSEN = "not (many_tiles or whatever_the_threads or too_large or threads_change) or mirror"


@pytest.mark.parametrize("size", [16, 32, 64])
def test_kernels_on_other_processors(size):
    if size == VECTOR_BYTES:
        pytest.skip("the other tests use this size of vector")
    if size == 32 and not (
        platform.machine() == "x86_64" and binding.get_host_cpu_features()["avx2"]
    ):
        pytest.skip("this processor has no AVX2")
    files = [
        str(ROOT / "tests" / "apply" / "kernels" / f"test_{name}.py")
        for name in ("kernels", "lines")
    ]
    code = f"""{WIDEN if size == 64 else ""}
import pytest, dofield.apply.kernels
assert dofield.apply.kernels.VECTOR_BYTES == {size}
raise SystemExit(pytest.main(["-qx", "-p", "no:cacheprovider", "-k", {CHOSEN!r}, *{files}]))"""
    environment = os.environ | {16: GENERIC, 32: AVX2, 64: {}}[size] | {"DOFIELD_TEST_SPARING": "5"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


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


def test_help_imports_nothing_heavy():
    code = """import sys, dofield.cli
try: dofield.cli.main(["--help"])
except SystemExit: print("loaded", *{"numba", "scipy", "matplotlib", "numpy"} & set(sys.modules))"""
    assert python(code).splitlines()[-1] == "loaded"
