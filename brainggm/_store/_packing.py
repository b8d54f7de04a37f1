"""Making a numeric array smaller, with every bit kept.

Measurements share their signs and exponents, and little else. So the first bytes of all values are
put together, then the second, and so on, and each stretch gets a Huffman code of its own.
"""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._gzip import fast_zlib


def pack(array: NDArray[Any]) -> tuple[NDArray[np.uint8], dict[str, Any]]:
    """Return a zlib stream, and the layout that ``unpack`` needs with it."""
    order: Any = "F" if np.isfortran(array) else "C"
    is_square = array.ndim == 2 and array.shape[0] == array.shape[1]
    symmetric = is_square and array.tobytes() == array.T.tobytes()
    values = array[np.tri(len(array), dtype=bool)] if symmetric else array.ravel(order)
    by_place = values.view(np.uint8).reshape(-1, array.itemsize).T
    # Searching for repeats other than runs would be slow, and find none.
    compressor = zlib.compressobj(1, strategy=zlib.Z_RLE)
    stream = compressor.compress(np.ascontiguousarray(by_place).data) + compressor.flush()
    layout = {"dtype": array.dtype.str, "shape": array.shape, "order": order}
    return np.frombuffer(stream, np.uint8), layout | {"symmetric": symmetric}


def unpack(stream: NDArray[np.uint8], layout: Mapping[str, Any]) -> NDArray[Any]:
    """Return the array that was packed."""
    dtype, shape, order = np.dtype(layout["dtype"]), layout["shape"], layout["order"]
    by_place = np.frombuffer(fast_zlib.decompress(stream.data), np.uint8)
    values = np.stack([*by_place.reshape(dtype.itemsize, -1)], axis=1).view(dtype).ravel()
    if not layout["symmetric"]:
        return values.reshape(shape, order=order)
    matrix, lower = np.empty(shape, dtype, order), np.tri(shape[0], dtype=bool)
    matrix[lower] = matrix.T[lower] = values
    return matrix
