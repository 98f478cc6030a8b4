"""Cells other than plain binomials.

The compile cache follows imports, so each layout must be named here for an upgrade to reach it.
"""

from jaxvine.model.layouts.hsroc import AccuracyAndThreshold
from jaxvine.model.layouts.latent_class import Informative, LatentClass
from jaxvine.model.layouts.multinomial import Multinomial, Simplexes
from jaxvine.model.layouts.nested import (
    ClusterBinomials,
    FactorBinomials,
    NestedBinomials,
    SharedEffectBinomials,
)
from jaxvine.model.layouts.ordered import Ordered

__all__ = [
    "AccuracyAndThreshold",
    "ClusterBinomials",
    "FactorBinomials",
    "Informative",
    "LatentClass",
    "Multinomial",
    "NestedBinomials",
    "Ordered",
    "SharedEffectBinomials",
    "Simplexes",
]
