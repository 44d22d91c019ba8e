"""Parallel tempering, with a ladder that tunes itself."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.diagnostics import Problem
from mcmckit.diagnostics._steering import rough_ess
from mcmckit.evaluation.batch import concatenate
from mcmckit.samplers.base import Estimate, Kernel, Remarks, Steps
from mcmckit.samplers.tempering_ladder import Ladders, equalised, rejections
from mcmckit.samplers.tempering_moves import Path, join
from mcmckit.samplers.tempering_pilot import Stage, Tempered, contradicted, evidence_floor

CROWD = 32  # Ladders during warm-up.
ROUND = 40  # Scans before each new placing of the rungs; more for a long ladder, which takes longer to cross.
ROUNDS = 2
WORTH = 0.5  # The share of an independent draw that a scan is taken to give, when refitting.
# A draw takes the scans that this needs, so that ESS can't outrun the round trips. The error of the log evidence is
# about 0.7 over the root of their number, so near 0.04 for 1,000 effective draws.
TRIPS_PER_DRAW = 0.25
MAX_SCANS = 10
ROOM = 3000  # Draws, of all the chains, for which a limit on evaluations must still leave room.
LEAST_TRIPS = 10  # Of all the chains together.
LEAST_DRAWS = 20  # In a chain, to judge the evidence's error by.


@dataclass(frozen=True)
class ParallelTempering(Tempered):
    """Parallel tempering, for modes that are hard to find and for the evidence.

    Each chain is a ladder of replicas from a model's prior, or else a wide reference, to the target. The number of
    temperatures and their spacing are tuned.

    Args:
        width: The scale of the reference, in the target's deviations, where there is no prior to start from.
    """

    def _kernel(self, path: Path, stages: list[Stage], chains: int, warmup: int | None, rng: Generator) -> Kernel:
        budget, count = path.evaluator.budget, max(CROWD, chains)
        starts = [stage.walkers.take(rng.integers(len(stage.walkers.log_reference), size=count)) for stage in stages]
        ladders = Ladders(path, [stage.rung for stage in stages], join(starts))
        scans = max(ROUND, 2 * len(stages)) if warmup is None else warmup // (ROUNDS + 1)
        for _ in range(ROUNDS):
            if scans and budget.affords(2 * scans * ladders.cost):
                _retune(ladders, scans, rng)
        if not budget.affords(scans * ladders.cost):
            ladders.keep(chains)
        rate = TRIPS_PER_DRAW
        if scans and budget.affords(scans * ladders.cost):
            rate = float(np.mean([scan.arrived for scan in ladders.run(scans, rng)][scans // 2 :]))
        ladders.keep(chains)
        floor = evidence_floor(path, ladders.rungs[-1], rng)
        affordable = (budget.max_evaluations - budget.evaluations) * chains / (ROOM * ladders.cost)
        return _Tempering(ladders, max(1, round(min(TRIPS_PER_DRAW / max(rate, 1e-9), MAX_SCANS, affordable))), floor)


def _retune(ladders: Ladders, scans: int, rng: Generator) -> None:
    """Run, respace the rungs, and refit each to the states of the old rung that was nearest."""
    log_ratios, states = [], []
    for scan in ladders.run(scans, rng):
        log_ratios.append(scan.log_ratio)
        states.append(ladders.walkers)
        rates = scan.moved.mean(axis=1).tolist()
        ladders.rungs = [rung.tuned(scan.glided, rate) for rung, rate in zip(ladders.rungs, rates, strict=True)]
    old, betas = ladders.rungs, ladders.betas
    new = equalised(betas, rejections(betas, np.array(log_ratios)))[1:]
    nearest = np.abs(np.log(new[:, None] / betas[1:])).argmin(axis=1)
    history, ladders.rungs = join(states), []
    rows = np.arange(len(history.log_reference)).reshape(scans, len(old), -1)
    for beta, index in zip(new.tolist(), nearest, strict=True):
        walkers = history.take(rows[:, index].T.ravel())
        log_weights = (beta - old[index].beta) * walkers.log_ratio
        ladders.rungs.append(old[index].refitted(beta, walkers, np.exp(log_weights - log_weights.max()), WORTH, rng))
    ladders.walkers = ladders.walkers.take(rows[0, nearest].ravel())


class _Tempering(Kernel):
    def __init__(self, ladders: Ladders, scans: int, floor: Estimate) -> None:
        self._ladders, self._scans, self._floor = ladders, scans, floor
        self._trips = 0
        self._rejected = np.zeros(len(ladders.rungs))
        self._bridges: list[Array] = []
        """For each draw, the log of each pair's two halves of a geometric bridge, `(2, rungs, chains)`."""

    def advance(self, planned: int, wanted: int, rng: Generator) -> Steps:
        ladders, cold = self._ladders, slice(-self._ladders.count, None)
        states, log_ratios, trips = [ladders.walkers.batch.take(cold)], [], []
        for index, scan in enumerate(ladders.run(wanted * self._scans, rng), start=1):
            log_ratios.append(scan.log_ratio)
            trips.append(scan.arrived)
            if index % self._scans == 0:
                states.append(ladders.walkers.batch.take(np.arange(-ladders.count, 0)))
        self._rejected += wanted * rejections(ladders.betas, np.array(log_ratios))
        grouped, half = np.reshape(log_ratios, (wanted, self._scans, -1, ladders.count)), np.diff(ladders.betas) / 2
        halves = np.stack([half[:, None] * grouped[:, :, :-1], -half[:, None] * grouped[:, :, 1:]], axis=2)
        self._bridges.extend(np.logaddexp.reduce(halves, axis=1))
        self._trips += int(np.sum(trips))
        stats = {
            "accepted": np.diff([state.points for state in states], axis=0).any(axis=2),
            "round_trips": np.reshape(trips, (wanted, self._scans, -1)).sum(axis=1),
        }
        return Steps(concatenate(states[1:]), stats)

    def _evidence(self) -> Estimate | None:
        """The product of the pairs' bridges, with the error of its linearisation along the chains."""
        bridges = np.array(self._bridges)
        if len(bridges) < LEAST_DRAWS or not np.isfinite(top := bridges.max(axis=(0, 3), keepdims=True)).all():
            return None
        terms = np.exp(bridges - top)
        means = terms.mean(axis=(0, 3), keepdims=True)
        up, down = (top + np.log(means)).reshape(2, -1).sum(axis=1)
        influence = np.subtract(*(terms / means).sum(axis=2).swapaxes(0, 1)).T
        size = min(influence.size, float(np.min(rough_ess(influence[:, :, None])))) if influence.std() else 1.0
        return Estimate(float(up - down), float(influence.std() / math.sqrt(max(size, 1))))

    def remarks(self) -> Remarks:
        ladders, draws = self._ladders, max(len(self._bridges), 1)
        rate, temperatures = self._trips / (draws * self._scans * ladders.count), len(ladders.betas)
        remarks = Remarks(f"parallel tempering from {ladders.path.reference.name}", log_evidence=self._evidence())
        remarks.tuning = {
            "temperatures": temperatures,
            "barrier": float(self._rejected.sum() / draws),
            "worst_swap_rate": float(1 - self._rejected.max() / draws),
            "scans_per_draw": self._scans,
            "round_trips": self._trips,
            "round_trip_rate": rate,
        }
        trips = f"Replicas made {self._trips:,} round trips through the {temperatures} temperatures"
        remarks.notes.append(f"{trips}: {rate:.2g} for each scan of a ladder.")
        if self._trips < LEAST_TRIPS:
            text = (
                f"{trips}, too few to have found and weighed the modes; it takes {LEAST_TRIPS} at least. Ask for more "
                "draws, or try mk.SMC()."
            )
            remarks.problems.append(Problem(text, "round trips"))
        if remarks.log_evidence is not None:
            remarks.problems += contradicted(self._floor, remarks.log_evidence)
        return remarks
