"""One-dimensional quadrature rules: the ladder that the adaptive rule climbs, and the paper's."""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.errors import check_choice
from jaxvine.model.special import LOG_SQRT_2PI, AnyArray, namespace, take
from jaxvine.model.specification import check_whole

PAPER_NODES = 15
#: Nodes at each level. Level 0 skips a study and level 1 is its mode alone. Neighbours differ in
#: parity where they can, so that their errors tend to differ in sign and do not hide each other.
LADDER = (0, 1, 3, 5, 8, 11, 16, 23, 34, 49, 72, 105)
FIRST_LEVEL = 3
#: With five variables or more a search starts here, at a twentieth of the nodes for six.
ROUGH_LEVEL = 2
TOP_LEVEL = len(LADDER) - 2  # The last level only checks this one.
#: For four variables or more: how many combinations of nodes a study may have on all its axes but
#: the last two. Each is kept in memory with its own frame.
_MOST_FRAMES = {4: 34**2, 5: 16**3, 6: 11**4}
_LARGEST_HERMITE = 11


def _standard_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and log weights for ∫ f(t) dt / √(2π), where f resembles exp(-t² / 2)."""
    if count <= _LARGEST_HERMITE:
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        return nodes, np.log(weights) + nodes**2 / 2 - LOG_SQRT_2PI
    # An integrand that gets this far is skewed or heavy-tailed. Gauss-Hermite would spend its
    # extra nodes far out; a stretched trapezoid rule gains reach and resolution together.
    stretch, reach = 2.5, 7.0 * (count / 16) ** 0.55
    steps, step = np.linspace(-1, 1, count, retstep=True)
    end = np.arcsinh(reach / stretch)
    log_weights = np.log(stretch * end * step * np.cosh(end * steps)) - LOG_SQRT_2PI
    return stretch * np.sinh(end * steps), log_weights


@cache
def ladder_tables() -> tuple[np.ndarray, np.ndarray]:
    """Nodes and log weights by level, padded with nodes of no weight."""
    nodes = np.zeros((len(LADDER), LADDER[-1]))
    log_weights = np.full_like(nodes, -np.inf)
    for level, count in enumerate(LADDER[1:], start=1):
        nodes[level, :count], log_weights[level, :count] = _standard_rule(count)
    return nodes, log_weights


def check_rule(quadrature: str, nodes: int | None) -> int | None:
    """The nodes of the paper's rule, or the fewest that the adaptive one may use, if any."""
    check_choice("quadrature", quadrature, ("adaptive", "legendre"))
    if nodes is None:
        return PAPER_NODES if quadrature == "legendre" else None
    return check_whole("nodes", nodes, 2, LADDER[TOP_LEVEL])


def most_frames(variables: int, depth: int, widest: int) -> int:
    """The most combinations of nodes that a study can have on its first `depth` axes."""
    most = _MOST_FRAMES.get(variables, widest) // LADDER[ROUGH_LEVEL] ** (variables - 2 - depth)
    return min(widest**depth, max(most, widest))


def can_check(levels: AnyArray, variables: int) -> AnyArray:
    """For each study, whether there is room for its frames with any one axis a level higher."""
    ladder, outer = namespace(levels).asarray(LADDER), levels[:, : variables - 2]
    growth = (ladder[outer + 1] / ladder[outer].clip(LADDER[ROUGH_LEVEL])).max(1, initial=1)
    return ladder[outer].prod(1) * growth <= _MOST_FRAMES.get(variables, np.inf)


def level_for(nodes: int | None) -> int:
    """The lowest level that a result may rest on, with at least `nodes` nodes."""
    levels = range(FIRST_LEVEL, TOP_LEVEL + 1)
    return next((level for level in levels if LADDER[level] >= (nodes or 0)), TOP_LEVEL)


@cache
def legendre_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes on (0, 1) as normal scores, and their log weights."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return np.array([NormalDist().inv_cdf((x + 1) / 2) for x in nodes]), np.log(weights / 2)


class Ladder(NamedTuple):
    """Rules by level, for compiled code. Weights are for ∫ f(t) dt / √(2π)."""

    counts: Array
    nodes: Array
    log_weights: Array
    #: Whether the nodes are to be moved to each study's posterior.
    centred: bool

    @classmethod
    def of(cls, legendre: int | None = None) -> "Ladder":
        """The adaptive rule's, or one that has the paper's rule at every level past 1."""
        if not legendre:
            return cls._make([*map(jnp.asarray, (LADDER, *ladder_tables())), True])
        scores, log_weights = legendre_rule(legendre)
        nodes, logs = (np.tile(x, (len(LADDER), 1)) for x in (scores, log_weights + scores**2 / 2))
        nodes[:2], logs[:2], logs[1, 0] = 0.0, -np.inf, 0.0
        counts = np.where(np.array(LADDER) > 1, legendre, LADDER)
        return cls._make([*map(jnp.asarray, (counts, nodes, logs)), False])

    def node(self, level: Array, number: Array) -> tuple[Array, Array]:
        """A node and its log weight."""
        place = level * self.nodes.shape[1] + number
        return take(self.nodes.ravel(), place), take(self.log_weights.ravel(), place)
