"""Going backward through a graph, to learn how each value is used."""

from collections import Counter

import numpy as np

from mcmckit.evaluation.lanes.graph import REAL, Node, Value

_COMPARISONS = {"lt", "le", "gt", "ge", "eq", "ne", "lt_to", "le_to"}
_STEPS = {"floor", "ceil", "round", "rem", "sort", "argmax", "argmin", "reduce_max", "reduce_min", *_COMPARISONS}
# No two libraries agree on the last bit of these, so no density can rely on it.
_BLURRING = {"reduce_sum", "dot_general", "exp", "log", "log1p", "lgamma", "cholesky", "triangular_solve"}


def prune(nodes: list[Node], uses: Counter[Value], depth: int = 0) -> None:
    """Drop the nodes that nothing in `uses` needs, and count every use. One inside a deeper loop counts as two."""
    needed = []
    for node in reversed(nodes):
        if node.outputs and not any(uses[value] for value in node.outputs):
            continue
        if (body := node.body) is not None:
            kept = [i for i, value in enumerate(node.outputs) if i < len(body.state) or uses[value]]
            node.outputs, body.results = [node.outputs[i] for i in kept], [body.results[i] for i in kept]
            for inner, outer in zip(body.results, node.outputs, strict=True):
                inner.sharp |= outer.sharp
            _count(body.results, uses, depth + 1)
            prune(body.nodes, uses, depth + 1)
            for inner, outer in zip(body.state + body.rows, node.inputs, strict=True):
                outer.sharp |= inner.sharp
        elif _is_step(node) or (node.name not in _BLURRING and any(value.sharp for value in node.outputs)):
            for value in node.inputs:
                value.sharp |= value.kind == REAL
        _count(node.inputs, uses, depth)
        needed.append(node)
    nodes[:] = needed[::-1]


def _count(values: list[Value], uses: Counter[Value], depth: int) -> None:
    for value in values:
        uses[value] += 1 + (value.depth < depth)


def _is_step(node: Node) -> bool:
    """Whether the last bit of an operand can make its result jump. It doesn't change a sign, or make a NaN."""
    if node.name in _COMPARISONS:
        ends = (value.constant for value in node.inputs if value.constant is not None)
        return node.inputs[0] is not node.inputs[1] and not any(np.all((end == 0) | np.isinf(end)) for end in ends)
    return node.name in _STEPS or (node.name == "convert_element_type" and node.outputs[0].kind != REAL)
