"""Files that mark the frames to leave out."""

import numpy as np
import pytest
from scipy.io import savemat

from brainggm.exceptions import InputError
from brainggm.extraction import Recipe, gather_nuisance
from brainggm.io import read_censor

pytestmark = pytest.mark.filterwarnings("error")

KEEP = ~np.isin(np.arange(20), [4, 5, 17])


def lines(*columns, header=""):
    return header + "".join("\t".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        lines(KEEP * 1),
        lines(KEEP * 1.0, header="# 1d_tool.py\n"),
        " ".join(map(str, KEEP * 1)),
        lines(KEEP * 1, header="censor\n"),
        lines(range(20), KEEP * 1, header="frame\tkeep\n"),
        lines(~KEEP * 1, header="framewise_displacement\n"),
        lines(
            np.linspace(0, 1, 20), ~KEEP * 1, header="framewise_displacement\tmotion_outlier00\n"
        ),
        lines(~KEEP * 1, KEEP * 1, header="framewise_displacement_hash-ab12\texact_9_hash-ab12\n"),
        lines(np.where(KEEP, "TRUE", "FALSE"), header="keep\n"),
        lines(range(20), ~KEEP, header="\toutlier\n"),
        lines(KEEP),
        "# Exported today\nframe,outlier\n" + lines(range(20), ~KEEP * 1).replace("\t", ","),
        lines(
            np.isin(range(20), [4, 5]) * 1,
            np.isin(range(20), 17) * 1,
            ~KEEP * 1,
            header="framewise_displacement\tcensor_between\tdenoising\n",
        ),
        lines(KEEP * 1, header='"x"\n'),
        lines(*np.eye(20, dtype=int)[~KEEP]),
    ],
)
def test_the_same_frames_however_they_are_marked(tmp_path, text):
    (path := tmp_path / "marks.txt").write_text(text)
    assert read_censor(path, 20, "run").tolist() == KEEP.tolist()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (lines(~KEEP * 1), "mostly 0.*'keep'.*'outlier'"),
        (lines(KEEP * 1, header="is_bad\n"), "unknown heading 'is_bad'.*'keep'.*'outlier'"),
        (lines(KEEP * 1, header="not_outlier\n"), "unknown heading 'not_outlier'"),
        (lines(KEEP * 1, header="spike_free\n"), "unknown heading 'spike_free'"),
        (lines(KEEP[1:] * 1), "has 19 rows.*each of the 20 frames"),
        (lines([4, 5, 17]), "3 rows and values like 4"),
        (lines(KEEP * 1, ~KEEP * 1), "2 columns of 0 and 1"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, words):
    (path := tmp_path / "marks.txt").write_text(text)
    with pytest.raises(InputError, match=words):
        read_censor(path, 20, "run")


def test_xcp_d_s_marks_drop_frames_even_if_they_are_most(tmp_path):
    (path := tmp_path / "o.tsv").write_text(
        lines(KEEP * 1, header="framewise_displacement_hash-ab12\n")
    )
    assert np.flatnonzero(read_censor(path, 20, "run")).tolist() == [4, 5, 17]


def test_a_mask_of_numpy_or_matlab(tmp_path):
    np.save(tmp_path / "mask.npy", KEEP)
    savemat(tmp_path / "mask.mat", {"tmask": KEEP})
    for name in ("mask.npy", "mask.mat"):
        assert read_censor(tmp_path / name, 20, "run").tolist() == KEEP.tolist()


def test_in_a_1d_file_1_keeps_however_few_are_left(tmp_path):
    (path := tmp_path / "marks.1D").write_text(lines(np.arange(20) // 19))
    assert read_censor(path, 20, "run").sum() == 1


def test_a_censor_file_is_not_taken_for_confounds_but_a_task_s_blocks_are(tmp_path):
    (path := tmp_path / "marks.1D").write_text(lines(KEEP * 1))
    with pytest.raises(InputError, match="looks like a censor file"):
        gather_nuisance(path, Recipe(), 20, "run")
    path.write_text(lines(np.arange(20) // 5 % 2))
    assert gather_nuisance(path, Recipe(), 20, "run").regressors.shape == (20, 1)
