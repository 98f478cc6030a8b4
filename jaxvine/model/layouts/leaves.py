"""Binomials that each have a random effect of their own, and hang from one of the study's.

Given that *parent* they are independent, so each is an integral in one dimension, and the cost is
linear in the number of tests. `integration/leaves.py` does those integrals.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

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
from jaxvine.model.special import keep, take


class Leaf(NamedTuple):
    """Which leaf of a table is meant."""

    number: Array
    #: For each node, its study's number in the block. None if all studies share their constants.
    study: Array | None


#: From a leaf, its arguments and its own normal node, to its logit.
LeafLogit = Callable[[Leaf, Sequence[Jet], Jet], Jet]


class Leaves(Table):
    """The variables are the parent, then constants. The columns are each leaf's two counts.

    Any settings are covariates: for each in turn, its value in every leaf.
    """

    @abstractmethod
    def arguments(self, values: Sequence[Jet], covariates: Array) -> list[Jet]:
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

    def arguments(self, values: Sequence[Jet], covariates: Array) -> list[Jet]:
        parent, locations, within = values
        return [locations + parent, within]

    def at(self, constants: Sequence[Array], signs: Array, order: int) -> LeafLogit:
        link_to_logit = MARGINS[self.margin].link_to_logit
        return lambda leaf, own, node: link_to_logit(own[0] + own[1] * node)


@dataclass(frozen=True)
class ClusterLeaves(SharedLeaves):
    """A study's rows: the parent, plus the effects of the row's covariates, plus its own effect.

    The constants are the spread of the rows' own effects, then a coefficient for each covariate.
    """

    def arguments(self, values: Sequence[Jet], covariates: Array) -> list[Jet]:
        parent, within, *coefficients = values
        effects = (effect * x for effect, x in zip(coefficients, covariates, strict=True))
        return [jets.total([parent, *effects]), within]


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

    def arguments(self, values: Sequence[Jet], covariates: Array) -> list[Jet]:
        return list(values)

    def block(self, argument: int) -> jets.Block:
        return (1, 2) if argument in (1, 2) else (argument,)

    def at(self, constants: Sequence[Array], signs: Array, order: int) -> LeafLogit:
        margin, family = MARGINS[self.margin], COPULAS[self.family].family
        # Leaf by leaf: one value, or one for each study of the block.
        locations, spreads, taus = (jnp.ravel(x) for x in constants)
        count = len(self.columns) // 2
        studies = len(taus) // count
        curves = tuple(part.moved_to((1, 2)) for part in margin.curves(locations, spreads, order))
        signs = signs[self.first_edge : self.first_edge + count]
        turned = jets.seed(taus, 3, (3,), order) * jnp.repeat(signs[:, 0] * signs[:, 1], studies)
        stacked = keep(jets.lift(lambda tau: jnp.stack(family.constants(tau)), turned))

        def logit(leaf: Leaf, own: Sequence[Jet], node: Jet) -> Jet:
            row = leaf.number if leaf.study is None else leaf.number * studies + leaf.study
            parts = tuple(
                stacked.map(lambda x, k=k: take(x[..., k, :], row))  # type: ignore[misc]
                for k in range(len(stacked.value))
            )
            parts, held = jets.still(parts, not own[1].first), jets.still(curves, not own[1].first)
            edge = Edge(family, *keep((signs[leaf.number, 0], signs[leaf.number, 1], parts)))
            z = edge.quantile(rescale(node, "score", family.scale), edge.condition(own[0]))
            return margin.logit(held, row, keep(rescale(z, family.scale, "score")))

        return logit
