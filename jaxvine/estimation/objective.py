"""One review's objective, its log-likelihood plus any penalty, as the host's search uses it.

The methods take and return NumPy arrays, and do their work by calling the compiled program. Values
omit the binomial coefficients, which no parameter changes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxvine.estimation import trial_rules
from jaxvine.estimation.newton import Limits, NewtonResult, Settings
from jaxvine.estimation.optax_loop import Ascent
from jaxvine.estimation.optimisers import EVALUATIONS_FOR_ONE
from jaxvine.estimation.priors import Penalty, penalty_expansion
from jaxvine.estimation.programs import MOST_STARTS, Task, results_in
from jaxvine.estimation.reflection import reflected
from jaxvine.estimation.space import ParameterSpace
from jaxvine.estimation.trial_rules import Evaluated, Mapper
from jaxvine.integration import expansions, refinement
from jaxvine.integration.outer_nodes import BLOCK
from jaxvine.integration.refinement import RefinedRule
from jaxvine.integration.totals import Review

#: Refinement stops at this many nodes for each block of studies. A singular integrand would never
#: meet the tolerance, so it gets only a share of them.
CEILING = 5e5
_SINGULAR_SHARE = 0.4
#: For each squared unit. A parameter with less information is hardly identified, so refinement
#: asks no more of its derivatives than if it had this much.
_LEAST_INFORMATION = 4.0
#: A local minimum this shallow, next to a spread of zero, does not keep the spread there.
_SHALLOW_DIP = 1e-3
_ONE_EVALUATION = Settings(tolerance=0.0, noise=0.0, evaluations=1)

#: `programs.optimise`, compiled for one kernel.
Program = Callable[[Task], tuple[np.ndarray, np.ndarray]]


class Cores(NamedTuple):
    """What one fit may use for its parts."""

    map: Mapper
    #: How many calls `map` runs at once. No result depends on it.
    number: int


ONE_CORE = Cores(map, 1)


@dataclass(frozen=True, eq=False)
class Objective:
    space: ParameterSpace
    review: Review
    penalty: Penalty
    #: The program for the adaptive rule, and the one for the paper's if that is to be maximised.
    adaptive: Program
    legendre: Program | None
    #: Whether all copulas are normal.
    linear: bool
    #: The level of the adaptive rule that refinement starts from.
    first_level: int
    cores: Cores = ONE_CORE
    #: The number of random effects.
    variables: int = 3
    #: True at [study, axis] if the study's likelihood does not depend on that axis of the integral.
    idle: Any = False
    #: `optimisers.optimise_by_gradients`, if it is to take every step in place of Newton's method.
    by_gradients: Callable[[Task], Ascent] | None = None

    @property
    def count(self) -> int:
        """The number of studies."""
        return int(self.review.studies)

    @property
    def budget_factor(self) -> int:
        """How many times the usual number of nodes may be spent: 2 for each axis past three."""
        return 2 ** max(self.variables - 3, 0)

    def levels(self, level: int | None = None) -> np.ndarray:
        """A rule, shape (studies, axes), at `level` or the first level. Idle axes get one node."""
        shape = self.count, self.review.levels.shape[1]
        return np.where(self.idle, 1, np.full(shape, self.first_level if level is None else level))

    def review_at(self, levels: np.ndarray) -> Review:
        """The padded review, to be integrated at these `levels`."""
        padded = np.zeros_like(self.review.levels)
        padded[: self.count] = levels
        return self.review._replace(levels=padded)

    def task(
        self,
        starts: Sequence[np.ndarray] | np.ndarray,
        levels: np.ndarray,
        settings: Settings,
        gradient_correction: Any = 0.0,
    ) -> Task:
        """The arguments of the compiled program, for up to `MOST_STARTS` starts."""
        review, limits = self.review_at(levels), self.space.limits
        return Task.of(review, self.penalty, limits, starts, settings, gradient_correction)

    def within(self, limits: Limits) -> "Objective":
        """This objective, with other bounds on its parameters."""
        return replace(self, space=replace(self.space, limits=limits))

    def restricted_near(self, point: np.ndarray, tau_range: float) -> "Objective":
        """This objective, bounded to where a rule that was refined at `point` stays accurate.

        Each tau stays within `tau_range`, and each spread within a range that grows with it. With
        normal copulas the rule hardly depends on the taus, and they are left free.
        """
        lower, upper, units = self.space.limits
        ranges = np.where(self.space.spreads, tau_range * (units + 2 * point), np.inf)
        if not self.linear:
            ranges[self.space.taus] = tau_range
        limits = Limits(np.maximum(lower, point - ranges), np.minimum(upper, point + ranges), units)
        return self.within(limits)

    def optimise(
        self,
        start: np.ndarray,
        levels: np.ndarray,
        settings: Settings,
        gradient_correction: Any = 0.0,
    ) -> tuple[NewtonResult, np.ndarray]:
        """The optimiser from `start`, restarted wherever it stops falsely at a bound of zero.

        Returns the result, and each study's expansion at the last point that was evaluated.
        """
        found = self._run(start, levels, settings, gradient_correction)
        return self._with_restarts(*found, start, levels, settings, gradient_correction)

    def optimise_each(
        self, starts: Sequence[np.ndarray], levels: np.ndarray, settings: Settings
    ) -> list[NewtonResult]:
        """The result of `optimise` from each of the `starts`, in as few calls as fill the cores."""

        def optimise_batch(batch: np.ndarray) -> list[NewtonResult]:
            if self.by_gradients is not None:
                return [self.optimise(start, levels, settings)[0] for start in batch]
            results, by_study = self._newton(self.task(batch, levels, settings))
            return [
                self._with_restarts(result, by_study, start, levels, settings)[0]
                for result, start in zip(results, batch, strict=True)
            ]

        if not starts:
            return []
        rounds = math.ceil(len(starts) / (MOST_STARTS * self.cores.number))
        batches = np.array_split(np.array(starts), min(rounds * self.cores.number, len(starts)))
        mapper = self.cores.map if len(batches) > 1 else map
        return [result for results in mapper(optimise_batch, batches) for result in results]

    def _with_restarts(
        self,
        result: NewtonResult,
        by_study: np.ndarray,
        start: np.ndarray,
        levels: np.ndarray,
        settings: Settings,
        gradient_correction: Any = 0.0,
    ) -> tuple[NewtonResult, np.ndarray]:
        """Go on from the `result` of a run from `start`, while `restart_off_zero` gains."""
        while result.evaluations < settings.evaluations:
            restart = self.restart_off_zero(result.point, result.gradient, result.hessian)
            if restart is None:
                break
            remaining = settings._replace(evaluations=settings.evaluations - result.evaluations)
            further, further_by_study = self._run(restart, levels, remaining, gradient_correction)
            # The correction's linear term is zero at each run's own start. Count it from the first.
            value = further.value + np.sum(gradient_correction * (restart - start))
            if not value > result.value + settings.tolerance:
                break
            evaluations = result.evaluations + further.evaluations
            result = further._replace(value=value, evaluations=evaluations)
            by_study = further_by_study
        return result, by_study

    def evaluate(self, point: np.ndarray, levels: np.ndarray) -> tuple[NewtonResult, np.ndarray]:
        """The objective with its derivatives at `point`, and each study's expansion there."""
        return self._run(point, levels, _ONE_EVALUATION)

    def _run(
        self,
        start: np.ndarray,
        levels: np.ndarray,
        settings: Settings,
        gradient_correction: Any = 0.0,
    ) -> tuple[NewtonResult, np.ndarray]:
        """One run of the chosen optimiser."""
        task = self.task([start], levels, settings, gradient_correction)
        if self.by_gradients is None or settings.evaluations <= 1:
            (result,), by_study = self._newton(task)
        else:
            # Newton's program only evaluates the point at which the other optimiser ends.
            end, _, spent = self.by_gradients(task)
            task = self.task([end], levels, _ONE_EVALUATION, gradient_correction)
            (result,), by_study = self._newton(task)
            result = result._replace(
                value=result.value + np.sum(gradient_correction * (end - start)),
                evaluations=1 + spent // EVALUATIONS_FOR_ONE,
            )
        if self.by_gradients is not None:
            result = result._replace(next_point=result.point)
        return result, by_study

    def _newton(self, task: Task) -> tuple[list[NewtonResult], np.ndarray]:
        """One call of the program. A result that is not finite ranks last."""
        rows, by_study = (self.legendre or self.adaptive)(task)
        results = [
            result
            if math.isfinite(result.value + result.predicted_gain)
            else result._replace(value=-np.inf, next_point=result.point, predicted_gain=0.0)
            for result in results_in(rows[: task.start_count], len(self.space.units))
        ]
        return results, by_study[: self.count]

    def restart_off_zero(
        self, point: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
    ) -> np.ndarray | None:
        """A new start, if a parameter at zero only seems to be at a maximum. Otherwise None.

        A spread has two such cases. The likelihood is nearly even in it, so at zero it may have
        no gradient and yet curve upwards: then the spread is moved out. Or its gradient is negative
        and the copulas are normal: then its taus are reversed, which keeps the likelihood's value
        and reverses that gradient. A factor's anchor at zero is `reflected` in the same way.
        """
        space, curvature = self.space, hessian.diagonal()
        if space.has_anchor:
            restart = reflected(point, gradient, space.limits, space.anchored)
            if (restart != point).any():
                return restart
        above_zero = point - space.limits.lower
        # Only for speed: nearly every call has neither case, and the tests below would say so too.
        if not (space.spreads & ((curvature >= 0) | (above_zero <= 0))).any():
            return None
        nearly_stationary = gradient**2 < 2 * _SHALLOW_DIP * np.abs(curvature)
        with np.errstate(all="ignore"):
            # Far enough to clear the dip. It is NaN where the likelihood curves downwards.
            step = np.sqrt(8 * _SHALLOW_DIP / curvature)
        curving_up = space.spreads & nearly_stationary & (above_zero < step) & (step < space.units)
        if curving_up.any():
            restart = point + np.where(curving_up, step, 0.0)
        elif self.linear:
            falling = space.spreads & ~nearly_stationary & (above_zero <= 0) & (gradient < 0)
            # A tau between two such variables would be reversed twice, and so stays.
            reverse = space.taus & (space.joins @ falling.astype(int) % 2 == 1)
            restart = np.where(reverse, -point, point)
        else:
            return None
        return restart if (restart != point).any() and space.contains(restart) else None

    def integrate(self, point: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Each study's expansion by the adaptive rule, even if the paper's is being maximised.

        The shape is (studies, 1 + parameters, 1 + parameters). There is no penalty in it.
        """
        # With every parameter held, the program has no next step to work out.
        held = self.within(Limits(point, point, self.space.units))
        _, by_study = self.adaptive(held.task([point], levels, _ONE_EVALUATION))
        return by_study[: self.count]

    def _integrate_studies(
        self, point: np.ndarray, studies: np.ndarray, levels: np.ndarray
    ) -> np.ndarray:
        """`integrate` for the `studies` with these numbers. One may repeat, at other `levels`."""
        rows = np.resize(studies, len(self.review.counts))  # Repeats fill the padding.
        review = self.review._replace(
            counts=self.review.counts[rows],
            design=self.review.design[rows],
            studies=np.int64(len(studies)),
        )
        return replace(self, review=review).integrate(point, levels)

    def refine(
        self,
        point: np.ndarray,
        levels: np.ndarray,
        tolerance: float,
        evaluated: Evaluated | None = None,
    ) -> RefinedRule:
        """Raise the adaptive rule from `levels` until it meets `tolerance` at `point`.

        `evaluated` holds the rules already evaluated at this same point, and gains the new ones.
        """
        shape = expansions.shape(len(point), 2)
        evaluate = partial(
            trial_rules.evaluate,
            integrate=partial(self._integrate_studies, point),
            shape=shape,
            capacity=len(self.review.counts),
            evaluated={} if evaluated is None else evaluated,
            parallel_map=self.cores.map,
        )
        ceiling = CEILING * self.budget_factor * math.ceil(self.count / BLOCK)
        if self.space.singular(point):
            ceiling *= _SINGULAR_SHARE
        # Derivatives by a parameter that is held or on a bound need not be accurate.
        lower, upper, units = self.space.limits
        interior = (lower < point) & (point < upper)
        least_information = np.where(interior, _LEAST_INFORMATION / units**2, np.inf)
        return refinement.refine(
            evaluate, levels, shape, tolerance, ceiling, least_information, self.variables
        )

    def total(self, point: np.ndarray, by_study: np.ndarray) -> np.ndarray:
        """The objective's expansion at `point`: the sum of the studies', plus the penalty's."""
        if not self.penalty.precision.any():
            return by_study.sum(0)
        with np.errstate(all="ignore"):
            return by_study.sum(0) + penalty_expansion(self.penalty, point)
