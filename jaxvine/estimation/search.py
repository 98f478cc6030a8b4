"""Look for the highest of the likelihood's local maxima.

Local maxima lie in the corners of the taus that the data hardly determine, and where a spread has
collapsed while its taus had the wrong sign. So after a first climb those corners are probed and
the promising ones climbed. Where non-normal copulas have room to fit the same data in several
ways, a probe says little, and the whole range of the taus is surveyed. A well-determined fit skips
all of that. `make stress` measures how often the search misses.
"""

from typing import NamedTuple

import numpy as np

from jaxvine.estimation import starts
from jaxvine.estimation.approximation import correlations
from jaxvine.estimation.problem import Problem
from jaxvine.estimation.starts import CORNER, free_of_kind, random_start, rough_errors
from jaxvine.estimation.summits import APART, FEW, Summits

#: A tau with a larger standard error than this is tried on both sides.
_WEAK = 0.18
#: Summits are kept if they are this close to the best, since the coarse rule may misrank them.
#: A survey reaches thin ridges, which that rule underrates by much more.
_TIE, _SURVEY_TIE = 0.15, 1.5


class Found(NamedTuple):
    #: The summits that are worth polishing, best first.
    best: list[np.ndarray]
    #: Others, for when no maximum can be confirmed at those: the highest with bounded densities.
    reserve: list[np.ndarray]
    surveyed: bool


class _Doubts(NamedTuple):
    """What the normal approximation says that the data leave open at a summit."""

    #: The summit, with room for its taus to matter: no spread is far below its moment estimate.
    base: np.ndarray
    #: Which spreads may be zero, and which taus may lie elsewhere.
    collapsed: np.ndarray
    weak: np.ndarray
    #: Whether a clear dependence stands beside an uncertain tau, which may then reshape it.
    pliable: bool


def search(problem: Problem, start: np.ndarray | None, restarts: int) -> Found:
    """A `start` turns the guard off."""
    state = _Search(problem, start)
    summits = state.summits
    if start is None and problem.curved:
        state.guard_curved()
    elif start is None:
        state.guard()
    state.restart(restarts)
    regular = [working for working in summits.distinct(np.inf) if not problem.singular(working)]
    if problem.curved:
        summits.move_to_finer_rule()
    if state.surveyed:
        best = summits.distinct(_SURVEY_TIE, 0.15)[:10]
    else:
        best = summits.distinct(_TIE if problem.adaptive else 0.0)
    return Found(best, [w for w in regular if problem.far(w, best[:1], APART)][:2], state.surveyed)


class _Search:
    def __init__(self, problem: Problem, start: np.ndarray | None) -> None:
        self.problem, self.moments = problem, problem.approximation.start()
        self.summits = Summits(problem, self.moments if start is None else start)
        self.taus = free_of_kind(problem, "tau")
        #: Whether a whole survey is cheap.
        self.tiny = problem.count <= FEW // 2 or self.taus.sum() == 1
        self.random, self.surveyed = np.random.default_rng(0), False

    def doubts(self) -> _Doubts:
        problem, summit, taus = self.problem, self.summits.best.working, self.taus
        spreads, size = free_of_kind(problem, "dispersion"), problem.model.size
        base = problem.hold(np.where(spreads, np.maximum(summit, 0.7 * self.moments), summit))
        moderate = np.where(taus, base.clip(-0.6, 0.6), base)
        errors = rough_errors(problem, moderate)
        uncertain = taus & (errors > _WEAK)
        # The last two variables can be clearly dependent when no single tau shows it.
        last = correlations(summit[problem.kinds == "tau"], size)[-1, -2]
        clear = (np.abs(moderate) > 2.2 * errors)[taus].any() or abs(last) > 0.6
        return _Doubts(
            base,
            spreads & (summit < 1.2 * errors),
            uncertain | (taus & (np.abs(summit) > CORNER)),
            bool(clear and uncertain.any()),
        )

    def guard(self) -> None:
        """For normal copulas, and for the paper's rule."""
        problem, first, doubts = self.problem, self.summits.best, self.doubts()
        linear, size = problem.kernel.structure.linear, problem.model.size
        self.climb_corners(doubts)
        count = 2 * doubts.collapsed.any() + 2 * (problem.count <= (FEW // 2 if linear else FEW))
        # A root that hardly varies acts as a hidden factor, which can tie the others in many ways.
        if doubts.collapsed[size + problem.model.order[0]] and self.taus.sum() > 1:
            count += 3 if linear else 7
        self.restart(int(count) if self.taus.any() else 0)
        self.hop_false_peaks()
        if problem.adaptive and self.summits.best.value > first.value + 0.1:
            self.climb_corners(self.doubts())

    def guard_curved(self) -> None:
        """For other copulas on the adaptive rule."""
        if not self.taus.any():
            return
        summits, first, doubts = self.summits, self.summits.best, self.doubts()
        if not (self.tiny or self.problem.count <= FEW or doubts.collapsed.any() or doubts.pliable):
            self.climb_corners(doubts)
            if summits.best.value > first.value + 0.1:
                self.climb_corners(self.doubts())
            summits.move_to_finer_rule()
            factors = starts.hidden_factors(self.problem, summits.best.working)
            close = self.problem.above(summits.best.value - 1.5, factors, summits.levels)
            if not close and len(summits.distinct(1.0)) == 1:
                return
        self.survey()

    def climb_corners(self, doubts: _Doubts) -> None:
        problem, summits = self.problem, self.summits
        # With normal copulas the taus only describe a covariance matrix, which has one maximum.
        linear = problem.kernel.structure.linear
        if linear and not doubts.collapsed.any() and problem.count > FEW // 2:
            return
        floor = summits.best.value - (8 if problem.count <= FEW else 4)
        corners = starts.promising_corners(problem, doubts.base, doubts.weak, summits.levels, floor)
        for tried, corner in enumerate(corners):
            # A second summit is a sign of more.
            if tried >= np.clip(50 // problem.count, 1, 6) + 2 * (len(summits.distinct(2.0)) - 1):
                break
            summits.climb(corner)

    def survey(self) -> None:
        """Every corner; and if there are rivals, random starts and the best summits' neighbours."""
        problem, summits, self.surveyed = self.problem, self.summits, True
        summits.move_to_finer_rule()
        doubts, tiny = self.doubts(), self.tiny
        factors = starts.hidden_factors(problem, summits.best.working)
        near = [w for _, w in problem.above(summits.best.value - 4, factors, summits.levels)]
        summits.scout(starts.all_corners(problem, doubts.base) + near, 4)
        if not (tiny or doubts.collapsed.any() or len(summits.distinct(3.0)) > 1):
            return
        count = (6 if tiny else 4) * self.taus.sum()
        summits.scout([random_start(problem, self.random) for _ in range(count)], 6 if tiny else 4)
        seen: list[np.ndarray] = []
        for _ in range(2):
            if new := [w for w in summits.distinct(0.5) if problem.far(w, seen, APART)]:
                seen.append(new[0])
                summits.scout(starts.neighbours(problem, new[0]), 3)

    def hop_false_peaks(self) -> None:
        """The paper's rule grows many peaks where studies are narrower than its gaps."""
        problem, summits = self.problem, self.summits
        if problem.adaptive or not problem.method.nodes:
            return
        narrow = problem.approximation.sharpness(summits.best.working) / problem.method.nodes
        for _ in range(int(np.clip(200 * (narrow - 0.42), 0, 40))):
            best = summits.best.working
            step = rough_errors(problem, best) * self.random.standard_normal(len(best))
            summits.climb(best + step)

    def restart(self, count: int) -> None:
        for _ in range(count):
            self.summits.climb(random_start(self.problem, self.random))
