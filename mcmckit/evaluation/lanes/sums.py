"""Sums and their kin: reductions, running totals, matrix products and convolutions."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce

from mcmckit.evaluation.lanes import functions
from mcmckit.evaluation.lanes.code import Index, Number, Variable
from mcmckit.evaluation.lanes.entrywise import maximum, minimum
from mcmckit.evaluation.lanes.graph import FLAG, REAL, WHOLE, Node
from mcmckit.evaluation.lanes.refusal import Unsupported
from mcmckit.evaluation.lanes.shapes import padded, transposed
from mcmckit.evaluation.lanes.tensor import Memory, Tensor

# An addition waits a few cycles for the one before. So a long sum keeps several totals, and a matrix product works on
# several entries at once.
TOTALS, LONG = 4, 32
BLOCK, LARGE = 8, 500

Combine = Callable[[Number, Number], Number]


def _log_add_exp(x: Number, y: Number) -> Number:
    gap = x.compare("eq", y).choose(0.0, (x - y).intrinsic("fabs"))
    return maximum(x, y) + functions.log1p(functions.exp(-gap))


_WAYS: dict[str, tuple[Combine, float]] = {
    "sum": (operator.add, 0),
    "prod": (operator.mul, 1),
    "max": (maximum, -math.inf),
    "min": (minimum, math.inf),
    "and": (operator.and_, -1),
    "or": (operator.or_, 0),
    "logsumexp": (_log_add_exp, -math.inf),
}


def _neutral(way: str, x: Tensor) -> Number:
    value = _WAYS[way][1]
    if x.kind == FLAG:
        return x.code.number(way in ("prod", "min", "and"), FLAG)
    return x.code.number(value if x.kind == REAL else max(-(2**63), min(value, 2**63 - 1)), x.kind)


def _reduced(way: str, x: Tensor, kept: int) -> Tensor:
    """Over all axes but the first `kept`."""
    code, combine, shape, over = x.code, _WAYS[way][0], x.shape[:kept], x.shape[kept:]

    def entry(index: Index) -> Number:
        totals = [Variable(_neutral(way, x), x.varying) for _ in range(TOTALS if math.prod(over) >= LONG else 1)]
        for rest in code.indices(over, x.cost + 1):
            oldest, *others = (total.get() for total in totals)
            for total, number in zip(totals, [*others, combine(oldest, x.at((*index, *rest)))], strict=True):
                total.set(number)
        return reduce(combine, (total.get() for total in totals))

    return Tensor(code, shape, x.kind, x.varying, entry, (x.cost + 1) * math.prod(over)).stored()


def _last(x: Tensor, axes: Sequence[int], first: Sequence[int] = ()) -> Tensor:
    return transposed(x, [*first, *(axis for axis in range(len(x.shape)) if axis not in (*axes, *first)), *axes])


def _reduce(way: str, node: Node, x: Tensor) -> Tensor:
    return _reduced(way, _last(x, node.settings["axes"]), len(node.outputs[0].shape))


def _accumulate(way: str, node: Node, x: Tensor) -> Tensor:
    code, axis, memory = x.code, node.settings["axis"], Memory.new(x.code, x.shape, x.kind, x.varying)
    for outer in code.indices(x.shape[:axis] + x.shape[axis + 1 :], x.size):
        total = Variable(_neutral(way, x), x.varying)
        for turn in code.loop(x.shape[axis]):
            index = (*outer[:axis], x.shape[axis] - 1 - turn if node.settings["reverse"] else turn, *outer[axis:])
            total.set(number := _WAYS[way][0](total.get(), x.at(index)))
            memory.write(index, number)
    return memory.tensor


def _product(node: Node, left: Tensor, right: Tensor) -> Tensor:
    (left_summed, right_summed), (left_batch, right_batch) = node.settings["dimension_numbers"]
    left, right = _last(left, left_summed, left_batch), _last(right, right_summed, right_batch)
    code, shape, varying = left.code, node.outputs[0].shape, left.varying or right.varying
    batches, middle = len(left_batch), len(left.shape) - len(left_summed)
    over = left.shape[middle:]
    work = math.prod(shape + over)
    left, right = (side if side.size == work else side.readable() for side in (left, right))
    cost, kind = left.cost + right.cost + 1, node.outputs[0].kind

    def term(index: Index) -> Number:
        own, rest = index[: len(shape)], index[len(shape) :]
        return left.at((*own[:middle], *rest)) * right.at((*own[:batches], *own[middle:], *rest))

    if not left.kind == right.kind == kind:
        raise Unsupported("a product of mixed types")
    terms = Tensor(code, shape + over, kind, varying, term, cost)
    if work < LARGE or max(shape, default=1) < BLOCK or cost > 3:
        return _reduced("sum", terms, len(shape))
    axis, memory = shape.index(max(shape)), Memory.new(code, shape, kind, varying)
    for block in code.indices((*shape[:axis], -(-shape[axis] // BLOCK), *shape[axis + 1 :]), LARGE):
        # The last block overlaps the one before, so that there is no remainder.
        first = code.number(block[axis] * BLOCK, WHOLE).intrinsic("smin", shape[axis] - BLOCK)
        places = [(*block[:axis], first + step, *block[axis + 1 :]) for step in range(BLOCK)]
        totals = [Variable(code.number(0, kind), varying) for _ in places]
        for rest in code.indices(over, BLOCK * cost):
            for place, total in zip(places, totals, strict=True):
                total.set(total.get() + term((*place, *rest)))
        for place, total in zip(places, totals, strict=True):
            memory.write(place, total.get())
    return memory.tensor


def _convolve(node: Node, x: Tensor, kernel: Tensor) -> Tensor:
    settings, kind = node.settings, node.outputs[0].kind
    if settings["feature_group_count"] > 1 or settings["batch_group_count"] > 1:
        raise Unsupported("a convolution in groups")
    x_axes, kernel_axes, axes = settings["dimension_numbers"]
    sides = [(*ends, gap - 1) for ends, gap in zip(settings["padding"], settings["lhs_dilation"], strict=True)]
    x = padded(transposed(x, x_axes), x.code.number(0, x.kind), [(0, 0, 0)] * 2 + sides)
    kernel, rank = transposed(kernel, kernel_axes).readable(), len(axes)

    def term(index: Index) -> Number:
        (batch, out, *places), (channel, *offsets) = index[:rank], index[rank:]
        steps = zip(places, settings["window_strides"], offsets, settings["rhs_dilation"], strict=True)
        there = (place * stride + offset * gap for place, stride, offset, gap in steps)
        return x.at((batch, channel, *there)) * kernel.at((out, channel, *offsets))

    shape = tuple(node.outputs[0].shape[axis] for axis in axes) + kernel.shape[1:]
    result = _reduced("sum", Tensor(x.code, shape, kind, x.varying or kernel.varying, term, 3), rank)
    return transposed(result, [axes.index(axis) for axis in range(rank)])


RULES: dict[str, Callable[..., Tensor]] = {
    **{f"reduce_{way}": partial(_reduce, way) for way in ("sum", "prod", "max", "min", "and", "or")},
    **{f"cum{way}": partial(_accumulate, way) for way in ("sum", "prod", "max", "min", "logsumexp")},
    "dot_general": _product,
    "conv_general_dilated": _convolve,
}
