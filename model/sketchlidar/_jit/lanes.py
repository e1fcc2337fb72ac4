"""A SIMD vector type for Numba: several numbers side by side in vector registers.

With a pixel in each lane, code reads as if it served one. Arithmetic and comparisons act lane by
lane, plain numbers are broadcast, and `where` takes the place of `if`. LLVM maps the vectors onto
whatever the processor has. These functions exist only in compiled code, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
)

Lanes: TypeAlias = Any
"""A float, or the outcome of a comparison, in each lane."""
LaneArray: TypeAlias = Any
"""An array whose elements are `Lanes`."""

_BYTES = 64  # 16 float32 or 8 float64: two AVX2 registers, which hides most latency


class _LaneType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, count: int) -> None:
        self.element, self.count = element, count
        super().__init__(f"{count} lanes of {element}")

    @property
    def size(self) -> int:
        return int(self.count * self.element.bitwidth // 8)


@register_model(_LaneType)
class _LaneModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _LaneType) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _kind(example: Any) -> _LaneType:
    """The lanes that go with an example: lanes, an array of them, or an array of floats."""
    element = getattr(example, "dtype", example)
    if isinstance(element, _LaneType):
        return element
    return _LaneType(element, 8 * _BYTES // element.bitwidth)


def _broadcast(context: Any, builder: Any, value: Any, given: Any, kind: _LaneType) -> Any:
    if isinstance(given, _LaneType):
        return value
    blank = context.get_value_type(kind)(ir.Undefined)
    scalar = context.cast(builder, value, given, kind.element)
    first = builder.insert_element(blank, scalar, cgutils.int32_t(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(cgutils.int32_t, kind.count)(None))


def _define(function: Any, emit: Callable[..., Any], *, arity: int, compares: bool = False) -> None:
    """Make `function` act lane by lane, as the LLVM instructions that `emit` builds."""

    def result(*given: Any) -> _LaneType | None:
        kinds = {kind for kind in given if isinstance(kind, _LaneType)}
        if len(kinds) != 1:
            return None
        (kind,) = kinds
        return _LaneType(types.boolean, kind.count) if compares else kind

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = next(given for given in signature.args if isinstance(given, _LaneType))
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair, kind) for pair in pairs))

    typer = (lambda a: result(a)) if arity == 1 else (lambda a, b: result(a, b))
    type_callable(function)(lambda context: typer)
    lower_builtin(function, *[_LaneType] * arity)(lower)
    if arity == 2:
        lower_builtin(function, _LaneType, types.Number)(lower)
        lower_builtin(function, types.Number, _LaneType)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    # "contract" lets a product and a sum fuse; nothing is reordered.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _choice(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any) -> Any:
        full_name = f"llvm.{name}.v{a.type.count}{a.type.element.intrinsic_name}"
        signature = ir.FunctionType(a.type, [a.type])
        function = cgutils.get_or_insert_function(builder.module, signature, full_name)
        return builder.call(function, [a])

    return emit


for _name, _opcode in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _arithmetic(_opcode), arity=2)
    _define(getattr(operator, f"i{_name}"), _arithmetic(_opcode), arity=2)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _comparison(_symbol), arity=2, compares=True)
for _function, _name in {abs: "fabs", np.sqrt: "sqrt", np.rint: "rint", np.log: "log"}.items():
    _define(_function, _llvm_function(_name), arity=1)
# Where either argument is NaN, these give the second.
_define(np.maximum, _choice(">"), arity=2)
_define(np.minimum, _choice("<"), arity=2)
_define(operator.and_, ir.IRBuilder.and_, arity=2)
_define(operator.or_, ir.IRBuilder.or_, arity=2)
_define(operator.invert, ir.IRBuilder.not_, arity=1)
_define(operator.neg, ir.IRBuilder.fneg, arity=1)


def _instruction(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's `intrinsic`. Callers leave out the first argument, `typing`."""
    return cast(Callable[..., Any], intrinsic(definition))


@_instruction
def where(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`np.where` for lanes. One of the two values may be a plain number."""
    kind = chosen if isinstance(chosen, _LaneType) else otherwise

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_broadcast(context, builder, *p, kind) for p in pairs))

    return kind(condition, chosen, otherwise), lower


@_instruction
def any_lane(typing: Any, condition: Any) -> Any:
    """Whether the condition holds for some pixel of the block."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(condition.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(condition), lower


@_instruction
def filled(typing: Any, value: Any, like: Any) -> Any:
    """`value` in every lane, in the precision of `like`."""
    kind = _kind(like)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _broadcast(context, builder, values[0], signature.args[0], kind)

    return kind(value, like), lower


@_instruction
def widened(typing: Any, lanes: Any) -> Any:
    """As many lanes, in double precision."""
    return _LaneType(types.float64, lanes.count)(lanes), _convert


@_instruction
def narrowed(typing: Any, lanes: Any, like: Any) -> Any:
    """`widened` lanes, back in the precision of `like`."""
    return _kind(like)(lanes, like), _convert


def _convert(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    given, wanted = signature.args[0], signature.return_type
    convert = builder.fpext if wanted.size > given.size else builder.fptrunc
    return convert(values[0], context.get_value_type(wanted))


@_instruction
def width(typing: Any, like: Any) -> Any:
    """The pixels in a block, in the precision of `like`."""
    return types.intp(like), lambda context, *_: context.get_constant(types.intp, _kind(like).count)


@_instruction
def lane(typing: Any, lanes: Any, index: Any) -> Any:
    """The value in one lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return lanes.element(lanes, index), lower


@_instruction
def with_lane(typing: Any, lanes: Any, index: Any, value: Any) -> Any:
    """`lanes` with the value in one lane replaced."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.insert_element(values[0], values[2], values[1])

    return lanes(lanes, index, lanes.element), lower


@_instruction
def tiled(typing: Any, pattern: Any, like: Any) -> Any:
    """`np.tile` for lanes: the `pattern` over and over, in as many lanes as `like` has."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = [index % pattern.count for index in range(like.count)]
        mask = ir.VectorType(cgutils.int32_t, like.count)(order)
        return builder.shuffle_vector(values[0], values[0], mask)

    return like(pattern, like), lower


def _address(context: Any, builder: Any, array: Any, values: Any, pointer: Any) -> Any:
    data = context.make_array(array)(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), pointer)


@_instruction
def load(typing: Any, array: Any, offset: Any, count: Any) -> Any:
    """array.flat[offset : offset + count], for a constant `count` that is a power of two."""
    if not isinstance(count, types.IntegerLiteral):
        return None  # Numba then asks again, with the constant's value.
    kind = _LaneType(array.dtype, count.literal_value)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        at = _address(context, builder, array, values, context.get_value_type(kind).as_pointer())
        return builder.load(at, align=kind.element.bitwidth // 8)

    return kind(array, types.intp, count), lower


@_instruction
def add_to(typing: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """array.flat[offset:] += lanes. LLVM does not vectorise that, as arrays might overlap."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        at = _address(context, builder, array, values, values[2].type.as_pointer())
        align = lanes.element.bitwidth // 8
        builder.store(builder.fadd(builder.load(at, align=align), values[2]), at, align=align)

    return types.void(array, types.intp, lanes), lower


@_instruction
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Ask for the cache line of array.flat[offset]. It is harmless beyond the array's end."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        to_read, into_level_two, as_data = map(cgutils.int32_t, (0, 2, 1))
        builder.call(function, [address, to_read, into_level_two, as_data])

    return types.void(array, offset), lower


@_instruction
def _as_lanes(typing: Any, memory: Any, rows: Any, columns: Any, like: Any) -> Any:
    """View bytes as a matrix of lanes, from the first cache line that begins among them."""
    kind = types.Array(_kind(like), 2, "C", aligned=False)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(memory)(context, builder, values[0])
        view, size = context.make_array(kind)(context, builder), cgutils.intp_t(kind.dtype.size)
        gap = builder.neg(builder.ptrtoint(source.data, size.type))
        gap = builder.urem(gap, size.type(_BYTES))
        context.populate_array(
            view,
            data=cgutils.pointer_add(builder, source.data, gap, view.data.type),
            shape=list(values[1:3]),
            strides=[builder.mul(values[2], size), size],
            itemsize=size,
            meminfo=source.meminfo,
        )
        context.nrt.incref(builder, memory, values[0])
        return view._getvalue()

    return kind(memory, types.intp, types.intp, like), lower


def scratch(rows: int, columns: int, like: Any) -> LaneArray:
    """An uninitialised matrix of lanes, in the precision of `like`."""
    raise TypeError("lanes exist only in compiled code")


@overload(scratch)
def _scratch(rows, columns, like):  # type: ignore[no-untyped-def]
    size = _kind(like).size

    def allocate(rows, columns, like):  # type: ignore[no-untyped-def]
        return _as_lanes(np.empty(rows * columns * size + _BYTES, np.uint8), rows, columns, like)

    return allocate
