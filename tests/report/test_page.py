import base64
import io
import os
import re
import weakref
from dataclasses import replace
from html import escape
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from figure_helpers import ATLAS, subjects_with_one_change, watching
from matplotlib import pyplot
from PIL import Image
from report_helpers import Copies, enlarged, figures, run, section, singular, subject_data, words

import brainggm
from brainggm.cohort import findings
from brainggm.exceptions import InputError
from brainggm.plotting._regions import Networks
from brainggm.report import write_report
from brainggm.report._subjects import matrix
from brainggm.series import RegionSeries

SECTIONS = [
    *("seeds", "variables", "graph", "regions", "pairs", "rivals"),
    *("checks", "subjects", "methods", "compatibility"),
]
ACROSS_ONLY = {"published": False, "difference": False}


@pytest.fixture
def page_of(tmp_path):
    def render(result):
        page = write_report(result, tmp_path / "report.html").read_text("utf-8")
        found = re.findall(r'<section id="(\w+)"', page)
        assert found == [*findings(result).answers, *(name for name in SECTIONS if name in found)]
        body = page[page.index("<body>") : page.index("All settings and versions")]
        assert not re.search(r"\b(nan|None|inf)\b", words(body))
        return page

    return render


@pytest.fixture
def page(mixed_report):
    return mixed_report.read_text("utf-8")


def test_the_answers_come_first_and_the_retired_tests_have_one_place(mixed_cohort, page):
    found = re.findall(r'<section id="(\w+)"', page)
    assert found == ["published", "change", "direct", *SECTIONS[2:]]
    for topic, answer in findings(mixed_cohort).answers.items():
        shown = words(section(page, topic)).replace("≤", "<=")
        assert all(
            words(escape(sentence.text)).split(": ", 1)[-1] in shown for sentence in answer.lines()
        )
    rejected = (mixed_cohort.table["p_target_holm"] <= 0.05).sum()
    assert f"{rejected} of 4 subjects reject" in words(section(page, "published"))
    in_sight = words(page[page.index("<body>") : page.index("All settings and versions")])
    assert not re.search("difference test|group test|recordings differ|imulated", in_sight, re.I)
    kept = words(section(page, "compatibility"))
    change = mixed_cohort.subjects["01"].comparisons["recall"].difference.edges["difference"][0]
    assert re.search(rf"01 [^+]* visual d motor \+{change:.3f} 0.001", kept)
    assert "These recordings differ" in kept and "shrunk partial correlations" in kept


def test_a_failed_subject_is_shown_with_its_reason(mixed_cohort, page):
    reason = mixed_cohort.failed["broken"]
    assert f"{reason} Subject broken" in words(section(page, "problems"))
    assert reason in words(section(page, "subjects"))


@pytest.mark.parametrize(
    ("size", "expected"), [(6, [[0, 5], [5, 0]]), (1200, [[0, 200], [200, 0]])]
)
def test_a_subjects_matrix_is_its_graph_in_network_order_at_any_size(size, expected):
    graph = np.zeros((size, size), bool)
    graph[1, 4] = graph[4, 1] = True
    odd_first = Networks(["odd", "even"], (np.arange(size) + 1) % 2)
    encoded = matrix(graph, odd_first).image.split(",")[1]
    shades = np.asarray(Image.open(io.BytesIO(base64.b64decode(encoded))).convert("L"))
    assert np.argwhere(shades < 255).tolist() == expected


def test_figures_are_well_formed_and_point_nowhere(page):
    assert len(figures(page)) >= 7
    for figure in figures(page):
        links = [
            v for e in ElementTree.fromstring(figure).iter() for k, v in e.items() if "href" in k
        ]
        assert all(link.startswith(("#", "data:")) for link in links)
    assert not re.search(r"https?://|@import|url\(", page)


def test_several_targets_each_get_their_part_and_simulated_data_say_so(page_of):
    source = {
        f"s{n}": subject_data(n) | {"rest": subject_data(n, False)["recall"]} for n in range(7)
    }
    del source["s0"]["recall"]
    page = page_of(replace(run(source, target=["recall", "rest"]), simulated=True))
    assert "Simulated data." in words(page[page.index("<header>") : page.index("</header>")])
    assert "Simulated data of 7 subjects" in words(section(page, "methods"))
    recall, rest = words(section(page, "change")).split(" rest: The ")
    assert "across 6 subjects" in recall and "no consistent change across 7" in rest
    assert len(figures(section(page, "subjects"))) == len(figures(section(page, "regions"))) == 2
    assert words(section(page, "regions")).count("family-wise p ≤ 0.025") == 2
    for once in ("root mean square of the", "An interval holds", "Subjects have scores but"):
        assert words(page).count(once) == 1
    assert "failed" not in words(section(page, "subjects"))


def test_extras_that_are_off_leave_no_trace_but_that(page_of):
    arrays = {"01": {phase: data.to_numpy() for phase, data in subject_data(0).items()}}
    page = page_of(run(arrays, control=False, difference=False, studentized=False))
    for name in ("subjects", "methods"):
        asides = r'<details( id="other-tests")?>.*?</details>|<li class="warning">.*?</li>'
        text = words(re.sub(asides, "", section(page, name), flags=re.DOTALL))
        assert not re.search("control|studentized|difference test", text, re.IGNORECASE)
    assert "counted from 0" in words(section(page, "subjects"))


def test_a_cohort_in_which_nothing_could_be_read(page_of, tmp_path):
    result = run({"01": {"movie": tmp_path / "absent.tsv", "recall": tmp_path / "lost.tsv"}})
    page = page_of(result)
    assert result.conclusion in words(page)
    assert "absent.tsv" in words(section(page, "problems"))
    assert not figures(page)
    assert "Holm" not in words(section(page, "methods"))


def test_a_subject_without_a_graph_has_not_failed_and_shows_its_difference_test(page_of):
    page = page_of(run({"01": singular(0)}))
    text = words(section(page, "subjects"))
    assert "No published test" in text and "singular" in text and "failed" not in text
    assert "Containment test" not in text
    assert "The difference test tells" in words(section(page, "compatibility"))


def test_runs_too_short_for_a_graph_give_the_change_and_their_one_cause(page_of):
    runs = np.random.default_rng(0).standard_normal((8, 2, 60, 70))
    runs[:, 1, :, :20] += runs[:, 1, :, 20:21]
    result = run({f"s{n}": {"movie": a, "recall": b} for n, (a, b) in enumerate(runs)}, t_r=2)
    page = page_of(result)
    assert len(result.failed) == 8
    assert not re.search(r'class="(badge )?failure"|class="alarm"', page)
    assert words(page).count("more frames than regions") == 1 and "singular" not in words(page)
    assert "p = 0.0078" in words(section(page, "change"))
    assert "Correlations." in words(section(page, "pairs")) and "Partial corr" not in words(page)
    assert "Cannot tell" in words(section(page, "memory"))


@pytest.fixture(scope="module")
def study():
    """Run twelve subjects with repeats, motion, variables, and an atlas of coordinates."""
    data = subjects_with_one_change(12, motion=True)
    people = pd.DataFrame({"subject": list(data), "age": 20 + np.arange(12) * 7 % 12})
    people["arm"] = ["controls"] * 7 + ["patients"] * 5
    people["site"] = [*"xyz"] * 4

    def result(atlas=ATLAS, **options):
        return replace(run(data, participants_file=people, **ACROSS_ONLY | options), atlas=atlas)

    return result, data


def test_a_change_is_shown_by_region_network_and_pair_with_its_checks(study, page_of):
    run_study, data = study
    networks = ATLAS.set_index("region")["network"]
    test = brainggm.change_test(data, networks=networks, rng=0)
    page = page_of(replace(run_study(), change={"recall": test}))
    assert "published" not in words(page[: page.index('<section id="subjects">')])
    assert "11 of 12 subjects moved" in words(section(page, "change"))
    assert "s0 no change shown" in words(section(page, "subjects"))

    regions, first = section(page, "regions"), test.by_region.iloc[0]
    name = ATLAS.set_index("region")["name"][first.region]
    assert re.search(rf"with the region {name} \w+ {first['size']:#.2g} ", words(regions))
    assert f"clearly: {name}: size" in words(section(page, "change")).replace(
        "largest in", "clearly"
    )
    brain, partners = figures(regions)
    assert "From above" in brain and "Green: the region itself" in partners

    pairs = section(page, "pairs")
    for table in (test.correlations, test.partial_correlations):
        pair = table.iloc[0]
        effect = f"{pair.target:.3f} {pair.difference:+.3f} {pair.lower:.3f} to {pair.upper:.3f}"
        assert re.search(rf"FDR q a visual d motor \S+ {re.escape(effect)}", words(pairs))
    assert ">motor<" in figures(pairs)[0] and "in correlation" in figures(pairs)[0]
    assert "changed direct edge" in figures(section(page, "graph"))[0]

    rivals = words(section(page, "rivals"))
    size = "{:.2g} {:.2g} to {:.2g}".format(test.size, *test.size_interval)
    assert re.search(rf"recall - movie 12 .*{size} .* movie repeated", rivals)
    assert "movie repeated 12" in rivals and "Stimulus" not in rivals
    for check in test.checks.to_dict("records"):
        rival = {"motion": "Motion", "order": "A repeat"}[check["check"]]
        assert re.search(rf"{rival} [a-zA-Z ]+ 12 {check['size']:.2g} ", rivals)
    motion = section(page, "motion")
    assert "movie 0.10 mm (0.10 to 0.10; 12 subjects), recall 0.21 mm (0.10 to 0.32" in words(
        motion
    )
    assert "Score against motion" in figures(motion)[0]
    methods = words(section(page, "methods"))
    for fact in (
        "12 repeats",
        "and in partial correlation",
        "exceeds a repeat",
        "0.21 mm in recall",
        "Chen, S.",
    ):
        assert fact in methods


def test_groups_and_covariates_get_their_answer_table_and_methods(study, page_of):
    # Without coordinates there is no brain to draw, and the sizes are a chart.
    result = study[0](ATLAS.drop(columns=["x", "y", "z"]), groups="arm", covariates="age")
    page, further = page_of(result), result.between_groups["recall"]
    groups = section(page, "groups")
    assert words(groups).startswith(f"p = {further.pvalue:.2g} the whole network Does the change")
    assert "fitted to the other subjects" in figures(section(page, "variables"))[0]
    assert "arm (groups): categories controls (7), patients (5)" in words(
        section(page, "variables")
    )
    assert "Mean of patients (5)" in figures(section(page, "subjects"))[0]
    assert "Size of the difference" in figures(section(page, "regions"))[0]
    pairs = section(page, "pairs")
    assert "Change in controls Change in patients Adjusted difference" in words(pairs)
    methods = words(section(page, "methods"))
    assert "controls (n = 7) and patients (n = 5)" in methods and "adjusted for age" in methods


@pytest.mark.parametrize(
    ("design", "method"),
    [
        ({"predictor": "age"}, "Connectivity was regressed on age (n = 12)"),
        ({"groups": "site"}, "group x (n = 4) and each of y (n = 4) and z (n = 4)"),
    ],
)
def test_one_phase_has_no_change_and_no_published_procedure(study, page_of, design, method):
    result = study[0](None, phase="recall", published=True, **design)
    page = page_of(result)
    shown = page[page.index("<body>") : page.index("All settings and versions")]
    drawn = (text for figure in figures(page) for text in re.findall(r">([^<]+)</text>", figure))
    for text in (words(shown), result.summary(), result.conclusion, *drawn):
        assert not re.search("chang|published|containment|target|reference ", text, re.I)
    assert method in words(section(page, "methods")) and "compatibility" not in shown


def test_a_shared_stimulus_is_drawn_with_whoever_is_out_of_step(study, page_of):
    result = replace(study[0](), change={"recall": watching(late=["s3"])})
    rivals = section(page_of(result), "rivals")
    assert "Stimulus Without the response that subjects share in movie" in words(rivals)
    assert "Out of step: s3" in words(rivals) and "9 frames late" in words(rivals)
    assert "Intersubject" in figures(rivals)[-1]
    assert "but not s3 (9 frames late)" in " ".join(result.summary().split())


def test_coverage_names_the_regions_that_were_lost(page_of):
    source = {name: subject_data(seed) for seed, name in enumerate(["01", "02"])}
    for phases, shares in zip(source.values(), ([1, 0.2, 1, 1, 0.8, 1], [1] * 6), strict=True):
        movie = phases["movie"].to_numpy() * np.where(np.less(shares, 0.5), np.nan, 1)
        phases["movie"] = RegionSeries(movie, regions=ATLAS["region"].to_numpy(), coverage=shares)
    shown = section(page_of(replace(run(source), atlas=ATLAS)), "coverage")
    assert "1 of 6 regions held signal in less than 50%" in words(shown)
    assert "subjects: b (1)." in words(shown)
    assert len(figures(shown)) == 1


def test_long_memory_is_claimed_only_by_its_test(mixed_cohort, page):
    shown = section(page, "memory")
    assert mixed_cohort.memory["movie"].conclusion in words(shown)
    assert "is shown" not in words(shown) and "above 0.5," not in "".join(figures(shown))


def test_a_large_cohort_is_read_in_part_and_one_subject_at_a_time(mixed_cohort, page_of):
    alive, peak = weakref.WeakSet(), []

    class Watched(Copies):
        def __getitem__(self, name):
            alive.add(subject := super().__getitem__(name))
            peak.append(len(alive))
            return subject

    page = page_of(enlarged(mixed_cohort, 260, Watched))
    assert "Only the first 200 subjects" in words(section(page, "subjects"))
    assert page.count('<th class="text">s259') == 3
    assert page.count('<details class="subject"') == 200
    assert max(peak) <= 2 and len(peak) <= 208  # The ACF panels read up to four again, per phase.
    assert len(page.encode()) < 2_500_000
    assert section(page, "problems").count('<li class="failure">') == 1


def test_the_callers_matplotlib_neither_matters_nor_changes(mixed_cohort, page, page_of):
    with matplotlib.rc_context({"font.size": 30, "axes.facecolor": "k", "text.usetex": True}):
        before = dict(matplotlib.rcParams.copy()), pyplot.get_fignums()
        assert page_of(mixed_cohort) == page
        assert (dict(matplotlib.rcParams.copy()), pyplot.get_fignums()) == before


def test_a_full_disk_leaves_the_old_report_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    result, path = run({"01": {"movie": np.eye(2), "recall": np.eye(2)}}), tmp_path / "report.html"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space.*report.html"):
        write_report(result, path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(path.name, "old")]


def test_wrong_arguments_are_named(mixed_cohort, tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        write_report(mixed_cohort, tmp_path)
    with pytest.raises(InputError, match="run_cohort or load_cohort"):
        write_report(mixed_cohort.table, tmp_path / "report.html")
