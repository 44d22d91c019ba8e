"""Proposals for `MetropolisHastings`, and the parts to write your own from."""

from mcmckit.proposals.base import Candidates, History, IndependentProposal, Proposal, Setting
from mcmckit.proposals.crank_nicolson import CrankNicolson
from mcmckit.proposals.differential_evolution import DifferentialEvolution
from mcmckit.proposals.hamiltonian import HMC, MALA
from mcmckit.proposals.independence import Independence
from mcmckit.proposals.integer_step import IntegerStep
from mcmckit.proposals.learned import LearnedMixture
from mcmckit.proposals.random_walk import RandomWalk

__all__ = [
    "HMC",
    "MALA",
    "Candidates",
    "CrankNicolson",
    "DifferentialEvolution",
    "History",
    "Independence",
    "IndependentProposal",
    "IntegerStep",
    "LearnedMixture",
    "Proposal",
    "RandomWalk",
    "Setting",
]
