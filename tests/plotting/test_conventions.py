"""What every figure promises."""

import matplotlib
import nibabel
import nilearn.plotting  # noqa: F401  (its import settles the backend, which no test should see)
import numpy as np
import pandas as pd
import pytest
from figure_helpers import (
    ATLAS,
    change_of,
    phases_with_one_change,
    selection_of,
    slab_atlas,
    watching,
)
from matplotlib import pyplot
from matplotlib.figure import Figure

import brainggm
from brainggm import plotting
from brainggm.exceptions import InputError

SELECTION = selection_of({(0, 1): 0.3}, ATLAS["region"])
ARGUMENTS = {
    "plot_acf": lambda: [brainggm.acf(phases_with_one_change(0, 1000)[0], n_lags=5)],
    "plot_change_scores": lambda: [change_of()],
    "plot_circle": lambda: [SELECTION, ATLAS],
    "plot_cohort_pvalues": lambda: [pd.DataFrame({"subject": ["1"], "p_target": 0.1})],
    "plot_connectome": lambda: [SELECTION, ATLAS],
    "plot_coverage_map": lambda: [[0, 0.5, 1], slab_atlas()],
    "plot_graph_matrix": lambda: [SELECTION],
    "plot_held_out_scores": lambda: [change_of(predictor={f"s{n}": n**2 for n in range(8)})],
    "plot_hurst": lambda: [[0.6, 0.7]],
    "plot_hurst_map": lambda: [[0.6, 0.7, 0.8], slab_atlas()],
    "plot_motion": lambda: [change_of(motion=True)],
    "plot_network_summary": lambda: [SELECTION, ATLAS],
    "plot_null_distribution": lambda: [brainggm.graph_test(phases_with_one_change(0, 1000)[0], [])],
    "plot_region_map": lambda: [[0.1, 0.2, 0.3], slab_atlas()],
    "plot_region_partners": lambda: [change_of(), ATLAS],
    "plot_sizes": lambda: [change_of()],
    "plot_registration": lambda: [nibabel.Nifti1Image(np.ones((9, 9, 9)), np.eye(4)), slab_atlas()],
    "plot_spectrum": lambda: [brainggm.memory_test(phases_with_one_change(0, 1000)[0], t_r=2)],
    "plot_synchrony": lambda: [watching(), ATLAS],
    "plot_threshold_path": lambda: [SELECTION],
}


@pytest.mark.parametrize("name", plotting.__all__)
def test_draws_in_the_axes_given_and_touches_nothing_else(name):
    neighbour, ax = Figure().subplots(1, 2)
    settings = dict(matplotlib.rcParams.copy())
    drawn = getattr(plotting, name)(*ARGUMENTS[name](), ax=ax)
    assert np.ravel(getattr(drawn, "frame_axes", drawn))[0] is ax
    assert not neighbour.has_data()
    assert all(other.get_position().x0 > 0.5 for other in ax.figure.axes if other is not neighbour)
    assert not pyplot.get_fignums()
    assert dict(matplotlib.rcParams.copy()) == settings


def test_panels_go_into_as_many_axes_as_are_given():
    axes = Figure().subplots(2)
    assert plotting.plot_hurst([0.6, 0.7], ax=axes).tolist() == axes.tolist()
    with pytest.raises(InputError, match="2 panels"):
        plotting.plot_hurst([0.6, 0.7], ax=Figure().subplots(3))
    with pytest.raises(InputError, match="one matplotlib Axes"):
        plotting.plot_graph_matrix(SELECTION, ax=axes)


def test_axes_outside_any_grid_are_divided_in_place():
    axes = plotting.plot_hurst([0.6, 0.7], ax=Figure().add_axes((0.5, 0.2, 0.4, 0.6)))
    assert axes[0].get_position().y1 == pytest.approx(0.8)
    assert axes[1].get_position().p0 == pytest.approx([0.5, 0.2])
