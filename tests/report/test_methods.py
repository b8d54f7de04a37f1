"""The methods paragraph says what was done, and cites just that."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
from nilearn.interfaces.fmriprep.load_confounds_strategy import preset_strategies
from report_helpers import run, singular, subject_data

from brainggm import load_cohort
from brainggm.report import write_report
from brainggm.report._methods import REFERENCES, write_methods


def methods_of(result, counts=None, **settings):
    result = replace(result, settings=replace(result.settings, **settings))
    methods = write_methods(replace(result, input_counts=counts or result.input_counts))
    text = " ".join(methods.paragraphs)
    cited = re.findall(r"([A-Z]\w+)(?: et al\.| and [\w-]+)?, \d{4}", text)
    listed = [reference.split(",")[0] for reference in methods.references]
    assert sorted({*cited, "Zhai"}) == listed
    return text


def test_defaults(mixed_cohort):
    text = methods_of(mixed_cohort)
    for fact in (
        "Data of 5 subjects",
        "300 frames for movie",
        "the 6 regions that were usable",
        "detrended fluctuation analysis",
        "n frames: 44 frames",  # The floor of 300 ** (2/3).
        "999 resamples",
        "family size 4 tests",
        "all sign flips of whole subjects",
        "could not be completed for 1 subject;",
    ):
        assert fact in text
    assert not re.search(
        "Shen|were averaged|confounds|nilearn|diagonal|networks|Student's|events|chosen|check for",
        text,
    )


def test_it_says_how_the_neighbours_were_accounted_for(mixed_cohort):
    def text(*both_ends):
        graphs = zip(mixed_cohort.graphs.items(), both_ends, strict=True)
        graphs = {phase: replace(graph, both_ends=both) for (phase, graph), both in graphs}
        return methods_of(replace(mixed_cohort, graphs=graphs, change={}))

    for flags in (False, False), (True, True), (True, False):
        assert ("each in turn" in text(*flags)) == (False in flags)
        assert ("linear prediction" in text(*flags)) == (True in flags)


def test_chosen_settings_and_the_values_that_they_led_to():
    data = subject_data(0)
    data["movie"][20] += data["movie"][50]
    options = {"alpha": 0.1, "block_length": 25, "shrinkage": "auto", "hurst_method": "whittle"}
    result = run({"01": data}, rng=7, **options)
    weight = result.subjects["01"].comparisons["recall"].selection.shrinkage
    text = methods_of(result)
    for fact in ("p ≥ 0.1", "length 25 frames", f"weight {weight:.3g}", "Whittle", "seed was 7"):
        assert fact in text
    assert "change test" not in text


def test_images_and_their_cleaning(mixed_cohort):
    result = replace(mixed_cohort, atlas_name="Shen-268")
    options = {
        "min_coverage": 0.04,
        "high_pass": 0.008,
        "denoise": "scrubbing",
        "fd_threshold": 0.2,
    }
    text = methods_of(result, {"nifti": 10, "fmriprep_confounds": 10}, **options)
    dvars, stretch = (preset_strategies["scrubbing"][k] for k in ("std_dvars_threshold", "scrub"))
    for fact in ("Shen atlas", "less than 4%", "high-pass filter at 0.008 Hz", "above 0.2 mm"):
        assert fact in text
    assert f"DVARS above {dvars}, and stretches of fewer than {stretch} frames" in text
    assert "supplied" not in text


def test_chosen_frames_and_regions(mixed_cohort):
    counts = {"table": 10, "events": 4, "censor": 1}
    text = methods_of(mixed_cohort, counts, event_delay=6, dummy_scans=3, networks=("motor",))
    for fact in ("first 3 frames", "In 4 runs", "by 6 s", "for 1 run.", "chosen regions only"):
        assert fact in text
    assert "stretches" not in text


@pytest.mark.parametrize(
    ("counts", "denoise"),
    [({"nifti": 10}, "simple"), ({"nifti": 10, "fmriprep_confounds": 10}, "none")],
)
def test_a_strategy_that_had_nothing_to_work_on_is_not_claimed(mixed_cohort, counts, denoise):
    assert "confounds" not in methods_of(mixed_cohort, counts, denoise=denoise)


def test_a_subject_without_a_section_counts(monkeypatch, tmp_path):
    monkeypatch.setattr("brainggm.report._page._MOST_SECTIONS", 1)
    result = run({"01": singular(0), "02": subject_data(1)}, change=False)
    assert result.table["n_edges"].notna().tolist() == [False, True]
    page = write_report(result, tmp_path / "report.html").read_text("utf-8")
    assert page.count('<details class="subject"') == 1 and "n frames: 44 frames" in page


@pytest.mark.parametrize("version", [1, 2])
def test_the_values_that_an_earlier_release_left_with_its_subjects_are_found(version):
    folder = Path(__file__).parents[1] / "promises" / "stored" / f"simulated_version_{version}"
    result = load_cohort(folder)
    block = result.subjects["01"].comparisons["recall"].test.block_length
    assert re.search(rf"n frames: [^)]*\b{block}\b", " ".join(write_methods(result).paragraphs))


def test_no_reference_has_a_word_broken_at_its_hyphen():
    assert [entry for entry in REFERENCES.values() if re.search(r"\w- | -\w|  ", entry)] == []


def test_events_say_what_became_of_the_evoked_response(mixed_cohort):
    kept = methods_of(mixed_cohort, {"events": 2})
    assert "at most one TR apart" in kept and "evoked response was not removed" in kept
    removed = methods_of(mixed_cohort, {"events": 2}, regress_evoked=True, event_gap=4)
    assert "at most 4 s apart" in removed and "finite impulse response" in removed
