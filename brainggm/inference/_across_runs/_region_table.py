"""The table of regions: how much each one's connections changed, which way, and with whom."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse, stats

from brainggm.inference._across_runs._pair_tables import (
    Effects,
    NetworkPairs,
    PairModels,
    PairTables,
)
from brainggm.inference._across_runs._shared_change import comparable, shared_by_region


def region_table(
    tables: PairTables,
    angles: NDArray[np.float32],
    plain: Effects,
    pairs: pd.DataFrame,
    networks: NetworkPairs | None,
) -> pd.DataFrame:
    """Test each region's ``angles``, and describe it by its ``plain`` correlations.

    ``pairs`` is the table of those correlations.
    """
    design, n_units = tables.design, len(angles)
    vectors = comparable(angles, plain.present, design)
    resampling = tables.resampling
    found = shared_by_region(
        vectors, design, resampling.n_resamples, resampling.stream("regions"), resampling.n_threads
    )
    ends = _incidence(plain)
    # An absent pair adds nothing to a product, so the mean square is over those that do.
    counts = plain.n_subjects
    n_pairs = ends @ (counts * (counts - 1)) / max(n_units * (n_units - 1), 1)
    tested = (n_pairs > 0) & ~np.isnan(found["pvalue"])
    qvalues = np.full(len(tested), np.nan)
    if tested.any():
        qvalues[tested] = stats.false_discovery_control(found["pvalue_uncorrected"][tested])
    means = plain.means_over(ends)
    mean = PairModels.of(means, design).estimates(means.values, tables.alpha)
    table = pd.DataFrame(
        {
            "region": plain.labels,
            "n_subjects": means.n_subjects,
            "size": np.sqrt(found["square"].clip(0) / np.where(tested, n_pairs, np.nan)),
            **{
                name: np.where(tested, found[name], np.nan)
                for name in ("statistic", "pvalue", "pvalue_uncorrected")
            },
            "qvalue": qvalues,
            "direction": np.select(
                [mean["lower"] > 0, mean["upper"] < 0], ["stronger", "weaker"], "mixed"
            ).astype(object),
            **{name: mean[name] for name in ("difference", "lower", "upper")},
            **_partners(plain.labels, pairs, networks),
        }
    )
    order = np.lexsort([-table["size"], -table["statistic"]])
    return table.iloc[order].reset_index(drop=True)


def _incidence(pairs: Effects) -> Any:
    """Return the regions x pairs matrix that marks each pair's two regions."""
    places = np.concatenate([pairs.rows, pairs.columns]), np.tile(np.arange(len(pairs.rows)), 2)
    return sparse.csr_array((np.ones(len(places[0])), places))


def _partners(
    regions: NDArray[Any], pairs: pd.DataFrame, networks: NetworkPairs | None
) -> dict[str, NDArray[Any]]:
    """Find each region's pair whose interval lies furthest from zero, and its largest network."""
    first, second = (np.searchsorted(regions, pairs[f"region_{end}"].to_numpy()) for end in "ij")
    differences, clearances = np.full((2, len(regions), len(regions)), np.nan)
    differences[first, second] = differences[second, first] = pairs["difference"]
    clearance = np.fmax(pairs["lower"], -pairs["upper"]).fillna(pairs["difference"].abs() - 1e9)
    clearances[first, second] = clearances[second, first] = clearance
    each, best = np.arange(len(regions)), np.nan_to_num(clearances, nan=-np.inf).argmax(axis=1)
    columns = {"partner": regions[best], "partner_difference": differences[each, best]}
    if networks is not None:
        members = networks.of_region[:, None] == np.arange(len(networks.names))
        counts = ~np.isnan(differences) @ members.astype(float)
        means = np.nan_to_num(differences) @ members / counts.clip(1)
        best = np.abs(means).argmax(axis=1)
        columns["partner_network"] = networks.names[best]
        columns["partner_network_difference"] = means[each, best]
    return columns
