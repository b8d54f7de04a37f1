import gc
import io
import sys

import numpy as np
import pandas as pd
import pytest

from brainggm._store._archive import archive_bytes, read_archive

GRID = np.arange(24.0).reshape(2, 3, 4)


@pytest.mark.parametrize(
    "array",
    [
        GRID,
        GRID.T,
        GRID[:, ::2],
        GRID[:0],
        GRID > 5,
        GRID.astype(">f4"),
        np.array(3),
        np.array(["", "é"]),
    ],
)
def test_arrays_are_read_as_numpy_reads_them(array):
    data = archive_bytes({"other": np.arange(3), "wanted": array})
    read = read_archive(data, [], ["wanted"])
    np.testing.assert_array_equal(read, np.load(io.BytesIO(data))["array1"], strict=True)
    np.testing.assert_array_equal(read, array, strict=True)
    assert read.flags.writeable and read.flags.aligned


NOISE = np.random.default_rng(0).standard_normal((60, 60))
SYMMETRIC = NOISE + NOISE.T
SPECIAL = np.tile([np.nan, -np.inf, -0.0, 0.0, 5e-324], (30, 30))


@pytest.mark.parametrize(
    "array",
    [
        *(NOISE, NOISE.T, NOISE[::2, ::-3], NOISE.ravel()[::2], NOISE.reshape(3, 20, 60).T),
        *(NOISE.astype(kind) for kind in ("f2", ">f4", "c16", "i8", "U12")),
        *(SYMMETRIC, SYMMETRIC.T, SYMMETRIC > 0, SPECIAL, np.triu(np.full((30, 30), -0.0))),
    ],
)
def test_large_arrays_keep_every_bit_and_their_order(array):
    first, second = read_archive(archive_bytes([array, array]), [])
    assert (first.dtype, first.shape) == (array.dtype, array.shape)
    assert first.tobytes() == second.tobytes() == array.tobytes()
    assert np.isfortran(first) == np.isfortran(array)
    assert first.flags.writeable and not np.shares_memory(first, second)


def test_what_recurs_takes_no_room():
    alone = len(archive_bytes(NOISE))
    assert alone < NOISE.nbytes
    assert len(archive_bytes([NOISE, NOISE.copy()])) < 1.02 * alone
    assert len(archive_bytes(SYMMETRIC)) < 0.6 * alone


@pytest.mark.parametrize("rows", [slice(None), slice(0), slice(1, 2)])
def test_a_table_keeps_its_types_whichever_rows_are_left(rows):
    table = pd.DataFrame({"subject": ["01", None], "value": [0.5, 1.0]})[rows]
    table = table.reset_index(drop=True)
    pd.testing.assert_frame_equal(read_archive(archive_bytes(table), []), table)


def test_reading_leaves_no_hold_on_the_bytes():
    data = archive_bytes({"a": [np.arange(1000.0)]})
    before = sys.getrefcount(data)
    gc.disable()
    try:
        read_archive(data, [])
        assert sys.getrefcount(data) == before
    finally:
        gc.enable()
