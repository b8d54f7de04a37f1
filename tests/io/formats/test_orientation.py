"""Which axis is time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

from brainggm import read_timeseries
from brainggm.exceptions import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.random.default_rng(0).normal(size=(30, 12))
NAMES = [f"ROI {k}" for k in range(12)]
LABELS = list(range(3, 39, 3))


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        if isinstance(content, str):
            (path := tmp_path / "run.csv").write_text(content)
        else:
            np.save(path := tmp_path / "run.npy", content)
        return read_timeseries(path, **options)

    return write_and_read


def noise(*shape):
    return np.random.default_rng(1).normal(size=shape)


@pytest.mark.parametrize("as_text", [False, True])
def test_a_wide_matrix_needs_the_option_or_the_atlas_size(read, as_text):
    wide = pd.DataFrame(VALUES.T).to_csv(index=False) if as_text else VALUES.T
    with pytest.raises(InputError, match="12 rows and 30 columns.*orientation="):
        read(wide)
    with pytest.raises(InputError, match="orientation="):
        read(wide, n_regions=268)
    assert_array_equal(read(wide, orientation="regions-by-time").data, VALUES)
    assert_array_equal(read(wide, n_regions=12).data, VALUES)
    assert_array_equal(read(wide, orientation="time-by-regions").data, VALUES.T)
    assert_array_equal(read(wide, n_regions=30).data, VALUES.T)


def test_the_atlas_size_turns_a_tall_matrix(read):
    assert_array_equal(read(VALUES, n_regions=30).data, VALUES.T)


@pytest.mark.parametrize(("shape", "turned"), [((268, 437), True), ((217, 268), False)])
def test_the_size_of_the_default_atlas_settles_a_wide_matrix_with_a_warning(read, shape, turned):
    with pytest.warns(DataWarning, match="regions of Shen-268"):
        series = read(noise(*shape))
    assert_array_equal(series.data, noise(*shape).T if turned else noise(*shape))


@pytest.mark.parametrize("shape", [(268, 400), (268, 200), (268, 268)])
def test_268_rows_could_be_frames_of_another_atlas(read, shape):
    with pytest.raises(InputError, match="orientation="):
        read(noise(*shape))


def test_autocorrelation_on_the_wrong_axis_is_pointed_out(read):
    series = lfilter([1], [1, -0.8], noise(120, 400), axis=0)
    with pytest.warns(DataWarning, match="more smoothly along a row"):
        read(series.T)


def test_rows_with_baselines_are_refused_and_columns_with_them_are_read(read):
    baselines = np.random.default_rng(2).uniform(200, 600, 70)
    with pytest.raises(InputError, match="baselines of their own.*orientation="):
        read((noise(60, 70) + baselines).T)
    upright = noise(80, 70) + baselines + np.linspace(0, 100, 80)[:, None]
    assert_array_equal(read(upright).data, upright)


@pytest.mark.parametrize("header", [NAMES, LABELS, list(range(1, 13))])
def test_a_short_run_with_a_header_is_not_turned(read, header):
    series = read(pd.DataFrame(VALUES[:5], columns=header).to_csv(index=False))
    assert_array_equal(series.data, VALUES[:5])
    assert series.regions.tolist() == header


def test_labels_outweigh_a_frame_count_that_equals_the_atlas_size(read):
    assert (
        read(pd.DataFrame(VALUES, columns=LABELS).to_csv(index=False), n_regions=30).shape[1] == 12
    )


@pytest.mark.parametrize("n_frames", [8, 30])
@pytest.mark.parametrize("header", [None, "{}", "V{}", "t{}"])
def test_named_rows_are_regions(read, n_frames, header):
    first = header == "V{}"
    columns = header and [header.format(k + first) for k in range(n_frames)]
    series = read(pd.DataFrame(VALUES[:n_frames].T, NAMES, columns).to_csv(header=bool(header)))
    assert_array_equal(series.data, VALUES[:n_frames])
    assert series.regions.tolist() == NAMES


@pytest.mark.parametrize(
    ("corner", "options"), [("node/volume", {}), ("region", {}), ("", {"n_regions": 12})]
)
def test_an_index_of_labels_gives_the_regions(read, corner, options):
    series = read(pd.DataFrame(VALUES.T, LABELS).to_csv(index_label=corner), **options)
    assert_array_equal(series.data, VALUES)
    assert series.regions.tolist() == LABELS
    assert not series.positional


def test_rows_named_as_times_are_frames(read):
    times = pd.date_range("2020-01-01", periods=30, freq="2s")
    assert_array_equal(read(pd.DataFrame(VALUES, times).to_csv()).data, VALUES)


def test_repeated_names_can_give_way_to_positions(read):
    text = pd.DataFrame(VALUES[:, :4], columns=["a", "back", "b", "back"]).to_csv(index=False)
    with pytest.raises(InputError, match="more than one region called back.*header=False"):
        read(text)
    assert_array_equal(read(text, header=False).data, VALUES[:, :4])
