"""Read a jaxpr into a plain graph: calls inlined, repeats merged, and what a loop doesn't change moved out of it."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcmckit._types import Array, Shape
from mcmckit.evaluation.lanes.refusal import Unsupported, check_settings

# Every number is held at full width, and a narrower one is rounded or wrapped when it is made. The names are LLVM's.
REAL, WHOLE, FLAG = "double", "i64", "i1"
DTYPES = {REAL: np.float64, WHOLE: np.int64, FLAG: np.bool_}
MAX_EQUATIONS = 50_000  # Far more than the longest function that is written could hold.
_CALLS = {
    **dict.fromkeys(["jit", "remat2"], "jaxpr"),
    **dict.fromkeys(["closed_call", "custom_jvp_call", "custom_vjp_call"], "call_jaxpr"),
}
# Their results are entries of their operands, so they fit the type.
_MOVES = "broadcast_in_dim concatenate dynamic_slice gather pad reshape rev select_n slice squeeze transpose"


def kind_of(dtype: Any) -> str:
    kind = {"f": REAL, "i": WHOLE, "u": WHOLE, "b": FLAG}.get(getattr(dtype, "kind", ""))
    if kind is None or dtype in (np.uint64, np.float16) or dtype.itemsize > 8:
        raise Unsupported(f"numbers of type {dtype}")
    return kind


@dataclass(eq=False)
class Value:
    shape: Shape
    kind: str
    depth: int = 0
    """The number of loops around the place where it is made."""
    constant: Array | None = None
    sharp: bool = False
    """Whether its last bit may decide a comparison or a rounding."""


@dataclass
class Node:
    name: str
    inputs: list[Value]
    outputs: list[Value]
    settings: dict[str, Any] = field(default_factory=dict)
    body: "Body | None" = None


@dataclass
class Body:
    """One turn of a loop. The loop's inputs are the first `state`, and then the arrays that `rows` are taken from."""

    state: list[Value]
    rows: list[Value]
    nodes: list[Node]
    results: list[Value]
    """The next state, and then a row of each further output."""


class Graph:
    def __init__(self) -> None:
        self._scopes: list[list[Node]] = [[]]
        self._made: dict[Hashable, list[Value]] = {}
        self.constants: dict[Hashable, Value] = {}
        self._equations = self._whiles = 0

    @property
    def nodes(self) -> list[Node]:
        return self._scopes[0]

    def new(self, like: Any) -> Value:
        return Value(tuple(like.shape), kind_of(like.dtype), len(self._scopes) - 1)

    def constant(self, number: Any) -> Value:
        array = np.asarray(number)
        array = np.asarray(array, DTYPES[kind := kind_of(array.dtype)], order="C")
        key = (kind, array.shape, array.tobytes()) if array.size == 1 else len(self.constants)
        return self.constants.setdefault(key, Value(array.shape, kind, constant=array))

    def read(self, closed: Any, inputs: Sequence[Value]) -> list[Value]:
        """Add the equations of a closed jaxpr, and return its outputs."""
        jaxpr, constants = getattr(closed, "jaxpr", closed), map(self.constant, getattr(closed, "consts", ()))
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *inputs], strict=True))
        self._equations += len(jaxpr.eqns)
        if self._equations > MAX_EQUATIONS:
            raise Unsupported("too long a program")
        if jaxpr.effects:
            raise Unsupported("a side effect")

        def find(variable: Any) -> Value:
            if hasattr(variable, "val"):
                return self.constant(np.asarray(variable.val, variable.aval.dtype))
            return known[variable]

        for equation in jaxpr.eqns:
            operands, types = list(map(find, equation.invars)), [variable.aval for variable in equation.outvars]
            made = self._add(equation.primitive.name, operands, types, equation.params)
            known.update(zip(equation.outvars, made, strict=True))
        return list(map(find, jaxpr.outvars))

    def _add(self, name: str, inputs: list[Value], types: list[Any], settings: dict[str, Any]) -> list[Value]:
        if not types:
            return []
        if name in _CALLS:
            return self.read(settings[_CALLS[name]], inputs)
        check_settings(name, settings)
        if name in ("stop_gradient", "copy", "optimization_barrier"):
            return inputs
        if name == "convert_element_type" and inputs[0].kind == kind_of(types[0].dtype):
            return [self._fitted(inputs[0], types[0])]
        if name == "custom_linear_solve":
            sizes = settings["const_lengths"]
            own = inputs[sizes.matvec + sizes.vecmat :][: sizes.solve]
            return self.read(settings["jaxprs"].solve, own + inputs[sum(sizes) :])
        if name == "platform_index":
            return [self.constant([side is None or "cpu" in side for side in settings["platforms"]].index(True))]
        if name == "cond":
            return self._choice(settings["branches"], inputs[0], inputs[1:], types)
        if name == "scan":
            if "ft_in" in settings:  # Later versions of JAX give a tree in place of the two counts.
                fixed, carried, _ = (len(list(part)) for part in settings["ft_in"].update(inputs).unpack())
            else:
                fixed, carried = settings["num_consts"], settings["num_carry"]
            return self.scan(settings["jaxpr"], inputs[:fixed], inputs[fixed:], carried, types, settings)
        if name == "while":
            return self._while(inputs, types, settings)
        made = self._node(name, inputs, types, {**settings, "result_type": types[0].dtype})
        return made if name in _MOVES.split() else list(map(self._fitted, made, types))

    def _fitted(self, value: Value, like: Any) -> Value:
        if value.kind == FLAG or like.dtype.itemsize == 8:
            return value
        return self._node("narrow", [value], [like], {"result_type": like.dtype})[0]

    def _node(self, name: str, inputs: list[Value], types: list[Any], settings: dict[str, Any]) -> list[Value]:
        # The text of every setting that a rule reads is short and exact.
        key = (name, *inputs, str(settings), *((each.shape, each.dtype) for each in types))
        if key not in self._made:
            depth = max((value.depth for value in inputs), default=0)
            self._made[key] = [Value(tuple(each.shape), kind_of(each.dtype), depth) for each in types]
            self._scopes[depth].append(Node(name, inputs, self._made[key], settings))
        return self._made[key]

    def _choice(self, branches: Sequence[Any], index: Value, inputs: list[Value], types: list[Any]) -> list[Value]:
        if index.constant is not None:
            return self.read(branches[int(index.constant)], inputs)
        whiles = self._whiles
        sides = zip(*(self.read(branch, inputs) for branch in branches), strict=True)
        if self._whiles > whiles:  # Every branch is run, and the loop of one that is not taken may never end.
            raise Unsupported("a loop of unknown length in a branch")
        return [self._add("select_n", [index, *side], [each], {})[0] for side, each in zip(sides, types, strict=True)]

    @contextmanager
    def _inside(self) -> Iterator[list[Node]]:
        self._scopes.append([])
        yield self._scopes[-1]
        self._scopes.pop()

    def scan(
        self, closed: Any, fixed: list[Value], inputs: list[Value], carried: int, types: list[Any], settings: Any
    ) -> list[Value]:
        with self._inside() as nodes:
            given = list(map(self.new, closed.in_avals[len(fixed) :]))
            body = Body(given[:carried], given[carried:], nodes, self.read(closed, fixed + given))
        self._scopes[-1].append(Node("scan", inputs, outputs := list(map(self.new, types)), settings, body))
        return outputs

    def _while(self, inputs: list[Value], types: list[Any], settings: dict[str, Any]) -> list[Value]:
        self._whiles += 1
        tested, fixed = settings["cond_nconsts"], settings["cond_nconsts"] + settings["body_nconsts"]
        with self._inside() as nodes:
            state = list(map(self.new, types))
            nodes.append(Node("go_on_if", self.read(settings["cond_jaxpr"], inputs[:tested] + state), []))
            body = Body(state, [], nodes, self.read(settings["body_jaxpr"], inputs[tested:fixed] + state))
        self._scopes[-1].append(Node("while", inputs[fixed:], outputs := list(map(self.new, types)), {}, body))
        return outputs
