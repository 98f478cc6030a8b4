"""From a rough summit to a checked maximum, on a rule that has settled there."""

from typing import Any, NamedTuple

import numpy as np

from jaxvine.estimation.covariance import Assessment, assess, irrelevant_taus
from jaxvine.estimation.devices import aside
from jaxvine.estimation.diagnosis import LEGENDRE_ERROR
from jaxvine.estimation.problem import Problem
from jaxvine.estimation.programs import Summit
from jaxvine.model.refinement import Settled

#: Enough, for each study and axis, to place the maximum. The reported value is refined further.
ROUGH = 2e-3
_ROUNDS = 6
#: However rough the rule, a fit that a Newton step would raise by this much has not converged.
_MOST_NOISE = 2e-3
#: Five nodes settle a value long before its Hessian: a weak tau's standard error is 5% off there.
_HESSIAN_LEVEL = 4
#: Other copulas' slopes settle later still. With two variables, these 16 nodes an axis cost little.
_BIVARIATE_LEVEL = 6


class Polished(NamedTuple):
    working: np.ndarray
    assessment: Assessment
    #: Each study's log-likelihood less its coefficients.
    values: np.ndarray
    integration_error: float

    @property
    def converged(self) -> bool:
        return self.assessment.converged and bool(np.isfinite(self.values).all())


def _snap(problem: Problem, summit: Summit, levels: np.ndarray) -> np.ndarray:
    """Put on its bound each parameter that the optimiser has as good as brought there."""
    working, height = summit.working.copy(), summit.value
    lower, upper = problem.box
    nearest = np.where(working - lower < upper - working, lower, upper)
    gaps = np.abs(nearest - working) / problem.units
    for i in np.flatnonzero(problem.free & (gaps < 0.05) & (gaps > 0) & ~problem.method.penalised):
        trial = working.copy()
        trial[i] = nearest[i]
        gain = summit.gradient[i] * (nearest[i] - working[i])
        if gaps[i] < 1e-6 or (gain > 0 and gaps[i] < 1e-3 and problem.kinds[i] == "tau"):
            working = trial
        elif gain > -1e-6 and (new := problem.height(trial, levels)) > height - 1e-7:
            working, height = trial, new
    # These taus now change nothing, and zero is the cheapest value to integrate.
    root_moves = working[problem.model.size + problem.model.order[0]] > lower[problem.model.size]
    idle = irrelevant_taus(problem, working) & problem.free
    if root_moves or idle[problem.kinds == "tau"].all():
        working[idle] = 0.0
    return working


def refine_in_halves(
    problem: Problem, working: np.ndarray, levels: np.ndarray, tolerance: float
) -> Settled:
    """Studies are refined independently, so two cores can share the costly cases."""
    if problem.kernel.structure.linear or problem.count < 16:
        return problem.refine(working, levels, tolerance)
    odd = np.arange(len(levels))[:, None] % 2
    other = aside().submit(problem.refine, working, levels * odd, tolerance)
    own = problem.refine(working, levels * (1 - odd), tolerance)
    return Settled(*(a + b for a, b in zip(own, other.result(), strict=True)))


def climb_on(
    problem: Problem, working: np.ndarray, levels: np.ndarray, tolerance: float, **known: Any
) -> Summit:
    start = problem.inside(working, np.where(problem.kinds == "tau", 1e-3, 1e-6))
    noise = 0.01 if problem.adaptive else 1e-9
    limit = int(np.clip(problem.affordable(levels) / (10 if problem.singular(start) else 2), 8, 40))
    return problem.climb(start, levels, tolerance, noise, max_evaluations=limit, **known)


def finish(
    problem: Problem, working: np.ndarray, levels: np.ndarray, tolerance: float = np.inf
) -> Polished:
    """Climb and check in turn, until the gradient vanishes on a rule that has settled."""
    known: dict[str, Any] = {}
    linear, height = problem.kernel.structure.linear, -np.inf
    precision = 1e-7 if linear or not problem.adaptive else 1e-5
    cheap = problem.model.size == 2 and not linear
    least = problem.levels(_BIVARIATE_LEVEL if cheap else _HESSIAN_LEVEL)
    for attempt in range(_ROUNDS):
        summit = climb_on(problem, working, levels, precision / (10 if attempt else 1), **known)
        working = _snap(problem, summit, levels)
        # Another core takes the Hessian while the rule is checked.
        finer = np.maximum(levels, least)
        curvature = aside().submit(problem.curvature, working, finer)
        settled = _check_rule(problem, working, levels, tolerance)
        values, gradient, hessian = curvature.result()
        if problem.adaptive and abs(settled.values.sum() - values.sum()) > 100 * tolerance * max(
            1, problem.count / 30
        ):
            finer = np.maximum(finer, settled.levels)
            values, gradient, hessian = problem.curvature(working, finer)
        assessment = assess(problem, working, gradient, hessian)
        if problem.adaptive and attempt:
            assessment = assessment._replace(noise=min(settled.errors.sum() / 10, _MOST_NOISE))
        # Spikes of an unbounded density are worth a chase only while it leads higher.
        stalled = problem.adaptive and settled.values.sum() < height + 0.002
        height = settled.values.sum()
        if assessment.converged or attempt + 1 == _ROUNDS or problem.affordable(levels) < 0:
            break
        if stalled and problem.singular(working):
            break
        levels, known = finer, {}
        if np.isfinite(hessian).all():
            known = {"gradient": gradient, "information": -hessian}
        if problem.adaptive and attempt in (1, 3) and problem.affordable(levels) > 300:
            tolerance /= 10
            levels = problem.refine(working, levels, tolerance).levels
        if assessment.escape is not None:
            trials = [problem.hold(working + step * assessment.escape) for step in (0, 0.05, -0.05)]
            working = max(trials, key=lambda trial: problem.height(trial, levels))

    if not problem.adaptive:
        error = _legendre_error(problem, working, values, settled)
        return Polished(working, assessment, values[: problem.count], error)
    last = working + assessment.covariance @ np.nan_to_num(gradient)
    if linear and assessment.converged and (last == problem.hold(last)).all():
        # One Newton step on the finer rule, where evaluating again is cheap.
        working, settled = last, problem.refine(last, settled.levels, tolerance)
    return Polished(
        working, assessment, settled.values[: problem.count], float(settled.errors.sum())
    )


def _legendre_error(
    problem: Problem, working: np.ndarray, values: np.ndarray, settled: Settled
) -> float:
    """The gap to the adaptive rule, which is refined only if it would decide a warning."""
    error = abs((values - settled.values).sum())
    if abs(error - LEGENDRE_ERROR) < 0.03:
        error = abs((values - problem.refine(working, settled.levels, ROUGH).values).sum())
    return float(error)


def _check_rule(
    problem: Problem, working: np.ndarray, levels: np.ndarray, tolerance: float
) -> Settled:
    """The adaptive rule, settled. Against the paper's rule, a rough value is enough."""
    if problem.adaptive:
        return refine_in_halves(problem, working, levels, tolerance)
    strong = np.abs(working[problem.kinds == "tau"]).max() > 0.75
    return problem.refine(working, problem.levels(problem.first_level), 0.02 if strong else np.inf)
