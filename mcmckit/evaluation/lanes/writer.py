"""Going through a graph, loops included, and writing the code of each node."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from mcmckit.evaluation.lanes import entrywise, lookups, matrices, orders, shapes, sums
from mcmckit.evaluation.lanes.code import Code, Position, Variable
from mcmckit.evaluation.lanes.graph import REAL, WHOLE, Body, Node, Value
from mcmckit.evaluation.lanes.patches import Patches, patched
from mcmckit.evaluation.lanes.refusal import Unsupported
from mcmckit.evaluation.lanes.tensor import Memory, Tensor, filled

REPEATED = 3  # An entry that takes no more operations than this is worked out again for each reader.
LONGEST = 60  # A longer recipe is stored, since Python's stack is finite.

_RULES: dict[str, Callable[..., Tensor | list[Tensor]]] = {
    **entrywise.RULES,
    **shapes.RULES,
    **lookups.RULES,
    **sums.RULES,
    **matrices.RULES,
    **orders.RULES,
}


class _Carried:
    """One array of a loop's state."""

    def __init__(self, first: Tensor, varying: bool) -> None:
        self.shape, self.varying = first.shape, varying
        self.place = Variable(first.first(), varying) if first.size == 1 else first.copied(varying)

    def get(self) -> Tensor:
        return self.place.tensor if isinstance(self.place, Memory) else filled(self.shape, self.place.get())

    def set(self, tensor: Tensor) -> None:
        if isinstance(self.place, Variable):
            self.place.set(tensor.first())
        elif tensor.memory is not self.place:
            self.place.fill(tensor)


class Writer:
    def __init__(self, code: Code, uses: Counter[Value], given: dict[Value, Tensor]) -> None:
        self._code, self._uses = code, uses
        self._known: dict[Value, Tensor | Patches] = {}
        self._label = ""
        self._keep(list(given), list(given.values()))

    def __getitem__(self, value: Value) -> Tensor:
        if isinstance(known := self._known[value], Patches):
            self._known[value] = known = known.stored()
        return known

    def _keep(self, values: Sequence[Value], tensors: Sequence[Tensor]) -> None:
        for value, tensor in zip(values, tensors, strict=True):
            if (tensor.shape, tensor.kind) != (value.shape, value.kind):
                raise Unsupported("a result of an unforeseen shape or type")
            # Two copies of a recipe may round differently, and a maximum must be equal to the entry it came from.
            uses, repeated = self._uses[value], 1 if value.sharp else REPEATED
            if not tensor.size:
                tensor = filled(tensor.shape, self._code.number(0, tensor.kind))
            elif uses and (tensor.size == 1 or tensor.cost > (repeated if uses > 1 else LONGEST)):
                tensor = tensor.stored()
            self._known[value] = tensor

    def write(self, nodes: list[Node]) -> None:
        for node in nodes:
            if node.name == "go_on_if":
                self._code.go_on_if(self._label, self[node.inputs[0]].first())
            elif (patches := patched(node, [self._known[value] for value in node.inputs])) is not None:
                self._known[node.outputs[0]] = patches.stored() if self._uses[node.outputs[0]] > 1 else patches
            else:
                made = self._make(node, [self[value] for value in node.inputs])
                self._keep(node.outputs, made if isinstance(made, list) else [made])

    def _make(self, node: Node, operands: list[Tensor]) -> Tensor | list[Tensor]:
        code, output = self._code, node.outputs[0]
        if node.body is not None:
            return self._loop_node(node, node.body, operands)
        if node.name in ("empty", "empty2") or all(0 in value.shape for value in node.outputs):
            return [filled(value.shape, code.number(0, value.kind)) for value in node.outputs]
        if node.name == "iota":
            axis = node.settings["dimension"]
            counting = Tensor(code, output.shape, WHOLE, False, lambda index: code.number(index[axis], WHOLE))
            return _RULES["convert_element_type"](node, counting) if output.kind == REAL else counting
        if node.name not in _RULES:
            raise Unsupported(f"the operation {node.name}")
        return _RULES[node.name](node, *operands)

    def _loop_node(self, node: Node, body: Body, operands: list[Tensor]) -> list[Tensor]:
        code, carried = self._code, len(body.state)

        def counted() -> Iterator[Position]:
            length = node.settings["length"]
            return (length - 1 - turn if node.settings["reverse"] else turn for turn in code.loop(length))

        def until_stopped() -> Iterator[Position]:
            outer, self._label = self._label, code.begin_loop()
            yield 0
            code.end_loop(self._label)
            self._label = outer

        kept = [Memory.new(code, value.shape, value.kind, True) for value in node.outputs[carried:]]
        last = self.loop(body, operands, kept, counted if node.name == "scan" else until_stopped)
        return last + [memory.tensor for memory in kept]

    def loop(
        self, body: Body, inputs: list[Tensor], outputs: list[Memory], turns: Callable[[], Iterator[Position]]
    ) -> list[Tensor]:
        """Write a loop that fills a row of each of `outputs` at every turn. Returns the last state."""
        code, firsts, stacks = self._code, inputs[: len(body.state)], inputs[len(body.state) :]
        # Counters and the like are taken to be the same in all lanes. If one is not, the loop is written again.
        varying = [first.varying or first.kind != WHOLE for first in firsts]
        while True:
            lines, work, found = len(code.lines), code.work, list(varying)
            state = list(map(_Carried, firsts, varying))
            for turn in turns():
                self._keep(body.state + body.rows, [s.get() for s in state] + [shapes.row_of(x, turn) for x in stacks])
                self.write(body.nodes)
                results = [self[value] for value in body.results]
                found = [before or result.varying for before, result in zip(found, results, strict=False)]
                if found == varying:
                    self._end_turn(state, results, outputs, turn)
            if found == varying:
                return [each.get() for each in state]
            del code.lines[lines:]
            code.work, varying = work, found

    def _end_turn(self, state: list[_Carried], results: list[Tensor], outputs: list[Memory], turn: Position) -> None:
        for memory, row in zip(outputs, results[len(state) :], strict=True):
            memory.fill(row, lambda index: (turn, *index))
        # The next state may read the present one, so none of that changes until all of it has been worked out.
        present = {(each.place.pointer, each.place.offset) for each in state if isinstance(each.place, Memory)}
        ready = []
        for each, result in zip(state, results, strict=False):
            source = result.memory
            safe = source is each.place or (source is not None and (source.pointer, source.offset) not in present)
            ready.append(result if safe or not result.cost else result.stored())
        for each, result in zip(state, ready, strict=True):
            each.set(result)
