"""A function of one point, compiled to run step after step on a few points side by side."""

import threading
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.evaluation.lanes.code import Code, Number
from mcmckit.evaluation.lanes.graph import DTYPES, WHOLE, Graph, Unsupported, Value, prune
from mcmckit.evaluation.lanes.machine import HEAD, Machine, check_machine
from mcmckit.evaluation.lanes.tensor import CACHE_LINE, Memory, filled
from mcmckit.evaluation.lanes.writer import Writer

MAX_SCRATCH = 2**27  # Bytes, for each thread. No part of it is used twice, where XLA would need far less.


class LaneScan:
    """Runs the closed jaxpr of a step, `(*fixed, *state, *shared, *own) -> (*state, *outputs)`.

    The counts of the first three are given. Each lane has its own state. `shared` and `own` change at every step,
    and `fixed` and `shared` are the same for all lanes. A lane's results never depend on the other lanes.
    """

    def __init__(self, closed: Any, fixed: int, carried: int, shared: int, lanes: int) -> None:
        check_machine()
        self.lanes, graph, code = lanes, Graph(), Code(lanes)
        inputs = list(map(graph.new, closed.in_avals))
        outputs = graph.scan(closed, inputs[:fixed], inputs[fixed:], carried, closed.out_avals, {})
        uses = Counter(outputs)
        prune(graph.nodes, uses)
        *before, loop = graph.nodes
        assert loop.body is not None
        constants = [value for value in graph.constants.values() if uses[value]]
        tables = [value for value in constants if value.shape]
        self._tables = [np.asarray(value.constant) for value in tables]
        self._inputs, self._outputs = inputs, outputs
        # For each array: whether it has a row for every step, and whether an entry for every lane.
        own = len(inputs) - fixed - carried - shared
        self._in = (
            [(False, False)] * fixed + [(False, True)] * carried + [(True, False)] * shared + [(True, True)] * own
        )
        self._out = [(place >= carried, True) for place in range(len(outputs))]
        layouts = self._in + self._out + [(False, False)] * len(tables)
        arrays = dict(zip(inputs + outputs + tables, layouts, strict=True))
        memory = {value: _argument(code, place, value, *arrays[value]) for place, value in enumerate(arrays)}
        given = {value: memory[value].tensor for value in inputs[:fixed] + tables}
        given |= {v: filled((), code.number(np.asarray(v.constant).item(), v.kind)) for v in constants if not v.shape}
        writer = Writer(code, uses, given)
        writer.write(before)
        once = code.work
        last = writer.loop(
            loop.body,
            [memory[value].tensor for value in inputs[fixed:]],
            [memory[value] for value in outputs[carried:]],
            lambda: code.loop(Number(code, WHOLE, False, "%steps")),
        )
        for value, tensor in zip(outputs, last, strict=False):
            memory[value].fill(tensor)
        self.work = code.work - once
        """About how many instructions a step takes, where a loop of unknown length takes one turn."""
        if code.scratch > MAX_SCRATCH:
            raise Unsupported("too large a computation")
        self._scratch, self._threads = code.scratch, threading.local()
        self._machine = Machine("\n".join([code.text(HEAD, "ret void"), *code.others.values()]))

    def __call__(self, arguments: Sequence[Any], steps: int) -> list[Array]:
        """The last state, each `(lanes, ...)`, and the outputs, each `(steps, lanes, ...)`.

        The arguments have those leading axes too, where they have a row for each step or an entry for each lane.
        """
        arrays: list[Array] = []
        for argument, value, (stepped, varying) in zip(arguments, self._inputs, self._in, strict=True):
            array = np.asarray(argument)
            if array.shape != (steps,) * stepped + (self.lanes,) * varying + value.shape:  # The code checks nothing.
                raise ValueError(f"An argument of the compiled code has the wrong shape, {array.shape}.")
            if varying and value.shape:
                array = array.reshape(*array.shape[: stepped + 1], -1).swapaxes(-1, -2)
            arrays.append(np.asarray(array, DTYPES[value.kind], order="C"))
        results: list[Array] = [
            np.empty((steps,) * stepped + (*value.shape, self.lanes), DTYPES[value.kind])
            for value, (stepped, _) in zip(self._outputs, self._out, strict=True)
        ]
        if (scratch := getattr(self._threads, "scratch", None)) is None:
            scratch = self._threads.scratch = np.empty(self._scratch + CACHE_LINE, np.uint8)
        *addresses, free = (array.ctypes.data for array in (*arrays, *results, *self._tables, scratch))
        table = np.array(addresses, np.uintp)
        self._machine.run(table.ctypes.data, free + -free % CACHE_LINE, steps)
        return [
            result.transpose(*range(stepped), -1, *range(stepped, result.ndim - 1))
            for result, (stepped, _) in zip(results, self._out, strict=True)
        ]


def _argument(code: Code, place: int, value: Value, stepped: bool, varying: bool) -> Memory:
    entry = code.assign(f"getelementptr ptr, ptr %arrays, i64 {place}", "ptr", False)
    pointer = code.assign(f"load ptr, ptr {entry.text}", "ptr", False)
    # The length of the first axis plays no part in an address.
    return Memory(code, (1,) * stepped + value.shape, value.kind, varying, pointer.text)
