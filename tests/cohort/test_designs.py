import json
from collections import Counter

import nibabel
import numpy as np
import pandas as pd
import pytest
from cohort_helpers import (
    QUICK_FLAGS,
    assert_same,
    chain,
    read_tsv,
    rewritten,
    run,
    write_manifest,
    written_at,
)
from image_helpers import LABELS, atlas_image, label_volume, painted_volumes, run_image
from nibabel.cifti2 import BrainModelAxis, Cifti2Image, LabelAxis

import brainggm
from brainggm import RegionSeries, inference
from brainggm.cli import main
from brainggm.exceptions import InputError

pytestmark = pytest.mark.filterwarnings("ignore::brainggm.exceptions.BrainGGMWarning")

IDS = [f"{number:02}" for number in range(1, 13)]
PEOPLE = pd.DataFrame(
    {
        "arm": ["drug", "placebo"] * 6,
        "site": ["east"] * 4 + ["north"] * 4 + ["west"] * 4,
        "score": np.linspace(-1, 1, 12),
        "age": [31, 45, 28, 52, 39, 47, 33, 58, 41, 36, 49, 30],
    },
    index=pd.Index(IDS, name="subject"),
)
WITH_PEOPLE = {"participants_file": PEOPLE.reset_index()}
# The edge between the chain's ends is new in b, goes with the score in c, and is the west's in d.
SOURCE = {
    subject: {
        phase: chain(150, [int(subject), place], new_edge=edge)
        for place, (phase, edge) in enumerate(
            {"a": 0, "b": 0.5, "c": 0.5 * row.score, "d": 0.55 * (row.site == "west")}.items()
        )
    }
    for subject, row in PEOPLE.iterrows()
}
FEW = {subject: SOURCE[subject] for subject in IDS[:3]}
TWO = {"reference": "a", "target": "b"}
NAMES = [
    f"{side}H_{network}_{n}" for network in ("Vis", "Default") for side in "LR" for n in (1, 2)
]


def leading_pair(result):
    return result.edges.iloc[0][["region_i", "region_j"]].tolist()


def wide_source(regions=None):
    def series(subject, place):
        data = chain(100, [int(subject), place], len(LABELS), new_edge=0.5 * place)
        return data if regions is None else RegionSeries(data, np.array(regions))

    return {subject: {"a": series(subject, 0), "b": series(subject, 1)} for subject in IDS[:7]}


@pytest.fixture
def calls(monkeypatch):
    """How often each step of a subject's analysis has been taken."""
    counts = Counter()

    def count(name, step):
        def counted(*args, **options):
            counts[name] += 1
            return step(*args, **options)

        monkeypatch.setattr(inference, name, counted)

    for name in (
        "select_graph",
        "graph_test",
        "control_test",
        "difference_test",
        "summarize_phase",
    ):
        count(name, getattr(inference, name))
    return counts


def test_a_difference_as_a_contrast_is_the_released_design_without_graphs(calls):
    contrast = run(SOURCE, contrast="b - a")
    assert set(calls) == {"summarize_phase"} and not contrast.failed
    released = run(SOURCE, **TWO, published=False, difference=False)
    assert_same(contrast.change["b - a"], released.change["b"])
    assert contrast.table["change_score"].equals(released.table["change_score"])


def test_a_contrast_leaves_out_and_names_a_subject_who_lacks_a_phase():
    source = SOURCE | {"03": {phase: SOURCE["03"][phase] for phase in "abc"}}
    weights = {"a": -1, "b": 1, "c": 1, "d": -1}
    result = run(source, contrast=weights)
    ((label, topic, found, _),) = result.answers
    direct = brainggm.change_test(source, contrast="(b - a) - (d - c)")
    assert (label, topic, found.pvalue) == ("b + c - (a + d)", "change", direct.pvalue)
    np.testing.assert_allclose(found.edges["difference"], direct.edges["difference"], atol=1e-9)
    assert list(result.lost) == list(found.left_out) == ["03"] and "phase d" in result.lost["03"]


def test_a_reference_beside_a_contrast_adds_the_published_procedure():
    result = run(FEW, contrast="(b + c) / 2 - a", reference="a")
    filled = result.table.groupby("target", sort=False)[["p_target", "change_score"]].count()
    assert filled.to_numpy().tolist() == [[3, 0], [3, 0], [0, 3]]
    assert list(result.change) == ["0.5 * b + 0.5 * c - a"]


def test_any_two_phases_of_a_contrast_must_be_apart():
    source = FEW | {"02": FEW["02"] | {"c": FEW["02"]["b"]}}
    assert "b and c hold identical data" in run(source, contrast="b + c - 2 * a").lost["02"]


@pytest.mark.parametrize(
    "design", [{"reference": "a", "target": ["b", "c"]}, {"contrast": ["b - a", "c - a"]}]
)
def test_results_that_share_alpha_carry_their_level(design):
    six = {subject: SOURCE[subject] for subject in IDS[:6]}
    first = run(six, **design, published=False, difference=False).answers[0].result
    assert (first.pvalue, first.level, first.reject) == (1 / 32, 0.025, False)
    assert "cannot say" in first.summary()


def test_a_predictor_is_asked_of_the_change_and_the_subjects_are_lined_up_once(monkeypatch):
    made, comparison = [], inference.Comparison
    monkeypatch.setattr(inference, "Comparison", lambda *args: made.append(1) or comparison(*args))
    result = run(SOURCE, contrast="c - a", predictor="score", covariates="age", **WITH_PEOPLE)
    assert [answer.topic for answer in result.answers] == ["change", "predictor"] and made == [1]
    found = result.with_predictor["c - a"]
    assert result.main_answers["c - a"].result is found and not result.change["c - a"].reject
    assert found.reject and leading_pair(found) == [0, 5] and found.covariates == ("age",)


def test_one_phase_compares_three_groups_with_the_named_one(calls, tmp_path):
    options = {"phase": "d", "groups": "site", "reference_group": "north"}
    result = run(SOURCE, tmp_path, **options, **WITH_PEOPLE, alpha=0.1)
    assert set(calls) == {"summarize_phase"} and not (result.failed or result.change)
    found = result.association["d"]
    assert {group: own.reject for group, own in found.by_group.items()} == {
        "east": False,
        "west": True,
    }
    assert result.diagnostics["phase"].tolist() == result.table["target"].tolist() == ["d"] * 12
    first = read_tsv(tmp_path / "group_task-d_desc-groups_edges.tsv").iloc[0]
    assert first[["region_i", "region_j", "group"]].tolist() == [0, 5, "west"]
    sidecar = (tmp_path / "group_task-d_desc-groups_edges.json").read_text()
    assert "change" not in sidecar and json.loads(sidecar)["Phase"] == "d"
    assert_same(brainggm.load_cohort(tmp_path), result)


def test_the_command_takes_origins_and_each_moves_the_adjusted_change(tmp_path):
    manifest, people = write_manifest(tmp_path / "in", SOURCE), tmp_path / "in" / "participants.tsv"
    PEOPLE.rename_axis("participant_id").to_csv(people, sep="\t")
    command = ["cohort", str(manifest), str(tmp_path / "out"), "--contrast", "c - a", "-j", "1"]
    flags = ["--covariates", "score", "arm", "--origins", "score=0.8", "arm=drug", *QUICK_FLAGS]
    assert main([*command, *flags]) == 0
    found = brainggm.load_cohort(tmp_path / "out").adjusted["c - a"]
    assert found.origins == {"score": 0.8, "arm": "drug"}
    assert leading_pair(found) == [0, 5] and found.edges["difference"][0] == pytest.approx(
        0.4, abs=0.1
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phase": "a", "covariates": "age"}, "compare subjects by: groups .* or predictor"),
        ({"phase": "a", "target": "b", "groups": "arm"}, "does not go with target"),
        ({"phase": "a", "predictor": "arm"}, "holds labels .* use groups"),
        ({"phase": "a", "groups": "arm", "covariates": "motion_change"}, "One phase has no"),
        ({"reference": "a", "target": "a"}, 'one phase alone, give phase="a"'),
        ({"contrast": "b + a"}, "must sum to zero"),
        ({"contrast": "b - e"}, "has no phase e. .* with contrast"),
        ({"contrast": "b - a", "target": "b"}, "target needs reference"),
        (TWO | {"groups": "arm", "predictor": "score"}, "either groups or predictor"),
        (TWO | {"groups": "site", "reference_group": "south"}, "none of the groups"),
        (TWO | {"reference_group": "drug"}, "needs groups"),
        (TWO | {"covariates": "age", "origins": {"iq": 100}}, "origins names iq"),
        (TWO | {"predictor": "motion_change"}, 'predictor="motion_change" needs framewise'),
    ],
)
def test_a_design_that_cannot_be_meant_is_refused_before_any_work(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run(SOURCE, tmp_path / "out", **options, **WITH_PEOPLE)
    assert not (tmp_path / "out").exists()


def test_a_study_of_one_phase_is_told_its_flag(tmp_path, capsys):
    manifest = write_manifest(tmp_path / "in", {s: {"rest": runs["a"]} for s, runs in FEW.items()})
    assert main(["cohort", str(manifest), str(tmp_path / "out"), "--groups", "arm"]) == 2
    assert "--phase rest with --groups or --predictor" in " ".join(capsys.readouterr().err.split())


def test_other_questions_reuse_the_subjects_and_give_what_a_new_run_gives(calls, tmp_path):
    source = {subject: SOURCE[subject] for subject in IDS[:6]}
    source["03"] = {phase: SOURCE["03"][phase] for phase in "ab"}
    run(source, tmp_path, reference="a", target=["b", "c"], control=False, studentized=False)
    before = written_at(tmp_path)
    for question in (
        {"contrast": "c - b", "predictor": "score"},
        {"phase": "b", "groups": "arm"},
        {"reference": "a", "target": "c", "control": False, "studentized": False},
    ):
        calls.clear()
        reused = run(source, tmp_path, **question, **WITH_PEOPLE)
        assert not calls and not rewritten(before, tmp_path)
        assert_same(brainggm.load_cohort(tmp_path), run(source, **question, **WITH_PEOPLE))
        assert_same(brainggm.load_cohort(tmp_path), reused)


def test_a_new_phase_redoes_no_graph_and_loses_none(calls, tmp_path):
    run(FEW, tmp_path, **TWO)
    calls.clear()
    run(FEW, tmp_path, contrast="d - c")
    assert calls == {"summarize_phase": 6}
    calls.clear()
    run(FEW, tmp_path, contrast="d - b")
    run(FEW, tmp_path, **TWO)
    assert not calls
    both = run(FEW, tmp_path, reference="a", target=["b", "c"])
    # Only c's containment, studentized and difference tests are new.
    assert calls == {"summarize_phase": 9, "graph_test": 6, "difference_test": 3}
    assert_same(both, run(FEW, reference="a", target=["b", "c"]))


def test_more_resamples_redo_no_graph_and_another_level_redoes_all(calls, tmp_path):
    run(FEW, tmp_path, **TWO)
    calls.clear()
    run(FEW, tmp_path, **TWO, n_resamples=1999)
    assert calls == {"summarize_phase": 6, "graph_test": 3, "difference_test": 3}
    run(FEW, tmp_path, **TWO, alpha=0.1)
    assert calls["select_graph"] == calls["control_test"] == 3


@pytest.mark.parametrize("changed", ["a", "b"])
def test_what_was_kept_of_a_phase_is_not_served_once_its_run_has_changed(tmp_path, changed):
    run(FEW, tmp_path, **TWO)
    source = FEW | {"02": FEW["02"] | {changed: chain(150, 99)}}
    run(source, tmp_path, contrast="c - a")
    assert_same(run(source, tmp_path, **TWO), run(source, **TWO))


def test_phases_that_overlap_are_read_again_when_they_come_to_be_compared(tmp_path):
    source = FEW | {"02": FEW["02"] | {"c": FEW["02"]["b"]}}
    options = {"published": False, "difference": False}
    assert not run(source, tmp_path, reference="a", target=["b", "c"], **options).failed
    assert "identical data" in run(source, tmp_path, contrast="c - b").lost["02"]


def test_extracted_series_stay_when_other_phases_are_added(tmp_path):
    def image(subject, place):
        return run_image(painted_volumes(100 + chain(40, [subject, place], len(LABELS))))

    source = {str(s): {p: image(s, n) for n, p in enumerate("abc")} for s in range(2)}
    for contrast in ("b - a", "c - a"):
        run(source, tmp_path, contrast=contrast, atlas=atlas_image())
    assert len(list(tmp_path.glob("sub-*/*_timeseries.tsv"))) == 6


def test_participant_jobs_serve_any_question_about_their_phases(tmp_path):
    source = {subject: SOURCE[subject] for subject in IDS[:6]}
    for half in (IDS[:3], IDS[3:6]):
        run(source, tmp_path, contrast="b + c - 2 * a", level="participant", participants=half)
    question = {"phase": "c", "predictor": "score", **WITH_PEOPLE}
    assert_same(run(source, tmp_path, level="group", **question), run(source, **question))
    with pytest.raises(InputError, match=r"analysed without d\. Run the participant level"):
        run(source, tmp_path, contrast="d - a", level="group")


def test_the_tables_of_another_question_are_set_aside(tmp_path):
    def tests_in(pattern):
        return sorted(path.name for path in tmp_path.glob(f"{pattern}group_*_regions.tsv"))

    run(SOURCE, tmp_path, contrast="b - a")
    run(SOURCE, tmp_path, contrast="b - a", groups="arm", **WITH_PEOPLE)
    first = [f"group_contrast-bMinusa_desc-{test}_regions.tsv" for test in ("change", "groups")]
    assert tests_in("") == first and not (tmp_path / "brainggm-set-aside").exists()
    # Asked of some subjects only, another question is still answered in the folder.
    run(SOURCE, tmp_path, phase="a", predictor="score", participants=IDS[:8], **WITH_PEOPLE)
    assert tests_in("") == ["group_task-a_desc-predictor_regions.tsv"]
    assert tests_in("brainggm-set-aside/*/") == first


def test_a_contrast_does_not_delete_the_table_of_the_published_procedure(tmp_path):
    run(FEW, tmp_path, **TWO)
    published = (tmp_path / "cohort.tsv").read_bytes()
    run(FEW, tmp_path, contrast="b - a")
    assert [p.read_bytes() for p in tmp_path.glob("brainggm-set-aside/*/cohort.tsv")] == [published]


def test_numbered_groups_keep_their_labels_beside_a_subject_who_has_none():
    people = pd.DataFrame({"subject": IDS, "arm": ["1", "2"] * 5 + ["n/a"] * 2})
    options = {"groups": "arm", "reference_group": "2", "participants_file": people}
    result = run(SOURCE, phase="a", participants=IDS[:6], **options)
    assert repr(result.association["a"].groups) == "(2, 1)"


def test_two_files_of_the_same_content_cost_only_their_subject(tmp_path):
    files = [tmp_path / f"{name}.npy" for name in ("first", "second")]
    for file in files:
        np.save(file, SOURCE["05"]["a"])
    source = {s: SOURCE[s] for s in IDS[:8]} | {"05": SOURCE["05"] | {"a": files}}
    with pytest.warns(brainggm.exceptions.BrainGGMWarning) as caught:
        result = brainggm.run_cohort(source, **TWO, published=False, difference=False)
    assert any("05 (two identical runs" in str(warning.message) for warning in caught)
    found = result.change["b"]
    assert found.reject and found.n_subjects == 7 and list(found.left_out) == ["05"]


@pytest.mark.parametrize("regions", [None, LABELS, NAMES], ids=["positions", "labels", "names"])
def test_an_atlas_gives_tables_their_names_networks_and_map(tmp_path, regions):
    atlas = tmp_path / "atlas.nii.gz"
    atlas_image().to_filename(atlas)
    networks = ["front"] * 3 + ["back"] * 5
    table = pd.DataFrame({"index": LABELS, "name": NAMES, "network": networks})
    table.to_csv(tmp_path / "atlas.tsv", sep="\t", index=False)
    result = run(wide_source(regions), tmp_path / "out", contrast="b - a", atlas=atlas)
    stem = f"{tmp_path}/out/group_contrast-bMinusa_desc-change"
    by_region = read_tsv(f"{stem}_regions.tsv")
    by_name = by_region.set_index("region" if regions is NAMES else "name").loc[NAMES]
    assert by_name["network"].tolist() == networks
    assert set(read_tsv(f"{stem}_networks.tsv")["network_i"]) == {"front", "back"}
    assert sorted(result.region_names.values()) == sorted(NAMES)
    painted = nibabel.load(f"{stem}_size.nii.gz").get_fdata()
    sizes = [painted[label_volume() == label].mean() for label in LABELS]
    np.testing.assert_allclose(sizes, by_name["size"], rtol=1e-6)
    atlas.unlink()
    again = brainggm.extraction.region_image(brainggm.load_cohort(tmp_path / "out"))
    np.testing.assert_array_equal(again.get_fdata(), painted)


def test_names_that_spell_networks_need_no_atlas(tmp_path):
    result = run(wide_source(NAMES), tmp_path, **TWO, published=False)
    for found in (result.change["b"], result.group["b"]):
        assert set(found.networks["network_i"]) == {"Vis", "Default"}
    assert not list(tmp_path.glob("*_size.*"))


def test_a_surface_atlas_gives_its_map_as_cifti(tmp_path):
    cortex = BrainModelAxis.from_mask(np.ones(16, bool), name="cortex_left")
    legend = {label: (name, (0, 0, 0, 1)) for label, name in zip(LABELS, NAMES, strict=True)}
    labels = np.repeat(LABELS, 2)[None].astype(np.float32)
    atlas = tmp_path / "atlas.dlabel.nii"
    Cifti2Image(labels, (LabelAxis(["parcels"], [legend]), cortex)).to_filename(atlas)
    result = run(wide_source(), tmp_path / "out", contrast="b - a", atlas=atlas)
    (path,) = tmp_path.glob("out/*_size.dscalar.nii")
    sizes = result.change["b - a"].by_region.sort_values("region")["size"]
    np.testing.assert_allclose(nibabel.load(path).get_fdata()[0, ::2], sizes, rtol=1e-6)


def test_every_column_of_every_table_is_described(tmp_path):
    shared = np.random.default_rng(0).standard_normal((150, 6))
    source = {
        subject: {
            "a": [runs["a"], runs["d"]],
            "b": RegionSeries(runs["b"] + shared, motion=np.full(150, int(subject) / 50)),
        }
        for subject, runs in SOURCE.items()
    }
    for design in ({"contrast": "b - a", "groups": "site"}, {"phase": "b", "predictor": "score"}):
        run(source, tmp_path, **design, **WITH_PEOPLE)
    tables = list(tmp_path.rglob("group_*.tsv"))
    assert {"checks", "synchrony", "alignment", "repeats"} <= {
        t.stem.split("_")[-1] for t in tables
    }
    for table in tables:
        described = json.loads(table.with_suffix(".json").read_text())
        assert set(read_tsv(table)) <= set(described), table.name
