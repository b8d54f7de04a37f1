"""Two atlases, real example data and a simulated demo cohort."""

import lazy_loader as _lazy

__all__ = ["fetch_atlas_schaefer_200", "fetch_atlas_shen_268", "fetch_song", "make_demo_cohort"]

__getattr__, _, _ = _lazy.attach_stub(__name__, __file__)
__dir__ = __all__.copy
