"""XDMF, which describes arrays in binary and HDF5 files: as their sidecar, or as the input."""

from dofield.io.formats._xdmf._document import Document
from dofield.io.formats._xdmf._sidecar import Sidecar, files, find, namesakes
