"""The state of one trace: the operations recorded so far, and the decisions along the path being run."""

import hashlib
from collections.abc import Callable, Hashable
from contextvars import ContextVar
from typing import Any, NoReturn

import jax
import numpy as np

from mcmckit.errors import CompileError
from mcmckit.evaluation.tracing.program import Program
from mcmckit.evaluation.tracing.source import catches_errors, is_library, located, running_frames
from mcmckit.evaluation.tracing.symbols import Symbol, Template, mapped

# An operation takes some tens of microseconds to record and roll up; this holds a trace to about two seconds.
MAX_OPERATIONS = 50_000
# The first operation of its kind is traced by JAX, which takes as long as this many that recur.
FIRST_OF_A_KIND = 20
# Each path runs the function again. This admits a guard in each of some hundreds of steps, or eight free `if`s.
MAX_PATHS = 300
# Operations met again on a later path cost some microseconds each; this holds them to about two seconds.
MAX_REPEATS = 400_000

VARYING_SIZE = "a mask that depends on the parameters gives an array of varying size; use np.where"
RANDOM = "it draws random numbers, which compiled code would draw only once"
_SCALARS = (int, float, complex, str, np.generic)


class Refusal(BaseException):
    """Stops the traced function. It is not an Exception, so that `except Exception` lets it through."""


class Recording:
    """Paths share their operations: the same one, on the same values, gives the same symbol on every path.

    Within a path a repeated operation is recorded again, so that all the turns of a loop look alike.
    """

    def __init__(self, function: object, program: Program) -> None:
        self.function, self.program = function, program
        self.refusal: CompileError | None = None
        self.uses_jax = False
        self.needs_bare_tracers = False
        self.on_tracers = False  # Whether JAX is tracing the code that runs now, so that there is nothing to record.
        self._templates: dict[Hashable, tuple[Template, Any]] = {}
        self._results: dict[Hashable, list[Any]] = {}  # One for each time that a path makes the same call.
        self._first_results: dict[Hashable, int] = {}
        self._equal_to: dict[int, int] = {}  # For each value, the first that was computed in the same way.
        self._arrays: dict[Hashable, Any] = {}
        self._constants: dict[Hashable, Symbol] = {}
        self._catches: dict[Any, bool] = {}
        self._operations = self._repeats = 0
        self._paths = 1
        self.pending: list[list[bool]] = [[]]
        self.start_path([])

    def start_path(self, plan: list[bool]) -> None:
        self._plan = plan
        self._uses: dict[Hashable, int] = {}
        self.decisions: dict[int, tuple[Any, bool]] = {}
        self.faults: list[Any] = []  # Conditions under which the original would have raised on this path.
        self.choice: tuple[Any, int, int] | None = None  # Frame, instruction and depth of a newly chosen list index.

    def decide(self, condition: Any) -> bool:
        """Take one side of a test on the parameters, and queue the other side."""
        key = self._first_equal(condition)
        if key not in self.decisions:
            depth = len(self.decisions)
            if depth == len(self._plan):
                self._paths += 1
                if self._paths > MAX_PATHS:
                    refuse(f"its tests on the parameters make more than {MAX_PATHS} paths; np.where makes none")
                self.pending.append([*self._plan, False])
                self._plan.append(True)
            self.decisions[key] = (Symbol(self.program, key), self._plan[depth])
        return self.decisions[key][1]

    def inside_try(self) -> bool:
        """Whether an error raised now might be caught by the user's code."""
        codes = [f.f_code for f, _ in running_frames() if not is_library(f.f_globals.get("__name__"))]
        self._catches.update({code: catches_errors(code) for code in codes if code not in self._catches})
        return any(self._catches[code] for code in codes)

    def merge_last_sides(self) -> None:
        """Let this path stand for the other side of its last test too."""
        self.pending.pop()
        self.decisions.popitem()

    def record(self, operation: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if self.on_tracers:
            return operation(*args, **kwargs)
        symbols: list[Symbol] = []
        kind = (operation, _key(args, symbols), _key(kwargs, symbols) if kwargs else None)
        template, _ = self._templates.get(kind) or self._new_template(kind, operation, (args, kwargs), symbols)
        call = (template, *[symbol.number for symbol in symbols])
        results, use = self._results.setdefault(call, []), self._uses.get(call, 0)
        self._uses[call] = use + 1
        if use < len(results):
            self._repeats += 1
            if self._repeats > MAX_REPEATS:
                refuse("its paths are too many and too long to follow; np.where makes none")
            return results[use]
        self._operations += 1
        if self._operations > MAX_OPERATIONS:
            refuse(f"it takes more than {MAX_OPERATIONS:,} operations; use whole arrays in place of a loop")
        if "raise" in np.geterr().values() and self.inside_try():
            refuse("it catches floating-point errors, which compiled code doesn't raise")
        result, made = template.apply(symbols)
        results.append(result)
        if len(made) == 1 and made[0].number not in self._equal_to:
            recipe = (template, *map(self._first_equal, symbols))
            self._equal_to[made[0].number] = self._first_results.setdefault(recipe, made[0].number)
        return result

    def _new_template(self, kind: Hashable, operation: Any, arguments: Any, symbols: list[Symbol]) -> Any:
        self._operations += FIRST_OF_A_KIND - 1
        self.on_tracers = True
        try:
            template = Template(self.program, operation, mapped(self._private, arguments), symbols)
        except Exception as error:
            refuse(explain(error))
        finally:
            self.on_tracers = False
        self._templates[kind] = (template, arguments)  # The arguments are kept because the key holds their ids.
        return self._templates[kind]

    def constant(self, value: Any) -> Any:
        """A NumPy array or number as a symbol, so that operations that differ only in such data are of one kind."""
        if self.on_tracers:
            return value
        key = _key(value, [])
        if key not in self._constants:
            own = self._private(value, key)
            self._constants[key] = Symbol(self.program, self.program.constant(own, own.dtype))
        return self._constants[key]

    def same(self, a: Symbol, b: Symbol) -> bool:
        """Whether two values were computed in the same way."""
        return self._first_equal(a) == self._first_equal(b)

    def _first_equal(self, symbol: Symbol) -> int:
        return self._equal_to.get(symbol.number, symbol.number)

    def _private(self, value: Any, key: Hashable = None) -> Any:
        """One copy of each array, since the function may write to its own later."""
        if type(value) is not np.ndarray:
            return value
        key = key or _key(value, [])
        if key not in self._arrays:
            self._arrays[key] = value.astype(value.dtype.newbyteorder("="))
        return self._arrays[key]


def _key(value: Any, symbols: list[Symbol]) -> Any:
    """Equal for arguments that differ only in which symbols they hold. Those are collected, in `mapped`'s order."""
    kind = type(value)
    if kind is Symbol:
        symbols.append(value)
        return (value.shape, value.dtype)
    if kind is tuple or kind is list or (issubclass(kind, tuple) and hasattr(kind, "_make")):
        return (kind, *[_key(item, symbols) for item in value])
    if kind is dict:
        return (kind, *((name, _key(item, symbols)) for name, item in value.items()))
    if kind is slice:
        return (kind, _key((value.start, value.stop, value.step), symbols))
    if kind is np.ndarray:
        return (value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).digest())
    if issubclass(kind, _SCALARS):
        return (kind, value if value and value == value else str(value))  # -0.0 equals 0.0, and NaN nothing.
    return id(value)


def explain(error: BaseException) -> str:
    if isinstance(error, jax.errors.NonConcreteBooleanIndexError):
        return VARYING_SIZE
    if isinstance(error, jax.errors.JAXTypeError):
        return "it needs an actual number where the value depends on the parameters"
    first_line = str(error).strip().partition("\n")[0].rstrip(".")
    return f"it raises {type(error).__name__}" + (f" ({first_line})" if first_line else "")


ACTIVE: ContextVar[Recording] = ContextVar("recording")


def record(operation: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    return ACTIVE.get().record(operation, args, kwargs)


def constant(value: Any) -> Any:
    return ACTIVE.get().constant(value)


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
