import json
import warnings

import numpy as np
import pytest
from cohort_helpers import assert_same, chain, make_source, read_tsv, write_manifest
from image_helpers import (
    AFFINE,
    LABELS,
    atlas_image,
    label_volume,
    noise_volumes,
    plain_means,
    run_image,
    save,
)
from nibabel import cifti2

import brainggm
from brainggm.cli import main
from brainggm.diagnostics import pool_memory
from brainggm.simulation import FractionalNoise


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(atlas_image(), tmp_path / "atlas.nii.gz")
    return tmp_path


def call(arguments):
    return main([*arguments.split(), "-j", "1"])


@pytest.mark.parametrize(
    ("flags", "options"),
    [("", {}), ("--detrend --high-pass 0.01", {"detrend": True, "high_pass": 0.01})],
)
def test_extracted_series_read_back_the_same(folder, flags, options):
    volumes = noise_volumes(80)
    volumes[label_volume() == LABELS[2]] = 0
    volumes[..., [0, 30, 79]] = 0
    bold = save(run_image(volumes, t_r=1.5), folder / "sub-1_task-a_bold.nii.gz")
    assert call(f"extract {bold.name} -o out --atlas atlas.nii.gz {flags}") == 0

    path = folder / "out" / "sub-1_task-a_timeseries.tsv"
    rows = [line.split("\t") for line in path.read_text().splitlines()]
    assert rows[0] == [str(label) for label in LABELS] and len(rows) == 81
    assert rows[31] == ["n/a"] * 8 and {row[2] for row in rows[1:]} == {"n/a"}
    with warnings.catch_warnings(action="ignore"):
        expected = brainggm.extract_timeseries(bold, "atlas.nii.gz", **options)
        assert_same(brainggm.read_timeseries(path), expected, ignore=["source", "atlas"])
    assert (expected.n_dropped, expected.t_r) == (3, 1.5)


def test_runs_of_one_name_stay_apart_and_a_bad_one_stops_no_other(folder, capsys):
    for seed, subject in enumerate("abc"):
        (folder / subject).mkdir()
        save(run_image(noise_volumes(seed=seed)), folder / subject / "bold.nii")
    cut = folder / "b" / "bold.nii"
    cut.write_bytes(cut.read_bytes()[:20_000])
    assert call("extract a/bold.nii b/bold.nii c/bold.nii -o out --atlas atlas.nii.gz") == 1
    assert str(cut) in capsys.readouterr().err
    written = sorted(path.name for path in (folder / "out").glob("*.tsv"))
    assert written == ["a_bold_timeseries.tsv", "c_bold_timeseries.tsv"]


def test_extract_replaces_its_own_files_only(folder, capsys):
    save(run_image(noise_volumes()), folder / "bold.nii")
    (folder / "bold.json").write_text('{"RepetitionTime": 2}')
    for _ in range(2):
        assert call("extract bold.nii -o series.tsv --atlas atlas.nii.gz") == 0
    assert call("extract bold.nii -o bold.tsv --atlas atlas.nii.gz") == 2
    assert "bold.json exists" in capsys.readouterr().err


def test_diagnose_takes_tables_and_images(folder):
    series = chain(200, 0)
    np.save("table.npy", series)
    np.save("short.npy", series[:30])
    save(run_image(noise_volumes(100)), folder / "run.nii.gz")
    assert call("diagnose table.npy short.npy -o out --method gph") == 1
    expected = brainggm.hurst(series, method="gph").estimate
    np.testing.assert_allclose(read_tsv("out/table_regions.tsv")["hurst"], expected, rtol=1e-6)
    np.testing.assert_allclose(
        read_tsv("out/table_acf.tsv").iloc[:, 2:], brainggm.acf(series).values, atol=1e-6
    )
    summary = read_tsv("out/memory.tsv")
    assert summary["status"].eq("ok").tolist() == [True, False]
    assert (summary["hurst_median"][0], summary["rank"][0]) == (
        pytest.approx(np.median(expected)),
        6,
    )
    assert (folder / "out" / "hurst.png").read_bytes().startswith(b"\x89PNG")

    assert call("diagnose run.nii.gz -o image --atlas atlas.nii.gz --no-figures") == 0
    assert read_tsv("image/run_regions.tsv")["region"].tolist() == list(LABELS)


def test_diagnose_takes_a_manifest(folder):
    write_manifest(folder / "in", make_source(2))
    assert call("diagnose in/manifest.tsv -o out --no-figures") == 0
    summary = read_tsv("out/memory.tsv")
    assert summary[["subject", "phase", "n_frames"]].iloc[-1].tolist() == ["02", "recall", 240]
    assert (folder / "out" / "sub-02_task-recall_regions.tsv").exists()


def test_diagnose_leads_with_the_test_of_long_memory(folder, capsys):
    runs = {"long": FractionalNoise(0.9).sample(1500, 12, rng=0), "white": chain(1500, 0, 12)}
    for name, series in runs.items():
        np.save(name, series)
    assert call("diagnose long.npy white.npy -o out --t-r 1.5 --high-pass 0.005") == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert printed.startswith("Long memory - long: Long memory is shown")
    assert "white: Long memory is not shown" in printed and "distorts their DFA median" in printed
    summary = read_tsv("out/memory.tsv").set_index("name")
    assert summary.loc["long", "memory_lower"] < 0.9 < summary.loc["long", "memory_upper"]
    assert summary["long_memory"].tolist() == ["shown", "not shown"]
    stored = json.loads((folder / "out" / "memory.json").read_text())["Conclusions"]
    assert list(stored) == list(runs) and all(sentence in printed for sentence in stored.values())
    assert {path.stem for path in folder.glob("out/*.png")} == {"spectrum", "hurst", "acf"}


def test_diagnose_pools_a_manifests_subjects_by_phase(folder, capsys):
    source = make_source(3)
    write_manifest(folder / "in", source)
    assert call("diagnose in/manifest.tsv -o out --t-r 2 --no-figures") == 0
    printed = " ".join(capsys.readouterr().out.split())
    for phase in ("movie", "recall"):
        pooled = pool_memory(brainggm.memory_test(runs[phase], t_r=2) for runs in source.values())
        assert f"{phase}, 3 subjects: {pooled.conclusion}" in printed


@pytest.mark.filterwarnings("ignore:.*dropped 1 of 80")
def test_extract_censors_each_run_by_its_own_file(folder):
    for name, dropped in (("a", 5), ("b", 9)):
        save(run_image(noise_volumes(80)), folder / f"{name}.nii")
        np.savetxt(f"{name}_censor.1D", np.arange(80) != dropped, fmt="%d")
    command = "extract a.nii b.nii -o out --atlas atlas.nii.gz --censor a_censor.1D"
    assert call(command) == 2 and call(f"{command} --censor b_censor.1D") == 0
    for name, dropped in (("a", 5), ("b", 9)):
        frames = brainggm.read_timeseries(f"out/{name}_timeseries.tsv").frames
        assert set(range(80)) - set(frames) == {dropped}


def write_cifti(folder, volumes):
    places = cifti2.BrainModelAxis.from_mask(np.ones(volumes.shape[:3]), "thalamus_left", AFFINE)
    names = cifti2.LabelAxis(["map"], [{key: (f"r{key}", (0, 0, 0, 1)) for key in [0, *LABELS]}])
    keys = label_volume().reshape(1, -1).astype(np.float32)
    save(cifti2.Cifti2Image(keys, (names, places)), folder / "atlas.dlabel.nii")
    values, timing = volumes.reshape(len(places), -1).T, cifti2.SeriesAxis(0, 2, volumes.shape[3])
    save(cifti2.Cifti2Image(values, (timing, places)), folder / "run_bold.dtseries.nii")
    return "run_bold.dtseries.nii --atlas atlas.dlabel.nii", "run"


def write_brik(folder, volumes):
    attributes = {
        "DATASET_RANK": [3, volumes.shape[3]],
        "DATASET_DIMENSIONS": list(volumes.shape[:3]),
        "BRICK_TYPES": [3] * volumes.shape[3],
        "IJK_TO_DICOM_REAL": (AFFINE[:3] * [[-1], [-1], [1]]).ravel().tolist(),
        "DELTA": [-2.0, -2.0, 2.0],
        "TAXIS_NUMS": [volumes.shape[3], 0, 77002],
        "TAXIS_FLOATS": [0.0, 2.0],
    }
    header = "\ntype = string-attribute\nname = BYTEORDER_STRING\ncount = 10\n'LSB_FIRST~\n"
    for name, values in attributes.items():
        kind = "integer" if isinstance(values[0], int) else "float"
        header += f"\ntype = {kind}-attribute\nname = {name}\ncount = {len(values)}\n"
        header += f"{' '.join(map(str, values))}\n"
    (folder / "errts.s1+tlrc.HEAD").write_text(header)
    (folder / "errts.s1+tlrc.BRIK").write_bytes(volumes.astype("<f4").tobytes(order="F"))
    return "errts.s1+tlrc --atlas atlas.nii.gz", "errts.s1+tlrc"


@pytest.mark.parametrize("write", [write_cifti, write_brik])
def test_both_commands_take_surface_and_afni_runs(folder, write):
    volumes = noise_volumes(100).astype(np.float32)
    arguments, stem = write(folder, volumes)
    assert call(f"extract {arguments} -o out") == 0
    series = brainggm.read_timeseries(f"out/{stem}_timeseries.tsv")
    np.testing.assert_allclose(series.data, plain_means(volumes), rtol=1e-5)
    assert call(f"diagnose {arguments} -o out --no-figures") == 0
    assert read_tsv(f"out/{stem}_regions.tsv")["region"].tolist() == list(LABELS)
