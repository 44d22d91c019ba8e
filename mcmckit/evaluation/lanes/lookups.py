"""Reading and writing at computed places. Every place is held inside its array, whatever the index says."""

import operator
from collections.abc import Callable, Sequence
from functools import partial

from mcmckit._types import Shape
from mcmckit.evaluation.lanes.code import LONG_LOOP, Index, Number, Position
from mcmckit.evaluation.lanes.entrywise import maximum, minimum
from mcmckit.evaluation.lanes.graph import FLAG, Node
from mcmckit.evaluation.lanes.refusal import Unsupported
from mcmckit.evaluation.lanes.tensor import Memory, Tensor

MOST_COPIED = 2000  # Entries. To copy more at each turn of a loop takes longer than XLA, which changes them in place.


def _changeable(x: Tensor, update: Tensor, *indices: Tensor) -> Memory:
    if x.memory is not None and x.code.turns > 1 and x.size > MOST_COPIED + 10 * update.size:
        raise Unsupported("a small change to a large array in a loop")
    return x.copied(any(each.varying for each in (x, update, *indices)))


def _drops(node: Node) -> bool:
    """Whether a window that is out of range is left out. Otherwise it is moved."""
    if (mode := node.settings["mode"].name) not in ("FILL_OR_DROP", "CLIP", "PROMISE_IN_BOUNDS"):
        raise Unsupported(f"indices of mode {mode}")
    return bool(mode == "FILL_OR_DROP")


def _clamped(start: Number, room: int, *, nearest: bool = True) -> Number:
    """To the nearest end; or to the last, which is quicker."""
    if room < 0:
        raise Unsupported("an index into an empty array")
    return (start.intrinsic("smax", 0) if nearest else start).intrinsic("umin", room)


class _Windows:
    """Where each entry of a gather's result, or of a scatter's updates, lies in the operand (as XLA defines it)."""

    def __init__(self, node: Node, indices: Tensor, whole: Shape, parts: Shape) -> None:
        self._own, dropped, self._indexed, batched, batches = node.settings["dimension_numbers"]
        self._clips = node.settings["mode"].name == "CLIP" or (node.name == "gather" and not _drops(node))
        self._paired, self._indices, self._whole = list(zip(batched, batches, strict=True)), indices, whole
        self._kept = [axis for axis in range(len(whole)) if axis not in (*dropped, *batched)]
        self._sizes = {axis: parts[own] for axis, own in zip(self._kept, self._own, strict=True)}

    def find(self, index: Index) -> tuple[Index, Number]:
        """The place, and whether its window was inside the operand without being moved."""
        batch = tuple(position for axis, position in enumerate(index) if axis not in self._own)
        place: list[Position] = [0] * len(self._whole)
        inside = self._indices.code.number(True, FLAG)
        for column, axis in enumerate(self._indexed):
            start = self._indices.at((*batch, column))
            place[axis] = _clamped(start, self._whole[axis] - self._sizes.get(axis, 1), nearest=self._clips)
            inside &= start.compare("eq", place[axis])
        for axis, theirs in self._paired:
            place[axis] = batch[theirs]
        for axis, own in zip(self._kept, self._own, strict=True):
            place[axis] += index[own]
        return tuple(place), inside


def _gather(node: Node, x: Tensor, indices: Tensor) -> Tensor:
    x, shape, settings = x.readable(), node.outputs[0].shape, node.settings
    windows = _Windows(node, indices, x.shape, shape)

    def at(index: Index) -> Number:
        place, inside = windows.find(index)
        entry = x.at(place)
        return inside.choose(entry, settings["fill_value"]) if _drops(node) else entry

    return Tensor(x.code, shape, x.kind, x.varying or indices.varying, at, 3 + indices.cost)


def _scatter(combine: Callable[..., Number], node: Node, x: Tensor, indices: Tensor, updates: Tensor) -> Tensor:
    windows = _Windows(node, indices, x.shape, updates.shape)
    memory = _changeable(x, updates, indices)
    order = x.code.indices(updates.shape, updates.cost + 6)
    if combine is operator.add and len(updates.shape) == 1 and updates.size >= LONG_LOOP:
        # Data are often sorted by group, and an addition to a group waits for the one before.
        order = ((position,) for position in x.code.abreast(updates.size, apart=True))
    for index in order:
        place, inside = windows.find(index)
        new = combine(old := memory.read(place), updates.at(index))
        memory.write(place, inside.choose(new, old) if _drops(node) else new)
    return memory.tensor


def _moved(starts: Sequence[Tensor], whole: Shape, part: Shape) -> Callable[[Index], Index]:
    firsts = [
        _clamped(start.first(), n - size) if n != size else 0
        for start, n, size in zip(starts, whole, part, strict=True)
    ]
    return lambda index: tuple(first + position for first, position in zip(firsts, index, strict=True))


def _dynamic_slice(node: Node, x: Tensor, *starts: Tensor) -> Tensor:
    shape = node.outputs[0].shape
    view = x.view(shape, _moved(starts, x.shape, shape))
    return Tensor(x.code, shape, x.kind, any(each.varying for each in (x, *starts)), view.at, x.cost)


def _dynamic_update(node: Node, x: Tensor, update: Tensor, *starts: Tensor) -> Tensor:
    memory = _changeable(x, update, *starts)
    memory.fill(update, _moved(starts, x.shape, update.shape))
    return memory.tensor


def _replace(node: Node, *operands: Tensor) -> Tensor:
    if node.settings["update_jaxpr"] is not None:
        raise Unsupported("a scatter that applies a function")
    return _scatter(lambda _, new: new, node, *operands)


RULES: dict[str, Callable[..., Tensor]] = {
    "gather": _gather,
    "scatter": _replace,
    "scatter-add": partial(_scatter, operator.add),
    "scatter-sub": partial(_scatter, operator.sub),
    "scatter-mul": partial(_scatter, operator.mul),
    "scatter-max": partial(_scatter, maximum),
    "scatter-min": partial(_scatter, minimum),
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
}
