"""A fit from top to bottom: find the highest of the likelihood's local maxima.

Newton's method runs from the moment estimates. If that local maximum shows signs of
`multimodality`, a `multistart` search looks for others. `ranking` picks the highest candidates,
and `convergence` finishes and checks them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from jaxvine.estimation import convergence, multistart, ranking
from jaxvine.estimation.convergence import Maximum
from jaxvine.estimation.covariance import CONVERGED
from jaxvine.estimation.multimodality import WarningSigns, approximate_errors, warning_signs
from jaxvine.estimation.multistart import (
    CLEARANCE,
    SEARCH_SETTINGS,
    STAGES,
    Candidate,
    Multistart,
    Stage,
)
from jaxvine.estimation.objective import Objective
from jaxvine.integration.expansions import parts

#: The multistart's quadrature rule is refined to this tolerance times the number of studies, or to
#: the second figure if that is less.
_SEARCH_TOLERANCE_PER_STUDY = 1e-3
_LOOSEST_SEARCH_TOLERANCE = 0.02
#: That rule can underestimate a maximum by this much. Lower candidates are not ranked.
_SEARCH_RULE_ERROR = 1.5
_MOST_RANKED = 10
#: Starts in a round of basin hopping, where the paper's rule has an error of 1 or more. A smaller
#: error gets fewer in proportion.
_MOST_HOPS = 32
#: How many lower candidates to try, if the highest does not converge.
_FALLBACKS = 2


class _Plan(NamedTuple):
    moments: np.ndarray
    #: Where the first optimisation begins.
    start: np.ndarray
    stages: Sequence[Stage]
    #: Whether the stages run even with no warning sign.
    always_search: bool

    def calls_for_search(self, signs: WarningSigns) -> bool:
        return bool(self.stages) and (any(signs) or self.always_search)


def maximise(
    objective: Objective,
    moments: np.ndarray,
    start: np.ndarray | None = None,
    restarts: int = 0,
    stages: Sequence[Stage] = STAGES,
    others: Sequence[np.ndarray] = (),
) -> tuple[Maximum, float]:
    """The highest local maximum that converges, or else the highest point that was reached.

    Args:
        objective: What to maximise.
        moments: The moment estimates, which are the default start and the centre of random ones.
        start: A user's own start. It turns off `stages`.
        restarts: How many random starts to add.
        stages: Those of the multistart search.
        others: Further starts that the model asks for, which are always tried.

    Returns:
        The maximum, and how far above it lies a point that did not converge, or 0 if none does.
    """
    planned: list[Stage] = []
    if others:
        planned.append(multistart.given_starts(others))
    if start is None:
        planned.extend(stages)
    if restarts > 0:
        planned.append(multistart.user_restarts(restarts))
    plan = _Plan(
        moments,
        moments if start is None else objective.space.inside(start, CLEARANCE),
        planned,
        always_search=bool(restarts or others),
    )
    search = _search_legendre if objective.legendre else _search_adaptive
    (best, *lower), candidates = search(objective, plan)
    if best.converged:
        rivals = tuple((one.point, candidates[0].value - one.value) for one in candidates)
        return best._replace(rivals=rivals), 0.0

    # The highest point is not a confirmed maximum. Prefer a lower one that is.
    met_singularity = objective.space.singular(best.point)
    for other in chain(lower, _fallback_maxima(objective, best, candidates)):
        if other.converged:
            return other, best.value - other.value
        best = max(best, other, key=lambda one: one.value)
        met_singularity |= objective.space.singular(other.point)
    # Last, if a copula turned singular on the way, search again within bounds where none is. A
    # penalised fit cannot, since its penalty is made from the bounds.
    if met_singularity and not objective.penalty.from_lower.any():
        space = objective.space.without_singularities()
        other, _ = maximise(replace(objective, space=space), space.inside(moments))
        if other.converged:
            return other, best.value - other.value
    return best, 0.0


def _search_adaptive(
    objective: Objective, plan: _Plan
) -> tuple[list[Maximum], Sequence[Candidate]]:
    """The finished maxima, and all candidates that the search reached. Both are best first."""
    space = objective.space

    def begin_search(start: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, Multistart]:
        """The local maximum near `start`, and a search that has it as its only candidate."""
        result, _ = objective.optimise(start, levels, SEARCH_SETTINGS)
        signs = warning_signs(
            space, objective.linear, objective.count, result.point, result.hessian
        )
        candidates = (Candidate.of(result),)
        return result.point, Multistart(objective, plan.moments, signs, levels, candidates)

    levels = objective.levels()
    point, search = begin_search(plan.start, levels)
    if plan.calls_for_search(search.signs):
        tolerance = min(_SEARCH_TOLERANCE_PER_STUDY * objective.count, _LOOSEST_SEARCH_TOLERANCE)
        levels = objective.refine(point, levels, tolerance).levels
        if (levels > search.levels).any():
            _, search = begin_search(point, levels)
        search = search.after(plan.stages)
    cutoff = search.best.value - _SEARCH_RULE_ERROR
    high_enough = [candidate for candidate in search.candidates if not candidate.value < cutoff]
    points = multistart.distinct_points(space, high_enough)[:_MOST_RANKED]
    return ranking.highest_maxima(objective, points, levels), search.candidates


def _search_legendre(
    objective: Objective, plan: _Plan
) -> tuple[list[Maximum], Sequence[Candidate]]:
    """As `_search_adaptive`, for the paper's rule.

    Warning signs are read from the adaptive rule's Hessian, since the paper's rule may only be
    measuring the curvature of one of its spurious maxima.
    """
    space = objective.space
    fit = convergence.converge_legendre(objective, plan.start)
    first = Candidate(fit.maximum.point, fit.maximum.value)
    adaptive_values, _, hessians = parts(fit.adaptive)
    hessian, rule_errors = hessians.sum(0), fit.maximum.study_values - adaptive_values
    signs = warning_signs(
        space, objective.linear, objective.count, first.point, hessian, rule_errors
    )
    search = Multistart(objective, plan.moments, signs, objective.levels(), (first,))
    if plan.calls_for_search(signs):
        search = search.after(plan.stages)
        if signs.rough_rule:
            hop_sizes = np.minimum(approximate_errors(space, first.point, hessian), space.units / 2)
            hops = round(_MOST_HOPS * min(float(np.linalg.norm(rule_errors)), 1.0))
            search = multistart.basin_hopping(search, hop_sizes, hops)
    if search.best.value > first.value + CONVERGED:
        fit = convergence.converge_legendre(objective, search.best.point)
    return [convergence.with_checked_error(objective, fit)], search.candidates


def _fallback_maxima(
    objective: Objective, failed: Maximum, candidates: Sequence[Candidate]
) -> Iterator[Maximum]:
    """Finish, one at a time, the best candidates that are not singular and differ from `failed`."""
    space = objective.space
    regular = [candidate for candidate in candidates if not space.singular(candidate.point)]
    for point in multistart.distinct_points(space, regular, [failed.point])[:_FALLBACKS]:
        yield from ranking.highest_maxima(objective, [point])
