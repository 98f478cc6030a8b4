"""Accuracy measures at a summary point, with intervals by autodiff or from draws."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, logit

from jaxvine.analysis.results import INTERVAL, Result, level_of, stacked, summaries_of
from jaxvine.errors import InputError, check_choice
from jaxvine.fitting import quantities
from jaxvine.fitting.intervals import WITHOUT_SE, check_level
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds import KindModel
from jaxvine.kinds.summary import Summary
from jaxvine.model.cells import SIDES, VARIABLES
from jaxvine.model.measures import Measures
from jaxvine.presentation.tables import frame

if TYPE_CHECKING:
    import pandas as pd

CENTRES = ("mean", "median")
_RATIOS = ("lr_positive", "lr_negative", "diagnostic_odds_ratio")
_FREQUENCIES = ("tp_per_1000", "fn_per_1000", "fp_per_1000", "tn_per_1000")
_AT_PREVALENCE = ("prevalence", "ppv", "npv", *_FREQUENCIES)
#: What `Measures` and `Centres` give, in order.
_MEASURES = (*SIDES, *_RATIOS, *_AT_PREVALENCE)
_CENTRES = tuple(f"{centre}_{variable}" for centre in CENTRES for variable in VARIABLES)
#: A logarithm or logit this large comes only from a mean at its limit.
_ENDLESS = 22.0


def accuracy(
    result: Result,
    prevalence: float | None = None,
    *,
    at: Any = None,
    centre: str | None = None,
    level: float | None = None,
) -> pd.DataFrame:
    """Likelihood ratios, the odds ratio, predictive values and frequencies per 1,000 tested.

    For the default model, the last rows give both the mean and the median of each proportion
    across studies. Where there are several summaries, an outer index names them.

    Args:
        result: A fit or a posterior.
        prevalence: For predictive values and frequencies. By default the pooled one, with its
            uncertainty; a model that has none then leaves these rows out.
        at: Which summaries: a test, a threshold or a list of them. For a fit with covariates, a
            mapping such as `{"design": "cohort", "year": [2010, 2020]}`, which can also hold
            "test" or "threshold". By default every test and level, the quartiles of the
            thresholds, and the average of a numeric covariate.
        centre: "mean" or "median": the summary point to use. By default each margin's own.
        level: By default the result's.
    """
    summaries = summaries_of(result, "accuracy", at)
    found = accuracies(summaries, level_of(result, level), prevalence, centre)
    return stacked(summaries, list(found.values()))


def accuracies(
    summaries: Summaries, level: float, prevalence: float | None = None, centre: str | None = None
) -> dict[Any, pd.DataFrame]:
    """`accuracy` for each summary, by name."""
    given = None if prevalence is None else logit(check_level(prevalence, "prevalence"))
    has_centres, count = summaries[0].centres is not None, len(summaries)
    points, logits = summaries.quantity(), np.arange(3 * count).reshape(count, 3)
    if centre is not None:
        first = 3 * CENTRES.index(check_choice("centre", centre, CENTRES))
        if not has_centres:
            raise InputError(
                "With this model, the summary point is each margin's own. Leave out centre."
            )
        points = summaries.quantity("centres")
        logits = np.arange(6 * count).reshape(count, 6)[:, first : first + 3]
    settings = (0.0, 0.0) if given is None else (1.0, given)
    parts = [points.then(Measures(), logits, settings)]
    if has_centres:
        parts.append(summaries.quantity("centres"))
    tables = [summaries.intervals(part, level).reshape(count, -1, 4) for part in parts]
    linked = np.concatenate(tables, 1)[..., WITHOUT_SE]
    if summaries.draws is None and summaries.uncertainty.limits:
        linked = to_limits(linked)
    return {one.name: _table(one, own, given) for one, own in zip(summaries, linked, strict=True)}


def to_limits(linked: np.ndarray) -> np.ndarray:
    """With infinity for the logits and logarithms that only stand for it."""
    return np.where(np.abs(linked) > _ENDLESS, np.copysign(np.inf, linked), linked)


def _table(summary: Summary, linked: np.ndarray, given: float | None) -> pd.DataFrame:
    """From a row for each of `_MEASURES`, and of any `_CENTRES`, on its logit or log scale."""
    shown = set(summary.sides)
    if len(summary.sides) == 2:
        shown |= {*_RATIOS}
        if given is not None or "prevalence" in summary.measures:
            shown |= {*_AT_PREVALENCE}
    shown |= {f"{centre}_{measure}" for centre in CENTRES for measure in summary.measures}
    rows = {}
    for name, row in zip((*_MEASURES, *_CENTRES), linked, strict=False):
        if name in shown:
            with np.errstate(over="ignore"):
                rows[name] = np.exp(row) if name in _RATIOS else expit(row)
            if name in _FREQUENCIES:
                rows[name] *= 1000
    if given is not None and "ppv" in shown:
        # At a known prevalence, a count's interval is that of its own measure, and stays in range.
        ill, well = 1000 * expit([given, -given])
        (tp, tn), (fn, fp) = expit(linked[:2]), expit(-linked[:2, [0, 2, 1]])
        rows |= dict(zip(_FREQUENCIES, (ill * tp, ill * fn, well * fp, well * tn), strict=True))
    return frame(list(rows.values()), rows, INTERVAL, "measure")


def centres(model: KindModel, own: np.ndarray) -> dict[str, float]:
    """Such as {"mean_sensitivity": 0.68, "median_sensitivity": 0.7, ...}, if the model has them."""
    summary = model.summaries()[0]
    if summary.centres is None:
        return {}
    formula, inputs, settings = summary.centres
    source = quantities.linear(summary.centres.select(np.eye(len(own))).T)
    shares = expit(source.then(formula, [range(len(inputs))], settings).values(own))
    named = zip(_CENTRES, shares.tolist(), strict=True)
    return {name: x for name, x in named if name.partition("_")[2] in summary.measures}
