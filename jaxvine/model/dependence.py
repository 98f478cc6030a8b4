"""Dependence: how independent normal nodes become dependent normal scores.

Variables come one after another. Each one's node passes through the conditional quantiles of its
edges, from the deepest tree to the first. A dependence says which edges those are, and what each
is conditioned on.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxvine.model.copulas.pair import Edge
from jaxvine.model.jets import Jet
from jaxvine.model.scales import rescale
from jaxvine.model.special import AnyArray


class Link(NamedTuple):
    """An edge's place: its two variables, and those that it is conditional on."""

    first: int
    second: int
    given: tuple[int, ...]


class Dependence(ABC):
    @abstractmethod
    def partner(self, variable: int, tree: int) -> int:
        """The earlier variable to which `variable` is joined in this tree, from 0."""

    @abstractmethod
    def next_givens(
        self, edges: Sequence[Edge], givens: Sequence[Jet], scores: Sequence[Jet]
    ) -> list[Jet]:
        """What the next variable's edges are conditioned on, by tree, as normal scores.

        `edges` and `givens` are this variable's. `scores[k]` is its score given its partners in
        the first k trees, so the last is its own node.
        """

    def links(self, size: int) -> list[Link]:
        """Tree by tree."""
        return [
            Link(self.partner(j, tree), j, tuple(sorted(self.partner(j, k) for k in range(tree))))
            for tree in range(size - 1)
            for j in range(tree + 1, size)
        ]

    def correlations(self, taus: np.ndarray, size: int) -> np.ndarray:
        """The scores' correlation matrix, if every copula is normal."""
        matrix = np.eye(size)
        for (a, b, given), tau in zip(self.links(size), taus, strict=True):
            left = partial_covariance(matrix, given)
            partial = np.sin(np.pi / 2 * tau) * np.sqrt(left[a, a] * left[b, b])
            matrix[a, b] = matrix[b, a] = partial - left[a, b]
        return matrix


def partial_covariance(matrix: AnyArray, given: Sequence[int]) -> AnyArray:
    """What is left of a covariance matrix once the variables `given` are known."""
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
        result = [scores[0]]
        for edge, partner, own in zip(edges, givens, scores, strict=False):
            back, scale = edge.swapped(), edge.family.scale
            value = back.cdf(rescale(partner, "score", scale), back.condition(own))
            result.append(rescale(value, scale, "score"))
        return result


DEPENDENCES: dict[str, Dependence] = {"canonical": CanonicalVine(), "d-vine": DVine()}
