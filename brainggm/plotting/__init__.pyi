from ._brain_slices import (
    draw_coverage_dots as draw_coverage_dots,
    draw_coverage_table as draw_coverage_table,
    plot_coverage_map as plot_coverage_map,
    plot_hurst_map as plot_hurst_map,
    plot_registration as plot_registration,
)
from ._brain_views import load_brain as load_brain
from ._canvas import bin_values as bin_values, format_p as format_p, rows_height as rows_height
from ._designs import Wording as Wording
from ._graphs import plot_circle as plot_circle, plot_connectome as plot_connectome
from ._matrices import (
    plot_graph_matrix as plot_graph_matrix,
    plot_network_summary as plot_network_summary,
)
from ._memory import (
    PERCENTILES as PERCENTILES,
    draw_acf as draw_acf,
    plot_acf as plot_acf,
    plot_hurst as plot_hurst,
    plot_spectrum as plot_spectrum,
)
from ._null_and_path import (
    plot_null_distribution as plot_null_distribution,
    plot_threshold_path as plot_threshold_path,
)
from ._pairs import Pairs as Pairs, as_pairs as as_pairs
from ._pvalues import plot_cohort_pvalues as plot_cohort_pvalues
from ._region_maps import (
    plot_region_map as plot_region_map,
    plot_region_partners as plot_region_partners,
    plot_synchrony as plot_synchrony,
    region_map_figure as region_map_figure,
    region_partners_figure as region_partners_figure,
    synchrony_figure as synchrony_figure,
)
from ._regions import (
    Networks as Networks,
    coordinates_of as coordinates_of,
    networks_of as networks_of,
)
from ._scores import (
    plot_change_scores as plot_change_scores,
    plot_held_out_scores as plot_held_out_scores,
    plot_motion as plot_motion,
    plot_sizes as plot_sizes,
)
from ._silhouettes import silhouette_figure as silhouette_figure
