"""A model's three parts put together: independent normal nodes in, latent logits out.

Everything here is in the dependence's own order of variables. The *working* parameters are each
variable's location, then each one's spread, then each edge's tau, tree by tree, then any
*constants*: parameters that the cells read and that have no random effect.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.model import jets
from jaxvine.model.cells import Table, binomials
from jaxvine.model.copulas import COPULAS
from jaxvine.model.copulas.pair import Edge
from jaxvine.model.dependence import DEPENDENCES, Dependence, Link
from jaxvine.model.jets import Jet
from jaxvine.model.layouts import Leaves
from jaxvine.model.margins import MARGINS, Margin, Score
from jaxvine.model.scales import Scale, rescale
from jaxvine.model.special import keep, take

_MARGINS = MARGINS | {"score": Score()}


@dataclass(frozen=True)
class Structure:
    """The part of a model that shapes compiled code. Rotations and the root are data."""

    margins: tuple[str, ...]
    #: Of the edges, tree by tree. Trees beyond them are independent.
    families: tuple[str, ...]
    dependence: str = "canonical"
    #: By default, a binomial for each variable.
    cells: tuple[Table, ...] = ()
    #: The length of each constant. One that is longer than 1 has a value for each of some leaves.
    constants: tuple[int, ...] = ()
    #: A smooth map to the working parameters from those that the model has. NaN rules a point out.
    chart: Callable[[Array], Array] | None = None
    #: Whether taus, and not only locations, can differ between studies.
    own_taus: bool = False

    @property
    def size(self) -> int:
        return len(self.margins)

    @property
    def axes(self) -> int:
        """Of the integral: one a variable, and one for all leaves."""
        return self.size + any(isinstance(table, Leaves) for table in self.cells)

    @property
    def linear(self) -> bool:
        """Whether all copulas are normal."""
        names = *self.families, *(name for table in self.cells for name in table.families)
        return all(COPULAS[name].family.linear for name in names)

    @property
    def straight(self) -> bool:
        return self.linear and all(table.straight for table in self.cells)

    @property
    def links(self) -> list[Link]:
        return DEPENDENCES[self.dependence].links(self.size)[: len(self.families)]

    @property
    def tables(self) -> tuple[Table, ...]:
        return self.cells or binomials(self.size)


class Variable(NamedTuple):
    margin: Margin
    curves: tuple[Jet, ...]
    #: Those that tie it to earlier variables, from the first tree on.
    edges: tuple[Edge, ...]

    def of_study(self, study: Array) -> "Variable":
        """With each node's own taus, if they have a row a study."""

        def own(part: Jet) -> Jet:
            return part.map(lambda rows: take(rows, study)) if jnp.ndim(part.value) else part

        edges = (edge._replace(constants=tuple(map(own, edge.constants))) for edge in self.edges)
        return self._replace(edges=tuple(edges))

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

    #: With the constants at their end.
    logits: list[Jet]
    #: What the last variable's edges are conditioned on.
    conditions: list[Jet]


@dataclass(frozen=True)
class Integrand:
    """A model at its parameters. `study` picks each node's row of them, if they have several."""

    dependence: Dependence
    variables: tuple[Variable, ...]
    constants: tuple[Jet, ...] = ()
    #: Whether the constants' values end in an axis of studies, as they do with covariates.
    constants_by_study: bool = False

    def outer(self, nodes: Sequence[Jet], study: Array) -> Outer:
        logits: list[Jet] = []
        givens: list[Jet] = []
        for variable, following, node in zip(
            self.variables, self.variables[1:], nodes, strict=False
        ):
            variable, givens = variable.of_study(study), givens[: len(variable.edges)]
            scores = variable.scores(node, variable.condition(givens))
            logits.append(variable.logit(scores[0], study))
            givens = self.dependence.next_givens(
                variable.edges[: max(len(following.edges) - 1, 0)], givens, scores
            )
        constants = self.constants
        if self.constants_by_study:
            constants = tuple(replace(x, value=take(x.value, study)) for x in constants)
        return Outer([*logits, *constants], self.variables[-1].condition(givens))

    def complete(self, outer: Outer, node: Jet, study: Array) -> list[Jet]:
        """Every variable's logit, with the last one at this `node`."""
        last, place = self.variables[-1].of_study(study), len(self.variables) - 1
        z = last.scores(node, outer.conditions)[0]
        z = z if all(edge.family.linear for edge in last.edges) else keep(z)
        return [*outer.logits[:place], last.logit(z, study), *outer.logits[place:]]

    def logits(self, nodes: Sequence[Jet], study: Array) -> list[Jet]:
        return self.complete(self.outer(nodes[:-1], study), nodes[-1], study)

    def held_still(self) -> "Integrand":
        """Without the derivatives by the parameters."""
        variables = (
            Variable(
                margin,
                jets.still(curves),
                tuple(e._replace(constants=jets.still(e.constants)) for e in edges),
            )
            for margin, curves, edges in self.variables
        )
        return replace(self, variables=tuple(variables), constants=jets.still(self.constants))


def build(structure: Structure, working: Array, signs: Array, order: int = 0) -> Integrand:
    """The model at `working` parameters, shape (rows, parameters), with `order` derivatives.

    There is one row, or one a study where they differ between studies.
    `signs` has a row an edge, with -1 where the rotation reflects that end.
    """
    curves = _curves(structure, working, order)
    edges = _edges(structure, working.T if structure.own_taus else working[0], signs, order)
    variables = (
        Variable(
            _MARGINS[name],
            curves[j],
            tuple(edges[e] for e, link in enumerate(structure.links) if link.second == j),
        )
        for j, name in enumerate(structure.margins)
    )
    constants = _constants(structure, working, order)
    by_study = len(working) > 1
    return Integrand(DEPENDENCES[structure.dependence], tuple(variables), constants, by_study)


def _constants(structure: Structure, working: Array, order: int) -> tuple[Jet, ...]:
    """A jet for each. Its derivatives are the same in every study, so only its value has rows."""
    first, result = 2 * structure.size + len(structure.families), []
    for length in structure.constants:
        block = tuple(range(first, first + length))
        if length == 1 and len(working) == 1:
            result.append(jets.seed(working[0, first], first, block, order))
        else:
            values, identity = working[:, first : first + length].T, jnp.eye(length)[..., None]
            if length == 1:
                values, identity = values[0], identity[0]
            result.append(
                Jet(values, {block: identity} if order else {}, None if order == 1 else {})
            )
        first += length
    return tuple(result)


def _groups(names: Sequence[str]) -> dict[str, np.ndarray]:
    """Variables that share a margin, or edges that share a family, share its code."""
    return {name: np.flatnonzero(np.array(names) == name) for name in dict.fromkeys(names)}


def _curves(structure: Structure, working: Array, order: int) -> dict[int, tuple[Jet, ...]]:
    size, rows, result = structure.size, len(working), {}
    for name, members in _groups(structure.margins).items():
        location, spread = (
            jnp.concatenate([working[:, at + j] for j in members]) for at in (0, size)
        )
        together = _MARGINS[name].curves(location, spread, order)
        for place, j in enumerate(members.tolist()):
            own = jax.tree.map(lambda x, at=place * rows: x[..., at : at + rows], together)
            result[j] = tuple(part.moved_to((j, size + j)) for part in own)
    return result


def _edges(structure: Structure, working: Array, signs: Array, order: int) -> dict[int, Edge]:
    first, links, result = 2 * structure.size, structure.links, {}
    turns, rest = signs[:, 0] * signs[:, 1], (slice(None),) * (working.ndim - 1)
    for name, members in _groups(structure.families).items():
        family = COPULAS[name].family

        def stacked(tau: Array, family: Any = family) -> Array:
            return jnp.stack(family.constants(tau))

        taus = jets.seed((turns[members] * working[first + members].T).T, 0, (0,), order)
        found = keep(jets.lift(stacked, taus))
        for place, e in enumerate(members.tolist()):
            # A variable's taus form one block, since they all reach its score.
            block = tuple(
                first + k for k, link in enumerate(links) if link.second == links[e].second
            )
            tau = jets.seed(working[first + e], first + e, block, order) * turns[e]
            constants = (
                jets.chain(found.map(itemgetter((..., k, place, *rest))), tau)
                for k in range(len(found.value))
            )
            result[e] = Edge(family, *keep((signs[e, 0], signs[e, 1], tuple(constants))))
    return result
