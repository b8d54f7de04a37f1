"""Test conditional-independence graphs of long-memory fMRI time series."""

import lazy_loader as _lazy

from brainggm import _pickles
from brainggm._version import __version__ as __version__

_pickles.keep_pickles_loadable()

# Names load on first use, so that importing the package and `brainggm --help` stay quick.
# __init__.pyi says where each one lives.
__getattr__, _, _names = _lazy.attach_stub(__name__, __file__)

__all__ = [
    "GraphSelector",
    "RegionSeries",
    "acf",
    "association_test",
    "change_test",
    "cohort_graph",
    "connectivity",
    "containment_test",
    "describe_regions",
    "difference_test",
    "extract_timeseries",
    "graph_test",
    "group_test",
    "hurst",
    "load_cohort",
    "memory_test",
    "read_timeseries",
    "region_image",
    "run_cohort",
    "select_graph",
]

__dir__ = _names.copy
