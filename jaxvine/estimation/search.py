"""Find the highest of the likelihood's maxima.

A fit climbs from the moment estimates. Where that summit leaves `doubts`, a `survey` looks for
others. A `contest` ranks what was found, and `finish` checks the winner.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from jaxvine.estimation import contest, finish
from jaxvine.estimation.covariance import CONVERGED
from jaxvine.estimation.doubts import Doubts, doubts_at, rough_errors
from jaxvine.estimation.finish import Maximum
from jaxvine.estimation.surface import Surface
from jaxvine.estimation.survey import (
    CLEARANCE,
    CLIMB,
    STAGES,
    Peak,
    Stage,
    Survey,
    distinct,
    hop,
    restarting,
    starting_at,
)
from jaxvine.integration.expansions import parts

#: The survey's rule is settled to this for each study of the review, and at least to the second.
_GUIDE, _ROUGHEST_GUIDE = 1e-3, 0.02
#: That rule can underrate a summit by this much. At most so many go on to the contest.
_UNDERRATED, _CONTENDERS = 1.5, 10
#: Hops in a round, for each unit of the paper's rule's error, up to one.
_HOPS = 32
#: Lower summits to try, where the highest cannot be confirmed.
_RESERVES = 2


class _Plan(NamedTuple):
    moments: np.ndarray
    origin: np.ndarray
    stages: Sequence[Stage]
    #: Whether the stages run even where nothing is in doubt.
    insist: bool

    def surveys(self, doubts: Doubts) -> bool:
        return bool(self.stages) and (any(doubts) or self.insist)


def maximise(
    surface: Surface,
    moments: np.ndarray,
    start: np.ndarray | None = None,
    restarts: int = 0,
    stages: Sequence[Stage] = STAGES,
    others: Sequence[np.ndarray] = (),
) -> tuple[Maximum, float]:
    """The highest maximum that can be confirmed, and how much higher a point that cannot be is.

    A `start` turns off the `stages`, and the `others`: further points that are always climbed from.
    """
    origin = moments if start is None else surface.space.inside(start, CLEARANCE)
    known = [starting_at(others)] if others and start is None else []
    stages = known + [*stages] * (start is None) + [restarting(restarts)] * (restarts > 0)
    explore = _explore_legendre if surface.legendre else _explore_adaptive
    (best, *lower), peaks = explore(
        surface, _Plan(moments, origin, stages, bool(restarts or known))
    )
    if best.converged:
        return best._replace(
            rivals=tuple((p.point, peaks[0].height - p.height) for p in peaks)
        ), 0.0
    singular = surface.space.singular(best.point)
    for other in chain(lower, _reserves(surface, best, peaks)):
        if other.converged:
            return other, best.height - other.height
        best = max(best, other, key=lambda one: one.height)
        singular |= surface.space.singular(other.point)
    # Last, if a copula turned singular on the way, the highest point where none is. The penalty is
    # made from the bounds, so it would change with them.
    if singular and not surface.penalty.from_lower.any():
        space = surface.space.without_singularities()
        other = maximise(replace(surface, space=space), space.inside(moments))[0]
        if other.converged:
            return other, best.height - other.height
    return best, 0.0


def _explore_adaptive(surface: Surface, plan: _Plan) -> tuple[list[Maximum], Sequence[Peak]]:
    space, levels = surface.space, surface.levels()

    def climb(start: np.ndarray) -> tuple[np.ndarray, Survey]:
        summit, _ = surface.climb(start, levels, CLIMB)
        doubts = doubts_at(space, surface.linear, surface.count, summit.point, summit.hessian)
        return summit.point, Survey(surface, plan.moments, doubts, levels, (Peak.of(summit),))

    point, survey = climb(plan.origin)
    if plan.surveys(survey.doubts):
        tolerance = min(_GUIDE * surface.count, _ROUGHEST_GUIDE)
        levels = surface.settle(point, levels, tolerance).levels
        if (levels > survey.levels).any():
            _, survey = climb(point)
        survey = survey.after(plan.stages)
    floor = survey.peaks[0].height - _UNDERRATED
    near = distinct(space, [peak for peak in survey.peaks if not peak.height < floor])
    return contest.highest(surface, near[:_CONTENDERS], levels), survey.peaks


def _explore_legendre(surface: Surface, plan: _Plan) -> tuple[list[Maximum], Sequence[Peak]]:
    """Doubts are judged on the adaptive rule, whose Hessian has no false peaks in it."""
    space, found = surface.space, finish.on_legendre(surface, plan.origin)
    values, _, hessians = parts(found.smooth)
    hessian, gaps = hessians.sum(0), found.maximum.values - values
    first = Peak(found.maximum.point, found.maximum.height)
    doubts = doubts_at(space, surface.linear, surface.count, first.point, hessian, gaps)
    survey = Survey(surface, plan.moments, doubts, surface.levels(), (first,))
    if plan.surveys(doubts):
        survey = survey.after(plan.stages)
        if doubts.rough:
            errors = np.minimum(rough_errors(space, first.point, hessian), space.units / 2)
            survey = hop(survey, errors, round(_HOPS * min(float(np.linalg.norm(gaps)), 1.0)))
    if survey.peaks[0].height > first.height + CONVERGED:
        found = finish.on_legendre(surface, survey.peaks[0].point)
    return [finish.with_gap(surface, found)], survey.peaks


def _reserves(surface: Surface, failed: Maximum, peaks: Sequence[Peak]) -> Iterator[Maximum]:
    space = surface.space
    regular = [peak for peak in peaks if not space.singular(peak.point)]
    for point in distinct(space, regular, [failed.point])[:_RESERVES]:
        yield from contest.highest(surface, [point])
