"""Figures of results. Each function takes ``ax`` and returns what it drew."""

import lazy_loader as _lazy

__all__ = [
    "plot_acf",
    "plot_change_scores",
    "plot_circle",
    "plot_cohort_pvalues",
    "plot_connectome",
    "plot_coverage_map",
    "plot_graph_matrix",
    "plot_held_out_scores",
    "plot_hurst",
    "plot_hurst_map",
    "plot_motion",
    "plot_network_summary",
    "plot_null_distribution",
    "plot_region_map",
    "plot_region_partners",
    "plot_registration",
    "plot_sizes",
    "plot_spectrum",
    "plot_synchrony",
    "plot_threshold_path",
]

__getattr__, _, _ = _lazy.attach_stub(__name__, __file__)
__dir__ = __all__.copy
