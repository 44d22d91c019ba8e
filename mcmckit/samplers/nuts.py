"""`NUTS`: the no-U-turn sampler."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.errors import InputError
from mcmckit.evaluation.batch import Batch
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.evaluation.transitions import transitions
from mcmckit.evaluation.tree import Dynamics
from mcmckit.proposals.base import Setting, nudged
from mcmckit.proposals.hamiltonian import SHORTEST_WINDOW
from mcmckit.samplers.base import Kernel, Remarks, Sampler, Steps
from mcmckit.samplers.metropolis import HMC_WARMUP
from mcmckit.samplers.updates import Update, UpdateKernel
from mcmckit.warmup.blocks import narrowed
from mcmckit.warmup.metric import KINDS, describe, diagonal, embedded, first_metric, fit_kind, fit_metric

MORE_CAREFUL = (0.95, 0.99)  # Acceptance rates: the next is tried after divergences.
CAREFUL = 0.9  # The acceptance rate that is aimed at once warm-up has seen `WARNINGS` divergences in a window.
SETTLING, WARNINGS = 40, 2  # Divergences in the first steps of a window only show that the step size is new.
DEEPEST = 20  # A million gradients for one draw.
OFTEN_FULL = 0.1  # The share of trees at the greatest depth that is worth a note.


@dataclass(frozen=True)
class NUTS(Sampler):
    """The no-U-turn sampler: Hamiltonian trajectories that double until they turn back, for continuous parameters.

    The gradient is the target's own, or comes from compiling, or else from finite differences.

    Args:
        target_acceptance: What the step size is tuned to. It is raised after divergences.
        max_depth: A trajectory doubles at most this many times.
        metric: "diagonal", "low-rank" or "dense". None takes the one that best fits held-out draws of warm-up.
    """

    target_acceptance: float = 0.75  # Below Stan's 0.8, which saves gradients: warm-up raises it where steps diverge.
    max_depth: int = 10
    metric: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.target_acceptance, Real) or not 0 < self.target_acceptance < 1:
            raise InputError(f"NUTS's target_acceptance is {self.target_acceptance!r}. Give a rate between 0 and 1.")
        if not isinstance(self.max_depth, Integral) or not 1 <= self.max_depth <= DEEPEST:
            raise InputError(f"NUTS's max_depth is {self.max_depth!r}. Give a whole number from 1 to {DEEPEST}.")
        if self.metric is not None and self.metric not in KINDS:
            raise InputError(f"NUTS's metric is {self.metric!r}. Give one of {KINDS}, or None to have it chosen.")

    def _warm_up(self, evaluator: Evaluator, chains: int, warmup: int | None, rng: Generator) -> Kernel:
        evaluator.require_exact("NUTS")
        setting = Setting(evaluator, rng)
        return UpdateKernel.warmed(setting, Trees(self, setting, np.arange(evaluator.dim)), chains, warmup, rng)


def require_continuous(evaluator: Evaluator, columns: Array) -> None:
    for column in columns[evaluator.space.discrete[columns]]:
        raise InputError(
            f"NUTS follows gradients, and {evaluator.space.point_labels()[column]} is discrete. Leave sampler out, or "
            "use mk.Gibbs with NUTS for the continuous parameters alone."
        )


class Trees(Update):
    """No-U-turn transitions of the coordinates `columns`, which are in order."""

    warmup = HMC_WARMUP

    def __init__(self, settings: NUTS, setting: Setting, columns: Array) -> None:
        self.evaluator, self.settings, self.columns = setting.evaluator, settings, columns
        require_continuous(self.evaluator, columns)
        self.by_differences = not self.evaluator.seek_gradient()
        self.metric = first_metric(narrowed(setting._guess, columns, conditional=True))
        if len(columns) == 1 or settings.metric in ("diagonal", "low-rank"):
            self.metric = diagonal(self.metric.scales)
        self.size, self.aim = float(len(columns) ** -0.25), settings.target_acceptance
        self._moving = np.bincount(columns, minlength=setting.dim) > 0
        self._seen: list[Array] = []
        self._trees = self._full = self._warnings = 0

    def step(self, state: Batch, rng: Generator, gain: float = 0.0) -> Steps:
        if state.gradient is None:
            state = state._replace(gradient=self.evaluator.with_gradient(state.points, self.columns).gradient)
        steps = next(self.run(state, 1, 1, rng))
        if gain:
            self.size = nudged(self.size, float(steps.stats["acceptance_rate"].mean()), self.aim, gain / 2)
            self._trees = self._full = 0
            self._warnings += int(steps.stats["diverging"].sum()) * (len(self._seen) >= SETTLING)
            before, after = (np.array([end.points, end.gradient])[..., self.columns] for end in (state, steps.states))
            # A block's metric is for its spread with the rest held, which is what the change over a step shows.
            self._seen.append(after if len(self.columns) == self.evaluator.dim else after - before)
        return steps

    def run(self, state: Batch, planned: int, wanted: int, rng: Generator) -> Iterator[Steps]:
        (chains, dim), depth = state.points.shape, int(self.settings.max_depth)
        keys = rng.integers(2**64, size=(planned, chains), dtype=np.uint64)[:wanted]
        momenta = np.zeros((wanted, chains, dim))
        momenta[..., self.columns] = rng.standard_normal((wanted, chains, len(self.columns)))
        dynamics = Dynamics(embedded(self.metric, self._moving), self.size)
        for states, stats in transitions(self.evaluator, state, momenta, keys, dynamics, depth):
            self._trees += stats["n_steps"].size
            self._full += int((stats["n_steps"] == 2**depth - 1).sum())
            yield Steps(states, stats | {"step_size": np.full(stats["energy"].shape, self.size)})

    def adapt(self, fit: bool) -> None:
        if fit and self._warnings >= WARNINGS:
            self.aim = max(self.aim, CAREFUL)
        seen, self._seen, self._warnings = self._seen, [], 0
        if fit and len(seen) >= SHORTEST_WINDOW:
            points, gradients = np.swapaxes(seen, 0, 1)
            if self.settings.metric is None:
                self.metric = fit_metric(points, gradients, self.metric)
            else:
                self.metric = fit_kind(points, gradients, self.metric, self.settings.metric)

    def take_care(self) -> bool:
        aim, self.aim = self.aim, next((aim for aim in MORE_CAREFUL if aim > self.aim), self.aim)
        return self.aim > aim

    def remarks(self) -> Remarks:
        remarks = Remarks(f"NUTS with a {describe(self.metric)} metric", tuning={"step_size": self.size})
        if self.by_differences:
            remarks.notes.append(
                f"NUTS took its gradients by finite differences, at {len(self.columns) + 1} evaluations each. Give "
                "mk.Target(..., gradient=...), or a function that compiles, or leave sampler out."
            )
        if self._full > OFTEN_FULL * self._trees:
            remarks.notes.append(
                f"{self._full / self._trees:.0%} of NUTS's trajectories reached max_depth={self.settings.max_depth}, "
                "which slows it but doesn't bias it. Raise max_depth, or write the model with less dependence."
            )
        return remarks
