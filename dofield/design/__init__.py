"""From a target to a stencil: constraints, solver and search; design files and export."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
