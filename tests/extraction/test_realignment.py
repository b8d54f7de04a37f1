"""Framewise displacement from the realignment parameters of each package."""

import numpy as np
import pytest

from brainggm.exceptions import DataWarning
from brainggm.extraction._motion import read_motion

RNG = np.random.default_rng(0)
SHIFTS = RNG.normal(0, 0.03, (40, 3)).cumsum(axis=0)
RADIANS = RNG.normal(0, 0.0005, (40, 3)).cumsum(axis=0)
DEGREES = np.degrees(RADIANS)
POWER = [
    sum(
        abs(SHIFTS[t, k] - SHIFTS[t - 1, k]) + 50 * abs(RADIANS[t, k] - RADIANS[t - 1, k])
        for k in range(3)
    )
    for t in range(1, 40)
]


def displacement(path, columns, header=""):
    np.savetxt(path, np.column_stack(columns), header=header, comments="")
    return read_motion(path, 40, "run")


@pytest.mark.parametrize(
    ("name", "columns", "header"),
    [
        ("rp_abold.txt", [SHIFTS, RADIANS], ""),
        ("prefiltered_func_data_mcf.par", [RADIANS, SHIFTS], ""),
        ("dfile.r01.1D", [DEGREES, SHIFTS], ""),
        ("volreg.txt", [np.arange(40), DEGREES, SHIFTS, SHIFTS[:, :2]], ""),
        ("Movement_Regressors.txt", [SHIFTS, DEGREES, SHIFTS, DEGREES], ""),
        ("renamed.txt", [SHIFTS, RADIANS], ""),
        ("renamed.txt", [RADIANS, SHIFTS], ""),
        ("motion.tsv", [RADIANS, SHIFTS], "rot_x rot_y rot_z trans_x trans_y trans_z"),
        ("motion.txt", [DEGREES, SHIFTS], "roll pitch yaw dS dL dP"),
    ],
)
def test_every_layout_gives_the_displacement_of_power(tmp_path, name, columns, header):
    np.testing.assert_allclose(displacement(tmp_path / name, columns, header), [np.nan, *POWER])


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("renamed.txt", [DEGREES, SHIFTS]),
        ("rp_bold.txt", [RADIANS, SHIFTS]),
        ("motion.1D", [SHIFTS, RADIANS]),
        ("motion_deriv.1D", [DEGREES, SHIFTS]),
        ("mat.aff12.1D", [DEGREES, SHIFTS] * 2),
    ],
)
def test_an_unclear_layout_leaves_motion_unchecked(tmp_path, name, columns):
    with pytest.warns(DataWarning, match=f"{name} has.*stays unchecked"):
        assert displacement(tmp_path / name, columns) is None
