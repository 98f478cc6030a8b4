"""From the options `covariates`, `blank`, `variances` and `hold` to a model that has them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxvine.data import Studies
from jaxvine.data.groups import column_of, covariate_names, with_columns, with_finding
from jaxvine.errors import InputError, check_choice
from jaxvine.findings import Finding, Remedy
from jaxvine.kinds.base import KindModel
from jaxvine.kinds.options import check_values
from jaxvine.kinds.predictors import Groups, Term
from jaxvine.model.base import MIN_STUDIES
from jaxvine.presentation.quoting import listed, quoted

Covariates = str | Sequence[str] | Mapping[str, str | Sequence[str]] | None
#: Pairs of a target and a column. No target stands for the model's `plain_targets`.
Wanted = tuple[tuple[str | None, str], ...]
_BLANK = "not reported"
_OMIT = Remedy("Leave those studies out", {"blank": "omit"})


def wanted_terms(covariates: Covariates) -> Wanted:
    """From a column, a list of columns and mappings, or a mapping from targets to columns."""
    if covariates is None:
        return ()
    if isinstance(covariates, Mapping):
        return tuple(
            (str(target), column)
            for target, columns in covariates.items()
            for _, column in wanted_terms(columns)
        )
    if isinstance(covariates, Sequence) and not isinstance(covariates, str):
        return tuple(pair for item in covariates for pair in wanted_terms(item))
    return ((None, str(covariates)),)


def _values(studies: Studies, column: str) -> tuple[Any, ...]:
    names = covariate_names(studies)
    if not names:
        raise InputError(
            "The studies have no columns besides counts and labels to use as covariates."
        )
    return column_of(studies, check_choice("covariate", column, names))[1]


def without_blanks(studies: Studies, wanted: Wanted, blank: str) -> Studies:
    """With the studies that lack a covariate as a level of it, or left out."""
    for column in dict.fromkeys(column for _, column in wanted):
        values = _values(studies, column)
        lacking = np.array([value in (None, "") for value in values])
        if not lacking.any():
            continue
        names = listed(dict.fromkeys(np.array(studies.labels, object)[lacking]), 5)
        if blank == "omit":
            studies = studies.take(~lacking)
            finding = Finding("blanks-left-out", f"Left out {names}, with no {column!r}.")
        elif any(isinstance(value, str) and value for value in values):
            filled = [_BLANK if value in (None, "") else value for value in values]
            studies = with_columns(studies, {column: filled})
            text = f"Kept the studies with no {column!r} as the group {_BLANK!r}: {names}."
            finding = Finding("blanks-as-group", text, bears_on_conclusion=False)
        else:
            text = f"{column!r} is numeric, so blanks cannot be a group."
            raise InputError(Finding("blank-covariate", text, (_OMIT,)))
        studies = with_finding(studies, finding)
    return studies


def with_covariates(model: KindModel, studies: Studies, wanted: Wanted) -> KindModel:
    """The model with a term for each numeric column, and for each further level of the others."""
    columns: dict[str, list[str]] = {target: [] for target in model.targets}
    for target, column in wanted:
        for name in model.plain_targets if target is None else [target]:
            columns[check_choice("mean for covariates", name, columns)].append(column)

    # The design has a row for each mean in each row that informs it, and a column for each mean.
    rows, means = np.nonzero(model.outcomes(studies).any(0))
    design = 1.0 * (means[:, None] == np.arange(model.size))
    terms: list[Term] = []
    for target, chosen in columns.items():
        acts = np.isin(means, model.targets[target])
        own = [
            term
            for column in dict.fromkeys(chosen)
            for term in _column_terms(model, studies, target, column)
        ]
        # Prevalence comes along with accuracy, and a level may have no cohort to show its own.
        optional = target == "prevalence"
        if own and not optional:
            _check_enough(target, len(own), len(set(rows[acts])))
        for term in own:
            values = term.in_rows(studies)[rows] * acts
            weights = np.linalg.lstsq(design, values)[0]
            if not np.allclose(design @ weights, values, atol=1e-8):
                design = np.c_[design, values]
                terms.append(term)
            elif not optional:
                involved = np.flatnonzero(np.abs(weights[model.size :]) > 1e-6)
                raise _confounded(model, term, [terms[k] for k in involved])
    return replace(model, terms=tuple(terms))


def _check_enough(target: str, terms: int, informing: int) -> None:
    if informing < MIN_STUDIES + 2 * terms:
        raise InputError(
            f"{terms} covariate terms on {target} need at least {MIN_STUDIES + 2 * terms} "
            f"studies, and {informing} inform it. Use fewer covariates, or merge levels."
        )


def _confounded(model: KindModel, term: Term, others: Sequence[Term]) -> InputError:
    """For a `term` that follows from the means and some `others`."""
    column, remedy = quoted(term.column), "Leave one of them out, or merge levels."
    if rivals := [quoted(other.column) for other in others if other.column != term.column]:
        reason = f"from that of {listed(dict.fromkeys(rivals))}: one follows from the other"
    elif len(term.means) > 1:
        reason = f"from that of the test in {quoted(model.row_columns[0])}, from which it follows"
        remedy = f"Leave {column} out."
    elif shared := [other.name for other in others if other.target != term.target]:
        reason = f"from {listed(shared)}, which the tests share"
        remedy = "Give the tests one effect, or each its own."
    else:
        reason = "from the mean itself, since the studies that inform it lack one of its values"
        remedy = f"Leave {column} out, or merge levels."
    text = f"The effect of {column} on {term.target} cannot be told apart {reason}. {remedy}"
    return InputError(Finding("confounded-covariate", text))


def _column_terms(model: KindModel, studies: Studies, target: str, column: str) -> list[Term]:
    values, means = _values(studies, column), model.targets[target]
    if column in (column_of(studies, name)[0] for name in model.row_columns):
        raise InputError(
            f"The covariate {column!r} cannot be told apart from the {model.subject_title}, which "
            "the model takes from the same column. Leave the covariate out."
        )
    is_text = any(isinstance(value, str) and value for value in values)
    if missing := [name for name, x in zip(studies.labels, values, strict=True) if x in (None, "")]:
        text = f"The covariate {column!r} is missing for {listed(dict.fromkeys(missing))}."
        remedies = [_OMIT]
        if is_text:
            remedies.append(Remedy("Make them a level of their own", {"blank": "group"}))
        raise InputError(Finding("blank-covariate", text, tuple(remedies)))
    if len(set(values)) == 1:
        raise InputError(f"The covariate {column!r} is the same in every study. Leave it out.")
    if is_text:
        return [Term(target, means, column, level) for level in levels_of(studies, column)[1:]]
    return [Term(target, means, column, None, float(np.mean(values)), float(np.std(values)))]


def levels_of(studies: Studies, column: str) -> list[str]:
    return sorted(set(map(str, column_of(studies, column)[1])))


def with_separate_variances(model: KindModel, studies: Studies) -> KindModel:
    """The model with dispersions and taus for each level of its one categorical covariate."""
    columns = list(dict.fromkeys(term.column for term in model.terms if term.level is not None))
    if len(columns) != 1:
        raise InputError(
            "Separate variances need one covariate whose values are groups, and this model has "
            f"{listed(map(quoted, columns)) or 'none'}. Name one in covariates or by (--covariate, "
            "--by), or leave out variances (--variances)."
        )
    (column,), study = columns, model.study_of_row(studies)
    levels, values = levels_of(studies, column), np.array(column_of(studies, column)[1], str)
    if few := [quoted(x) for x in levels if len(set(study[values == x])) < MIN_STUDIES]:
        text = (
            f"A subgroup needs {MIN_STUDIES} studies for variances of its own, and in "
            f"{quoted(column)} there are fewer for {listed(few)}."
        )
        shared = Remedy("Let the subgroups share their variances", {"variances": "shared"})
        raise InputError(Finding("small-subgroup", text, (shared,)))
    return replace(model, groups=Groups(column, tuple(levels)))


def with_held(model: KindModel, hold: Mapping[str, Any]) -> KindModel:
    """The model with these parameters at these natural values."""
    named: dict[str, Any] = {}
    for name, value in hold.items():
        # A dispersion's or a tau's plain name stands for that of every subgroup.
        start = f"{name}[{model.groups.column}=" if model.groups else None
        copies = [p.name for p in model.parameters if start and p.name.startswith(start)]
        named |= dict.fromkeys(copies or [name], value)
    held = replace(model, held=tuple(check_values(model.parameters, named, "hold").items()))
    if not any(p.estimated for p in held.parameters):
        raise InputError("hold leaves nothing to estimate. Hold fewer parameters, or use loglik.")
    return held
