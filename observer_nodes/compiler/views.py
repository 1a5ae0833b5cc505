"""Arrays and records as uncompiled kernels see them, and a function for each of `intrinsics`.

They are ctypes' views of NumPy's memory. Those give Python's own numbers, which are quicker than NumPy's and count
True + True as 2, and they wrap a whole number that is stored. Unlike machine code, they check every index.
"""

import ctypes
import functools
import math
from typing import Any

import numpy as np


def of(value: Any) -> Any:
    """Return an argument or a constant as a kernel takes it. An array is shared, not copied."""
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("A kernel takes only contiguous arrays.")
        view = _array_type(_type_of(value.dtype), *value.shape).from_address(value.ctypes.data)
        view.owner = value
        return view
    if type(value) is tuple:
        return tuple(map(of, value))
    return value.item() if isinstance(value, np.generic) else value


def as_finite_arrays(arguments: tuple[Any, ...]) -> list[Any] | None:
    """Return arguments with their arrays of floats as NumPy's, or None if one is not finite or not contiguous."""
    converted = []
    for each in arguments:
        if isinstance(each, ctypes.Array):
            each = np.ndarray(each.shape, buffer=each)  # type: ignore[attr-defined, arg-type]
            if not np.vdot(each, each) < math.inf:
                return None
        elif isinstance(each, Column):
            return None
        converted.append(each)
    return converted


@functools.cache
def _type_of(dtype: np.dtype) -> Any:
    if dtype.subdtype:
        return _array_type(_type_of(dtype.base), *dtype.shape)
    if dtype.names is None:
        return np.ctypeslib.as_ctypes_type(dtype)
    fields = [(name, _type_of(dtype[name])) for name in dtype.names]
    kind = type("Record", (ctypes.Structure,), {"_fields_": fields, "__repr__": _show_record})
    if ctypes.sizeof(kind) != dtype.itemsize:
        raise TypeError(f"A kernel takes only aligned records, and not {dtype}.")
    return kind


@functools.lru_cache(maxsize=1024)  # each length of a batch makes one
def _array_type(item: Any, *shape: int) -> Any:
    if not shape:
        return item
    members = {"shape": shape, "ndim": len(shape), "size": math.prod(shape), "__repr__": _show_array}
    members["flat"] = property(lambda array: _array_type(item, array.size).from_buffer(array))
    return type(
        "Array", (ctypes.Array,), {"_type_": _array_type(item, *shape[1:]), "_length_": shape[0], **members}
    )


def _show_record(record: Any) -> str:
    return f"Record({', '.join(f'{name}={getattr(record, name)}' for name, _ in record._fields_)})"


def _show_array(array: Any) -> str:
    return repr(list(array))


def part(array: Any, start: int | None, stop: int | None) -> Any:
    """array[start:stop], of which ctypes would make a copy."""
    rows, item = range(len(array))[start:stop], array._type_
    for _ in array.shape[1:]:
        item = item._type_
    return _array_type(item, len(rows), *array.shape[1:]).from_buffer(
        array, rows.start * ctypes.sizeof(array._type_)
    )


class Column:
    """rows[:, index]"""

    def __init__(self, rows: Any, index: int) -> None:
        self._rows, self._index, self.shape = rows, index, (len(rows),)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, row: int) -> Any:
        return self._rows[row][self._index]

    def __setitem__(self, row: int, value: float) -> None:
        self._rows[row][self._index] = value


def _zeros(*shape: int) -> Any:
    return _array_type(ctypes.c_double, *shape)()


vector = matrix = tensor = _zeros


def set_row(target: Any, factor: float, source: Any, width: int) -> None:
    target[:width] = source[:width] if factor == 1.0 else [factor * value for value in source[:width]]


def add_row(target: Any, factor: float, source: Any, width: int) -> None:
    target[:width] = [old + factor * value for old, value in zip(target[:width], source[:width], strict=True)]


def copy_record(source: Any, target: Any) -> None:
    ctypes.memmove(ctypes.addressof(target), ctypes.addressof(source), ctypes.sizeof(source))


def clone_record(source: Any) -> Any:
    return type(source).from_buffer_copy(source)


def open_item(array: Any, index: int) -> Any:
    return array._type_.from_address(ctypes.addressof(array) + index * ctypes.sizeof(array._type_))
