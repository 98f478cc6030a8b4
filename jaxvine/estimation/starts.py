"""Points to climb from, in the places where local maxima lie."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from jaxvine.estimation.space import Space
from jaxvine.model.copulas import COPULAS
from jaxvine.model.dependence import DEPENDENCES

#: A tau near the end of its range, and yet free to move.
EXTREME = 0.9
#: Random starts have these SDs for a mean, in units, and for the logarithm of a spread.
_MEAN_SD, _SPREAD_SD = 0.3, 0.7
#: A tau is not tried at a value that is nearer than this to its own.
_ELSEWHERE = 0.25
#: A root that acts as a hidden factor keeps this share of its spread.
_HIDDEN = 0.2


def _changed(point: np.ndarray, places: Any, values: Any) -> np.ndarray:
    result = point.copy()
    result[places] = values
    return result


def at_random(space: Space, base: np.ndarray, random: np.random.Generator) -> np.ndarray:
    moved = base + _MEAN_SD * space.units * random.standard_normal(len(base))
    spread = base * np.exp(_SPREAD_SD * random.standard_normal(len(base)))
    taus = random.uniform(-EXTREME, EXTREME, len(base))
    return np.select([space.taus, space.spreads], [taus, spread], moved)


def each_tau_at(space: Space, base: np.ndarray, values: Sequence[float]) -> list[np.ndarray]:
    """`base` with one tau at a time at each of the `values`."""
    steps = product(np.flatnonzero(space.taus), values)
    return [_changed(base, i, tau) for i, tau in steps if abs(tau - base[i]) > _ELSEWHERE]


def mirrored(space: Space, base: np.ndarray) -> list[np.ndarray]:
    """With a root's taus reversed, which leaves the other variables about as dependent."""
    stars = (space.ends[:, root] & space.taus for root in space.roots)
    return [_changed(base, taus, -base[taus]) for taus in stars if taus.sum() > 1]


def hidden_factors(space: Space, base: np.ndarray) -> list[np.ndarray]:
    """A root that hardly varies, with the extreme taus that leave the other two as correlated."""
    vine = DEPENDENCES["canonical"]
    if not space.taus.sum() == space.saturated == len(vine.links(3)) or not space.roots:
        return []
    still = _changed(base, space.roots[0], _HIDDEN * base[space.roots[0]])
    correlation, points = vine.correlations(base[space.taus], 3)[-1, -2], []
    for last, side in product((-1, 1), repeat=2):
        tau = side * COPULAS["normal"].tau(np.sqrt((1 - last * correlation) / 2))
        points.append(_changed(still, space.taus, (tau, -last * tau, EXTREME * last)))
    return points
