import warnings
from dataclasses import replace

import numpy as np
from cohort_helpers import assert_same, chain

from brainggm import RegionSeries, read_timeseries
from brainggm._store._text_files import series_files


def test_all_that_is_known_of_a_recording_is_read_back(tmp_path):
    frames = np.r_[2:20, 23:50]
    motion = np.where(frames == 2, np.nan, frames / 100)
    run = RegionSeries(
        chain(45, 0),
        regions=[3, 5, 8, 13, 21, 34],
        frames=frames,
        runs=(frames >= 30).astype(int),
        recordings=np.zeros(45, int),
        t_r=1.5,
        coverage=np.linspace(0.5, 1, 6),
        high_pass=0.01,
        low_pass=0.08,
        n_regressors=3,
        confound_basis=np.linalg.qr(chain(45, 1, 3))[0],
        motion=motion,
        n_dropped=7,
    )
    for name, data in series_files("run_timeseries", run).items():
        (tmp_path / name).write_bytes(data)
    with warnings.catch_warnings(action="ignore"):
        read = read_timeseries(tmp_path / "run_timeseries.tsv")
    assert_same(replace(read, source=None), run)
