"""Cholesky and LU factors, and triangular solves. On small matrices, one in each lane, plain loops beat LAPACK."""

import math
from collections.abc import Callable

from mcmckit.evaluation.lanes.code import Index, Number, Position, Variable
from mcmckit.evaluation.lanes.entrywise import DEAR, maximum
from mcmckit.evaluation.lanes.graph import WHOLE, Node
from mcmckit.evaluation.lanes.shapes import transposed
from mcmckit.evaluation.lanes.tensor import Memory, Tensor


def _cholesky(node: Node, x: Tensor) -> Tensor:
    code, size = x.code, x.shape[-1]
    factor = Memory.new(code, x.shape, x.kind, x.varying)
    for batch in code.indices(x.shape[:-2], x.size):
        for column in code.loop(size):
            for below in code.loop(size - column, typical=size / 2):
                row = column + below
                rest = Variable(x.at((*batch, row, column)), x.varying)
                for k in code.loop(column, typical=size / 3):
                    rest.set(rest.get() - factor.read((*batch, row, k)) * factor.read((*batch, column, k)))
                factor.write((*batch, row, column), rest.get())
            pivot = factor.read((*batch, column, column))
            inverse = (pivot > 0.0).choose(1.0 / pivot.intrinsic("sqrt"), math.nan)
            for below in code.loop(size - column, typical=size / 2):
                place = (*batch, column + below, column)
                factor.write(place, factor.read(place) * inverse)

    def at(index: Index) -> Number:
        """As in JAX, a failure anywhere makes the whole factor NaN. It reaches the last entry."""
        spoiled = factor.read(index) + factor.read((*index[:-2], size - 1, size - 1)) * 0.0
        return (code.number(index[-2], WHOLE) < index[-1]).choose(0.0, spoiled)

    return Tensor(code, x.shape, x.kind, x.varying, at, DEAR)


def _lu(node: Node, x: Tensor) -> list[Tensor]:
    """The factors, the row that each was swapped with, and the order of the rows. Each lane has its own pivots."""
    code, (rows, columns), factors = x.code, x.shape[-2:], x.copied(x.varying)
    swaps = Memory.new(code, node.outputs[1].shape, WHOLE, x.varying)
    order = Tensor(code, x.shape[:-1], WHOLE, False, lambda index: code.number(index[-1], WHOLE)).copied(x.varying)
    for batch in code.indices(x.shape[:-2], x.size):
        for k in code.loop(min(rows, columns)):
            largest, found = Variable(code.number(-1, x.kind), x.varying), Variable(code.number(k, WHOLE), x.varying)
            for below in code.loop(rows - k, typical=rows / 2):
                size = factors.read((*batch, k + below, k)).intrinsic("fabs")
                found.set((size > largest.get()).choose(k + below, found.get()))
                largest.set(maximum(size, largest.get()))
            swaps.write((*batch, k), other := found.get())
            _swap(order, (*batch, k), (*batch, other))
            for column in code.loop(columns):
                _swap(factors, (*batch, k, column), (*batch, other, column))
            pivot = factors.read((*batch, k, k))
            for below in code.loop(rows - 1 - k, typical=rows / 2):
                row = (*batch, k + 1 + below)
                factors.write((*row, k), times := factors.read((*row, k)) / pivot.compare("eq", 0).choose(1, pivot))
                for right in code.loop(columns - 1 - k, typical=columns * 2 / 3):
                    place = (*row, column := k + 1 + right)
                    factors.write(place, factors.read(place) - times * factors.read((*batch, k, column)))
    return [factors.tensor, swaps.tensor, order.tensor]


def _swap(memory: Memory, one: Index, other: Index) -> None:
    first, second = memory.read(one), memory.read(other)
    memory.write(one, second)
    memory.write(other, first)


def _flipped(x: Tensor) -> Tensor:
    rank = len(x.shape)
    return transposed(x, [*range(rank - 2), rank - 1, rank - 2])


def _solve(node: Node, matrix: Tensor, given: Tensor) -> Tensor:
    code, settings, matrix, size = matrix.code, node.settings, matrix.readable(), matrix.shape[-1]
    # Solving from the right is solving the transposes from the left.
    flip = settings["transpose_a"] == settings["left_side"]
    matrix, given = _flipped(matrix) if flip else matrix, given if settings["left_side"] else _flipped(given)

    def nth(turn: Position) -> Position:
        return turn if settings["lower"] != flip else size - 1 - turn

    solution = Memory.new(code, given.shape, given.kind, matrix.varying or given.varying)
    for batch in code.indices(given.shape[:-2], given.size):
        for turn in code.loop(size):
            row = nth(turn)
            inverse = 1 if settings["unit_diagonal"] else 1.0 / matrix.at((*batch, row, row))
            for column in code.loop(given.shape[-1]):
                rest = Variable(given.at((*batch, row, column)), solution.varying)
                for earlier in code.loop(turn, typical=size / 2):
                    k = nth(earlier)
                    rest.set(rest.get() - matrix.at((*batch, row, k)) * solution.read((*batch, k, column)))
                solution.write((*batch, row, column), rest.get() * inverse)
    return solution.tensor if settings["left_side"] else _flipped(solution.tensor)


RULES: dict[str, Callable[..., Tensor | list[Tensor]]] = {"lu": _lu, "cholesky": _cholesky, "triangular_solve": _solve}
