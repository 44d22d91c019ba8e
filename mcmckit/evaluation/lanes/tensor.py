"""Arrays while code is written: most are only a recipe for an entry, so that a chain of operations is one loop."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from mcmckit._types import Shape
from mcmckit.evaluation.lanes.code import Code, Index, Number, Position
from mcmckit.evaluation.lanes.graph import FLAG, WHOLE

CACHE_LINE = 64


@dataclass(frozen=True, eq=False)
class Tensor:
    code: Code
    shape: Shape
    kind: str
    varying: bool
    at: Callable[[Index], Number]
    """Writes the code for one entry."""
    cost: float = 1
    """The operations that an entry takes: 1 to read it from memory, and 0 if all entries are one register."""
    memory: "Memory | None" = None
    """Where it lies in row-major order, if it does."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def first(self) -> Number:
        return self.at((0,) * len(self.shape))

    def view(self, shape: Shape, source: Callable[[Index], Index]) -> "Tensor":
        """The same entries at other places."""
        return replace(self, shape=shape, at=lambda index: self.at(source(index)), memory=None)

    def stored(self) -> "Tensor":
        """Worked out now, into a register or into memory of its own."""
        if self.size == 1:
            return filled(self.shape, self.first())
        return self.copied(self.varying).tensor

    def copied(self, varying: bool) -> "Memory":
        memory = Memory.new(self.code, self.shape, self.kind, varying)
        memory.fill(self)
        return memory

    def readable(self) -> "Tensor":
        """For a reader that takes each entry many times."""
        return self if self.cost <= 1 else self.stored()


def filled(shape: Shape, number: Number) -> Tensor:
    return Tensor(number.code, shape, number.kind, number.varying, lambda _: number, cost=0)


@dataclass(frozen=True, eq=False)
class Memory:
    """Entries in row-major order, the lanes of each side by side. A flag takes a byte."""

    code: Code
    shape: Shape
    kind: str
    varying: bool
    pointer: str
    offset: int = 0

    @classmethod
    def new(cls, code: Code, shape: Shape, kind: str, varying: bool) -> "Memory":
        offset, size = code.scratch, math.prod(shape) * (1 if kind == FLAG else 8) * (code.lanes if varying else 1)
        code.scratch += size + -size % CACHE_LINE
        return cls(code, shape, kind, varying, "%scratch", offset)

    @property
    def tensor(self) -> Tensor:
        return Tensor(self.code, self.shape, self.kind, self.varying, self.read, memory=self)

    @property
    def _stored_kind(self) -> str:
        return "i8" if self.kind == FLAG else self.kind

    def _address(self, index: Index) -> Number:
        """One pointer; or one for each lane, where the index varies."""
        code, place = self.code, self._place(index)
        unit, lanes = 1 if self.kind == FLAG else 8, code.lanes if self.varying else 1
        distance = code.number(place * (unit * lanes) + self.offset, WHOLE)
        if distance.varying and self.varying:
            steps = ", ".join(f"i64 {unit * lane}" for lane in range(lanes))
            distance += Number(code, WHOLE, True, f"<{steps}>")
        moved = f"getelementptr i8, ptr {self.pointer}, {code.typed(distance, distance.varying)}"
        return code.assign(moved, "ptr", distance.varying, 0)

    def _place(self, index: Index) -> Position:
        place: Position = 0
        for position, length in zip(index, self.shape, strict=True):
            place = place * length + position
        return place

    def read(self, index: Index) -> Number:
        code, kind, address = self.code, self._stored_kind, self._address(index)
        if address.varying:
            read = code.joined(
                [
                    code.assign(f"load {kind}, ptr {address.lane(i).text}, align 1", kind, False)
                    for i in range(code.lanes)
                ]
            )
        else:
            read = code.assign(f"load {code.type(kind, self.varying)}, ptr {address.text}, align 1", kind, self.varying)
        return read.compare("ne", Number(code, kind, False, "0", 0)) if self.kind == FLAG else read

    def write(self, index: Index, number: Number) -> None:
        code, address = self.code, self._address(index)
        number = number.cast("zext", "i8") if self.kind == FLAG else number
        if address.varying:
            assert self.varying
            for lane in range(code.lanes):
                code.write(f"store {code.typed(number.lane(lane), False)}, ptr {address.lane(lane).text}, align 1")
        else:
            code.write(f"store {code.typed(number, self.varying)}, ptr {address.text}, align 1")

    def fill(self, tensor: Tensor, place: Callable[[Index], Index] = lambda index: index) -> None:
        for index in self.code.indices(tensor.shape, tensor.cost + 1):
            self.write(place(index), tensor.at(index))
