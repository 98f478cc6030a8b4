"""The stages that look for other summits, on a rule that is only fine enough to guide a climb.

`make stress` takes each of the `STAGES` out in turn, and counts the fits that then end lower.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxvine.estimation import starts
from jaxvine.estimation.doubts import Doubts
from jaxvine.estimation.newton import Settings, Summit
from jaxvine.estimation.space import Space
from jaxvine.estimation.surface import Surface

CLIMB = Settings(tolerance=2e-3, noise=0.05, evaluations=16)
#: Starts race for this many evaluations, and only the leaders climb on.
_RACE = 2
#: Up to this many studies, maxima are many and climbs are cheap. Twice as many starts then lead.
_SMALL = 20
#: For each stage: how many lead in a larger review.
_RANDOM_LEADERS, _FACTOR_LEADERS, _NEIGHBOUR_LEADERS, _PLATEAU_LEADERS = 3, 1, 2, 3
#: Starts for each leader, where they are random.
_FIELD = 2
#: Points nearer than this, in units, lead to the same summit.
_APART = 0.25
#: Where each tau is tried for a neighbour, and along a plateau.
_NEIGHBOURS, _PLATEAU = (-starts.EXTREME, 0.0, starts.EXTREME), (-0.93, -0.55, 0.0, 0.55, 0.93)
#: How far below the top a plateau may be.
_PLATEAU_DEPTH = 0.5
#: A start for varying the taus has at least this share of each spread's moment estimate.
_REVIVED = 0.7
#: A start is moved this many units off any bound, where the slopes of other parameters can vanish.
CLEARANCE = 1e-4


class Peak(NamedTuple):
    point: np.ndarray
    height: float

    @classmethod
    def of(cls, summit: Summit) -> "Peak":
        """The last step is taken on trust only if it is small."""
        if summit.promise < CLIMB.tolerance and summit.evaluations > 1:
            return cls(summit.beyond, float(summit.value + summit.promise))
        return cls(summit.point, float(summit.value))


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
    def space(self) -> Space:
        return self.surface.space

    @property
    def effort(self) -> int:
        return 2 if self.surface.count <= _SMALL else 1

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
        return np.where(self.space.spreads, np.maximum(best, _REVIVED * self.moments), best)

    def adding(self, found: Sequence[Peak]) -> "Survey":
        return replace(self, peaks=tuple(_ranked([*self.peaks, *found])))

    def after(self, stages: Sequence["Stage"]) -> "Survey":
        return self.adding(stages[0](self)).after(stages[1:]) if stages else self

    def at_random(self, count: int, seed: int) -> list[np.ndarray]:
        random = np.random.default_rng(seed)
        return [starts.at_random(self.space, self.moments, random) for _ in range(count)]

    def climb(
        self, points: Sequence[np.ndarray], evaluations: int = CLIMB.evaluations
    ) -> list[Peak]:
        return list(map(Peak.of, climb_from(self.surface, points, self.levels, evaluations)))

    def race(self, points: Sequence[np.ndarray], leaders: int) -> list[Peak]:
        """Climb on from those that promise most after a step, unless they near a known summit."""
        early = climb_from(self.surface, points, self.levels, _RACE)
        hopes = _ranked([Peak(summit.beyond, summit.value + summit.promise) for summit in early])
        known = [peak.point for peak in self.peaks]
        return self.climb(distinct(self.space, hopes, known)[:leaders])


Stage = Callable[[Survey], Sequence[Peak]]


def random_starts(survey: Survey) -> Sequence[Peak]:
    if not survey.open:
        return []
    leaders = _RANDOM_LEADERS * survey.effort
    return survey.race(survey.at_random(_FIELD * leaders, 0), leaders)


def hidden_factors(survey: Survey) -> Sequence[Peak]:
    if not (survey.open and survey.curved):
        return []
    points = starts.hidden_factors(survey.space, survey.base)
    return survey.race(points, _FACTOR_LEADERS * survey.effort)


def neighbours(survey: Survey) -> Sequence[Peak]:
    if survey.surface.linear:
        return []
    points = starts.each_tau_at(survey.space, survey.base, _NEIGHBOURS)
    return survey.race(points, _NEIGHBOUR_LEADERS * survey.effort if survey.curved else 1)


def mirror(survey: Survey) -> Sequence[Peak]:
    return survey.climb(starts.mirrored(survey.space, survey.peaks[0].point)) if survey.open else []


def plateau(survey: Survey) -> Sequence[Peak]:
    """Points that differ from the best in one tau and are nearly as high. They are not climbed.

    Along a weak tau the likelihood varies by less than the guiding rule's error, so that rule
    would draw every climb to the wrong place.
    """
    if not survey.curved:
        return []
    best = survey.peaks[0]
    found = survey.climb(starts.each_tau_at(survey.space, best.point, _PLATEAU), evaluations=1)
    level = [peak for peak in _ranked(found) if peak.height > best.height - _PLATEAU_DEPTH]
    return level[: _PLATEAU_LEADERS * survey.effort]


STAGES: tuple[Stage, ...] = (random_starts, hidden_factors, neighbours, mirror, plateau)


def restarting(count: int) -> Stage:
    """A user's own random starts, each climbed to the end."""
    return lambda survey: survey.climb(survey.at_random(count, 1))


def starting_at(points: Sequence[np.ndarray]) -> Stage:
    """The starts that a model itself asks for."""
    return lambda survey: survey.climb(points)


def hop(survey: Survey, errors: np.ndarray, count: int) -> Survey:
    """Between the false peaks of the paper's rule, a standard error at a time, while that gains."""
    random, height = np.random.default_rng(0), -np.inf
    while (best := survey.peaks[0]).height > height + CLIMB.tolerance:
        points = best.point + errors * random.standard_normal((count, len(errors)))
        leaders = _ranked(survey.climb(list(points), _RACE))[: count // _FIELD]
        survey, height = survey.adding(survey.climb([peak.point for peak in leaders])), best.height
    return survey


def climb_from(
    surface: Surface,
    points: Sequence[np.ndarray],
    levels: np.ndarray,
    evaluations: int = CLIMB.evaluations,
) -> list[Summit]:
    settings = CLIMB._replace(evaluations=evaluations, noise=CLIMB.noise * (not surface.legendre))

    def climb(point: np.ndarray) -> Summit:
        return surface.climb(surface.space.inside(point, CLEARANCE), levels, settings)[0]

    return list(surface.each(climb, points))


def distinct(
    space: Space, peaks: Sequence[Peak], known: Sequence[np.ndarray] = ()
) -> list[np.ndarray]:
    """The points of those that are apart from each earlier one, and from the `known` ones."""
    kept = [space.tidied(point) for point in known]
    for peak in peaks:
        if space.distance(point := space.tidied(peak.point), kept) > _APART:
            kept.append(point)
    return kept[len(known) :]


def _ranked(peaks: Sequence[Peak]) -> list[Peak]:
    return sorted(peaks, key=lambda peak: -peak.height)
