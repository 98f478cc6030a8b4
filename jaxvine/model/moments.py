"""Starting values by the method of moments, for NumPy or JAX arrays.

Each observed proportion, on the link scale, is treated as normal. Nothing that is reported comes
from here, so these half-count corrections never reach the likelihood.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxvine.model.copulas import COPULAS
from jaxvine.model.dependence import Link, partial_covariance
from jaxvine.model.integrand import Structure
from jaxvine.model.margins import MARGINS
from jaxvine.model.special import AnyArray, namespace

#: A start keeps this far from the bounds: the least spread in units, the largest share of a
#: spread's limit, and the largest tau.
_LEAST_SPREAD, _MOST_SPREAD, _LARGEST_TAU = 0.3, 1 / 3, 0.7
#: Independent studies' worth of weight, which shrinks a small review's taus towards zero.
_SHRINKAGE = 1.5
_REWEIGHTINGS = 3


class Moments(NamedTuple):
    locations: AnyArray
    spreads: AnyArray
    #: Proportional to the covariances of the normal scores.
    products: AnyArray

    def taus(self, links: Sequence[Link]) -> AnyArray:
        xp, correlations = namespace(self.products), []
        for a, b, given in links:
            left = partial_covariance(self.products, given)
            correlations.append(left[a, b] / xp.sqrt(left[a, a] * left[b, b]))
        return xp.clip(COPULAS["normal"].tau(xp.array(correlations)), -_LARGEST_TAU, _LARGEST_TAU)


def moment_estimates(structure: Structure, yes: AnyArray, no: AnyArray) -> AnyArray:
    """The structure's working parameters, from each variable's successes and failures."""
    found = moments(structure.margins, yes, no)
    return namespace(yes).concatenate([*found[:2], found.taus(structure.links)])


def moments(names: Sequence[str], yes: AnyArray, no: AnyArray) -> Moments:
    xp, margins = namespace(yes), [MARGINS[name] for name in names]

    def each(method: str, values: AnyArray) -> AnyArray:
        return xp.stack([getattr(m, method)(values[..., j]) for j, m in enumerate(margins)], -1)

    trials, units = yes + no, np.array([margin.unit for margin in margins])
    pooled = (yes.sum(0) + 0.5) / (trials.sum(0) + 1)
    shares = (yes + 0.1 + 0.8 * pooled) / (trials + 1)
    observed = each("location", shares)
    precisions = trials * each("mean_slope", observed) ** 2 / (shares * (1 - shares))
    between = units**2 / 2
    for _ in range(_REWEIGHTINGS):
        shrunk = 1 / (1 + precisions * between)
        weights = precisions * shrunk
        location = (weights * observed).sum(0) / weights.sum(0)
        residuals = observed - location
        excess = ((weights * residuals) ** 2 - weights * shrunk).sum(0) / (weights**2).sum(0)
        # Huge studies resolve a smaller spread than the least.
        resolved = (trials > 0).sum(0) / weights.sum(0)
        between = xp.maximum(excess, xp.minimum((_LEAST_SPREAD * units) ** 2, resolved))

    average = each("location", (weights * shares).sum(0) / weights.sum(0))
    location = xp.where(np.array([m.centre == "mean" for m in margins]), average, location)
    spread = xp.sqrt(between) / each("link_sd_per_spread", location)
    spread = xp.minimum(spread, np.array([_MOST_SPREAD * m.spread_limit for m in margins]))

    scaled = residuals * xp.sqrt(weights)
    return Moments(location, spread, scaled.T @ scaled + _SHRINKAGE * np.eye(len(margins)))
