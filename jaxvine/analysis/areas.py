"""The area under a summary ROC curve, with its interval, and the difference between two."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit

from jaxvine.analysis.differences import contrast_table, last_column
from jaxvine.analysis.effects import effects_of
from jaxvine.analysis.geometry import median_curve_area
from jaxvine.analysis.results import INTERVAL, Result, level_of, summaries_of, thinned
from jaxvine.errors import check_choice
from jaxvine.fitting.intervals import WITHOUT_SE
from jaxvine.fitting.quantities import Quantity
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds.summary import WHOLE, Summary
from jaxvine.model.measures import Area
from jaxvine.presentation.quoting import listed
from jaxvine.presentation.tables import Tables, frame, records

if TYPE_CHECKING:
    import pandas as pd

#: A median curve has no closed form, so its area is worked out at so many plausible parameters.
_DRAWS = 400


@dataclass(frozen=True, eq=False, repr=False)
class Areas(Tables):
    """The result of `areas`.

    Attributes:
        areas: The area under each curve, over all specificities.
        differences: For each two curves, the first's area less the second's.
    """

    areas: pd.DataFrame
    differences: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        titled = {"Area under the summary ROC curve": self.areas, "Differences": self.differences}
        return {title: table for title, table in titled.items() if len(table)}


def areas(
    result: Result, *, at: Any = None, curve: str | None = None, level: float | None = None
) -> Areas:
    """The area under the summary ROC curve of each test or subgroup, and their differences.

    Args:
        result: A fit or a posterior.
        at, level: As for `accuracy`.
        curve: "hsroc", the default, is Rutter and Gatsonis's curve, or with `Thresholds` the
            model's own. "median" is the median regression curve of `sroc`.
    """
    summaries, level = summaries_of(result, "areas", at), level_of(result, level)
    curves = curves_of(summaries)
    names, pairs = list(curves), list(combinations(range(len(curves)), 2))
    if check_choice("curve", curve or "hsroc", ("hsroc", "median")) == "hsroc":
        logits = area_logits(summaries, list(curves.values()))
        table = expit(summaries.intervals(logits, level)[:, WITHOUT_SE])
        contrasts = contrast_table(summaries, logits, pairs, level)[:, [0, 1, 2, -1]]
    else:
        table, contrasts = _median_areas(summaries, list(curves.values()), pairs, level)
    notes = ["An area covers all specificities, so much of it is extrapolated from the studies."]
    if lacking := [k for k, one in enumerate(curves.values()) if not summaries.has_curve(one)]:
        table[lacking] = np.nan
        contrasts[[bool(set(pair) & set(lacking)) for pair in pairs]] = np.nan
        notes.append(
            "Sensitivity or specificity does not vary between studies, so there is no curve for "
            f"{listed(str(names[k]) for k in lacking)}."
        )
    rows = [[names[a], names[b], *row] for (a, b), row in zip(pairs, contrasts, strict=True)]
    columns = ["difference", "lower", "upper", last_column(summaries)]
    differences = records(rows, ["curve", "against"], columns)
    return Areas(frame(table, names, INTERVAL, "curve"), differences, tuple(notes))


def curves_of(summaries: Summaries) -> dict[Any, Summary]:
    """By name, a summary on each curve. Those at several thresholds lie on one."""
    along = "threshold_accuracy" in summaries.model.offers
    return {(one.setting or WHOLE) if along else one.name: one for one in summaries}


def area_logits(summaries: Summaries, curves: list[Summary]) -> Quantity:
    lines = np.arange(2 * len(curves)).reshape(-1, 2)
    return summaries.quantity("curve", curves).then(Area(), lines)


def _median_areas(
    summaries: Summaries, curves: list[Summary], pairs: list[tuple[int, int]], level: float
) -> tuple[np.ndarray, np.ndarray]:
    """The areas and their differences, with percentile intervals."""
    draws = thinned(summaries.plausible(_DRAWS, level), _DRAWS)
    for i, parameter in enumerate(summaries.model.parameters):
        draws = draws.copy()
        draws[:, i] = draws[:, i].clip(*parameter.bounds)
    found = np.array(
        [
            [median_curve_area(effects_of(summaries, one, working, 1024)) for one in curves]
            for working in (summaries.centre, *draws)
        ]
    )
    gaps = np.array([found[:, a] - found[:, b] for a, b in pairs]).reshape(-1, len(found)).T
    tails, higher = [(1 - level) / 2, (1 + level) / 2], (gaps[1:] > 0).mean(0)
    last = higher if summaries.draws is not None else 2 * np.minimum(higher, 1 - higher)
    table, contrasts = (np.c_[x[0], np.quantile(x[1:], tails, axis=0).T] for x in (found, gaps))
    return table, np.c_[contrasts, last]
