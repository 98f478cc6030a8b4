"""Decide which of several candidate maxima is highest.

A coarse quadrature rule underestimates the likelihood where dependence is strong, so it can rank
candidates wrongly, and a fine rule is too slow to spend on all of them. They are therefore compared
in rounds, on ever finer rules. A candidate stays in while its integration error could put it first.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxvine.estimation import convergence
from jaxvine.estimation.convergence import Maximum
from jaxvine.estimation.objective import Objective
from jaxvine.estimation.trial_rules import Evaluated
from jaxvine.integration import expansions


class _Round(NamedTuple):
    #: The quadrature rule is refined to this, for each study and axis.
    tolerance: float
    #: A candidate stays if it is within this margin, plus its integration error, of the best.
    margin: float
    most_kept: int
    #: If given, those that stay are optimised on their refined rules, and cut again by this margin.
    margin_after_optimising: float | None


_ROUNDS = (
    _Round(tolerance=0.02, margin=0.3, most_kept=5, margin_after_optimising=None),
    _Round(tolerance=2e-3, margin=0.2, most_kept=4, margin_after_optimising=0.01),
)
#: Candidates that end nearer than this, in units, are the same maximum.
_SAME_DISTANCE = 0.1
#: In the final order, a converged maximum counts as this much higher than it is.
_CONVERGED_BONUS = 3e-3


class _Candidate(NamedTuple):
    point: np.ndarray
    levels: np.ndarray
    #: The rules that have been evaluated at `point`, which the next round need not repeat.
    evaluated: Evaluated
    #: The objective and the `RefinedRule` from the latest round.
    value: float = 0.0
    rule: Any = None


def highest_maxima(
    objective: Objective, points: Sequence[np.ndarray], levels: np.ndarray | None = None
) -> list[Maximum]:
    """The local maxima near `points` that could be the highest, best first.

    The adaptive rule is refined upwards from `levels`, by default the objective's first.
    """
    if objective.legendre:
        fits = (convergence.converge_legendre(objective, point) for point in points)
        return [convergence.with_checked_error(objective, fit) for fit in fits]

    levels = objective.levels() if levels is None else levels
    candidates = [_Candidate(point, levels, {}) for point in points]
    for round_ in _ROUNDS:
        last_margin = round_.margin_after_optimising
        # A single candidate needs no ranking. With non-normal copulas it is still optimised here,
        # where steps are cheaper than on the final rule.
        if len(candidates) == 1 and (last_margin is None or objective.linear):
            continue
        candidates = _map(objective, partial(_refine, objective, round_), candidates)
        candidates = _shortlist(objective, candidates, round_.margin)[: round_.most_kept]
        if last_margin is not None:
            candidates = _map(objective, partial(_optimise, objective, round_), candidates)
            candidates = _shortlist(objective, candidates, last_margin)

    def converge(candidate: _Candidate) -> Maximum:
        return convergence.converge_adaptive(objective, candidate.point, candidate.levels)

    def merit(maximum: Maximum) -> float:
        return maximum.value + (_CONVERGED_BONUS if maximum.converged else 0.0)

    return sorted(_map(objective, converge, candidates), key=merit, reverse=True)


def _map(
    objective: Objective, work: Callable[[_Candidate], Any], candidates: Sequence[_Candidate]
) -> list[Any]:
    """Several candidates share the cores. A single one keeps them for its own refinement."""
    mapper = objective.cores.map if len(candidates) > 1 else map
    return list(mapper(work, candidates))


def _refine(objective: Objective, round_: _Round, candidate: _Candidate) -> _Candidate:
    """The candidate at the same point, valued on a rule that meets this round's tolerance."""
    point = candidate.point
    rule = objective.refine(point, candidate.levels, round_.tolerance, candidate.evaluated)
    value, _, _ = expansions.parts(objective.total(point, rule.base + rule.correction))
    return candidate._replace(
        levels=rule.levels, value=np.nan_to_num(value, nan=-np.inf), rule=rule
    )


def _optimise(objective: Objective, round_: _Round, candidate: _Candidate) -> _Candidate:
    """The candidate, moved to the maximum of its refined rule."""
    result, _ = convergence.optimise_on_refined(
        objective, candidate.point, candidate.rule, round_.tolerance, convergence.TAU_RANGE
    )
    correction, _, _ = expansions.parts(np.nan_to_num(candidate.rule.correction.sum(0)))
    point = result.next_point if result.predicted_gain < round_.tolerance else result.point
    return candidate._replace(point=point, evaluated={}, value=result.value + correction)


def _shortlist(
    objective: Objective, candidates: Sequence[_Candidate], margin: float
) -> list[_Candidate]:
    """The best candidate, then each distinct one within `margin` and its own error of the best."""
    best, *others = sorted(candidates, key=lambda candidate: -candidate.value)
    kept = [best]
    for candidate in others:
        distance = objective.space.distance(candidate.point, [other.point for other in kept])
        at_most = candidate.value + np.nan_to_num(candidate.rule.error)
        if distance > _SAME_DISTANCE and at_most >= best.value - margin:
            kept.append(candidate)
    return kept
