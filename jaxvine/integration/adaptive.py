"""The adaptive rule for one block of studies.

Each study has its own number of nodes on each axis, and these are *data*: refining the rule,
or padding the block, compiles nothing. A *line* is one run of nodes along the innermost axis.
The block's lines are numbered end to end and worked through in tiles of a fixed size.

Derivatives are those of the integral, taken under the integral sign with the nodes held still.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.integration import expansions, placement
from jaxvine.integration.placement import Observed
from jaxvine.integration.rules import LADDER, ladder_tables
from jaxvine.model import jets
from jaxvine.model.integrand import Integrand, Outer, Structure, build
from jaxvine.model.jets import Jet
from jaxvine.model.special import keep, take

BLOCK = 32
_START_SPREAD = 1.75  # Times the three nodes, it puts the starts at 0 and ±3.
_LOWEST = -1e300  # Stands for log 0 where -inf less -inf would give NaN.


class Shape(NamedTuple):
    """The sizes that are fixed at compile time."""

    #: Lines in a tile. A CPU wants them in its cache; an accelerator wants few, large steps.
    tile: int
    #: The most nodes that any axis may have.
    widest: int


class _Items(NamedTuple):
    """Combinations of outer nodes, numbered study by study."""

    #: A column an item: its `Frame`, flattened, then its log weight. Every depth shares this table.
    table: Array
    first: Array
    #: How many items each study has.
    counts: Array


class _Children(NamedTuple):
    study: Array
    live: Array
    point: tuple[Array, ...]
    last_scale: Array
    log_weight: Array


def _branch(parents: _Items, levels: Array, axis: Array | int, numbers: Array) -> _Children:
    """Children `numbers` of `parents`, which have one for each of their nodes on `axis`."""
    nodes, log_weights = (jnp.asarray(table).ravel() for table in ladder_tables())
    width = take(jnp.asarray(LADDER), levels)
    ends = (
        np.tri(BLOCK, dtype=int) * jnp.stack([parents.counts * width, parents.counts])[:, None]
    ).sum(2)
    total = ends[0, -1]
    # Spare places in the last tile repeat the last child, so they cost no extra search.
    live, numbers = numbers < total, jnp.minimum(numbers, total - 1)
    study = (numbers[:, None] >= ends[0]).sum(1)
    count, across = take(parents.counts, study), take(width, study)
    within = numbers - take(ends[0], study) + count * across
    parent = parents.first + take(ends[1], study) - count + jax.lax.div(within, across)
    node = take(levels, study) * LADDER[-1] + jax.lax.rem(within, across)

    *frame, last_scale, _, log_weight = take(parents.table, parent)
    point, direction = frame[: len(frame) // 2], frame[len(frame) // 2 :]
    scale = sum(jnp.where(a == axis, move, 0.0) for a, move in enumerate(direction))
    log_weight += jnp.where(axis < 0, 0.0, take(log_weights, node) + jnp.log(scale))
    moved = tuple(at + take(nodes, node) * by for at, by in zip(point, direction, strict=True))
    return _Children(study, live, moved, last_scale, log_weight)


def _of_studies(tables: Sequence[Observed], study: Array) -> list[Observed]:
    return [(table, keep(take(own, study))) for table, own in tables]


def _outer_items(
    integrand: Integrand, tables: Sequence[Observed], levels: Array, shape: Shape, linear: bool
) -> _Items:
    """Centre every axis but the innermost: first for each study, then for each outer node."""
    size, tile = len(levels), shape.tile
    room = 6 * BLOCK + sum(BLOCK * shape.widest**depth + tile for depth in range(size - 1))
    # Nodes on an axis before the first are where each study's mode is sought from. A study that
    # lies far from a non-normal copula's ridge has two modes: one that believes its root, and one
    # that believes the others. So it gets three starts.
    starts = jnp.minimum(levels[:1], 1) * (1 if linear else LADDER.index(3))
    levels = jnp.concatenate([starts, levels])

    def deepen(free: Array, parents: _Items) -> _Items:
        counts = parents.counts * take(jnp.asarray(LADDER), levels[free])
        first = parents.first + parents.counts.sum()

        def fill(number: Array, table: Array) -> Array:
            numbers = number * tile + jnp.arange(tile)
            children = _branch(parents._replace(table=table), levels[free], free - 1, numbers)
            own = _of_studies(tables, children.study)
            frame = placement.centre(integrand, own, children.study, children.point, free)
            # With one mode nothing reads the mass, and this lets the compiler drop it.
            frame = frame._replace(mass=children.log_weight) if linear else frame
            rows = jnp.stack([*jax.tree.leaves(frame), children.log_weight])
            return jax.lax.dynamic_update_slice_in_dim(table, rows, first + number * tile, 1)

        tiles = jax.lax.div(counts.sum() + tile - 1, tile)
        items = _Items(jax.lax.fori_loop(0, tiles, fill, parents.table), first, counts)
        return items if linear else _merge_modes(items, free == 0)

    table = jnp.broadcast_to(
        _START_SPREAD * np.eye(2 * size + 3)[size, :, None], (2 * size + 3, room)
    )
    start = _Items(table, jnp.zeros((), int), jnp.ones(BLOCK, int))
    return jax.lax.fori_loop(0, size - 1, deepen, start)


def _merge_modes(items: _Items, wanted: Array) -> _Items:
    """One item a study, in the columns after `items`. Those are spare if it is not `wanted`."""
    present = jnp.minimum(items.counts, 1)
    before = (np.tri(BLOCK, k=-1, dtype=int) * jnp.stack([items.counts, present])[:, None]).sum(2)
    rows = items.first + before[0, :, None] + jnp.minimum(np.arange(3), items.counts[:, None] - 1)
    *columns, last_scale, mass, _ = take(items.table, rows)
    size = len(columns) // 2
    frame = placement.merge(
        placement.Frame(tuple(columns[:size]), tuple(columns[size:]), last_scale, mass)
    )
    merged = jnp.stack([*jax.tree.leaves(frame), jnp.zeros(BLOCK)])
    # Close the gaps that absent studies leave.
    order = (np.arange(BLOCK)[:, None] >= before[1] + present).sum(1)
    end = items.first + items.counts.sum()
    table = jax.lax.dynamic_update_slice_in_dim(
        items.table, take(merged, jnp.minimum(order, BLOCK - 1)), end, 1
    )
    return _Items(
        table, jnp.where(wanted, end, items.first), jnp.where(wanted, present, items.counts)
    )


def _log_tables(tables: Sequence[Observed], logits: Sequence[Jet]) -> Jet:
    terms = (table.log_ratio(own, [logits[j] for j in table.variables]) for table, own in tables)
    return jets.total([Jet(jnp.zeros(())), *terms])


def _log_sum(terms: Callable[[Array], Jet], count: Array) -> tuple[Array, Jet]:
    """The sum of exp(terms(i)) for i below `count`, as a peak and the sum over exp(peak)."""
    traced_once = jax.jit(terms)

    def add(i: Array, state: tuple[Array, Jet]) -> tuple[Array, Jet]:
        term = traced_once(i)
        height = keep(term.value)
        peak = jnp.maximum(state[0], height)
        old, new = keep((jnp.exp(state[0] - peak), jnp.exp(height - peak)))
        return peak, state[1] * old + jets.exp(term, new)

    def like(i: Array) -> Jet:
        term = traced_once(i)
        return jets.exp(term, term.value)

    empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(like, count))
    return jax.lax.fori_loop(0, count, add, (jnp.full_like(empty.value, _LOWEST), empty))


def integrate(
    structure: Structure,
    working: Array,
    signs: Array,
    counts: Array,
    levels: Array,
    shape: Shape,
    order: int,
) -> Array:
    """Each study's log-likelihood less its coefficients, as an expansion of this `order`.

    `counts` and `levels` have `BLOCK` rows. A study at level 0 gives zeros.
    """
    size, levels, ladder = structure.size, levels.T, jnp.asarray(LADDER)
    integrand = build(structure, working, signs, order)
    still = integrand.held_still()
    prepared, references = zip(
        *(table.prepare(counts.T[np.array(table.columns)]) for table in structure.tables),
        strict=True,
    )
    observed = list(zip(structure.tables, prepared, strict=True))
    items = _outer_items(still, observed, levels, shape, structure.linear)
    nodes, log_weights = (jnp.asarray(table).ravel() for table in ladder_tables())

    @jax.jit
    def lines(number: Array) -> tuple[Array, Array, Jet, Jet]:
        """For a tile: each line's study and height, and the two factors of its integral."""
        study, live, (*point, middle), scale, log_weight = _branch(
            items, levels[-2], size - 2, number * shape.tile + jnp.arange(shape.tile)
        )
        level, tables = take(levels[-1], study), _of_studies(observed, study)
        inner = [pair for pair in tables if size - 1 in pair[0].variables]
        outer = integrand.outer(list(map(Jet, point)), study)
        outer = outer._replace(conditions=keep(outer.conditions))
        if not structure.linear:
            held = Outer(*([Jet(jet.value) for jet in part] for part in outer))
            middle, scale = placement.centre_last(still, inner, held, study, middle, scale)

        def term(i: Array) -> Jet:
            place = level * LADDER[-1] + i
            node = keep(middle + scale * take(nodes, place))
            logits = integrand.complete(outer, Jet(node), study)
            return _log_tables(inner, logits) + (take(log_weights, place) - node**2 / 2)

        peak, mass = _log_sum(term, take(ladder, level.max()))
        rest = _log_tables(
            [pair for pair in tables if size - 1 not in pair[0].variables], outer.logits
        )
        height = peak + rest.value + log_weight + jnp.log(scale) - sum(x**2 for x in point) / 2
        return study, jnp.where(live, height, -jnp.inf), rest, mass

    def product(rest: Jet, mass: Jet) -> Jet:
        return jets.exp(rest, jnp.ones_like(mass.value)) * mass

    def add_tile(number: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
        study, height, *factors = lines(number)
        # A product with a matrix of memberships, since a scatter adds in no set order on a GPU.
        heights = jnp.where(study == np.arange(BLOCK)[:, None], keep(height), -jnp.inf)
        highest = jnp.maximum(totals[0], heights.max(1))
        shares = keep(jnp.exp(height - take(highest, study)))
        members = jnp.where(study[:, None] == np.arange(BLOCK), shares[:, None], 0.0)
        added = expansions.flatten(product(*factors)) @ members
        return highest, totals[1] * jnp.exp(totals[0] - highest) + added

    tiles = jax.lax.div(
        (items.counts * take(ladder, levels[-2])).sum() + shape.tile - 1, shape.tile
    )
    layout = jax.eval_shape(lambda number: product(*lines(number)[2:]), tiles)
    empty = jnp.full(BLOCK, _LOWEST), jnp.zeros((expansions.flat_length(layout), BLOCK))
    highest, sums = jax.lax.fori_loop(0, tiles, add_tile, empty)
    moments = expansions.unflatten(sums, layout, working.shape[1], order)
    result = expansions.logarithm(moments, highest + sum(references))
    return jnp.where(levels[0, :, None, None] > 0, result, 0.0)
