"""What single studies, and small studies, do to the result."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtr

from jaxvine.analysis.uncertainty import fit_of
from jaxvine.data import as_studies, doubts
from jaxvine.data.groups import first_rows
from jaxvine.errors import InputError
from jaxvine.fitting.batch import fit_many
from jaxvine.fitting.result import Fit, rows_of, solution_of
from jaxvine.kinds import KindModel
from jaxvine.model.base import MIN_STUDIES
from jaxvine.presentation.quoting import listed
from jaxvine.presentation.tables import Tables, frame

if TYPE_CHECKING:
    import pandas as pd


def leave_one_out(fit: Fit, *, progress: bool | None = None) -> pd.DataFrame:
    """The means with each study left out in turn, refitted in one batch.

    `shift` is the largest move of a mean on its link scale, in the refit's standard errors, which
    an outlier cannot inflate.
    """
    solution = solution_of(fit_of(fit, "leave_one_out", draws=False, kinds=True))
    model, study = solution.model, np.arange(len(fit.studies))
    if isinstance(model, KindModel):
        study = model.studies_by_row(fit.studies)
    labels = [fit.studies.labels[row] for row in first_rows(study)]
    if len(labels) <= MIN_STUDIES:
        raise InputError(
            f"Leaving a study out needs at least {MIN_STUDIES + 1}; got {len(labels)}."
        )
    reviews = [fit.studies.take(study != i) for i in range(len(labels))]
    refits = fit_many(reviews, progress=progress, **fit.options)
    means = [p for p in solution.parameters[: model.size] if p.estimated]
    values = np.full((len(labels), len(means), 4), np.nan)
    for own, refit in zip(values, refits, strict=True):
        if isinstance(refit, Fit) and refit.converged:
            own[:] = [rows_of(refit).get(p.name, [np.nan] * 4) for p in means]
    with np.errstate(all="ignore"):
        moved = [p.working(own[:, 0]) for p, own in zip(means, values.swapaxes(0, 1), strict=True)]
        shifts = np.transpose(
            [
                (x - solution.working[p.variables[0]]) * p.slope(x) / errors
                for p, x, errors in zip(means, moved, values[..., 1].T, strict=True)
            ]
        )
    columns = [p.name + end for p in means for end in ("", "_lower", "_upper")]
    table = frame(values[..., [0, 2, 3]].reshape(len(labels), -1), labels, columns, "study")
    table["shift"] = np.fmax.reduce(np.abs(shifts), axis=1)
    table["converged"] = [refit.converged for refit in refits]
    return table


@dataclass(frozen=True, eq=False, repr=False)
class Deeks(Tables):
    """The regression of the log odds ratio on 1 / √(effective sample size), and its `points`."""

    intercept: float
    slope: float
    se: float
    p_value: float
    points: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        row = [self.slope, self.se, len(self.points) - 2, self.p_value]
        table = frame([row], ["slope"], ["estimate", "se", "df", "p_value"], "term")
        return {"Deeks' test of funnel asymmetry": table}


def deeks(studies: Any) -> Deeks:
    """Deeks, Macaskill and Irwig's (2005) test of funnel asymmetry, on studies or a fit's.

    The regression is weighted by the effective sample size 4 n₁ n₂ / (n₁ + n₂). A study with an
    empty cell has a half added to its four cells, for this test alone.
    """
    review = studies.studies if isinstance(studies, Fit) else as_studies(studies)
    groups = review.counts[:, :4].reshape(-1, 2, 2).sum(2).astype(float)
    usable, labels = groups.all(1), np.array(review.labels, object)
    cells, groups = review.counts[usable, :4], groups[usable]
    size = 4 * groups.prod(1) / groups.sum(1)
    if len(size) < MIN_STUDIES or np.ptp(size) == 0:
        raise InputError(
            f"Deeks' test needs at least {MIN_STUDIES} studies with both diseased and non-diseased "
            "participants, and of more than one size."
        )
    y = np.log(cells + 0.5 * (cells == 0).any(1, keepdims=True)) @ [1, -1, -1, 1]
    (slope, intercept), covariance = np.polyfit(size**-0.5, y, 1, w=size**0.5, cov="unscaled")
    residual = size @ (y - intercept - slope * size**-0.5) ** 2 / (len(y) - 2)
    error = float(np.sqrt(covariance[0, 0] * residual))
    p_value = 2 * stdtr(len(y) - 2, -abs(slope) / error) if error > 1e-9 else np.nan
    notes = []
    if not usable.all():
        notes.append(f"Left out, having no odds ratio: {listed(labels[~usable])}.")
    if len(y) < 10:
        notes.append("With under ten studies the test has little power.")
    notes += doubts(review, prevalence=False)
    points = frame(np.c_[y, size], labels[usable], ["log_odds_ratio", "effective_size"], "study")
    return Deeks(float(intercept), float(slope), error, float(p_value), points, tuple(notes))
