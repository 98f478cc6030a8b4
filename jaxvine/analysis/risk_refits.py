"""The estimates without the studies at high risk of bias."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.quality import high_risks, risks
from jaxvine.analysis.refits import refit
from jaxvine.analysis.results import ACCURACIES, fit_of, summaries_of
from jaxvine.data.judgements import assessment
from jaxvine.data.quality_tools import HIGH
from jaxvine.findings import Finding, sentences
from jaxvine.fitting.result import Fit
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds.summary import Summary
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
            `studies` counts those of each summary.
        fit: The fit without those at high risk in any domain, if there is one.
        findings: What is doubtful about the judgements. They are among the `notes`.
    """

    estimates: pd.DataFrame
    fit: Fit | None
    notes: tuple[str, ...]
    findings: tuple[Finding, ...]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Without the studies at high risk of bias": self.estimates}


def without_high_risk(
    fit: Fit,
    quality: Mapping[str, str] | None = None,
    codes: Mapping[Any, str] | None = None,
    *,
    at: Any = None,
) -> WithoutHighRisk:
    """Refit without the studies that have a high risk of bias.

    `quality` and `codes` are as for `quality`, and `at` is as for `accuracy`.
    """
    summaries = summaries_of(fit_of(fit, "without_high_risk", draws=False), "without_high_risk", at)
    found = assessment(fit.studies, quality, codes)
    kept = {ANY: risks(fit.studies, quality, codes) != HIGH}
    for domain, is_high in high_risks(fit.studies, quality, codes).items():
        if is_high.any():
            kept[domain] = ~is_high
    doubtful = tuple(one for one in found.findings if one.bears_on_conclusion)
    notes = [*sentences(doubtful)]
    if kept[ANY].all():
        notes.append("No study has a high risk of bias in the domains that were judged.")

    study, everything = summaries.model.study_of_row(fit.studies), np.ones(len(fit.studies), bool)
    enough = {name: rows for name, rows in kept.items() if len(set(study[rows])) >= MIN_STUDIES}
    refits = refit(fit, summaries, list(enough.values()), prevalence_check=True)
    fits = dict(zip(enough, refits.fits, strict=True))
    estimates = dict(zip(enough, refits.accuracies, strict=True))
    estimates["none"] = summaries.proportions(fit.level)[:, :2].reshape(len(summaries), -1)
    for name in kept:
        if name not in fits or not fits[name].converged:
            reason = fits[name].findings[0].text if name in fits else "too few studies are left."
            notes.append(f"No estimate without those at high risk in {name.lower()}: {reason}")
            estimates[name] = np.full_like(estimates["none"], np.nan)

    table = records(
        (
            [summary.name, name, _count(summaries, summary, rows), *estimates[name][k]]
            for k, summary in enumerate(summaries)
            for name, rows in {"none": everything, **kept}.items()
        ),
        ["summary", "left_out"],
        ["studies", *ACCURACIES],
    )
    main = fits.get(ANY)
    return WithoutHighRisk(
        table.droplevel(0) if len(summaries) == 1 else table,
        main if isinstance(main, Fit) else None,
        tuple(notes),
        doubtful,
    )


def _count(summaries: Summaries, summary: Summary, kept: np.ndarray) -> int:
    """How many of the summary's own studies are among the `kept` rows."""
    study = summaries.model.study_of_row(summaries.studies)
    return len(set(study[kept & summaries.informed_by(summary)]))
