"""A study's runs together show which axis is time."""

import numpy as np
import pytest
from cohort_helpers import chain
from scipy.io import loadmat
from scipy.signal import lfilter

from brainggm import RegionSeries, run_cohort
from brainggm.cli import main
from brainggm.cohort import _orientation, make_settings
from brainggm.cohort._plan import make_plan
from brainggm.exceptions import InputError
from brainggm.series import refuse_transposed, sign_of_turning


def networks(seed, n_frames=60, n_regions=70, memory=0.0):
    """Simulate five networks that are the same in every run, on regions in no order."""
    rng = np.random.default_rng(seed)
    loadings = np.random.default_rng(99).normal(size=(5, n_regions)) / 2
    values = rng.normal(size=(n_frames, 5)) @ loadings + rng.normal(size=(n_frames, n_regions))
    return lfilter([1], [1, -memory], values, axis=0)


def smooth(seed):
    return lfilter([1], [1, -0.4], np.random.default_rng(seed).normal(size=(60, 70)), axis=0)


def raw(seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(60, 70)) + rng.uniform(200, 600, 70)


def study(folder, runs):
    rows = ["subject\tphase\tpath"]
    for number, values in enumerate(runs):
        np.save(folder / f"{number}.npy", values)
        rows.append(f"{number // 2}\t{('movie', 'recall')[number % 2]}\t{number}.npy")
    (path := folder / "manifest.tsv").write_text("\n".join(rows))
    return path


def plan(source, **options):
    return make_plan(source, make_settings(options), None)


@pytest.mark.parametrize(
    ("make", "sign"), [(networks, "correlate alike"), (smooth, "smoothly"), (raw, "baselines")]
)
def test_a_turned_study_stops_before_any_work_at_every_level(tmp_path, make, sign):
    manifest = study(tmp_path, [make(seed).T for seed in range(6)])
    for options in ({}, {"level": "participant", "participants": "2"}):
        with pytest.raises(InputError, match=f'{sign}.*orientation="regions-by-time"'):
            run_cohort(manifest, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
    for orientation in ("regions-by-time", "time-by-regions"):
        assert len(plan(manifest, orientation=orientation).runs) == 3


def test_the_dry_run_stops_too(tmp_path, capsys):
    manifest = study(tmp_path, [networks(seed).T for seed in range(4)])
    assert main(["cohort", str(manifest), str(tmp_path / "out"), "--dry-run"]) != 0
    assert "--orientation regions-by-time" in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize(
    "make",
    [
        lambda seed: np.random.default_rng(seed).normal(size=(70, 60)),
        lambda seed: networks(seed, 80, memory=0.5),
        # Frames that were whitened, and neighbouring regions that are alike.
        lambda seed: lfilter([1], [1, -0.6], networks(seed, 80), axis=1),
        lambda seed: chain(200 + 100 * (seed % 2), seed, 60),
        # All see one film, and no two subjects' regions correspond.
        lambda seed: smooth(50)[:, :5] @ np.random.default_rng(seed).normal(size=(5, 50)),
    ],
)
def test_upright_studies_go_on(tmp_path, make):
    assert len(plan(study(tmp_path, map(make, range(8)))).runs) == 4


def test_dead_regions_do_not_hide_the_pattern(tmp_path):
    runs = [networks(seed) * (np.arange(70) != 3 * seed) for seed in range(6)]
    with pytest.raises(InputError, match="correlate alike"):
        plan(study(tmp_path, [values.T for values in runs]))


def test_only_the_first_files_that_exist_are_read(tmp_path, monkeypatch):
    manifest, read = study(tmp_path, [networks(seed, 80) for seed in range(30)]), []
    (tmp_path / "0.npy").unlink()
    real = _orientation.read_timeseries
    monkeypatch.setattr(
        _orientation, "read_timeseries", lambda path, **o: read.append(path.stem) or real(path, **o)
    )
    plan(manifest)
    assert read == list("12345678")


def test_arrays_are_refused_for_a_sure_sign_only():
    turned = [networks(seed).T for seed in range(6)]
    with pytest.raises(InputError, match=r"correlate alike.*X\.T"):
        refuse_transposed(turned)
    with pytest.raises(InputError, match="correlate alike"):
        plan({k: {"movie": turned[k], "recall": turned[k + 3]} for k in range(3)})
    refuse_transposed(RegionSeries(values, np.arange(60) + 5) for values in turned)
    refuse_transposed(chain(100, seed, 60) for seed in range(6))


@pytest.mark.parametrize("name", ["forrest", "propofol", "motion", "song"])
def test_real_studies_are_told_from_their_transposes(real_data, name):
    paths = sorted(p for p in (real_data / name).rglob("*") if p.suffix in (".npy", ".mat"))[:8]
    runs = [np.load(path) if name != "song" else loadmat(path)["ts"] for path in paths]
    runs = [values.T[:73] if name == "propofol" else values[:100] for values in runs]
    assert not sign_of_turning([RegionSeries(values) for values in runs], by_smoothness=True)
    assert sign_of_turning([RegionSeries(values.T) for values in runs], by_smoothness=False)
