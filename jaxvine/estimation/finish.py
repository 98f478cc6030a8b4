"""From rough summits to the highest checked maximum, on a rule that has settled there."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxvine.estimation.covariance import CONVERGED, Assessment, assess
from jaxvine.estimation.newton import Settings
from jaxvine.estimation.space import Space
from jaxvine.estimation.surface import Surface
from jaxvine.integration import expansions
from jaxvine.integration.expansions import parts
from jaxvine.integration.refinement import TOLERANCE, Settled, node_count

#: The gap to the adaptive rule, beyond which the paper's rule is too far off to trust.
LEGENDRE_ERROR = 0.1


class _Heat(NamedTuple):
    """One round of the contest between summits."""

    #: For each study and axis.
    tolerance: float
    #: Summits go on if they are within this and their own error of the best, before and after
    #: they climb on the settled rule. No more than `most` climb.
    before: float
    after: float
    most: int


#: A coarse rule underrates the thin ridges of strong dependence, so the field narrows by steps.
_HEATS = (_Heat(0.02, 0.5, 0.1, 6), _Heat(2e-3, 0.08, 0.003, 3))
#: A climb goes on until it would gain this many times less than the tolerance of what follows.
_CLIMB_SHARE = 10
#: Summits that end nearer than this, in units, are the same.
_SAME = 0.1
#: A summit that is confirmed counts for this much more than one that is not.
_CONFIRMED = 3e-3
#: The reported value's tolerance holds up to the first count of studies, and then shrinks as far
#: as the second, so that the whole review's error stays the same.
_TIGHTENING = (30, 300)
_ROUNDS = 6
#: Slopes settle later than values, so a rule that leads in circles gets this many times finer.
_FINER = 4
#: A settled rule still holds after a move of this many units that gains this much.
_SHORT_MOVE, _SMALL_GAIN = 0.03, 0.02
#: The most nodes that one climb may evaluate, and the fewest and most evaluations that it gets.
_CLIMB_NODES, _EVALUATIONS = 3e6, (4, 25)
#: A shortfall is lost in this share of the integration error, but never if it is over the second.
_NOISE_SHARE, _MOST_NOISE = 0.1, 2e-3
#: The step off a saddle, in units.
_ESCAPE = 0.05
#: On a settled rule, value and slope agree to this.
_NOISE = 0.01
#: Unless copulas are normal, the check of the paper's rule is refined if it comes this near to a
#: warning, or if a tau passes this.
_BORDERLINE, _STRONG = 0.03, 0.75
_EXACT = Settings(tolerance=1e-7, noise=1e-9, evaluations=60)


class Maximum(NamedTuple):
    point: np.ndarray
    assessment: Assessment
    #: The objective, and each study's log-likelihood, less the coefficients.
    height: float
    values: np.ndarray
    integration_error: float

    @property
    def converged(self) -> bool:
        return self.assessment.converged and bool(np.isfinite(self.height))


_Entry = tuple[np.ndarray, np.ndarray]


def highest(
    surface: Surface, points: Sequence[np.ndarray], levels: np.ndarray | None = None
) -> list[Maximum]:
    """The maxima near `points` that could be highest, best first. Rules rise from `levels`."""
    if surface.legendre:
        return [on_legendre(surface, point)[0] for point in points]
    field = [(point, surface.levels() if levels is None else levels) for point in points]
    for heat in _HEATS:
        # Normal copulas have no ridges, so the last rule is not wasted on their first summit.
        if len(field) > 1 or (heat is _HEATS[-1] and not surface.linear):
            field = _narrow(surface, field, heat)
    maxima = _each(surface, lambda entry: _finish(surface, *entry), field)
    return sorted(maxima, key=lambda one: -one.height - _CONFIRMED * one.converged)


def _each(surface: Surface, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """A single item keeps the other cores for its own refinement."""
    return list((surface.each if len(items) > 1 else map)(work, items))


def _narrow(surface: Surface, field: Sequence[_Entry], heat: _Heat) -> list[_Entry]:
    """Settle each point's rule. Climb from those that might be highest, and keep the best."""

    def settle(entry: _Entry) -> tuple[float, np.ndarray, Settled]:
        settled = surface.settle(*entry, heat.tolerance)
        height = parts(surface.total(entry[0], settled.base + settled.correction))[0]
        return np.nan_to_num(height, nan=-np.inf), entry[0], settled

    def climb(row: tuple[float, np.ndarray, Settled]) -> tuple[float, np.ndarray, Settled]:
        _, point, settled = row
        value, tilt, _ = parts(np.nan_to_num(settled.correction.sum(0)))
        settings = _settings(settled.levels, heat.tolerance / _CLIMB_SHARE)
        summit, _ = surface.climb(point, settled.levels, settings, tilt)
        return (
            summit.value + value,
            summit.beyond if summit.promise < heat.tolerance else summit.point,
            settled,
        )

    def leaders(rows: list[Any], margin: float) -> list[Any]:
        rows.sort(key=lambda row: -row[0])
        kept = rows[:1]
        for height, point, settled in rows[1:]:
            new = surface.space.distance(point, [row[1] for row in kept]) > _SAME
            if new and height + np.nan_to_num(settled.error) >= rows[0][0] - margin:
                kept.append((height, point, settled))
        return kept

    hopefuls = leaders(_each(surface, settle, field), heat.before)[: heat.most]
    return [
        (point, one.levels)
        for _, point, one in leaders(_each(surface, climb, hopefuls), heat.after)
    ]


def _settings(levels: np.ndarray, tolerance: float) -> Settings:
    affordable = _CLIMB_NODES * max(1, len(levels) / _TIGHTENING[0]) / node_count(levels)
    return Settings(tolerance, noise=_NOISE, evaluations=np.clip(affordable, *_EVALUATIONS))


def _finish(surface: Surface, point: np.ndarray, levels: np.ndarray) -> Maximum:
    """Settle the rule and climb in turn, until the gradient vanishes on a settled rule."""
    space = surface.space
    tolerance = TOLERANCE * _TIGHTENING[0] / float(np.clip(surface.count, *_TIGHTENING))
    for attempt in range(_ROUNDS):
        point = space.tidied(point)
        settled = surface.settle(point, levels, tolerance)
        levels, error = settled.levels, float(settled.error)
        noise = min(_NOISE_SHARE * error, _MOST_NOISE) * (attempt > 1)
        found = _checked(surface, point, settled.base + settled.correction, error, noise)
        if found.converged or attempt + 1 == _ROUNDS:
            break
        start = _off_saddle(space, point, found.assessment, parts(settled.base.sum(0))[1])
        tilt = np.nan_to_num(parts(settled.correction.sum(0))[1])
        summit, rows = surface.climb(
            start, levels, _settings(levels, CONVERGED / _CLIMB_SHARE), tilt
        )
        step = summit.point - point
        if summit.fresh and space.distance(summit.point, [point]) < _SHORT_MOVE:
            rows = rows + expansions.moved(settled.correction, step)
            near = _checked(surface, summit.point, rows, error, noise)
            if near.converged and abs(near.height - found.height) < _SMALL_GAIN:
                return near
        point = summit.beyond
        if attempt:
            tolerance /= _FINER
    return found


def _checked(
    surface: Surface, point: np.ndarray, rows: np.ndarray, error: float, noise: float
) -> Maximum:
    """At a maximum, one last Newton step is taken on the expansions themselves."""
    space = surface.space
    height, gradient, hessian = parts(surface.total(point, rows))
    assessment = assess(space, point, gradient, hessian)._replace(noise=noise)
    step = assessment.covariance @ np.nan_to_num(gradient)
    if (
        assessment.converged
        and np.isfinite(rows).all()
        and (space.inside(point + step) == point + step).all()
    ):
        point, rows = point + step, expansions.moved(rows, step)
    height = float(height) if np.isfinite(height) else -np.inf
    return Maximum(point, assessment, height, rows[:, 0, 0], error)


def _off_saddle(
    space: Space, point: np.ndarray, assessment: Assessment, gradient: np.ndarray
) -> np.ndarray:
    if assessment.escape is None:
        return point
    return space.inside(
        point + np.copysign(_ESCAPE, gradient @ assessment.escape) * assessment.escape
    )


def on_legendre(surface: Surface, point: np.ndarray) -> tuple[Maximum, np.ndarray]:
    """The maximum of the paper's rule, and each study's expansion there by the adaptive one."""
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
    strong = np.abs(summit.point[space.kinds == "tau"]).max() > _STRONG
    if not surface.linear and (strong or abs(error - LEGENDRE_ERROR) < _BORDERLINE):
        error = abs(
            values.sum() - surface.settle(summit.point, levels, _HEATS[0].tolerance).values.sum()
        )
    return Maximum(summit.point, assessment, float(summit.value), values, float(error)), smooth
