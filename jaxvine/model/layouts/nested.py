"""Binomials that each have a random effect of their own, nested within one of the study's.

They are the *members* of a study: its tests, or its rows. Given the study's effect, their *parent*,
they are independent. So each is an integral in one dimension, and the cost is linear in their
number. `integration/nested.py` does those integrals.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.model import jets
from jaxvine.model.cells import CellModel
from jaxvine.model.copulas import COPULAS
from jaxvine.model.copulas.pair import Edge
from jaxvine.model.jets import Jet
from jaxvine.model.margins import MARGINS
from jaxvine.model.scales import rescale
from jaxvine.model.special import barrier, take


class Member(NamedTuple):
    """Which of the nested binomials is meant."""

    number: Array
    #: For each node, its study's number in the block. None if all studies share their constants.
    study: Array | None


#: From a member, its arguments and its own normal node, to its logit.
MemberLogit = Callable[[Member, Sequence[Jet], Jet], Jet]


class NestedBinomials(CellModel):
    """The variables are the parent, then constants. The columns are each member's two counts.

    Any settings are covariates: for each in turn, its value in every member.
    """

    @abstractmethod
    def arguments(self, values: Sequence[Jet], covariates: Array) -> list[Jet]:
        """All that a member's logit depends on, apart from its own node.

        `values` are those of `variables`. Each result has a row a member, or is shared by them all.
        The first must be the parent, plus anything that is not random.
        """

    @abstractmethod
    def logit_function(self, constants: Sequence[Array], signs: Array, order: int) -> MemberLogit:
        """The members' logit at these constants.

        It is differentiated by its arguments: number i is at position i of its `block`.
        """

    def block(self, argument: int) -> jets.Block:
        """The arguments whose derivatives are carried together with this one's."""
        return (argument,)

    def multinomials(self) -> np.ndarray:
        return np.array(self.columns).reshape(-1, 2)

    def log_likelihood(self, *_: object) -> NoReturn:
        raise TypeError("Nested binomials have no likelihood until a rule integrates them.")

    def local_quadratic(self, *_: object) -> NoReturn:
        self.log_likelihood()


@dataclass(frozen=True)
class SharedEffectBinomials(NestedBinomials):
    """On the link scale: the parent, plus the test's location, plus a spread times its own node.

    The constants are the tests' locations and that spread.
    """

    margin: str

    def arguments(self, values: Sequence[Jet], covariates: Array) -> list[Jet]:
        parent, locations, within = values
        return [locations + parent, within]

    def logit_function(self, constants: Sequence[Array], signs: Array, order: int) -> MemberLogit:
        link_to_logit = MARGINS[self.margin].link_to_logit

        def logit(member: Member, arguments: Sequence[Jet], node: Jet) -> Jet:
            location, spread = arguments
            return link_to_logit(location + spread * node)

        return logit


@dataclass(frozen=True)
class ClusterBinomials(SharedEffectBinomials):
    """A study's rows: the parent, plus the effects of the row's covariates, plus its own effect.

    The constants are the spread of the rows' own effects, then a coefficient for each covariate.
    """

    def arguments(self, values: Sequence[Jet], covariates: Array) -> list[Jet]:
        parent, within, *coefficients = values
        effects = (effect * x for effect, x in zip(coefficients, covariates, strict=True))
        return [jets.total([parent, *effects]), within]


@dataclass(frozen=True)
class FactorBinomials(NestedBinomials):
    """Each test has its own margin, and a copula that joins it to a latent factor.

    The parent is the factor's normal score. The constants are the tests' locations, spreads and
    taus. So those are arguments 1, 2 and 3.
    """

    margin: str
    family: str
    #: The row of the model's signs at which these members' edges begin.
    first_edge: int

    @property
    def families(self) -> tuple[str, ...]:
        return (self.family,)

    def arguments(self, values: Sequence[Jet], covariates: Array) -> list[Jet]:
        return list(values)

    def block(self, argument: int) -> jets.Block:
        # A margin's curves are differentiated by its location and spread together.
        return (1, 2) if argument in (1, 2) else (argument,)

    def logit_function(self, constants: Sequence[Array], signs: Array, order: int) -> MemberLogit:
        margin, family = MARGINS[self.margin], COPULAS[self.family].family
        # Member by member: one value, or one for each study of the block.
        locations, spreads, taus = (jnp.ravel(x) for x in constants)
        count = len(self.columns) // 2
        studies = len(taus) // count
        curves = tuple(part.in_block((1, 2)) for part in margin.curves(locations, spreads, order))
        signs = signs[self.first_edge : self.first_edge + count]
        unrotated = jets.seed(taus, 3, (3,), order) * jnp.repeat(signs[:, 0] * signs[:, 1], studies)
        stacked = barrier(jets.lift(lambda tau: jnp.stack(family.constants(tau)), unrotated))

        def logit(member: Member, arguments: Sequence[Jet], node: Jet) -> Jet:
            row = member.number if member.study is None else member.number * studies + member.study
            parts = tuple(
                stacked.map(lambda x, k=k: take(x[..., k, :], row))  # type: ignore[misc]
                for k in range(len(stacked.value))
            )
            factor, location, *_ = arguments
            own_curves = curves
            if not location.first:  # The search for a mode wants no derivatives by parameters.
                parts = jets.without_derivatives(parts)
                own_curves = jets.without_derivatives(curves)
            edge = Edge(family, *barrier((signs[member.number, 0], signs[member.number, 1], parts)))
            z = edge.quantile(rescale(node, "score", family.scale), edge.condition(factor))
            return margin.logit(own_curves, row, barrier(rescale(z, family.scale, "score")))

        return logit
