"""One number for each of `LANES` cases, as a type that kernels compute with.

An array of shape (n, LANES) holds n such vectors. Compiled, a vector lives in registers and each operator is one LLVM
instruction, so nothing is left to the compiler's choice and every lane gets the same arithmetic. In plain Python it
is a NumPy array: the body of each function here is what it means, and its decorator is how it is compiled.
"""

# Numba's interface for extensions has no annotations.
# mypy: allow-untyped-calls

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike

from epagis_solver.jit import Array, Function, Integer

LANES = 16
Vector: TypeAlias = Any
Mask: TypeAlias = Any  # a vector of booleans

_LINE = 64  # bytes in a cache line
_ELEMENTS = {
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
    types.int32: ir.IntType(32),
    types.boolean: ir.IntType(1),
}


def vectors(count: int, dtype: DTypeLike = np.float32, allocate: Callable[..., Array] = np.zeros) -> Array:
    """Room for so many vectors, none of which straddles a cache line."""
    size = count * LANES * np.dtype(dtype).itemsize
    memory = allocate(size + _LINE, np.uint8)
    skip = -memory.ctypes.data % _LINE
    return memory[skip : skip + size].view(dtype).reshape(count, LANES)


class _VectorType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"Vector({element})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(_ELEMENTS[kind.element], LANES))


_SINGLE, _DOUBLE, _INTEGER, _MASK = map(_VectorType, _ELEMENTS)


def _as(kind: _VectorType, context: Any, builder: Any, value: Any, given: Any) -> Any:
    """A number in every lane, or a vector in another precision."""
    wanted = context.get_value_type(kind)
    if not isinstance(given, _VectorType):
        zero, number = ir.IntType(32)(0), context.cast(builder, value, given, kind.element)
        first = builder.insert_element(wanted(ir.Undefined), number, zero)
        return builder.shuffle_vector(first, first, ir.VectorType(zero.type, LANES)(None))
    if given == kind:
        return value
    convert = builder.sitofp if given == _INTEGER else builder.fpext if given == _SINGLE else builder.fptrunc
    return convert(value, wanted)


def _common(*kinds: Any) -> _VectorType | None:
    """The type of the vectors among these. Numbers take their precision, and two precisions do not mix."""
    found = {kind for kind in kinds if isinstance(kind, _VectorType)}
    return found.pop() if len(found) == 1 else None


def _compiled(typer: Callable[..., Any], generate: Callable[..., Any]) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        type_callable(function)(lambda _: typer)
        lower_builtin(function, types.VarArg(types.Any))(generate)
        return function

    return register


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    return [_as(_common(*kinds), context, builder, *pair) for pair in zip(values, kinds, strict=True)]  # type: ignore[arg-type]


def _define_operator(function: Any, instruction: Callable[..., Any], result: _VectorType | None = None) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return instruction(builder, *_operands(context, builder, signature.args, values))

    type_callable(function)(lambda _: lambda left, right: _common(left, right) and (result or _common(left, right)))
    for pair in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
        lower_builtin(function, *pair)(generate)


def _arithmetic(name: str) -> Callable[..., Any]:
    def instruction(builder: Any, a: Any, b: Any) -> Any:
        if isinstance(a.type.element, ir.IntType):
            return getattr(builder, name)(a, b)
        return getattr(builder, f"f{name}")(a, b, flags=("contract",))

    return instruction


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _call(builder: Any, name: str, vector: Any) -> Any:
    suffix = f"v{LANES}{vector.type.element.intrinsic_name}"
    kind = ir.FunctionType(vector.type, [vector.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), [vector])


def _define_operators() -> None:
    for function, name in {operator.add: "add", operator.sub: "sub", operator.mul: "mul"}.items():
        _define_operator(function, _arithmetic(name))
    _define_operator(operator.truediv, _arithmetic("div"))
    for function, sign in {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.ge: ">="}.items():
        _define_operator(function, _comparison(sign), _MASK)
    on_bits = {operator.and_: "and_", operator.or_: "or_", operator.lshift: "shl", operator.rshift: "ashr"}
    for function, name in on_bits.items():
        _define_operator(function, getattr(ir.IRBuilder, name))
    unary: dict[Any, Callable[..., Any]] = {
        abs: lambda _, builder, __, values: _call(builder, "fabs", values[0]),
        operator.neg: lambda _, builder, __, values: builder.fneg(values[0]),
    }
    for function, generate in unary.items():
        type_callable(function)(lambda _: lambda vector: _common(vector))
        lower_builtin(function, _VectorType)(generate)


_define_operators()


def _address(context: Any, builder: Any, signature: Any, values: Any, element: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, row, builder.extract_value(array.shape, 0), 0)
    first = builder.gep(array.data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(first, ir.VectorType(element, LANES).as_pointer())


def _generate_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.return_type
    if kind != _MASK:
        return builder.load(_address(context, builder, signature, values, _ELEMENTS[kind.element]), align=4)
    flags = builder.load(_address(context, builder, signature, values, ir.IntType(8)), align=1)
    return builder.icmp_unsigned("!=", flags, flags.type(None))


def _generate_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = _VectorType(signature.args[0].dtype)
    vector = _as(kind, context, builder, values[2], signature.args[2])
    if kind == _MASK:
        vector = builder.zext(vector, ir.VectorType(ir.IntType(8), LANES))
    builder.store(vector, _address(context, builder, signature, values, vector.type.element), align=1)
    return context.get_dummy_value()


def _holds_vectors(array: Any) -> bool:
    return isinstance(array, types.Array) and array.ndim == 2 and array.layout == "C"


@_compiled(lambda array, row: _VectorType(array.dtype) if _holds_vectors(array) else None, _generate_load)
def load(array: Array, row: Integer) -> Vector:
    return array[row].copy()


@_compiled(lambda array, row, value: types.none if _holds_vectors(array) else None, _generate_store)
def store(array: Array, row: Integer, value: Vector | float) -> None:
    array[row] = value


def _generate_load_from(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, place = context.make_array(signature.args[0])(context, builder, values[0]), values[1]
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, builder.add(place, place.type(LANES - 1)), array.nitems, 0)
    kind = context.get_value_type(signature.return_type)
    return builder.load(builder.bitcast(builder.gep(array.data, [place]), kind.as_pointer()), align=4)


@_compiled(lambda array, place: _VectorType(array.dtype) if array.layout == "C" else None, _generate_load_from)
def load_from(array: Array, place: Integer) -> Vector:
    """The numbers of a flat array from this place on."""
    return array[place : place + LANES].copy()


def _generate_conversion(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _as(signature.return_type, context, builder, values[0], signature.args[0])


@_compiled(lambda value: _SINGLE, _generate_conversion)
def single(value: Vector | float) -> Vector:
    """In single precision, of which a register holds twice as many."""
    return np.full(LANES, value, np.float32)


@_compiled(lambda value: _DOUBLE, _generate_conversion)
def double(value: Vector | float) -> Vector:
    return np.full(LANES, value, np.float64)


def _generate_view(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(values[0], context.get_value_type(signature.return_type))


@_compiled(lambda value: _INTEGER, _generate_view)
def bits_of(value: Vector) -> Vector:
    """The 32-bit integers that have the same bits as these single-precision numbers."""
    return value.astype(np.float32).view(np.int32)


@_compiled(lambda bits: _SINGLE, _generate_view)
def from_bits(bits: Vector) -> Vector:
    return bits.view(np.float32)


def _generate_where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.select(values[0], *_operands(context, builder, signature.args[1:], values[1:]))


@_compiled(lambda mask, chosen, other: _common(chosen, other), _generate_where)
def where(mask: Mask, chosen: Vector | float, other: Vector | float) -> Vector:
    return np.where(mask, chosen, other)


def _bound(sign: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, limit = _operands(context, builder, signature.args, values)
        return builder.select(builder.fcmp_ordered(sign, limit, value), limit, value)

    return generate


@_compiled(lambda value, limit: _common(value, limit), _bound(">"))
def at_least(value: Vector, limit: Vector | float) -> Vector:
    """A value that is NaN stays so."""
    return np.where(limit > value, limit, value)


@_compiled(lambda value, limit: _common(value, limit), _bound("<"))
def at_most(value: Vector, limit: Vector | float) -> Vector:
    return np.where(limit < value, limit, value)


@_compiled(lambda value: value, lambda _, builder, __, values: _call(builder, "sqrt", values[0]))
def square_root(value: Vector) -> Vector:
    return np.sqrt(value)


def _test(sign: str, flags: int) -> Callable[..., Any]:
    packed = ir.IntType(LANES)
    return lambda _, builder, __, masks: builder.icmp_unsigned(sign, builder.bitcast(masks[0], packed), packed(flags))


@_compiled(lambda mask: types.boolean, _test("!=", 0))
def in_any(mask: Mask) -> bool:
    return bool(mask.any())


@_compiled(lambda mask: types.boolean, _test("==", -1))
def in_all(mask: Mask) -> bool:
    return bool(mask.all())
