"""Models in which some of the means vary between studies, joined by a D-vine."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxvine.fitting.latent import structure_logits
from jaxvine.kinds.base import KindModel
from jaxvine.model import parameters
from jaxvine.model.base import Arranged, families_of
from jaxvine.model.dependence import DEPENDENCES, Link
from jaxvine.model.integrand import Structure
from jaxvine.model.margins import MARGINS
from jaxvine.model.moments import moments
from jaxvine.model.parameters import Parameter

_VINE = DEPENDENCES["d-vine"]


@dataclass(frozen=True)
class Chain(KindModel):
    @property
    def path(self) -> tuple[int, ...]:
        """The means that vary, in the vine's order."""
        return tuple(range(self.size))

    @property
    def links(self) -> list[Link]:
        return _VINE.links(len(self.path))[: len(self.copulas)]

    @property
    def saturated(self) -> int:
        return len(_VINE.links(len(self.path)))

    @property
    def truncated(self) -> bool:
        return len(self.copulas) < self.saturated

    @property
    def vine_order(self) -> np.ndarray:
        """Where the vine's own locations, spreads and taus stand among the parameters."""
        spreads = self.size + np.argsort(np.argsort(self.path))
        return np.r_[self.path, spreads, self.positions("tau")].astype(int)

    @property
    def parameter_order(self) -> np.ndarray:
        return self.vine_order

    @property
    def roots(self) -> tuple[int, ...]:
        return tuple(self.vine_order[len(self.path) : 2 * len(self.path)][1:-1].tolist())

    def declare(self) -> Sequence[Parameter]:
        members = [(self.variables[j], j, MARGINS[name]) for j, name in enumerate(self.margins)]
        return (
            *(parameters.mean(*member) for member in members),
            *(parameters.dispersion(*members[j]) for j in sorted(self.path)),
            *self.taus(),
        )

    def taus(self) -> list[Parameter]:
        return [
            parameters.edge(self.variables, self.path, link, copula)
            for link, copula in zip(self.links, self.copulas, strict=True)
        ]

    def vine(self, **parts: Any) -> Structure:
        margins = tuple(self.margins[j] for j in self.path)
        return Structure(margins, families_of(self.copulas), "d-vine", **parts)

    def start(self, arranged: Arranged) -> np.ndarray:
        return self.from_moments(arranged.yes, arranged.no)

    def from_moments(self, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
        """From each mean's successes and failures."""
        found = moments(self.margins, yes, no)
        taus = found._replace(products=found.products[np.ix_(self.path, self.path)]).taus(
            self.links
        )
        return np.r_[found.locations, found.spreads[sorted(self.path)], taus]

    def latent(self, working: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        vine, values = self.vine(), np.tile(self.centre(working), (count, 1))
        own = working[self.parameter_order[: 2 * vine.size + len(self.copulas)]]
        logits = structure_logits(vine, own, self.signs, random.standard_normal((count, vine.size)))
        values[:, self.path] = logits[:, : len(self.path)]
        return values

    def correlation(self, working: np.ndarray) -> np.ndarray | None:
        vine, taus = self.vine(), working[self.positions("tau")]
        if "beta" in vine.margins or not vine.linear or not len(taus):
            return None
        matrix = _VINE.correlations(np.pad(taus, (0, self.saturated - len(taus))), vine.size)
        return matrix[np.ix_(*[np.argsort(self.path)] * 2)]
