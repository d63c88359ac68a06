"""Files that dofield cannot read: what each is, and how to convert it."""

import re
from pathlib import Path

from dofield.errors import DofieldError, one_of
from dofield.io._registry import FORMATS

_RESAMPLE = "yt's covering_grid resamples one level onto a uniform grid; save that as HDF5 or .npy."
_UNPACK = "Unpack it first."
_OPENFOAM = "an OpenFOAM case, whose cells are listed in no order"
_FROM_OPENFOAM = "Open the case in ParaView, apply Resample To Image, and save that as .vti."
# The files that tell what a folder is: AMReX's, and OpenFOAM's in a case and in one of its times.
_TELLING = ("Header", "system/controlDict", "U", "p")
# How a file starts, what it then is, and the remedy.
_KNOWN = (
    (
        rb".{0,8}ADF Database",
        "a CGNS file in the ADF format",
        "Convert it to HDF5: cgnsconvert -h IN OUT.",
    ),
    (
        rb"FAB \(\(|HyperCLaw-V|NavierStokes-V|CartGrid-V",
        "part of an AMReX plotfile, which is block-structured",
        _RESAMPLE,
    ),
    (
        rb"#std \d",
        "a Nek5000 field file, of spectral elements",
        "Interpolate it onto a grid, and save that as HDF5.",
    ),
    (
        rb"#!TDV|#!SZPLT",
        "a binary Tecplot file",
        "Save its zone as ASCII, or open it in ParaView and save a regular grid as .vti or .vtr.",
    ),
    (rb".{0,2000}\bFoamFile\s*\{", f"part of {_OPENFOAM}", _FROM_OPENFOAM),
    (rb"ADIOS-BP", "part of an ADIOS2 dataset", "Convert it to HDF5 with adios2_reorganize."),
    (rb"\x1f\x8b\x08|BZh[1-9]1AY|\xfd7zXZ\0|\x28\xb5\x2f\xfd", "a compressed archive", _UNPACK),
    (
        rb"version https://git-lfs",
        "a Git LFS pointer, not the data",
        "Fetch them with git lfs pull.",
    ),
)
_TEXT = re.compile(rb"[\t\n\r -~]*")


class UnknownFormat(DofieldError):
    """A file or folder is of no format that holds fields."""


def refusal(path: Path) -> UnknownFormat:
    """Why a file or folder of no known format cannot be opened."""
    if path.suffix.lower() in (".foam", ".openfoam"):  # An empty file that marks a case.
        return UnknownFormat(f"{path} is {_OPENFOAM}.\n{_FROM_OPENFOAM}")
    files = [path / name for name in _TELLING] if path.is_dir() else [path]
    head = b""
    if file := next(filter(Path.is_file, files), None):
        with file.open("rb") as opened:
            head = opened.read(4096)
    for signature, what, remedy in _KNOWN:
        if re.match(signature, head, re.DOTALL):
            what = what.removeprefix("part of ") if path.is_dir() else what
            return UnknownFormat(f"{path} is {what}.\n{remedy}")
    if path.is_dir():
        return UnknownFormat(
            f"{path} is a folder, but neither Zarr nor BLASTNet (with an info.json).\n"
            f"Name the files in it, as in {path / '*.h5'}, or their XDMF description."
        )
    if not head.strip():
        return UnknownFormat(
            f"{path} is empty.\nCheck that the program that wrote or copied it has finished."
        )
    if _TEXT.fullmatch(head):
        return UnknownFormat(
            f"{path} is text, but not HDF5 or a table of points with their coordinates.\n"
            "Give it columns x, y and the fields, or save the field as .npy in its grid's shape."
        )
    names = [format.name for format in FORMATS if format.signature]
    return UnknownFormat(
        f"{path} is not {one_of(names)}.\nIf it is raw binary, pass --shape and --input-dtype."
    )
