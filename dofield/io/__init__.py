"""Files: what a field is, what its axes mean, and how an output is committed. Knows no filters."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
