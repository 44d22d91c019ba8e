"""`Gibbs`: each block of parameters in turn, by its own sampler or its exact conditional."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.density.bounds import check_names
from mcmckit.errors import InputError, InputTypeError
from mcmckit.evaluation.batch import Batch
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.proposals import Setting
from mcmckit.samplers import accept
from mcmckit.samplers.base import Kernel, Remarks, Sampler, Steps
from mcmckit.samplers.conditional import Conditional
from mcmckit.samplers.held import Block, Held, HeldSetting
from mcmckit.samplers.metropolis import MetropolisHastings, _default_warmup
from mcmckit.samplers.mixed import choose
from mcmckit.samplers.nuts import NUTS, Trees, require_continuous
from mcmckit.samplers.slice import Slice, Sweep
from mcmckit.samplers.tuning import checked, history
from mcmckit.samplers.updates import Update, UpdateKernel

SLICED = 4  # Up to this many coordinates, a sweep of slices costs too little to be worth compiling a gradient for.


class Gibbs(Sampler):
    """Update blocks of parameters in turn: `Gibbs({"k": draw_k, ("mu", "tau"): mk.Slice()})`.

    Each key is a name or a tuple of names. Its value is `MetropolisHastings(...)`, `Slice()`, `NUTS()`, None to have
    one chosen, or an exact conditional `f(point, rng)`: given a dict of all the parameters, it returns a draw of the
    block, as a dict if there are several. Of the parameters left out, the continuous ones form one more block and the
    discrete ones another.
    """

    def __init__(self, blocks: Mapping[Any, Any] | None = None) -> None:
        if not isinstance(blocks, Mapping | None):
            raise InputTypeError(f'Gibbs got {blocks!r}. Give a dict, such as {{("mu", "tau"): mk.Slice()}}.')
        self.blocks = dict(blocks or {})
        self._plan = [_read_block(key, method) for key, method in self.blocks.items()]
        self._names = [name for names, _ in self._plan for name in names]
        for name in (name for name in self._names if self._names.count(name) > 1):
            raise InputError(f"Gibbs has {name!r} twice. Put each parameter in one block only.")

    def __repr__(self) -> str:
        return f"Gibbs({self.blocks!r})"

    def _warm_up(self, evaluator: Evaluator, chains: int, warmup: int | None, rng: Generator) -> Kernel:
        evaluator.require_exact("Gibbs")
        parameters = {p.name: p for p in evaluator.space.parameters}
        check_names(dict.fromkeys(self._names), list(parameters), "Gibbs")
        plan = list(self._plan)
        for discrete in (False, True):
            rest = (p.name for p in parameters.values() if evaluator.space.discrete[p.free].any() == discrete)
            plan.append((tuple(name for name in rest if name not in self._names), None))
        blocks = [(Block(evaluator.target, [parameters[n] for n in names]), method) for names, method in plan if names]
        for block, method in blocks:
            if isinstance(method, NUTS):
                require_continuous(evaluator, block.columns)
        setting = Setting(evaluator, rng)
        cycle = _Cycle({block.label: _update(method, setting, block) for block, method in blocks})
        return UpdateKernel.warmed(setting, cycle, chains, warmup, rng)


def _read_block(key: Any, method: Any) -> tuple[tuple[str, ...], Any]:
    names = key if isinstance(key, tuple) else (key,)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputTypeError(f"Gibbs has the key {key!r}. Each key is a parameter's name, or a tuple of names.")
    if isinstance(method, type):
        raise InputTypeError(f"Gibbs has the class {method.__name__} for {key!r}. Call it: {method.__name__}().")
    if not (isinstance(method, MetropolisHastings | Slice | NUTS | None) or callable(method)) or hasattr(method, "rvs"):
        raise InputTypeError(
            f"Gibbs has {method!r} for {key!r}. Give mk.MetropolisHastings(proposal), mk.Slice(), mk.NUTS(), or a "
            "function f(point, rng) that draws from the exact conditional."
        )
    return names, method


def _update(method: Any, setting: Setting, block: Block) -> Update:
    evaluator, columns = setting.evaluator, np.sort(block.columns)
    if method is None:
        smooth = len(columns) > SLICED and not evaluator.space.discrete[columns].any()
        method = NUTS() if smooth and evaluator.seek_gradient() else Slice()
    if isinstance(method, NUTS):
        return Trees(method, setting, columns)
    if isinstance(method, Slice):
        return Sweep(setting, columns)
    if isinstance(method, MetropolisHastings):
        return _Proposals(method, setting, block)
    return Conditional(method, setting, block)


class _Proposals(Update):
    """A Metropolis-Hastings step of one block."""

    def __init__(self, sampler: MetropolisHastings, setting: Setting, block: Block) -> None:
        self.held = Held(setting.evaluator, block, setting._rng)
        self.moves = list(sampler._prepare(HeldSetting(self.held, setting)))
        self.warmup = _default_warmup(self.moves, self.held.dim)
        self._needs_gradient = any(proposal.needs_gradient for _, proposal in self.moves)
        self._seen: list[Batch] = []

    def step(self, state: Batch, rng: Generator, gain: float = 0.0) -> Steps:
        held, chains = self.held, len(state.points)
        held.state, held.rng = state, rng
        index = int(choose(self.moves, 1, rng)[0]) if len(self.moves) > 1 else 0
        weight, proposal = self.moves[index]
        move = accept.step(held, proposal, held.narrow(state), -rng.standard_exponential(chains), rng)
        if gain:
            self.moves[index] = weight, checked(proposal.tune(float(move.chance.mean()), gain))
            lacking = self._needs_gradient and move.state.gradient is None
            self._seen.append(held.with_gradient(move.state.points) if lacking else move.state)
        stats = {"acceptance_rate": move.chance[None]}
        if self._needs_gradient:
            stats["diverging"] = (move.candidates.stats or {}).get("diverging", np.zeros(chains, dtype=bool))[None]
        return Steps(held.widen(move.state), stats)

    def adapt(self, fit: bool) -> None:
        seen, self._seen = self._seen, []
        if fit and seen:
            self.moves = [(weight, checked(each.adapt(history(seen, each)))) for weight, each in self.moves]

    def remarks(self) -> Remarks:
        return Remarks("Metropolis-Hastings")


class _Cycle(Update):
    """One step of each block, by the block's names."""

    def __init__(self, updates: dict[str, Update]) -> None:
        self.updates, self.warmup = updates, max(update.warmup for update in updates.values())

    def step(self, state: Batch, rng: Generator, gain: float = 0.0) -> Steps:
        parts: list[dict[str, Array]] = []
        for update in self.updates.values():
            # A gradient is never handed on: it may have been taken in another block's coordinates alone.
            state, stats = update.step(state._replace(gradient=None), rng, gain)
            parts.append(stats)
        # Energy is left out: the other blocks move it too, which would mislead its diagnostics.
        rules: dict[str, Any] = {
            "diverging": np.any,
            "n_steps": np.sum,
            "tree_depth": np.max,
            "acceptance_rate": np.mean,
        }
        found = {name: [part[name] for part in parts if name in part] for name in rules}
        return Steps(state, {name: rules[name](rows, axis=0) for name, rows in found.items() if rows})

    def adapt(self, fit: bool) -> None:
        for update in self.updates.values():
            update.adapt(fit)

    def take_care(self) -> bool:
        return sum(update.take_care() for update in self.updates.values()) > 0

    def remarks(self) -> Remarks:
        parts = {label: update.remarks() for label, update in self.updates.items()}
        return Remarks(
            f"Gibbs ({'; '.join(f'{label}: {part.method}' for label, part in parts.items())})",
            [problem for part in parts.values() for problem in part.problems],
            [note for part in parts.values() for note in part.notes],
            tuning={f"{key} of {label}": size for label, part in parts.items() for key, size in part.tuning.items()},
        )
