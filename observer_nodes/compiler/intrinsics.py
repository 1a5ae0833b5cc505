"""What kernels need and numba lacks: arrays on the stack, vector arithmetic on rows, and fast copies of records.

A stack array is filled with zeros. Its sizes must be compile-time constants. It lives until the kernel
that made it returns, so a kernel may pass it down but never return it.
"""

import math
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_cast
from numba.np.arrayobj import populate_array


@lower_cast(types.NestedArray, types.Array)
def _as_array(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    """A record's array has the layout of any other, and numba allows the conversion without providing it."""
    return value


def _stack_array(*sizes: Any) -> Any:
    if not all(isinstance(size, types.IntegerLiteral) for size in sizes):
        return None
    shape = [size.literal_value for size in sizes]
    array_type = types.Array(types.float64, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def index(value: int) -> Any:
            return context.get_constant(types.intp, value)

        count = math.prod(shape)
        with builder.goto_entry_block():
            block = builder.alloca(ir.ArrayType(ir.DoubleType(), count))
        data = builder.bitcast(block, ir.DoubleType().as_pointer())
        cgutils.memset(builder, data, index(8 * count), 0)
        array = context.make_array(array_type)(context, builder)
        strides = [index(8 * math.prod(shape[axis + 1 :])) for axis in range(len(shape))]
        populate_array(array, data, [index(size) for size in shape], strides, index(8), meminfo=None)
        return array._getvalue()

    return array_type(*sizes), generate


@intrinsic(prefer_literal=True)
def vector(typing_context: Any, size: Any) -> Any:
    """`vector(size)`"""
    return _stack_array(size)


@intrinsic(prefer_literal=True)
def matrix(typing_context: Any, rows: Any, columns: Any) -> Any:
    """`matrix(rows, columns)`"""
    return _stack_array(rows, columns)


@intrinsic(prefer_literal=True)
def tensor(typing_context: Any, layers: Any, rows: Any, columns: Any) -> Any:
    """`tensor(layers, rows, columns)`"""
    return _stack_array(layers, rows, columns)


def _row_operation(adds: bool, target: Any, source: Any, width: Any) -> Any:
    """Numba leaves short loops scalar, so these give LLVM the whole row as one vector."""
    if not isinstance(width, types.IntegerLiteral) or {target.layout, source.layout} != {"C"}:
        return None
    row = ir.VectorType(ir.DoubleType(), width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def address(kind: Any, value: Any) -> Any:
            return builder.bitcast(context.make_array(kind)(context, builder, value).data, row.as_pointer())

        first = builder.insert_element(row(ir.Undefined), arguments[1], ir.IntType(32)(0))
        factors = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), row.count)([0] * row.count))
        result = builder.fmul(factors, builder.load(address(source, arguments[2]), align=8))
        place = address(target, arguments[0])
        if adds:  # `nsz` lets LLVM drop the addition to a row of zeros
            result = builder.fadd(builder.load(place, align=8), result, flags=["nsz"])
        builder.store(result, place, align=8)
        return context.get_dummy_value()

    return types.none(target, types.float64, source, width), generate


@intrinsic(prefer_literal=True)
def set_row(typing_context: Any, target: Any, factor: Any, source: Any, width: Any) -> Any:
    """`set_row(target, factor, source, width)`: target = factor · source, for a constant `width`."""
    return _row_operation(False, target, source, width)


@intrinsic(prefer_literal=True)
def add_row(typing_context: Any, target: Any, factor: Any, source: Any, width: Any) -> Any:
    """`add_row(target, factor, source, width)`: target += factor · source"""
    return _row_operation(True, target, source, width)


def _copy(context: Any, builder: Any, record_type: Any, source: Any, target: Any) -> None:
    # Numba's own assignment loads the record as one value, which LLVM takes minutes over if it is large.
    cgutils.raw_memmove(builder, target, source, context.get_constant(types.intp, record_type.size), 1)


@intrinsic
def copy_record(typing_context: Any, source: Any, target: Any) -> Any:
    """`copy_record(source, target)`, for two records of one type."""
    if not isinstance(source, types.Record) or source != target:
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _copy(context, builder, source, *arguments)
        return context.get_dummy_value()

    return types.none(source, target), generate


@intrinsic
def clone_record(typing_context: Any, source: Any) -> Any:
    """`clone_record(source)`: a copy on the stack."""
    if not isinstance(source, types.Record):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            clone = builder.alloca(context.get_data_type(source))
            clone.align = 8
        _copy(context, builder, source, arguments[0], clone)
        return clone

    return source(source), generate


@intrinsic
def open_item(typing_context: Any, array: Any, index: Any) -> Any:
    """`open_item(array, index)`, for a record's last field, which goes on past the one item that its type declares.

    That is C's flexible array member. It keeps a length out of the type, and so out of the machine code.
    """
    if not isinstance(array.dtype, types.Record):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])

    return array.dtype(array, types.intp), generate
