"""What Windows and macOS lack or do otherwise, as far as that can be played here."""

import ntpath
from pathlib import PureWindowsPath
from types import SimpleNamespace

import numpy as np
import pytest
from reference import assert_close, correlate, load, python, save

from dofield.io import _paths

WITHOUT_POSIX = """import os, signal, sys
import h5py, numba, scipy.optimize
for name in "sched_getaffinity", "sysconf", "fork", "register_at_fork":
    vars(os).pop(name, None)
vars(signal).pop("SIGHUP", None)
sys.modules["resource"] = sys.modules["fcntl"] = None
sys.stdout.reconfigure(encoding="cp1252")
from dofield.cli import main
assert main("design gaussian:4 -o design.h5".split()) == 0
assert main("filter in.h5 out.h5 --filter design.h5".split()) == 0
"""


@pytest.mark.parametrize(
    ("file", "name"),
    [
        (r"C:\run\out\u.bin", "u.bin"),
        (r"c:\run\grid\x.bin", "../grid/x.bin"),
        (r"D:\grid\x.bin", "D:/grid/x.bin"),
    ],
)
def test_names_written_on_windows_have_forward_slashes(monkeypatch, file, name):
    monkeypatch.setattr(_paths, "os", SimpleNamespace(path=ntpath, sep="\\"))
    assert _paths.name_from(PureWindowsPath(r"C:\run\out"), PureWindowsPath(file)) == name


def test_commands_need_no_posix_and_no_greek_console(here, gauss):
    field = np.cos(np.arange(16) * np.pi / 8) * np.ones((12, 1))
    save("in.h5", u=field)
    assert "wrote out.h5" in python(WITHOUT_POSIX, errors="replace")
    assert_close(load("out.h5"), correlate(field, gauss))
