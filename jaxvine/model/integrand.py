"""A model's three parts put together: independent standard normals in, latent logits out.

A `Structure` says which parts a model has, and `build` gives its `Integrand` at some parameters. A
*node* is a value of one variable's standard normal: a quadrature node, or a random draw.

Everything here is in the vine's order of variables. The *working* parameters are each variable's
location, then each one's spread, then each edge's tau, tree by tree, then any *constants*:
parameters that the cells read and that have no random effect.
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
from jaxvine.model.cells import CellModel, binomials
from jaxvine.model.copulas import COPULAS
from jaxvine.model.copulas.pair import Edge
from jaxvine.model.dependence import DEPENDENCES, Dependence, VineEdge
from jaxvine.model.jets import Jet
from jaxvine.model.layouts import NestedBinomials
from jaxvine.model.margins import MARGINS, Margin, Score
from jaxvine.model.scales import Scale, rescale
from jaxvine.model.special import barrier, take

_MARGINS = MARGINS | {"score": Score()}


@dataclass(frozen=True)
class Structure:
    """The part of a model that shapes compiled code. Rotations and the root are data."""

    #: The name of each variable's margin.
    margins: tuple[str, ...]
    #: The unrotated copula family of each edge, tree by tree. Any further trees are independent.
    families: tuple[str, ...]
    dependence: str = "canonical"
    #: By default, a binomial for each variable.
    cells: tuple[CellModel, ...] = ()
    #: The length of each constant. One that is longer than 1 has a value for each nested member.
    constants: tuple[int, ...] = ()
    #: A smooth map from the model's parameters to the working ones, where they differ. It gives NaN
    #: at a point that is not allowed.
    reparametrisation: Callable[[Array], Array] | None = None
    #: Whether taus, and not only locations, can differ between studies.
    taus_by_study: bool = False

    @property
    def size(self) -> int:
        """The number of random variables."""
        return len(self.margins)

    @property
    def axes(self) -> int:
        """The integral's axes: one for each variable, and one that all nested effects share."""
        nested = any(isinstance(model, NestedBinomials) for model in self.cells)
        return self.size + 1 if nested else self.size

    @property
    def linear(self) -> bool:
        """Whether all copulas are normal."""
        names = *self.families, *(name for model in self.cells for name in model.families)
        return all(COPULAS[name].family.linear for name in names)

    @property
    def near_normal(self) -> bool:
        """Whether each study's posterior is close to a multivariate normal."""
        return self.linear and all(model.near_normal for model in self.cells)

    @property
    def vine_edges(self) -> list[VineEdge]:
        """The place of each edge that has a family."""
        return DEPENDENCES[self.dependence].vine_edges(self.size)[: len(self.families)]

    @property
    def cell_models(self) -> tuple[CellModel, ...]:
        return self.cells or binomials(self.size)


class Variable(NamedTuple):
    """One random effect at given parameters."""

    margin: Margin
    #: What `Margin.curves` gives at this variable's parameters.
    curves: tuple[Jet, ...]
    #: The copulas that join it to earlier variables, from the first tree on.
    edges: tuple[Edge, ...]

    def of_study(self, study: Array) -> "Variable":
        """With the copula parameters of each node's `study`, if they differ between studies."""

        def own(part: Jet) -> Jet:
            return part.map(lambda rows: take(rows, study)) if jnp.ndim(part.value) else part

        edges = (edge._replace(constants=tuple(map(own, edge.constants))) for edge in self.edges)
        return self._replace(edges=tuple(edges))

    def condition(self, givens: Sequence[Jet]) -> list[Jet]:
        """What each edge needs of the normal score that it is conditioned on."""
        return [edge.condition(given) for edge, given in zip(self.edges, givens, strict=False)]

    def scores(self, node: Jet, conditions: Sequence[Jet]) -> list[Jet]:
        """Pass the `node` through the edges' conditional quantiles, from the deepest tree up.

        Entry k of the result is the variable's normal score given its partners in the first k
        trees. So the first is its unconditional score, and the last is the node.
        """
        scale: Scale = "score"
        scores = [node]
        for edge, condition in zip(self.edges[::-1], conditions[::-1], strict=True):
            node = edge.quantile(rescale(node, scale, edge.family.scale), condition)
            scale = edge.family.scale
            scores.insert(0, rescale(node, scale, "score"))
        return scores

    def logit(self, z: Jet, study: Array) -> Jet:
        """The latent logit at normal scores `z`, by the margin of each node's `study`."""
        shared = self.curves[0].value.shape[-1] == 1
        return self.margin.logit(self.curves, jnp.zeros((), int) if shared else study, z)


class OuterValues(NamedTuple):
    """What is known once all variables but the last have their nodes."""

    #: Their logits, followed by the constants.
    logits: list[Jet]
    #: What the last variable's edges are conditioned on.
    conditions: list[Jet]

    def without_derivatives(self) -> "OuterValues":
        return OuterValues(
            list(jets.without_derivatives(self.logits)),
            list(jets.without_derivatives(self.conditions)),
        )


@dataclass(frozen=True)
class Integrand:
    """A model at its parameters, as a map from nodes to latent logits.

    It comes in two steps, `outer` and `complete`, so that a loop over the last variable's nodes
    repeats no other work. `study` is each node's row of the parameters, if they have several.
    """

    dependence: Dependence
    variables: tuple[Variable, ...]
    constants: tuple[Jet, ...] = ()
    #: Whether the constants' values end in an axis of studies, as they do with covariates.
    constants_by_study: bool = False

    def outer(self, nodes: Sequence[Jet], study: Array) -> OuterValues:
        """The first step, from a node for each variable but the last."""
        logits: list[Jet] = []
        givens: list[Jet] = []
        for variable, following, node in zip(
            self.variables, self.variables[1:], nodes, strict=False
        ):
            variable = variable.of_study(study)
            givens = givens[: len(variable.edges)]  # A truncated vine needs only the first trees'.
            scores = variable.scores(node, variable.condition(givens))
            logits.append(variable.logit(scores[0], study))
            givens = self.dependence.next_givens(
                variable.edges[: max(len(following.edges) - 1, 0)], givens, scores
            )
        constants = self.constants
        if self.constants_by_study:
            constants = tuple(replace(x, value=take(x.value, study)) for x in constants)
        return OuterValues([*logits, *constants], self.variables[-1].condition(givens))

    def complete(self, outer: OuterValues, node: Jet, study: Array) -> list[Jet]:
        """Every variable's logit and then the constants, with the last variable at this `node`."""
        last, place = self.variables[-1].of_study(study), len(self.variables) - 1
        z = last.scores(node, outer.conditions)[0]
        if not all(edge.family.linear for edge in last.edges):
            z = barrier(z)
        return [*outer.logits[:place], last.logit(z, study), *outer.logits[place:]]

    def logits(self, nodes: Sequence[Jet], study: Array) -> list[Jet]:
        """Both steps at once, from a node for every variable."""
        return self.complete(self.outer(nodes[:-1], study), nodes[-1], study)

    def without_derivatives(self) -> "Integrand":
        """The same map, without its derivatives by the parameters."""
        variables = (
            Variable(
                margin,
                jets.without_derivatives(curves),
                tuple(e._replace(constants=jets.without_derivatives(e.constants)) for e in edges),
            )
            for margin, curves, edges in self.variables
        )
        return replace(
            self, variables=tuple(variables), constants=jets.without_derivatives(self.constants)
        )


def build(structure: Structure, working: Array, signs: Array, order: int = 0) -> Integrand:
    """The model at `working` parameters, carrying `order` derivatives by them.

    `working` has shape (rows, parameters): one row, or one a study if they differ between studies.
    `signs` has shape (edges, 2), with -1 where the rotation reflects that end of the edge.
    """
    curves = _curves(structure, working, order)
    edges = _edges(structure, working.T if structure.taus_by_study else working[0], signs, order)
    variables = (
        Variable(
            _MARGINS[name],
            curves[j],
            tuple(edges[e] for e, place in enumerate(structure.vine_edges) if place.second == j),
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


def _positions_by_name(names: Sequence[str]) -> dict[str, np.ndarray]:
    """The positions at which each name occurs.

    Variables with the same margin, or edges of the same family, are computed together, so that
    their code is compiled once.
    """
    return {name: np.flatnonzero(np.array(names) == name) for name in dict.fromkeys(names)}


def _curves(structure: Structure, working: Array, order: int) -> dict[int, tuple[Jet, ...]]:
    """Each variable's `Margin.curves`, by its position."""
    size, rows, result = structure.size, len(working), {}
    for name, members in _positions_by_name(structure.margins).items():
        location, spread = (
            jnp.concatenate([working[:, at + j] for j in members]) for at in (0, size)
        )
        # All members' rows end to end, and then each member's own are cut out again.
        together = _MARGINS[name].curves(location, spread, order)
        for place, j in enumerate(members.tolist()):
            own = jax.tree.map(lambda x, at=place * rows: x[..., at : at + rows], together)
            result[j] = tuple(part.in_block((j, size + j)) for part in own)
    return result


def _edges(structure: Structure, working: Array, signs: Array, order: int) -> dict[int, Edge]:
    """Each edge's copula, by its position. `working` is (parameters,) or (parameters, studies)."""
    first_tau, places, result = 2 * structure.size, structure.vine_edges, {}
    # Reflecting one end of a copula reverses the sign of its tau.
    tau_signs = signs[:, 0] * signs[:, 1]
    study_axis = (slice(None),) * (working.ndim - 1)
    for name, members in _positions_by_name(structure.families).items():
        family = COPULAS[name].family

        def stacked(tau: Array, family: Any = family) -> Array:
            return jnp.stack(family.constants(tau))

        taus = jets.seed((tau_signs[members] * working[first_tau + members].T).T, 0, (0,), order)
        # Shape (constants, members), with derivatives by each member's own unrotated tau.
        family_constants = barrier(jets.lift(stacked, taus))
        for place, e in enumerate(members.tolist()):
            # A variable's taus form one block, since they all reach its score.
            block = tuple(
                first_tau + k for k, other in enumerate(places) if other.second == places[e].second
            )
            tau = jets.seed(working[first_tau + e], first_tau + e, block, order) * tau_signs[e]
            constants = (
                jets.chain(family_constants.map(itemgetter((..., k, place, *study_axis))), tau)
                for k in range(len(family_constants.value))
            )
            result[e] = Edge(family, *barrier((signs[e, 0], signs[e, 1], tuple(constants))))
    return result
