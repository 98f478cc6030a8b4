"""Binomials that each have a random effect of their own, and hang from one of the study's.

Given that *parent* they are independent, so each is an integral in one dimension, and the cost is
linear in the number of tests. `integration/leaves.py` does those integrals.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.model import jets
from jaxvine.model.cells import Table
from jaxvine.model.copulas import COPULAS
from jaxvine.model.copulas.pair import Edge
from jaxvine.model.jets import Jet
from jaxvine.model.margins import MARGINS
from jaxvine.model.scales import rescale
from jaxvine.model.special import keep

#: From a leaf's number, its arguments and its own normal node, to its logit.
LeafLogit = Callable[[Array, Sequence[Jet], Jet], Jet]


class Leaves(Table):
    """The variables are the parent, then constants. The columns are each leaf's two counts."""

    @abstractmethod
    def arguments(self, values: Sequence[Jet]) -> list[Jet]:
        """All that moves the leaves, with a row a leaf. The first moves as the parent does."""

    @abstractmethod
    def at(self, constants: Sequence[Array], signs: Array, order: int) -> LeafLogit:
        """The leaves at these parameters. Argument i is seeded at position i, in its `block`."""

    def block(self, argument: int) -> jets.Block:
        return (argument,)

    def multinomials(self) -> np.ndarray:
        return np.array(self.columns).reshape(-1, 2)

    def log_ratio(self, *_: object) -> NoReturn:
        raise TypeError("Leaves have no likelihood until a rule integrates them.")

    def pull(self, *_: object) -> NoReturn:
        self.log_ratio()


@dataclass(frozen=True)
class SharedLeaves(Leaves):
    """On the link scale: the parent, plus the test's location, plus a spread times the node."""

    margin: str

    def arguments(self, values: Sequence[Jet]) -> list[Jet]:
        parent, locations, within = values
        return [locations + parent, within]

    def at(self, constants: Sequence[Array], signs: Array, order: int) -> LeafLogit:
        link_to_logit = MARGINS[self.margin].link_to_logit
        return lambda leaf, own, node: link_to_logit(own[0] + own[1] * node)


@dataclass(frozen=True)
class FactorLeaves(Leaves):
    """The parent is a factor's score. The constants are locations, spreads and taus."""

    margin: str
    family: str
    #: The row of the model's signs at which those of these leaves begin.
    first_edge: int

    @property
    def families(self) -> tuple[str, ...]:
        return (self.family,)

    def arguments(self, values: Sequence[Jet]) -> list[Jet]:
        return list(values)

    def block(self, argument: int) -> jets.Block:
        return (1, 2) if argument in (1, 2) else (argument,)

    def at(self, constants: Sequence[Array], signs: Array, order: int) -> LeafLogit:
        margin, family = MARGINS[self.margin], COPULAS[self.family].family
        locations, spreads, taus = (jnp.ravel(x) for x in constants)
        curves = tuple(part.moved_to((1, 2)) for part in margin.curves(locations, spreads, order))
        signs = signs[self.first_edge : self.first_edge + len(taus)]
        turned = jets.seed(taus, 3, (3,), order) * (signs[:, 0] * signs[:, 1])
        stacked = keep(jets.lift(lambda tau: jnp.stack(family.constants(tau)), turned))

        def logit(leaf: Array, own: Sequence[Jet], node: Jet) -> Jet:
            mine = stacked.map(lambda x: jax.lax.dynamic_index_in_dim(x, leaf, x.ndim - 1, False))
            parts = tuple(mine.map(itemgetter((..., k))) for k in range(len(mine.value)))
            parts, held = jets.still(parts, not own[1].first), jets.still(curves, not own[1].first)
            edge = Edge(family, *keep((signs[leaf, 0], signs[leaf, 1], parts)))
            z = edge.quantile(rescale(node, "score", family.scale), edge.condition(own[0]))
            return margin.logit(held, leaf, keep(rescale(z, family.scale, "score")))

        return logit
