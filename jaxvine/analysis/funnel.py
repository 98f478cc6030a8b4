"""Whether small studies report another accuracy than large ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtr

from jaxvine.analysis.results import fit_of
from jaxvine.data import Studies, as_studies, data_findings
from jaxvine.errors import InputError
from jaxvine.findings import sentences
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.kinds.drawing import group_sizes
from jaxvine.model.base import MIN_STUDIES
from jaxvine.presentation.quoting import listed
from jaxvine.presentation.tables import Tables, frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Deeks(Tables):
    """The regression of the log odds ratio on 1 / √(effective sample size), and its `points`.

    With several tests, `each` has every test's own regression, by name. `slope` is then the one
    that they have in common, and `intercept` is their average.
    """

    intercept: float
    slope: float
    se: float
    p_value: float
    points: pd.DataFrame
    notes: tuple[str, ...]
    each: Mapping[Any, Deeks] = field(default_factory=dict)

    @property
    def df(self) -> int:
        return len(self.points) - 1 - max(len(self.each), 1)

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        tests = {"slope": self} | {f"slope[{name}]": own for name, own in self.each.items()}
        rows = [[one.slope, one.se, one.df, one.p_value] for one in tests.values()]
        table = frame(rows, tests, ["estimate", "se", "df", "p_value"], "term")
        return {"Deeks' test of funnel asymmetry": table}


def deeks(studies: Any) -> Deeks:
    """Deeks, Macaskill and Irwig's (2005) test of funnel asymmetry, on studies or a fit's.

    The regression is weighted by the effective sample size 4 n₁ n₂ / (n₁ + n₂). A study with an
    empty cell has a half added to its four cells, for this test alone. A fit gives one table for
    each study and test: clustered rows are added up, and of several thresholds the one nearest to
    the median is taken.
    """
    if isinstance(studies, Fit):
        model = solution_of(fit_of(studies, "deeks")).model
        found = {name: model.evidence(studies.studies, name) for name in model.main_subjects}
        groups = {name: tables for name, tables in found.items() if tables is not None}
        doubtful = model.findings(studies.studies)
    else:
        groups = {"": as_studies(studies)}
        doubtful = data_findings(groups[""], prevalence=False)
    points = {name: _points(tables) for name, tables in groups.items()}
    testable = {name: own for name, own in points.items() if can_test(groups[name])}
    if not testable:
        raise InputError(
            f"Deeks' test needs at least {MIN_STUDIES} studies with both diseased and non-diseased "
            "participants, and of more than one size."
        )
    notes = []
    if few := [str(name) for name in groups if name not in testable]:
        notes.append(f"Left out, having too few studies: {listed(few)}.")
    each = {name: _regress([own], _notes(groups[name])) for name, own in testable.items()}
    if len(groups) == 1:
        return _regress(list(testable.values()), [*_notes(*groups.values()), *sentences(doubtful)])
    notes.append("The common slope takes a study's tests as independent. Rely on each test's own.")
    return _regress(list(testable.values()), [*notes, *sentences(doubtful)], each)


def can_test(studies: Studies, least: int = MIN_STUDIES) -> bool:
    sizes = _points(studies).effective_size
    return len(sizes) >= least and sizes.nunique() > 1


def _points(studies: Studies) -> pd.DataFrame:
    usable = group_sizes(studies).all(1)
    cells, groups = studies.counts[usable, :4], 1.0 * group_sizes(studies)[usable]
    odds_ratios = np.log(cells + 0.5 * (cells == 0).any(1, keepdims=True)) @ [1, -1, -1, 1]
    values = np.c_[odds_ratios, 4 * groups.prod(1) / groups.sum(1)]
    labels = np.array(studies.labels, object)[usable]
    return frame(values, labels, ["log_odds_ratio", "effective_size"], "study")


def _notes(studies: Studies) -> list[str]:
    usable, notes = group_sizes(studies).all(1), []
    if not usable.all():
        left_out = listed(np.array(studies.labels, object)[~usable])
        notes.append(f"Left out, having no odds ratio: {left_out}.")
    if usable.sum() < 10:
        notes.append("With under ten studies the test has little power.")
    return notes


def _regress(groups: list[pd.DataFrame], notes: list[str], each: Any = None) -> Deeks:
    """By weighted least squares, with one slope and an intercept for each group of points."""
    import pandas as pd

    points = pd.concat(groups)
    y, size = points.to_numpy().T
    intercepts = np.repeat(np.eye(len(groups)), list(map(len, groups)), 0)
    design = np.c_[size**-0.5, intercepts]
    unscaled = np.linalg.inv(design.T * size @ design)
    coefficients, df = unscaled @ (design.T * size @ y), len(y) - design.shape[1]
    error = float(np.sqrt(unscaled[0, 0] * (size @ (y - design @ coefficients) ** 2) / df))
    slope, intercept = float(coefficients[0]), float(coefficients[1:].mean())
    p_value = 2 * stdtr(df, -abs(slope) / error) if error > 1e-9 else np.nan
    return Deeks(intercept, slope, error, float(p_value), points, tuple(notes), each or {})
