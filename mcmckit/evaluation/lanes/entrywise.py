"""Operations on each entry by itself."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from mcmckit._types import Shape
from mcmckit.evaluation.lanes import functions
from mcmckit.evaluation.lanes.code import Index, Number
from mcmckit.evaluation.lanes.graph import FLAG, REAL, WHOLE, Node
from mcmckit.evaluation.lanes.refusal import Unsupported
from mcmckit.evaluation.lanes.tensor import Tensor, filled

DEAR = 8  # The cost of a division or a call: enough that its result is stored if it is needed twice.


def is_nan(x: Number) -> Number:
    return x.compare("ne", x)


def maximum(x: Number, y: Number) -> Number:
    return ((x > y) | is_nan(x)).choose(x, y)


def minimum(x: Number, y: Number) -> Number:
    return ((x < y) | is_nan(x)).choose(x, y)


def precedes(x: Number, y: Number) -> Number:
    """The order that sorting uses, in which NaN comes last."""
    return (x < y) | (is_nan(y) & ~is_nan(x))


def _by_whole(instruction: str, x: Number, y: Number, by_zero: Number | int, by_minus_one: Number | int) -> Number:
    """Division of integers, where two divisors would stop the processor."""
    zero, minus_one = y.compare("eq", 0), y.compare("eq", -1)
    result = x.bits(instruction, (zero | minus_one).choose(1, y))
    return zero.choose(by_zero, minus_one.choose(by_minus_one, result))


def _select(which: Number, *cases: Number) -> Number:
    if which.kind == FLAG:
        return which.choose(cases[1], cases[0])
    return reduce(
        lambda rest, place: which.compare("eq", place).choose(cases[place], rest), range(1, len(cases)), cases[0]
    )


def _convert(x: Number, kind: str) -> Number:
    if kind == FLAG:
        return x.compare("ne", 0)
    if x.kind == FLAG:
        return x.choose(x.code.number(1, kind), 0)
    return x.cast("sitofp", REAL) if kind == REAL else x.intrinsic("fptosi.sat", kind=WHOLE)


def _narrow(x: Number, dtype: np.dtype[np.generic]) -> Number:
    """As a type of fewer bits would hold it."""
    if x.kind == REAL:
        return x.cast("fptrunc", "float").cast("fpext", REAL)
    return x.cast("trunc", f"i{8 * dtype.itemsize}").cast("sext" if dtype.kind == "i" else "zext", WHOLE)


def _shift(instruction: str, dtype: np.dtype[np.generic], x: Number, count: Number) -> Number:
    """LLVM leaves a shift past the last bit undefined."""
    if dtype.itemsize < 8:
        x = _narrow(x, np.dtype(f"{'i' if instruction == 'ashr' else 'u'}{dtype.itemsize}"))
    count = count.intrinsic("umin", 64)
    half = count.bits("lshr", 1)
    return x.bits(instruction, half).bits(instruction, count - half)


def _whole_power(x: Number, exponent: int) -> Number:
    if exponent < 0:
        return 1.0 / _whole_power(x, -exponent)
    if exponent < 2:
        return x if exponent else x.code.number(1, x.kind)
    half = _whole_power(x, exponent // 2)
    return half * half * x if exponent % 2 else half * half


def _horner(x: Number, *rising: Number) -> Number:
    return reduce(lambda total, coefficient: total * x + coefficient, rising[::-1])


def _sin_pi(x: Number) -> Number:
    """Folded to within a half of 0 first, so that it is exactly 0 at the integers."""
    near = x - (x * 0.5).intrinsic("rint") * 2.0
    return functions.from_c("sin")((near > 0.5).choose(1.0 - near, (near < -0.5).choose(-1.0 - near, near)) * math.pi)


def _intrinsic(name: str) -> functions.Function:
    return lambda x: x.intrinsic(name)


def _comparison(name: str) -> functions.Function:
    return lambda x, y: x.compare(name, y)


_CHEAP: dict[str, functions.Function] = {
    "add": operator.add,
    "add_any": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
    "xor": lambda x, y: x.bits("xor", y),
    "max": maximum,
    "min": minimum,
    "clamp": lambda low, x, high: minimum(maximum(x, low), high),
    "abs": lambda x: x.intrinsic("fabs") if x.kind == REAL else (x < 0).choose(-x, x),
    "sign": lambda x: (x > 0).choose(1, (x < 0).choose(-1, x)),
    "square": lambda x: x * x,
    "one_minus_square": lambda x: (1 - x) * (1 + x),
    "fmuladd": lambda x, y, z: x * y + z,
    "is_finite": lambda x: x.intrinsic("fabs") < math.inf,
    "select_n": _select,
    "lt_to": precedes,
    "le_to": lambda x, y: x.compare("le", y) | is_nan(y),
    **{name: _comparison(name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    **{name: _intrinsic(name) for name in ("floor", "ceil")},
}
_FROM_C = "sin cos tan asin acos atan atan2 sinh cosh asinh acosh atanh cbrt exp2 erf erfc lgamma"
_DEAR: dict[str, functions.Function] = {
    "div": lambda x, y: x / y if x.kind == REAL else _by_whole("sdiv", x, y, -1, -x),
    "rem": lambda x, y: functions.from_c("fmod")(x, y) if x.kind == REAL else _by_whole("srem", x, y, x, 0),
    "polynomial": _horner,
    "sinpi": _sin_pi,
    "cospi": lambda x: _sin_pi(0.5 - (x - (x * 0.5).intrinsic("rint") * 2.0).intrinsic("fabs")),
    "sqrt": _intrinsic("sqrt"),
    "rsqrt": lambda x: 1.0 / x.intrinsic("sqrt"),
    "exp": functions.exp,
    "log": functions.log,
    "log1p": functions.log1p,
    "expm1": functions.expm1,
    "tanh": functions.tanh,
    "logistic": lambda x: 1.0 / (functions.exp(-x) + 1.0),
    **{name: functions.from_c(theirs) for name, theirs in functions.FROM_SCIPY.items()},
    **{name: functions.from_c(name) for name in _FROM_C.split()},
}


def _stretched(tensor: Tensor, shape: Shape) -> Tensor:
    if tensor.shape == shape:
        return tensor

    def source(index: Index) -> Index:
        return tuple(0 if length == 1 else position for position, length in zip(index, tensor.shape, strict=False))

    return tensor.readable().view(shape, source)


def _mapped(function: functions.Function, cost: float, node: Node, *operands: Tensor) -> Tensor:
    shape, kind = node.outputs[0].shape, node.outputs[0].kind
    if not any(operand.cost for operand in operands):
        return filled(shape, function(*(operand.first() for operand in operands)))
    parts = [_stretched(operand, shape) for operand in operands]
    return Tensor(
        parts[0].code,
        shape,
        kind,
        any(part.varying for part in parts),
        lambda index: function(*(part.at(index) for part in parts)),
        cost + sum(part.cost for part in parts),
    )


def _divide(node: Node, top: Tensor, bottom: Tensor) -> Tensor:
    # One division serves every entry, where it does no harm that 49 * (1 / 49) is under 1.
    if top.kind == REAL and top.cost and not bottom.cost and not node.outputs[0].sharp:
        return _mapped(operator.mul, 1, node, top, filled((), 1.0 / bottom.first()))
    return _mapped(_DEAR["div"], DEAR, node, top, bottom)


def _integer_power(node: Node, x: Tensor) -> Tensor:
    exponent = node.settings["y"]
    return _mapped(lambda number: _whole_power(number, exponent), DEAR if exponent < 0 else 1, node, x)


def _power(node: Node, x: Tensor, y: Tensor) -> Tensor:
    power = functions.from_c("pow") if node.outputs[0].sharp else functions.power
    return _mapped(lambda x, y: power(x, y if y.kind == REAL else _convert(y, REAL)), DEAR, node, x, y)


def _converted(node: Node, x: Tensor) -> Tensor:
    def convert(number: Number) -> Number:
        result = _convert(number, node.outputs[0].kind)
        if (number.kind, result.kind) == (REAL, WHOLE):  # Out of range, it becomes the nearest end.
            ends = np.iinfo(node.settings["result_type"])
            return result.intrinsic("smax", ends.min).intrinsic("smin", ends.max)
        return result

    return _mapped(convert, 1, node, x)


def _shifted(instruction: str, node: Node, x: Tensor, count: Tensor) -> Tensor:
    return _mapped(partial(_shift, instruction, node.settings["result_type"]), 4, node, x, count)


def _rounded(node: Node, x: Tensor) -> Tensor:
    name = {"AWAY_FROM_ZERO": "round", "TO_NEAREST_EVEN": "rint"}[node.settings["rounding_method"].name]
    return _mapped(_intrinsic(name), 1, node, x)


def _same_bits(node: Node, x: Tensor) -> Tensor:
    if node.settings["result_type"].itemsize != 8 or x.shape != node.outputs[0].shape:
        raise Unsupported("the bits of a narrow type")
    return _mapped(lambda number: number.cast("bitcast", node.outputs[0].kind), 1, node, x)


RULES: dict[str, Callable[..., Tensor]] = {
    **{name: partial(_mapped, function, 1) for name, function in _CHEAP.items()},
    **{name: partial(_mapped, function, DEAR) for name, function in _DEAR.items()},
    "div": _divide,
    "integer_pow": _integer_power,
    "convert_element_type": _converted,
    "narrow": lambda node, x: _mapped(partial(_narrow, dtype=node.settings["result_type"]), 1, node, x),
    "bitcast_convert_type": _same_bits,
    "pow": _power,
    "round": _rounded,
    "shift_left": partial(_shifted, "shl"),
    "shift_right_logical": partial(_shifted, "lshr"),
    "shift_right_arithmetic": partial(_shifted, "ashr"),
}
