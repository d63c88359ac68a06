"""Undoing a filter: estimates of noise and spectrum, the choice of order, and the methods."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
