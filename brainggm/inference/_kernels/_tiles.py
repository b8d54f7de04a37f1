"""A register tile for Numba: ``ROWS`` vectors of ``LANES`` numbers, with a few operations.

LLVM will not vectorise a running sum by itself, so the kernels spell out their vectors with
these. They compile to whatever SIMD the processor has. Arrays are flat and contiguous, and
offsets are not checked.
"""

import operator
from typing import Any

import numba
import numba.extending
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, overload, register_model
from numpy.typing import NDArray

from brainggm.inference._kernels._compiling import internal

# Four rows of 16 floats hide the latency of a multiply-add. They fill half of AVX2's registers,
# which leaves the rest for what they are multiplied by.
ROWS = 4
LANES = 16
TILE = ROWS * LANES


# Numba passes an intrinsic's first argument itself, which a type checker cannot know.
intrinsic: Any = numba.extending.intrinsic


class _Tile(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Tile({dtype})")


@register_model(_Tile)
class _TileModel(models.PrimitiveModel):
    def __init__(self, manager: Any, tile: _Tile) -> None:
        vector = ir.VectorType(manager.lookup(tile.dtype).get_value_type(), LANES)
        super().__init__(manager, tile, ir.ArrayType(vector, ROWS))


def _element(
    context: Any, builder: Any, array_type: Any, array: Any, offset: Any, shift: int
) -> Any:
    """Point at ``array[offset + shift]``."""
    data = context.make_array(array_type)(context, builder, array).data
    return builder.gep(data, [builder.add(offset, offset.type(shift))])


def _vector(
    context: Any, builder: Any, array_type: Any, array: Any, offset: Any, row: int = 0
) -> Any:
    """Point at the ``row``-th vector from ``array[offset]`` on."""
    vector = ir.VectorType(context.get_value_type(array_type.dtype), LANES)
    start = _element(context, builder, array_type, array, offset, row * LANES)
    return builder.bitcast(start, vector.as_pointer())


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    """Call one of LLVM's element-wise functions."""
    kind = vectors[0].type
    bits = 32 if isinstance(kind.element, ir.FloatType) else 64
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    function = cgutils.get_or_insert_function(
        builder.module, signature, f"llvm.{name}.v{LANES}f{bits}"
    )
    return builder.call(function, vectors)


def _rows(builder: Any, tile: Any) -> list[Any]:
    return [builder.extract_value(tile, row) for row in range(ROWS)]


@internal
def scratch(size: int, like: NDArray[Any]) -> NDArray[Any]:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    spare = np.empty(size + LANES, like.dtype)
    for at in range(len(spare)):
        spare[at] = 0
    start = -np.intp(spare.ctypes.data) % 64 // spare.itemsize
    return spare[start : start + size]


@internal
def by_tile(matrix: NDArray[Any], like: NDArray[Any]) -> NDArray[Any]:
    """Regroup a matrix as tile, row, column. The last column repeats to fill its tile."""
    n_rows, n_columns = matrix.shape
    n_tiles = -(-n_columns // ROWS)
    packed = np.empty(n_tiles * n_rows * ROWS, like.dtype)
    for tile in range(n_tiles):
        for k in range(n_rows):
            for r in range(ROWS):
                column = np.uintp(min(tile * ROWS + r, n_columns - 1))
                packed[np.uintp((tile * n_rows + k) * ROWS + r)] = matrix[k, column]
    return packed


@intrinsic
def zeros(_: Any, like: Any) -> Any:
    """Return a tile of zeros, of the type that the array ``like`` holds."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_constant_null(signature.return_type)

    return _Tile(like.dtype)(like), emit


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Return ``array[offset : offset + TILE]``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = [
            _vector(context, builder, array, arguments[0], arguments[1], row) for row in range(ROWS)
        ]
        return cgutils.pack_array(builder, [builder.load(place, align=4) for place in places])

    return _Tile(array.dtype)(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, tile: Any) -> Any:
    """Set ``array[offset : offset + TILE]``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for row, vector in enumerate(_rows(builder, arguments[2])):
            builder.store(
                vector, _vector(context, builder, array, arguments[0], arguments[1], row), align=4
            )

    return types.void(array, types.intp, tile), emit


@intrinsic
def gather(_: Any, array: Any, starts: Any, first: Any, offset: Any) -> Any:
    """Return the tile whose row r is the vector at ``array[starts[first + r] + offset]``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = []
        for row in range(ROWS):
            start = builder.load(
                _element(context, builder, starts, arguments[1], arguments[2], row)
            )
            place = _vector(context, builder, array, arguments[0], builder.add(start, arguments[3]))
            vectors.append(builder.load(place, align=4))
        return cgutils.pack_array(builder, vectors)

    return _Tile(array.dtype)(array, starts, types.intp, types.intp), emit


@intrinsic
def in_every_row(_: Any, array: Any, offset: Any) -> Any:
    """Return the tile with ``array[offset : offset + LANES]`` in every row."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.load(_vector(context, builder, array, *arguments), align=4)
        return cgutils.pack_array(builder, [vector] * ROWS)

    return _Tile(array.dtype)(array, types.intp), emit


@intrinsic
def in_every_lane(_: Any, array: Any, offset: Any) -> Any:
    """Return the tile with ``array[offset + r]`` in every lane of row r."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        blank = context.get_value_type(signature.return_type).element(None)
        lane_zero = ir.VectorType(ir.IntType(32), LANES)(None)
        vectors = []
        for row in range(ROWS):
            value = builder.load(_element(context, builder, array, arguments[0], arguments[1], row))
            first = builder.insert_element(blank, value, ir.IntType(32)(0))
            vectors.append(builder.shuffle_vector(first, blank, lane_zero))
        return cgutils.pack_array(builder, vectors)

    return _Tile(array.dtype)(array, types.intp), emit


@intrinsic
def raise_peaks(_: Any, array: Any, offset: Any, tile: Any) -> Any:
    """Raise ``array[offset : offset + LANES]`` to the tile's largest absolute value per lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = _vector(context, builder, array, *arguments[:2])
        peak = builder.load(place, align=4)
        for vector in _rows(builder, arguments[2]):
            size = _call(builder, "fabs", vector)
            peak = builder.select(builder.fcmp_ordered(">", size, peak), size, peak)
        builder.store(peak, place, align=4)

    return types.void(array, types.intp, tile), emit


def _define(operation: Any, instruction: str) -> None:
    """Give tiles an element-wise operator; a product and a sum may fuse."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(*(_rows(builder, tile) for tile in arguments), strict=True)
            combine = getattr(builder, instruction)
            return cgutils.pack_array(
                builder, [combine(*pair, flags=["contract"]) for pair in pairs]
            )

        return left(left, right), emit

    @overload(operation, inline="always")
    def resolve(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # Numba requires this signature and the lambda's to be identical, annotations included.
        if isinstance(left, _Tile) and left == right:
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
