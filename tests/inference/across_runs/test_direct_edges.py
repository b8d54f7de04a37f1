import numpy as np
import pandas as pd
import pytest
from change_helpers import cohort, in_pair_order, measures, regressions

import brainggm
from brainggm.inference._across_runs._direct_edges import _pairs_to_test
from brainggm.inference._across_runs._neighbourhoods import Neighbourhoods
from brainggm.inference._across_runs._triangles import unit_diagonal

FEW = {"n_resamples": 999, "rng": 0, "kind": "correlation"}
PLANTED = {(0, 9): "gained", (2, 3): "lost", (5, 6): "stronger", (11, 12): "weaker"}


def precision(changed, n_regions=20):
    partial = 0.25 * np.eye(n_regions, k=1)
    if changed:
        partial[0, 9], partial[2, 3], partial[5, 6], partial[11, 12] = -0.2, 0, 0.42, 0.11
    return np.eye(n_regions) - partial - partial.T


def draw(changed, rng, n_frames=400):
    factor = np.linalg.cholesky(np.linalg.inv(precision(changed))).T
    return rng.standard_normal((n_frames, len(factor))) @ factor


def planted(n_subjects=24, lengths=(400, 400), who=lambda subject: True, seed=0):
    rng = np.random.default_rng(seed)
    return {
        s: {"movie": draw(False, rng, lengths[0]), "recall": draw(who(s), rng, lengths[1])}
        for s in range(n_subjects)
    }


def named(result):
    rows = result.direct[result.direct["status"] != "no change shown"]
    return {(row.region_i, row.region_j): row.status for row in rows.itertuples()}


def family_wise(result):
    clear = result.direct.query("pvalue <= 0.01")
    return {pair: named(result)[pair] for pair in zip(clear.region_i, clear.region_j, strict=True)}


@pytest.mark.parametrize("lengths", [(400, 400), (900, 120)])
def test_planted_edges_get_their_status_and_their_echoes_none(lengths):
    result = brainggm.change_test(planted(40, lengths), **FEW)
    assert family_wise(result) == PLANTED
    assert (result.correlations["qvalue"] <= 0.05).sum() > 8
    assert set(result.edges) < set(result.direct)
    assert (
        (result.direct["qvalue"] > 0.05) == (result.direct["status"] == "no change shown")
    ).all()


def test_few_other_edges_are_named_at_unequal_lengths():
    results = (
        brainggm.change_test(planted(24, (600, 120), seed=seed), **FEW) for seed in range(12)
    )
    found = [named(result) for result in results]
    assert np.mean([len(own.keys() & PLANTED) for own in found]) > 3.8
    assert np.mean([len(own.keys() - PLANTED) for own in found]) < 0.75


def test_the_choice_of_pairs_does_not_favour_the_noise_of_a_short_phase():
    rng = np.random.default_rng(0)
    noise = np.array([[0.03], [0.06]]) * rng.standard_normal((10, 2, 20_000))
    values = np.repeat([0.025, 0.1], [19_000, 1_000]) + noise
    tested = _pairs_to_test(values, np.ones((10, 20_000), bool), np.full(2, 0.5))[:19_000]
    changes = np.diff(noise.mean(axis=0), axis=0)[0, :19_000]
    by_plain_mean = np.argsort(-values.mean(axis=(0, 1))[:19_000])[: tested.sum()]
    assert tested.sum() > 50 and changes[by_plain_mean].mean() > changes.std()
    assert abs(changes[tested].mean()) < 0.3 * changes.std()


def test_with_few_regions_the_table_is_that_of_full_partial_correlations():
    data = cohort(0, 10, change=0.5)
    before, after = measures(data)
    result = brainggm.change_test(data, **FEW)
    table = in_pair_order(result.direct)
    expected = np.array(regressions(after - before, np.ones((10, 1))))
    np.testing.assert_allclose(table[["difference", "lower", "upper"]], expected[:, :3], atol=1e-6)
    np.testing.assert_allclose(table["strength"], (before + after).mean(axis=0) / 2, atol=1e-6)
    own = result.direct_values.query("region_i == 0 and region_j == 3")
    assert own["subject"].tolist() == list(data)
    np.testing.assert_allclose(
        own[["reference", "target"]].T, [before[:, 2], after[:, 2]], atol=1e-6
    )
    assert len(result.direct_values) == 10 * len(named(result))


def test_the_least_strength_moves_the_status_and_no_test():
    low, high = (brainggm.change_test(planted(), min_strength=s, **FEW) for s in (0.05, 0.18))
    pd.testing.assert_frame_equal(*(r.direct.drop(columns="status") for r in (low, high)))
    assert named(low)[11, 12] == "weaker" and named(high)[11, 12] == "lost"


def test_a_contrast_that_is_scaled_or_reversed_says_the_same():
    data = planted()
    assert family_wise(brainggm.change_test(data, contrast="9*recall - 9*movie", **FEW)) == PLANTED
    opposite = {"gained": "lost", "lost": "gained", "stronger": "weaker", "weaker": "stronger"}
    reverse = brainggm.change_test(data, contrast="movie - recall", **FEW)
    assert family_wise(reverse) == {pair: opposite[status] for pair, status in PLANTED.items()}


def test_groups_and_slopes():
    data = planted(60, who=lambda subject: subject % 2)
    recalls = {subject: phases["recall"] for subject, phases in data.items()}
    groups = {subject: "ab"[subject % 2] for subject in data}
    assert family_wise(brainggm.association_test(recalls, groups=groups, **FEW)) == PLANTED

    no_sides = PLANTED | {(0, 9): "stronger", (2, 3): "weaker"}
    score = {subject: subject % 2 + subject / 200 for subject in data}
    assert family_wise(brainggm.association_test(recalls, predictor=score, **FEW)) == no_sides
    assert family_wise(brainggm.change_test(data, groups=groups, **FEW)) == no_sides

    three = {subject: "abac"[subject % 4] for subject in data}
    several = brainggm.association_test(recalls, groups=three, **FEW)
    gained = several.direct.query("status == 'gained' and region_i == 0 and region_j == 9")
    assert sorted(gained["group"]) == ["b", "c"]
    assert len(several.direct_values.query("region_i == 0 and region_j == 9")) == 60


def test_a_region_that_one_group_lacks_makes_no_edge_differ():
    rng = np.random.default_rng(0)
    runs = {subject: draw(True, rng, 1000) for subject in range(60)}
    for subject in range(30, 55):
        runs[subject][:, 6] = np.nan
    result = brainggm.association_test(runs, groups={s: s >= 30 for s in runs}, **FEW)
    assert family_wise(result) == {}
    bridged = result.direct.query("region_i == 5 and region_j == 7")
    assert (bridged["difference"].abs() < 0.03).all()


def test_what_stands_in_the_way_is_said_and_spoils_nothing_else():
    data = planted(12)
    data[3]["recall"] = data[3]["recall"][:21]
    result = brainggm.change_test(data, **FEW)
    (note,) = (r for r in result.records if r.code == "left_out_of_direct_edges")
    assert note.values["subjects"] == (3,) and set(result.direct["n_subjects"]) == {11}

    data[5]["recall"][:, 8] = data[5]["recall"][:, 7]
    result = brainggm.change_test(data, **FEW)
    assert set(result.direct["n_subjects"]) == {10}
    assert any("5 (one of the regions 7, 8 is a sum" in note for note in result.notes)

    for phases in data.values():
        phases["movie"][:, 8] = phases["movie"][:, 7]
    result = brainggm.change_test(data, **FEW)
    (note,) = (r for r in result.records if r.code == "no_direct_edges")
    assert "movie of subject 0, one of the regions 7, 8" in note.message
    assert result.direct is None and result.reject


def test_runs_of_a_few_independent_frames_cost_only_the_direct_edges():
    runs = np.random.default_rng(0).standard_normal((8, 24, 30)).cumsum(axis=1).cumsum(axis=1)
    groups = {subject: subject % 2 for subject in range(8)}
    result = brainggm.association_test(dict(enumerate(runs)), groups=groups, **FEW)
    (note,) = (r for r in result.records if r.code == "no_direct_edges")
    assert "independent frames" in note.message
    assert result.direct is None and 0 < result.pvalue <= 1


def test_netsim_names_the_halved_link(real_data):
    with np.load(real_data / "netsim" / "sim21.npz") as simulated:
        runs = dict(enumerate(simulated["series"]))
    result = brainggm.association_test(runs, groups={s: s >= 25 for s in runs}, **FEW)
    assert named(result) == {(1, 2): "weaker"}


def dense(n_regions=70):
    """A ring, and many weak connections that 40 neighbours cannot all hold."""
    weak = np.triu(np.random.default_rng(0).normal(0, 0.03, (n_regions, n_regions)), 2)
    partial = weak + 0.22 * np.eye(n_regions, k=1)
    return np.eye(n_regions) - partial - partial.T


def two_phases(before, after, n_subjects, lengths, seed=0):
    rng = np.random.default_rng(seed)
    factors = [np.linalg.cholesky(np.linalg.inv(own)).T for own in (before, after)]
    phases = list(zip(("movie", "recall"), factors, lengths, strict=True))
    return {
        s: {name: rng.standard_normal((n, len(factor))) @ factor for name, factor, n in phases}
        for s in range(n_subjects)
    }


def test_a_change_elsewhere_hardly_moves_an_edge_given_both_ends():
    before, after, regions = dense(), dense(), np.arange(70)
    changed = np.arange(0, 70, 7)
    after[changed, changed + 1] = after[changed + 1, changed] = -0.05
    matrices = [unit_diagonal(np.linalg.inv(own)) for own in (before, after)]
    leaks = {}
    for n_subjects in (19, 20):
        chosen = Neighbourhoods.choose(regions, sum(matrices) / 2, np.full(n_subjects, 1e4), 25)
        first, second = (chosen.partial_correlations(m, regions, "") for m in matrices)
        truth = (before - after)[chosen.rows, chosen.columns]
        np.testing.assert_allclose((second - first)[truth != 0], -0.17, atol=0.04)
        leaks[chosen.both_ends] = np.linalg.norm((second - first)[truth == 0])
    assert leaks[True] < leaks[False] / 2


def test_an_edge_that_only_reverses_its_sign_is_named():
    before, after = dense(), dense()
    before[3, 40] = before[40, 3] = 0.09
    after[3, 40] = after[40, 3] = -0.09
    result = brainggm.change_test(two_phases(before, after, 30, (500, 500)), **FEW)
    assert result.both_ends and list(family_wise(result)) == [(3, 40)]
    assert result.direct["difference"][0] == pytest.approx(0.18, abs=0.04)


def test_a_somewhat_shorter_phase_does_not_look_stronger_given_both_ends():
    chain = np.eye(150) + 0.45 * (np.eye(150, k=1) + np.eye(150, k=-1))
    table = brainggm.change_test(two_phases(chain, chain, 40, (300, 245)), **FEW).direct
    statistics = table.query("region_j - region_i == 1")["statistic"]
    assert len(statistics) == 149 and abs(statistics.mean()) < 3 / np.sqrt(149)
