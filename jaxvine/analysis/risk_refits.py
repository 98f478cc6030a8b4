"""The estimates without the studies at high risk of bias."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.accuracy import accuracies
from jaxvine.analysis.quality import risks
from jaxvine.analysis.uncertainty import fit_of
from jaxvine.analysis.unevaluable import ACCURACIES
from jaxvine.data.judgements import BIAS, HIGH, judgements
from jaxvine.fitting.batch import fit_many
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.kinds.thresholds import ThresholdModel
from jaxvine.model.base import MIN_STUDIES
from jaxvine.presentation.tables import Tables, records

if TYPE_CHECKING:
    import pandas as pd

ANY = "Any domain"


@dataclass(frozen=True, eq=False, repr=False)
class WithoutHighRisk(Tables):
    """The result of `without_high_risk`.

    Attributes:
        estimates: From all studies, without those at high risk in any domain, and without those at
            high risk in each one. They are NaN where too few studies are left.
        fit: The fit without those at high risk in any domain, if there is one.
    """

    estimates: pd.DataFrame
    fit: Fit | None
    notes: tuple[str, ...]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Without the studies at high risk of bias": self.estimates}


def without_high_risk(
    fit: Fit, quality: Mapping[str, str] | None = None, codes: Mapping[Any, str] | None = None
) -> WithoutHighRisk:
    """Refit without the studies that have a high risk of bias. Arguments are as for `quality`."""
    fit = fit_of(fit, "without_high_risk", draws=False, covariates=True, kinds=True)
    high = {ANY: risks(fit.studies, quality, codes) == HIGH}
    for (aspect, domain), values in judgements(fit.studies, quality, codes).items():
        if aspect == BIAS and HIGH in values:
            high[domain] = np.array(values, object) == HIGH
    left = {name: fit.studies.take(~rows) for name, rows in high.items() if not rows.all()}
    refits = dict(zip(left, fit_many(left.values(), progress=False, **fit.options), strict=True))
    whole, notes = accuracies(fit), ["No study has a high risk of bias."] * (not high[ANY].any())
    at = list(whole) if isinstance(solution_of(fit).model, ThresholdModel) else None
    parts = {"none": (fit.n_studies, whole)}
    for name in high:
        refit, count = refits.get(name), len(set(left[name].labels)) if name in left else 0
        if isinstance(refit, Fit) and refit.converged:
            parts[name] = refit.n_studies, accuracies(refit, at=at)
        else:
            reason = (
                refit.warnings[0] if refit and count >= MIN_STUDIES else "too few studies are left."
            )
            parts[name] = count, {}
            notes.append(f"No estimate without those at high risk in {name.lower()}: {reason}")
    rows = [
        [
            summary,
            name,
            count,
            *(own[summary].iloc[:2].to_numpy().ravel() if summary in own else [np.nan] * 6),
        ]
        for summary in whole
        for name, (count, own) in parts.items()
    ]
    table, main = records(rows, ["summary", "left_out"], ["studies", *ACCURACIES]), refits.get(ANY)
    return WithoutHighRisk(
        table.droplevel(0) if len(whole) == 1 else table,
        main if isinstance(main, Fit) else None,
        tuple(notes),
    )
