"""Find the loops that tracing unrolled, and roll them up into `lax.scan`.

XLA takes half a minute over a recurrence of 200 steps written out, and a fraction of a second over the same as a scan.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mcmckit.evaluation.tracing.gradients import run_guarded
from mcmckit.evaluation.tracing.program import Program, Step, is_inexact, value_type

# Shorter loops compile quickly as they are, and run faster.
MIN_TURNS = 12
MIN_STEPS = 100
# The search costs one pass over the program for each length of body.
MAX_BODY = 600
# A value read this many turns after it was made is carried from turn to turn; that covers seasonal lags.
MAX_LAG = 12


@dataclass
class _Operand:
    """Where a step in the body gets an operand: a value of the body made `lag` turns ago, or else from outside."""

    slot: int | None
    lag: int
    outside: list[int]  # One value for each turn that the body can't supply, or a single one for all turns.


def roll_loops(program: Program) -> None:
    steps = program.steps
    signatures = np.array([step.signature for step in steps])
    free, loops = np.ones(len(steps), bool), {}
    for start, length, count in _repeats(signatures):
        end = start + count * length
        if np.count_nonzero(free[start:end]) < MIN_TURNS * length:
            continue
        while (end - start) // length >= MIN_TURNS:
            available = int(np.argmin(np.append(free[start:end], False))) // length
            turns = [steps[start + t * length : start + (t + 1) * length] for t in range(available)]
            operands, alike = _operands(turns)
            if alike >= MIN_TURNS:
                if alike < len(turns):
                    operands, _ = _operands(turns[:alike])
                free[start : start + alike * length], loops[start] = False, (turns[:alike], operands)
            start += max(alike, 1) * length
    if not loops:
        return
    rewriter = _Rewriter(program)
    for at, step in enumerate(steps):
        if at in loops:
            rewriter.add_loop(*loops[at])
        elif free[at] and step.name == "stack_entries":
            rewriter.add_stack(step.inputs, step.outputs[0])
        elif free[at]:
            rewriter.add(step)
    rewriter.take_rows(program.outputs)
    program.steps = rewriter.steps


def _repeats(signatures: Any) -> Iterator[tuple[int, int, int]]:
    """Stretches that repeat, as (start, length of a turn, turns): the longest first, then the shortest turn."""
    found = []
    for length in range(1, min(MAX_BODY, len(signatures) // MIN_TURNS) + 1):
        same = np.concatenate([[False], signatures[length:] == signatures[:-length], [False]])
        edges = np.flatnonzero(same[1:] != same[:-1]).reshape(-1, 2)
        spans = edges[:, 1] - edges[:, 0] + length
        long = spans >= max(MIN_TURNS * length, MIN_STEPS)
        found += [(-int(span), length, int(start)) for start, span in zip(edges[long, 0], spans[long], strict=True)]
    return ((start, length, -span // length) for span, length, start in sorted(found))


def _made_by(turn: list[Step]) -> list[int]:
    return [number for step in turn for number in step.outputs]


def _operands(turns: list[list[Step]]) -> tuple[list[list[_Operand]], int]:
    """The operands of each step of the body, and how many turns are wired alike. They hold only if all are."""
    origin = {number: (t, slot) for t, turn in enumerate(turns) for slot, number in enumerate(_made_by(turn))}
    body: list[list[_Operand]] = []
    alike = len(turns)
    for copies in zip(*turns, strict=True):
        body.append([])
        for numbers in zip(*(step.inputs for step in copies), strict=True):
            if origin.keys().isdisjoint(numbers):
                body[-1].append(_Operand(None, 0, list(numbers if len(set(numbers)) > 1 else numbers[:1])))
                continue
            lag = next(t for t, number in enumerate(numbers) if number in origin)
            slot = origin[numbers[lag]][1]
            odd = (t for t in range(lag, alike) if lag > MAX_LAG or origin.get(numbers[t]) != (t - lag, slot))
            alike = next(odd, alike)
            body[-1].append(_Operand(slot, lag, list(numbers[:lag])))
    return body, alike


def _row(turn: int, rows: Any) -> list[Any]:
    return [jax.lax.index_in_dim(rows, turn, keepdims=False)]


class _Rewriter:
    def __init__(self, program: Program) -> None:
        self._program = program
        self.steps: list[Step] = []
        self._rows: dict[int, tuple[int, int]] = {}  # A value made by a loop is a row of one of its results.
        self._taken: set[int] = set()

    def add(self, step: Step) -> None:
        self.take_rows(step.inputs)
        self.steps.append(step)

    def take_rows(self, numbers: list[int]) -> None:
        """Bring out those of these values that were made inside a loop."""
        for number in numbers:
            if number in self._rows and number not in self._taken:
                self._taken.add(number)
                result, turn = self._rows[number]
                self.steps.append(Step("slice", partial(_row, turn), [result], [number], {}))

    def _stacked(self, numbers: list[int]) -> int:
        program, kind = self._program, self._program.types[numbers[0]]
        if all(number in program.constants for number in numbers):
            return program.constant(np.stack([program.constants[number] for number in numbers]), kind.dtype)
        return self.add_stack(numbers, program.new(value_type((len(numbers), *kind.shape), kind.dtype)))

    def add_stack(self, numbers: list[int], output: int) -> int:
        """Stack values, taking those that one loop made all at once."""
        inputs: list[int] = []
        picks: list[Any] = []
        for source, group in groupby(numbers, lambda number: self._rows.get(number, (None,))[0]):
            if source is None:
                singles = list(group)
                inputs, picks = inputs + singles, picks + [None] * len(singles)
            else:
                rows = [self._rows[number][1] for number in group]
                in_order = rows == list(range(rows[0], rows[-1] + 1))
                inputs.append(source)
                picks.append(slice(rows[0], rows[-1] + 1) if in_order else np.array(rows))

        def run(*values: Any) -> list[Any]:
            return [jnp.concatenate([jnp.asarray(value)[pick] for value, pick in zip(values, picks, strict=True)])]

        self.add(Step("stack_entries", run, inputs, [output], {}))
        return output

    def add_loop(self, turns: list[list[Step]], operands: list[list[_Operand]]) -> None:
        program, body, count = self._program, turns[0], len(turns)
        flat = [operand for step in operands for operand in step]
        scanned = [operand.slot is None and len(operand.outside) > 1 for operand in flat]
        sources = [[self._stacked(o.outside)] if scan else o.outside for o, scan in zip(flat, scanned, strict=True)]
        fixed = [o.slot is None and source[0] in program.constants for o, source in zip(flat, sources, strict=True)]

        def run(*values: Any) -> list[Any]:
            supply = iter(values)
            given = [[next(supply) for _ in source] for source in sources]

            def turn(carried: dict[int, list[Any]], rows: dict[int, Any]) -> tuple[Any, list[Any]]:
                made: list[Any] = []

                def read(i: int) -> Any:
                    if (slot := flat[i].slot) is None:
                        return rows[i] if scanned[i] else given[i][0]
                    return carried[i][0] if flat[i].lag else made[slot]

                at = 0
                for step in body:
                    places = range(at, at := at + len(step.inputs))
                    arguments = [read(i) for i in places]
                    moving = [not fixed[i] and is_inexact(x) for i, x in zip(places, arguments, strict=True)]
                    # Any turn may be one whose result isn't used, so every step is guarded.
                    made += run_guarded(program, step, moving, *arguments)
                return {i: [*queue[1:], made[flat[i].slot or 0]] for i, queue in carried.items()}, made

            start = {i: given[i] for i, operand in enumerate(flat) if operand.lag}
            rows = {i: given[i][0] for i, scan in enumerate(scanned) if scan}
            return list(jax.lax.scan(turn, start, rows, length=count)[1])

        kinds = [program.types[number] for number in _made_by(body)]
        results = [program.new(value_type((count, *kind.shape), kind.dtype)) for kind in kinds]
        self.add(
            Step(
                "loop",
                run,
                [number for source in sources for number in source],
                results,
                {"chooses": any(step.name == "select_n" for step in body), "body": body},
            )
        )
        for t, steps in enumerate(turns):
            for number, result in zip(_made_by(steps), results, strict=True):
                self._rows[number] = (result, t)
