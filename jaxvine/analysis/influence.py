"""What single studies do to the result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from jaxvine.analysis.refits import refit
from jaxvine.analysis.results import ENDINGS, accuracy_columns, fit_of, summaries_of
from jaxvine.data.groups import first_rows
from jaxvine.errors import InputError
from jaxvine.fitting.intervals import WITHOUT_SE
from jaxvine.fitting.result import Fit, rows_of
from jaxvine.model.base import MIN_STUDIES
from jaxvine.presentation.tables import frame

if TYPE_CHECKING:
    import pandas as pd


def leave_one_out(fit: Fit, *, at: Any = None, progress: bool | None = None) -> pd.DataFrame:
    """The means and the summaries with each study left out in turn, refitted in one batch.

    `shift` is the largest move of a summary sensitivity or specificity on the logit scale, in the
    refit's standard errors, which an outlier cannot inflate. `at` is as for `accuracy`.
    """
    return without_each(fit, at, progress)


def without_each(fit: Fit, at: Any, progress: bool | None, ridges: bool = True) -> pd.DataFrame:
    """Intervals that follow `ridges` take as long as the refits. False leaves such ones out."""
    summaries = summaries_of(fit_of(fit, "leave_one_out", draws=False), "leave_one_out", at)
    model = summaries.model
    study = model.study_of_row(fit.studies)
    labels = [fit.studies.labels[row] for row in first_rows(study)]
    if len(labels) <= MIN_STUDIES:
        raise InputError(
            f"Leaving a study out needs at least {MIN_STUDIES + 1}; got {len(labels)}."
        )
    subsets = [study != i for i in range(len(labels))]
    refits = refit(fit, summaries, subsets, progress, ridges=ridges)

    columns: dict[str, np.ndarray] = {}
    # With covariates, a mean is at a first level or an average, which can differ between refits.
    means = [] if model.terms else [p.name for p in model.parameters[: model.size] if p.estimated]
    for name in means:
        found = np.full((len(labels), 4), np.nan)
        for row, one in zip(found, refits.fits, strict=True):
            if isinstance(one, Fit) and one.converged:
                row[:] = rows_of(one).get(name, np.nan)
        columns |= dict(zip((name + x for x in ENDINGS), found[:, WITHOUT_SE].T, strict=True))
    for k, names in enumerate(accuracy_columns(summaries).values()):
        for name, values in zip(names, refits.accuracies[:, k].T, strict=True):
            if name.startswith(summaries[k].sides):
                # A summary that was asked for takes the place of a mean of the same name.
                columns[name] = columns.get(name, values) if at is None else values

    whole = summaries.logits(fit.level)[:, :2]
    moves, errors = refits.logits[..., 0] - whole[..., 0], refits.logits[..., 1]
    if summaries.solution.ridges:
        # The curvature understates these errors, so they are read off the whole fit's interval.
        ends = np.where(moves < 0, whole[..., 2], whole[..., 3])
        errors = (ends - whole[..., 0]) / ndtri((1 + fit.level) / 2)
        if not ridges:
            columns |= {x: columns[x] * np.nan for x in columns if x.endswith(ENDINGS[1:])}
    with np.errstate(all="ignore"):
        shifts = np.abs(moves / errors).reshape(len(labels), -1)
    table = frame(np.transpose(list(columns.values())), labels, columns, "study")
    table["shift"] = np.fmax.reduce(shifts, axis=1)
    table["converged"] = [one.converged for one in refits.fits]
    return table
