"""Operations that only move entries, by amounts known in advance."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

from mcmckit._types import Shape
from mcmckit.evaluation.lanes.code import Index
from mcmckit.evaluation.lanes.graph import Node, Unsupported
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


def _pad(node: Node, x: Tensor, filler: Tensor) -> Tensor:
    shape, (lows, highs, gaps) = node.outputs[0].shape, zip(*node.settings["padding_config"], strict=True)
    if min(lows + highs) < 0:
        raise Unsupported("negative padding")
    memory = filled(shape, filler.first()).copied(x.varying or filler.varying)
    memory.fill(x, spaced(lows, [gap + 1 for gap in gaps]))
    return memory.tensor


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
    "pad": _pad,
}
