"""Result objects stored exactly, as plain arrays and a JSON tree in one ``.npz`` file.

Nothing is pickled: reading builds only the dataclasses that the caller allows. Large arrays are
packed without loss, and an array that recurs is stored once.
"""

import dataclasses
import hashlib
import io
import json
import math
import struct
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from brainggm._store._packing import pack, unpack

_TREE = "tree"
# Packing a smaller array would save less than it takes to describe.
_LEAST_PACKED_BYTES = 2048


def archive_bytes(value: Any) -> bytes:
    """Pack dataclasses, mappings, sequences, tables, arrays and scalars."""
    arrays: dict[str, Any] = {}
    tree = json.dumps(_encode(value, arrays))
    arrays[_TREE] = np.frombuffer(tree.encode(), np.uint8)
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def read_archive(
    data: bytes, classes: Iterable[type], path: Sequence[Any] = (), without: Sequence[str] = ()
) -> Any:
    """Unpack what :func:`archive_bytes` packed, or the part at a path of fields and keys.

    Fields named in ``without`` are left unread, as None. The caller has compared ``data`` with its
    checksum.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:

        def array(name: str) -> NDArray[Any]:
            return _read_array(data, archive.getinfo(f"{name}.npy"))

        tree = json.loads(array(_TREE).tobytes())
        for step in path:
            tree = (tree["fields"] if "class" in tree else dict(tree["mapping"]))[step]
        return _Decoder(array, {kind.__name__: kind for kind in classes}, without).decode(tree)


def _read_array(data: bytes, member: zipfile.ZipInfo) -> NDArray[Any]:
    """View an array where it lies in the archive.

    A subject has some hundred of them, and ``np.load`` takes most of a large cohort's group level
    to parse the same few headers.
    """
    # A member's own header has 30 bytes, and ends with the lengths of its name and extra field.
    start = (
        member.header_offset + 30 + sum(struct.unpack_from("<HH", data, member.header_offset + 26))
    )
    # The .npy header of version 1 has 10 bytes, and ends with the length of its text.
    end = start + 10 + struct.unpack_from("<H", data, start + 8)[0]
    shape, fortran_order, dtype = _layout(data[start:end])
    values = np.frombuffer(data, dtype, math.prod(shape), end)
    return values.reshape(shape, order="F" if fortran_order else "C")


@lru_cache(maxsize=1024)
def _layout(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    stream = io.BytesIO(header)
    np.lib.format.read_magic(stream)
    return np.lib.format.read_array_header_1_0(stream)


def _encode(value: Any, arrays: dict[str, NDArray[Any]]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return _encode_array(value, arrays)
    if isinstance(value, pd.DataFrame):
        return {"table": [[name, _encode_column(column, arrays)] for name, column in value.items()]}
    if isinstance(value, Mapping):
        return {"mapping": [[_encode(k, arrays), _encode(v, arrays)] for k, v in value.items()]}
    if isinstance(value, tuple | list):
        return [_encode(item, arrays) for item in value]
    if dataclasses.is_dataclass(value):
        fields = {
            f.name: _encode(getattr(value, f.name), arrays) for f in dataclasses.fields(value)
        }
        return {"class": type(value).__name__, "fields": fields}
    raise TypeError(f"A {type(value).__name__} cannot be stored.")


def _encode_array(array: NDArray[Any], arrays: dict[str, NDArray[Any]]) -> dict[str, Any]:
    if array.nbytes < _LEAST_PACKED_BYTES:
        name = f"array{len(arrays)}"
        arrays[name] = array
        return {"array": name}
    stream, layout = pack(array)
    name = f"packed{hashlib.sha256(stream.data).hexdigest()[:32]}"
    arrays[name] = stream
    return {"packed": name, "layout": layout}


def _encode_column(column: pd.Series, arrays: dict[str, NDArray[Any]]) -> Any:
    values = column.to_numpy()
    if not values.dtype.hasobject:
        return _encode(values, arrays)
    codes, levels = pd.factorize(values)
    node = {"levels": _encode(levels.tolist(), arrays), "codes": _encode(codes, arrays)}
    # pandas knows text by its values, and such a column has none.
    return {"text": node} if isinstance(column.dtype, pd.StringDtype) and not len(levels) else node


@dataclasses.dataclass(frozen=True)
class _Decoder:
    """Undoes :func:`_encode`. A recursive closure would hold the archive until a collection."""

    array: Callable[[str], NDArray[Any]]
    classes: Mapping[str, type]
    without: Sequence[str]

    def decode(self, node: Any) -> Any:
        decode = self.decode
        match node:
            case list():
                return tuple(map(decode, node))
            case {"array": name}:
                return self.array(name).copy(order="K")
            case {"packed": name, "layout": layout}:
                return unpack(self.array(name), layout)
            case {"levels": levels, "codes": codes}:  # A missing value has the code -1.
                return np.array([*levels, None], object)[decode(codes)]
            case {"text": column}:
                return pd.Series(decode(column), dtype=pd.Series([""]).dtype)
            case {"table": columns}:
                return pd.DataFrame({name: decode(column) for name, column in columns})
            case {"mapping": items}:
                return {decode(key): decode(value) for key, value in items}
            case {"class": name, "fields": fields}:
                values = {f: None if f in self.without else decode(v) for f, v in fields.items()}
                return self.classes[name](**values)
        return node
