"""Adaptive quadrature for one block of studies.

A study's integral is a weighted sum over its *outer nodes*, the combinations of nodes on all axes
but the innermost, of a one-dimensional integral along that last axis. The outer nodes of all the
block's studies are worked through together, in *tiles* of a fixed size.

Derivatives by the parameters are taken under the integral sign, with the nodes held fixed.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.integration import expansions, modes, outer_nodes
from jaxvine.integration.modes import Observed
from jaxvine.integration.nested import IntegratedBinomials
from jaxvine.integration.outer_nodes import BLOCK, Sizes
from jaxvine.integration.rules import RuleSet
from jaxvine.model import jets
from jaxvine.model.cells import CellModel
from jaxvine.model.integrand import Structure, build
from jaxvine.model.jets import Jet
from jaxvine.model.layouts import NestedBinomials
from jaxvine.model.special import barrier, take


def _log_likelihood(observed: Sequence[Observed], logits: Sequence[Jet]) -> Jet:
    """Of some independent groups of counts, given every variable's logit."""
    terms = (
        cells.log_likelihood(prepared, [logits[j] for j in cells.variables])
        for cells, prepared in observed
    )
    return jets.total([Jet(jnp.zeros(())), *terms])


def integrate(
    structure: Structure,
    working: Array,
    signs: Array,
    counts: Array,
    levels: Array,
    sizes: Sizes,
    order: int,
    legendre: int | None = None,
) -> Array:
    """Each study's log-likelihood as an expansion by `working`, shape (BLOCK, *expansion).

    Args:
        structure, working, signs: The model and its parameters, as for `integrand.build`.
        counts: Shape (BLOCK, columns).
        levels: The rule for each study and axis, shape (BLOCK, axes). Level 0 gives zeros.
        sizes: Those of the compiled loops.
        order: How many derivatives are wanted: 0, 1 or 2.
        legendre: If given, the paper's fixed rule with so many nodes is used on every axis.
    """

    def integrate_at(own_levels: Array) -> Array:
        return _integrate_group(
            structure, working, signs, counts, own_levels, sizes, order, legendre
        )

    if legendre or outer_nodes.fits_one_store(structure.size, sizes):
        return integrate_at(levels)
    groups = outer_nodes.groups_to_store(levels.T[: structure.size], sizes)

    def add_group(state: tuple[Array, Array]) -> tuple[Array, Array]:
        remaining, found = state
        first = jnp.where(remaining, groups, groups[-1]).min()
        members = groups == first
        return remaining & ~members, found + integrate_at(levels * members[:, None])

    start = levels[:, 0] > 0, jnp.zeros((BLOCK, *expansions.shape(working.shape[1], order)))
    _, found = jax.lax.while_loop(lambda state: state[0].any(), add_group, start)
    return found


def _integrate_group(
    structure: Structure,
    working: Array,
    signs: Array,
    counts: Array,
    levels: Array,
    sizes: Sizes,
    order: int,
    legendre: int | None,
) -> Array:
    """`integrate`, for studies whose conditional modes can all be stored at once."""
    size, levels, rules = structure.size, levels.T, RuleSet.of(legendre)
    last = size - 1
    integrand = build(structure, working, signs, order)
    # Placing the nodes needs no derivatives by the parameters.
    plain = integrand.without_derivatives()

    def with_nested_integrated(cells: CellModel) -> CellModel:
        if not isinstance(cells, NestedBinomials):
            return cells
        constants = [plain.constants[j].value for j in cells.variables[1:]]
        return IntegratedBinomials(
            cells.variables,
            cells.columns,
            settings=cells.settings,
            nested=cells,
            logit=cells.logit_function(constants, signs, order),
            rules=rules,
            levels=levels[size],
            order=order,
            by_study=integrand.constants_by_study,
        )

    observed, offsets = [], []
    for cells in [with_nested_integrated(cells) for cells in structure.cell_models]:
        prepared, offset = cells.prepare(counts.T[np.array([*cells.columns, *cells.settings])])
        observed.append(Observed(cells, prepared))
        offsets.append(offset)
    if rules.centred:
        node_count, nodes_numbered = outer_nodes.centred(
            plain, observed, levels[:size], sizes, structure.near_normal
        )
    else:
        node_count, nodes_numbered = outer_nodes.fixed(rules, levels[:size])

    @jax.jit
    def evaluate_tile(number: Array) -> tuple[Array, Array, Jet, Jet]:
        """For each outer node of a tile: its study, and its term of the integral in three parts.

        They are the logarithm of the term's scale, the log-likelihood of the counts that do not
        depend on the last axis, and the integral along that axis relative to the scale.
        """
        nodes = nodes_numbered(number * sizes.tile + jnp.arange(sizes.tile))
        study, scale = nodes.study, nodes.last_scale
        *point, centre = nodes.point
        level, own = take(levels[last], study), outer_nodes.for_studies(observed, study)
        inner_counts = [one for one in own if last in one.cells.variables]
        outer_counts = [one for one in own if last not in one.cells.variables]
        outer = integrand.outer([Jet(x) for x in point], study)
        outer = outer._replace(conditions=barrier(outer.conditions))
        if rules.centred and not structure.near_normal:
            # The last axis's conditional mode is not linear in the outer nodes, so find it anew.
            fixed = outer.without_derivatives()
            centre, scale = modes.find_last(
                lambda node: plain.complete(fixed, node, study), inner_counts, centre, scale
            )

        def log_inner_term(i: Array) -> Jet:
            standard, log_weight = rules.node(level, i)
            node = barrier(centre + scale * standard)
            logits = integrand.complete(outer, Jet(node), study)
            return _log_likelihood(inner_counts, logits) + (log_weight - node**2 / 2)

        largest, inner_sum = expansions.sum_exp(log_inner_term, take(rules.counts, level.max()))
        log_outer = _log_likelihood(outer_counts, outer.logits)
        log_scale = largest + log_outer.value + nodes.log_weight + jnp.log(scale)
        log_scale -= sum(x**2 for x in point) / 2  # The outer nodes' normal density.
        return study, jnp.where(nodes.real, log_scale, -jnp.inf), log_outer, inner_sum

    def scaled_term(log_outer: Jet, inner_sum: Jet) -> Jet:
        """The outer factor's value is in the scale already, so it adds only its derivatives."""
        return jets.exp(log_outer, jnp.ones_like(inner_sum.value)) * inner_sum

    def add_tile(number: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
        """A running log-sum-exp: each study's largest log scale, and its sums relative to that."""
        largest_before, sums = totals
        study, log_scale, log_outer, inner_sum = evaluate_tile(number)
        by_study = jnp.where(study == np.arange(BLOCK)[:, None], barrier(log_scale), -jnp.inf)
        largest = jnp.maximum(largest_before, by_study.max(1))
        weights = barrier(jnp.exp(log_scale - take(largest, study)))
        # A product with a matrix of memberships, since a scatter adds in no set order on a GPU.
        memberships = jnp.where(study[:, None] == np.arange(BLOCK), weights[:, None], 0.0)
        added = expansions.flatten(scaled_term(log_outer, inner_sum)) @ memberships
        return largest, sums * jnp.exp(largest_before - largest) + added

    def example_term(number: Array) -> Jet:
        _, _, log_outer, inner_sum = evaluate_tile(number)
        return scaled_term(log_outer, inner_sum)

    tiles = jax.lax.div(node_count + sizes.tile - 1, sizes.tile)
    layout = jax.eval_shape(example_term, tiles)
    empty = jnp.full(BLOCK, expansions.LOG_ZERO), jnp.zeros((expansions.flat_length(layout), BLOCK))
    largest, sums = jax.lax.fori_loop(0, tiles, add_tile, empty)
    likelihoods = expansions.unflatten(sums, layout, working.shape[1], order)
    result = expansions.logarithm(likelihoods, largest + sum(offsets))
    return jnp.where(levels[0, :, None, None] > 0, result, 0.0)
