"""Filters that are paired with the axes of a grid, from a user's arguments."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
