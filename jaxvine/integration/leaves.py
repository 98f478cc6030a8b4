"""Integrate out each leaf's own random effect, which leaves a table like any other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxvine.integration import expansions, placement
from jaxvine.integration.rules import Ladder
from jaxvine.model import jets
from jaxvine.model.cells import Binomial, Pull, Table
from jaxvine.model.jets import Jet, Partials, compose
from jaxvine.model.layouts.leaves import Leaf, LeafLogit, Leaves
from jaxvine.model.special import keep, log, take

_BINOMIAL = Binomial((0,), (0, 1))
#: In a prepared array, the binomial's own rows come first. Then come the leaf's level, its study's
#: number in the block, and its covariates.
_LEVEL, _STUDY, _COVARIATES = 5, 6, 7


@dataclass(frozen=True)
class Integrated(Table):
    leaves: Leaves
    logit: LeafLogit
    ladder: Ladder
    #: Each study's level of the ladder, for all its leaves.
    levels: Array
    order: int
    #: Whether the constants differ between studies.
    by_study: bool

    def prepare(self, counts: Array) -> tuple[Array, Array]:
        """Shape (rows, leaves, studies). A leaf that a study lacks takes a single node."""
        leaves, studies = len(self.columns) // 2, counts.shape[-1]
        pairs = counts[: 2 * leaves].reshape(leaves, 2, studies).swapaxes(0, 1)
        covariates = counts[2 * leaves :].reshape(-1, leaves, studies)
        prepared, references = _BINOMIAL.prepare(pairs)
        levels = jnp.where(pairs.any(0), self.levels, 1)
        numbers = jnp.broadcast_to(jnp.arange(studies), levels.shape)
        rows = jnp.concatenate([prepared, levels[None], numbers[None], covariates])
        return rows, references.sum(0)

    def _each(self, work: Any, prepared: Array, arguments: Sequence[Jet]) -> Any:
        """`work(leaf, its counts, its level, its arguments)`, stacked over the leaves."""

        def one(number: Array) -> Any:
            rows = keep(jax.lax.dynamic_index_in_dim(prepared[:_COVARIATES], number, 1, False))
            leaf = Leaf(number, rows[_STUDY].astype(int) if self.by_study else None)
            values = [x.value[number] if x.value.ndim == 2 else x.value for x in arguments]
            return work(leaf, rows[:_LEVEL], rows[_LEVEL].astype(int), keep(values))

        return jax.lax.map(one, jnp.arange(prepared.shape[1]))

    def _centre(self, leaf: Leaf, counts: Array, values: list[Array]) -> tuple[Array, Array]:
        def logits(node: Jet) -> list[Jet]:
            return [self.logit(leaf, list(map(Jet, values)), node)]

        zeros = jnp.zeros(counts.shape[-1])
        return placement.centre_last(logits, [(_BINOMIAL, counts)], zeros, zeros + 1)

    def log_ratio(self, prepared: Array, logits: Sequence[Jet]) -> Jet:
        arguments, ladder = self.leaves.arguments(logits, prepared[_COVARIATES:]), self.ladder

        def integral(leaf: Leaf, counts: Array, level: Array, values: list[Array]) -> Partials:
            own = [jets.seed(x, i, self.leaves.block(i), self.order) for i, x in enumerate(values)]
            middle, scale = self._centre(leaf, counts, values) if ladder.centred else (0.0, 1.0)

            def term(i: Array) -> Jet:
                standard, log_weight = ladder.node(level, i)
                node = keep(middle + scale * standard)
                found = _BINOMIAL.log_ratio(counts, [self.logit(leaf, own, Jet(node))])
                return found + (log_weight - node**2 / 2)

            peak, mass = expansions.log_sum(term, take(ladder.counts, level.max()))
            inverse = keep(1 / mass.value)
            value = peak + log(mass.value * scale)
            found = compose(Partials(value, (inverse,), {(0, 0): -(inverse**2)}), mass)
            return jets.partials(found, len(own))

        found = self._each(integral, prepared, arguments)
        return compose(found, *arguments).map(lambda part: part.sum(-2))

    def pull(self, prepared: Array, logits: Sequence[Array]) -> Pull:
        """Laplace's approximation of each integral, as a function of the parent."""

        def laplace(leaf: Leaf, counts: Array, _: Array, values: list[Array]) -> Array:
            node = self._centre(leaf, counts, values)[0]
            own = [jets.seed(values[0], 0, (0,), 1), *map(Jet, values[1:])]
            logit = self.logit(leaf, own, jets.seed(node, 1, (1,), 1))
            height, (slope,), ((weight,),) = _BINOMIAL.pull(counts, [logit.value])
            by_parent, by_node = (logit.first[i,][0] for i in range(2))
            precision = 1 + weight * by_node**2
            return jnp.stack(
                [
                    height - (node**2 + log(precision)) / 2,
                    by_parent * (slope + weight * by_node * node) / precision,
                    by_parent**2 * weight / precision,
                ]
            )

        arguments = self.leaves.arguments(list(map(Jet, logits)), prepared[_COVARIATES:])
        height, slope, weight = self._each(laplace, prepared, arguments).sum(0)
        return Pull(height, [slope], [[weight]])
