"""Short LLVM code for whole-number indices into contiguous arrays, which is most of what kernels do.

Numba copies an array's whole description to the stack at each index, and leaves LLVM to clear that up. The
machine code is the same in the end, but a cold compile pays for every such instruction several times.
"""

from typing import Any

from numba.core import compiler_machinery, lowering, typed_passes, types


class _Lower(lowering.Lower):
    def lower_getitem(self, result_type: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        kind = self.typeof(array.name)
        if not _is_plain(kind, signature.args[1], is_whole=not isinstance(signature.return_type, types.Array)):
            return super().lower_getitem(result_type, expression, array, index, signature)
        address = self._address(array, index, signature.args[1])
        if isinstance(signature.return_type, types.Array):
            value = self._view(array, signature.return_type, address)
        else:
            value = self.context.unpack_value(self.builder, kind.dtype, address)
        return self.context.cast(self.builder, value, signature.return_type, result_type)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        kind, given = self.typeof(array.name), self.typeof(value.name)
        if not (
            _is_plain(kind, signature.args[1], is_whole=True) and kind.dtype == signature.args[2] == types.float64
        ):
            return super().lower_setitem(array, index, value, signature)
        number = self.context.cast(self.builder, self.loadvar(value.name), given, types.float64)
        return self.builder.store(number, self._address(array, index, signature.args[1]))

    def _address(self, array: Any, index: Any, index_type: Any) -> Any:
        builder, kind = self.builder, self.typeof(array.name)
        model, value = self.context.data_model_manager[kind], self.loadvar(array.name)
        indices = self.context.cast(builder, self.loadvar(index.name), self.typeof(index.name), index_type)
        shape, offset = model.get(builder, value, "shape"), None
        for axis in range(kind.ndim):
            size = builder.extract_value(shape, axis)
            offset = offset and builder.mul(offset, size, flags=["nsw"])
            if axis < len(_parts(index_type)):
                i = indices if index_type == types.intp else builder.extract_value(indices, axis)
                i = builder.select(builder.icmp_signed("<", i, i.type(0)), builder.add(i, size), i)
                offset = builder.add(offset, i, flags=["nsw"]) if offset else i
        return builder.gep(model.get(builder, value, "data"), [offset], inbounds=True)

    def _view(self, array: Any, view_type: Any, address: Any) -> Any:
        """Return the last axes of `array` at this address. Without numba's runtime it needs no owner."""
        builder, kind, models = self.builder, self.typeof(array.name), self.context.data_model_manager
        view, value = self.context.get_constant_null(view_type), self.loadvar(array.name)
        fields = {"data": address, "itemsize": models[kind].get(builder, value, "itemsize")}
        for name in ("shape", "strides"):
            whole, fields[name] = models[kind].get(builder, value, name), models[view_type].get(builder, view, name)
            for axis in range(view_type.ndim):
                number = builder.extract_value(whole, kind.ndim - view_type.ndim + axis)
                fields[name] = builder.insert_value(fields[name], number, axis)
        fields["nitems"] = builder.extract_value(fields["shape"], 0)
        for axis in range(1, view_type.ndim):
            fields["nitems"] = builder.mul(fields["nitems"], builder.extract_value(fields["shape"], axis))
        for name, field in fields.items():
            view = models[view_type].set(builder, view, field, name)
        return view


def _parts(index_type: Any) -> list[Any]:
    return list(index_type) if isinstance(index_type, types.BaseTuple) else [index_type]


def _is_plain(kind: Any, index_type: Any, is_whole: bool) -> bool:
    """`is_whole` asks for an index on every axis, and otherwise for some axis to be left."""
    parts = _parts(index_type)
    is_contiguous = isinstance(kind, types.Array) and kind.layout == "C" and kind.aligned
    return is_contiguous and set(parts) == {types.intp} and is_whole == (len(parts) == kind.ndim)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class ShortLowering(typed_passes.NativeLowering):
    """Takes the place of numba's own pass."""

    _name = "observer_nodes_lowering"
    lowering_class = _Lower
