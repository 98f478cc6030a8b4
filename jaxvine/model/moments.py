"""Starting values by the method of moments, for NumPy or JAX arrays.

Each observed proportion, on the link scale, is treated as normal. Nothing that is reported comes
from here, so these half-count corrections never reach the likelihood.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxvine.model.copulas import COPULAS
from jaxvine.model.dependence import VineEdge, partial_covariance
from jaxvine.model.integrand import Structure
from jaxvine.model.margins import MARGINS
from jaxvine.model.special import AnyArray, namespace

#: A start keeps clear of the bounds: its least spread in units, the largest share of a spread's
#: limit, and its largest tau.
_LEAST_SPREAD, _MOST_SPREAD, _LARGEST_TAU = 0.3, 1 / 3, 0.7
#: Independent studies' worth of weight, which shrinks a small review's taus towards zero.
_SHRINKAGE = 1.5
_REWEIGHTINGS = 3


class Moments(NamedTuple):
    #: A value for each variable, on the working scale.
    locations: AnyArray
    spreads: AnyArray
    #: Proportional to the covariances of the normal scores.
    products: AnyArray

    def taus(self, edges: Sequence[VineEdge]) -> AnyArray:
        """The tau of each edge, from the partial correlation that normal copulas would give it."""
        xp, correlations = namespace(self.products), []
        for a, b, given in edges:
            conditional = partial_covariance(self.products, given)
            correlations.append(conditional[a, b] / xp.sqrt(conditional[a, a] * conditional[b, b]))
        return xp.clip(COPULAS["normal"].tau(xp.array(correlations)), -_LARGEST_TAU, _LARGEST_TAU)


def moment_estimates(structure: Structure, yes: AnyArray, no: AnyArray) -> AnyArray:
    """The structure's working parameters, from each variable's successes and failures."""
    found = moments(structure.margins, yes, no)
    return namespace(yes).concatenate(
        [found.locations, found.spreads, found.taus(structure.vine_edges)]
    )


def moments(names: Sequence[str], yes: AnyArray, no: AnyArray) -> Moments:
    """Estimates for the margins with these `names`.

    `yes` and `no` are the successes and failures, shape (studies, variables).
    """
    xp, margins = namespace(yes), [MARGINS[name] for name in names]

    def by_margin(method: str, values: AnyArray) -> AnyArray:
        """Apply each variable's own margin's `method` to its column of `values`."""
        return xp.stack([getattr(m, method)(values[..., j]) for j, m in enumerate(margins)], -1)

    # Each study's smoothed proportion on the link scale, and its precision by the delta method.
    trials, units = yes + no, np.array([margin.unit for margin in margins])
    pooled = (yes.sum(0) + 0.5) / (trials.sum(0) + 1)
    shares = (yes + 0.1 + 0.8 * pooled) / (trials + 1)
    observed = by_margin("location", shares)
    precisions = trials * by_margin("mean_slope", observed) ** 2 / (shares * (1 - shares))
    # The between-study variance by iterated weighted moments, as in a usual meta-analysis.
    between_variance = units**2 / 2
    for _ in range(_REWEIGHTINGS):
        within_share = 1 / (1 + precisions * between_variance)
        weights = precisions * within_share
        location = (weights * observed).sum(0) / weights.sum(0)
        residuals = observed - location
        estimate = ((weights * residuals) ** 2 - weights * within_share).sum(0) / (weights**2).sum(
            0
        )
        # The floor is lower where studies are so large that they can show a smaller variance.
        detectable = (trials > 0).sum(0) / weights.sum(0)
        between_variance = xp.maximum(
            estimate, xp.minimum((_LEAST_SPREAD * units) ** 2, detectable)
        )

    # A beta margin's location is that of the mean proportion, not of the median.
    average = by_margin("location", (weights * shares).sum(0) / weights.sum(0))
    location = xp.where(np.array([m.centre == "mean" for m in margins]), average, location)
    spread = xp.sqrt(between_variance) / by_margin("link_sd_per_spread", location)
    spread = xp.minimum(spread, np.array([_MOST_SPREAD * m.spread_limit for m in margins]))

    scaled = residuals * xp.sqrt(weights)
    return Moments(location, spread, scaled.T @ scaled + _SHRINKAGE * np.eye(len(margins)))
