"""Sixteen float32 values that a kernel handles at once, on whichever vector units the processor has.

The compiler vectorises only long loops, and an atom's rows are short. These also compile far sooner than such loops.
An index is a number or a tuple, never negative; the lanes run on from it along the last axis, which must be contiguous.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16

_operation: Callable[[Any], Callable[..., Any]] = intrinsic
"""Its callers leave out the first argument."""
_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_ZEROS = ir.Constant(_VECTOR, None)


class _Lanes(types.Type):
    pass


_TYPE = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _order(lanes: Any) -> Any:
    return ir.Constant(ir.VectorType(_INT, LANES), list(lanes))


def _repeated(builder: Any, value: Any) -> Any:
    vector = builder.insert_element(ir.Constant(ir.VectorType(value.type, LANES), None), value, _INT(0))
    return builder.shuffle_vector(vector, vector, _order([0] * LANES))


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Of `array[index]`, which are the first two arguments."""
    index = [values[1]] if isinstance(kinds[1], types.Integer) else cgutils.unpack_tuple(builder, values[1])
    array = context.make_array(kinds[0])(context, builder, values[0])
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kinds[0], array, index), _VECTOR.as_pointer())


def _is_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _call(builder: Any, name: str, outcome: Any, *values: Any) -> Any:
    kind = ir.FunctionType(outcome, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _first(builder: Any, count: Any) -> Any:
    """A mask of the first `count` lanes."""
    return builder.icmp_signed("<", _order(range(LANES)), _repeated(builder, builder.trunc(count, _INT)))


@_operation
def load(_: Any, array: Any, index: Any, count: Any) -> Any:
    """The first `count` lanes, which may be none or more than all. The others are 0, and their memory is not read."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, outcome = _address(context, builder, signature.args, values), cgutils.alloca_once(builder, _VECTOR)
        # Masks are slow on processors that lack them.
        with builder.if_else(builder.icmp_signed(">=", values[2], values[2].type(LANES))) as (whole, part):
            with whole:
                builder.store(builder.load(address, align=4), outcome)
            with part:
                masked = address, _INT(4), _first(builder, values[2]), _ZEROS
                builder.store(_call(builder, f"llvm.masked.load.v{LANES}f32.p0", _VECTOR, *masked), outcome)
        return builder.load(outcome)

    return (_TYPE(array, index, types.intp), emit) if _is_floats(array) else None


@_operation
def store(_: Any, array: Any, index: Any, count: Any, lanes: Any) -> Any:
    """Write the first `count` lanes, and touch no other memory."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature.args, values)
        with builder.if_else(builder.icmp_signed(">=", values[2], values[2].type(LANES))) as (whole, part):
            with whole:
                builder.store(values[3], address, align=4)
            with part:
                masked = values[3], address, _INT(4), _first(builder, values[2])
                _call(builder, f"llvm.masked.store.v{LANES}f32.p0", ir.VoidType(), *masked)
        return context.get_dummy_value()

    return (types.none(array, index, types.intp, _TYPE), emit) if _is_floats(array) else None


@_operation
def leading(_: Any, lanes: Any, count: Any) -> Any:
    """The first `count` lanes, and 0 in the others. Unlike a short `load` it has no branch to mispredict."""
    return _TYPE(_TYPE, types.intp), lambda _, builder, __, values: builder.select(
        _first(builder, values[1]), values[0], _ZEROS
    )


@_operation
def multiply_add(_: Any, first: Any, second: Any, addend: Any) -> Any:
    """In one instruction, where the processor has it."""
    return _TYPE(_TYPE, _TYPE, _TYPE), lambda _, builder, __, values: _call(
        builder, f"llvm.fmuladd.v{LANES}f32", _VECTOR, *values
    )


@_operation
def repeated(_: Any, value: Any) -> Any:
    """One value in every lane."""
    return _TYPE(types.float32), lambda _, builder, __, values: _repeated(builder, values[0])


def _shuffle(order: Iterable[int]) -> Callable[..., Any]:
    """The operation that takes these lanes from two sets, the second's counted on from the first's."""
    chosen = _order(order)

    def shuffled(_: Any, first: Any, second: Any) -> Any:
        return _TYPE(_TYPE, _TYPE), lambda _, builder, __, values: builder.shuffle_vector(*values, chosen)

    return _operation(shuffled)


_IN_TURN = [[first + n // 2 + LANES * (n % 2) for n in range(LANES)] for first in (0, LANES // 2)]
first_in_turn, last_in_turn = map(_shuffle, _IN_TURN)
even_lanes, odd_lanes = (_shuffle(range(first, 2 * LANES, 2)) for first in (0, 1))


@_operation
def transpose(_: Any, array: Any, source: Any, target: Any, stride: Any) -> Any:
    """Copy a square of lanes within a flat array, with its rows and columns exchanged. Rows lie `stride` apart."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def row(start: Any, n: int) -> Any:
            at = builder.add(start, builder.mul(values[3], start.type(n)))
            return _address(context, builder, signature.args, (values[0], at))

        rows, half = [builder.load(row(values[1], n), align=4) for n in range(LANES)], LANES // 2
        riffles = [*map(_order, _IN_TURN)]
        for _ in range(half.bit_length()):
            rows = [builder.shuffle_vector(rows[n], rows[n + half], order) for n in range(half) for order in riffles]
        for n, lanes in enumerate(rows):
            builder.store(lanes, row(values[2], n), align=4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, types.intp, types.intp), emit) if _is_floats(array) else None


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def _smaller(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", first, second), first, second)


def _across(combine: Callable[..., Any]) -> Any:
    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        lanes, half = values[0], LANES
        while half := half // 2:
            lanes = combine(
                builder, lanes, builder.shuffle_vector(lanes, lanes, _order(n ^ half for n in range(LANES)))
            )
        return builder.extract_element(lanes, _INT(0))

    return types.float32(_TYPE), emit


@_operation
def total(_: Any, lanes: Any) -> Any:
    return _across(ir.IRBuilder.fadd)


@_operation
def largest(_: Any, lanes: Any) -> Any:
    return _across(_larger)


@_operation
def at_most(_: Any, first: Any, second: Any) -> Any:
    """1 in the lanes where the first is no more than the second, and 0 in the others."""
    return _TYPE(_TYPE, _TYPE), lambda _, builder, __, values: builder.uitofp(
        builder.fcmp_ordered("<=", *values), _VECTOR
    )


@_operation
def ramp(_: Any) -> Any:
    """Each lane's number."""
    return _TYPE(), lambda *_: ir.Constant(_VECTOR, [float(n) for n in range(LANES)])


def _define(function: Callable[..., Any], combine: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda first, second: _TYPE if first == second == _TYPE else None)
    lower_builtin(function, _Lanes, _Lanes)(lambda _, builder, __, values: combine(builder, *values))


for _functions, _combine in {
    (operator.add, operator.iadd): ir.IRBuilder.fadd,
    (operator.sub, operator.isub): ir.IRBuilder.fsub,
    (operator.mul,): ir.IRBuilder.fmul,
    (operator.truediv,): ir.IRBuilder.fdiv,
}.items():
    for _function in _functions:
        _define(_function, _combine)


@_operation
def larger(_: Any, first: Any, second: Any) -> Any:
    """Lane by lane."""
    return _TYPE(_TYPE, _TYPE), lambda _, builder, __, values: _larger(builder, *values)


@_operation
def smaller(_: Any, first: Any, second: Any) -> Any:
    """Lane by lane."""
    return _TYPE(_TYPE, _TYPE), lambda _, builder, __, values: _smaller(builder, *values)
