"""XDMF, which describes arrays in binary and HDF5 files: as their sidecar, or as the input."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
