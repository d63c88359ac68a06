"""Where a field lives: the points of each axis, its ends, and what the names of axes say."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
