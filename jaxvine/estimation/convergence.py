"""The last steps of a fit: from a point near a local maximum to a checked `Maximum`.

The adaptive rule is refined at one point, and the maximum of the refined rule lies at another. So
refinement and optimisation alternate, until the gradient vanishes on a rule that is accurate there.
The paper's rule is fixed, and needs only the optimisation.
"""

from typing import NamedTuple

import numpy as np

from jaxvine.estimation.covariance import CONVERGED, Assessment, assess
from jaxvine.estimation.newton import NewtonResult, Settings
from jaxvine.estimation.objective import Objective
from jaxvine.estimation.space import ParameterSpace
from jaxvine.integration import expansions
from jaxvine.integration.expansions import parts
from jaxvine.integration.outer_nodes import BLOCK
from jaxvine.integration.refinement import TOLERANCE, RefinedRule, node_count

#: If the paper's rule differs from the adaptive one by more than this, it is not to be trusted.
LEGENDRE_ERROR = 0.1
#: With non-normal copulas, that difference is measured again on a finer rule if it is this near to
#: `LEGENDRE_ERROR`, or if a tau is stronger than the second figure.
_BORDERLINE_ERROR = 0.03
_STRONG_TAU = 0.75
#: The paper's rule has exact derivatives, so it can be maximised closely.
_LEGENDRE_SETTINGS = Settings(tolerance=1e-7, noise=1e-9, evaluations=60)

#: Between these numbers of studies, each study's tolerance shrinks so that the total stays level.
_TIGHTEN_FROM, _TIGHTEN_TO = 30, 300
#: Rounds of refinement and optimisation. There are fewer where a copula is singular, and where the
#: rule is so fine that one optimisation can afford under `_FEW_EVALUATIONS`.
_ROUNDS = 8
_COSTLY_ROUNDS = 4
_FEW_EVALUATIONS = 15
#: A rule's gradient converges more slowly than its value. After a round that gains nothing, the
#: rule's tolerance is divided by this.
_TIGHTENING_IF_STALLED = 4
#: A rule that was refined at one point is used until a tau has moved this far.
TAU_RANGE = 0.2
#: It may give the final result after a move of under this many units, that gains under this much.
_SHORT_MOVE = 0.03
_SMALL_GAIN = 0.02
#: On a refined rule, a change in value agrees with what the gradients imply to within this.
_REFINED_NOISE = 0.01
#: The optimiser's tolerance is this many times tighter than the accuracy that is wanted.
_OPTIMISER_TIGHTENING = 10
#: The nodes that one optimisation may spend on a block of studies, and limits on its evaluations.
_NODE_BUDGET = 3e6
_FEWEST_EVALUATIONS, _MOST_EVALUATIONS = 4, 40
#: A shortfall below this share of the integration error counts as converged, up to `_MOST_NOISE`.
_NOISE_SHARE = 0.1
_MOST_NOISE = 2e-3


class Maximum(NamedTuple):
    """Where a fit ended. It is a local maximum if it has `converged`."""

    point: np.ndarray
    assessment: Assessment
    #: The objective, and each study's log-likelihood. Both omit the binomial coefficients.
    value: float
    study_values: np.ndarray
    integration_error: float
    #: The points that the search reached, each with how far it is below the highest of them.
    rivals: tuple[tuple[np.ndarray, float], ...] = ()
    #: Each study's expansion at the point, if the fit worked those out.
    by_study: np.ndarray | None = None

    @property
    def converged(self) -> bool:
        return self.assessment.converged and bool(np.isfinite(self.value))


def converge_adaptive(objective: Objective, point: np.ndarray, levels: np.ndarray) -> Maximum:
    """The local maximum near `point`, on an adaptive rule that is refined upwards from `levels`."""
    space, tau_range = objective.space, TAU_RANGE
    studies = float(np.clip(objective.count, _TIGHTEN_FROM, _TIGHTEN_TO))
    tolerance = TOLERANCE * _TIGHTEN_FROM / studies
    previous: Maximum | None = None
    errors: list[float] = []
    for attempt in range(1, _ROUNDS + 1):
        # Refine the rule here, and stop if this is its maximum.
        point = space.zero_idle_taus(point)
        rule = objective.refine(point, levels, tolerance)
        levels, error = rule.levels, float(rule.error)
        errors.append(error)
        # The integration error excuses a shortfall only after two optimisations have failed.
        noise = _noise_for(error) if attempt > 2 else 0.0
        by_study = rule.base + rule.correction
        found = _assess_maximum(objective, point, by_study, error, noise)
        stalled = previous is not None and found.value < previous.value + CONVERGED
        _, gradient, hessian = parts(objective.total(point, by_study))
        start = None if stalled else objective.restart_off_zero(point, gradient, hessian)
        if found.converged and start is None:
            return found

        costly = (
            space.singular(point) or _affordable_evaluations(objective, levels) < _FEW_EVALUATIONS
        )
        if attempt >= (_COSTLY_ROUNDS if costly else _ROUNDS):
            break
        if stalled:
            tolerance /= _TIGHTENING_IF_STALLED
            tau_range /= 2
        else:
            tau_range = min(2 * tau_range, TAU_RANGE)
        previous = found

        # Optimise on that rule. After a short move it is still accurate, and need not be refined.
        if start is None:
            start = _step_off_saddle(space, point, found.assessment, gradient)
        result, by_study = optimise_on_refined(objective, start, rule, CONVERGED, tau_range)
        restart = objective.restart_off_zero(result.point, result.gradient, result.hessian)
        short_move = space.distance(result.point, [point]) < _SHORT_MOVE
        if restart is None and result.last_accepted and short_move:
            by_study = by_study + expansions.extrapolate(rule.correction, result.point - point)
            nearby = _assess_maximum(objective, result.point, by_study, error, noise)
            if nearby.converged and abs(nearby.value - found.value) < _SMALL_GAIN:
                return nearby
        point = result.next_point if result.last_accepted else result.point

    if found.converged or space.singular(point):
        return found
    fallback = _converge_uncorrected(objective, point, rule, max(errors))
    return fallback if fallback.converged else found


def optimise_on_refined(
    objective: Objective, start: np.ndarray, rule: RefinedRule, tolerance: float, tau_range: float
) -> tuple[NewtonResult, np.ndarray]:
    """`Objective.optimise` on a refined rule, with taus kept within `tau_range` of the start.

    The gradient is corrected by what one more level of the rule would add to it. So the maximum is
    nearly that of the finer rule, at the cost of the coarser.
    """
    affordable = _affordable_evaluations(objective, rule.levels)
    settings = Settings(
        tolerance=tolerance / _OPTIMISER_TIGHTENING,
        noise=_REFINED_NOISE,
        evaluations=np.clip(affordable, _FEWEST_EVALUATIONS, _MOST_EVALUATIONS),
    )
    _, gradient_correction, _ = parts(np.nan_to_num(rule.correction.sum(0)))
    nearby = objective.restricted_near(start, tau_range)
    return nearby.optimise(start, rule.levels, settings, gradient_correction)


def _affordable_evaluations(objective: Objective, levels: np.ndarray) -> float:
    blocks = max(1, objective.count / BLOCK)
    return _NODE_BUDGET * objective.budget_factor * blocks / node_count(levels)


def _converge_uncorrected(
    objective: Objective, point: np.ndarray, rule: RefinedRule, error: float
) -> Maximum:
    """The last resort, for an integrand with a step too sharp for the finest rule.

    A huge study with no false results has one. The next level's correction is then only noise, and
    the step's curvature falls between the nodes. So the rule is maximised without the correction.
    For the parameters whose curvature is unreliable, the information is the sum of the outer
    products of the studies' scores.
    """
    uncorrected = rule._replace(changes=0 * rule.changes)
    result, _ = optimise_on_refined(objective, point, uncorrected, CONVERGED, TAU_RANGE)
    by_study = objective.integrate(result.point, rule.levels).copy()
    _, scores, hessians = parts(by_study)
    _, _, hessian_changes = parts(rule.changes)
    curvature_errors = np.abs(hessian_changes).sum((0, 1)).diagonal()
    unreliable = curvature_errors > _NOISE_SHARE * np.abs(hessians.sum(0).diagonal())
    outer_products = scores[:, :, None] * scores[:, None]
    by_study[:, 1:, 1:] = np.where(unreliable & unreliable[:, None], -outer_products, hessians)
    return _assess_maximum(objective, result.point, by_study, error, _noise_for(error))


def _noise_for(integration_error: float) -> float:
    return min(_NOISE_SHARE * integration_error, _MOST_NOISE)


def _assess_maximum(
    objective: Objective, point: np.ndarray, by_study: np.ndarray, error: float, noise: float
) -> Maximum:
    """The `Maximum` at `point`, from each study's expansion there.

    If Newton's method has converged, it takes one last step by extrapolation, with no integration.
    """
    space = objective.space
    value, gradient, hessian = parts(objective.total(point, by_study))
    assessment = assess(space, point, gradient, hessian)._replace(noise=noise)
    if assessment.converged:
        end = point + assessment.covariance @ np.nan_to_num(gradient)
        if objective.by_gradients is None and np.isfinite(by_study).all() and space.contains(end):
            by_study = expansions.extrapolate(by_study, end - point)
            point = end
        # The likelihood is even in a spread that has no taus, so Newton's steps approach zero and
        # never reach it. Put such a spread at zero, if that loses nothing.
        above_zero = point - space.limits.lower
        vanishing = (
            space.spreads_without_taus
            & (above_zero > 0)
            & (above_zero < _SHORT_MOVE * space.units)
            & (-hessian.diagonal() * above_zero**2 < CONVERGED)
        )
        if vanishing.any():
            end = np.where(vanishing, space.limits.lower, point)
            by_study = expansions.extrapolate(by_study, end - point)
            return _assess_maximum(objective, end, by_study, error, noise)
    value = float(value) if np.isfinite(value) else -np.inf
    return Maximum(point, assessment, value, expansions.value(by_study), error, by_study=by_study)


def _step_off_saddle(
    space: ParameterSpace, point: np.ndarray, assessment: Assessment, gradient: np.ndarray
) -> np.ndarray:
    """`point`, or at a saddle a nearby one on the side to which the gradient leans."""
    step = assessment.escape
    if step is None:
        return point
    return space.inside(point + np.copysign(1, np.nan_to_num(gradient) @ step) * step)


class LegendreFit(NamedTuple):
    #: Its integration error is the difference from the first adaptive rule.
    maximum: Maximum
    #: Each study's expansion at the maximum, by that adaptive rule.
    adaptive: np.ndarray


def converge_legendre(objective: Objective, point: np.ndarray) -> LegendreFit:
    """The local maximum of the paper's rule near `point`."""
    space, levels = objective.space, objective.levels()
    for _ in range(_ROUNDS):
        start = space.zero_idle_taus(point)
        result, by_study = objective.optimise(start, levels, _LEGENDRE_SETTINGS)
        if not result.last_accepted:
            result, by_study = objective.evaluate(result.point, levels)
        assessment = assess(space, result.point, result.gradient, result.hessian)
        if assessment.converged:
            break
        point = _step_off_saddle(space, result.point, assessment, result.gradient)
    study_values = expansions.value(by_study)
    adaptive = objective.integrate(result.point, levels)
    error = abs(study_values.sum() - expansions.value(adaptive).sum())
    maximum = Maximum(result.point, assessment, float(result.value), study_values, float(error))
    return LegendreFit(maximum._replace(by_study=by_study), adaptive)


def with_checked_error(objective: Objective, fit: LegendreFit) -> Maximum:
    """The maximum, with its error measured again if the first adaptive rule is too coarse."""
    maximum = fit.maximum
    strong = np.abs(maximum.point[objective.space.kinds == "tau"]).max(initial=0) > _STRONG_TAU
    borderline = abs(maximum.integration_error - LEGENDRE_ERROR) < _BORDERLINE_ERROR
    if objective.linear or not (strong or borderline):
        return maximum
    # One finer rule for all studies costs less than refining each study's own.
    finer = objective.integrate(maximum.point, objective.levels(objective.first_level + 1))
    error = abs((maximum.study_values - expansions.value(finer)).sum())
    return maximum._replace(integration_error=float(error))
