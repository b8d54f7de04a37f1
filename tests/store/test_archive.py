import io

import numpy as np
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
