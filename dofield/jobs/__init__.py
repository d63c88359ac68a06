"""Whole files, one module per command.

`__init__.pyi` lists what others may import. Each loads on first use, so that a command pays only
for its own libraries.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
