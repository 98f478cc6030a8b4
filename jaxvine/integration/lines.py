"""Lay out a block's lines: runs of nodes along the innermost axis, numbered end to end.

Each study has its own number of nodes on each axis, and these are *data*: refining the rule, or
padding the block, compiles nothing.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.integration import placement
from jaxvine.integration.placement import Observed
from jaxvine.integration.rules import LADDER, Ladder, most_frames
from jaxvine.model.integrand import Integrand
from jaxvine.model.special import keep, take

BLOCK = 32
_START_SPREAD = 1.75  # Times the three nodes, it puts the starts at 0 and ±3.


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


class Lines(NamedTuple):
    study: Array
    live: Array
    point: tuple[Array, ...]
    last_scale: Array
    log_weight: Array


def _branch(parents: _Items, levels: Array, axis: Array | int, numbers: Array) -> Lines:
    """Children `numbers` of `parents`, which have one for each of their nodes on `axis`."""
    ladder = Ladder.of()
    width = take(ladder.counts, levels)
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
    node, own_weight = ladder.node(take(levels, study), jax.lax.rem(within, across))

    *frame, last_scale, _, log_weight = take(parents.table, parent)
    point, direction = frame[: len(frame) // 2], frame[len(frame) // 2 :]
    scale = sum(jnp.where(a == axis, move, 0.0) for a, move in enumerate(direction))
    log_weight += jnp.where(axis < 0, 0.0, own_weight + jnp.log(scale))
    moved = tuple(at + node * by for at, by in zip(point, direction, strict=True))
    return Lines(study, live, moved, last_scale, log_weight)


def of_studies(tables: Sequence[Observed], study: Array) -> list[Observed]:
    return [(table, keep(take(own, study))) for table, own in tables]


def _outer_items(
    integrand: Integrand, tables: Sequence[Observed], levels: Array, shape: Shape, straight: bool
) -> _Items:
    """Centre every axis but the innermost: first for each study, then for each outer node."""
    # With two axes there are only the studies' own modes to find, and they fill no whole tile.
    size = len(levels)
    tile = shape.tile if size > 2 else BLOCK * (1 if straight else 3)
    room = 6 * BLOCK + sum(
        BLOCK * most_frames(size, depth, shape.widest) + tile for depth in range(size - 1)
    )
    # Nodes on an axis before the first are where each study's mode is sought from. A study that
    # lies far from a non-normal copula's ridge has two modes: one that believes its root, and one
    # that believes the others. So it gets three starts.
    starts = jnp.minimum(levels[:1], 1) * (1 if straight else LADDER.index(3))
    levels = jnp.concatenate([starts, levels])

    def deepen(free: Array, parents: _Items) -> _Items:
        counts = parents.counts * take(jnp.asarray(LADDER), levels[free])
        first = parents.first + parents.counts.sum()

        def fill(number: Array, table: Array) -> Array:
            numbers = number * tile + jnp.arange(tile)
            children = _branch(parents._replace(table=table), levels[free], free - 1, numbers)
            own = of_studies(tables, children.study)
            frame = placement.centre(integrand, own, children.study, children.point, free)
            # With one mode nothing reads the mass, and this lets the compiler drop it.
            frame = frame._replace(mass=children.log_weight) if straight else frame
            rows = jnp.stack([*jax.tree.leaves(frame), children.log_weight])
            return jax.lax.dynamic_update_slice_in_dim(table, rows, first + number * tile, 1)

        tiles = jax.lax.div(counts.sum() + tile - 1, tile)
        items = _Items(jax.lax.fori_loop(0, tiles, fill, parents.table), first, counts)
        return items if straight else _merge_modes(items, free == 0)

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


#: How many lines there are, and a function from some of their numbers to those lines.
Laid = tuple[Array, Callable[[Array], Lines]]


def centred(
    integrand: Integrand, tables: Sequence[Observed], levels: Array, shape: Shape, straight: bool
) -> Laid:
    """Through each study's posterior. `levels` has a row an axis."""
    items = _outer_items(integrand, tables, levels, shape, straight)
    count = (items.counts * take(jnp.asarray(LADDER), levels[-2])).sum()
    return count, lambda numbers: _branch(items, levels[-2], len(levels) - 2, numbers)


def fixed(ladder: Ladder, levels: Array) -> Laid:
    """At the ladder's own nodes, whatever the counts."""
    widths = take(ladder.counts, levels[:-1])
    ends = jnp.cumsum(widths.prod(0))

    def lines(numbers: Array) -> Lines:
        live, numbers = numbers < ends[-1], jnp.minimum(numbers, ends[-1] - 1)
        study = (numbers[:, None] >= ends).sum(1)
        rest, found = take(ends, study) - 1 - numbers, []
        for level, width in zip(take(levels[:-1], study), take(widths, study), strict=True):
            found.append(ladder.node(level, jax.lax.rem(rest, width)))
            rest = jax.lax.div(rest, width)
        point, log_weights = zip(*keep(found), strict=True)
        return Lines(
            study, live, (*point, 0 * point[0]), 1 + 0 * point[0], reduce(jnp.add, log_weights)
        )

    return ends[-1], lines
