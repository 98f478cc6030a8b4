"""Raise each study's number of nodes, axis by axis, until its log-likelihood is accurate.

The error on an axis is estimated by the change that one more level on that axis makes. The same
steps run on the host for a fit, and inside a compiled loop for `loglik`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxvine.integration import expansions
from jaxvine.integration.rules import NODE_COUNTS, TOP_LEVEL, fits_in_memory
from jaxvine.model.special import AnyArray, namespace

#: An axis is accurate when the next level moves the study's log-likelihood by less than this.
TOLERANCE = 1e-4
#: A badly resolved axis makes the others look inaccurate too, so an axis is raised only if its
#: error is at least this share of the study's worst.
_SHARE_OF_WORST = 0.1
#: It can also make them look accurate by chance. After an error of this many tolerances, all the
#: study's axes are checked again.
_RECHECK_TOLERANCES = 50
#: Derivatives raise no axis past this level. Near a singular copula they would never converge.
_TOP_LEVEL_FOR_DERIVATIVES = NODE_COUNTS.index(23)


class RefinedRule(NamedTuple):
    #: Shape (studies, axes).
    levels: AnyArray
    #: Each study's expansion at `levels`, shape (studies, *expansion).
    base: AnyArray
    #: What one more level on each axis adds to it, shape (studies, axes, *expansion).
    changes: AnyArray
    #: Whether `base`, and then each of `changes`, is yet to be evaluated: (studies, 1 + axes).
    pending: AnyArray

    @property
    def correction(self) -> AnyArray:
        """About what one more level on all axes would add to each study's expansion."""
        return self.changes.sum(1)

    @property
    def values(self) -> AnyArray:
        """Each study's log-likelihood, with that correction."""
        return expansions.value(self.base) + expansions.value(self.changes).sum(1)

    @property
    def error(self) -> AnyArray:
        """An estimate of the integration error in the total log-likelihood."""
        return abs(expansions.value(self.changes)).sum()


def node_count(levels: AnyArray) -> AnyArray:
    """The total number of nodes of all studies, from `levels` of shape (studies, axes)."""
    return namespace(levels).asarray(NODE_COUNTS)[levels].prod(1).sum()


def _derivative_errors(
    total: np.ndarray, changes: np.ndarray, least_information: np.ndarray
) -> np.ndarray:
    """For each study and axis, the error in the derivatives by the worst parameter.

    It is the squared change in the gradient over the review's information, which is about what a
    maximum would lose by being placed with that error, plus the squared relative change in the
    information.
    """
    _, _, hessian = expansions.parts(total)
    information = np.fmax(np.abs(hessian.diagonal()), least_information)
    _, gradient_changes, hessian_changes = expansions.parts(changes)
    curvature_changes = hessian_changes.diagonal(axis1=-2, axis2=-1)
    errors = gradient_changes**2 / information + (curvature_changes / information) ** 2
    return np.fmax.reduce(errors, axis=-1)


def refine(
    evaluate: Callable[[AnyArray], AnyArray],
    levels: AnyArray,
    shape: tuple[int, int],
    tolerance: float = TOLERANCE,
    ceiling: float = np.inf,
    least_information: np.ndarray | None = None,
    variables: int = 2,
) -> RefinedRule:
    """Raise `levels`, shape (studies, axes), until each axis's error is within `tolerance`.

    Args:
        evaluate: From levels (trials, studies, axes) to expansions (trials, studies, *shape). It
            may skip a study at level 0.
        levels: Where to begin. An axis at level 1 stays there, since nothing depends on it.
        shape: That of one expansion.
        tolerance: For each study and axis.
        ceiling: No level rises once the studies have so many nodes. `error` shows what is left.
        least_information: If given, derivatives must be accurate too, relative to each parameter's
            information or to this, whichever is more. It works on the host only.
        variables: The number of random effects. Past three, memory limits the outer axes.
    """
    xp = namespace(levels)
    studies, axes = levels.shape
    # Trial 0 is the rule as it stands, and trial 1 + a has axis a one level higher.
    raised = np.eye(1 + axes, axes, k=-1, dtype=int)[:, None]

    def refine_once(rule: RefinedRule) -> RefinedRule:
        trials = xp.where(rule.pending.T[..., None], rule.levels + raised, 0)
        found, pending = evaluate(trials).swapaxes(0, 1), rule.pending[..., None, None]
        base = xp.where(pending[:, 0], found[:, 0], rule.base)
        changes = xp.where(pending[:, 1:], found[:, 1:] - base[:, None], rule.changes)

        errors = xp.abs(expansions.value(changes))
        if least_information is not None:
            total = base.sum(0) + changes.sum((0, 1))
            in_derivatives = _derivative_errors(total, changes, least_information)
            errors = np.fmax(errors, in_derivatives * (rule.levels < _TOP_LEVEL_FOR_DERIVATIVES))
        # An error that no level can mend is ignored.
        errors = xp.where(rule.levels < TOP_LEVEL, errors, 0)
        errors *= node_count(rule.levels) < ceiling

        worst = errors.max(1, keepdims=True)
        rising = (errors > tolerance) & (errors >= _SHARE_OF_WORST * worst)
        if variables > 3:
            # The last two axes take no memory, and may always rise.
            too_large = ~fits_in_memory(rule.levels + rising, variables)[:, None]
            rising &= ~too_large | (np.arange(axes) >= variables - 2)
        recheck = (errors > tolerance) | (worst > _RECHECK_TOLERANCES * tolerance)
        recheck = recheck & (rule.levels > 1) & rising.any(1, keepdims=True)
        # Where a single axis rises, its trial is the next base. Otherwise that must be evaluated.
        base += xp.where(rising[..., None, None], changes, 0.0).sum(1)
        return RefinedRule(rule.levels + rising, base, changes, xp.c_[rising.sum(1) > 1, recheck])

    pending = xp.c_[levels[:, :1] > 0, levels > 1]
    rule = RefinedRule(
        levels, xp.zeros((studies, *shape)), xp.zeros((studies, axes, *shape)), pending
    )
    if xp is not np:
        return jax.lax.while_loop(lambda rule: rule.pending.any(), refine_once, rule)
    while rule.pending.any():
        with np.errstate(invalid="ignore"):
            rule = refine_once(rule)
    return rule
