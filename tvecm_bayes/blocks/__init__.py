"""Building blocks for your own PyMC model: thresholds, smooth transitions and series with holes."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
