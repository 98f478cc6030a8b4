"""Raise each study's nodes, axis by axis, until its log-likelihood settles."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxvine.model.adaptive import integrate
from jaxvine.model.rules import LADDER, TOP_LEVEL
from jaxvine.model.special import AnyArray, take
from jaxvine.model.vine import Structure

#: An axis has settled when the next level moves the study's log-likelihood by less than this.
TOLERANCE = 1e-4
_DOUBT = 50


class Settled(NamedTuple):
    levels: AnyArray
    #: At `levels`, plus what each axis gains from one more level.
    values: AnyArray
    #: The sizes of those gains, added up.
    errors: AnyArray


class _State(NamedTuple):
    levels: Array
    base: Array
    gains: Array
    #: For each study, whether to evaluate `base`, and then each of `gains`.
    wanted: Array


def settle(
    structure: Structure,
    working: Array,
    signs: Array,
    yes: Array,
    no: Array,
    levels: Array,
    tile: int,
    tolerance: Array | float = TOLERANCE,
    ceiling: Array | float = jnp.inf,
) -> Settled:
    """Refine one block of studies from `levels` up. An infinite tolerance only evaluates.

    No level rises once the block has `ceiling` nodes, and `errors` then shows what is left.
    """
    size = structure.size
    raised = jnp.eye(size + 1, size, k=-1, dtype=levels.dtype)

    def refine(state: _State) -> _State:
        def value(trial: tuple[Array, Array]) -> Array:
            own = jnp.where(trial[1][:, None], state.levels + trial[0], 0)
            return integrate(structure, working, signs, yes, no, own, tile, False)[0]

        values = jax.lax.map(value, (raised, state.wanted.T)).T
        base = jnp.where(state.wanted[:, 0], values[:, 0], state.base)
        gains = jnp.where(state.wanted[:, 1:], values[:, 1:] - base[:, None], state.gains)
        sizes = jnp.where(state.levels < TOP_LEVEL, jnp.abs(gains), 0)
        sizes *= take(jnp.asarray(LADDER), state.levels).prod(1).sum() < ceiling
        # A badly resolved axis makes the others look unsettled too, so the worst go first.
        worst = sizes.max(1, keepdims=True)
        rough = (sizes > tolerance) & (sizes >= 0.1 * worst)
        # It can also make them look settled by chance. Otherwise a settled axis stays so.
        again = (sizes > tolerance) | (worst > _DOUBT * tolerance)
        # Where one axis rises, its trial is the next value.
        wanted = jnp.c_[rough.sum(1) > 1, again]
        return _State(state.levels + rough, base + (gains * rough).sum(1), gains, wanted)

    wanted = (levels[:, :1] > 0) & ((jnp.arange(size + 1) == 0) | jnp.isfinite(tolerance))
    start = _State(levels, jnp.zeros(len(yes)), jnp.zeros(yes.shape), wanted)
    end = jax.lax.while_loop(lambda state: state.wanted.any(), refine, start)
    return Settled(end.levels, end.base + end.gains.sum(1), jnp.abs(end.gains).sum(1))
