"""The SLANT model of opinion dynamics: estimation, simulation and forecasts, on plain arrays.

The names listed in `__init__.pyi` are the public interface. Each is imported on first use, so that
reading a model does not pay for the compiler.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
