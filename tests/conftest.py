import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from libraries import LIBRARIES

import dofield
from dofield.cli import main

os.environ.setdefault("MPLBACKEND", "Agg")
# For xdist's workers, whose BLAS threads would spin on one another's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
TORCH = pytest.param("torch", marks=pytest.mark.torch)


class Run(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def gauss():
    return dofield.design_forward(dofield.Gaussian(4))


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(scope="session", params=["strict", "jax", TORCH])
def library(request):
    """Each library of foreign arrays."""
    return LIBRARIES[request.param]()


@pytest.fixture(scope="session", params=["jax", TORCH])
def autodiff(request):
    """Each library that differentiates."""
    return LIBRARIES[request.param]()


@pytest.fixture(scope="session")
def real():
    """The folder of public files, which are not part of the repository."""
    folder = os.environ.get("DOFIELD_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("DOFIELD_TEST_DATA does not name a folder of the files in tests/public_data.md")
    return Path(folder).resolve()


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(here, capsys):
    """Runs a command in an empty folder, and checks that it succeeds or refuses properly."""

    def run(line, *more, fails=False):
        capsys.readouterr()
        try:
            status = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            status = stop.code
        result = Run(status, *capsys.readouterr())
        assert bool(status) == fails, result.err
        if fails:
            refusal = result.err[result.err.rindex("dofield: ") :]
            assert 1 <= len(refusal.splitlines()) <= 2, refusal
        assert not list(here.rglob("*.partial"))
        return result

    return run
