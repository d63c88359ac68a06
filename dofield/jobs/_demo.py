"""Design, filter and reconstruct the sample snapshot."""

import contextlib
import shutil
from pathlib import Path

import h5py

from dofield.axis_filters import axis_filters
from dofield.design import design_forward, design_inverse, save_design
from dofield.errors import DofieldError
from dofield.io import PathLike, replacing, together
from dofield.jobs._comparison import Comparison
from dofield.jobs._filter import filter_file
from dofield.jobs._reconstruct import reconstruct_file
from dofield.les import energy_spectrum
from dofield.plots import plot_demo
from dofield.restore import Inversion
from dofield.targets import Gaussian

_SAMPLE = "turbulence.h5"
_ORDER = 50
_MADE = (_SAMPLE, "gauss4.h5", "filtered.h5", "reconstructed.h5", "demo.png")
_MARKER = ".dofield-demo"


def _sample() -> Path:
    """The snapshot: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return next(
        path
        for path in (package / "_data" / _SAMPLE, package.parent / "data" / _SAMPLE)
        if path.is_file()
    )


def _write_files(folder: Path) -> None:
    snapshot, design, filtered, restored, figure = (folder / name for name in _MADE)
    forward = design_forward(Gaussian(4))
    inverse = design_inverse(forward, _ORDER)
    print(f"forward: {forward!r}\ninverse: {inverse!r}")
    fields = {}
    with together([_sample()]) as commit:
        save_design(design, forward, inverse)
        with replacing(snapshot) as temporary:
            shutil.copyfile(_sample(), temporary)
        filter_file(_sample(), filtered, forward, overwrite=True)
        reconstruct_file(commit.staged(filtered), restored, order=_ORDER, overwrite=True)
        shown = {"original": snapshot, "filtered": filtered, "reconstructed": restored}
        for title, path in shown.items():
            with h5py.File(commit.staged(path), "r") as file:
                fields[title] = [file[name][()] for name in "uvw"]
        u = fields["original"][0]
        comparison = Comparison(u, axis_filters(u.shape, forward), u.dtype)
        comparison.add_orders([5, _ORDER], Inversion())
        print(f"u of a simulated turbulent flow, {u.shape} {u.dtype}:\n{comparison.table()}\n")
        plot_demo(
            fields, [energy_spectrum(field) for field in fields.values()], forward, inverse, figure
        )
        with replacing(folder / _MARKER) as temporary:
            temporary.touch()


def run_demo(folder: PathLike, overwrite: bool) -> None:
    """Write the demo's files into `folder`. An earlier demo's files are replaced; no others are."""
    folder = Path(folder)
    taken = [folder / name for name in _MADE if (folder / name).exists()]
    if taken and not overwrite and not (folder / _MARKER).exists():
        raise DofieldError(f"{taken[0]} already exists.\nName another folder, or pass --overwrite.")
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        _write_files(folder)
    finally:
        for path in new:
            with contextlib.suppress(OSError):  # It goes only if the demo failed, and so is empty.
                path.rmdir()
    print(f"wrote {folder / _MADE[-1]}, and beside it {', '.join(_MADE[:-1])}")
