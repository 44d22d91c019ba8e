"""Built-in targets, each with its known answers."""

from mcmckit.targets._banana import Banana
from mcmckit.targets._birth_death import BirthDeath
from mcmckit.targets._funnel import Funnel
from mcmckit.targets._lotka_volterra import LotkaVolterra
from mcmckit.targets._mixture import NormalMixture, TwoWells
from mcmckit.targets._normal import CorrelatedNormal, IllConditionedNormal, Normal
from mcmckit.targets._partly_observed import PartlyObserved
from mcmckit.targets._queue import MM1Queue
from mcmckit.targets._reactions import ReactionNetwork
from mcmckit.targets._sir import SIR
from mcmckit.targets._student import StudentT

__all__ = [
    "SIR",
    "Banana",
    "BirthDeath",
    "CorrelatedNormal",
    "Funnel",
    "IllConditionedNormal",
    "LotkaVolterra",
    "MM1Queue",
    "Normal",
    "NormalMixture",
    "PartlyObserved",
    "ReactionNetwork",
    "StudentT",
    "TwoWells",
]
