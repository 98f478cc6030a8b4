"""Enumerate a block's *outer nodes*: its combinations of nodes on all axes but the innermost.

A study's adaptive nodes form a tree. Its posterior mode places the nodes of the first axis. Given
each of those, a conditional mode places the nodes of the second axis, and so on.

Each study has its own number of nodes on each axis. All the block's nodes are numbered end to end,
study by study, and a node is worked out from its number. So the numbers of nodes are *data*:
refining the rule, or padding the block, compiles nothing.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.integration import modes
from jaxvine.integration.modes import Mode, Observed
from jaxvine.integration.rules import NODE_COUNTS, RuleSet, most_modes
from jaxvine.model.integrand import Integrand
from jaxvine.model.special import barrier, take

#: The number of studies that are integrated together.
BLOCK = 32
#: Where a study's posterior may have two modes, they are sought from the nodes of a three-point
#: rule on the first axis. With this scale those are at about 0 and ±3.
_STARTS = 3
_START_SCALE = 1.75
#: The modes of so many tiles are stored at a time. All of a store is written at each evaluation, so
#: one that held a whole block of the finest rules would take longer than most integrals do.
_STORED_TILES = 24


class Sizes(NamedTuple):
    """The sizes that are fixed at compile time."""

    #: The number of outer nodes that are evaluated at once.
    tile: int
    #: The most nodes that any axis may have.
    most_nodes: int


class OuterNodes(NamedTuple):
    """Some nodes of the tree. Every array runs over them."""

    #: The study's number in the block.
    study: Array
    #: False for a place past the last node, which only fills a tile.
    real: Array
    #: A coordinate for each axis. On the axes that have no node yet, it is the expected mode.
    point: tuple[Array, ...]
    #: The posterior SD on the innermost axis.
    last_scale: Array
    log_weight: Array


#: How many outer nodes there are, and a function from some of their numbers to those nodes.
Enumeration = tuple[Array, Callable[[Array], OuterNodes]]


class _Layer(NamedTuple):
    """The modes at one depth of the tree, numbered study by study."""

    #: A column for each mode: its `Mode`, flattened, then its log weight. All layers share it.
    store: Array
    #: The column of this layer's first mode.
    first: Array
    #: How many modes each study has, shape (BLOCK,).
    counts: Array


def _most_modes_of_study(size: int, sizes: Sizes) -> int:
    """How many conditional modes one study can have, over all layers of its tree."""
    return sum(most_modes(size, depth, sizes.most_nodes) for depth in range(1, size - 1))


def fits_one_store(size: int, sizes: Sizes) -> bool:
    """Whether a whole block's modes can always be stored at once, with `size` variables."""
    return BLOCK * _most_modes_of_study(size, sizes) <= _STORED_TILES * sizes.tile


def groups_to_store(levels: Array, sizes: Sizes) -> Array:
    """For each study, the number of a group whose modes can be stored together.

    `levels` has shape (variables, BLOCK). The numbers ascend, and some may be skipped.
    """
    by_layer = accumulate(take(jnp.asarray(NODE_COUNTS), levels[:-2]), jnp.multiply)
    (before,) = _running_totals(reduce(jnp.add, by_layer)[None], inclusive=False)
    return jax.lax.div(before, _STORED_TILES * sizes.tile)


def _running_totals(counts: Array, inclusive: bool) -> Array:
    """The cumulative sums of each row, as one kernel. XLA's `cumsum` would compile to a dozen."""
    return (np.tri(BLOCK, k=0 if inclusive else -1, dtype=int) * counts[:, None]).sum(2)


def _children(parents: _Layer, levels: Array, axis: Array | int, numbers: Array) -> OuterNodes:
    """The nodes with these `numbers`, when each of `parents` places its study's rule on `axis`.

    `levels` has that rule for each study. Axis -1 stands for the starts of the search for the
    study's mode, which have no quadrature weight.
    """
    rules = RuleSet.of()
    nodes_per_parent = take(rules.counts, levels)
    # Row 0: where each study's children end. Row 1: where its parents end.
    ends = _running_totals(
        jnp.stack([parents.counts * nodes_per_parent, parents.counts]), inclusive=True
    )
    total = ends[0, -1]
    # Spare places in the last tile repeat the last child, so they cost no extra search.
    real, numbers = numbers < total, jnp.minimum(numbers, total - 1)
    study = (numbers[:, None] >= ends[0]).sum(1)
    parent_count, width = take(parents.counts, study), take(nodes_per_parent, study)
    within_study = numbers - take(ends[0], study) + parent_count * width
    parent = parents.first + take(ends[1], study) - parent_count + jax.lax.div(within_study, width)
    node, own_log_weight = rules.node(take(levels, study), jax.lax.rem(within_study, width))

    mode, log_weight = _read(parents.store, parent)
    scale = sum(jnp.where(a == axis, move, 0.0) for a, move in enumerate(mode.direction))
    log_weight += jnp.where(axis < 0, 0.0, own_log_weight + jnp.log(scale))
    point = tuple(at + node * by for at, by in zip(mode.point, mode.direction, strict=True))
    return OuterNodes(study, real, point, mode.last_scale, log_weight)


def _read(store: Array, columns: Array) -> tuple[Mode, Array]:
    """The modes in these columns of a layer's store, and their log weights."""
    *coordinates, last_scale, log_mass, log_weight = take(store, columns)
    size = len(coordinates) // 2
    point, direction = tuple(coordinates[:size]), tuple(coordinates[size:])
    return Mode(point, direction, last_scale, log_mass), log_weight


def for_studies(observed: Sequence[Observed], study: Array) -> list[Observed]:
    """With each node's own study's counts along the last axis."""
    return [Observed(cells, barrier(take(prepared, study))) for cells, prepared in observed]


def _deepest_layer(
    integrand: Integrand,
    observed: Sequence[Observed],
    levels: Array,
    sizes: Sizes,
    near_normal: bool,
) -> _Layer:
    """Grow the tree, layer by layer, to the modes that place the last outer axis."""
    size = len(levels)
    starts = 1 if near_normal else _STARTS
    # With two axes only the studies' own modes are needed, and they fill no whole tile.
    tile = sizes.tile if size > 2 else BLOCK * starts
    # The last study of a group may begin at the end of the group's share.
    of_study = _most_modes_of_study(size, sizes)
    conditional = min(BLOCK * of_study, _STORED_TILES * sizes.tile + of_study)
    # There is also room for the starts, the studies' own modes, and a tile to spare in each layer.
    columns = conditional + (2 * _STARTS + 1) * BLOCK + (size - 1) * tile
    # The starts of the search are treated as nodes on an axis before the first. A study that lies
    # far from a non-normal copula's ridge has two modes, one that fits its root variable's counts
    # and one that fits the others', so it gets several starts.
    start_level = NODE_COUNTS.index(starts)
    levels = jnp.concatenate([jnp.minimum(levels[:1], 1) * start_level, levels])

    def next_layer(first_free: Array, parents: _Layer) -> _Layer:
        """For each child of `parents`, the mode over the axes from `first_free` on."""
        counts = parents.counts * take(jnp.asarray(NODE_COUNTS), levels[first_free])
        first = parents.first + parents.counts.sum()

        def fill_tile(number: Array, store: Array) -> Array:
            numbers = number * tile + jnp.arange(tile)
            nodes = _children(
                parents._replace(store=store), levels[first_free], first_free - 1, numbers
            )
            own = for_studies(observed, nodes.study)
            mode = modes.find(integrand, own, nodes.study, nodes.point, first_free)
            if near_normal:
                # Only merging reads the mass. Storing anything else lets the compiler drop it.
                mode = mode._replace(log_mass=nodes.log_weight)
            rows = jnp.stack([*jax.tree.leaves(mode), nodes.log_weight])
            return jax.lax.dynamic_update_slice_in_dim(store, rows, first + number * tile, 1)

        tiles = jax.lax.div(counts.sum() + tile - 1, tile)
        layer = _Layer(jax.lax.fori_loop(0, tiles, fill_tile, parents.store), first, counts)
        return layer if near_normal else _merge_starts(layer, first_free == 0)

    # Each study's tree begins at the origin, with a direction along the first axis. In a column,
    # the direction follows the `size` coordinates of the point.
    rows = 2 * size + 3
    store = jnp.broadcast_to(_START_SCALE * np.eye(rows)[size, :, None], (rows, columns))
    origins = _Layer(store, jnp.zeros((), int), jnp.ones(BLOCK, int))
    return jax.lax.fori_loop(0, size - 1, next_layer, origins)


def _merge_starts(layer: _Layer, wanted: Array) -> _Layer:
    """If `wanted`, a layer with one mode a study, which covers those that its starts found.

    The merged modes are always written, to the spare columns after `layer`, to avoid a branch.
    """
    present = jnp.minimum(layer.counts, 1)
    # Row 0: the modes before each study's own. Row 1: the studies that are present before it.
    before = _running_totals(jnp.stack([layer.counts, present]), inclusive=False)
    firsts = layer.first + before[0, :, None]
    found, _ = _read(
        layer.store, firsts + jnp.minimum(np.arange(_STARTS), layer.counts[:, None] - 1)
    )
    merged = jnp.stack([*jax.tree.leaves(modes.merge(found)), jnp.zeros(BLOCK)])
    # Close the gaps that absent studies leave.
    studies = (np.arange(BLOCK)[:, None] >= before[1] + present).sum(1)
    end = layer.first + layer.counts.sum()
    store = jax.lax.dynamic_update_slice_in_dim(
        layer.store, take(merged, jnp.minimum(studies, BLOCK - 1)), end, 1
    )
    return _Layer(
        store, jnp.where(wanted, end, layer.first), jnp.where(wanted, present, layer.counts)
    )


def centred(
    integrand: Integrand,
    observed: Sequence[Observed],
    levels: Array,
    sizes: Sizes,
    near_normal: bool,
) -> Enumeration:
    """Outer nodes that follow each study's posterior. `levels` has shape (axes, BLOCK)."""
    layer = _deepest_layer(integrand, observed, levels, sizes, near_normal)
    count = (layer.counts * take(jnp.asarray(NODE_COUNTS), levels[-2])).sum()
    return count, lambda numbers: _children(layer, levels[-2], len(levels) - 2, numbers)


def fixed(rules: RuleSet, levels: Array) -> Enumeration:
    """The plain product of the `rules`, whatever the counts. `levels` has shape (axes, BLOCK)."""
    widths = take(rules.counts, levels[:-1])
    ends = jnp.cumsum(widths.prod(0))

    def nodes_numbered(numbers: Array) -> OuterNodes:
        real, numbers = numbers < ends[-1], jnp.minimum(numbers, ends[-1] - 1)
        study = (numbers[:, None] >= ends).sum(1)
        # The number within the study, read as digits with each axis's width as their base.
        rest, by_axis = take(ends, study) - 1 - numbers, []
        for level, width in zip(take(levels[:-1], study), take(widths, study), strict=True):
            by_axis.append(rules.node(level, jax.lax.rem(rest, width)))
            rest = jax.lax.div(rest, width)
        point, log_weights = zip(*barrier(by_axis), strict=True)
        # The innermost axis has centre 0 and scale 1.
        centre, scale = 0 * point[0], 1 + 0 * point[0]
        return OuterNodes(study, real, (*point, centre), scale, reduce(jnp.add, log_weights))

    return ends[-1], nodes_numbered
