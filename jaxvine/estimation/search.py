"""Look for the highest of the likelihood's maxima.

A fit climbs from the moment estimates. Where that summit leaves `doubts`, each of the `STAGES`
looks for others, on a rule that is only fine enough to guide a climb. A `contest` then ranks what
they found, and `finish` checks the winner. `make stress` measures how often the search misses, and
what each stage adds.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxvine.estimation import contest, finish, starts
from jaxvine.estimation.covariance import CONVERGED
from jaxvine.estimation.doubts import Doubts, doubts_at, rough_errors
from jaxvine.estimation.finish import Maximum
from jaxvine.estimation.newton import Settings, Summit
from jaxvine.estimation.space import Space
from jaxvine.estimation.surface import Surface
from jaxvine.integration.expansions import parts

_CLIMB = Settings(tolerance=2e-3, noise=0.05, evaluations=16)
#: Starts race for this many evaluations, and only the leaders climb on.
_RACE = 2
#: How many lead: in a small review, where maxima are many and climbs are cheap, and in another.
_SMALL, _LEADERS = 20, (6, 3)
#: Random starts for each leader.
_FIELD = 2
#: The search's rule is settled to this for each study of the review, and at least to the second.
_GUIDE, _ROUGHEST_GUIDE = 1e-3, 0.02
#: Points nearer than this, in units, lead to the same summit.
_APART = 0.25
#: The guiding rule can underrate a summit by this much. At most so many go on to be ranked.
_UNDERRATED, _CONTENDERS = 1.5, 10
#: Where each tau is tried along a plateau, and how far below the top such a point may be.
_PLATEAU, _PLATEAU_DEPTH = (-0.93, -0.55, 0.0, 0.55, 0.93), 0.5
#: A start for varying the taus has at least this share of each spread's moment estimate.
_REVIVED = 0.7
#: Hops in a round, for each unit of the paper's rule's error, up to one.
_HOPS = 32
#: A user's start is moved this many units off any bound, where its neighbours' slopes vanish.
_CLEARANCE = 1e-4


class Peak(NamedTuple):
    point: np.ndarray
    height: float


@dataclass(frozen=True)
class Survey:
    """What a stage has to go on."""

    surface: Surface
    moments: np.ndarray
    doubts: Doubts
    #: The guiding rule.
    levels: np.ndarray
    #: Highest first.
    peaks: tuple[Peak, ...]

    @property
    def leaders(self) -> int:
        return _LEADERS[self.surface.count > _SMALL]

    @property
    def curved(self) -> bool:
        """Whether the adaptive rule integrates copulas other than the normal."""
        return not (self.surface.linear or self.surface.legendre)

    @property
    def open(self) -> bool:
        """Whether a higher summit could lie anywhere, and not just along one tau."""
        return self.doubts.collapsed or (self.doubts.weak and self.surface.count <= _SMALL)

    @property
    def base(self) -> np.ndarray:
        """The highest point, with room for its taus to matter."""
        best = self.peaks[0].point
        return np.where(self.surface.space.spreads, np.maximum(best, _REVIVED * self.moments), best)

    def adding(self, found: Sequence[Peak]) -> "Survey":
        return replace(self, peaks=tuple(_ranked([*self.peaks, *found])))


def random_starts(survey: Survey) -> Sequence[Peak]:
    points = _at_random(survey, _FIELD * survey.leaders * survey.open, 0)
    return _race(survey, points, survey.leaders)


def hidden_factors(survey: Survey) -> Sequence[Peak]:
    points = (
        starts.hidden_factors(survey.surface.space, survey.base)
        if survey.curved and survey.open
        else []
    )
    return _race(survey, points, survey.leaders // 3)


def neighbours(survey: Survey) -> Sequence[Peak]:
    """Each tau of the best summit in turn at zero and at either end."""
    if survey.surface.linear:
        return []
    points = starts.each_tau_at(
        survey.surface.space, survey.base, (-starts.EXTREME, 0, starts.EXTREME)
    )
    return _race(survey, points, survey.leaders * 2 // 3 if survey.curved else 1)


def mirror(survey: Survey) -> Sequence[Peak]:
    points = starts.mirrored(survey.surface.space, survey.peaks[0].point) if survey.open else []
    return climb_from(survey.surface, points, survey.levels)


def plateau(survey: Survey) -> Sequence[Peak]:
    """Points that differ from the best in one tau and are nearly as high. They are not climbed.

    Along a weak tau the likelihood varies by less than the guiding rule's error, so that rule
    would draw every climb to the wrong place.
    """
    best = survey.peaks[0]
    points = starts.each_tau_at(survey.surface.space, best.point, _PLATEAU) if survey.curved else []
    found = climb_from(survey.surface, points, survey.levels, evaluations=1)
    return [one for one in _ranked(found) if one.height > best.height - _PLATEAU_DEPTH][
        : survey.leaders
    ]


Stage = Callable[[Survey], Sequence[Peak]]
STAGES: tuple[Stage, ...] = (random_starts, hidden_factors, neighbours, mirror, plateau)


def maximise(
    surface: Surface,
    moments: np.ndarray,
    start: np.ndarray | None = None,
    restarts: int = 0,
    stages: Sequence[Stage] = STAGES,
) -> tuple[Maximum, float]:
    """The highest maximum that can be confirmed, and how much higher a point that cannot be is.

    A `start` turns the `stages` off.
    """
    origin = moments if start is None else clear_of_bounds(surface.space, start)
    stages = [*stages] * (start is None) + [_restarts(restarts)] * (restarts > 0)
    explore = _explore_legendre if surface.legendre else _explore_adaptive
    (best, *lower), peaks = explore(surface, moments, origin, stages, restarts > 0)
    if not best.converged:
        for other in _fallbacks(surface, moments, best, lower, peaks):
            if other.converged:
                return other, best.height - other.height
    return best, 0.0


_Explored = tuple[list[Maximum], Sequence[Peak]]


def _explore_adaptive(
    surface: Surface, moments: np.ndarray, origin: np.ndarray, stages: Sequence[Stage], anyway: bool
) -> _Explored:
    levels = surface.levels()
    first, _ = surface.climb(origin, levels, _CLIMB)

    def doubts() -> Doubts:
        return doubts_at(surface.space, surface.linear, surface.count, first.point, first.hessian)

    peaks: Sequence[Peak] = [_peak(first)]
    if stages and (any(doubts()) or anyway):
        tolerance = min(_GUIDE * surface.count, _ROUGHEST_GUIDE)
        guide = surface.settle(first.point, levels, tolerance).levels
        if (guide > levels).any():
            levels, (first, _) = guide, surface.climb(first.point, guide, _CLIMB)
        peaks = _run(Survey(surface, moments, doubts(), levels, (_peak(first),)), stages).peaks
    near = [peak for peak in peaks if not peak.height < peaks[0].height - _UNDERRATED]
    return contest.highest(surface, _distinct(surface.space, near)[:_CONTENDERS], levels), peaks


def _explore_legendre(
    surface: Surface, moments: np.ndarray, origin: np.ndarray, stages: Sequence[Stage], anyway: bool
) -> _Explored:
    space, first = surface.space, finish.on_legendre(surface, origin)
    values, _, hessians = parts(first.smooth)
    hessian, gaps = hessians.sum(0), first.maximum.values - values
    start = Peak(first.maximum.point, first.maximum.height)
    doubts = doubts_at(space, surface.linear, surface.count, start.point, hessian, gaps)
    survey = Survey(surface, moments, doubts, surface.levels(), (start,))
    if stages and (any(doubts) or anyway):
        survey = _run(survey, stages)
    if stages and doubts.rough:
        errors = np.minimum(rough_errors(space, start.point, hessian), space.units / 2)
        survey = _hop(survey, errors, round(_HOPS * min(float(np.linalg.norm(gaps)), 1.0)))
    if (best := survey.peaks[0]).height > start.height + CONVERGED:
        first = finish.on_legendre(surface, best.point)
    return [finish.with_gap(surface, first)], survey.peaks


def _run(survey: Survey, stages: Sequence[Stage]) -> Survey:
    for stage in stages:
        survey = survey.adding(stage(survey))
    return survey


def _hop(survey: Survey, errors: np.ndarray, count: int) -> Survey:
    """Between the false peaks of the paper's rule, a standard error at a time, while that gains."""
    random, height = np.random.default_rng(0), -np.inf
    while (best := survey.peaks[0]).height > height + _CLIMB.tolerance:
        points = best.point + errors * random.standard_normal((count, len(errors)))
        early = _ranked(climb_from(survey.surface, list(points), evaluations=_RACE))
        leaders = [peak.point for peak in early[: count // 2]]
        survey, height = survey.adding(climb_from(survey.surface, leaders)), best.height
    return survey


def _restarts(count: int) -> Stage:
    return lambda survey: climb_from(survey.surface, _at_random(survey, count, 1), survey.levels)


def _fallbacks(
    surface: Surface,
    moments: np.ndarray,
    failed: Maximum,
    lower: list[Maximum],
    peaks: Sequence[Peak],
) -> Iterator[Maximum]:
    """Lower summits, and last the highest with no copula beyond where it turns singular."""
    yield from lower
    space = surface.space
    regular = [peak for peak in peaks if not space.singular(peak.point)]
    for point in _distinct(space, regular, [failed.point])[:2]:
        yield from contest.highest(surface, [point])
    # The penalty is made from the bounds, so it would change with them.
    if space.singular(failed.point) and not surface.penalty.from_lower.any():
        space = space.without_singularities()
        yield maximise(replace(surface, space=space), space.inside(moments))[0]


def clear_of_bounds(space: Space, start: np.ndarray) -> np.ndarray:
    return space.inside(start, _CLEARANCE)


def climb_from(
    surface: Surface,
    points: Sequence[np.ndarray],
    levels: np.ndarray | None = None,
    evaluations: int = _CLIMB.evaluations,
) -> list[Peak]:
    return list(map(_peak, _climbs(surface, points, levels, evaluations)))


def _climbs(
    surface: Surface, points: Sequence[np.ndarray], levels: np.ndarray | None, evaluations: int
) -> list[Summit]:
    rule = surface.levels() if levels is None else levels
    settings = _CLIMB._replace(evaluations=evaluations, noise=_CLIMB.noise * (not surface.legendre))

    def climb(point: np.ndarray) -> Summit:
        return surface.climb(clear_of_bounds(surface.space, point), rule, settings)[0]

    return list(surface.each(climb, points))


def _race(survey: Survey, points: Sequence[np.ndarray], leaders: int) -> list[Peak]:
    """Climb on from the `points` that promise most after a step, unless near a known summit."""
    early = _climbs(survey.surface, points, survey.levels, _RACE)
    hopes = _ranked([Peak(summit.beyond, summit.value + summit.promise) for summit in early])
    known = [peak.point for peak in survey.peaks]
    return climb_from(
        survey.surface, _distinct(survey.surface.space, hopes, known)[:leaders], survey.levels
    )


def _at_random(survey: Survey, count: int, seed: int) -> list[np.ndarray]:
    random = np.random.default_rng(seed)
    return [starts.at_random(survey.surface.space, survey.moments, random) for _ in range(count)]


def _peak(summit: Summit) -> Peak:
    """The last step is taken on trust only if it is small."""
    if summit.promise < _CLIMB.tolerance and summit.evaluations > 1:
        return Peak(summit.beyond, float(summit.value + summit.promise))
    return Peak(summit.point, float(summit.value))


def _ranked(peaks: Sequence[Peak]) -> list[Peak]:
    return sorted(peaks, key=lambda peak: -peak.height)


def _distinct(
    space: Space, peaks: Sequence[Peak], known: Sequence[np.ndarray] = ()
) -> list[np.ndarray]:
    """The points of those that are apart from each earlier one, and from the `known` ones."""
    kept = [space.tidied(point) for point in known]
    for peak in peaks:
        if space.distance(point := space.tidied(peak.point), kept) > _APART:
            kept.append(point)
    return kept[len(known) :]
