"""The SLANT service. The names listed in `__init__.pyi` are its public Python interface."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
