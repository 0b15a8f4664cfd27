"""Eight complex64 values that Numba kernels handle as one.

The filters' inner loops are too short for the auto-vectoriser. Spelling the vectors out gives
SIMD code on every processor: one AVX-512 register, two AVX2 or four NEON. The rows given to
`load` and `store` are contiguous complex64, and nothing checks their bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from onboard.imaging.sizes import LANES

_VECTOR = ir.VectorType(ir.FloatType(), 2 * LANES)
_INDEX = ir.IntType(32)
_FUSABLE = ("contract",)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _LanesType()


def _is_row(array: Any) -> bool:
    return (array.dtype, array.ndim, array.layout) == (types.complex64, 1, "C")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    row = cgutils.create_struct_proxy(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(row.data, [arguments[1]]), _VECTOR.as_pointer())


def _shuffled(builder: Any, vector: Any, pair: tuple[int, int], stride: int = 2) -> Any:
    order = [stride * lane + part for lane in range(LANES) for part in pair]
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, 2 * LANES)(order))


def _times_j(builder: Any, vector: Any) -> Any:
    return builder.fmul(_shuffled(builder, vector, (1, 0)), _VECTOR([-1.0, 1.0] * LANES))


def _multiply_add(builder: Any, total: Any, left: Any, right: Any) -> Any:
    return builder.fadd(total, builder.fmul(left, right, flags=_FUSABLE), flags=_FUSABLE)


@intrinsic
def zeros(_: Any) -> Any:
    return _lanes(), lambda *_: _VECTOR([0.0] * 2 * LANES)


@intrinsic
def load(_: Any, row: Any, start: Any) -> Any:
    """row[start : start + LANES]"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_lanes(row, types.intp), emit) if _is_row(row) else None


@intrinsic
def store(_: Any, row: Any, start: Any, values: Any) -> Any:
    """row[start : start + LANES] = values"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(row, types.intp, _lanes), emit) if _is_row(row) else None


@intrinsic
def add_scaled(_: Any, total: Any, values: Any, factor: Any) -> Any:
    """total + values * factor, for a real factor"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[2], _INDEX(0))
        everywhere = _shuffled(builder, first, (0, 0), stride=0)
        return _multiply_add(builder, arguments[0], arguments[1], everywhere)

    return _lanes(_lanes, _lanes, types.float32), emit


@intrinsic
def add_times_j(_: Any, total: Any, values: Any) -> Any:
    """total + values * 1j"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(arguments[0], _times_j(builder, arguments[1]))

    return _lanes(_lanes, _lanes), emit


@intrinsic
def multiply(_: Any, left: Any, right: Any) -> Any:
    """left * right, lane by lane"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, factors = arguments
        real, imaginary = (_shuffled(builder, factors, (part, part)) for part in (0, 1))
        product = builder.fmul(values, real)
        return _multiply_add(builder, product, _times_j(builder, values), imaginary)

    return _lanes(_lanes, _lanes), emit
