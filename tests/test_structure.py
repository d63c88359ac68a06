"""Packages are used through their tables of contents, and commands load only what they use."""

import ast
import collections
import importlib
import shutil

import numpy as np
import pytest
from reference import ROOT, SAMPLE, python

import dofield

SOURCE = ROOT / "dofield"
HEAVY = {"numba", "scipy", "matplotlib", "skimage", "tqdm"}
OTHER_FORMATS = {"hdf5plugin", "isal", "imagecodecs", "PIL", "netCDF4", "zarr", "defusedxml"}
OTHER_FORMATS |= {f"dofield.io.formats.{name}" for name in ("_raw", "_blastnet", "_npz")}
PACKAGES = [path.parent for path in sorted(SOURCE.glob("*/**/__init__.py"))]


@pytest.mark.parametrize("package", PACKAGES, ids=lambda path: path.name)
def test_every_name_that_a_package_lists_is_there(package):
    module = importlib.import_module(".".join(package.relative_to(ROOT).parts))
    assert [name for name in getattr(module, "__all__", ()) if not hasattr(module, name)] == []


def test_the_architecture_names_every_package():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    outer = [package.name for package in PACKAGES if package.parent == SOURCE]
    assert [name for name in outer if f"`{name}/`" not in page] == []


def test_no_two_classes_have_one_name():
    trees = (ast.parse(path.read_text("utf-8")) for path in SOURCE.rglob("*.py"))
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name, count in collections.Counter(names).items() if count > 1] == []


def loaded_by(command, among):
    """Those of some modules that a command loads once its kernels and designs are in the cache."""
    code = f"""import sys, dofield.cli
assert dofield.cli.main({command.split()}) == 0
print("loaded", *sorted({among} & set(sys.modules)))"""
    python(code)
    return python(code).splitlines()[-1].split()[1:]


def test_info_loads_neither_the_optimiser_nor_the_kernels(here):
    shutil.copy(SAMPLE, "in.h5")
    assert loaded_by("info in.h5", HEAVY | {"llvmlite"}) == []


@pytest.mark.parametrize(
    "command",
    [
        "filter in.h5 out.h5 --filter gaussian:8",
        "filter in.h5 out.h5 --filter gaussian:0.7 --units physical",
        "filter in.h5 out.h5 --filter cutoff:4 --stride 2",
    ],
)
def test_a_warm_command_loads_only_what_its_input_needs(here, command):
    shutil.copy(SAMPLE, "in.h5")
    assert loaded_by(f"{command} --overwrite", HEAVY | OTHER_FORMATS) == []


@pytest.mark.parametrize(
    "command",
    [
        "reconstruct in.h5 out.h5",
        "reconstruct in.h5 out.h5 --order 5",
        "reconstruct in.h5 out.h5 --order 5 --method van-cittert",
    ],
)
def test_a_warm_inverse_needs_no_scipy(here, command):
    dofield.filter_file(SAMPLE, "in.h5", "gaussian:4")
    assert loaded_by(f"{command} --overwrite", HEAVY) == []


def test_a_numpy_file_needs_no_hdf5(here):
    np.save("in.npy", np.ones((8, 8)))
    command = "filter in.npy out.npy --filter gaussian:4 --overwrite"
    assert loaded_by(command, HEAVY | {"h5py"}) == []
