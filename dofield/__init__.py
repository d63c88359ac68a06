"""Design discrete forward and inverse filters, and apply them to fields and images.

`__init__.pyi` lists the public names. They load on first use, so importing costs almost nothing.
"""

import lazy_loader

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
