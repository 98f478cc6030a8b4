"""Accuracy measures at the summary point, with intervals by autodiff or from draws."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit, logit

from jaxvine.analysis.centres import CENTRES, Centres, centre_names
from jaxvine.analysis.uncertainty import Result, fit_of, level_of, with_intervals
from jaxvine.errors import check_choice
from jaxvine.fitting.intervals import check_level
from jaxvine.fitting.result import solution_of
from jaxvine.model.margins import MARGINS
from jaxvine.model.special import softplus
from jaxvine.tables import frame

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
        # The logarithms of each cell's share of its group, and of each group's share of all.
        groups = jnp.stack([sensitivity, -sensitivity, -specificity, specificity])
        tp, fn, fp, tn = shares = -softplus(-groups)
        cells = shares - softplus(-prevalence * np.array([1, 1, -1, -1]))
        others = (jnp.exp(cells) * (1 - np.eye(4))).sum(1)
        ratios = [tp - fp, fn - tn, sensitivity + specificity]
        predictive = [prevalence, prevalence + ratios[0], -prevalence - ratios[1]]
        first = jnp.stack([sensitivity, specificity, *ratios, *predictive])
        return jnp.concatenate([first, cells - jnp.log(others), both])


def accuracy(
    result: Result,
    prevalence: float | None = None,
    *,
    centre: str | None = None,
    level: float | None = None,
) -> pd.DataFrame:
    """Likelihood ratios, the odds ratio, predictive values and frequencies per 1,000 tested.

    The last rows give both the mean and the median of each proportion across studies.

    Args:
        result: A fit or a posterior.
        prevalence: For predictive values and frequencies. By default the pooled one, with its
            uncertainty; a bivariate model has none, and then leaves these rows out.
        centre: "mean" or "median": the summary point to use. By default each margin's own.
        level: By default the result's.
    """
    model = solution_of(fit_of(result, "accuracy")).model
    chosen = [MARGINS[name].centre for name in model.margins]
    if centre is not None:
        chosen = [check_choice("centre", centre, CENTRES)] * model.size
    given = np.nan if prevalence is None else logit(check_level(prevalence, "prevalence"))
    settings = [*(name == "median" for name in chosen), given]
    table = with_intervals(result, _Measures(model.margins), level_of(result, level), settings)

    names = [*model.variables[:2], *_RATIOS, *_AT_PREVALENCE, *centre_names(model)]
    linked = table[:, [0, 2, 3]]
    if "at limit" in getattr(result, "status", {}).values():
        linked = np.where(np.abs(linked) > _ENDLESS, np.copysign(np.inf, linked), linked)
    rows = {
        name: np.exp(row) if name in _RATIOS else expit(row) * (1000 if name in _FREQUENCIES else 1)
        for name, row in zip(names, linked, strict=True)
        if name not in _AT_PREVALENCE or prevalence is not None or "prevalence" in model.variables
    }
    return frame(list(rows.values()), rows, ["estimate", "lower", "upper"], "measure")
