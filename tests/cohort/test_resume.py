import errno
import itertools
import os
import shutil
import signal
import sys
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import psutil
import pytest
from cohort_helpers import (
    PUBLISHED_ONLY,
    QUICK_FLAGS,
    assert_same,
    chain,
    make_source,
    rewritten,
    run,
    start_cli,
    wait_until,
    write_manifest,
    written_at,
)
from image_helpers import AFFINE, label_volume
from store_helpers import hurry

from brainggm import load_cohort
from brainggm._utils._messages import wording_as_flags
from brainggm.cohort._job import run_job
from brainggm.exceptions import InputError

EVERYONE = ["sub-01", "sub-02", "sub-03", "sub-04"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and limits")


@pytest.fixture(scope="module", autouse=True)
def worded_as_by_the_command():
    """Stored warnings name flags or keywords, and these tests compare calls with commands."""
    with wording_as_flags():
        yield


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    run(write_manifest(folder / "in", make_source(4, planted=["02"])), folder / "out")
    return folder


@pytest.fixture
def manifest(original, tmp_path):
    return shutil.copytree(original / "in", tmp_path / "in") / "manifest.tsv"


@pytest.fixture
def out(original, tmp_path):
    return shutil.copytree(original / "out", tmp_path / "out")


def listing(folder):
    return sorted(path.relative_to(folder) for path in folder.rglob("*"))


def assert_like(out, expected):
    assert (out / "cohort.tsv").read_bytes() == (expected / "cohort.tsv").read_bytes()
    assert listing(out) == listing(expected)
    assert_same(load_cohort(out), load_cohort(expected))


def test_moved_inputs_and_options_that_change_no_number_reuse_everything(original, manifest, out):
    before = written_at(out)
    run(manifest, out, n_jobs=2, group=False)
    assert not list(out.glob("group_task-recall_edges.*"))
    run(manifest, out)
    assert rewritten(before, out) == []
    assert_like(out, original / "out")


def test_changed_bytes_are_noticed_even_with_the_same_size_and_date(manifest, tmp_path):
    out, path = tmp_path / "out", manifest.parent / "03_recall.npy"
    run(manifest, out)
    before, status = written_at(out), path.stat()
    np.save(path, chain(240, 99))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    result = run(manifest, out)
    assert rewritten(before, out) == ["sub-03"]
    assert_same(result, run(manifest))


def test_a_new_confounds_file_or_sidecar_is_noticed(manifest, out):
    before = written_at(out)
    np.savetxt(manifest.parent / "motion.txt", chain(300, 5))
    lines = manifest.read_text().splitlines()
    extra = ["confounds", "motion.txt"] + ["n/a"] * 7
    manifest.write_text("".join(f"{a}\t{b}\n" for a, b in zip(lines, extra, strict=True)))
    (manifest.parent / "04_movie.json").write_text('{"RepetitionTime": 2.0}')
    run(manifest, out)
    assert rewritten(before, out) == ["sub-01", "sub-04"]


def test_changed_data_in_memory_is_noticed(tmp_path):
    source = make_source(2)
    run(source, tmp_path, **PUBLISHED_ONLY)
    before = written_at(tmp_path)
    source["02"]["movie"][17, 3] += 1
    run(source, tmp_path, **PUBLISHED_ONLY)
    assert rewritten(before, tmp_path) == ["sub-02"]


@pytest.mark.parametrize("change", [{"alpha": 0.1}, {"rng": 1}, {"detrend": True}, PUBLISHED_ONLY])
def test_changed_settings_leave_nothing_of_the_old_run(manifest, out, tmp_path, change):
    before = written_at(out)
    run(manifest, out, **change)
    assert rewritten(before, out) == EVERYONE
    assert_like(out, run(manifest, tmp_path / "fresh", **change).out_dir)


def test_a_changed_atlas_is_noticed(tmp_path):
    source, atlas = (
        {"01": {"movie": chain(99, 0, 8), "recall": chain(99, 1, 8)}},
        tmp_path / "a.nii",
    )
    for factor in (1, 2):
        nibabel.Nifti1Image(label_volume() * factor, AFFINE).to_filename(atlas)
        result = run(source, tmp_path / "out", atlas=atlas, **PUBLISHED_ONLY)
        assert result.subjects["01"].phases["movie"].regions.max() == label_volume().max() * factor


def test_damaged_outputs_are_made_again_and_users_files_are_kept(original, manifest, out):
    before = written_at(out)
    (out / "sub-01" / "sub-01_results.json").write_text('{"Finished": tr')
    (out / "sub-02" / "sub-02_task-movie_regions.tsv").unlink()
    (out / "sub-03" / "sub-03_results.npz").write_bytes(b"PK")
    (notes := out / "sub-02" / "notes.txt").write_text("mine")
    run(manifest, out)
    assert rewritten(before, out) == EVERYONE[:3]
    notes.unlink()
    aside = [path.read_bytes() for path in sorted(out.glob("brainggm-set-aside/*/*/*"))]
    assert aside == [b'{"Finished": tr', b"PK"]
    shutil.rmtree(out / "brainggm-set-aside")
    assert_like(out, original / "out")


def test_a_subject_whose_file_was_missing_is_tried_again(original, manifest, tmp_path):
    out, path = tmp_path / "out", manifest.parent / "02_movie.npy"
    path.rename(tmp_path / "aside")
    assert "02_movie.npy" in run(manifest, out).failed["02"]
    (tmp_path / "aside").rename(path)
    run(manifest, out)
    assert_like(out, original / "out")


def test_runs_too_short_for_the_published_procedure_are_not_analysed_twice(tmp_path, monkeypatch):
    source = {n: {"movie": chain(40, [n, 0], 50), "recall": chain(40, [n, 1], 50)} for n in (1, 2)}
    first = run(source, tmp_path)
    assert list(first.failed) == ["1", "2"] and not first.lost
    monkeypatch.setattr("brainggm.cohort._participants.run_job", None)
    assert_same(run(source, tmp_path, kind="correlation").table, first.table)


def test_a_disk_that_fills_at_any_write_loses_nothing(tmp_path, monkeypatch):
    hurry(monkeypatch)
    source = make_source(1, n_frames=(70, 70))
    expected = run(source, tmp_path / "expected", **PUBLISHED_ONLY).out_dir
    older = run(source, tmp_path / "older", alpha=0.2).out_dir
    for n_writes in itertools.count():
        out, writes = shutil.copytree(older, tmp_path / str(n_writes)), itertools.count()

        def fsync(_, writes=writes, n_writes=n_writes):
            if next(writes) == n_writes:
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", fsync)
        try:
            run(source, out, **PUBLISHED_ONLY)
            break
        except OSError as error:
            assert error.errno == errno.ENOSPC and Path(error.filename).is_relative_to(out)
        stored = load_cohort(out) if (out / "cohort.tsv").exists() else None
        assert stored is None or stored.subjects["01"].status == "ok"
        assert stored or (out / "brainggm-outdated" / "cohort.tsv").exists()
        run(source, out, **PUBLISHED_ONLY)
        assert_like(out, expected)
    assert n_writes > 20


@posix
@pytest.mark.parametrize(
    ("name", "code", "said"),
    [("SIGKILL", -9, ""), ("SIGINT", 130, "interrupted"), ("SIGTERM", 143, "terminated")],
)
def test_a_real_process_that_is_stopped_resumes(original, manifest, tmp_path, name, code, said):
    out = tmp_path / "out"
    pause = "import cohort_helpers; cohort_helpers.pause_before_writing(2)"
    n_jobs = 1 if name == "SIGTERM" else 2
    with start_cli("cohort", manifest, out, "-j", n_jobs, *QUICK_FLAGS, before=pause) as process:
        try:
            assert process.stdout.readline() == "paused\n"
            workers = psutil.Process(process.pid).children()
            # A terminal sends Ctrl-C to the workers too; kill reaches the driver alone.
            (os.killpg if name == "SIGINT" else os.kill)(process.pid, getattr(signal, name))
            _, errors = process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == code
    assert said in errors and "Traceback" not in errors
    wait_until(lambda: not any(map(is_alive, workers)))

    before = written_at(out)
    assert len(before) == 2 and not (out / "cohort.tsv").exists()
    run(manifest, out)
    assert len(rewritten(before, out)) == 2
    assert_like(out, original / "out")


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@posix
def test_a_real_failed_write_is_a_plain_error_and_resumes(original, manifest, tmp_path):
    out = tmp_path / "out"
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))"
    with start_cli("cohort", manifest, out, "-j", 1, *QUICK_FLAGS, before=limit) as process:
        _, errors = process.communicate(timeout=240)
    assert process.returncode == 3
    assert "sub-01_results.npz" in errors and "Make room" in errors and "Traceback" not in errors
    run(manifest, out)
    assert_like(out, original / "out")


def test_simultaneous_participant_jobs_then_a_group_job_equal_one_run(original, manifest, tmp_path):
    out = tmp_path / "out"
    flags = ["participant", "-j", 1, *QUICK_FLAGS, "--participant-label"]
    jobs = [
        start_cli("cohort", manifest, out, *flags, *labels)
        for labels in (["sub-04", "01"], ["02", "03"])
    ]
    for job in jobs:
        printed, errors = job.communicate(timeout=240)
        assert job.returncode == 0, errors
        assert "not corrected across subjects" in printed and "Holm" not in printed
    before = written_at(out)
    assert not (out / "cohort.tsv").exists()
    run(manifest, out, level="group")
    assert rewritten(before, out) == []
    assert_like(out, original / "out")


def test_two_jobs_on_the_same_subjects_both_finish(original, manifest, tmp_path):
    out, gate = tmp_path / "out", tmp_path / "gate"
    gate.mkdir()
    meet = f"import store_helpers; store_helpers.meet_before_each_write({str(gate)!r})"
    jobs = [start_cli("cohort", manifest, out, "-j", 1, *QUICK_FLAGS, before=meet) for _ in "ab"]
    for job in jobs:
        _, errors = job.communicate(timeout=240)
        assert job.returncode == 0, errors
    assert len(list(gate.iterdir())) >= 2 * len(EVERYONE)
    assert_like(out, original / "out")


def test_what_another_job_finished_meanwhile_is_taken_as_it_is(manifest, tmp_path, monkeypatch):
    out, stamps = tmp_path / "out", {}

    def overtaken(job, n_threads):
        monkeypatch.undo()
        run(manifest, out, participants="01", level="participant")
        stamps.update(written_at(out))
        return replace(output := run_job(job, n_threads), files=output.files | {"odd.tsv": b""})

    monkeypatch.setattr("brainggm.cohort._participants.run_job", overtaken)
    run(manifest, out, participants="01")
    assert written_at(out) == stamps and load_cohort(out).subjects["01"].status == "ok"


def test_the_group_level_never_mixes_or_computes(manifest, out):
    run(manifest, out, level="participant", participants="01", alpha=0.1)
    np.save(manifest.parent / "02_movie.npy", chain(300, 99))
    shutil.rmtree(out / "sub-03")
    before = written_at(out)
    result = run(manifest, out, level="group")
    assert "other settings: alpha (0.1 then, 0.05 now)" in result.failed["01"]
    assert "inputs that have changed" in result.failed["02"]
    assert "no finished result" in result.failed["03"]
    assert result.family_sizes["p_target"] == 1 and written_at(out) == before
    assert_same(load_cohort(out), result)


def test_a_group_job_with_other_options_is_refused_and_changes_nothing(original, manifest, out):
    with pytest.raises(InputError, match=r"min_coverage \(0.5 then, 0.1 now\)"):
        run(manifest, out, level="group", min_coverage=0.1)
    assert_like(out, original / "out")


def test_a_table_of_some_participants_says_so(manifest, out):
    result = run(manifest, out, participants=["01", "02"])
    assert result.family_sizes["p_target"] == 2
    assert result.warnings["message"].str.contains("Only 2 of the input's 4 subjects").any()


def test_subjects_analysed_with_other_libraries_are_pointed_out(manifest, out):
    record = out / "sub-02" / "sub-02_results.json"
    record.write_text(record.read_text().replace(f'"numpy": "{np.__version__}"', '"numpy": "1.0"'))
    result = run(manifest, out)
    assert result.versions["numpy"] == f"1.0, {np.__version__}"
    assert result.warnings["message"].str.contains("different versions").any()
