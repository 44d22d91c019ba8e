"""The state of one trace: the operations recorded so far, and the decisions along the path being run."""

import hashlib
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from typing import Any, NoReturn

import jax
import numpy as np

from mcmckit.errors import CompileError
from mcmckit.evaluation.tracing.source import catches_errors, is_library, located, running_frames

# Recording an operation takes about 0.2 ms; this holds a trace to about five seconds.
MAX_OPERATIONS = 25_000
# Each path runs the function again. This admits a guard in each of some hundreds of steps, or nine free `if`s.
MAX_PATHS = 512
# Operations met again on a later path cost tens of microseconds each; this holds them to about five seconds.
MAX_REPEATS = 250_000

VARYING_SIZE = "a mask that depends on the parameters gives an array of varying size; use np.where"
RANDOM = "it draws random numbers, which compiled code would draw only once"


class Refusal(BaseException):
    """Stops the traced function. It is not an Exception, so that `except Exception` lets it through."""


def is_symbolic(value: object) -> bool:
    return issubclass(type(value), jax.core.Tracer)


def mapped(change: Callable[[Any], Any], value: Any) -> Any:
    """Apply `change` to everything inside nested lists, tuples, dicts and slices."""
    kind = type(value)
    if kind is tuple or kind is list:
        return kind([mapped(change, item) for item in value])
    if kind is dict:
        return {name: mapped(change, item) for name, item in value.items()}
    if kind is slice:
        return slice(change(value.start), change(value.stop), change(value.step))
    if issubclass(kind, tuple) and hasattr(kind, "_make"):
        return kind._make(mapped(change, item) for item in value)
    return change(value)


def leaves(value: Any) -> Iterator[Any]:
    if issubclass(type(value), list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item)
    else:
        yield value


def any_symbolic(value: Any) -> bool:
    return any(map(is_symbolic, leaves(value)))


class Recording:
    """Paths share their operations: the same one, on the same values, gives the same tracer on every path.

    Within a path a repeated operation is recorded again, so that all the turns of a loop look alike.
    """

    def __init__(self, function: object) -> None:
        self.function = function
        self.refusal: CompileError | None = None
        self.uses_jax = False
        self.needs_bare_tracers = False
        self._results: dict[Hashable, tuple[Any, Any]] = {}
        self._first_results: dict[Hashable, Any] = {}
        self._equal_to: dict[int, Any] = {}  # For each tracer, the first that was computed in the same way.
        self._constants: dict[Hashable, Any] = {}
        self._catches: dict[Any, bool] = {}
        self._repeats = 0
        self._paths = 1
        self.pending: list[list[bool]] = [[]]
        self.start_path([])

    def start_path(self, plan: list[bool]) -> None:
        self._plan = plan
        self._uses: Counter[Hashable] = Counter()
        self.decisions: dict[int, tuple[Any, bool]] = {}
        self.faults: list[Any] = []  # Conditions under which the original would have raised on this path.

    def decide(self, condition: Any) -> bool:
        """Take one side of a test on the parameters, and queue the other side."""
        condition = self._first_equal(condition)
        if id(condition) not in self.decisions:
            depth = len(self.decisions)
            if depth == len(self._plan):
                self._paths += 1
                if self._paths > MAX_PATHS:
                    refuse(f"its tests on the parameters make more than {MAX_PATHS} paths; np.where makes none")
                self.pending.append([*self._plan, False])
                self._plan.append(True)
            self.decisions[id(condition)] = (condition, self._plan[depth])
        return self.decisions[id(condition)][1]

    def inside_try(self) -> bool:
        """Whether an error raised now might be caught by the user's code."""
        codes = [f.f_code for f, _ in running_frames() if not is_library(f.f_globals.get("__name__"))]
        self._catches.update({code: catches_errors(code) for code in codes if code not in self._catches})
        return any(self._catches[code] for code in codes)

    def record(self, operation: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        call = (operation, _key(args), _key(kwargs) if kwargs else None)
        self._uses[call] += 1
        key = (call, self._uses[call])
        if key in self._results:
            self._repeats += 1
            if self._repeats > MAX_REPEATS:
                refuse("its paths are too many and too long to follow; np.where makes none")
            return self._results[key][0]
        if len(self._results) >= MAX_OPERATIONS:
            refuse(f"it takes more than {MAX_OPERATIONS:,} operations; use whole arrays in place of a loop")
        if "raise" in np.geterr().values() and self.inside_try():
            refuse("it catches floating-point errors, which compiled code doesn't raise")
        try:
            result = operation(*mapped(self._constant, args), **mapped(self._constant, kwargs))
        except Exception as error:
            refuse(explain(error))
        self._results[key] = (result, (args, kwargs))  # The arguments are kept because the key holds their ids.
        if is_symbolic(result) and id(result) not in self._equal_to:
            recipe = (operation, _key(mapped(self._first_equal, (args, kwargs))))
            self._equal_to[id(result)] = self._first_results.setdefault(recipe, result)
        return result

    def same(self, a: Any, b: Any) -> bool:
        """Whether two tracers were computed in the same way."""
        return self._first_equal(a) is self._first_equal(b)

    def _first_equal(self, value: Any) -> Any:
        return self._equal_to.get(id(value), value)

    def _constant(self, value: Any) -> Any:
        """One private copy of each array, since the function may write to its own later."""
        if type(value) is not np.ndarray:
            return value
        return self._constants.setdefault(_key(value), value.astype(value.dtype.newbyteorder("=")))


def _key(value: Any) -> Any:
    kind = type(value)
    if kind is tuple or kind is list:
        return (kind, *map(_key, value))
    if kind is dict:
        return (kind, *((name, _key(item)) for name, item in value.items()))
    if kind is slice:
        return (kind, _key(value.start), _key(value.stop), _key(value.step))
    if kind is np.ndarray:
        return (value.shape, value.dtype.str, hashlib.blake2b(value.tobytes()).digest())
    if issubclass(kind, int | float | complex | str | np.generic):
        return (kind, value, value == 0 and str(value))  # -0.0 equals 0.0 but is not the same operand.
    return id(value)


def explain(error: BaseException) -> str:
    if isinstance(error, jax.errors.NonConcreteBooleanIndexError):
        return VARYING_SIZE
    if isinstance(error, jax.errors.JAXTypeError):
        return "it needs an actual number where the value depends on the parameters"
    first_line = str(error).strip().partition("\n")[0].rstrip(".")
    return f"it raises {type(error).__name__} ({first_line})"


ACTIVE: ContextVar[Recording] = ContextVar("recording")


def record(operation: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    return ACTIVE.get().record(operation, args, kwargs)


def refuse(reason: str) -> NoReturn:
    """Give up. The refusal is remembered, so it stands even if a bare `except` swallows the signal."""
    recording = ACTIVE.get()
    recording.refusal = recording.refusal or located(reason, running_frames(), recording.function)
    raise Refusal


def raise_where(condition: Callable[[], Any], error: Exception) -> None:
    """Raise `error` on a path of its own if the user's code might catch it. Otherwise NaN does the same job."""
    recording = ACTIVE.get()
    if recording.inside_try() and recording.decide(condition()):
        raise error
