"""Tables of nuisance regressors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pipeline_helpers import simulated_confounds

from brainggm.exceptions import InputError
from brainggm.io._formats._reading import read_confounds

pytestmark = pytest.mark.filterwarnings("error")

TABLE = simulated_confounds(12, np.random.default_rng(0))
MOTION = np.vstack([np.zeros(6), np.random.default_rng(1).normal(size=(11, 6))])


@pytest.mark.parametrize(
    "style",
    [
        {"sep": "\t", "na_rep": "n/a", "index": False},
        {"sep": ";", "decimal": ",", "encoding": "utf-16", "index": False},
        {"lineterminator": "\r\n"},
        {"sep": " ", "na_rep": "NA", "index_label": False},
    ],
)
@pytest.mark.parametrize("columns", [list(TABLE), ["csf_derivative1", "csf", "std_dvars"]])
def test_the_first_row_keeps_its_gaps(tmp_path, style, columns):
    TABLE[columns].to_csv(tmp_path / "confounds.tsv", **style)
    found = read_confounds(tmp_path / "confounds.tsv")
    pd.testing.assert_frame_equal(found, TABLE[columns], check_exact=True)


def test_a_first_row_with_nothing_but_its_number(tmp_path):
    differences = TABLE[["csf_derivative1", "std_dvars"]]
    differences.to_csv(tmp_path / "confounds.csv")
    pd.testing.assert_frame_equal(read_confounds(tmp_path / "confounds.csv"), differences)


def test_one_column(tmp_path):
    TABLE[["std_dvars"]].to_csv(tmp_path / "dvars.tsv", index=False, na_rep="n/a")
    pd.testing.assert_frame_equal(read_confounds(tmp_path / "dvars.tsv"), TABLE[["std_dvars"]])


@pytest.mark.parametrize("name", ["mcf.par", "rp_run.txt", "dfile.1D"])
def test_a_motion_file_has_no_header_and_starts_with_zeros(tmp_path, name):
    np.savetxt(tmp_path / name, MOTION, "%26.17g", "  ", "  \n")
    assert_array_equal(read_confounds(tmp_path / name), MOTION)


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("width", [1, 2, 6])
def test_the_column_numbers_of_pandas_are_no_frame(tmp_path, index, width):
    pd.DataFrame(MOTION[1:, :width]).to_csv(tmp_path / "motion.csv", index=index)
    found = read_confounds(tmp_path / "motion.csv")
    # A lone 0 is also how a motion parameter starts; the run's length then tells.
    assert_array_equal(found, MOTION[:, :1] if (width, index) == (1, False) else MOTION[1:, :width])


def test_a_linear_trend_and_spikes_are_regressors(tmp_path):
    design = np.c_[np.arange(12), np.ones(12), np.eye(12)[:, :2]]
    np.savetxt(tmp_path / "design.txt", design, "%d")
    assert_array_equal(read_confounds(tmp_path / "design.txt"), design)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,a\n1.5,2\n2.5,3\n", "more than one column a"),
        ("a,b\n1.5,x\n2.5,3\n", "line 2, column 2"),
    ],
)
def test_a_faulty_table_is_named(tmp_path, content, cause):
    (tmp_path / "confounds.csv").write_text(content)
    with pytest.raises(InputError, match=f"confounds.csv.*{cause}"):
        read_confounds(tmp_path / "confounds.csv")
