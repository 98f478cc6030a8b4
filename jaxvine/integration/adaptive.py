"""Each study's own rule, for one block of studies.

The block's `lines` are worked through in tiles of a fixed size. Derivatives are those of the
integral, taken under the integral sign with the nodes held still.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.integration import expansions, lines, placement
from jaxvine.integration.leaves import Integrated
from jaxvine.integration.lines import BLOCK, Shape
from jaxvine.integration.placement import Observed
from jaxvine.integration.rules import Ladder
from jaxvine.model import jets
from jaxvine.model.cells import Table
from jaxvine.model.integrand import Outer, Structure, build
from jaxvine.model.jets import Jet
from jaxvine.model.layouts import Leaves
from jaxvine.model.special import keep, take


def _log_tables(tables: Sequence[Observed], logits: Sequence[Jet]) -> Jet:
    terms = (table.log_ratio(own, [logits[j] for j in table.variables]) for table, own in tables)
    return jets.total([Jet(jnp.zeros(())), *terms])


def integrate(
    structure: Structure,
    working: Array,
    signs: Array,
    counts: Array,
    levels: Array,
    shape: Shape,
    order: int,
    legendre: int | None = None,
) -> Array:
    """Each study's log-likelihood less its coefficients, as an expansion of this `order`.

    `counts` and `levels` have `BLOCK` rows. A study at level 0 gives zeros. With `legendre`,
    the nodes are the paper's.
    """
    size, levels, ladder = structure.size, levels.T, Ladder.of(legendre)
    integrand = build(structure, working, signs, order)
    still = integrand.held_still()

    def integrated(table: Table) -> Table:
        if not isinstance(table, Leaves):
            return table
        logit = table.at([still.constants[j].value for j in table.variables[1:]], signs, order)
        return Integrated(
            table.variables,
            table.columns,
            table,
            logit,
            ladder,
            levels[size],
            order,
            integrand.constants_by_study,
            settings=table.settings,
        )

    cells = list(map(integrated, structure.tables))
    prepared, references = zip(
        *(table.prepare(counts.T[np.array([*table.columns, *table.settings])]) for table in cells),
        strict=True,
    )
    observed = list(zip(cells, prepared, strict=True))
    if ladder.centred:
        count, numbered = lines.centred(still, observed, levels[:size], shape, structure.straight)
    else:
        count, numbered = lines.fixed(ladder, levels[:size])

    @jax.jit
    def tile(number: Array) -> tuple[Array, Array, Jet, Jet]:
        """Each line's study and height, and the two factors of its integral."""
        study, live, (*point, middle), scale, log_weight = numbered(
            number * shape.tile + jnp.arange(shape.tile)
        )
        level, tables = take(levels[size - 1], study), lines.of_studies(observed, study)
        inner = [pair for pair in tables if size - 1 in pair[0].variables]
        outer = integrand.outer(list(map(Jet, point)), study)
        outer = outer._replace(conditions=keep(outer.conditions))
        if ladder.centred and not structure.straight:
            held = Outer(*(list(jets.still(part)) for part in outer))
            middle, scale = placement.centre_last(
                lambda node: still.complete(held, node, study), inner, middle, scale
            )

        def term(i: Array) -> Jet:
            standard, own_weight = ladder.node(level, i)
            node = keep(middle + scale * standard)
            logits = integrand.complete(outer, Jet(node), study)
            return _log_tables(inner, logits) + (own_weight - node**2 / 2)

        peak, mass = expansions.log_sum(term, take(ladder.counts, level.max()))
        rest = _log_tables(
            [pair for pair in tables if size - 1 not in pair[0].variables], outer.logits
        )
        height = peak + rest.value + log_weight + jnp.log(scale) - sum(x**2 for x in point) / 2
        return study, jnp.where(live, height, -jnp.inf), rest, mass

    def product(rest: Jet, mass: Jet) -> Jet:
        return jets.exp(rest, jnp.ones_like(mass.value)) * mass

    def add_tile(number: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
        study, height, *factors = tile(number)
        # A product with a matrix of memberships, since a scatter adds in no set order on a GPU.
        heights = jnp.where(study == np.arange(BLOCK)[:, None], keep(height), -jnp.inf)
        highest = jnp.maximum(totals[0], heights.max(1))
        shares = keep(jnp.exp(height - take(highest, study)))
        members = jnp.where(study[:, None] == np.arange(BLOCK), shares[:, None], 0.0)
        added = expansions.flatten(product(*factors)) @ members
        return highest, totals[1] * jnp.exp(totals[0] - highest) + added

    tiles = jax.lax.div(count + shape.tile - 1, shape.tile)
    layout = jax.eval_shape(lambda number: product(*tile(number)[2:]), tiles)
    empty = jnp.full(BLOCK, expansions.LOWEST), jnp.zeros((expansions.flat_length(layout), BLOCK))
    highest, sums = jax.lax.fori_loop(0, tiles, add_tile, empty)
    moments = expansions.unflatten(sums, layout, working.shape[1], order)
    result = expansions.logarithm(moments, highest + sum(references))
    return jnp.where(levels[0, :, None, None] > 0, result, 0.0)
