"""
Did a movie change the network, and where?
==========================================

:func:`brainggm.run_cohort`, the call behind ``brainggm cohort``, goes from files to an answer. We
follow that answer from the whole network to regions, networks, pairs and subjects.

The data are real: two rest runs and two episodes of a sitcom in each of eight subjects of the SONG
study (Song et al., 2023), in the 200 parcels of Schaefer et al. (2018).
"""

# %%
# Run the cohort
# --------------
# The source maps subjects to phases to files; a manifest or a pipeline's folder works as well.
# The atlas says what the columns are. Given an output folder, the run also writes tables, maps and
# ``report.html``, and can be resumed. ``kind`` chooses the measure for pairs of networks; the test
# and the map do not depend on it. The published procedure has
# :doc:`its own example <plot_5_published>`, so we save its time here.

import matplotlib.pyplot as plt

import brainggm
from brainggm import datasets, plotting

song = datasets.fetch_song(phases=["rest", "movie"], repeats=True)
cohort = brainggm.run_cohort(
    song.files,
    reference="rest",
    target="movie",
    atlas=song.atlas,
    t_r=song.t_r,
    kind="correlation",
    published=False,
    difference=False,
)
change = cohort.change["movie"]
print(change.summary(cohort.region_names))

# %%
# Eight subjects allow 128 patterns of signs, so 1/128 is the smallest p-value there can be.
# :doc:`plot_2_checks` asks what else could have given it.
#
# Where?
# ------
# A region's colour is how much its connections changed, in either direction. The outlined ones are
# significant after correction for all 200.
plotting.plot_region_map(cohort)

# %%
# The same as a table, the clearest region first:
regions = change.by_region.assign(name=change.by_region["region"].map(cohort.region_names))
regions[["name", "size", "pvalue", "qvalue", "direction", "partner_network"]].head(6).round(3)

# %%
# And as an image in the atlas's space, whose ``to_filename`` saves it for any viewer:
image = brainggm.region_image(cohort)
print(image.shape)

# %%
# With whom?
# ----------
# Each row shows how one leading region's correlations moved: red is up, and blue is down.
plotting.plot_region_partners(cohort, regions=2)

# %%
# Which networks and pairs?
# -------------------------
plotting.plot_network_summary(change)

# %%
# Plain correlations say which pairs changed; :doc:`plot_1b_direct` asks which changes are direct.
# A real change is small in each of 19,900 pairs, so few stand out alone. An interval holds for a
# pair that was chosen beforehand; the strongest of thousands overstates its change.
columns = ["region_i", "region_j", "reference", "target", "difference", "lower", "upper", "pvalue"]
change.correlations[columns].head().round(3)

# %%
# In whom?
# --------
# A dot is how far a subject moved the way that the others did. The ticks are the same score for two
# runs of one phase, and the band is the range that they imply.
plotting.plot_change_scores(cohort)
plt.show()
