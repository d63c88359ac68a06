"""Design files: versioned HDF5, or plain coefficient text."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dofield.design._restored import Restored
from dofield.design_record import DesignRecord
from dofield.errors import ArgumentError, DofieldError, check_version
from dofield.io import PathLike, existing, read_text, replacing
from dofield.stencil import Stencil, Target, designed, target_of
from dofield.targets import target_from_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMAT = "dofield-design"
_VERSION = 1


@dataclass(frozen=True)
class Design:
    """What a design file holds. Either stencil is None if the file lacks it."""

    forward: Stencil | None
    inverse: Stencil | None = None

    def stencils(self) -> dict[str, Stencil]:
        """The stencils that are there, under "forward" and "inverse"."""
        return {name: stencil for name, stencil in vars(self).items() if stencil is not None}

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Plot both stencils in one figure, as `Stencil.plot` does for one."""
        from dofield.plots import plot_response

        return plot_response(
            [
                (stencil.coefficients, stencil.record, target_of(stencil))
                for stencil in self.stencils().values()
            ],
            path,
        )


def save_design(path: PathLike, forward: Stencil | None, inverse: Stencil | None = None) -> None:
    """Write stencils with their targets, options, errors and checks to HDF5, replacing `path`."""
    from dofield.io import writing_hdf5

    stencils = Design(forward, inverse).stencils()
    if not stencils or not all(isinstance(stencil, Stencil) for stencil in stencils.values()):
        raise ArgumentError(
            "save_design takes a path and then stencils.\n"
            "Make them with design_forward and design_inverse."
        )
    designed_for = inverse.record.get("forward") if inverse else None
    if forward and designed_for is not None and Stencil(designed_for) != forward:
        raise ArgumentError(
            "The inverse was designed for another forward stencil.\nSave it with that one."
        )
    with replacing(path) as temporary, writing_hdf5(temporary) as (file, _):
        file.attrs.update(format=_FORMAT, format_version=_VERSION)
        for name, stencil in stencils.items():
            group = file.create_group(name)
            record = stencil.record
            group["coefficients"] = stencil.coefficients
            group["record"] = json.dumps(record)
            # Copies for h5dump and its like; only the record is read back.
            group.attrs.update(
                {key: value for key, value in record.items() if key in ("label", "order", "error")}
            )


def _target(record: DesignRecord) -> Target | None:
    target = target_from_record(record["target"]) if "target" in record else None
    if record.get("kind") != "inverse":
        return target
    return Restored(
        target or Stencil(record["forward"]).response, record["order"], record["relaxation"]
    )


def is_design_file(path: PathLike) -> bool:
    """Whether `path` is an HDF5 design file."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return str(file.attrs.get("format")) == _FORMAT
    except OSError:
        return False


def load_design(path: PathLike) -> Design:
    """Read an HDF5 design, dofield's exported text, or a pyDOF coefficient file."""
    import h5py

    try:
        if not h5py.is_hdf5(existing(path)):
            from dofield.design._coefficient_text import parse_coefficients

            return Design(*parse_coefficients(read_text(path), str(path)))
        with h5py.File(path, "r") as file:
            if str(file.attrs.get("format")) != _FORMAT:
                raise DofieldError(
                    f"{path} is HDF5, but not a design.\nMake one with dofield design."
                )
            check_version(str(path), file.attrs["format_version"], _VERSION)
            stencils = {}
            for name in "forward", "inverse":
                if name not in file:
                    continue
                record = json.loads(file[name]["record"][()])
                stencils[name] = designed(file[name]["coefficients"][()], record, _target(record))
            if not stencils:
                raise KeyError("no stencil")
            return Design(stencils.get("forward"), stencils.get("inverse"))
    except DofieldError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError) as error:
        raise DofieldError(
            f"{path} is damaged or unreadable: {error}.\nCopy it or design it again."
        ) from error
