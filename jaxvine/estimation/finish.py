"""From a summit to a checked maximum, on a rule that has settled there."""

from typing import NamedTuple

import numpy as np

from jaxvine.estimation.covariance import CONVERGED, Assessment, assess
from jaxvine.estimation.newton import Settings, Summit
from jaxvine.estimation.space import Space
from jaxvine.estimation.surface import Surface
from jaxvine.integration import expansions
from jaxvine.integration.expansions import parts
from jaxvine.integration.lines import BLOCK
from jaxvine.integration.refinement import TOLERANCE, Settled, node_count

#: The gap to the adaptive rule, beyond which the paper's rule is too far off to trust.
LEGENDRE_ERROR = 0.1
#: Unless copulas are normal, that gap is refined if it comes this near to a warning, or if a tau
#: passes the second figure.
_BORDERLINE, _STRONG = 0.03, 0.75
_EXACT = Settings(tolerance=1e-7, noise=1e-9, evaluations=60)

#: The reported value's tolerance holds up to the first count of studies, and then shrinks as far
#: as the second, so that the whole review's error stays the same.
_TIGHTENING = (30, 300)
#: Rounds of settling and climbing. The spikes of an unbounded density are worth fewer, and so is
#: a rule so fine that a climb can afford under `_COSTLY` evaluations.
_ROUNDS, _COSTLY_ROUNDS, _COSTLY = 8, 4, 15
#: Slopes settle later than values, so a rule that leads downhill gets this many times finer.
_FINER = 4
#: A rule that settled at one point guides a climb until a tau has moved this far.
TAU_RANGE = 0.2
#: It still gives the result after a move of this many units that gains this much.
_SHORT_MOVE, _SMALL_GAIN = 0.03, 0.02
#: On a settled rule, value and slope agree to this.
_NOISE = 0.01
#: A climb goes on until it would gain this many times less than the tolerance that it serves.
_CLIMB_SHARE = 10
#: The most nodes that one climb may evaluate for a block of studies, and its fewest and most steps.
_CLIMB_NODES, _EVALUATIONS = 3e6, (4, 40)
#: A shortfall is lost in this share of the integration error, but never if it is over the second.
_NOISE_SHARE, _MOST_NOISE = 0.1, 2e-3


class Maximum(NamedTuple):
    point: np.ndarray
    assessment: Assessment
    #: The objective, and each study's log-likelihood, less the coefficients.
    height: float
    values: np.ndarray
    integration_error: float
    #: Other points that the search reached, each with how much lower it is.
    rivals: tuple[tuple[np.ndarray, float], ...] = ()

    @property
    def converged(self) -> bool:
        return self.assessment.converged and bool(np.isfinite(self.height))


def _affordable(surface: Surface, levels: np.ndarray) -> float:
    return _CLIMB_NODES * surface.allowance * max(1, surface.count / BLOCK) / node_count(levels)


def climb_settled(
    surface: Surface, start: np.ndarray, settled: Settled, tolerance: float, reach: float
) -> tuple[Summit, np.ndarray]:
    """Climb on a settled rule, tilted by what one more level would add to its gradient."""
    affordable = _affordable(surface, settled.levels)
    settings = Settings(tolerance / _CLIMB_SHARE, _NOISE, np.clip(affordable, *_EVALUATIONS))
    tilt = parts(np.nan_to_num(settled.correction.sum(0)))[1]
    return surface.near(start, reach).climb(start, settled.levels, settings, tilt)


def on_adaptive(surface: Surface, point: np.ndarray, levels: np.ndarray) -> Maximum:
    """Settle the rule and climb in turn, until the gradient vanishes on a settled rule."""
    space, reach = surface.space, TAU_RANGE
    tolerance = TOLERANCE * _TIGHTENING[0] / float(np.clip(surface.count, *_TIGHTENING))
    last: Maximum | None = None
    errors: list[float] = []
    for attempt in range(1, _ROUNDS + 1):
        point = space.tidied(point)
        settled = surface.settle(point, levels, tolerance)
        levels, error = settled.levels, float(settled.error)
        noise, errors = _noise(error) * (attempt > 2), [*errors, error]
        rows = settled.base + settled.correction
        found = _checked(surface, point, rows, error, noise)
        stalled = last is not None and found.height < last.height + CONVERGED
        _, gradient, hessian = parts(surface.total(point, rows))
        start = None if stalled else surface.off_zero(point, gradient, hessian)
        if found.converged and start is None:
            return found
        costly = space.singular(point) or _affordable(surface, levels) < _COSTLY
        if attempt >= (_COSTLY_ROUNDS if costly else _ROUNDS):
            break
        tolerance /= _FINER if stalled else 1
        reach, last = reach / 2 if stalled else min(2 * reach, TAU_RANGE), found

        start = _off_saddle(space, point, found.assessment, gradient) if start is None else start
        summit, rows = climb_settled(surface, start, settled, CONVERGED, reach)
        final = surface.off_zero(summit.point, summit.gradient, summit.hessian) is None
        if final and summit.fresh and space.distance(summit.point, [point]) < _SHORT_MOVE:
            rows = rows + expansions.moved(settled.correction, summit.point - point)
            near = _checked(surface, summit.point, rows, error, noise)
            if near.converged and abs(near.height - found.height) < _SMALL_GAIN:
                return near
        point = summit.beyond if summit.fresh else summit.point
    if found.converged or space.singular(point):
        return found
    alone = _on_rule_alone(surface, point, settled, max(errors))
    return alone if alone.converged else found


def _on_rule_alone(surface: Surface, point: np.ndarray, settled: Settled, error: float) -> Maximum:
    """For an integrand with a cliff too sharp for the ladder, as a huge study with no errors has.

    The next level then adds only noise, and the cliff's curvature falls between the nodes. So the
    maximum is that of the rule as it stands, and the studies' gradients give the information
    about the parameters that the cliff touches.
    """
    plain = settled._replace(gains=0 * settled.gains)
    point = climb_settled(surface, point, plain, CONVERGED, TAU_RANGE)[0].point
    rows = surface.integrate(point, settled.levels).copy()
    _, scores, hessians = parts(rows)
    changes = np.abs(parts(settled.gains)[2]).sum((0, 1)).diagonal()
    rough = changes > _NOISE_SHARE * np.abs(hessians.sum(0).diagonal())
    products = scores[:, :, None] * scores[:, None]
    rows[:, 1:, 1:] = np.where(rough & rough[:, None], -products, hessians)
    return _checked(surface, point, rows, error, _noise(error))


def _noise(error: float) -> float:
    return min(_NOISE_SHARE * error, _MOST_NOISE)


def _checked(
    surface: Surface, point: np.ndarray, rows: np.ndarray, error: float, noise: float
) -> Maximum:
    """At a maximum, one last Newton step is taken on the studies' expansions themselves."""
    space = surface.space
    height, gradient, hessian = parts(surface.total(point, rows))
    assessment = assess(space, point, gradient, hessian)._replace(noise=noise)
    end = point + assessment.covariance @ np.nan_to_num(gradient)
    if assessment.converged and np.isfinite(rows).all() and (space.inside(end) == end).all():
        point, rows = end, expansions.moved(rows, end - point)
    # The likelihood is even in a spread that has no taus, so steps near zero and never reach it.
    room = point - space.limits.lower
    lone = space.lone & (room > 0) & (room < _SHORT_MOVE * space.units)
    if assessment.converged and (lone := lone & (-hessian.diagonal() * room**2 < CONVERGED)).any():
        end = np.where(lone, space.limits.lower, point)
        return _checked(surface, end, expansions.moved(rows, end - point), error, noise)
    height = float(height) if np.isfinite(height) else -np.inf
    return Maximum(point, assessment, height, rows[:, 0, 0], error)


def _off_saddle(
    space: Space, point: np.ndarray, assessment: Assessment, gradient: np.ndarray
) -> np.ndarray:
    if (way := assessment.escape) is None:
        return point
    return space.inside(point + np.copysign(1, np.nan_to_num(gradient) @ way) * way)


class OnLegendre(NamedTuple):
    maximum: Maximum
    #: Each study's expansion there, by the first adaptive rule.
    smooth: np.ndarray


def on_legendre(surface: Surface, point: np.ndarray) -> OnLegendre:
    space, levels = surface.space, surface.levels()
    for _ in range(_ROUNDS):
        summit, rows = surface.climb(space.tidied(point), levels, _EXACT)
        if not summit.fresh:
            summit, rows = surface.measure(summit.point, levels)
        assessment = assess(space, summit.point, summit.gradient, summit.hessian)
        if assessment.converged:
            break
        point = _off_saddle(space, summit.point, assessment, summit.gradient)
    values, smooth = rows[:, 0, 0], surface.integrate(summit.point, levels)
    error = abs(values.sum() - smooth[:, 0, 0].sum())
    found = Maximum(summit.point, assessment, float(summit.value), values, float(error))
    return OnLegendre(found, smooth)


def with_gap(surface: Surface, found: OnLegendre) -> Maximum:
    """With its gap to the adaptive rule refined, where the first rule is too rough to judge by."""
    best = found.maximum
    strong = np.abs(best.point[surface.space.kinds == "tau"]).max(initial=0) > _STRONG
    borderline = abs(best.integration_error - LEGENDRE_ERROR) < _BORDERLINE
    if surface.linear or not (strong or borderline):
        return best
    # One finer rule for all studies costs less than settling each.
    finer = surface.integrate(best.point, surface.levels(surface.first_level + 1))[:, 0, 0]
    return best._replace(integration_error=float(abs((best.values - finer).sum())))
