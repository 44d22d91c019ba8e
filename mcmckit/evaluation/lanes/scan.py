"""A function of one point, compiled to run step after step on a few points side by side."""

import threading
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from mcmckit._types import Array
from mcmckit.evaluation.lanes.code import Code, Number
from mcmckit.evaluation.lanes.graph import DTYPES, WHOLE, Graph, Value
from mcmckit.evaluation.lanes.machine import HEAD, Machine, check_machine
from mcmckit.evaluation.lanes.refusal import Unsupported, refusing
from mcmckit.evaluation.lanes.tensor import CACHE_LINE, Memory, filled
from mcmckit.evaluation.lanes.uses import prune
from mcmckit.evaluation.lanes.writer import Writer

MAX_SCRATCH = 2**27  # Bytes, for each thread. No part of it is used twice, where XLA would need far less.
_FIXED, _STATE, _SHARED, _OWN = (False, False), (False, True), (True, False), (True, True)


class _Argument(NamedTuple):
    """An array that the code reads or fills. Its lanes come last there, and before the value's own axes outside."""

    value: Value
    stepped: bool
    """Whether it has a row for every step."""
    varying: bool
    """Whether it has an entry for every lane."""

    def memory(self, code: Code, place: int) -> Memory:
        entry = code.assign(f"getelementptr ptr, ptr %arrays, i64 {place}", "ptr", False)
        pointer = code.assign(f"load ptr, ptr {entry.text}", "ptr", False)
        # The length of the first axis plays no part in an address.
        return Memory(code, (1,) * self.stepped + self.value.shape, self.value.kind, self.varying, pointer.text)

    def packed(self, given: Any, steps: int, lanes: int) -> Array:
        array, (value, stepped, varying) = np.asarray(given), self
        if array.shape != (steps,) * stepped + (lanes,) * varying + value.shape:  # The code checks nothing.
            raise ValueError(f"An argument of the compiled code has the wrong shape, {array.shape}.")
        if varying and value.shape:
            array = array.transpose(*range(stepped), *range(stepped + 1, array.ndim), int(stepped))
        return np.asarray(array, DTYPES[value.kind], order="C")

    def blank(self, steps: int, lanes: int) -> Array:
        return np.empty((steps,) * self.stepped + (*self.value.shape, lanes), DTYPES[self.value.kind])

    def unpacked(self, array: Array) -> Array:
        return array.transpose(*range(self.stepped), -1, *range(self.stepped, array.ndim - 1))


class LaneScan:
    """Runs the closed jaxpr of a step, `(*fixed, *state, *shared, *own) -> (*state, *outputs)`.

    The counts of the first three are given. Each lane has its own state. `shared` and `own` change at every step,
    and `fixed` and `shared` are the same for all lanes. A lane's results never depend on the other lanes.
    """

    def __init__(self, closed: Any, fixed: int, carried: int, shared: int, lanes: int) -> None:
        self.lanes, self._threads = lanes, threading.local()
        with refusing():
            check_machine()
            closed, graph, code = _lowered(closed), Graph(), Code(lanes)
            inputs = list(map(graph.new, closed.in_avals))
            outputs = graph.scan(closed, inputs[:fixed], inputs[fixed:], carried, closed.out_avals, {})
            layouts = [_FIXED] * fixed + [_STATE] * carried + [_SHARED] * shared + [_OWN] * len(inputs)
            self._inputs = [_Argument(value, *layout) for value, layout in zip(inputs, layouts, strict=False)]
            self._outputs = [_Argument(value, place >= carried, varying=True) for place, value in enumerate(outputs)]
            self._tables, self.work = _write(code, graph, self._inputs, self._outputs)
            """`work` is about how many instructions a step takes, where a loop of unknown length takes one turn."""
            if code.scratch > MAX_SCRATCH:
                raise Unsupported("too large a computation")
            self._scratch = code.scratch
            self._machine = Machine("\n".join([code.text(HEAD, "ret void"), *code.others.values()]))

    def __call__(self, arguments: Sequence[Any], steps: int) -> list[Array]:
        """The last state, each `(lanes, ...)`, and the outputs, each `(steps, lanes, ...)`.

        The arguments have those leading axes too, where they have a row for each step or an entry for each lane.
        """
        arrays = [each.packed(array, steps, self.lanes) for each, array in zip(self._inputs, arguments, strict=True)]
        results = [each.blank(steps, self.lanes) for each in self._outputs]
        if (scratch := getattr(self._threads, "scratch", None)) is None:
            scratch = self._threads.scratch = np.empty(self._scratch + CACHE_LINE, np.uint8)
        *addresses, free = (array.ctypes.data for array in (*arrays, *results, *self._tables, scratch))
        table = np.array(addresses, np.uintp)
        self._machine.run(table.ctypes.data, free + -free % CACHE_LINE, steps)
        return [each.unpacked(result) for each, result in zip(self._outputs, results, strict=True)]


def _lowered(closed: Any) -> Any:
    """With the compound operations of later versions of JAX, such as `searchsorted`, written out in plain ones."""
    if not getattr(closed.jaxpr, "is_high", False):
        return closed
    with jax.enable_x64(True):
        return jax.jit(partial(jax.core.eval_jaxpr, closed.jaxpr, closed.consts)).trace(*closed.in_avals).lojax.jaxpr


def _write(code: Code, graph: Graph, inputs: list[_Argument], outputs: list[_Argument]) -> tuple[list[Array], float]:
    """Write a graph that ends in the loop over steps. Returns the arrays of constants it reads, and a step's work."""
    uses = Counter(each.value for each in outputs)
    prune(graph.nodes, uses)
    *before, loop = graph.nodes
    assert loop.body is not None
    constants = {value: np.asarray(value.constant) for value in graph.constants.values() if uses[value]}
    tables = [_Argument(value, *_FIXED) for value in constants if value.shape]
    memory = {each.value: each.memory(code, place) for place, each in enumerate(inputs + outputs + tables)}
    given = {each.value: memory[each.value].tensor for each in inputs + tables if not (each.stepped or each.varying)}
    given |= {v: filled((), code.number(array.item(), v.kind)) for v, array in constants.items() if not v.shape}
    writer = Writer(code, uses, given)
    writer.write(before)
    once, steps = code.work, Number(code, WHOLE, False, "%steps")
    rows = [memory[each.value] for each in outputs if each.stepped]
    last = writer.loop(loop.body, [memory[value].tensor for value in loop.inputs], rows, lambda: code.loop(steps))
    for each, tensor in zip(outputs, last, strict=False):
        memory[each.value].fill(tensor)
    return [constants[each.value] for each in tables], code.work - once
