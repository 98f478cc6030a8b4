"""One-dimensional quadrature rules: the adaptive rule's, one for each *level*, and the paper's."""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.errors import check_choice, check_whole
from jaxvine.model.special import LOG_SQRT_2PI, AnyArray, namespace, take

PAPER_NODES = 15
#: Nodes at each level. Level 0 skips a study and level 1 is its mode alone. Neighbours differ in
#: parity where they can, so that their errors tend to differ in sign and do not hide each other.
NODE_COUNTS = (0, 1, 3, 5, 8, 11, 16, 23, 34, 49, 72, 105)
#: The usual level to start from.
FIRST_LEVEL = 3
#: With five variables or more a search starts here, at a twentieth of the nodes for six.
ROUGH_LEVEL = 2
#: The highest level that is used. The one above it only estimates its error.
TOP_LEVEL = len(NODE_COUNTS) - 2
#: By the number of variables: how many combinations of nodes a study may have on all its axes but
#: the last two. Each has its own conditional mode, which is kept in memory.
_MOST_MODES = {4: 34**2, 5: 16**3, 6: 11**4}
_MOST_HERMITE_NODES = 11


def _standard_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and log weights for ∫ f(t) dt / √(2π), where f resembles exp(-t² / 2)."""
    if count <= _MOST_HERMITE_NODES:
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        return nodes, np.log(weights) + nodes**2 / 2 - LOG_SQRT_2PI
    # An integrand that needs more nodes is skewed or heavy-tailed. Gauss-Hermite would spend them
    # far out. The trapezoid rule after a sinh transformation gains range and resolution together.
    stretch, last_node = 2.5, 7.0 * (count / 16) ** 0.55
    steps, step = np.linspace(-1, 1, count, retstep=True)
    end = np.arcsinh(last_node / stretch)
    log_weights = np.log(stretch * end * step * np.cosh(end * steps)) - LOG_SQRT_2PI
    return stretch * np.sinh(end * steps), log_weights


@cache
def _adaptive_rules() -> tuple[np.ndarray, np.ndarray]:
    """Nodes and log weights, shape (levels, most nodes), padded with nodes of no weight."""
    nodes = np.zeros((len(NODE_COUNTS), NODE_COUNTS[-1]))
    log_weights = np.full_like(nodes, -np.inf)
    for level, count in enumerate(NODE_COUNTS[1:], start=1):
        nodes[level, :count], log_weights[level, :count] = _standard_rule(count)
    return nodes, log_weights


def check_rule(quadrature: str, nodes: int | None) -> int | None:
    """Check a user's options. Returns the paper's nodes, or the fewest adaptive ones, or None."""
    check_choice("quadrature", quadrature, ("adaptive", "legendre"))
    if nodes is None:
        return PAPER_NODES if quadrature == "legendre" else None
    return check_whole("nodes", nodes, 2, NODE_COUNTS[TOP_LEVEL])


def most_modes(variables: int, depth: int, most_nodes: int) -> int:
    """The most combinations of nodes that a study can have on its first `depth` axes."""
    # The later axes that count towards the limit have at least the rough level's nodes.
    later_nodes = NODE_COUNTS[ROUGH_LEVEL] ** (variables - 2 - depth)
    allowed = _MOST_MODES.get(variables, most_nodes) // later_nodes
    return min(most_nodes**depth, max(allowed, most_nodes))


def fits_in_memory(levels: AnyArray, variables: int) -> AnyArray:
    """For each study, whether its modes can be stored, even with any one axis a level higher.

    That further level is needed to estimate the error. `levels` has shape (studies, axes).
    """
    counts, stored = namespace(levels).asarray(NODE_COUNTS), levels[:, : variables - 2]
    growth = (counts[stored + 1] / counts[stored].clip(NODE_COUNTS[ROUGH_LEVEL])).max(1, initial=1)
    return counts[stored].prod(1) * growth <= _MOST_MODES.get(variables, np.inf)


def level_for(nodes: int | None) -> int:
    """The lowest level, from `FIRST_LEVEL` up, that has at least `nodes` nodes."""
    levels = range(FIRST_LEVEL, TOP_LEVEL + 1)
    return next((level for level in levels if NODE_COUNTS[level] >= (nodes or 0)), TOP_LEVEL)


@cache
def legendre_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes on (0, 1) as normal scores, and their log weights."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return np.array([NormalDist().inv_cdf((x + 1) / 2) for x in nodes]), np.log(weights / 2)


class RuleSet(NamedTuple):
    """A rule for each level, as arrays for compiled code. Weights are for ∫ f(t) dt / √(2π)."""

    #: Shape (levels,), and for the other two (levels, most nodes).
    counts: Array
    nodes: Array
    log_weights: Array
    #: Whether the nodes are to be moved to each study's posterior.
    centred: bool

    @classmethod
    def of(cls, legendre: int | None = None) -> "RuleSet":
        """The adaptive rules, or the paper's with `legendre` nodes at every level past 1."""
        counts = np.array(NODE_COUNTS)
        if not legendre:
            nodes, log_weights = _adaptive_rules()
        else:
            scores, logs = legendre_rule(legendre)
            counts = np.where(counts > 1, legendre, counts)
            nodes = np.tile(scores, (len(counts), 1))
            # The paper's weights include the normal density, which here is part of f.
            log_weights = np.tile(logs + scores**2 / 2, (len(counts), 1))
            # Level 0 has no node, and level 1 a single one at zero.
            nodes[:2], log_weights[:2] = 0.0, -np.inf
            log_weights[1, 0] = 0.0
        return cls(jnp.asarray(counts), jnp.asarray(nodes), jnp.asarray(log_weights), not legendre)

    def node(self, level: Array, number: Array) -> tuple[Array, Array]:
        """Node `number` of the rule at `level`, and its log weight."""
        place = level * self.nodes.shape[1] + number
        return take(self.nodes.ravel(), place), take(self.log_weights.ravel(), place)
