"""Sums of arrays that are zero but for a patch, as the gradient of every slice is. Only the patches are added up."""

from collections.abc import Callable
from dataclasses import dataclass

from mcmckit._types import Shape
from mcmckit.evaluation.lanes.code import Index
from mcmckit.evaluation.lanes.graph import Node
from mcmckit.evaluation.lanes.shapes import spaced
from mcmckit.evaluation.lanes.tensor import Tensor, filled

Place = Callable[[Index], Index]


@dataclass(frozen=True)
class Patches:
    shape: Shape
    terms: list[tuple[Tensor, Place]]

    def stored(self) -> Tensor:
        terms = sorted(self.terms, key=lambda term: -term[0].size)
        largest, place = terms[0]
        varying = any(tensor.varying for tensor, _ in terms)
        if largest.shape == self.shape:
            memory = largest.copied(varying)
        else:
            memory = filled(self.shape, largest.code.number(0, largest.kind)).copied(varying)
            memory.fill(largest, place)
        for tensor, place in terms[1:]:
            for index in tensor.code.indices(tensor.shape, tensor.cost + 3):
                there = place(index)
                memory.write(there, memory.read(there) + tensor.at(index))
        return memory.tensor


def patched(node: Node, operands: list[Tensor | Patches]) -> Patches | None:
    """The result of a node, if it is such a sum."""
    shape = node.outputs[0].shape
    if node.name == "pad" and shape and node.inputs[1].constant is not None and node.inputs[1].constant == 0:
        lows, highs, gaps = zip(*node.settings["padding_config"], strict=True)
        if min(lows + highs) >= 0:
            outer = spaced(lows, [gap + 1 for gap in gaps])
            return Patches(shape, [(tensor, _after(outer, inner)) for tensor, inner in _terms(operands[0])])
    if node.name == "add_any" and any(isinstance(operand, Patches) for operand in operands):
        return Patches(shape, _terms(operands[0]) + _terms(operands[1]))
    return None


def _terms(operand: Tensor | Patches) -> list[tuple[Tensor, Place]]:
    return operand.terms if isinstance(operand, Patches) else [(operand, lambda index: index)]


def _after(outer: Place, inner: Place) -> Place:
    return lambda index: outer(inner(index))
