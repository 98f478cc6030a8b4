"""The multistart search for other local maxima, on a rule just fine enough to guide the optimiser.

The search runs in stages. Each is a function from the search so far to new candidates, and looks
in one kind of place where higher maxima lie. `make stress` takes each of the `STAGES` out in turn,
and counts the fits that then end lower.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxvine.estimation import starts
from jaxvine.estimation.multimodality import WarningSigns
from jaxvine.estimation.newton import NewtonResult, Settings
from jaxvine.estimation.objective import Objective
from jaxvine.estimation.space import ParameterSpace

SEARCH_SETTINGS = Settings(tolerance=2e-3, noise=0.05, evaluations=16)
#: A start is moved this many units off any bound, where other parameters' gradients can vanish.
CLEARANCE = 1e-4
#: Starts are screened after this many evaluations, and only the best are optimised to the end.
_SCREENING_EVALUATIONS = 2
#: How many starts each stage keeps after screening.
_RANDOM_KEPT, _FACTOR_KEPT, _NEIGHBOURS_KEPT, _PLATEAU_KEPT = 3, 1, 2, 3
#: Up to this many studies, local maxima are common and optimising is cheap. Twice as many are kept.
_SMALL_REVIEW = 20
#: Random starts that are drawn for each one that is kept.
_DRAWN_PER_KEPT = 2
#: Points nearer than this, in units, lead to the same local maximum.
_SAME_BASIN = 0.25
#: The values at which the stages `neighbours` and `plateau` try each tau.
_NEIGHBOUR_TAUS = (-starts.EXTREME_TAU, 0.0, starts.EXTREME_TAU)
_PLATEAU_TAUS = (-0.93, -0.55, 0.0, 0.55, 0.93)
#: How far below the best candidate a point on a plateau may be.
_PLATEAU_DEPTH = 0.5
#: A start for varying the taus has at least this share of each spread's moment estimate.
_LEAST_SPREAD_SHARE = 0.7


class Candidate(NamedTuple):
    """A point that may be near the highest maximum, and its value on the search's rule."""

    point: np.ndarray
    value: float

    @classmethod
    def of(cls, result: NewtonResult) -> "Candidate":
        """Where an optimisation ended. A small next step is taken on trust, without evaluation."""
        if result.predicted_gain < SEARCH_SETTINGS.tolerance and result.evaluations > 1:
            return cls(result.next_point, float(result.value + result.predicted_gain))
        return cls(result.point, float(result.value))


@dataclass(frozen=True)
class Multistart:
    """The search so far."""

    objective: Objective
    moments: np.ndarray
    #: Those of the first local maximum.
    signs: WarningSigns
    #: The quadrature rule on which all candidates are valued.
    levels: np.ndarray
    #: Highest first.
    candidates: tuple[Candidate, ...]

    @property
    def space(self) -> ParameterSpace:
        return self.objective.space

    @property
    def best(self) -> Candidate:
        return self.candidates[0]

    @property
    def effort(self) -> int:
        """The multiple of the usual number of starts that each stage keeps."""
        return 2 if self.objective.count <= _SMALL_REVIEW else 1

    @property
    def adaptive_non_normal(self) -> bool:
        """Whether the rule is the adaptive one, and some copula is not normal."""
        return not (self.objective.linear or self.objective.legendre)

    @property
    def needs_wide_search(self) -> bool:
        """Whether a higher maximum could lie anywhere, and not just along one tau."""
        small = self.objective.count <= _SMALL_REVIEW
        return self.signs.collapsed or (self.signs.weakly_identified and small)

    @property
    def best_with_spreads_restored(self) -> np.ndarray:
        """The best point, with any small spread raised towards its moment estimate.

        Taus have no effect where a spread is zero, so starts that vary them begin from here.
        """
        raised = np.maximum(self.best.point, _LEAST_SPREAD_SHARE * self.moments)
        return np.where(self.space.spreads, raised, self.best.point)

    def adding(self, found: Sequence[Candidate]) -> "Multistart":
        return replace(self, candidates=tuple(_highest_first([*self.candidates, *found])))

    def after(self, stages: Sequence["Stage"]) -> "Multistart":
        """The search once these stages have run. Each sees what the earlier ones found."""
        search = self
        for stage in stages:
            search = search.adding(stage(search))
        return search

    def random_points(self, count: int, seed: int) -> list[np.ndarray]:
        random = np.random.default_rng(seed)
        return [starts.at_random(self.space, self.moments, random) for _ in range(count)]

    def optimise(
        self, points: Sequence[np.ndarray], evaluations: int = SEARCH_SETTINGS.evaluations
    ) -> list[Candidate]:
        """The candidate that each of the starting `points` leads to."""
        results = optimise_each(self.objective, points, self.levels, evaluations)
        return [Candidate.of(result) for result in results]

    def screen_and_optimise(self, points: Sequence[np.ndarray], kept: int) -> list[Candidate]:
        """Take one step from each start, and optimise the `kept` with the best predicted values.

        Those that are heading for a known candidate, or for each other, are passed over.
        """
        early = optimise_each(self.objective, points, self.levels, _SCREENING_EVALUATIONS)
        predicted = [Candidate(one.next_point, one.value + one.predicted_gain) for one in early]
        known = [candidate.point for candidate in self.candidates]
        return self.optimise(distinct_points(self.space, _highest_first(predicted), known)[:kept])


Stage = Callable[[Multistart], Sequence[Candidate]]


def random_starts(search: Multistart) -> Sequence[Candidate]:
    """Seeded starts over the whole range of the taus."""
    if not search.needs_wide_search:
        return []
    kept = _RANDOM_KEPT * search.effort
    return search.screen_and_optimise(search.random_points(_DRAWN_PER_KEPT * kept, seed=0), kept)


def hidden_factors(search: Multistart) -> Sequence[Candidate]:
    """Starts in which the root hardly varies, and only ties the other two variables together."""
    if not (search.needs_wide_search and search.adaptive_non_normal):
        return []
    points = starts.hidden_factors(search.space, search.best_with_spreads_restored)
    return search.screen_and_optimise(points, _FACTOR_KEPT * search.effort)


def neighbours(search: Multistart) -> Sequence[Candidate]:
    """Starts that differ from the best candidate in one tau."""
    if search.objective.linear:
        return []
    points = starts.each_tau_at(search.space, search.best_with_spreads_restored, _NEIGHBOUR_TAUS)
    return search.screen_and_optimise(points, _NEIGHBOURS_KEPT * search.effort)


def mirror(search: Multistart) -> Sequence[Candidate]:
    """The best candidate with the signs of the root's taus reversed."""
    if not search.needs_wide_search:
        return []
    return search.optimise(starts.mirrored(search.space, search.best.point))


def plateau(search: Multistart) -> Sequence[Candidate]:
    """Points that differ from the best in one tau and are nearly as high. They are not optimised.

    Along a weakly identified tau the likelihood varies by less than the error of the search's rule,
    whose maximum is then in the wrong place. The ranking optimises them on a finer rule.
    """
    if not search.adaptive_non_normal:
        return []
    points = starts.each_tau_at(search.space, search.best.point, _PLATEAU_TAUS)
    evaluated = _highest_first(search.optimise(points, evaluations=1))
    nearly_as_high = [one for one in evaluated if one.value > search.best.value - _PLATEAU_DEPTH]
    return nearly_as_high[: _PLATEAU_KEPT * search.effort]


STAGES: tuple[Stage, ...] = (random_starts, hidden_factors, neighbours, mirror, plateau)


def user_restarts(count: int) -> Stage:
    """A stage of `count` random starts, each optimised to the end."""
    return lambda search: search.optimise(search.random_points(count, seed=1))


def given_starts(points: Sequence[np.ndarray]) -> Stage:
    """A stage of the starts that a model itself asks for."""
    return lambda search: search.optimise(points)


def basin_hopping(search: Multistart, hop_sizes: np.ndarray, hops: int) -> Multistart:
    """Move between the spurious maxima of the paper's rule, for as long as that gains.

    Each round draws `hops` starts around the best candidate, with SDs `hop_sizes`.
    """
    random = np.random.default_rng(0)
    previous_value = -np.inf
    while search.best.value > previous_value + SEARCH_SETTINGS.tolerance:
        previous_value = search.best.value
        points = search.best.point + hop_sizes * random.standard_normal((hops, len(hop_sizes)))
        screened = _highest_first(search.optimise(list(points), _SCREENING_EVALUATIONS))
        kept = [candidate.point for candidate in screened[: hops // _DRAWN_PER_KEPT]]
        search = search.adding(search.optimise(kept))
    return search


def optimise_each(
    objective: Objective,
    points: Sequence[np.ndarray],
    levels: np.ndarray,
    evaluations: int = SEARCH_SETTINGS.evaluations,
) -> list[NewtonResult]:
    """Newton's method from each of the `points`, on as many cores as the objective may use."""
    # The paper's rule has fixed nodes, so its value and gradient agree exactly.
    noise = 0.0 if objective.legendre else SEARCH_SETTINGS.noise
    settings = SEARCH_SETTINGS._replace(evaluations=evaluations, noise=noise)
    inside = [objective.space.inside(point, CLEARANCE) for point in points]
    return objective.optimise_each(inside, levels, settings)


def distinct_points(
    space: ParameterSpace, candidates: Sequence[Candidate], known: Sequence[np.ndarray] = ()
) -> list[np.ndarray]:
    """The points of the `candidates`, less those that are near an earlier or a `known` one."""
    kept = [space.zero_idle_taus(point) for point in known]
    for candidate in candidates:
        point = space.zero_idle_taus(candidate.point)
        if space.distance(point, kept) > _SAME_BASIN:
            kept.append(point)
    return kept[len(known) :]


def _highest_first(candidates: Sequence[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: -candidate.value)
