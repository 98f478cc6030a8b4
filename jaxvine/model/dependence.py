"""Dependence: how a vine turns independent standard normals into dependent normal scores.

This is the inverse Rosenblatt transform. Variables come one after another, and each has an edge to
one earlier variable in each tree. Its own standard normal passes through those edges' conditional
quantiles, from the deepest tree to the first. A `Dependence` says which edges those are, and what
each is conditioned on.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxvine.model.copulas.pair import Edge
from jaxvine.model.jets import Jet
from jaxvine.model.scales import rescale
from jaxvine.model.special import AnyArray


class VineEdge(NamedTuple):
    """An edge's place in a vine: its two variables, and those that it is conditional on."""

    first: int
    second: int
    given: tuple[int, ...]


class Dependence(ABC):
    """The shape of a vine. Variables and trees are numbered from 0."""

    @abstractmethod
    def partner(self, variable: int, tree: int) -> int:
        """The earlier variable to which `variable` is joined in this tree."""

    @abstractmethod
    def next_givens(
        self, edges: Sequence[Edge], givens: Sequence[Jet], scores: Sequence[Jet]
    ) -> list[Jet]:
        """What the next variable's edges are conditioned on, by tree, as normal scores.

        `edges` and `givens` are this variable's. `scores[k]` is its score given its partners in
        the first k trees, so the last is its own node.
        """

    def vine_edges(self, size: int) -> list[VineEdge]:
        """All edges of a full vine on `size` variables, tree by tree."""
        return [
            VineEdge(
                self.partner(j, tree), j, tuple(sorted(self.partner(j, k) for k in range(tree)))
            )
            for tree in range(size - 1)
            for j in range(tree + 1, size)
        ]

    def correlations(self, taus: np.ndarray, size: int) -> np.ndarray:
        """The scores' correlation matrix if every copula is normal, from a tau for each edge.

        Each tau gives a partial correlation, from which the plain one follows.
        """
        matrix = np.eye(size)
        for (a, b, given), tau in zip(self.vine_edges(size), taus, strict=True):
            conditional = partial_covariance(matrix, given)
            partial = np.sin(np.pi / 2 * tau) * np.sqrt(conditional[a, a] * conditional[b, b])
            # This entry is still 0, so its conditional one is minus what `given` explains.
            matrix[a, b] = matrix[b, a] = partial - conditional[a, b]
        return matrix


def partial_covariance(matrix: AnyArray, given: Sequence[int]) -> AnyArray:
    """The covariance matrix of normal variables, conditional on those that are `given`."""
    for k in given:
        matrix = matrix - matrix[:, k, None] * matrix[k] / matrix[k, k]
    return matrix


class CanonicalVine(Dependence):
    """Each tree is a star: the first around the root, the next around the second variable."""

    def partner(self, variable: int, tree: int) -> int:
        return tree

    def next_givens(
        self, edges: Sequence[Edge], givens: Sequence[Jet], scores: Sequence[Jet]
    ) -> list[Jet]:
        return [*givens, scores[-1]]


class DVine(Dependence):
    """Each tree is a path: the first joins neighbours, the next those one apart."""

    def partner(self, variable: int, tree: int) -> int:
        return variable - 1 - tree

    def next_givens(
        self, edges: Sequence[Edge], givens: Sequence[Jet], scores: Sequence[Jet]
    ) -> list[Jet]:
        # The next variable's first partner is this one. Its later partners are this one's, each now
        # conditional on this one too.
        result = [scores[0]]
        for edge, partner, own in zip(edges, givens, scores, strict=False):
            swapped, scale = edge.swapped(), edge.family.scale
            value = swapped.cdf(rescale(partner, "score", scale), swapped.condition(own))
            result.append(rescale(value, scale, "score"))
        return result


DEPENDENCES: dict[str, Dependence] = {"canonical": CanonicalVine(), "d-vine": DVine()}
