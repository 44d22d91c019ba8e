"""Writing the text of an LLVM function: numbers, variables and loops."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from mcmckit._types import Shape
from mcmckit.evaluation.lanes.graph import FLAG, REAL, WHOLE
from mcmckit.evaluation.lanes.refusal import Unsupported

MAX_LINES = 20_000  # LLVM takes about a second over these.
UNROLLED = 12  # A loop of no more operations than this is written out.
LONG_LOOP, ABREAST = 128, 4  # A short body in so long a loop is written several times, to share the cost of a turn.

Operand: TypeAlias = "Number | float"
Position: TypeAlias = "Number | int"
Index: TypeAlias = tuple[Position, ...]

_ARITHMETIC = {"add": "fadd contract", "sub": "fsub contract", "mul": "fmul contract"}
_COMPARISONS = {
    "lt": ("olt", "slt"),
    "le": ("ole", "sle"),
    "gt": ("ogt", "sgt"),
    "ge": ("oge", "sge"),
    "eq": ("oeq", "eq"),
    "ne": ("une", "ne"),
}


@dataclass(frozen=True, eq=False)
class Number:
    """A register or a literal. It has a value for each lane if it is `varying`, and otherwise one for all."""

    code: "Code"
    kind: str
    varying: bool
    text: str
    constant: float | None = None

    def _arithmetic(self, name: str, left: Operand, right: Operand) -> "Number":
        instruction = _ARITHMETIC[name] if self.kind == REAL else "or" if (self.kind, name) == (FLAG, "add") else name
        return self.code.apply(instruction + " {type} {0}, {1}", self.kind, left, right)

    def __add__(self, other: Operand) -> "Number":
        return self if other == 0 else self._arithmetic("add", self, other)

    def __mul__(self, other: Operand) -> "Number":
        return self if other == 1 else self._arithmetic("mul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Operand) -> "Number":
        return self._arithmetic("sub", self, other)

    def __rsub__(self, other: Operand) -> "Number":
        return self._arithmetic("sub", other, self)

    def __neg__(self) -> "Number":
        return self.code.apply("fneg {type} {0}", REAL, self) if self.kind == REAL else 0 - self

    def __truediv__(self, other: Operand) -> "Number":
        return self.code.apply("fdiv {type} {0}, {1}", REAL, self, other)

    def __rtruediv__(self, other: Operand) -> "Number":
        return self.code.apply("fdiv {type} {0}, {1}", REAL, other, self)

    def bits(self, name: str, other: Operand) -> "Number":
        return self.code.apply(name + " {type} {0}, {1}", self.kind, self, other)

    def __and__(self, other: Operand) -> "Number":
        return self.bits("and", other)

    def __or__(self, other: Operand) -> "Number":
        return self.bits("or", other)

    def __invert__(self) -> "Number":
        return self.bits("xor", -1)

    def compare(self, name: str, other: Operand) -> "Number":
        real, whole = _COMPARISONS[name]
        test = (
            f"fcmp {real}" if self.kind == REAL else f"icmp {whole.replace('s', 'u') if self.kind == FLAG else whole}"
        )
        return self.code.apply(test + " {type} {0}, {1}", FLAG, self, other)

    def __lt__(self, other: Operand) -> "Number":
        return self.compare("lt", other)

    def __gt__(self, other: Operand) -> "Number":
        return self.compare("gt", other)

    def choose(self, yes: Operand, no: Operand) -> "Number":
        """`yes` where this flag is set, and elsewhere `no`."""
        code, kind = self.code, next((side.kind for side in (yes, no) if isinstance(side, Number)), REAL)
        sides = [code.number(side, kind) for side in (yes, no)]
        varying = any(number.varying for number in (self, *sides))
        return code.assign(f"select {', '.join(code.typed(each, varying) for each in (self, *sides))}", kind, varying)

    def lane(self, lane: int) -> "Number":
        if not self.varying:
            return self
        return self.code.assign(f"extractelement {self.code.typed(self, True)}, i32 {lane}", self.kind, False)

    def cast(self, how: str, kind: str) -> "Number":
        return self.code.apply(f"{how} {{type}} {{0}} to {self.code.type(kind, self.varying)}", kind, self)

    def intrinsic(self, name: str, *others: Operand, kind: str | None = None) -> "Number":
        """One of LLVM's own functions, on operands of this kind."""
        varying = self.varying or any(isinstance(other, Number) and other.varying for other in others)
        code, kinds = self.code, [self.kind] if kind is None else [kind, self.kind]
        suffix = "".join(f".{f'v{code.lanes}' * varying}{each.replace(REAL, 'f64')}" for each in kinds)
        head = f"{code.type(kinds[0], varying)} @llvm.{name}{suffix}"
        code.others[head] = f"declare {head}({', '.join([code.type(self.kind, varying)] * (1 + len(others)))})"
        operands = ", ".join(f"{{type}} {{{place}}}" for place in range(1 + len(others)))
        return code.apply(f"call {head}({operands})", kinds[0], self, *others)


class Variable:
    """A number that a loop changes. LLVM turns it into registers."""

    def __init__(self, first: Number, varying: bool) -> None:
        self._code, self._kind, self._varying, self._place = first.code, first.kind, varying, first.code.name()
        self._code.variables.append(f"{self._place} = alloca {self._code.type(first.kind, varying)}")
        self.set(first)

    def get(self) -> Number:
        code = self._code
        load = f"load {code.type(self._kind, self._varying)}, ptr {self._place}"
        return code.assign(load, self._kind, self._varying, 0)

    def set(self, number: Number) -> None:
        self._code.write(f"store {self._code.typed(number, self._varying)}, ptr {self._place}", 0)


class Code:
    """One function, as it is being written."""

    def __init__(self, lanes: int, others: dict[str, str] | None = None) -> None:
        self.lanes = lanes
        self.others = {} if others is None else others
        """The texts of the functions that it calls."""
        self.lines: list[str] = []
        self.variables: list[str] = []
        self.scratch = 0
        """The bytes of memory that it works in."""
        self.work = 0.0
        """About how many instructions it runs, where a loop of unknown length takes one turn."""
        self.turns = 1.0
        """About how often the line now being written runs."""
        self._names = 0

    def text(self, head: str, last: str) -> str:
        return "\n".join([f"define {head} {{", *self.variables, *self.lines, last, "}"])

    def name(self) -> str:
        self._names += 1
        return f"%n{self._names}"

    def type(self, kind: str, varying: bool) -> str:
        return f"<{self.lanes} x {kind}>" if varying else kind

    def write(self, line: str, work: float = 1) -> None:
        if len(self.lines) > MAX_LINES:
            raise Unsupported("too long a program")
        self.lines.append(line)
        self.work += work * self.turns

    def assign(self, instruction: str, kind: str, varying: bool, work: float = 1) -> Number:
        # Arithmetic on addresses mostly leaves its loop.
        self.write(f"{(name := self.name())} = {instruction}", work * (varying or kind == REAL))
        return Number(self, kind, varying, name)

    def number(self, value: Operand, kind: str) -> Number:
        if isinstance(value, Number):
            return value
        if kind == REAL:
            return Number(self, kind, False, f"0x{struct.pack('>d', value).hex().upper()}", value)
        return Number(self, kind, False, str(int(value) if kind == WHOLE else bool(value)).lower(), value)

    def _widened(self, number: Number, varying: bool) -> str:
        assert varying or not number.varying
        if number.varying == varying:
            return number.text
        if number.constant is not None:
            return f"splat ({number.kind} {number.text})"
        wide = self.type(number.kind, True)
        one = self.assign(f"insertelement {wide} poison, {number.kind} {number.text}, i32 0", number.kind, True, 0)
        spread = f"shufflevector {wide} {one.text}, {wide} poison, <{self.lanes} x i32> zeroinitializer"
        return self.assign(spread, number.kind, True, 0).text

    def typed(self, number: Number, varying: bool) -> str:
        return f"{self.type(number.kind, varying)} {self._widened(number, varying)}"

    def joined(self, numbers: list[Number]) -> Number:
        """A varying number from one for each lane."""
        whole = Number(self, numbers[0].kind, True, "poison")
        for lane, number in enumerate(numbers):
            operands = f"{self.typed(whole, True)}, {self.typed(number, False)}, i32 {lane}"
            whole = self.assign(f"insertelement {operands}", number.kind, True)
        return whole

    def apply(self, template: str, kind: str, *operands: Operand, work: float = 1) -> Number:
        """An instruction on operands of one kind, whose result is of `kind`."""
        theirs = next(operand.kind for operand in operands if isinstance(operand, Number))
        numbers = [self.number(operand, theirs) for operand in operands]
        varying = any(number.varying for number in numbers)
        texts = [self._widened(number, varying) for number in numbers]
        return self.assign(template.format(*texts, type=self.type(theirs, varying)), kind, varying, work)

    def call(self, name: str, formula: Callable[..., Number], work: float, *operands: Number) -> Number:
        """A function of real numbers, written once however often it is used."""
        varying = any(operand.varying for operand in operands)
        kind, places = self.type(REAL, varying), range(len(operands))
        head = f"fastcc {kind} @{name}.{int(varying)}"
        if head not in self.others:
            inner = Code(self.lanes, self.others)
            result = inner.typed(formula(*(Number(inner, REAL, varying, f"%x{place}") for place in places)), varying)
            arguments = ", ".join(f"{kind} %x{place}" for place in places)
            self.others[head] = inner.text(f"internal {head}({arguments}) nounwind", f"ret {result}")
        arguments = ", ".join(f"{{type}} {{{place}}}" for place in places)
        return self.apply(f"call {head}({arguments})", REAL, *operands, work=work)

    def begin_loop(self) -> str:
        label = self.name()[1:]
        self.write(f"br label %{label}\n{label}:", 0)
        return label

    def go_on_if(self, label: str, flag: Number) -> None:
        if flag.varying:
            raise Unsupported("a loop whose length depends on the parameters")
        self.write(f"br i1 {flag.text}, label %{label}.on, label %{label}.end\n{label}.on:")

    def end_loop(self, label: str) -> None:
        self.write(f"br label %{label}\n{label}.end:", 0)

    def loop(self, count: Position, cost: float = UNROLLED, typical: float = 1) -> Iterator[Position]:
        """Like `range`, for a body of `cost` operations: what is written inside it runs `count` times.

        `typical` stands for a count that is not known yet.
        """
        if isinstance(count, int) and count * cost <= UNROLLED:
            yield from range(count)
            return
        turns, counter = self.turns, Variable(self.number(0, WHOLE), False)
        self.turns *= count if isinstance(count, int) else typical
        label = self.begin_loop()
        self.go_on_if(label, (position := counter.get()) < count)
        yield position
        counter.set(position + 1)
        self.end_loop(label)
        self.turns = turns

    def indices(self, shape: Shape, cost: float = 1) -> Iterator[Index]:
        """Nested loops over every entry of an array."""
        if 0 in shape:
            return
        if not shape:
            yield ()
            return
        long = shape[-1] >= LONG_LOOP and cost <= UNROLLED
        for outer in self.indices(shape[:-1], cost * shape[-1]):
            for position in self.abreast(shape[-1]) if long else self.loop(shape[-1], min(cost, UNROLLED)):
                yield (*outer, position)

    def abreast(self, count: int, *, apart: bool = False) -> Iterator[Position]:
        """A loop that takes several entries at each turn: neighbours, or with `apart`, one from each part."""
        turns = count // ABREAST
        for turn in self.loop(turns):
            for each in range(ABREAST):
                yield turn + each * turns if apart else turn * ABREAST + each
        yield from range(turns * ABREAST, count)
