"""Formulas of fields: traced to a graph, laid out in passes, and run on arrays of any library."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
