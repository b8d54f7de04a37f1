"""The first screen claims no more than was shown, in known units, and in 30 lines."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cohort_helpers import chain, make_source, run
from image_helpers import LABELS, atlas_image, painted_volumes, run_image
from scipy import signal

import brainggm
from brainggm import RegionSeries
from brainggm._utils._messages import Record
from brainggm.cohort import findings

ACROSS_ONLY = {"published": False, "difference": False, "t_r": 2.0}
SUBJECTS = [f"{number:02}" for number in range(1, 11)]


@pytest.fixture(scope="module")
def source():
    return make_source(10, planted=SUBJECTS)


@pytest.fixture(scope="module")
def changed(source):
    return run(source, difference=False, t_r=2.0)


def flat(text):
    return " ".join(text.split())


def test_a_planted_edge_is_named_as_gained_after_the_published_three_lines(changed):
    lines, test = changed.summary().splitlines(), changed.change["recall"]
    assert lines[1].startswith("1. Does recall") and lines[4].startswith("2. Did the network")
    direct = lines[lines.index("3. Which direct connections changed?") :]
    assert direct[2].startswith("     region 0 with region 5: gained, +")
    n_movie, n_recall = (graph.n_edges for graph in changed.graphs.values())
    assert f"{n_movie} direct connections in movie and {n_recall} in recall" in flat(
        "".join(direct)
    )
    assert f"Correlations changed by {test.rms_difference:.2g} " in lines[6]
    assert "Its size" not in changed.summary() and "not in units of corr" in changed.conclusion


def test_without_a_change_in_the_whole_every_place_is_exploratory(changed):
    test = changed.change["recall"]
    assert "xploratory" not in test.summary()
    lines = replace(test, pvalue=0.4, reject=False).summary().splitlines()
    claims = [line for line in lines if re.search(r"changed \(|widespread|of the \d", line)]
    assert len(claims) >= 3 and all(line.startswith("Exploratory: ") for line in claims)


def test_a_regions_direction_is_that_of_its_mean_and_not_of_one_pair(changed):
    test = changed.change["recall"]
    for direction, said in ("weaker", "weaker on average"), ("mixed", "no one direction"):
        regions = test.by_region.assign(direction=direction, partner_difference=0.9)
        lines = replace(test, by_region=regions).summary().splitlines()
        named = [line for line in lines if ": size" in line]
        assert named and all(line.endswith(said) for line in named)


def test_many_warnings_give_way_but_those_about_everyone_stay(changed):
    others = [Record(f"kind{n}", f"Oddity {n}. " + "word " * 30, "01") for n in range(9)]
    records = (Record("about_all", "Something about everyone."), *others)
    text = replace(changed, records=records).summary()
    assert len(text.splitlines()) <= 27 and max(map(len, text.splitlines())) <= 100
    assert all(kept in text for kept in ("Yes:", "about everyone", "Oddity 0", "neither anatomy"))
    assert f"({9 - text.count('Oddity')} more in warnings.tsv)" in text


def test_differing_motion_is_on_the_screen_although_nothing_changed():
    def moving(data, level, seed):
        motion = level * np.random.default_rng(seed).uniform(0.5, 1.5, len(data))
        return RegionSeries(data, motion=motion)

    source = {
        name: {"movie": moving(own["movie"], 0.1, 1), "recall": moving(own["recall"], 0.3, n)}
        for n, (name, own) in enumerate(make_source(8).items())
    }
    text = run(source, **ACROSS_ONLY).summary()
    assert "finds no consistent change" in text and "Head motion differs" in text


def test_hypotheses_lead_and_then_the_score_with_slopes_per_sd(source):
    ages = pd.DataFrame({"subject": SUBJECTS, "age": 20.0 + np.arange(10) ** 2 % 13})
    options = ACROSS_ONLY | {"predictor": "age", "between": [(0, 5)], "published": True}
    result = run(source, participants_file=ages, **options)
    assert list(findings(result).answers) == [
        *("hypotheses", "predictor", "direct", "change", "published")
    ]
    slope = result.with_predictor["recall"].hypotheses["difference"][0] * ages["age"].std()
    assert f"{slope:+.2g} per SD" in result.summary().splitlines()[2]
    assert len(result.summary().splitlines()) <= 27

    data = {name: dict(phases) for name, phases in source.items()}
    years = ages.set_index("subject")["age"]
    in_years, in_months = (
        brainggm.change_test(data, predictor=scale * years, rng=0).summary() for scale in (1, 12)
    )
    differing = set(in_years.splitlines()) ^ set(in_months.splitlines())
    assert len(differing) == 2 and all(line.startswith("One SD of age") for line in differing)


def test_one_phase_alone_is_answered_by_its_graph(source):
    text = run(source, phase="recall", t_r=2.0).summary()
    assert "Which direct connections do subjects share in recall?" in text
    assert "Across 10 subjects, 6 connections among 6 regions" in text
    assert text.splitlines()[4].startswith("     region 0 with region 5: +")
    two = run({name: source[name] for name in SUBJECTS[:2]}, phase="recall", t_r=2.0)
    assert "This run does not say. The graph of recall needs 3 subjects" in flat(two.summary())


def test_columns_are_said_to_count_from_zero_although_the_first_is_dead():
    source = make_source(4)
    for phases in source.values():
        phases["movie"][:, 0] = np.nan
    assert "counted from 0" in run(source, **ACROSS_ONLY).summary()
    labelled = {
        name: {p: RegionSeries(chain(200, [int(name), len(p)]), np.arange(1, 7)) for p in phases}
        for name, phases in source.items()
    }
    assert "counted from 0" not in run(labelled, **ACROSS_ONLY).summary()


def test_with_unlike_filters_no_form_of_the_result_says_yes(source):
    low_pass = signal.butter(8, 0.3, output="sos")
    filtered = {
        name: own | {"recall": signal.sosfiltfilt(low_pass, own["recall"], axis=0)}
        for name, own in source.items()
    }
    cohort = run(filtered, between=[(0, 5)], **ACROSS_ONLY)
    test = cohort.change["recall"]
    row = test.to_frame().iloc[0]
    assert test.reject and not row["reject"] and np.isnan(row["n_changed_regions"])
    for text in repr(test), test._repr_html_(), row["answer"]:
        assert "cannot say: unlike filters" in text and "True" not in text
    for text in cohort._repr_html_(), cohort.summary():
        assert "These data cannot say" in text and not re.search("Yes|gained|stronger", text)


def test_when_low_coverage_fails_everyone_it_is_said_once_with_the_flag():
    def patchy(seed):
        volumes = painted_volumes(100 + chain(60, seed, len(LABELS)))
        volumes[::2] = 0
        return run_image(volumes)

    source = {f"0{n}": {"movie": patchy([n, 0]), "recall": patchy([n, 1])} for n in range(3)}
    text = run(source, atlas=atlas_image(), min_coverage=0.9).summary()
    assert text.count("min_coverage") == 1 and len(text.splitlines()) <= 6
