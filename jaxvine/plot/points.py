"""The SROC plot of other kinds of review, and of studies that are not pooled.

Each function draws on a `Cloud`, and returns its legend and the points that must be in view.
"""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from scipy.special import expit

from jaxvine.analysis.prediction import observed
from jaxvine.analysis.regions import point_regions
from jaxvine.analysis.results import Result, fit_of
from jaxvine.analysis.views import centre_of, observed_groups
from jaxvine.data import Studies
from jaxvine.data.cutoffs import thresholds_of
from jaxvine.data.groups import study_numbers
from jaxvine.fitting.result import solution_of
from jaxvine.kinds.thresholds import ThresholdModel
from jaxvine.plot.plane import Cloud, draw_region, key, positions, region_key, xy
from jaxvine.plot.style import COLOURS, GREY, INK, describe, look, shortened, tip
from jaxvine.presentation import words

Drawn = tuple[list[Line2D], list[np.ndarray]]
_JOIN: dict[str, Any] = {"color": "#9a9a9a", "linewidth": 0.6}


def unpooled(cloud: Cloud, studies: Studies, _: Any) -> Drawn:
    cloud.add(studies, COLOURS[0])
    sensitivity, specificity = observed(studies, 0.95)[:, :2].transpose(1, 2, 0)
    cloud.ax.hlines(sensitivity[0], *(1 - specificity[1:]), color=COLOURS[0], linewidth=0.8)
    cloud.ax.vlines(1 - specificity[0], *sensitivity[1:], color=COLOURS[0], linewidth=0.8)
    ends = xy(np.c_[sensitivity.ravel(), specificity.ravel()])
    return [key("Exact 95% intervals", COLOURS[0])], [ends[np.isfinite(ends).all(1)]]


def of_kind(cloud: Cloud, result: Result, at: Any) -> Drawn:
    fit = fit_of(result, "sroc")
    model, keys = solution_of(fit).model, []
    regions = point_regions(result, model, at)
    if isinstance(model, ThresholdModel):
        keys += _along_thresholds(cloud, result, model, fit.studies)
    else:
        groups = observed_groups(result, "sroc", at)
        # Combinations of paired tests would hide the tests themselves.
        groups = {k: v for k, v in groups.items() if at or k in getattr(model, "tests", groups)}
        keys += _studies(cloud, groups, list(regions))
    filled = len(regions) <= len(COLOURS)  # More would hide each other.
    for i, (name, region) in enumerate(regions.items()):
        colour, marker = look(i + isinstance(model, ThresholdModel))
        draw_region(cloud.ax, region[0], region[1:], colour, marker, filled)
        label = shortened(words.summary_name(name), 40)
        label = label if len(regions) > 1 or not isinstance(name, str) else "Summary point"
        keys.append(key(label, colour, marker=marker, linestyle=""))
    ink = GREY if len(regions) > 1 else colour
    return [*keys, region_key(result.level, ink, filled)], list(map(xy, regions.values()))


def _studies(cloud: Cloud, groups: dict[Any, Studies], names: list[Any]) -> list[Line2D]:
    """A study's results are joined."""
    cloud.largest = max((group.counts.sum(1).max() for group in groups.values()), default=1)
    for name, group in groups.items():
        cloud.add(
            group, *(*look(names.index(name)), words.summary_name(name)) if len(groups) > 1 else ()
        )
    if len(groups) < 2:
        return []
    labels = [label for group in groups.values() for label in group.labels]
    study = study_numbers(Studies.from_counts(np.ones((len(labels), 4)), labels))
    points = np.vstack([positions(group, cloud.scale) for group in groups.values()])
    lines = [points[study == i] for i in np.flatnonzero(np.bincount(study) > 1)]
    ink = INK if len(lines) <= 20 else _JOIN["color"]
    cloud.ax.add_collection(
        LineCollection(lines, linestyle=":", zorder=1, color=ink, linewidth=0.8)
    )
    return [key("One study's results", linestyle=":", colour=ink, linewidth=0.8)] * bool(lines)


def _along_thresholds(
    cloud: Cloud, result: Result, model: ThresholdModel, studies: Studies
) -> list[Line2D]:
    points, values = positions(studies, cloud.scale), thresholds_of(studies, model.kind.column)
    lines = [points[one.rows] for one in model.series(studies)]
    cloud.ax.add_collection(LineCollection(lines, zorder=1, **_JOIN))
    shown = np.flatnonzero(np.isfinite(points).all(1))
    cloud.ax.plot(*points.T, "o", color=GREY, markersize=2.2, clip_on=False, zorder=1)
    describe(cloud.ax, points[shown], [tip(studies, i, f"threshold {values[i]:g}") for i in shown])
    cloud.points, cloud.radii = points[shown], np.full(len(shown), 1.5)
    cloud.names = [studies.labels[i] for i in shown]
    cloud.sized = False
    grid = model.grid(200)
    curve = expit(model.logits(model.centre(centre_of(result)), grid))
    cloud.ax.plot(*xy(curve).T, color=COLOURS[0], linewidth=2, zorder=4)
    return [
        key("A study's thresholds", GREY, marker="o", markersize=2.2, linewidth=0.6),
        key("Summary ROC curve", COLOURS[0], linewidth=2),
    ]
