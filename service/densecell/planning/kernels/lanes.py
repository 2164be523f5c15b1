"""Sixteen subchannels as one value inside a kernel.

Lanes take `+ - * /`, comparisons, `&` and `|`, with each other and with scalars, and become LLVM vector operations:
one instruction with AVX-512, two with AVX2, four with NEON. Loops that LLVM has to vectorise by itself spend most of
their time on set-up when they are only 48 subchannels long, and take much longer to compile.

The Python body of each primitive says in NumPy what its compiled form does. Nothing is fused or reordered, so results
do not depend on the processor.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from densecell.planning.kernels.compiled import inlined

WIDTH = 16
Lanes: TypeAlias = Any


def load(array: Any, *index: int) -> Lanes:
    """WIDTH values from `array[*index, 0]` on. Nothing checks the bounds."""
    start = np.ravel_multi_index((*index, 0), array.shape)
    return array.reshape(-1)[start : start + WIDTH].copy()


def store(values: Lanes, array: Any, *index: int) -> None:
    array[index] = values


def prefetch(array: Any, *index: int) -> None:
    """Ask for `array[*index]` to be brought into the cache. The index may be out of bounds."""


def spread(value: Any) -> Lanes:
    """A scalar or float64 lanes as float32 lanes."""
    return np.full(WIDTH, value, np.float32)


def where(mask: Lanes, chosen: Lanes, otherwise: Lanes) -> Lanes:
    return np.asarray(np.where(mask, chosen, otherwise), np.float32)


def total(values: Lanes) -> float:
    return float(values.sum())


def _exponent(values: Lanes) -> Lanes:
    """For positive float32 values: floor(log2(values))."""
    return np.frexp(values)[1].astype(np.float32) - 1


def _mantissa(values: Lanes) -> Lanes:
    """For positive float32 values: what is left, from 1 to 2."""
    return np.frexp(values)[0] * 2


@inlined
def lesser(a: Lanes, b: Lanes) -> Lanes:
    return where(a < b, a, b)


@inlined
def greater(a: Lanes, b: Lanes) -> Lanes:
    return where(a > b, a, b)


@inlined
def log1p(x: Lanes) -> Lanes:
    """ln(1 + x) for x >= 0, to a relative 2e-6, from the series of artanh."""
    exponent, mantissa = _exponent(1.0 + x), _mantissa(1.0 + x)
    s = where(exponent < 1.0, x, mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    series = 2.0 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * (2 / 9))))
    return exponent * 0.6931471805599453 + s * series


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        vector = ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH)
        super().__init__(manager, lanes, vector)  # type: ignore[no-untyped-call]


_SINGLE, _DOUBLE, _MASK = _LanesType(types.float32), _LanesType(types.float64), _LanesType(types.boolean)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_OPERANDS = (
    (_LanesType, _LanesType),
    (_LanesType, types.Number),
    (_LanesType, types.Boolean),
    (types.Number, _LanesType),
)


def _define(function: Any, result: Callable[..., Any], emit: Callable[..., Any], forms: Any = None) -> None:
    """Teach numba a function: `result` maps argument types to its type (None declines), and `emit` writes its IR."""

    class Template(AbstractTemplate):
        def generic(self, args: Any, kws: Any) -> Any:
            args = [types.unliteral(arg) for arg in args]
            return None if (returned := result(*args)) is None else signature(returned, *args)

    infer_global(function)(Template)
    for form in forms or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *form)(emit)


def _widest(*operands: Any) -> _LanesType | None:
    return next((lanes for lanes in (_DOUBLE, _SINGLE, _MASK) if lanes in operands), None)


def _convert(context: Any, builder: Any, value: Any, source: Any, lanes: Any) -> Any:
    vector = context.get_value_type(lanes)
    if source == lanes:
        return value
    if isinstance(source, _LanesType):
        return builder.fpext(value, vector) if lanes == _DOUBLE else builder.fptrunc(value, vector)
    scalar = context.cast(builder, value, source, lanes.dtype)
    first = builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _define_operator(function: Any, instruction: str) -> None:
    compares = not instruction[0].isalpha()

    def result(*operands: Any) -> _LanesType | None:
        return _MASK if compares and _widest(*operands) else _widest(*operands)

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        a, b = (_convert(context, builder, *pair, _widest(*sig.args)) for pair in zip(args, sig.args, strict=True))
        return builder.fcmp_ordered(instruction, a, b) if compares else getattr(builder, instruction)(a, b)

    _define(function, result, emit, _OPERANDS)


def _address(context: Any, builder: Any, kinds: Any, args: Any) -> Any:
    index = [context.cast(builder, *pair, types.intp) for pair in zip(args[1:], kinds[1:], strict=True)]
    array = context.make_array(kinds[0])(context, builder, args[0])
    first = cgutils.get_item_pointer(context, builder, kinds[0], array, [*index, context.get_constant(types.intp, 0)])
    return builder.bitcast(first, context.get_value_type(_LanesType(kinds[0].dtype)).as_pointer())


def _row_type(array: Any, *index: Any) -> _LanesType | None:
    fits = array.layout == "C" and array.ndim == len(index) + 1 and isinstance(array.dtype, types.Float)
    return _LanesType(array.dtype) if fits else None


def _emit_load(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, sig.args, args), align=4)


def _emit_store(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    values = _convert(context, builder, args[0], sig.args[0], _LanesType(sig.args[1].dtype))
    builder.store(values, _address(context, builder, sig.args[1:], args[1:]), align=4)
    return context.get_dummy_value()


def _emit_prefetch(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    flag = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
    address = builder.bitcast(_address(context, builder, sig.args, args), cgutils.voidptr_t)
    read, every_level, data = flag(0), flag(3), flag(1)
    builder.call(
        cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, read, every_level, data]
    )
    return context.get_dummy_value()


def _emit_spread(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return _convert(context, builder, args[0], sig.args[0], _SINGLE)


def _emit_where(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.select(args[0], *(_convert(context, builder, args[i], sig.args[i], _SINGLE) for i in (1, 2)))


def _emit_total(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    values = args[0]
    for half in (8, 4, 2, 1):
        swapped = builder.shuffle_vector(values, values, _INTEGERS([lane ^ half for lane in range(WIDTH)]))
        values = builder.fadd(values, swapped)
    return builder.extract_element(values, ir.IntType(32)(0))


def _emit_exponent(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    biased = builder.lshr(builder.bitcast(args[0], _INTEGERS), _INTEGERS([23] * WIDTH))
    return builder.sitofp(builder.sub(biased, _INTEGERS([127] * WIDTH)), args[0].type)


def _emit_mantissa(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    fraction = builder.and_(builder.bitcast(args[0], _INTEGERS), _INTEGERS([0x007FFFFF] * WIDTH))
    return builder.bitcast(builder.or_(fraction, _INTEGERS([0x3F800000] * WIDTH)), args[0].type)


_define(load, _row_type, _emit_load)
_define(store, lambda values, *place: _row_type(*place) and types.none, _emit_store)
_define(prefetch, lambda *place: _row_type(*place) and types.none, _emit_prefetch)
_define(spread, lambda value: _SINGLE, _emit_spread)
_define(where, lambda mask, chosen, otherwise: _SINGLE, _emit_where)
_define(total, lambda values: values.dtype, _emit_total)
_define(_exponent, lambda values: _SINGLE, _emit_exponent)
_define(_mantissa, lambda values: _SINGLE, _emit_mantissa)
for _function, _instruction in {
    operator.add: "fadd",
    operator.iadd: "fadd",
    operator.sub: "fsub",
    operator.isub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
    operator.and_: "and_",
    operator.or_: "or_",
    operator.lt: "<",
    operator.le: "<=",
    operator.gt: ">",
    operator.ge: ">=",
}.items():
    _define_operator(_function, _instruction)
