"""Raise each study's nodes, axis by axis, until its log-likelihood settles.

The same steps run on the host for a fit, and inside a compiled loop for `loglik`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxvine.integration.rules import LADDER, TOP_LEVEL, can_check
from jaxvine.model.special import AnyArray, namespace

#: An axis has settled when the next level moves the study's log-likelihood by less than this.
TOLERANCE = 1e-4
#: A badly resolved axis makes the others look unsettled too, so axes that move by less than this
#: share of the worst one wait their turn.
_WAITING = 0.1
#: It can also make them look settled by chance, if it moves by this many tolerances.
_DOUBT = 50
#: Derivatives raise no axis past this level. By a singular copula they would never settle.
_DERIVATIVES_TOP = LADDER.index(23)


class Settled(NamedTuple):
    levels: AnyArray
    #: Each study's expansion at `levels`, and what each axis adds to it with one more level.
    base: AnyArray
    gains: AnyArray
    #: For each study, whether `base`, and then each of `gains`, is yet to be evaluated.
    wanted: AnyArray

    @property
    def correction(self) -> AnyArray:
        return self.gains.sum(1)

    @property
    def values(self) -> AnyArray:
        return self.base[:, 0, 0] + self.gains[..., 0, 0].sum(1)

    @property
    def error(self) -> AnyArray:
        return abs(self.gains[..., 0, 0]).sum()


def node_count(levels: AnyArray) -> AnyArray:
    return namespace(levels).asarray(LADDER)[levels].prod(1).sum()


def _derivative_sizes(total: np.ndarray, gains: np.ndarray, floors: np.ndarray) -> np.ndarray:
    """The squared changes in gradient and curvature, in units of the parameter's information.

    The first is about what a maximum would lose by being placed with that error.
    """
    information = np.fmax(np.abs(total.diagonal()[1:]), floors)
    slopes, bends = gains[..., 0, 1:], gains.diagonal(0, -2, -1)[..., 1:]
    return np.fmax.reduce(slopes**2 / information + (bends / information) ** 2, axis=-1)


def settle(
    evaluate: Callable[[AnyArray], AnyArray],
    levels: AnyArray,
    shape: tuple[int, int],
    tolerance: float = TOLERANCE,
    ceiling: float = np.inf,
    floors: np.ndarray | None = None,
    variables: int = 2,
) -> Settled:
    """Refine from `levels` up. `evaluate` takes a stack of levels to expansions of this `shape`.

    No level rises once the studies have `ceiling` nodes, and `error` then shows what is left.
    With `floors`, the least information to assume of each parameter, derivatives must settle too.
    An axis at level 1 stays there: nothing depends on it. Over three `variables` need naming.
    """
    xp, (count, size) = namespace(levels), levels.shape
    raised = np.eye(size + 1, size, k=-1, dtype=int)[:, None]

    def refine(state: Settled) -> Settled:
        trials = xp.where(state.wanted.T[..., None], state.levels + raised, 0)
        found, wanted = evaluate(trials).swapaxes(0, 1), state.wanted[..., None, None]
        base = xp.where(wanted[:, 0], found[:, 0], state.base)
        gains = xp.where(wanted[:, 1:], found[:, 1:] - base[:, None], state.gains)
        sizes = xp.abs(gains[..., 0, 0])
        if floors is not None:
            by_slopes = _derivative_sizes(base.sum(0) + gains.sum((0, 1)), gains, floors)
            sizes = np.fmax(sizes, by_slopes * (state.levels < _DERIVATIVES_TOP))
        sizes = xp.where(state.levels < TOP_LEVEL, sizes, 0)
        sizes *= node_count(state.levels) < ceiling
        worst = sizes.max(1, keepdims=True)
        rough = (sizes > tolerance) & (sizes >= _WAITING * worst)
        if variables > 3:
            full = ~can_check(state.levels + rough, variables)[:, None]
            rough &= ~full | (np.arange(size) >= variables - 2)
        again = ((sizes > tolerance) | (worst > _DOUBT * tolerance)) & (state.levels > 1)
        again &= rough.any(1, keepdims=True)
        # Where one axis rises, its trial is the next base.
        base += xp.where(rough[..., None, None], gains, 0.0).sum(1)
        return Settled(state.levels + rough, base, gains, xp.c_[rough.sum(1) > 1, again])

    present = xp.c_[levels[:, :1] > 0, levels > 1]
    state = Settled(levels, xp.zeros((count, *shape)), xp.zeros((count, size, *shape)), present)
    if xp is not np:
        return jax.lax.while_loop(lambda state: state.wanted.any(), refine, state)
    while state.wanted.any():
        with np.errstate(invalid="ignore"):
            state = refine(state)
    return state
