"""Files that are given for a run or its motion, and hold something else."""

import nibabel
import numpy as np
import pytest
from image_helpers import atlas_image

from brainggm import extract_timeseries
from brainggm.exceptions import DataWarning, InputError
from brainggm.extraction import Recipe, gather_nuisance

MOTION = np.linspace(0.1, 0.3, 20).round(3)


def motion_of(folder, cells):
    (path := folder / "fd.txt").write_text("".join(f"{cell}\n" for cell in cells))
    return gather_nuisance(None, Recipe(), 20, "run", motion=path).motion


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ((MOTION < 0.25) * 1, "only whole numbers"),
        (["frame", *range(20)], "only whole numbers"),
        (["n/a"] * 20, "no values"),
        (MOTION * 100 + 20, "median of 40"),
        ([*MOTION[:5], "", *MOTION[6:]], "blank line"),
    ],
)
def test_what_is_no_displacement_is_set_aside(tmp_path, cells, words):
    with pytest.warns(DataWarning, match=words):
        assert motion_of(tmp_path, cells) is None


@pytest.mark.parametrize("heading", ["Framewise Displacement", "framewise_displacement_hash-ab12"])
def test_displacement_is_found_however_it_is_headed(tmp_path, heading):
    cells = [f"rmsd\t{heading}", *(f"0.5\t{value}" for value in MOTION)]
    assert motion_of(tmp_path, cells).tolist() == MOTION.tolist()


def test_a_matrix_saved_as_an_image_is_called_that():
    with pytest.raises(InputError, match="GIFT.*numpy.save"):
        extract_timeseries(nibabel.Nifti1Image(np.ones((40, 5)), np.eye(4)), atlas_image())
