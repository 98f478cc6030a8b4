"""The studies of an SROC plot: alone, in groups, or along their thresholds.

Each function draws on a `Cloud`, and returns its entries for the legend.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from jaxvine.analysis.proportions import observed
from jaxvine.data import Studies
from jaxvine.data.cutoffs import thresholds_of
from jaxvine.data.names import spelling
from jaxvine.errors import InputError
from jaxvine.fitting.summaries import Summaries
from jaxvine.plot.plane import Cloud, key, positions, xy
from jaxvine.plot.style import COLOURS, GREY, INK, LIGHT_GREY, describe, tip

#: Entries for the legend, and arrays of points that must be in view.
Drawn = tuple[list[Line2D], list[np.ndarray]]
#: More lines than this between studies' rows are drawn in grey.
_FEW_LINES = 20


class Group(NamedTuple):
    """The tables of one test or subgroup, with its look."""

    tables: Studies
    colour: str
    marker: str
    name: str


def unpooled(cloud: Cloud, studies: Studies) -> Drawn:
    """Each study with its exact intervals."""
    cloud.add(studies, COLOURS[0])
    if not len(cloud.points):
        raise InputError(
            "No study has both diseased and non-diseased people, so none has a place in ROC "
            "space. Draw the forest plot."
        )
    sensitivity, specificity = observed(studies, 0.95)[:, :2].transpose(1, 2, 0)
    cloud.ax.hlines(sensitivity[0], *(1 - specificity[1:]), color=COLOURS[0], linewidth=0.8)
    cloud.ax.vlines(1 - specificity[0], *sensitivity[1:], color=COLOURS[0], linewidth=0.8)
    ends = xy(np.c_[sensitivity.ravel(), specificity.ravel()])
    return [key("Exact 95% intervals", COLOURS[0])], [ends[np.isfinite(ends).all(1)]]


def in_groups(cloud: Cloud, groups: list[Group], join_rows: bool) -> list[Line2D]:
    """One group is grey. With `join_rows`, a dotted line joins the rows that share a name."""
    cloud.largest = max((group.tables.counts.sum(1).max() for group in groups), default=1)
    by_study: dict[Hashable, list[np.ndarray]] = {}
    for group in groups:
        if len(groups) == 1:
            cloud.add(group.tables)
        else:
            cloud.add(group.tables, group.colour, group.marker, group.name)
        places = positions(group.tables, cloud.scale)
        for label, place in zip(group.tables.labels, places, strict=True):
            by_study.setdefault(spelling(label), []).append(place)
    lines = [np.array(places) for places in by_study.values() if len(places) > 1]
    if not (join_rows and lines):
        return []
    ink = INK if sum(len(line) - 1 for line in lines) <= _FEW_LINES else LIGHT_GREY
    cloud.ax.add_collection(
        LineCollection(lines, linestyle=":", zorder=1, color=ink, linewidth=0.8)
    )
    return [key("One study's results", ink, linestyle=":", linewidth=0.8)]


def along_thresholds(cloud: Cloud, summaries: Summaries) -> list[Line2D]:
    """Each study's own ROC curve, for a model that offers `threshold_accuracy`."""
    model: Any = summaries.model
    studies = summaries.studies
    points, values = positions(studies, cloud.scale), thresholds_of(studies, model.row_columns[0])
    lines = [points[one.rows] for one in model.series(studies)]
    cloud.ax.add_collection(LineCollection(lines, zorder=1, color=LIGHT_GREY, linewidth=0.6))
    shown = np.flatnonzero(np.isfinite(points).all(1))
    cloud.ax.plot(*points.T, "o", color=GREY, markersize=2.2, clip_on=False, zorder=1)
    describe(cloud.ax, points[shown], [tip(studies, i, f"threshold {values[i]:g}") for i in shown])
    cloud.points, cloud.radii = points[shown], np.full(len(shown), 1.5)
    cloud.names = [studies.labels[i] for i in shown]
    cloud.sized = False
    return [key("A study's thresholds", GREY, marker="o", markersize=2.2, linewidth=0.6)]
