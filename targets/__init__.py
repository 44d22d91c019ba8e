"""Built-in targets, each with its known answers."""

from mcmckit.targets._banana import Banana
from mcmckit.targets._birth_death import BirthDeath
from mcmckit.targets._branching import Branching
from mcmckit.targets._brownian import BrownianMotion
from mcmckit.targets._continuous import ContinuousMarkovChain
from mcmckit.targets._funnel import Funnel
from mcmckit.targets._geometric import GeometricBrownianMotion
from mcmckit.targets._hidden import HiddenMarkov
from mcmckit.targets._lotka_volterra import LotkaVolterra
from mcmckit.targets._markov import MarkovChain
from mcmckit.targets._mixture import NormalMixture, TwoWells
from mcmckit.targets._normal import CorrelatedNormal, IllConditionedNormal, Normal
from mcmckit.targets._ornstein import OrnsteinUhlenbeck
from mcmckit.targets._partly_observed import PartlyObserved
from mcmckit.targets._paths import Paths
from mcmckit.targets._poisson import PoissonProcess
from mcmckit.targets._queue import MM1Queue
from mcmckit.targets._reactions import ReactionNetwork
from mcmckit.targets._sde import SDE
from mcmckit.targets._sir import SIR
from mcmckit.targets._student import StudentT
from mcmckit.targets._walk import RandomWalk

__all__ = [
    "SDE",
    "SIR",
    "Banana",
    "BirthDeath",
    "Branching",
    "BrownianMotion",
    "ContinuousMarkovChain",
    "CorrelatedNormal",
    "Funnel",
    "GeometricBrownianMotion",
    "HiddenMarkov",
    "IllConditionedNormal",
    "LotkaVolterra",
    "MM1Queue",
    "MarkovChain",
    "Normal",
    "NormalMixture",
    "OrnsteinUhlenbeck",
    "PartlyObserved",
    "Paths",
    "PoissonProcess",
    "RandomWalk",
    "ReactionNetwork",
    "StudentT",
    "TwoWells",
]
