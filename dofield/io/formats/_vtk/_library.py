"""The VTK library: its modules, the errors that it only prints, and a dataset's arrays."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

from dofield.arrays import Array
from dofield.io._registry import VTK

VtkObject = Any  # The library is optional, so its types cannot be named.
XML_SUFFIXES = {"ImageData": "vti", "RectilinearGrid": "vtr"}


def module(name: str) -> VtkObject:
    """A part of the library."""
    return VTK.library(f"vtkmodules.{name}")


def to_numpy(array: VtkObject) -> Array:
    """A view of one of VTK's arrays, with a row for each point."""
    values: Array = module("util.numpy_support").vtk_to_numpy(array)
    return values


def to_vtk(values: Array | None, deep: bool = False) -> VtkObject:
    """An array for VTK. It shares the values, unless it is `deep`."""
    return module("util.numpy_support").numpy_to_vtk(values, deep=deep)


def kind_of(data: VtkObject) -> str:
    """ImageData or RectilinearGrid."""
    return "ImageData" if data.IsA("vtkImageData") else "RectilinearGrid"


def as_name(name: str | bytes | None) -> str:
    """An array's name, which VTK gives as bytes if it is not UTF-8."""
    return name.decode("latin-1") if isinstance(name, bytes) else name or ""


@contextlib.contextmanager
def raising_errors() -> Iterator[None]:
    """Raise what VTK would only print. It goes on after an error, with whatever it has."""
    core = module("vtkCommonCore")
    window = core.vtkStringOutputWindow()
    before = core.vtkOutputWindow.GetInstance()
    level = core.vtkLogger.GetCurrentVerbosityCutoff()
    shown = core.vtkObject.GetGlobalWarningDisplay()
    core.vtkOutputWindow.SetInstance(window)
    core.vtkObject.SetGlobalWarningDisplay(1)
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        core.vtkOutputWindow.SetInstance(before)
        core.vtkObject.SetGlobalWarningDisplay(shown)
        core.vtkLogger.SetStderrVerbosity(level)
    if said := window.GetOutput():
        text = said.decode(errors="replace") if isinstance(said, bytes) else said
        # The first line says where in VTK's source.
        lines = text.strip().splitlines()
        message = lines[1] if len(lines) > 1 else ""
        raise OSError(re.sub(r"^vtk\w+ \(\w+\): ", "", message))


def holder_of(data: VtkObject, cells: bool) -> VtkObject:
    """The arrays in a dataset's cells, or those at its points."""
    return data.GetCellData() if cells else data.GetPointData()


def arrays_in(data: VtkObject) -> list[VtkObject]:
    """Every array of a dataset, with its coordinates."""
    found: list[VtkObject] = []
    for holder in data.GetPointData(), data.GetCellData(), data.GetFieldData():
        found += map(holder.GetAbstractArray, range(holder.GetNumberOfArrays()))
    if data.IsA("vtkRectilinearGrid"):
        found += [data.GetXCoordinates(), data.GetYCoordinates(), data.GetZCoordinates()]
    return [array for array in found if array is not None]
