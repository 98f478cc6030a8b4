"""Starting points for the multistart search, each a variation on a `base` point."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from jaxvine.estimation.space import ParameterSpace
from jaxvine.model.copulas import COPULAS
from jaxvine.model.dependence import DEPENDENCES

#: A tau near the end of its range, and yet free to move.
EXTREME_TAU = 0.9
#: The SDs of random starts: of a mean, in units, and of the logarithm of a spread.
_MEAN_SD, _LOG_SPREAD_SD = 0.3, 0.7
#: A tau is not tried at a value that is nearer than this to its own.
_LEAST_TAU_CHANGE = 0.25
#: A root that acts as a hidden factor keeps this share of its spread.
_HIDDEN_FACTOR_SPREAD = 0.2


def _with_values(point: np.ndarray, positions: Any, values: Any) -> np.ndarray:
    result = point.copy()
    result[positions] = values
    return result


def at_random(space: ParameterSpace, base: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Means and spreads drawn around those of `base`, and taus uniform over their range."""
    means = base + _MEAN_SD * space.units * random.standard_normal(len(base))
    spreads = base * np.exp(_LOG_SPREAD_SD * random.standard_normal(len(base)))
    taus = random.uniform(-EXTREME_TAU, EXTREME_TAU, len(base))
    return np.select([space.taus, space.spreads], [taus, spreads], means)


def each_tau_at(
    space: ParameterSpace, base: np.ndarray, values: Sequence[float]
) -> list[np.ndarray]:
    """`base` with one tau at a time at each of the `values`."""
    return [
        _with_values(base, position, tau)
        for position, tau in product(np.flatnonzero(space.taus), values)
        if abs(tau - base[position]) > _LEAST_TAU_CHANGE
    ]


def mirrored(space: ParameterSpace, base: np.ndarray) -> list[np.ndarray]:
    """`base` with the signs of each root's taus reversed.

    That leaves the dependence between the other variables about the same, so it may fit as well.
    """
    root_taus = [space.joins[:, root] & space.taus for root in space.roots]
    return [_with_values(base, taus, -base[taus]) for taus in root_taus if taus.sum() > 1]


def hidden_factors(space: ParameterSpace, base: np.ndarray) -> list[np.ndarray]:
    """Four starts in which the root hardly varies, and only ties the other two variables together.

    Their conditional tau is extreme, and the root's taus are chosen so that they stay about as
    correlated as at `base`. This needs a full vine of three variables; others get no starts.
    """
    vine = DEPENDENCES["canonical"]
    full_trivariate = space.taus.sum() == space.saturated == len(vine.vine_edges(3))
    if not full_trivariate or not space.roots:
        return []
    root = space.roots[0]
    small_root = _with_values(base, root, _HIDDEN_FACTOR_SPREAD * base[root])
    correlation = vine.correlations(base[space.taus], 3)[2, 1]
    points = []
    for conditional_sign, root_sign in product((-1, 1), repeat=2):
        tau = root_sign * COPULAS["normal"].tau(np.sqrt((1 - conditional_sign * correlation) / 2))
        taus = tau, -conditional_sign * tau, EXTREME_TAU * conditional_sign
        points.append(_with_values(small_root, space.taus, taus))
    return points
