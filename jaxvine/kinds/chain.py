"""Models in which some of the means vary between studies, joined by a D-vine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxvine.integration.totals import ABSENT
from jaxvine.kinds.base import (
    Kind,
    KindModel,
    clayton_tails,
)
from jaxvine.kinds.latent import structure_logits
from jaxvine.kinds.options import Shape
from jaxvine.model import parameters
from jaxvine.model.base import Arranged, families_of
from jaxvine.model.dependence import DEPENDENCES, VineEdge
from jaxvine.model.integrand import Structure
from jaxvine.model.margins import MARGINS
from jaxvine.model.moments import moments
from jaxvine.model.parameters import Parameter
from jaxvine.model.summaries import to_logit

_VINE = DEPENDENCES["d-vine"]


@dataclass(frozen=True)
class Chain(KindModel):
    @property
    def path(self) -> tuple[int, ...]:
        """The means that vary, in the vine's order."""
        return tuple(range(self.size))

    @property
    def vine_edges(self) -> list[VineEdge]:
        return _VINE.vine_edges(len(self.path))[: len(self.copulas)]

    @property
    def saturated(self) -> int:
        return len(_VINE.vine_edges(len(self.path)))

    @property
    def truncated(self) -> bool:
        return len(self.copulas) < self.saturated

    @property
    def vine_order(self) -> np.ndarray:
        """Where the vine's own locations, spreads and taus stand among the parameters."""
        spreads = self.size + np.argsort(np.argsort(self.path))
        if len(self.path) == 1:
            return np.array([*self.path, ABSENT, *spreads, ABSENT])
        return np.r_[self.path, spreads, self.own_positions("tau")].astype(int)

    @property
    def parameter_order(self) -> np.ndarray:
        return self.vine_order

    @property
    def idle_axes(self) -> np.ndarray:
        return np.arange(self.vine().size) >= len(self.path)

    @property
    def roots(self) -> tuple[int, ...]:
        return tuple(self.vine_order[len(self.path) : 2 * len(self.path)][1:-1].tolist())

    def declare_own(self) -> Sequence[Parameter]:
        members = [(self.variables[j], j, MARGINS[name]) for j, name in enumerate(self.margins)]
        return (
            *(parameters.mean(*member) for member in members),
            *(parameters.dispersion(*members[j]) for j in sorted(self.path)),
            *self.taus(),
        )

    def taus(self) -> list[Parameter]:
        return [
            parameters.edge(self.variables, self.path, link, copula)
            for link, copula in zip(self.vine_edges, self.copulas, strict=True)
        ]

    def vine(self, **parts: Any) -> Structure:
        """The rules need two axes, so a lone variable gets an idle neighbour."""
        margins = tuple(self.margins[j] for j in self.path)
        if len(margins) == 1:
            margins += ("score",)
        return Structure(margins, families_of(self.copulas), "d-vine", **parts)

    def own_start(self, arranged: Arranged) -> np.ndarray:
        return self.from_moments(arranged.yes, arranged.no)

    def from_moments(self, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
        """From each mean's successes and failures."""
        found = moments(self.margins, yes, no)
        taus = found._replace(products=found.products[np.ix_(self.path, self.path)]).taus(
            self.vine_edges
        )
        return np.r_[found.locations, found.spreads[sorted(self.path)], taus]

    def latent(self, own: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        vine = self.vine()
        nodes = random.standard_normal((count, vine.size))
        logits = structure_logits(vine, own[self.vine_order], self.signs, nodes)
        values = np.tile(list(map(to_logit, self.margins, own)), (count, 1))
        values[:, self.path] = logits[:, : len(self.path)]
        return values

    def candidates(self, margins: Sequence[str], taus: np.ndarray) -> Iterator[tuple[Kind, Shape]]:
        """Each family on all edges of the first tree, and the full normal vine.

        Clayton's are all in one tail, or all in the other: every mixture would take too long.
        """
        first_tree = taus[: len(self.path) - 1]
        for margin in margins:
            yield self.kind, Shape(margin)
            for copula in ("normal", "frank", *clayton_tails(first_tree)):
                yield self.kind, Shape(margin, copula, truncated=len(taus) > len(first_tree))

    def correlation(self, own: np.ndarray) -> np.ndarray | None:
        vine, taus = self.vine(), own[self.own_positions("tau")]
        if "beta" in vine.margins or not vine.linear or not len(taus):
            return None
        matrix = _VINE.correlations(np.pad(taus, (0, self.saturated - len(taus))), vine.size)
        return matrix[np.ix_(*[np.argsort(self.path)] * 2)]
