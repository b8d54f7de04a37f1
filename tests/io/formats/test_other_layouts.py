"""Long and stacked tables are named for what they are, and tables like them are still read."""

import numpy as np
import pandas as pd
import pytest

from brainggm import read_timeseries
from brainggm.exceptions import DataWarning, InputError

WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 4)), columns=list("wxyz"))
MELTED = WIDE.rename_axis("time").reset_index().melt("time")


def read(table, folder, **options):
    table.to_csv(folder / "run.csv", index=table.columns.nlevels > 1)
    return read_timeseries(folder / "run.csv", **options)


@pytest.mark.parametrize(
    "table",
    [
        MELTED,
        MELTED.sort_values("time").set_axis(["frame", "ROI", "beta"], axis=1),
        MELTED.assign(variable=np.repeat([1, 2, 3, 4], 60)).rename(columns={"variable": "roi"}),
        MELTED.assign(subject="s1", event="task").rename(columns={"variable": "region"}),
    ],
)
def test_a_long_table_is_called_that(tmp_path, table):
    with pytest.raises(InputError, match="long format.*pivot"):
        read(table, tmp_path)


@pytest.mark.parametrize("heading", ["SUB_ID", "subject", "ScanDir ID", "participant"])
@pytest.mark.parametrize("ids", [[1, 2, 3], [50002, 50003, 50004], ["a", "b", "c"]])
@pytest.mark.filterwarnings("ignore:.*holds text")
def test_stacked_subjects_are_called_that(tmp_path, heading, ids):
    with pytest.raises(InputError, match="more than one subject: 3 are stacked"):
        read(WIDE.assign(**{heading: np.repeat(ids, 20)}), tmp_path)


def test_several_rows_of_headings_and_a_cube_are_called_that(tmp_path):
    levels = pd.MultiIndex.from_product([[1, 2], [1], ["lh", "rh"]], names=["net", "node", "side"])
    with pytest.raises(InputError, match=r"3 rows of headings \(net, node, side\)"):
        read(WIDE.set_axis(levels, axis=1), tmp_path)
    np.save(tmp_path / "cube.npy", np.ones((60, 4, 3)))
    with pytest.raises(InputError, match="three axes, as several subjects"):
        read_timeseries(tmp_path / "cube.npy")


def test_wide_tables_with_such_headings_are_read(tmp_path):
    named = WIDE.set_axis(["Sub", "signal", "area", "z"], axis=1)
    assert read(named, tmp_path).regions.tolist() == list(named)
    with pytest.warns(DataWarning, match="left out the columns label"):
        assert read(WIDE.assign(label=[0, 1] * 30), tmp_path).shape == (60, 4)
