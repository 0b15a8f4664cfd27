"""SIMD arithmetic for Numba kernels: vectors of eight complex64 values, and phasors.

The filters' inner loops are too short for the auto-vectoriser. Spelling the vectors out gives SIMD
code on every processor: one AVX-512 register, two AVX2 or four NEON. Vectors add and subtract, and
multiply by a vector, a float32 or a complex64.

A vector is *interleaved*, as NumPy stores complex values, or *split*: eight real parts and then
eight imaginary ones. In narrow registers a split vector needs no shuffles to multiply, so FFTs work
on those. The two are different types, and mixing them does not compile.

The rows given to `load` and `store` are contiguous complex64. A store into a read-only array does
not compile. Bounds are checked as Numba checks its own: with NUMBA_BOUNDSCHECK=1 an overrun raises
IndexError, and without it nothing is checked and nothing is spent.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from onboard.dsp.sizes import LANES, SAMPLE_BYTES
from onboard.dsp.warmup import guard_kernel_cache

# The code below is compiled into other files' kernels, which Numba's own cache does not notice.
guard_kernel_cache()

intrinsic: Any = extending.intrinsic  # its own annotations describe the definition, not a call

_VECTOR = ir.VectorType(ir.FloatType(), 2 * LANES)
_QUAD = ir.VectorType(ir.FloatType(), 4)  # two complex values
_TO_SPLIT = [2 * lane + part for part in (0, 1) for lane in range(LANES)]
_FROM_SPLIT = [LANES * part + lane for lane in range(LANES) for part in (0, 1)]
_INDEX = ir.IntType(32)
_FUSABLE = ("contract",)  # a product and the sum that it goes into may become one instruction


class _LanesType(types.Type):
    def __init__(self, is_split: bool) -> None:
        self.is_split = is_split
        super().__init__("SplitLanes" if is_split else "Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes, _split = _LanesType(is_split=False), _LanesType(is_split=True)


def _is_row(array: Any) -> bool:
    return (array.dtype, array.ndim, array.layout) == (types.complex64, 1, "C")


def _check_span(context: Any, builder: Any, first: Any, count: Any, length: Any) -> None:
    """Under NUMBA_BOUNDSCHECK, raises IndexError unless `count` entries from `first` exist.

    Otherwise it emits no code. A negative index is an error here: it does not count from the end.
    """
    if context.enable_boundscheck:
        last = builder.add(first, builder.sub(count, count.type(1)))
        for index, limit in ((first, length), (last, length), (builder.sub(last, first), count)):
            cgutils.do_boundscheck(context, builder, index, limit)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    row = cgutils.create_struct_proxy(signature.args[0])(context, builder, arguments[0])
    _check_span(context, builder, arguments[1], row.nitems.type(LANES), row.nitems)
    return builder.bitcast(builder.gep(row.data, [arguments[1]]), _VECTOR.as_pointer())


def _is_block(array: Any) -> bool:
    return (array.dtype, array.ndim) == (types.complex64, 2)


def _addresses_down(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    block = cgutils.create_struct_proxy(signature.args[0])(context, builder, arguments[0])
    first, count, column = arguments[1:4]
    rows, columns = cgutils.unpack_tuple(builder, block.shape)
    _check_span(context, builder, first, count, rows)
    _check_span(context, builder, column, column.type(2), columns)
    down, across = builder.extract_value(block.strides, 0), column.type(SAMPLE_BYTES)
    last, addresses = builder.sub(count, count.type(1)), []
    for lane in map(count.type, range(LANES)):
        row = builder.add(first, builder.select(builder.icmp_signed("<", lane, last), lane, last))
        offset = builder.add(builder.mul(row, down), builder.mul(column, across))
        byte = builder.gep(builder.bitcast(block.data, cgutils.voidptr_t), [offset])
        addresses.append(builder.bitcast(byte, _QUAD.as_pointer()))
    return addresses


def _shuffled(builder: Any, order: Iterable[int], vector: Any, following: Any = None) -> Any:
    indices = list(order)
    mask = ir.VectorType(_INDEX, len(indices))(indices)
    return builder.shuffle_vector(vector, following or vector, mask)


def _by_part(builder: Any, kind: _LanesType, vector: Any, parts: tuple[int, int]) -> Any:
    """The vector with its real and imaginary parts taken from `parts`, where 0 is the real one."""
    if kind.is_split:
        return _shuffled(builder, (LANES * p + n for p in parts for n in range(LANES)), vector)
    return _shuffled(builder, (2 * n + p for n in range(LANES) for p in parts), vector)


def _broadcast(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, _INDEX(0))
    return _shuffled(builder, [0] * 2 * LANES, first)


def _real_negated(builder: Any, kind: _LanesType, vector: Any) -> Any:
    signs = [-1.0] * LANES + [1.0] * LANES if kind.is_split else [-1.0, 1.0] * LANES
    return builder.fmul(vector, _VECTOR(signs), flags=_FUSABLE)


def _product(builder: Any, kind: _LanesType, vector: Any, real: Any, imaginary: Any) -> Any:
    swapped = _by_part(builder, kind, vector, (1, 0))
    crossed = builder.fmul(swapped, _real_negated(builder, kind, imaginary), flags=_FUSABLE)
    return builder.fadd(builder.fmul(vector, real, flags=_FUSABLE), crossed, flags=_FUSABLE)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """The columns of four rows of four floats, by shuffles that every processor has."""
    low, high = (
        [_shuffled(builder, order, *pair) for pair in (rows[:2], rows[2:])]
        for order in ((0, 4, 1, 5), (2, 6, 3, 7))
    )
    halves = (0, 1, 4, 5), (2, 3, 6, 7)
    return [_shuffled(builder, order, *pair) for pair in (low, high) for order in halves]


@intrinsic
def zeros(_: Any) -> Any:
    """A vector of zeros."""
    return _lanes(), lambda *_: _VECTOR([0.0] * 2 * LANES)


def _emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=4)


@intrinsic
def load(_: Any, row: Any, start: Any) -> Any:
    """row[start : start + LANES]"""
    return (_lanes(row, types.intp), _emit_load) if _is_row(row) else None


@intrinsic
def load_split(_: Any, row: Any, start: Any) -> Any:
    """The split vector that was stored at `row[start]`."""
    return (_split(row, types.intp), _emit_load) if _is_row(row) else None


@intrinsic
def store(_: Any, row: Any, start: Any, values: Any) -> Any:
    """row[start : start + LANES] = values. A split vector stays split in memory."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    fits = _is_row(row) and row.mutable and isinstance(values, _LanesType)
    return (types.void(row, types.intp, values), emit) if fits else None


@intrinsic
def split(_: Any, values: Any) -> Any:
    """An interleaved vector as a split one."""
    return _split(_lanes), lambda _, builder, __, given: _shuffled(builder, _TO_SPLIT, given[0])


@intrinsic
def interleaved(_: Any, values: Any) -> Any:
    """A split vector as an interleaved one."""
    return _lanes(_split), lambda _, builder, __, given: _shuffled(builder, _FROM_SPLIT, given[0])


@intrinsic
def load_down(_: Any, rows: Any, first: Any, count: Any, column: Any) -> Any:
    """rows[first : first + count, column : column + 2], as a split vector for each column.

    The values of a row must be adjacent. Spare lanes repeat the last row.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses_down(context, builder, signature, arguments)
        quads = [builder.load(address, align=4) for address in addresses]
        upper, lower = _transposed(builder, quads[:4]), _transposed(builder, quads[4:])
        parts = [_shuffled(builder, range(LANES), *each) for each in zip(upper, lower, strict=True)]
        vectors = [_shuffled(builder, range(2 * LANES), *pair) for pair in (parts[:2], parts[2:])]
        return context.make_tuple(builder, signature.return_type, vectors)

    return (types.UniTuple(_split, 2)(rows, *3 * [types.intp]), emit) if _is_block(rows) else None


@intrinsic
def store_down(_: Any, rows: Any, first: Any, count: Any, column: Any, one: Any, other: Any) -> Any:
    """The reverse of `load_down`, for the split vectors of two columns."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        quads = []
        for lane in (0, 4):
            parts = range(lane, lane + 4), range(LANES + lane, LANES + lane + 4)
            columns = [_shuffled(builder, part, each) for each in arguments[4:] for part in parts]
            quads += _transposed(builder, columns)
        addresses = _addresses_down(context, builder, signature, arguments)
        for lane in reversed(range(LANES)):  # spare lanes first, to be written over
            builder.store(quads[lane], addresses[lane], align=4)

    fits = _is_block(rows) and rows.mutable
    return (types.void(rows, *3 * [types.intp], _split, _split), emit) if fits else None


@intrinsic
def times_j(_: Any, values: Any) -> Any:
    """Each value multiplied by the imaginary unit."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _real_negated(builder, values, _by_part(builder, values, arguments[0], (1, 0)))

    return (values(values), emit) if isinstance(values, _LanesType) else None


@intrinsic
def load_halves(_: Any, row: Any, start: Any) -> Any:
    """Eight complex values from `row[start : start + 16]`, the upper halves of their float32."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        halves = cgutils.create_struct_proxy(signature.args[0])(context, builder, arguments[0])
        _check_span(context, builder, arguments[1], halves.nitems.type(2 * LANES), halves.nitems)
        narrow, wide = (ir.VectorType(ir.IntType(bits), 2 * LANES) for bits in (16, 32))
        address = builder.bitcast(builder.gep(halves.data, [arguments[1]]), narrow.as_pointer())
        bits = builder.zext(builder.load(address, align=2), wide)
        return builder.bitcast(builder.shl(bits, wide([16] * 2 * LANES)), _VECTOR)

    fits = (row.dtype, row.ndim, row.layout) == (types.uint16, 1, "C")
    return (_lanes(row, types.intp), emit) if fits else None


@intrinsic
def prefetch(_: Any, row: Any, index: Any) -> Any:
    """Asks for the cache line of `row[index]`. It is only a hint, so any index is harmless."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = cgutils.create_struct_proxy(signature.args[0])(context, builder, arguments[0])
        address = builder.bitcast(builder.gep(array.data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # read, keep, data

    return types.void(row, types.intp), emit


@intrinsic
def by_parts(_: Any, values: Any, factors: Any) -> Any:
    """Real parts times real parts, and imaginary times imaginary.

    With factors from `paired`, that multiplies each value by a real number of its own.
    """
    return _lanes(_lanes, _lanes), lambda _, builder, __, pair: builder.fmul(*pair, flags=_FUSABLE)


def paired(reals: NDArray) -> NDArray[np.complex64]:
    """Each number as both parts of a complex one, in a flat row for `by_parts`."""
    return (np.ravel(reals) * (1 + 1j)).astype(np.complex64)


@intrinsic
def filtered(_: Any, values: Any, following: Any, taps: Any) -> Any:
    """An FIR filter along two consecutive vectors: the sum of `taps[n]` times the lanes from n on.

    `taps` is a tuple of up to nine float32. Shuffles cost far less than loads that straddle.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums: list[Any] = []
        for n, tap in enumerate(cgutils.unpack_tuple(builder, arguments[2])):
            moved = _shuffled(builder, range(2 * n, 2 * (n + LANES)), *arguments[:2])
            term = builder.fmul(moved, _broadcast(builder, tap), flags=_FUSABLE)
            sums.append(builder.fadd(sums[-2], term, flags=_FUSABLE) if n > 1 else term)
        return builder.fadd(*sums[-2:], flags=_FUSABLE)

    return _lanes(_lanes, _lanes, types.UniTuple(types.float32, len(taps))), emit


@intrinsic
def total(_: Any, values: Any) -> Any:
    """The sum of the eight values."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, width = arguments[0], LANES
        while width > 1:
            sums = builder.fadd(
                *(_shuffled(builder, range(n, n + width), sums) for n in (0, width))
            )
            width //= 2
        result = context.make_complex(builder, types.complex64)
        result.real, result.imag = (builder.extract_element(sums, _INDEX(n)) for n in (0, 1))
        return result._getvalue()

    return types.complex64(_lanes), emit


def _operator(symbol: Any, right: Any = None) -> Callable[[Any], None]:
    """Define `vector <symbol> right` by a function of the builder, the layout and the two values.

    By default, `right` is a vector of the same layout.
    """

    def define(emit: Any) -> None:
        def result_type(one: Any, other: Any) -> Any:
            return one if isinstance(one, _LanesType) and other == (right or one) else None

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return emit(builder, signature.return_type, *arguments)

        type_callable(symbol)(lambda _: result_type)
        for kind in (_lanes, _split):
            lower_builtin(symbol, kind, right or kind)(lower)

    return define


@_operator(operator.add)
def _add(builder: Any, kind: _LanesType, left: Any, right: Any) -> Any:
    return builder.fadd(left, right, flags=_FUSABLE)


@_operator(operator.sub)
def _subtract(builder: Any, kind: _LanesType, left: Any, right: Any) -> Any:
    return builder.fsub(left, right, flags=_FUSABLE)


@_operator(operator.mul, types.float32)
def _scale(builder: Any, kind: _LanesType, vector: Any, factor: Any) -> Any:
    return builder.fmul(vector, _broadcast(builder, factor), flags=_FUSABLE)


@_operator(operator.mul, types.complex64)
def _multiply_by_scalar(builder: Any, kind: _LanesType, vector: Any, factor: Any) -> Any:
    parts = (_broadcast(builder, builder.extract_value(factor, part)) for part in (0, 1))
    return _product(builder, kind, vector, *parts)


@_operator(operator.mul)
def _multiply(builder: Any, kind: _LanesType, vector: Any, factors: Any) -> Any:
    parts = (_by_part(builder, kind, factors, (part, part)) for part in (0, 1))
    return _product(builder, kind, vector, *parts)


def _series(function: Callable[[NDArray], NDArray], powers: range) -> NDArray[np.float32]:
    """The coefficients of these powers that fit a function from -1/2 to 1/2, nearly minimax."""
    x = np.cos(np.linspace(0, np.pi, 64)) / 2
    return np.linalg.lstsq(x[:, None] ** np.array(powers), function(x))[0].astype(np.float32)


# Both are good to 1e-5.
_S1, _S3, _S5, _S7, _S9 = _series(lambda x: np.sin(2 * np.pi * x), range(1, 10, 2))
_C2, _C4, _C6, _C8, _C10 = _series(lambda x: np.cos(2 * np.pi * x) - 1, range(2, 11, 2))


@njit(inline="always")
def cosine_and_sine(cycles: np.float32) -> tuple[np.float32, np.float32]:
    """The cosine and sine of 2π `cycles`, as polynomials that the compiler can vectorise."""
    x = cycles - np.rint(cycles)
    xx = x * x
    sine = x * (_S1 + xx * (_S3 + xx * (_S5 + xx * (_S7 + xx * _S9))))
    return np.float32(1) + xx * (_C2 + xx * (_C4 + xx * (_C6 + xx * (_C8 + xx * _C10)))), sine


@njit(cache=True, nogil=True, fastmath={"contract"})
def fill_phasors(values: NDArray, scale: np.float32, out: NDArray) -> None:
    """out[i] = exp(j 2π scale values[i]), from float32 to complex64."""
    for index in range(len(values)):
        cosine, sine = cosine_and_sine(values[index] * scale)
        out[index] = complex(cosine, sine)
