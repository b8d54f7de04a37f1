"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import tokenize
import zipfile
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from brainggm.exceptions import InputError
from brainggm.io._base._opening import open_input
from brainggm.io._formats._general._layout import to_series
from brainggm.io._formats._producers._producer import Producer
from brainggm.io._formats._producers._variables import (
    Variable,
    choose_matrix,
    kind_of_dtype,
    load_matrix,
)
from brainggm.io._formats._table_file import Grid, TableFile

_ZIP_MAGIC = b"PK\x03\x04"


def read_grid(file: TableFile) -> Grid:
    """Read the array of a .npy file, or one matrix of a .npz file."""
    zipped = file.start.startswith(_ZIP_MAGIC)
    with open_input(file.path, seekable=zipped) as stream:
        if zipped:
            return _read_npz(stream, file.path, file.variable)
        return load_matrix(_npy_variable(stream, str(file.path)), str(file.path))


def _read_npz(stream: IO[bytes], path: Path, wanted: str | None) -> Grid:
    try:
        with zipfile.ZipFile(stream) as archive:
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            if not members:
                raise InputError(
                    f"{path} is a workbook or an archive with no NumPy array in it. Save the table "
                    "as TSV or CSV."
                )
            variables = {
                name.removesuffix(".npy"): _npy_variable(archive.open(name), str(path))
                for name in members
            }
            return choose_matrix(variables, path, wanted)
    except (zipfile.BadZipFile, RuntimeError) as error:  # RuntimeError: encrypted, or odd packing.
        raise InputError(f"{path} is damaged or cut off ({error}). Copy it again.") from error


def _npy_variable(stream: IO[bytes], name: str) -> Variable:
    try:
        version = np.lib.format.read_magic(stream)
        read_header = {1: np.lib.format.read_array_header_1_0}.get(
            version[0], np.lib.format.read_array_header_2_0
        )
        shape, fortran_order, dtype = read_header(stream)
        if min(shape, default=0) < 0:
            raise ValueError(f"its shape is {shape}")
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise InputError(f"{name} has a damaged header ({error}). Save it again.") from error

    def load() -> NDArray[Any]:
        n_bytes, content = prod(shape) * dtype.itemsize, bytearray()
        # Growing by chunks, a header that overstates its file allocates nothing.
        while chunk := stream.read(min(n_bytes - len(content), 2**24)):
            content += chunk
        if len(content) < n_bytes:
            raise InputError(
                f"{name} is cut off: its header promises {n_bytes:,} bytes of values and "
                f"{len(content):,} follow. Copy it again."
            )
        stream.read(1)  # Reaching the end has gzip verify its checksum.
        return np.frombuffer(content, dtype).reshape(shape, order="F" if fortran_order else "C")

    return Variable(shape, kind_of_dtype(dtype), load)


NUMPY = Producer(
    lambda file: file.start.startswith((np.lib.format.MAGIC_PREFIX, _ZIP_MAGIC)),
    lambda file: to_series(read_grid(file), file),
)
