"""Built-in targets, each with its known answers."""

from mcmckit.targets._banana import Banana
from mcmckit.targets._funnel import Funnel
from mcmckit.targets._mixture import NormalMixture, TwoWells
from mcmckit.targets._normal import CorrelatedNormal, IllConditionedNormal, Normal
from mcmckit.targets._student import StudentT

__all__ = [
    "Banana",
    "CorrelatedNormal",
    "Funnel",
    "IllConditionedNormal",
    "Normal",
    "NormalMixture",
    "StudentT",
    "TwoWells",
]
