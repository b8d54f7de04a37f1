import json

import nibabel
import pandas as pd
import pytest
from cohort_helpers import read_tsv

from brainggm import load_cohort
from brainggm.cli import main

NO_EVIDENCE = "no evidence that phases differ"


def test_song_gives_the_expected_values(real_data, tmp_path):
    manifest = real_data / "song" / "manifest.tsv"
    phases = ["--reference", "movie", "--target", "attention"]
    assert main(["cohort", str(manifest), str(tmp_path), *phases]) == 0
    table = read_tsv(tmp_path / "cohort.tsv")
    expected = json.loads((real_data / "expected.json").read_text())
    expected = pd.DataFrame(expected["song, movie against attention"])
    pd.testing.assert_frame_equal(table[expected.columns], expected, rtol=1e-9, atol=0)
    result, exact = load_cohort(tmp_path), expected.columns.drop("statistic_target")
    pd.testing.assert_frame_equal(result.table[exact], expected[exact], check_exact=True)
    assert table["change_score"].notna().all() and table["p_change"].isna().all()
    assert NO_EVIDENCE in result.conclusion and (tmp_path / "report.html").exists()


def test_sherlock_runs_from_nifti_through_shen(real_data, tmp_path):
    manifest = real_data / "sherlock_pmc" / "manifest.tsv"
    assert main(["cohort", str(manifest), str(tmp_path), "--min-coverage", "0.04"]) == 0
    result = load_cohort(tmp_path)
    assert result.table["status"].tolist() == ["ok"] * 17
    assert result.table[["p_target_holm", "p_control", "p_difference_holm"]].notna().all(axis=None)
    fifth = result.subjects["05"]
    assert fifth.comparisons["recall"].regions.tolist() == [85, 86, 90, 176, 222, 223, 225, 227]
    assert (fifth.phases["movie"].n_frames, fifth.phases["movie"].n_dropped) == (1925, 51)
    assert result.atlas_name == "Shen-268" and result.atlas["network"].nunique() == 8
    assert result.change["recall"].pvalue <= 0.01
    assert result.group["recall"].networks is not None and not result.simulated


def test_a_short_study_gets_a_useful_first_screen(real_data, tmp_path, capsys):
    manifest = real_data / "propofol" / "manifest.tsv"
    flags = ["--reference", "awake", "--target", "mild", "--atlas", "shen268", "--no-report"]
    assert main(["cohort", str(manifest), str(tmp_path), *flags, "--n-resamples", "999"]) == 1
    printed, result = capsys.readouterr().out, load_cohort(tmp_path)
    assert len(printed.splitlines()) <= 28  # Standard error has two more.
    assert " ".join(printed.split()).count("more frames than regions") == 1
    assert result.change["mild"].pvalue <= 0.01 and len(result.lost) == 3


def test_one_phase_finds_the_site_and_sex_of_real_subjects(real_data, tmp_path, capsys):
    manifest = real_data / "motion" / "manifest.tsv"
    command = ["cohort", str(manifest), str(tmp_path), "--phase", "rest"]
    assert main([*command, "--groups", "site"]) == 0
    site = load_cohort(tmp_path).association["rest"]
    assert site.pvalue <= 0.001 and "motion" in site.checks["check"].tolist()
    assert (tmp_path / "report.html").exists()
    known = read_tsv(manifest).dropna(subset="sex")["subject"]
    assert main([*command, "--groups", "sex", "--no-report", "--participant-label", *known]) == 0
    assert f"results of {len(known)} of {len(known)} subjects" in capsys.readouterr().err
    assert load_cohort(tmp_path).association["rest"].pvalue <= 0.02


def test_a_contrast_gives_the_trend_over_depths_of_sedation(real_data, tmp_path):
    manifest = real_data / "propofol" / "manifest.tsv"
    # Over three equal steps, the middle one has no weight in the trend. It has in the bend.
    contrasts = ["--contrast", "deep - awake", "--contrast", "mild - (awake + deep) / 2"]
    flags = [*contrasts, "--atlas", "shen268", "--no-report"]
    assert main(["cohort", str(manifest), str(tmp_path), *flags]) == 1
    trend, bend = (answer.result for answer in load_cohort(tmp_path).answers)
    assert trend.reject and trend.level == 0.025
    assert trend.n_subjects + len(trend.left_out) == bend.n_subjects + len(bend.left_out)
    regions = read_tsv(tmp_path / "group_contrast-deepMinusawake_desc-change_regions.tsv")
    assert regions["name"].str.contains("BA").any() and regions["network"].nunique() == 8


def test_schaefer_names_and_maps_the_tables_of_song(real_data, tmp_path):
    manifest = real_data / "song" / "manifest.tsv"
    flags = ["--contrast", "attention - movie", "--atlas", "schaefer_200", "--no-report"]
    assert main(["cohort", str(manifest), str(tmp_path), *flags]) == 0
    stem = f"{tmp_path}/group_contrast-attentionMinusmovie_desc-change"
    regions = read_tsv(f"{stem}_regions.tsv")
    assert regions["name"].str.contains("[LR]H_").all() and regions["network"].nunique() == 7
    assert nibabel.load(f"{stem}_size.nii.gz").get_fdata().max() == pytest.approx(
        regions["size"].max()
    )


@pytest.mark.parametrize(
    ("case", "flags"),
    [
        ("change_with_score", "--reference pre --target post --predictor score"),
        ("one_condition_groups", "--phase rest --groups group"),
    ],
)
def test_the_effect_of_each_sample_design_is_placed(real_data, tmp_path, capsys, case, flags):
    manifest = real_data.parent / "cases" / case / "manifest.tsv"
    if not manifest.exists():
        pytest.skip("the sample designs do not lie beside the real data")
    assert main(["cohort", str(manifest), str(tmp_path), *flags.split(), "-j", "1"]) == 0
    ((_, _, found, _),) = load_cohort(tmp_path).main_answers.values()
    named = found.correlations.query("pvalue <= 0.05")[["region_i", "region_j"]]
    assert named.to_numpy().tolist() == [["r1", "r2"]]
    assert "r1 with r2" in " ".join(capsys.readouterr().out.split())
