"""Operations that only move entries, by amounts known in advance."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

from mcmckit._types import Shape
from mcmckit.evaluation.lanes.code import Index, Number
from mcmckit.evaluation.lanes.graph import Node
from mcmckit.evaluation.lanes.tensor import Memory, Tensor, filled


def spaced(starts: Sequence[int], strides: Sequence[int] | None = None) -> Callable[[Index], Index]:
    steps = list(zip(starts, strides or [1] * len(starts), strict=True))
    return lambda index: tuple(
        position * stride + start for position, (start, stride) in zip(index, steps, strict=True)
    )


def _along(axis: int, start: int, rank: int) -> Callable[[Index], Index]:
    return spaced([start * (each == axis) for each in range(rank)])


def reshaped(x: Tensor, shape: Shape) -> Tensor:
    if not x.cost or not x.size:
        return replace(x, shape=shape, at=lambda _: x.first(), memory=None)
    if x.memory is None and [n for n in shape if n != 1] == [n for n in x.shape if n != 1]:

        def source(index: Index) -> Index:
            positions = (position for position, length in zip(index, shape, strict=True) if length != 1)
            return tuple(0 if length == 1 else next(positions) for length in x.shape)

        return x.view(shape, source)
    return replace(x.memory or x.copied(x.varying), shape=shape).tensor


def transposed(x: Tensor, order: Sequence[int]) -> Tensor:
    places = [list(order).index(axis) for axis in range(len(order))]
    return x.view(tuple(x.shape[axis] for axis in order), lambda index: tuple(index[place] for place in places))


def _reshape(node: Node, x: Tensor) -> Tensor:
    order = node.settings["dimensions"]
    return reshaped(x if order is None else transposed(x, order), node.outputs[0].shape)


def _broadcast(node: Node, x: Tensor) -> Tensor:
    shape, axes = node.outputs[0].shape, list(zip(node.settings["broadcast_dimensions"], x.shape, strict=True))
    if [n for n in shape if n != 1] != [n for n in x.shape if n != 1]:
        x = x.readable()
    return x.view(shape, lambda index: tuple(0 if length == 1 else index[axis] for axis, length in axes))


def _reverse(node: Node, x: Tensor) -> Tensor:
    flipped = [axis in node.settings["dimensions"] for axis in range(len(x.shape))]
    starts = [(length - 1) * flip for length, flip in zip(x.shape, flipped, strict=True)]
    return x.view(x.shape, spaced(starts, [1 - 2 * flip for flip in flipped]))


def _split(node: Node, x: Tensor) -> list[Tensor]:
    x, axis = x.readable(), node.settings["axis"]
    starts = accumulate((part.shape[axis] for part in node.outputs), initial=0)
    return [x.view(part.shape, _along(axis, at, len(x.shape))) for part, at in zip(node.outputs, starts, strict=False)]


def row_of(x: Tensor, position: Any, axis: int = 0) -> Tensor:
    return x.view(x.shape[:axis] + x.shape[axis + 1 :], lambda index: (*index[:axis], position, *index[axis:]))


def _unstack(node: Node, x: Tensor) -> list[Tensor]:
    x = x.readable()
    return [row_of(x, position, node.settings["axis"]) for position in range(len(node.outputs))]


def _joined(shape: Shape, axis: int, parts: Sequence[Tensor]) -> Tensor:
    if len(parts) == 1:
        return parts[0]
    memory = Memory.new(parts[0].code, shape, parts[0].kind, any(part.varying for part in parts))
    for part, at in zip(parts, accumulate((part.shape[axis] for part in parts), initial=0), strict=False):
        memory.fill(part, _along(axis, at, len(shape)))
    return memory.tensor


def _stack(node: Node, *parts: Tensor) -> Tensor:
    axis, shape = node.settings["axis"], node.outputs[0].shape
    return _joined(shape, axis, [reshaped(part, (*shape[:axis], 1, *shape[axis + 1 :])) for part in parts])


def padded(x: Tensor, filler: Number, sides: Sequence[tuple[int, int, int]]) -> Tensor:
    """By so much before, after and between the entries of each axis. Negative padding is cut off afterwards."""
    shape = tuple(low + n + max(n - 1, 0) * gap + high for n, (low, high, gap) in zip(x.shape, sides, strict=True))
    whole = tuple(length - min(low, 0) - min(high, 0) for length, (low, high, _) in zip(shape, sides, strict=True))
    memory = filled(whole, filler).copied(x.varying or filler.varying)
    memory.fill(x, spaced([max(low, 0) for low, _, _ in sides], [gap + 1 for _, _, gap in sides]))
    return memory.tensor if whole == shape else memory.tensor.view(shape, spaced([max(-s[0], 0) for s in sides]))


def _tile(node: Node, x: Tensor) -> Tensor:
    pairs = tuple(length for pair in zip(node.settings["reps"], x.shape, strict=True) for length in pair)
    return reshaped(x.readable().view(pairs, lambda index: index[1::2]), node.outputs[0].shape)


RULES: dict[str, Callable[..., Tensor | list[Tensor]]] = {
    "reshape": _reshape,
    "squeeze": lambda node, x: reshaped(x, node.outputs[0].shape),
    "transpose": lambda node, x: transposed(x, node.settings["permutation"]),
    "broadcast_in_dim": _broadcast,
    "slice": lambda node, x: x.view(
        node.outputs[0].shape, spaced(node.settings["start_indices"], node.settings["strides"])
    ),
    "rev": _reverse,
    "split": _split,
    "unstack": _unstack,
    "concatenate": lambda node, *parts: _joined(node.outputs[0].shape, node.settings["dimension"], parts),
    "stack": _stack,
    "pad": lambda node, x, filler: padded(x, filler.first(), node.settings["padding_config"]),
    "tile": _tile,
}
