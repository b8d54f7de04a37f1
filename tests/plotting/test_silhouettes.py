import nibabel
import numpy as np
import pytest
from cohort_helpers import run
from matplotlib.collections import LineCollection

from brainggm import RegionSeries
from brainggm.plotting import silhouette_figure


@pytest.mark.parametrize("stored_leftward", [False, True])
def test_an_edge_is_drawn_in_its_own_hemisphere_with_the_front_outward(stored_leftward):
    # Regions 1 and 2 are on the right, at the back and the front; 3 and 4 are on the left.
    volume = np.zeros((20, 24, 12), np.int16)
    volume[11:19, 2:11, 2:10], volume[11:19, 13:22, 2:10] = 1, 2
    volume[1:9, 2:11, 2:10], volume[1:9, 13:22, 2:10] = 3, 4
    affine = np.diag([5.0, 5, 5, 1])
    affine[:3, 3] = -47.5, -57.5, -27.5
    if stored_leftward:
        volume, affine[0] = volume[::-1], -affine[0]
    runs = np.random.default_rng(0).standard_normal((5, 300, 4))
    runs[:, :, 1] += runs[:, :, 0]
    source = {f"s{n}": {"rest": RegionSeries(own, np.arange(1, 5))} for n, own in enumerate(runs)}
    cohort = run(source, phase="rest", atlas=nibabel.Nifti1Image(volume, affine), t_r=2.0)

    (ax,) = silhouette_figure(cohort.graphs["rest"], cohort, "rest").axes
    left, above, right = (c.get_segments() for c in ax.collections if isinstance(c, LineCollection))
    assert (len(left), len(above), len(right)) == (0, 1, 1)
    middle = next(text for text in ax.texts if text.get_text() == "From above").get_position()[0]
    np.testing.assert_allclose(above[0][:, 0] - middle, 25, atol=3)
    np.testing.assert_allclose(np.diff(above[0], axis=0), [[0, 55]], atol=1e-6)
    np.testing.assert_allclose(np.diff(right[0], axis=0), [[55, 0]], atol=1e-6)
