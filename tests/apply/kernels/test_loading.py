"""Machine code is compiled once, and later processes load it without numba."""

import os
import shutil
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from reference import ROOT, SAMPLE, assert_close, correlate, load, python

import dofield
from dofield.apply.kernels._loading import Driver

# The smallest kernel, so that compiling it again and again is quick.
PROGRAM = """import logging, sys
logging.basicConfig(stream=sys.stdout, format="%(message)s")
logging.getLogger("dofield.compiling").setLevel(logging.INFO)
import numpy as np
from dofield.apply.kernels import shell_sums
line = np.array([[0.0, 1.0, 1.0, 0.0]])
for dtype in {dtypes}:
    assert shell_sums(np.full((1, 1), 3, dtype), line, line, 1).tolist() == [[9], [9]]
print("numba" in sys.modules)
"""
ONE = PROGRAM.format(dtypes=["f8"])


class Cache(NamedTuple):
    folder: object
    environment: dict

    def compiles(self, before="", **settings):
        """Whether a new process needs the compiler."""
        *notices, has_numba = python(before + ONE, env=self.environment | settings).splitlines()
        assert len(notices) == (has_numba == "True")
        return has_numba == "True"


def cache_in(folder):
    return Cache(folder / "dofield", os.environ | {"NUMBA_CACHE_DIR": str(folder)})


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filled")
    assert cache_in(folder).compiles()
    return folder


@pytest.fixture
def warm(filled, tmp_path):
    return cache_in(shutil.copytree(filled, tmp_path / "cache"))


def test_a_later_process_needs_no_compiler_whatever_its_threads(warm):
    assert not warm.compiles(NUMBA_NUM_THREADS="1")


def test_without_the_compiler_a_warm_cache_serves_and_a_cold_one_says_why(warm, tmp_path):
    assert not warm.compiles(NUMBA_DISABLE_JIT="1")
    environment = cache_in(tmp_path / "cold").environment | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", ONE], env=environment, capture_output=True)
    assert b"DofieldError: A kernel must be compiled, and NUMBA_DISABLE_JIT" in done.stderr


@pytest.mark.parametrize(
    "limit",
    [
        "import os; os.environ['NUMBA_NUM_THREADS'] = '1'",
        "import numba; numba.config.NUMBA_NUM_THREADS = 1",
    ],
)
def test_numbas_limit_on_threads_holds(limit):
    code = f"{limit}\nfrom dofield.apply.kernels import thread_count\nprint(thread_count(None))"
    assert python(code) == "1\n"


def test_a_truncated_file_is_compiled_again_and_mended(warm):
    (entry,) = warm.folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-100])
    assert warm.compiles()
    assert not warm.compiles()


@pytest.mark.parametrize(
    "change",
    [
        "from llvmlite import binding; binding.get_host_cpu_name = lambda: 'generic'",
        "import llvmlite; llvmlite.__version__ += '.post1'",
        "from dofield.system import _cache; _cache.version_stamp = lambda *_: 'another numba'",
        "import os; os.environ['NUMBA_CPU_NAME'] = 'generic'",
    ],
    ids=["processor", "llvmlite", "numba", "setting"],
)
def test_another_processor_or_version_keeps_its_own_code_in_a_shared_folder(warm, change):
    (first,) = warm.folder.iterdir()
    code = first.read_bytes()
    assert warm.compiles(f"{change}\n")
    assert len(list(warm.folder.iterdir())) == 2
    assert first.read_bytes() == code


def copy_of_the_package(folder):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(ROOT / "dofield", folder / "dofield", ignore=ignore)


def test_a_change_of_the_source_is_compiled(warm, tmp_path):
    package = copy_of_the_package(tmp_path)
    first_in_path = f"import sys; sys.path.insert(0, {str(tmp_path)!r})\n"
    assert not warm.compiles(first_in_path)
    with (package / "apply" / "kernels" / "native" / "_emitter.py").open("a") as file:
        file.write("\n")
    assert warm.compiles(first_in_path)


def test_a_read_only_installation_and_home_compile_and_say_so_once(tmp_path):
    # Permissions do not bind root, but a file in a folder's place does.
    package, home = copy_of_the_package(tmp_path), tmp_path / "home"
    (package / "__pycache__").touch()
    home.touch()
    environment = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": "", "NUMBA_CACHE_DIR": ""}
    printed = python(PROGRAM.format(dtypes=["f8", "f4"]), env=environment, cwd=tmp_path)
    notice, has_numba = printed.splitlines()
    assert notice.startswith("Compiling")
    assert has_numba == "True"
    assert not list(tmp_path.rglob("*.entry"))


def test_eight_cold_processes_at_once(tmp_path):
    cache = cache_in(tmp_path)
    command = [sys.executable, "-c", ONE]
    processes = [subprocess.Popen(command, env=cache.environment) for _ in range(8)]
    assert [process.wait(200) for process in processes] == [0] * 8
    assert len(list(cache.folder.iterdir())) == 1
    assert not cache.compiles()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
def test_a_fork_while_another_thread_compiles(tmp_path):
    code = """import logging, os, signal, threading
import numpy as np
from dofield.apply.kernels import shell_sums
compiling, log = threading.Event(), logging.getLogger("dofield.compiling")
log.setLevel(logging.INFO)
log.addFilter(lambda _: compiling.set())
def three(dtype):
    line = np.array([[0.0, 1.0, 1.0, 0.0]])
    return int(shell_sums(np.full((1, 1), 2, dtype), line, 0.75 * line, 1)[0, 0])
threading.Thread(target=three, args=["f8"]).start()
compiling.wait()
if os.fork() == 0:
    signal.alarm(100)
    os._exit(three("f8") + three("f4"))
print(os.waitstatus_to_exitcode(os.wait()[1]))"""
    assert python(code, env=cache_in(tmp_path).environment) == "6\n"


def test_cold_workers_fill_the_cache_and_warm_results_are_the_same_bits(here):
    cache, results = cache_in(here), []

    def run(*flags):
        options = ["--filter", "gaussian:5", "--overwrite", *flags]
        command = [sys.executable, "-m", "dofield", "filter", SAMPLE, "out.h5", *options]
        subprocess.run(command, env=cache.environment, check=True, timeout=200)
        results.append(load("out.h5"))
        return {entry: entry.stat().st_mtime_ns for entry in cache.folder.iterdir()}

    entries = run("--workers", "2")
    assert {"design", "sweep"} <= {entry.name.partition(".")[0] for entry in entries}
    assert run("--workers", "2") == entries
    np.testing.assert_array_equal(*results)
    stencil = dofield.design_forward(dofield.Gaussian(5))
    assert_close(results[0], correlate(load(SAMPLE), stencil))


def test_one_driver_serves_every_half_width_and_precision():
    code = """import numpy as np, dofield
from dofield.apply.kernels._loading import _addresses
for half, dtype in (1, "f8"), (5, "f4"), (9, "f8"):
    dofield.filter_field(np.ones((40, 40, 40), dtype), dofield.Stencil(np.ones(half + 1)))
print(sum(key.startswith("sweep") for key in _addresses))"""
    assert python(code) == "1\n"


@pytest.mark.parametrize("array", [np.ones(8)[::2], np.ones(4, np.dtype("f8").newbyteorder())])
def test_a_driver_refuses_an_array_that_it_would_misread(array):
    with pytest.raises(ValueError, match="C-ordered"):
        Driver("moments.moment", array)
