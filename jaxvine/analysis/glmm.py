"""What exists only where the logits are normal: I², and the HSROC and RevMan parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.results import fit_of, level_of, stacked, summaries_of
from jaxvine.errors import InputError
from jaxvine.findings import Finding
from jaxvine.fitting.intervals import COLUMNS
from jaxvine.fitting.result import Fit
from jaxvine.fitting.summaries import PENALISE, Summaries
from jaxvine.kinds.drawing import group_sizes
from jaxvine.kinds.summary import Summary
from jaxvine.model.cells import SIDES
from jaxvine.model.margins import SPREAD_FLOOR
from jaxvine.model.measures import HsrocParameters
from jaxvine.presentation.tables import frame

if TYPE_CHECKING:
    import pandas as pd


def _each(fit: Fit, analysis: str, at: Any, table: Callable[..., pd.DataFrame]) -> pd.DataFrame:
    """`table(summaries, summary)` for each summary, under its name if there are several."""
    summaries = summaries_of(fit_of(fit, analysis, draws=False), analysis, at)
    return stacked(summaries, [table(summaries, summary) for summary in summaries])


def _moments(summaries: Summaries, summary: Summary) -> tuple[np.ndarray, np.ndarray, float]:
    """The two mean logits, their SDs across studies, and their covariance."""
    assert summary.normal_effects is not None
    pair = summaries.quantity("point", [summary]).take([0, 1])
    errors = summaries.intervals(pair, 0.95)[:, 1]
    if summaries.uncertainty.limits and np.isnan(errors).any():
        side = SIDES[int(np.isnan(errors).argmax())]
        text = f"This needs finite logits, and {side} is at its limit."
        raise InputError(Finding("mean-at-limit", text, (PENALISE,)))
    means, sds, (correlation,) = np.split(summary.normal_effects.at(summaries.own(summary)), [2, 4])
    sds = np.where(sds > 10 * SPREAD_FLOOR, sds, 0.0)
    return means, sds, float(np.nan_to_num(correlation) * sds.prod())


def i_squared(fit: Fit, *, at: Any = None) -> pd.DataFrame:
    """Zhou and Dendukuri's (2014) share of variance that lies between studies, on the logit scale.

    The row "bivariate" compares the root determinants of the two covariance matrices, so a strong
    correlation makes it small. `at` is as for `accuracy`.
    """
    return _each(fit, "i_squared", at, i_squared_of)


def i_squared_of(summaries: Summaries, summary: Summary) -> pd.DataFrame:
    (means, sds, covariance), tables = _moments(summaries, summary), summaries.observed(summary)
    assert tables is not None
    rows = {}
    for side in summary.sides:
        j = SIDES.index(side)
        sizes = group_sizes(tables)[:, j]
        # E[1 / (n p (1 - p))] for a logit-normal p, averaged over the studies that have an n.
        per_person = 2 + 2 * np.exp(sds[j] ** 2 / 2) * np.cosh(means[j])
        rows[side] = sds[j] ** 2, per_person * np.mean(1 / sizes[sizes > 0])
    if len(rows) == 2:
        determinants = (
            max(sds.prod() ** 2 - covariance**2, 0),
            np.prod([x[1] for x in rows.values()]),
        )
        rows["bivariate"] = tuple(np.sqrt(determinants))
    between, within = np.transpose(list(rows.values()))
    columns = ["i_squared", "between_variance", "within_variance"]
    return frame(np.c_[between / (between + within), between, within], rows, columns, "measure")


def hsroc(fit: Fit, *, at: Any = None, level: float | None = None) -> pd.DataFrame:
    """Rutter and Gatsonis's parameters, by the equivalence of Harbord and others (2007).

    `at` and `level` are as for `accuracy`.
    """

    def table(summaries: Summaries, summary: Summary) -> pd.DataFrame:
        if not _moments(summaries, summary)[1].all():
            text = "The HSROC shape is a ratio of dispersions, and one of them is zero."
            raise InputError(Finding("no-hsroc-shape", text, (PENALISE,)))
        effects = summaries.quantity("normal_effects", [summary])
        found = summaries.intervals(
            effects.then(HsrocParameters(), [range(5)]), level_of(fit, level)
        )
        log_variances, errors, *ends = found[3:].T
        found[3:] = np.c_[np.exp(log_variances), np.exp(log_variances) * errors, *np.exp(ends)]
        names = ["Lambda", "Theta", "beta", "var_accuracy", "var_threshold"]
        return frame(found, names, COLUMNS, "parameter")

    return _each(fit, "hsroc", at, table)


def revman(fit: Fit, *, at: Any = None) -> pd.DataFrame:
    """The bivariate parameters that RevMan asks for to draw its SROC plot, under its names.

    `at` is as for `accuracy`.
    """

    def table(summaries: Summaries, summary: Summary) -> pd.DataFrame:
        means, sds, covariance = _moments(summaries, summary)
        jacobian = summaries.quantity("point", [summary]).linearised(summaries.centre)[1][:2]
        of_means = summaries.uncertainty.covariance_of(jacobian)
        values = {
            "E(logitSe)": means[0],
            "E(logitSp)": means[1],
            "Var(logitSe)": sds[0] ** 2,
            "Var(logitSp)": sds[1] ** 2,
            "Cov(logits)": covariance,
            "Corr(logits)": covariance / sds.prod() if sds.all() else np.nan,
            "SE(E(logitSe))": np.sqrt(of_means[0, 0]),
            "SE(E(logitSp))": np.sqrt(of_means[1, 1]),
            "Cov(Es)": of_means[0, 1],
            "Studies": len(summaries.evidence(summary)),
        }
        return frame(np.array(list(values.values()))[:, None], values, ["value"], "parameter")

    return _each(fit, "revman", at, table)
