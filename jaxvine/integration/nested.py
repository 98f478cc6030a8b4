"""Integrate out the effects that are nested within a study, as of its tests or its rows.

Given the study's own effects, each member of a `NestedBinomials` is an integral in one dimension.
Their product depends on the study's effects alone, so it can stand in for any other `CellModel`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxvine.integration import expansions, modes
from jaxvine.integration.modes import Observed
from jaxvine.integration.rules import RuleSet
from jaxvine.model import jets
from jaxvine.model.cells import Binomial, CellModel, LocalQuadratic
from jaxvine.model.jets import Jet, Partials, compose
from jaxvine.model.layouts.nested import Member, MemberLogit, NestedBinomials
from jaxvine.model.special import barrier, log, take

_BINOMIAL = Binomial((0,), (0, 1))
#: In a prepared array, the binomial's own rows come first. Then come the member's level, its
#: study's number in the block, and its covariates.
_LEVEL, _STUDY, _COVARIATES = 5, 6, 7


@dataclass(frozen=True)
class IntegratedBinomials(CellModel):
    nested: NestedBinomials
    logit: MemberLogit
    rules: RuleSet
    #: Each study's level of quadrature, which all its members use.
    levels: Array
    #: How many derivatives are wanted.
    order: int
    #: Whether the constants differ between studies.
    by_study: bool

    def prepare(self, counts: Array) -> tuple[Array, Array]:
        """Shape (rows, members, studies). A member that a study lacks takes a single node."""
        members, studies = len(self.columns) // 2, counts.shape[-1]
        pairs = counts[: 2 * members].reshape(members, 2, studies).swapaxes(0, 1)
        covariates = counts[2 * members :].reshape(-1, members, studies)
        prepared, offsets = _BINOMIAL.prepare(pairs)
        levels = jnp.where(pairs.any(0), self.levels, 1)
        numbers = jnp.broadcast_to(jnp.arange(studies), levels.shape)
        rows = jnp.concatenate([prepared, levels[None], numbers[None], covariates])
        return rows, offsets.sum(0)

    def _for_each_member(
        self, work: Callable[..., Any], prepared: Array, arguments: Sequence[Jet]
    ) -> Any:
        """`work(member, its counts, its level, its arguments' values)`, stacked over members."""

        def one(number: Array) -> Any:
            rows = barrier(
                jax.lax.dynamic_index_in_dim(prepared[:_COVARIATES], number, 1, keepdims=False)
            )
            member = Member(number, rows[_STUDY].astype(int) if self.by_study else None)
            # An argument has a row a member, or is shared by them all.
            values = [x.value[number] if x.value.ndim == 2 else x.value for x in arguments]
            return work(member, rows[:_LEVEL], rows[_LEVEL].astype(int), barrier(values))

        return jax.lax.map(one, jnp.arange(prepared.shape[1]))

    def _mode(self, member: Member, counts: Array, values: list[Array]) -> tuple[Array, Array]:
        """The posterior mode and SD of a member's own standard normal effect."""

        def logits(node: Jet) -> list[Jet]:
            return [self.logit(member, [Jet(x) for x in values], node)]

        zeros = jnp.zeros(counts.shape[-1])
        return modes.find_last(logits, [Observed(_BINOMIAL, counts)], zeros, zeros + 1)

    def log_likelihood(self, prepared: Array, logits: Sequence[Jet]) -> Jet:
        """The sum of the members' log integrals.

        Each is differentiated by its few arguments, and the chain rule to the model's parameters is
        applied once, outside the loop over nodes.
        """
        arguments, rules = self.nested.arguments(logits, prepared[_COVARIATES:]), self.rules

        def log_integral(
            member: Member, counts: Array, level: Array, values: list[Array]
        ) -> Partials:
            own = [jets.seed(x, i, self.nested.block(i), self.order) for i, x in enumerate(values)]
            centre, scale = self._mode(member, counts, values) if rules.centred else (0.0, 1.0)

            def log_term(i: Array) -> Jet:
                standard, log_weight = rules.node(level, i)
                node = barrier(centre + scale * standard)
                binomial = _BINOMIAL.log_likelihood(counts, [self.logit(member, own, Jet(node))])
                return binomial + (log_weight - node**2 / 2)

            largest, total = expansions.sum_exp(log_term, take(rules.counts, level.max()))
            inverse = barrier(1 / total.value)
            value = largest + log(total.value * scale)
            logarithm = compose(Partials(value, (inverse,), {(0, 0): -(inverse**2)}), total)
            return jets.partials(logarithm, len(own))

        by_member = self._for_each_member(log_integral, prepared, arguments)
        return compose(by_member, *arguments).map(lambda part: part.sum(-2))

    def local_quadratic(self, prepared: Array, logits: Sequence[Array]) -> LocalQuadratic:
        """By Laplace's approximation of each integral, as a function of the study's effect."""

        def laplace(member: Member, counts: Array, _: Array, values: list[Array]) -> Array:
            node, _ = self._mode(member, counts, values)
            own = [jets.seed(values[0], 0, (0,), 1), *map(Jet, values[1:])]
            logit = self.logit(member, own, jets.seed(node, 1, (1,), 1))
            value, (score,), ((information,),) = _BINOMIAL.local_quadratic(counts, [logit.value])
            by_parent, by_node = logit.first[(0,)][0], logit.first[(1,)][0]
            precision = 1 + information * by_node**2
            return jnp.stack(
                [
                    value - (node**2 + log(precision)) / 2,
                    by_parent * (score + information * by_node * node) / precision,
                    by_parent**2 * information / precision,
                ]
            )

        arguments = self.nested.arguments([Jet(x) for x in logits], prepared[_COVARIATES:])
        value, score, information = self._for_each_member(laplace, prepared, arguments).sum(0)
        return LocalQuadratic(value, [score], [[information]])
