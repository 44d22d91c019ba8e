"""Finding the largest entry, and sorting."""

from collections.abc import Callable
from functools import partial

from mcmckit.evaluation.lanes.code import Index, Number, Position, Variable
from mcmckit.evaluation.lanes.entrywise import is_nan, precedes
from mcmckit.evaluation.lanes.graph import WHOLE, Node
from mcmckit.evaluation.lanes.refusal import Unsupported
from mcmckit.evaluation.lanes.tensor import Memory, Tensor

MOST_SORTED = 200  # Every pair is compared, which for more takes longer than XLA's sort.


def _inserted(index: Index, axis: int, position: Position) -> Index:
    return (*index[:axis], position, *index[axis:])


def _extreme(comparison: str, node: Node, x: Tensor) -> Tensor:
    """The place of the first NaN, or else of the first entry that none beats."""
    code, (axis,) = x.code, node.settings["axes"]

    def entry(index: Index) -> Number:
        best, place = Variable(x.at(_inserted(index, axis, 0)), x.varying), Variable(code.number(0, WHOLE), x.varying)
        for position in code.loop(x.shape[axis]):
            new, old = x.at(_inserted(index, axis, position)), best.get()
            better = new.compare(comparison, old) | (is_nan(new) & ~is_nan(old))
            best.set(better.choose(new, old))
            place.set(better.choose(position, place.get()))
        return place.get()

    return Tensor(code, node.outputs[0].shape, WHOLE, x.varying, entry, (x.cost + 3) * x.shape[axis]).stored()


def _sort(node: Node, key: Tensor, *others: Tensor) -> list[Tensor]:
    """An entry's new place is the number of entries that come before it, so no lane takes a branch of its own."""
    code, axis = key.code, node.settings["dimension"]
    if node.settings["num_keys"] > 1 or key.shape[axis] > MOST_SORTED:
        raise Unsupported("a long sort, or one by several keys")
    parts = [key := key.readable(), *others]
    results = [Memory.new(code, part.shape, part.kind, key.varying or part.varying) for part in parts]
    for index in code.indices(key.shape, key.size):
        line, own, rank = index[:axis] + index[axis + 1 :], key.at(index), Variable(code.number(0, WHOLE), key.varying)
        for position in code.loop(key.shape[axis]):
            other, earlier = key.at(_inserted(line, axis, position)), code.number(position, WHOLE) < index[axis]
            before = earlier.choose(~precedes(own, other), precedes(other, own))
            rank.set(before.choose(rank.get() + 1, rank.get()))
        for part, result in zip(parts, results, strict=True):
            result.write(_inserted(line, axis, rank.get()), part.at(index))
    return [result.tensor for result in results]


RULES: dict[str, Callable[..., Tensor | list[Tensor]]] = {
    "argmax": partial(_extreme, "gt"),
    "argmin": partial(_extreme, "lt"),
    "sort": _sort,
}
