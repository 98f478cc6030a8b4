"""The local maxima that a search has reached, on a coarse rule."""

from collections.abc import Sequence

import numpy as np

from jaxvine.estimation.devices import aside
from jaxvine.estimation.problem import Problem
from jaxvine.estimation.programs import Summit
from jaxvine.model.rules import FIRST_LEVEL, SEARCH_LEVEL

#: Up to this many studies, local maxima are common and a finer search rule costs little.
FEW = 20
#: Points nearer than this count as one summit.
APART = 0.25
_EVALUATIONS = 32


class Summits:
    def __init__(self, problem: Problem, start: np.ndarray) -> None:
        self.problem, self.coarse = problem, problem.count > FEW
        self.levels = problem.levels(SEARCH_LEVEL if self.coarse else FIRST_LEVEL)
        self._reached: list[Summit] = []
        self.climb(start)
        # A climb that does not end has a rule too coarse for its value and slope to agree.
        if problem.adaptive and self.best.evaluations == _EVALUATIONS:
            self.move_to_finer_rule()

    @property
    def best(self) -> Summit:
        return self._reached[0]

    def move_to_finer_rule(self) -> None:
        if self.coarse:
            rough, self.coarse = self.distinct(1.0), False
            self._reached, self.levels = [], self.problem.levels(FIRST_LEVEL)
            for working in rough[:4]:
                self.climb(working)

    def _inside(self, start: np.ndarray) -> np.ndarray:
        # Only a tau is moved off its bound by much: a huge study resolves a spread of 0.001.
        return self.problem.inside(start, np.where(self.problem.kinds == "tau", 0.01, 1e-4))

    def climb(self, start: np.ndarray) -> None:
        problem, known = self.problem, self.best if self._reached else None
        tolerance, noise, limit = (
            (3e-4, 0.05, _EVALUATIONS) if problem.adaptive else (1e-7, 1e-9, 80)
        )
        summit = problem.climb(
            self._inside(start), self.levels, tolerance, noise, max_evaluations=limit, known=known
        )
        self._reached.append(summit)
        self._reached.sort(key=lambda one: -one.value)

    def scout(self, starts: Sequence[np.ndarray], most: int) -> None:
        """Climb part of the way from every start, and all the way from the `most` highest."""
        problem, coarsest = self.problem, self.problem.levels(SEARCH_LEVEL)
        # Heights on two rules cannot be compared, so coming near the best is reason enough to stop.
        known, old = self.best._replace(value=np.inf), [one.working for one in self._reached]

        def set_out(start: np.ndarray) -> tuple[float, np.ndarray]:
            end = problem.climb(
                self._inside(start), coarsest, 3e-3, 0.05, max_evaluations=16, known=known
            ).working
            return problem.height(end, self.levels) if problem.far(end, old, 0.15) else -np.inf, end

        tried: list[np.ndarray] = []
        for height, end in sorted(aside().map(set_out, starts), key=lambda pair: -pair[0]):
            if (
                len(tried) < most
                and height > self.best.value - 8
                and problem.far(end, tried, APART)
            ):
                tried.append(end)
                self.climb(end)

    def distinct(self, within: float, apart: float = APART) -> list[np.ndarray]:
        """The summits `within` reach of the best, best first, without repeats."""
        problem, kept = self.problem, [self.best]
        others = problem.kinds != "tau"

        def repeats(one: Summit, other: Summit) -> bool:
            gaps = np.abs(one.working - other.working) / problem.units
            # Along a tau that changes nothing, climbs end anywhere.
            level = abs(one.value - other.value) < 0.003 and gaps[others].max() < 0.02
            return bool(level or gaps.max() <= apart)

        for summit in self._reached[1:]:
            if summit.value > self.best.value - within and not any(
                repeats(summit, k) for k in kept
            ):
                kept.append(summit)
        return [summit.working for summit in kept]
