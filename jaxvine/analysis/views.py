"""A result's summaries by name: one for a plain fit, and else one a test, threshold or subgroup.

A fit with covariates, at given values of them, is a plain fit. That *view* serves every analysis.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.uncertainty import Result, fit_of
from jaxvine.bayes.draws import Posterior
from jaxvine.data import Studies
from jaxvine.data.groups import column_of
from jaxvine.data.options import checked_where
from jaxvine.data.table import as_text
from jaxvine.errors import InputError, check_choice
from jaxvine.estimation.covariance import AT_LIMIT, ESTIMATED, NOT_IDENTIFIED
from jaxvine.fitting.intervals import degrees_of_freedom
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import present
from jaxvine.fitting.terms import design
from jaxvine.kinds import KindModel

if TYPE_CHECKING:
    import pandas as pd

#: The name of a plain fit's only summary.
WHOLE = "all studies"


def kind_of(result: Result, what: str) -> KindModel | None:
    """The model, if it is of another kind of review than the default."""
    model = solution_of(fit_of(result, what, covariates=True, kinds=True)).model
    return model if isinstance(model, KindModel) else None


def centre_of(result: Result) -> np.ndarray:
    """The working estimates, or a posterior's medians."""
    if isinstance(result, Posterior):
        return np.median(result._working, 0)
    return solution_of(result).working


def views(result: Result, what: str, at: Any = None) -> dict[str, Result]:
    """By name, a result with no covariates for each setting of them.

    `at` maps columns to one value or several. Others take each of their levels, or their average.
    """
    fit = fit_of(result, what, covariates=True)
    if not solution_of(fit).terms:
        if at is not None:
            raise InputError(
                f"This fit has no covariates for {what} to be at. Leave out at (--at)."
            )
        return {WHOLE: result}
    found: dict[str, Result] = {}
    for setting in _settings(fit, at):
        name = ", ".join(
            f"{k} = {v if isinstance(v, str) else f'{v:.6g}'}" for k, v in setting.items()
        )
        lever, view = _view(fit, setting, name)
        found[name] = view
        if isinstance(result, Posterior):
            found[name] = replace(result, fit=view, _chains=result._chains @ lever.T)
    return found


def _settings(fit: Fit, at: Any) -> list[dict[str, Any]]:
    if not isinstance(at, Mapping | None):
        raise InputError(f'at maps covariates to values, as in {{"year": 2020}}; got {at!r}.')
    terms = {term.column: term for term in solution_of(fit).terms}
    given = {check_choice("covariate in at", k, terms): v for k, v in checked_where(at).items()}
    choices: dict[str, list[Any]] = {}
    for column, term in terms.items():
        levels = sorted(set(map(str, column_of(fit.studies, column)[1])))
        if term.level is None:
            choices[column] = [_number(column, x) for x in given.get(column, [term.centre])]
        else:
            wanted = given.get(column, levels)
            choices[column] = [
                check_choice(f"level of {column}", as_text(x), levels) for x in wanted
            ]
    settings = [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]
    settings = [one for one in settings if _members(fit.studies, one).any()]
    if not settings:
        raise InputError(f"No study has {at!r}. Give levels that occur together.")
    return settings


def _number(column: str, value: Any) -> float:
    try:
        number = float(value) if isinstance(value, str | Real) else np.nan
    except ValueError:
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"{column} is a numeric covariate, so at takes numbers; got {value!r}.")
    return number


def _members(studies: Studies, setting: Mapping[str, Any]) -> np.ndarray:
    """The studies at the setting's levels."""
    members = np.ones(len(studies), bool)
    for column, value in setting.items():
        if isinstance(value, str):
            members &= np.array([str(x) == value for x in column_of(studies, column)[1]])
    return members


def _view(fit: Fit, setting: Mapping[str, Any], name: str) -> tuple[np.ndarray, Fit]:
    """The matrix from the fit's working parameters to the view's, and the view."""
    solution = solution_of(fit)
    model, count = solution.model, len(solution.model.parameters)
    lever = np.eye(count, len(solution.working))
    for i, term in enumerate(solution.terms, count):
        lever[term.variable, i] = term.encode([setting[term.column]])[0]
    studies = fit.studies.take(_members(fit.studies, setting))
    working, covariance = lever @ solution.working, lever @ solution.covariance @ lever.T
    status = list(solution.status[:count])
    yes, no = (part.sum(0) for part in model.arrange(studies)[2:4])
    for j in range(model.size):
        own = [
            pair
            for pair in zip(solution.terms, solution.status[count:], strict=True)
            if pair[0].variable == j
        ]
        if any(term.level for term, _ in own) and not (solution.method.penalised or yes[j] * no[j]):
            # A group with no errors at all has run off to a limit, where its interval is exact.
            status[j], covariance[j], covariance[:, j] = AT_LIMIT, 0.0, 0.0
            working[j] = model.parameters[j].working(np.float64(1 - 1e-14 if yes[j] else 1e-14))
        elif status[j] == ESTIMATED and any(not t.level and s == NOT_IDENTIFIED for t, s in own):
            raise InputError(
                f"{model.variables[j]} at {name} rests on an effect that is not identified. Use "
                "the penalised fit (penalised=True, --penalised)."
            )
    rows = np.c_[np.ones(len(fit.studies)), design(fit.studies, solution.terms, model.size)[:, 0]]
    here = np.r_[1, lever[0, count:]]
    view = replace(
        solution,
        terms=(),
        working=working,
        covariance=covariance,
        status=tuple(status),
        freedom=degrees_of_freedom(solution),
        effective=float(1 / (here @ np.linalg.pinv(rows.T @ rows) @ here)),
    )
    return lever, present(studies, view, fit.level, fit.warnings)


def observed_groups(result: Result, what: str, at: Any = None) -> dict[Any, Studies]:
    """For each summary, the 2x2 tables behind it."""
    fit = fit_of(result, what, covariates=True, kinds=True)
    if model := kind_of(result, what):
        groups = model.observed(fit.studies, at)
        return {
            name: groups[name]
            for name in model.chosen(model.centre(centre_of(result)), at)
            if name in groups
        }
    return {name: fit_of(view, what).studies for name, view in views(result, what, at).items()}


def stacked(result: Result, tables: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """One summary's table as it is, and several under their names."""
    import pandas as pd

    if len(tables) == 1:
        return next(iter(tables.values()))
    model = kind_of(result, "this")
    return pd.concat(tables, names=[model.point_title if model else "at"])
