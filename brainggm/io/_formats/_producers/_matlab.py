"""MATLAB files of any version: a matrix, or a cell of one vector per region, however nested."""

import io
import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from brainggm._utils._limits import MAX_REGIONS, check_memory
from brainggm.exceptions import InputError
from brainggm.io._base._bids import extension_of
from brainggm.io._base._opening import open_input
from brainggm.io._formats._general._layout import to_series
from brainggm.io._formats._producers._producer import Producer
from brainggm.io._formats._producers._variables import (
    TRUTHS,
    Variable,
    choose_matrix,
    kind_of_dtype,
)
from brainggm.io._formats._table_file import REGIONS_BY_TIME, Grid, TableFile, check_shape

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED, _LAST_TYPE = 14, 15, 18
_RESERVED_TYPES = (0, 8, 10, 11, _COMPRESSED)
_SPARSE_CLASS, _OPAQUE_CLASS = 5, 17


def checked_variable(stream: IO[bytes], path: Path, position: int) -> bytes:
    """Return a file of one variable, in which no array claims more than is there.

    SciPy allocates whatever a header inside a cell or struct asks for.
    """
    stream.seek(0)
    header = stream.read(_HEADER_BYTES)
    order = "<" if header.endswith(b"IM") else ">"
    for _ in range(position):
        stream.seek(struct.unpack(f"{order}II", stream.read(8))[1], io.SEEK_CUR)
    tag = stream.read(8)
    kind, size = struct.unpack(f"{order}II", tag)
    check_memory(f"Reading {path}", 3 * size)
    content = stream.read(size)
    if kind == _COMPRESSED:
        inflater = zlib.decompressobj()
        tag = inflater.decompress(content, 8)
        size = struct.unpack(f"{order}II", tag)[1]
        check_memory(f"Reading {path}", 3 * size)
        content = inflater.decompress(inflater.unconsumed_tail, size + 1)[:size]
    _check_array(memoryview(content), order, path)
    return header + tag + content


def _check_array(content: memoryview, order: str, path: Path) -> None:
    parts = list(_elements(content, order))
    if not parts:
        return
    array_class = struct.unpack_from(f"{order}I", parts[0][1])[0] & 0xFF
    if not 0 < array_class <= _OPAQUE_CLASS:
        raise ValueError("an array has no known class")
    if array_class not in (_SPARSE_CLASS, _OPAQUE_CLASS):
        shape = np.frombuffer(parts[1][1], f"{order}u4").tolist()
        if prod(shape) > len(content):
            check_shape(str(path), shape)
            raise ValueError(f"an array of shape {shape} has only {len(content)} bytes")
    for kind, part in parts:
        if kind == _MATRIX:
            _check_array(part, order, path)


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        if kind >> 16:  # Up to four bytes are packed into the tag itself.
            kind, size, first, after = kind & 0xFFFF, kind >> 16, start + 4, start + 8
        else:
            first, after = start + 8, start + 8 + size + -size % 8
        if kind in _RESERVED_TYPES or kind > _LAST_TYPE or first + size > len(content):
            raise ValueError("an element overruns its array or has no known type")
        yield kind, content[first : first + size]
        start = after


_NUMERIC = re.compile(r"double|single|u?int\d+")
_DEEPEST_NESTING = 4
_LONGEST_NAME = 1000
_UNREAD = "a sparse matrix or an object"
_DAMAGE = (ValueError, TypeError, LookupError, OSError, RuntimeError, struct.error, zlib.error)


def _recognises(file: TableFile) -> bool:
    # FSL and MATLAB's -ascii write text under the same extension, and version 4 has no signature.
    signed = file.start.startswith(b"MATLAB") and b"MAT-file" in file.start[:64]
    return signed or (extension_of(file.path) == ".mat" and b"\0\0" in file.start[:64])


@contextmanager
def open_mat(path: Path) -> Iterator[dict[str, Variable]]:
    """List a file's variables without loading them, and name the file in any failure to."""
    from scipy.io.matlab import MatReadError, matfile_version

    with open_input(path, seekable=True) as stream:
        try:
            version = matfile_version(stream)[0]
            if version < 2:
                yield _list_variables(stream, path, version)
                return
            import h5py

            with h5py.File(stream, "r") as file:
                yield _members(file, "")
        except InputError:
            raise
        except (MatReadError, *_DAMAGE) as error:
            raise InputError(
                f"{path} is damaged, cut off, or laid out in an unknown way ({error}). In MATLAB, "
                "save the series as a plain matrix with save(file, 'name', '-v7')."
            ) from error


def read_grid(file: TableFile) -> Grid:
    """Read one matrix, which ``variable`` names as MATLAB would: ``data.runs{2,1}``."""
    # A row or column of cells goes by one subscript, with or without a 1 beside it.
    wanted = file.variable and file.variable.replace(" ", "")
    short = wanted and re.sub(r"(?<=[{(])1,(?=\d+[})])|,1(?=[})])", "", wanted)
    with open_mat(file.path) as stored:
        variables: dict[str, Variable] = {}
        for name, variable in stored.items():
            if not wanted or wanted.startswith(name) or re.search("label|roi|region", name.lower()):
                variables.update(_unpack(name, variable, file.path, wanted or ""))
            else:
                variables[name] = variable
        if not wanted and {"xY.u", "xY.XYZmm"} <= variables.keys():
            raise InputError(
                f"{file.path} is a VOI file of SPM, which holds one region: xY.u is its series, "
                "and xY.y its voxels. Put every region's xY.u side by side, and save that matrix."
            )
        return choose_matrix(variables, file.path, short if short in variables else wanted)


def _unpack(
    name: str, variable: Variable, path: Path, wanted: str, depth: int = 0
) -> Iterator[tuple[str, Variable]]:
    """List the arrays inside a variable."""
    if variable.kind == "cell":
        check_shape(str(path), variable.shape)
    nested = variable.kind in ("cell", "struct") and prod(variable.shape) <= MAX_REGIONS
    parts = variable.parts() if nested and depth < _DEEPEST_NESTING else {}
    cells = list(parts.values()) if variable.kind == "cell" and variable.n_axes == 1 else []
    if not parts:
        yield name, variable
    elif cells and all(cell.kind == "text" and prod(cell.shape) == 1 for cell in cells):
        yield name, Variable(variable.shape, "text", lambda: np.hstack([c.load() for c in cells]))
    elif cells and all(cell.kind == "numbers" and cell.n_axes < 2 for cell in cells):
        shape = len(cells), max(prod(cell.shape) for cell in cells)
        load = partial(_stack, cells, shape, f"{path}: {name}")
        yield name, Variable(shape, "numbers", load, REGIONS_BY_TIME)
    else:
        for suffix, part in parts.items():
            # A lone cell is only a wrapper, and needs no subscript.
            lone = variable.kind == "cell" and len(parts) == 1 and f"{name}{{" not in wanted
            yield from _unpack(name if lone else name + suffix, part, path, wanted, depth + 1)


def _stack(cells: list[Variable], shape: tuple[int, int], name: str) -> NDArray[np.float64]:
    rows = np.full(shape, np.nan)
    for position, cell in enumerate(cells):
        values = np.ravel(cell.load())
        if len(values) == shape[1]:
            rows[position] = values
        elif not np.isnan(values).all():  # An empty parcel is left as [] or as one NaN.
            raise InputError(
                f"{name}: cell {position + 1} has {len(values)} values and another has "
                f"{shape[1]}. Each cell must hold one region's whole run."
            )
    return rows


def _subscripts(shape: tuple[int, ...]) -> Iterable[str]:
    """Spell the position of each element, in MATLAB's order."""
    sizes = [prod(shape)] if prod(shape) == max(shape) else shape[::-1]
    return (",".join(str(k + 1) for k in position[::-1]) for position in np.ndindex(*sizes))


def _list_variables(stream: IO[bytes], path: Path, version: int) -> dict[str, Variable]:
    from scipy.io import loadmat, whosmat

    def load(name: str, position: int) -> NDArray[Any]:
        source = io.BytesIO(checked_variable(stream, path, position)) if version else stream
        source.seek(0)
        values = np.asarray(loadmat(source, variable_names=[name])[name])
        if values.dtype.kind == "c":
            raise InputError(f"{path}: {name} holds complex numbers. Save real ones.")
        return values

    def describe(name: str, position: int, shape: tuple[int, ...], kind: str) -> Variable:
        loader = partial(load, name, position)
        return Variable(shape, _kind(kind), loader, parts=lambda: _parts(loader()))

    listed = enumerate(whosmat(stream))
    return {name: describe(name, k, *rest) for k, (name, *rest) in listed if name[:2] != "__"}


def _parts(values: NDArray[Any]) -> dict[str, Variable]:
    """Describe the cells or fields of what SciPy has loaded."""

    def describe(content: Any) -> Variable:
        part = np.asarray(content)
        if part.dtype == object and not part.ndim:
            return Variable(getattr(content, "shape", (1, 1)), _UNREAD, lambda: part)
        kind = "cell" if part.dtype == object else kind_of_dtype(part.dtype)
        kind = "struct" if part.dtype.names else kind
        return Variable(part.shape or (0,), kind, lambda: part, parts=lambda: _parts(part))

    elements = zip(_subscripts(values.shape), values.ravel("F"), strict=True)
    if not values.dtype.names:
        return {f"{{{position}}}": describe(cell) for position, cell in elements}
    return {
        f"({position}).{field}" if values.size > 1 else f".{field}": describe(element[field])
        for position, element in elements
        for field in values.dtype.names
    }


def _members(group: Any, prefix: str = ".") -> dict[str, Variable]:
    """Describe the variables or fields in a group of a version 7.3 file, which is HDF5."""
    import h5py

    inside = (key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink))
    return {prefix + key: _describe_node(group[key]) for key in inside if key[0] != "#"}


def _describe_node(node: Any) -> Variable:
    stored = node.attrs.get("MATLAB_class", "double")
    kind = _kind(stored.decode() if isinstance(stored, bytes) else str(stored))
    if not hasattr(node, "dtype"):
        kind = kind if kind == "struct" else _UNREAD
        return Variable((1, 1), kind, lambda: np.empty(0), parts=partial(_members, node))
    if "MATLAB_empty" in node.attrs:
        return Variable((0, 0), "numbers", lambda: np.empty((0, 0)))
    shape = node.shape[::-1] or (1, 1)  # MATLAB stores by column, so HDF5 shows the transpose.

    def cells() -> dict[str, Variable]:
        references = zip(_subscripts(shape), np.ravel(node), strict=True)
        return {f"{{{position}}}": _describe_node(node.file[to]) for position, to in references}

    if node.external or node.is_virtual:
        kind = "values in another file"
    elif node.dtype == object:
        kind = "cell"
    elif kind == "text" and node.size == max(shape) < _LONGEST_NAME:
        return Variable((1,), kind, lambda: np.array(["".join(map(chr, np.ravel(node)))]))
    elif kind in ("text", "cell") or node.dtype.kind not in "iuf":
        kind = "MATLAB char" if kind == "text" else f"values of type {node.dtype}"
    return Variable(shape, kind, partial(np.transpose, node), parts=cells)


def _kind(matlab_class: str) -> str:
    kinds = {"char": "text", "cell": "cell", "struct": "struct", "logical": TRUTHS}
    known = "numbers" if _NUMERIC.fullmatch(matlab_class) else kinds.get(matlab_class)
    return known or f"MATLAB {matlab_class}"


MATLAB = Producer(_recognises, lambda file: to_series(read_grid(file), file))
