"""A model's three parts put together: independent normal nodes in, latent logits out.

Everything here is in the dependence's own order of variables. The *working* parameters are each
variable's location, then each one's spread, then each edge's tau, tree by tree.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.model import jets
from jaxvine.model.cells import LAYOUTS, Table
from jaxvine.model.copulas import COPULAS
from jaxvine.model.copulas.pair import Edge
from jaxvine.model.dependence import DEPENDENCES, Dependence, Link
from jaxvine.model.jets import Jet
from jaxvine.model.margins import MARGINS, Margin
from jaxvine.model.scales import Scale, rescale
from jaxvine.model.special import keep


@dataclass(frozen=True)
class Structure:
    """The part of a model that shapes compiled code. Rotations and the root are data."""

    margins: tuple[str, ...]
    #: Of the edges, tree by tree. Trees beyond them are independent.
    families: tuple[str, ...]
    dependence: str = "canonical"
    layout: str = "binomials"

    @property
    def size(self) -> int:
        return len(self.margins)

    @property
    def linear(self) -> bool:
        return all(COPULAS[name].family.linear for name in self.families)

    @property
    def links(self) -> list[Link]:
        return DEPENDENCES[self.dependence].links(self.size)[: len(self.families)]

    @property
    def tables(self) -> tuple[Table, ...]:
        return LAYOUTS[self.layout](self.size)


class Variable(NamedTuple):
    margin: Margin
    curves: tuple[Jet, ...]
    #: Those that tie it to earlier variables, from the first tree on.
    edges: tuple[Edge, ...]

    def condition(self, givens: Sequence[Jet]) -> list[Jet]:
        return [edge.condition(given) for edge, given in zip(self.edges, givens, strict=False)]

    def scores(self, node: Jet, conditions: Sequence[Jet]) -> list[Jet]:
        """The normal score, and then the same given more and more partners, down to the `node`."""
        scale: Scale = "score"
        scores = [node]
        for edge, condition in zip(self.edges[::-1], conditions[::-1], strict=True):
            node = edge.quantile(rescale(node, scale, edge.family.scale), condition)
            scale = edge.family.scale
            scores.insert(0, rescale(node, scale, "score"))
        return scores

    def logit(self, z: Jet, study: Array) -> Jet:
        shared = self.curves[0].value.shape[-1] == 1
        return self.margin.logit(self.curves, jnp.zeros((), int) if shared else study, z)


class Outer(NamedTuple):
    """All but the last variable, at their nodes."""

    logits: list[Jet]
    #: What the last variable's edges are conditioned on.
    conditions: list[Jet]


@dataclass(frozen=True)
class Integrand:
    """A model at its parameters. `study` picks each node's row of them, if they have several."""

    dependence: Dependence
    variables: tuple[Variable, ...]

    def outer(self, nodes: Sequence[Jet], study: Array) -> Outer:
        logits: list[Jet] = []
        givens: list[Jet] = []
        for variable, node in zip(self.variables[:-1], nodes, strict=True):
            givens = givens[: len(variable.edges)]
            scores = variable.scores(node, variable.condition(givens))
            logits.append(variable.logit(scores[0], study))
            givens = self.dependence.next_givens(variable.edges, givens, scores)
        return Outer(logits, self.variables[-1].condition(givens))

    def complete(self, outer: Outer, node: Jet, study: Array) -> list[Jet]:
        """Every variable's logit, with the last one at this `node`."""
        last = self.variables[-1]
        z = last.scores(node, outer.conditions)[0]
        z = z if all(edge.family.linear for edge in last.edges) else keep(z)
        return [*outer.logits, last.logit(z, study)]

    def logits(self, nodes: Sequence[Jet], study: Array) -> list[Jet]:
        return self.complete(self.outer(nodes[:-1], study), nodes[-1], study)

    def held_still(self) -> "Integrand":
        """Without the derivatives by the parameters."""

        def still(parts: tuple[Jet, ...]) -> tuple[Jet, ...]:
            return tuple(Jet(part.value) for part in parts)

        variables = (
            Variable(
                margin,
                still(curves),
                tuple(e._replace(constants=still(e.constants)) for e in edges),
            )
            for margin, curves, edges in self.variables
        )
        return Integrand(self.dependence, tuple(variables))


def build(structure: Structure, working: Array, signs: Array, order: int = 0) -> Integrand:
    """The model at `working` parameters, shape (rows, parameters), with `order` derivatives.

    There is one row, or one a study where covariates move the locations; taus never vary.
    `signs` has a row an edge, with -1 where the rotation reflects that end.
    """
    curves, edges = _curves(structure, working, order), _edges(structure, working[0], signs, order)
    variables = (
        Variable(
            MARGINS[name],
            curves[j],
            tuple(edges[e] for e, link in enumerate(structure.links) if link.second == j),
        )
        for j, name in enumerate(structure.margins)
    )
    return Integrand(DEPENDENCES[structure.dependence], tuple(variables))


def _groups(names: Sequence[str]) -> dict[str, np.ndarray]:
    """Variables that share a margin, or edges that share a family, share its code."""
    return {name: np.flatnonzero(np.array(names) == name) for name in dict.fromkeys(names)}


def _curves(structure: Structure, working: Array, order: int) -> dict[int, tuple[Jet, ...]]:
    size, rows, result = structure.size, len(working), {}
    for name, members in _groups(structure.margins).items():
        location, spread = (
            jnp.concatenate([working[:, at + j] for j in members]) for at in (0, size)
        )
        together = MARGINS[name].curves(location, spread, order)
        for place, j in enumerate(members.tolist()):
            own = jax.tree.map(lambda x, at=place * rows: x[..., at : at + rows], together)
            result[j] = tuple(part.moved_to((j, size + j)) for part in own)
    return result


def _edges(structure: Structure, working: Array, signs: Array, order: int) -> dict[int, Edge]:
    first, links, result = 2 * structure.size, structure.links, {}
    turns = signs[:, 0] * signs[:, 1]
    for name, members in _groups(structure.families).items():
        family = COPULAS[name].family

        def stacked(tau: Array, family: Any = family) -> Array:
            return jnp.stack(family.constants(tau))

        taus = jets.seed(turns[members] * working[first + members], 0, (0,), order)
        found = keep(jets.lift(stacked, taus))
        for place, e in enumerate(members.tolist()):
            # A variable's taus form one block, since they all reach its score.
            block = tuple(
                first + k for k, link in enumerate(links) if link.second == links[e].second
            )
            tau = jets.seed(working[first + e], first + e, block, order) * turns[e]
            constants = (
                jets.chain(found.map(itemgetter((..., k, place))), tau)
                for k in range(len(found.value))
            )
            result[e] = Edge(family, *keep((signs[e, 0], signs[e, 1], tuple(constants))))
    return result
