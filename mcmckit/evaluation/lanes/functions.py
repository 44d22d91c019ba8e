"""Functions of real numbers. Those that most densities spend their time in take all lanes at once; C does the rest."""

import ctypes
import math
import re
from collections.abc import Callable, Sequence
from functools import cache, wraps

from mcmckit.evaluation.lanes.code import Number
from mcmckit.evaluation.lanes.graph import REAL, WHOLE
from mcmckit.evaluation.lanes.refusal import Unsupported

# ln 2 in two parts. The first has so few bits that its product with an exponent is exact (Cody and Waite 1980).
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2**52  # Adding it leaves a number's nearest integer in the low bits.
_FRACTION_BITS, _BIAS = 52, 1023
_ROOT_HALF = 0x3FE6A09E667F3BCD  # The bits of the square root of 1/2.
_SMALLEST_NORMAL = 2.0**-1022
_C_CALL = 60  # About the instructions in one.
# What the C library lacks, by JAX's names and SciPy's. These take one more argument, which is Cython's own.
FROM_SCIPY = {
    "digamma": "psi",
    "erf_inv": "erfinv",
    "bessel_i0e": "i0e",
    "bessel_i1e": "i1e",
    "igamma": "gammainc",
    "igammac": "gammaincc",
    "regularized_incomplete_beta": "betainc",
}

Function = Callable[..., Number]


def _subroutine(work: int) -> Callable[[Function], Function]:
    def wrap(formula: Function) -> Function:
        return wraps(formula)(lambda *operands: operands[0].code.call(formula.__name__, formula, work, *operands))

    return wrap


def _polynomial(x: Number, coefficients: Sequence[float]) -> Number:
    """From the constant term up. Even and odd powers are summed apart, which halves the wait for each product."""
    square, halves = x * x, []
    for half in (coefficients[::2], coefficients[1::2]):
        total = x.code.number(half[-1], REAL)
        for coefficient in half[-2::-1]:
            total = total * square + coefficient
        halves.append(total)
    return halves[1] * x + halves[0]


def _small_expm1(x: Number) -> Number:
    """Taylor's series, to rounding error where x is within ln 2 / 2 of 0."""
    return x * x * _polynomial(x, [1 / math.factorial(power) for power in range(2, 14)]) + x


def _exp(x: Number, extra: Number | float = 0) -> Number:
    """Of `x + extra`, where `extra` is small and holds the bits that `x` has no room for."""
    x = (x > 710.0).choose(710.0, (x < -746.0).choose(-746.0, x))
    rounded = x * (1 / math.log(2)) + _ROUNDER
    twos = rounded - _ROUNDER
    result = _small_expm1(x - twos * _LN2_HIGH - twos * _LN2_LOW + extra) + 1.0
    # The power of 2 comes in two factors, since it may be out of range where the result is not.
    exponent = rounded.cast("bitcast", WHOLE) - x.code.number(_ROUNDER, REAL).cast("bitcast", WHOLE) + 2 * _BIAS
    half = exponent.bits("lshr", 1)
    for part in (half, exponent - half):
        result *= part.bits("shl", _FRACTION_BITS).cast("bitcast", REAL)
    return result


@_subroutine(30)
def exp(x: Number) -> Number:
    return _exp(x)


def _factors(x: Number) -> tuple[Number, Number]:
    """A positive x is 2^twos times a number between the square roots of 1/2 and 2. Returns both."""
    tiny = x < _SMALLEST_NORMAL
    bits = tiny.choose(x * 2.0**_FRACTION_BITS, x).cast("bitcast", WHOLE) + ((_BIAS << _FRACTION_BITS) - _ROOT_HALF)
    biased = (bits.bits("lshr", _FRACTION_BITS) | x.code.number(_ROUNDER, REAL).cast("bitcast", WHOLE)).cast(
        "bitcast", REAL
    )
    twos = biased - tiny.choose(_ROUNDER + _BIAS + _FRACTION_BITS, _ROUNDER + _BIAS)
    return twos, ((bits & (2**_FRACTION_BITS - 1)) + _ROOT_HALF).cast("bitcast", REAL)


def _log_or_limit(x: Number, result: Number) -> Number:
    return (x > 0.0).choose((x < math.inf).choose(result, x), x.compare("eq", 0.0).choose(-math.inf, math.nan))


@_subroutine(40)
def log(x: Number) -> Number:
    twos, near_one = _factors(x)
    ratio = (near_one - 1.0) / (near_one + 1.0)  # The log of `near_one` is 2 atanh(ratio).
    series = ratio * _polynomial(ratio * ratio, [2 / power for power in range(1, 23, 2)])
    return _log_or_limit(x, twos * _LN2_HIGH + (twos * _LN2_LOW + series))


@_subroutine(55)
def log1p(x: Number) -> Number:
    whole = x + 1.0
    lost = (x - (whole - 1.0)) / whole
    return log(whole) + ((whole > 0.0) & (whole < math.inf)).choose(lost, 0.0)


@_subroutine(50)
def expm1(x: Number) -> Number:
    return (x.intrinsic("fabs") < math.log(2) / 2).choose(_small_expm1(x), exp(x) - 1.0)


@_subroutine(60)
def tanh(x: Number) -> Number:
    below = expm1(x.intrinsic("fabs") * -2.0)
    return (below / (below + 2.0)).intrinsic("copysign", x)


def _head(x: Number) -> Number:
    """Its first 26 bits. The product of two such numbers is exact."""
    return (x.cast("bitcast", WHOLE) & -(2**27)).cast("bitcast", REAL)


def _long_log(x: Number) -> tuple[Number, Number]:
    """The log as a head and a rest, which together are some bits more precise than one number."""
    twos, near_one = _factors(x)
    above = near_one - 1.0
    first = _head(above / (near_one + 1.0))
    # atanh(first) + atanh(second) is the atanh of the exact ratio.
    left = above - first * 2.0 - first * _head(above) - first * (above - _head(above))
    second, square = left / (near_one + 1.0 - above * first), first * first
    series = first * square * (square * _polynomial(square, [2 / power for power in range(5, 27, 2)]) + 2 / 3)
    small = series + (second * 2.0 + twos * _LN2_LOW)
    head = _head(twos * _LN2_HIGH + first * 2.0 + small)
    return _log_or_limit(x, head), twos * _LN2_HIGH - head + first * 2.0 + small


@_subroutine(120)
def power(x: Number, y: Number) -> Number:
    size = x.intrinsic("fabs")
    head, rest = _long_log(size)  # The exponential multiplies the error of a plain log by up to 700.
    most = (head.intrinsic("fabs") < math.inf).choose(_head(y), y) * head
    extra = (most.intrinsic("fabs") < 746.0).choose((y - _head(y)) * head + y * rest, 0.0)
    result = (y.compare("eq", 0.0) | size.compare("eq", 1.0)).choose(1.0, _exp(most, extra))
    whole, even = (each.intrinsic("floor").compare("eq", each) for each in (y, y * 0.5))
    signed = (whole & ~even).choose(result.intrinsic("copysign", x), result)
    return ((x < 0.0) & (x > -math.inf) & ~whole).choose(math.nan, signed)


def from_c(name: str) -> Function:
    """A function of the C library or of SciPy, called for each lane in turn."""

    def formula(*operands: Number) -> Number:
        code, results = operands[0].code, []
        for lane in range(code.lanes if operands[0].varying else 1):
            arguments = [code.typed(operand.lane(lane), False) for operand in operands]
            arguments += ["i32 0"] * (name in FROM_SCIPY.values())
            call = f"call double inttoptr (i64 {_address(name, len(operands))} to ptr)({', '.join(arguments)})"
            results.append(code.assign(call, REAL, False))
        return code.joined(results) if operands[0].varying else results[0]

    return lambda *operands: operands[0].code.call(name, formula, _C_CALL * operands[0].code.lanes, *operands)


@cache
def _address(name: str, operands: int) -> int | None:
    if name in FROM_SCIPY.values():
        from scipy.special import cython_special

        signature, api = b"double (" + b"double, " * operands + b"int __pyx_skip_dispatch)", ctypes.pythonapi
        is_valid = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_IsValid", api))
        pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", api))
        for exported, capsule in cython_special.__pyx_capi__.items():
            if re.fullmatch(rf"(__pyx_fuse_\d+)?{name}", exported) and is_valid(capsule, signature):
                return int(pointer(capsule, signature))
    elif (function := getattr(ctypes.CDLL(None), name, None)) is not None:
        return ctypes.cast(function, ctypes.c_void_p).value
    raise Unsupported(f"the function {name}")
