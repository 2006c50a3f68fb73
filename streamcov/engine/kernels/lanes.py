"""A numba type for sixteen floats that move through the processor's vector registers together.

numba vectorises only innermost loops, so it cannot keep a sum over the features in registers
while it runs down the rows. With this type a kernel says so itself, in ordinary arithmetic:

    store(out, at, load(x, at) * 2.0 + load(y, at))
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from streamcov.engine.kernels.jit import Floats

Number: TypeAlias = Any  # a float, or a vector of them

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ROOT = f"llvm.sqrt.v{LANES}f64"


def padded(*shape: int) -> Floats:
    """Return zeros, with the last axis rounded up to whole vectors."""
    return np.zeros((*shape[:-1], shape[-1] + -shape[-1] % LANES))


def staggered(length: int) -> int:
    """Round up to an odd number of vectors, so that columns do not compete for one cache set."""
    return (-(-length // LANES) | 1) * LANES


class _Lanes(types.Type):
    pass


_lanes = _Lanes("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), _VECTOR.as_pointer())


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8, typ=_VECTOR)

    return _lanes(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, at: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=8)

    return types.void(array, types.intp, _lanes), generate


@intrinsic
def spread(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(builder, values[0])

    return _lanes(types.float64), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [builder.extract_element(values[0], ir.IntType(32)(i)) for i in range(LANES)]
        while half := len(terms) // 2:
            terms = list(map(builder.fadd, terms[:half], terms[half:]))
        return terms[0]

    return types.float64(_lanes), generate


@intrinsic
def root(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(builder.module.declare_intrinsic(_ROOT, fnty=kind), values)

    return _lanes(_lanes), generate


@intrinsic
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Return `then if left < right else otherwise`, on floats or lane by lane."""
    kinds = tuple(map(_operand, (left, right, then, otherwise)))
    wide = _lanes in kinds

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        values = [_spread(builder, value) if wide else value for value in values]
        return builder.select(builder.fcmp_ordered("<", *values[:2]), *values[2:])

    return (_lanes if wide else types.float64)(*kinds), generate


def _operand(kind: Any) -> Any:
    return kind if kind == _lanes else types.float64


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def typer(_: Any) -> Any:
        def signature(left: Any, right: Any) -> Any:
            return _lanes(_operand(left), _operand(right)) if _lanes in (left, right) else None

        return signature

    @lower_builtin(operation, _Lanes, _Lanes)
    @lower_builtin(operation, _Lanes, types.float64)
    @lower_builtin(operation, types.float64, _Lanes)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, value) for value in values))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
