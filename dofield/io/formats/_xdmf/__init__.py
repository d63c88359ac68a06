"""XDMF, which describes arrays in binary and HDF5 files: as their sidecar, or as the input."""

from typing import TYPE_CHECKING

from dofield._contents import on_demand

if TYPE_CHECKING:
    from dofield.io.formats._xdmf._document import text_of
    from dofield.io.formats._xdmf._finding import find, namesakes
    from dofield.io.formats._xdmf._series import series_in
    from dofield.io.formats._xdmf._sidecar import Sidecar
else:
    __getattr__ = on_demand(__name__, __file__)
