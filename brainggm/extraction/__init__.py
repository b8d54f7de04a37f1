"""From NIfTI runs and an atlas to cleaned region series."""

import lazy_loader as _lazy

__all__ = ["describe_regions", "extract_timeseries", "region_image"]

__getattr__, _, _ = _lazy.attach_stub(__name__, __file__)
__dir__ = __all__.copy
