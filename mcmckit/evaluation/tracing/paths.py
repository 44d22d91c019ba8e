"""Run the function once for each way through its `if`s, and join the results."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mcmckit.errors import CompileError
from mcmckit.evaluation.tracing.copying import Copier
from mcmckit.evaluation.tracing.cost import check_size
from mcmckit.evaluation.tracing.gradients import needed_steps, path_values, plain_values
from mcmckit.evaluation.tracing.loops import roll_loops
from mcmckit.evaluation.tracing.program import Program
from mcmckit.evaluation.tracing.recording import ACTIVE, Recording, Refusal, explain, refuse
from mcmckit.evaluation.tracing.source import is_deliberate, located
from mcmckit.evaluation.tracing.standin import as_plain_array, wrap
from mcmckit.evaluation.tracing.symbols import Symbol, Template, is_symbolic, mapped
from mcmckit.evaluation.written import is_numerical

Unpack = Callable[[Any], tuple[Any, dict[str, Any]]]


@dataclass
class _Path:
    """Values are given by their numbers in the recorded program."""

    decisions: list[tuple[int, bool]]
    faults: list[int]
    log_density: int
    extras: dict[str, int]


def trace(
    function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any], unpack: Unpack
) -> tuple[jax.Array, dict[str, jax.Array]]:
    """The log-density, of shape (), and the extras of `function(*args, **kwargs)`, as a JAX computation.

    Call it with 64-bit types enabled. The entries of `args` and `kwargs` that are tracers are the parameters; the
    rest is data. `unpack` splits what the function returns into the log-density and a dict of extras. The result can
    be batched and differentiated in reverse mode. Raises CompileError for what can't be traced faithfully.
    """
    first = _Explorer(function, args, kwargs, unpack, bare=False)
    try:
        return first.compute()
    except CompileError as error:
        if not first.recording.uses_jax:
            raise
        try:
            return _Explorer(function, args, kwargs, unpack, bare=True).compute()
        except CompileError:
            if first.recording.needs_bare_tracers:
                raise
            raise error from None


def _call_traced_function(function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    """Marks, by its name, where the user's frames end."""
    return function(*args, **kwargs)


def _is_past_the_end(error: Exception, recording: Recording) -> bool:
    """Whether the error came from the very subscript for which this path has just chosen an index."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    place = last and (last.tb_frame, last.tb_lasti, len(recording.decisions))
    return isinstance(error, IndexError) and place == recording.choice


class _Explorer:
    def __init__(self, function: Any, args: Any, kwargs: Any, unpack: Unpack, bare: bool) -> None:
        self._function, self._args, self._kwargs, self._unpack, self._bare = function, args, kwargs, unpack, bare
        self._parameters = [value for value in (*args, *kwargs.values()) if is_symbolic(value)]
        self._program = Program(self._parameters)
        self.recording = Recording(function, self._program)
        self._paths: list[_Path] = []
        self._errors: list[CompileError] = []

    def compute(self) -> tuple[jax.Array, dict[str, jax.Array]]:
        token, program = ACTIVE.set(self.recording), self._program
        try:
            self._explore()
            roll_loops(program)
            program.steps = needed_steps(program, program.outputs)
            program.drop_repeats()
            check_size(program.steps, len(self._paths))
            return _join(program, self._parameters, self._paths)
        except (Refusal, Exception) as error:
            if isinstance(error, CompileError):
                raise
            raise self.recording.refusal or self._located(error) from None
        finally:
            ACTIVE.reset(token)

    def _located(self, error: BaseException) -> CompileError:
        frames = list(traceback.walk_tb(error.__traceback__))
        return located(explain(error), reversed(frames), self._function)

    def _explore(self) -> None:
        copier, recording = Copier(self._bare), self.recording
        function = copier.substitute(self._function)
        symbols = [Symbol(self._program, number) for number in range(len(self._parameters))]

        def call(*parameters: Any) -> tuple[Any, dict[str, Any]]:
            supply = iter(parameters)
            args = [next(supply) if is_symbolic(value) else copier.substitute(value) for value in self._args]
            kwargs = {k: next(supply) if is_symbolic(v) else copier.substitute(v) for k, v in self._kwargs.items()}
            return self._run(function, args, kwargs)

        while recording.pending:
            recording.start_path(recording.pending.pop())
            if self._bare:
                recording.on_tracers = True
                (log_density, extras), _ = Template(self._program, call, (symbols, {}), symbols).apply(symbols)
            else:
                log_density, extras = call(*wrap(symbols))
            if recording.refusal:
                raise Refusal
            copier.check_unchanged()
            decisions = [(self._output(condition), side) for condition, side in recording.decisions.values()]
            faults = list(map(self._output, recording.faults))
            extras = {name: self._output(value) for name, value in extras.items()}
            self._paths.append(_Path(decisions, faults, self._output(log_density), extras))
        if len(self._errors) == len(self._paths):
            raise self._errors[0]
        self._program.outputs = list(dict.fromkeys(self._program.outputs))

    def _run(self, function: Any, args: Any, kwargs: Any) -> tuple[Any, dict[str, Any]]:
        try:
            returned = _call_traced_function(function, args, kwargs)
        except Exception as error:
            result = np.nan
            if _is_past_the_end(error, self.recording):
                self.recording.merge_last_sides()
            elif not is_numerical(error):
                if not is_deliberate(error):
                    raise
                result = np.inf  # A run asks the original about any such point, and so meets the error itself.
            self._errors.append(self._located(error))
            return np.array(result), {}
        log_density, extras = self._unpack(returned)
        log_density, extras = as_plain_array(log_density), {name: as_plain_array(v) for name, v in extras.items()}
        if log_density.size != 1 or log_density.dtype.kind not in "iuf":
            refuse(f"a path returns {log_density.dtype} of shape {log_density.shape} where one real number is needed")
        if any(value.dtype.kind not in "biuf" for value in extras.values()):
            refuse("it returns extras that are not real numbers")
        return mapped(lambda value: value if is_symbolic(value) else value.copy(), (log_density, extras))  # type: ignore[no-any-return]

    def _output(self, value: Any) -> int:
        program = self._program
        program.outputs.append(value.number if type(value) is Symbol else program.constant(value, value.dtype))
        return program.outputs[-1]


def _join(program: Program, parameters: list[Any], paths: list[_Path]) -> tuple[jax.Array, dict[str, jax.Array]]:
    tests = sorted({test for path in paths for test in (*dict(path.decisions), *path.faults)})
    truth = dict(zip(tests, plain_values(program, parameters, tests), strict=True))
    reached: dict[tuple[int, int, bool], Any] = {}  # Paths that begin alike share the test of that beginning.
    taken, always = [], jnp.asarray(True)
    for path in paths:
        flag = always
        for test, side in [*path.decisions, *((fault, False) for fault in path.faults)]:
            key = (id(flag), test, side)
            if key not in reached:
                reached[key] = flag & (truth[test] if side else ~truth[test])
            flag = reached[key]
        taken.append(flag)
    wanted = [[path.log_density, *path.extras.values()] for path in paths]
    values = path_values(program, parameters, wanted, taken)

    def choose(options: list[tuple[Any, Any]]) -> jax.Array:
        if len({jnp.shape(value) for _, value in options}) > 1:
            refuse("the shape of an extra differs between paths")
        complete = len(options) == len(paths) and not any(path.faults for path in paths)
        result = jnp.asarray(options.pop()[1]) if complete else jnp.float64(np.nan)
        for flag, value in options:
            result = jnp.where(flag, value, result)
        return result

    log_densities = [jnp.asarray(value[0], jnp.float64).reshape(()) for value in values]
    extras: dict[str, list[tuple[Any, Any]]] = {}
    for path, flag, (_, *rest) in zip(paths, taken, values, strict=True):
        for name, value in zip(path.extras, rest, strict=True):
            extras.setdefault(name, []).append((flag, value))
    return choose(list(zip(taken, log_densities, strict=True))), {name: choose(v) for name, v in extras.items()}
