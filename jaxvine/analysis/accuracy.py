"""Accuracy measures at the summary point, with intervals by autodiff or from draws."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit, logit

from jaxvine.analysis.centres import CENTRES, Centres, centre_names
from jaxvine.analysis.uncertainty import Result, fit_of, host_intervals, level_of, with_intervals
from jaxvine.analysis.views import centre_of, kind_of, stacked, views
from jaxvine.errors import InputError, check_choice
from jaxvine.fitting.intervals import check_level
from jaxvine.fitting.result import solution_of
from jaxvine.model.margins import MARGINS
from jaxvine.model.special import AnyArray, namespace
from jaxvine.presentation.tables import frame

if TYPE_CHECKING:
    import pandas as pd

_RATIOS = ("lr_positive", "lr_negative", "diagnostic_odds_ratio")
_FREQUENCIES = ("tp_per_1000", "fn_per_1000", "fp_per_1000", "tn_per_1000")
_AT_PREVALENCE = ("prevalence", "ppv", "npv", *_FREQUENCIES)
#: A logarithm or logit this large comes only from a mean at its limit.
_ENDLESS = 22.0


@dataclass(frozen=True)
class _Measures:
    """Logits and logarithms. Settings: 1 for each median, then a prevalence's logit or NaN."""

    margins: tuple[str, ...]

    def __call__(self, working: Array, settings: Array) -> Array:
        both = Centres(self.margins)(working, settings)
        means, medians = both.reshape(2, -1)
        sensitivity, specificity, *pooled = jnp.where(settings[:-1] > 0, medians, means)
        prevalence = jnp.where(jnp.isnan(settings[-1]), pooled[0] if pooled else 0.0, settings[-1])
        return jnp.concatenate([_measures(sensitivity, specificity, prevalence), both])


def _measures(sensitivity: AnyArray, specificity: AnyArray, prevalence: AnyArray) -> AnyArray:
    """From three logits to every measure's logit or logarithm, along a new last axis."""
    xp = namespace(sensitivity)
    # The logarithms of each cell's share of its group, and of each group's share of all.
    groups = xp.stack([sensitivity, -sensitivity, -specificity, specificity], -1)
    shares = -xp.logaddexp(0, -groups)
    tp, fn, fp, tn = xp.moveaxis(shares, -1, 0)
    cells = shares - xp.logaddexp(0, -prevalence[..., None] * np.array([1, 1, -1, -1]))
    ratios = [tp - fp, fn - tn, sensitivity + specificity]
    predictive = [prevalence, prevalence + ratios[0], -prevalence - ratios[1]]
    first = xp.stack([sensitivity, specificity, *ratios, *predictive], -1)
    return xp.concatenate([first, cells - xp.log(xp.exp(cells) @ (1 - np.eye(4)))], -1)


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
            uncertainty; a bivariate model has none, and then leaves these rows out.
        at: Which summaries: a test, a threshold or a list of them, or for a fit with covariates
            their values, as in `{"design": "cohort", "year": [2010, 2020]}`. By default every test
            or level, the quartiles of the thresholds, and the average of a numeric covariate.
        centre: "mean" or "median": the summary point to use. By default each margin's own.
        level: By default the result's.
    """
    return stacked(result, accuracies(result, prevalence, at=at, centre=centre, level=level))


def accuracies(
    result: Result,
    prevalence: float | None = None,
    *,
    at: Any = None,
    centre: str | None = None,
    level: float | None = None,
) -> dict[Any, pd.DataFrame]:
    """`accuracy` for each summary, by name."""
    model, level = kind_of(result, "accuracy"), level_of(result, level)
    given = np.nan if prevalence is None else logit(check_level(prevalence, "prevalence"))
    if model is None:
        found = views(result, "accuracy", at)
        return {name: _plain(view, given, centre, level) for name, view in found.items()}
    if centre is not None:
        raise InputError(
            "With this model, the summary point is each margin's own. Leave out centre."
        )
    pooled = model.variables.index("prevalence") if model.kind.has_prevalence else None

    def measures(working: np.ndarray) -> np.ndarray:
        values = model.centre(working)
        share = np.full(len(values), np.nan_to_num(given))
        share = values[:, pooled] if prevalence is None and pooled is not None else share
        return np.hstack(
            [_measures(x[:, 0], x[:, 1], share) for x in model.chosen(values, at).values()]
        )

    names = model.chosen(model.centre(centre_of(result)), at)
    tables = np.split(host_intervals(result, measures, level), len(names))
    known = prevalence is not None or pooled is not None
    return {
        name: _table(result, table, [], known, given)
        for name, table in zip(names, tables, strict=True)
    }


def _plain(result: Result, given: float, centre: str | None, level: float) -> pd.DataFrame:
    model = solution_of(fit_of(result, "accuracy")).model
    chosen = [MARGINS[name].centre for name in model.margins]
    if centre is not None:
        chosen = [check_choice("centre", centre, CENTRES)] * model.size
    settings = [*(name == "median" for name in chosen), given]
    table = with_intervals(result, _Measures(model.margins), level, settings)
    return _table(result, table, centre_names(model), np.isfinite(given) or model.size > 2, given)


def _table(
    result: Result, table: np.ndarray, more: list[str], prevalence: bool, given: float
) -> pd.DataFrame:
    names, linked = (
        ["sensitivity", "specificity", *_RATIOS, *_AT_PREVALENCE, *more],
        table[:, [0, 2, 3]],
    )
    if "at limit" in getattr(result, "status", {}).values():
        linked = np.where(np.abs(linked) > _ENDLESS, np.copysign(np.inf, linked), linked)
    with np.errstate(over="ignore"):
        rows = {
            name: np.exp(row)
            if name in _RATIOS
            else expit(row) * (1000 if name in _FREQUENCIES else 1)
            for name, row in zip(names, linked, strict=True)
            if prevalence or name not in _AT_PREVALENCE
        }
    if np.isfinite(given):
        # At a known prevalence, a count's interval is that of its own measure, and stays in range.
        ill, well = 1000 * expit([given, -given])
        (tp, tn), (fn, fp) = expit(linked[:2]), expit(-linked[:2, [0, 2, 1]])
        rows |= dict(zip(_FREQUENCIES, (ill * tp, ill * fn, well * fp, well * tn), strict=True))
    return frame(list(rows.values()), rows, ["estimate", "lower", "upper"], "measure")
