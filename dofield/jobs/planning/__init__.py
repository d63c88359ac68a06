"""What a job settles before it reads a block: options, axes, filters, and the record."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
