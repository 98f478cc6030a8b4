"""Study-level covariates on the means: from columns to terms of the linear predictors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxvine.data import Studies
from jaxvine.data.groups import column_of, with_columns
from jaxvine.errors import InputError, check_choice
from jaxvine.model import parameters
from jaxvine.model.base import MIN_STUDIES, MixedModel
from jaxvine.model.cells import VARIABLES, successes_and_failures
from jaxvine.model.margins import MARGINS
from jaxvine.model.specification import Model
from jaxvine.presentation.quoting import listed

Covariates = str | Sequence[str] | Mapping[str, str | Sequence[str]] | None
_BLANK = "not reported"


@dataclass(frozen=True)
class Term:
    """A numeric column, centred on its mean, or one level of a column against its first."""

    variable: int
    column: str
    level: str | None = None
    centre: float = 0.0
    scale: float = 1.0

    @property
    def name(self) -> str:
        level = "" if self.level is None else f"={self.level}"
        return f"{VARIABLES[self.variable]}:{self.column}{level}"

    def parameter(self, model: MixedModel) -> parameters.Parameter:
        margin = MARGINS[model.margins[self.variable]]
        return parameters.coefficient(self.name, self.variable, margin, self.scale)

    def encode(self, values: Sequence[Any]) -> np.ndarray:
        """What the working coefficient is multiplied by, for these values of the column."""
        if self.level is None:
            return (np.array(values, float) - self.centre) / self.scale
        return np.array([str(value) == self.level for value in values], float)


def columns_by_variable(covariates: Covariates, model: Model) -> dict[str, tuple[str, ...]]:
    """Names without a mapping apply to sensitivity and specificity."""
    if not isinstance(covariates, Mapping):
        covariates = dict.fromkeys(VARIABLES[:2], () if covariates is None else covariates)
    result: dict[str, Any] = {}
    for variable, names in covariates.items():
        check_choice("mean for covariates", variable, model.variables)
        several = isinstance(names, Sequence) and not isinstance(names, str)
        result[variable] = tuple(dict.fromkeys(names if several else [names]))
    return {variable: result[variable] for variable in model.variables if result.get(variable)}


def without_blanks(studies: Studies, wanted: Mapping[str, Sequence[str]], blank: str) -> Studies:
    """With the studies that lack a covariate as a level of it, or left out."""
    columns = studies.to_dict()["covariates"]
    for column in dict.fromkeys(name for names in wanted.values() for name in names):
        values = column_of(studies, check_choice("covariate", column, columns))[1]
        lacking = np.array([value in (None, "") for value in values])
        if not lacking.any():
            continue
        names = listed(np.array(studies.labels, object)[lacking], 5)
        if blank == "omit":
            studies, notice = studies.take(~lacking), f"Left out {names}, with no {column!r}."
        elif any(isinstance(value, str) and value for value in values):
            filled = [_BLANK if value in (None, "") else value for value in values]
            studies = with_columns(studies, {column: filled})
            notice = f"Kept the studies with no {column!r} as the group {_BLANK!r}: {names}."
        else:
            raise InputError(
                f'{column!r} is numeric, so blanks cannot be a group. Use blank="omit" '
                "(--blank omit)."
            )
        studies = replace(studies, notices=(*studies.notices, notice))
    return studies


def make_terms(studies: Studies, wanted: Mapping[str, Sequence[str]]) -> tuple[Term, ...]:
    if not wanted:
        return ()
    columns = studies.to_dict()["covariates"]
    if not columns:
        raise InputError(
            "The studies have no columns besides counts and labels to use as covariates."
        )
    informative = np.add(*successes_and_failures(studies.counts)) > 0
    terms: list[Term] = []
    for name, chosen in wanted.items():
        variable, own = VARIABLES.index(name), []
        for column in chosen:
            check_choice("covariate", column, columns)
            own += _column_terms(variable, column, columns[column], studies.labels)
        rows = informative[:, variable]
        if rows.sum() < MIN_STUDIES + 2 * len(own):
            raise InputError(
                f"{len(own)} covariate terms on {name} need at least {MIN_STUDIES + 2 * len(own)} "
                f"studies, and {rows.sum()} inform it. Use fewer covariates, or merge levels."
            )
        matrix = np.c_[np.ones(len(studies)), *(term.encode(columns[term.column]) for term in own)]
        if np.linalg.matrix_rank(matrix[rows], tol=1e-8) <= len(own):
            raise InputError(
                f"The effects of {', '.join(chosen)} on {name} cannot be told apart: one term "
                "follows from the others. Leave a covariate out, or merge levels."
            )
        terms += own
    return tuple(terms)


def _column_terms(
    variable: int, column: str, values: Sequence[Any], labels: Sequence[str]
) -> list[Term]:
    missing = [label for label, value in zip(labels, values, strict=True) if value in (None, "")]
    if missing:
        raise InputError(
            f"The covariate {column!r} is missing for {listed(missing)}. Fill it in, leave "
            'those studies out with blank="omit" (--blank omit), or make them a level with '
            'blank="group" (--blank group).'
        )
    if len(set(values)) == 1:
        raise InputError(f"The covariate {column!r} is the same in every study. Leave it out.")
    if any(isinstance(value, str) for value in values):
        return [Term(variable, column, level) for level in sorted(set(map(str, values)))[1:]]
    return [Term(variable, column, None, float(np.mean(values)), float(np.std(values)))]


def design(studies: Studies, terms: Sequence[Term], size: int) -> np.ndarray:
    """Shape (studies, variables, terms): what each working coefficient adds to each location."""
    result = np.zeros((len(studies), size, len(terms)))
    columns = studies.to_dict()["covariates"] if terms else {}
    for k, term in enumerate(terms):
        result[:, term.variable, k] = term.encode(columns[term.column])
    return result
