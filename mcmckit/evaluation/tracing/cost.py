"""How long XLA would take over a program. It is judged by counting, so that a seed fixes what is compiled."""

from typing import Any

from mcmckit.evaluation.tracing.program import Step
from mcmckit.evaluation.tracing.recording import refuse

# The unit is a plain step, which takes XLA about a millisecond to compile, gradient included.
MAX_STEPS = 5_000
# XLA's time grows faster than the length of a chain of steps that each need the last.
MAX_DEPTH = 250
# Choosing among the paths, and gating their gradients.
PER_PATH = 15
# These expand into loops of their own.
_SLOW = {"regularized_incomplete_beta": 900, "igamma": 800, "igammac": 800}
# Each of these ends a fused kernel, and its gradient makes more.
_SLOW |= dict.fromkeys(("reduce_sum", "reduce_max", "reduce_min", "reduce_prod", "dot_general"), 70)
# These expand into polynomials.
_SLOW |= dict.fromkeys(("sin", "cos", "tan", "tanh", "atan", "atan2", "erf", "erfc", "lgamma", "digamma"), 30)
_SLOW |= dict.fromkeys(("exp", "expm1", "log", "log1p", "logistic", "pow"), 10)


def check_size(steps: list[Step], paths: int) -> None:
    if _size(steps) + PER_PATH * paths > MAX_STEPS:
        refuse(
            f"it would be slow to compile, with more than {MAX_STEPS:,} operations that don't repeat as a loop (a "
            "logarithm counts as 10, a sum as 70, an incomplete beta or gamma as 800 or more); use whole arrays"
        )
    if _depth(steps) > MAX_DEPTH:
        refuse(f"it has a chain of more than {MAX_DEPTH:,} operations that don't repeat as a loop; use whole arrays")


def _size(steps: list[Step]) -> int:
    return sum(_size(s.settings["body"]) if s.name == "loop" else _weight(s.name, s.settings) for s in steps)


def _weight(name: str, settings: dict[str, Any]) -> int:
    parts = (part for value in settings.values() for part in (value if isinstance(value, tuple) else (value,)))
    inner = (equation for part in parts for equation in getattr(part, "eqns", ()))
    return _SLOW.get(name) or sum(_weight(e.primitive.name, e.params) for e in inner) or 1


def _depth(steps: list[Step]) -> int:
    depths: dict[int, int] = {}
    for step in steps:
        own = _depth(step.settings["body"]) if step.name == "loop" else 1
        depths.update(dict.fromkeys(step.outputs, own + max((depths.get(n, 0) for n in step.inputs), default=0)))
    return max(depths.values(), default=0)
