"""Which of several summits is highest.

A coarse rule underrates the thin ridges of strong dependence. So the field narrows in heats, on
ever finer rules, and a summit stays in while its own integration error could put it first.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxvine.estimation import finish
from jaxvine.estimation.finish import Maximum
from jaxvine.estimation.surface import Surface
from jaxvine.estimation.trials import Tried
from jaxvine.integration.expansions import parts
from jaxvine.integration.refinement import Settled


class _Heat(NamedTuple):
    #: For each study and axis.
    tolerance: float
    #: Summits go on if they are within this and their own error of the best, and among the `most`.
    margin: float
    most: int
    #: Those then climb on their settled rules, and go on if they are within this.
    after_climbing: float | None


_HEATS = (_Heat(0.02, 0.3, 5, None), _Heat(2e-3, 0.2, 4, 0.01))
#: Summits that end nearer than this, in units, are the same.
_SAME = 0.1
#: A maximum that is confirmed counts for this much more than a point that is not.
_CONFIRMED = 3e-3


class _Entry(NamedTuple):
    point: np.ndarray
    levels: np.ndarray
    #: The rules that have been tried at `point`.
    tried: Tried
    height: float = 0.0
    settled: Any = None


def highest(
    surface: Surface, points: Sequence[np.ndarray], levels: np.ndarray | None = None
) -> list[Maximum]:
    """The maxima near `points` that could be highest, best first. Rules rise from `levels`."""
    if surface.legendre:
        return [finish.with_gap(surface, finish.on_legendre(surface, point)) for point in points]
    field = [_Entry(point, surface.levels() if levels is None else levels, {}) for point in points]
    for heat in _HEATS:
        climbing = heat.after_climbing is not None
        # A lone summit needs no ranking. On a ridge it should still climb before the finest rule.
        if len(field) > 1 or (climbing and not surface.linear):
            field = _each(surface, partial(_settle, surface, heat), field)
            field = _leaders(surface, field, heat.margin)[: heat.most]
            if heat.after_climbing is not None:
                field = _each(surface, partial(_climb, surface, heat), field)
                field = _leaders(surface, field, heat.after_climbing)
    maxima = _each(surface, lambda one: finish.on_adaptive(surface, one.point, one.levels), field)
    return sorted(maxima, key=lambda one: -one.height - _CONFIRMED * one.converged)


def _each(surface: Surface, work: Callable[[_Entry], Any], field: Sequence[_Entry]) -> list[Any]:
    """A lone entry keeps the other cores for its own refinement."""
    return list((surface.each if len(field) > 1 else map)(work, field))


def _settle(surface: Surface, heat: _Heat, entry: _Entry) -> _Entry:
    settled: Settled = surface.settle(entry.point, entry.levels, heat.tolerance, entry.tried)
    height = parts(surface.total(entry.point, settled.base + settled.correction))[0]
    height = np.nan_to_num(height, nan=-np.inf)
    return entry._replace(levels=settled.levels, height=height, settled=settled)


def _climb(surface: Surface, heat: _Heat, entry: _Entry) -> _Entry:
    summit, _ = finish.climb_settled(
        surface, entry.point, entry.settled, heat.tolerance, finish.TAU_RANGE
    )
    height = summit.value + parts(np.nan_to_num(entry.settled.correction.sum(0)))[0]
    point = summit.beyond if summit.promise < heat.tolerance else summit.point
    return entry._replace(point=point, tried={}, height=height)


def _leaders(surface: Surface, field: Sequence[_Entry], margin: float) -> list[_Entry]:
    best, *others = sorted(field, key=lambda entry: -entry.height)
    kept = [best]
    for entry in others:
        new = surface.space.distance(entry.point, [other.point for other in kept]) > _SAME
        if new and entry.height + np.nan_to_num(entry.settled.error) >= best.height - margin:
            kept.append(entry)
    return kept
