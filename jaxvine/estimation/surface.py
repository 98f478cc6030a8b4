"""One review's log-likelihood as the search sees it: something to climb, and to measure."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jaxvine.estimation import trials
from jaxvine.estimation.newton import Limits, Settings, Summit
from jaxvine.estimation.priors import Penalty, penalty_expansion
from jaxvine.estimation.programs import Task
from jaxvine.estimation.space import Space
from jaxvine.estimation.trials import Tried
from jaxvine.integration import expansions, refinement
from jaxvine.integration.lines import BLOCK
from jaxvine.integration.refinement import Settled
from jaxvine.integration.totals import Review

#: The nodes a block of studies at which refinement stops. A singular integrand would never settle,
#: so it gets only this share of them.
CEILING, _SINGULAR_SHARE = 5e5, 0.4
#: For each squared unit. A parameter with less is hardly identified, and needs no better slope.
_LEAST_INFORMATION = 4.0
#: A dip of this depth does not keep a spread at zero.
_DIP = 1e-3
_MEASURE = Settings(tolerance=0.0, noise=0.0, evaluations=1)

Program = Callable[[Task], tuple[Summit, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Surface:
    space: Space
    review: Review
    penalty: Penalty
    #: `programs.climb`, compiled for the adaptive rule, and for the paper's if that is in use.
    adaptive: Program
    legendre: Program | None
    #: Whether all copulas are normal.
    linear: bool
    #: The level of the adaptive rule that refinement starts from.
    first_level: int
    #: Like `map`, and free to use other cores.
    each: Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]] = map
    #: The random variables, and which axes each study has no use for.
    variables: int = 3
    idle: Any = False

    @property
    def count(self) -> int:
        return int(self.review.studies)

    def levels(self, level: int | None = None) -> np.ndarray:
        shape = self.count, self.review.levels.shape[1]
        return np.where(self.idle, 1, np.full(shape, self.first_level if level is None else level))

    @property
    def allowance(self) -> int:
        """How many times the usual number of nodes may be spent."""
        return 2 ** max(self.variables - 3, 0)

    def near(self, point: np.ndarray, reach: float) -> "Surface":
        """With each tau kept within `reach` of `point`, and each spread in proportion.

        With normal copulas the rule hardly depends on the taus, and they are left free.
        """
        (lower, upper, units), taus = self.space.limits, self.space.taus & (not self.linear)
        room = reach * np.select([taus, self.space.spreads], [1, units + 2 * point], np.inf)
        limits = Limits(np.maximum(lower, point - room), np.minimum(upper, point + room), units)
        return replace(self, space=replace(self.space, limits=limits))

    def on_levels(self, levels: np.ndarray) -> Review:
        padded = np.zeros_like(self.review.levels)
        padded[: self.count] = levels
        return self.review._replace(levels=padded)

    def task(
        self, start: np.ndarray, levels: np.ndarray, settings: Settings, tilt: Any = 0.0
    ) -> Task:
        vectors = np.array([*self.penalty, *self.space.limits, start, tilt + 0 * start])
        return Task(self.on_levels(levels), vectors, np.array(settings, float))

    def climb(
        self, start: np.ndarray, levels: np.ndarray, settings: Settings, tilt: Any = 0.0
    ) -> tuple[Summit, np.ndarray]:
        """The summit above `start`, and each study's expansion at the last point evaluated."""
        summit, rows = self._run(start, levels, settings, tilt)
        while summit.evaluations < settings.evaluations:
            again = self.off_zero(summit.point, summit.gradient, summit.hessian)
            if again is None:
                break
            rest = settings._replace(evaluations=settings.evaluations - summit.evaluations)
            higher, own = self._run(again, levels, rest, tilt)
            # Each climb's tilt counts from its own start.
            value = higher.value + np.sum(tilt * (again - start))
            if not value > summit.value + settings.tolerance:
                break
            evaluations = summit.evaluations + higher.evaluations
            summit, rows = higher._replace(value=value, evaluations=evaluations), own
        return summit, rows

    def measure(self, point: np.ndarray, levels: np.ndarray) -> tuple[Summit, np.ndarray]:
        return self._run(point, levels, _MEASURE)

    def _run(
        self, start: np.ndarray, levels: np.ndarray, settings: Settings, tilt: Any = 0.0
    ) -> tuple[Summit, np.ndarray]:
        summit, rows = (self.legendre or self.adaptive)(self.task(start, levels, settings, tilt))
        if not np.isfinite(summit.value + summit.promise):
            summit = summit._replace(value=-np.inf, beyond=summit.point, promise=0.0)
        return summit, rows[: self.count]

    def off_zero(
        self, point: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
    ) -> np.ndarray | None:
        """Where to climb on from, if a spread at zero only seems to be at a maximum.

        The likelihood is nearly even in a spread, so it may curve up from there with no slope. And
        with normal copulas, reversing the spread's taus keeps the point and reverses that slope.
        """
        space, bend = self.space, hessian.diagonal()
        room, level = point - space.limits.lower, gradient**2 < 2 * _DIP * np.abs(bend)
        with np.errstate(all="ignore"):
            step = np.sqrt(8 * _DIP / bend)
        rising = space.spreads & level & (room < step) & (step < space.units)
        falling = space.spreads & ~level & (room <= 0) & (gradient < 0) & self.linear
        if rising.any():
            again = point + np.where(rising, step, 0.0)
        else:
            again = np.where(space.taus & (space.ends @ (1 * falling) % 2 == 1), -point, point)
        return again if (again != point).any() and (space.inside(again) == again).all() else None

    def integrate(self, point: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Each study's expansion by the adaptive rule, whichever rule is climbed."""
        return self.adaptive(self.task(point, levels, _MEASURE))[1][: self.count]

    def _integrate_some(
        self, point: np.ndarray, studies: np.ndarray, levels: np.ndarray
    ) -> np.ndarray:
        rows = np.resize(studies, len(self.review.counts))
        counts, design = self.review.counts[rows], self.review.design[rows]
        review = self.review._replace(counts=counts, design=design, studies=np.int64(len(studies)))
        return replace(self, review=review).integrate(point, levels)

    def settle(
        self, point: np.ndarray, levels: np.ndarray, tolerance: float, tried: Tried | None = None
    ) -> Settled:
        """Refine the adaptive rule at `point`, from `levels` up. `tried` must be of that point."""
        shape, known = expansions.shape(len(point), 2), {} if tried is None else tried
        integrate, capacity = partial(self._integrate_some, point), len(self.review.counts)

        def evaluate(rules: np.ndarray) -> np.ndarray:
            found = np.zeros((*rules.shape[:2], *shape))
            found[rules[..., 0] > 0] = trials.evaluate(integrate, self.each, capacity, known, rules)
            return found

        ceiling = CEILING * self.allowance * -(-self.count // BLOCK)
        ceiling *= _SINGULAR_SHARE if self.space.singular(point) else 1
        lower, upper, units = self.space.limits
        floors = np.where((lower < point) & (point < upper), _LEAST_INFORMATION / units**2, np.inf)
        return refinement.settle(
            evaluate, levels, shape, tolerance, ceiling, floors, self.variables
        )

    def total(self, point: np.ndarray, studies: np.ndarray) -> np.ndarray:
        """The objective's expansion, from each study's."""
        if not self.penalty.precision.any():
            return studies.sum(0)
        with np.errstate(all="ignore"):
            return studies.sum(0) + penalty_expansion(self.penalty, point)
