"""Packages are used through their tables of contents, and commands load only what they use."""

import ast

import pytest
from reference import ROOT, SAMPLE, python

SOURCE = ROOT / "dofield"
PACKAGES = [path.parent for path in sorted(SOURCE.glob("*/**/__init__.py"))]


@pytest.mark.parametrize("package", PACKAGES, ids=lambda path: path.name)
def test_a_package_says_what_it_is_for(package):
    assert len(ast.get_docstring(ast.parse((package / "__init__.py").read_text("utf-8")))) > 10


def test_info_loads_neither_the_optimiser_nor_the_kernels():
    code = f"""import sys, dofield.cli
dofield.cli.main(["info", {str(SAMPLE)!r}])
heavy = {{"numba", "scipy.optimize", "scipy.linalg", "scipy.fft", "matplotlib", "tqdm"}}
print("loaded", *heavy & set(sys.modules))"""
    assert python(code).splitlines()[-1] == "loaded"
