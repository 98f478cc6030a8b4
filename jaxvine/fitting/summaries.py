"""The summaries of a fitted model, at the tests, thresholds and covariates that a user names."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby, product
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import expit

from jaxvine.data import Studies
from jaxvine.data.groups import column_of
from jaxvine.data.options import checked_where
from jaxvine.data.table import as_text
from jaxvine.errors import InputError, check_choice
from jaxvine.estimation.covariance import ESTIMATED, NOT_IDENTIFIED
from jaxvine.findings import Finding, Remedy
from jaxvine.fitting import quantities
from jaxvine.fitting.intervals import WITHOUT_SE, Limit, Uncertainty
from jaxvine.fitting.quantities import Quantity
from jaxvine.fitting.solution import Solution
from jaxvine.kinds.covariates import levels_of
from jaxvine.kinds.predictors import Term
from jaxvine.kinds.summary import WHOLE, Summary
from jaxvine.model.cells import VARIABLES

#: A proportion that is 0 or 1 in every study is held this close to it.
NEAR_LIMIT = 1e-14
PENALISE = Remedy("Use the penalised fit", {"penalised": True})


class Summaries(Sequence[Summary]):
    """Some summaries of one fit or posterior, and the means to give any function of them intervals.

    Args:
        at: A test or a threshold, or a list of them. Or a mapping from covariates, and from "test"
            or "threshold", to one value or several. Covariates that it leaves out take each of
            their levels, or their average.
        draws: A posterior's working draws, which then take the place of the fit's covariance.
        kept: The studies that were fitted, if not all.
        strict: False passes over levels and tests that these studies lack, as a refit's may.
    """

    def __init__(
        self,
        solution: Solution,
        studies: Studies,
        at: Any = None,
        draws: np.ndarray | None = None,
        kept: Any = slice(None),
        strict: bool = True,
    ) -> None:
        self.solution, self.model, self.studies, self.draws = (
            solution,
            solution.model,
            studies,
            draws,
        )
        self.uncertainty = Uncertainty.of(solution, studies, kept)
        self._all = list(self._chosen(at, strict))
        if strict and not self._all:
            raise InputError(f"No study has {at!r}. Give levels that occur together.")
        #: For each summary, the matrix from the working parameters to the model's own there.
        self._matrices = {one: self.model.predictors.at(one.covariates) for one in self._all}
        if self.model.terms and draws is None and not solution.method.penalised:
            self._allow_for_endless_effects()

    def __getitem__(self, position: Any) -> Any:
        return self._all[position]

    def __len__(self) -> int:
        return len(self._all)

    @property
    def names(self) -> list[Any]:
        return [one.name for one in self]

    @property
    def title(self) -> str:
        """What tells them apart, for the index of a table."""
        return "at" if self.model.terms else self.model.subject_title

    @property
    def at(self) -> dict[str, list[Any]]:
        """The argument that chooses the same summaries of another fit of this model."""
        at = {self.model.subject_title: [one.subject for one in self]}
        for one in self:
            for column, value in one.covariates.items():
                at.setdefault(column, []).append(value)
        return {key: list(dict.fromkeys(values)) for key, values in at.items()}

    # The studies behind a summary.

    def rows(self, summary: Summary) -> np.ndarray:
        """Whether each row of the studies is at the summary's levels of the covariates."""
        rows = np.ones(len(self.studies), bool)
        for column, value in summary.covariates.items():
            if isinstance(value, str):
                rows &= np.array(column_of(self.studies, column)[1], str) == value
        return rows

    def members(self, summary: Summary) -> Studies:
        rows = self.rows(summary)
        return self.studies if rows.all() else self.studies.take(rows)

    def observed(self, summary: Summary) -> Studies | None:
        """The 2x2 tables to show beside it. There are none at a threshold that no study gives."""
        return self.model.observed(self.members(summary), summary.subject)

    def evidence(self, summary: Summary) -> Studies:
        """One table for each study that informs it."""
        found = self.model.evidence(self.members(summary), summary.subject)
        assert found is not None
        return found

    def informed_by(self, summary: Summary) -> np.ndarray:
        """Whether each row is of the summary's own test, and at its levels of the covariates."""
        about = self.model.concerns(self.studies)[:, max(summary.point.inputs[0], 0)]
        return about & self.rows(summary)

    def study_numbers(self, summary: Summary) -> np.ndarray:
        """The summary's own studies, by number from 0."""
        return np.unique(self.model.study_of_row(self.studies)[self.informed_by(summary)])

    def effective_studies(self, summary: Summary) -> float:
        """How many studies at its covariates would give its first mean the same precision."""
        mean = max(summary.point.inputs[0], 0)
        rows = self.model.concerns(self.studies)[:, mean]
        count = len(set(self.model.study_of_row(self.studies)[rows]))
        if not (terms := [term for term in self.model.terms if mean in term.means]):
            return count
        design = np.c_[np.ones(len(rows)), *(term.in_rows(self.studies) for term in terms)][rows]
        here = np.r_[1, *(term.encode([summary.covariates[term.column]]) for term in terms)]
        return float(count / len(design) / (here @ np.linalg.pinv(design.T @ design) @ here))

    # Functions of the parameters.

    @cached_property
    def centre(self) -> np.ndarray:
        """The working estimates, or a posterior's medians."""
        return self.uncertainty.working if self.draws is None else np.median(self.draws, 0)

    def own(self, summary: Summary, working: np.ndarray | None = None) -> np.ndarray:
        """The model's own parameters at a summary's covariates. By default, at the `centre`."""
        return (self.centre if working is None else working) @ self._matrices[summary].T

    def has_curve(self, summary: Summary) -> bool:
        """Whether its model has a summary ROC curve, and that exists at the estimates."""
        curve = summary.curve
        if curve is None or not curve.formula.is_defined(curve.select(self.own(summary))):
            return False
        if self.draws is not None:  # A posterior's draws allow for every shape.
            return True
        # Where the studies do not vary, any shape fits as well, and its curve would be arbitrary.
        states = zip(self.model.parameters, self.solution.status, strict=True)
        unknown = [p.kind == "shape" and state == NOT_IDENTIFIED for p, state in states]
        # For each parameter, whether it enters this summary's curve.
        used = curve.select(self._matrices[summary].T).any(1)
        return not (used & np.array(unknown)).any()

    def quantity(self, part: str = "point", of: Sequence[Summary] | None = None) -> Quantity:
        """One of `Summary`'s expressions, for each summary in turn or for those in `of`."""
        parts = []
        for formula, run in groupby(self if of is None else of, lambda s: getattr(s, part).formula):
            same = list(run)
            inputs = np.array([getattr(s, part).select(self._matrices[s].T).T for s in same])
            positions = np.arange(inputs.shape[0] * inputs.shape[1]).reshape(inputs.shape[:2])
            source = quantities.linear(inputs.reshape(positions.size, -1))
            parts.append(source.then(formula, positions, [getattr(s, part).settings for s in same]))
        return quantities.joined(parts)

    def intervals(self, quantity: Quantity, level: float) -> np.ndarray:
        """A row a value: the estimate, its standard error, and the interval's two ends."""
        if self.draws is None:
            return self.uncertainty.intervals(quantity, level)
        values = quantity.values(self.draws)
        middle, *ends = np.quantile(values, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
        return np.c_[middle, values.std(0, ddof=1), *ends]

    def plausible(self, count: int, level: float) -> np.ndarray:
        """Working parameters: a posterior's draws, or seeded ones that match a fit's intervals."""
        return self.uncertainty.draws(count, level) if self.draws is None else self.draws

    def logits(self, level: float) -> np.ndarray:
        """Shape (summaries, 3, 4): `intervals` of the points. A measure that one lacks is NaN."""
        table = self.intervals(self.quantity(), level).reshape(len(self), len(VARIABLES), -1)
        has = np.array([[name in one.measures for name in VARIABLES] for one in self])
        return np.where(has[..., None], table, np.nan)

    def proportions(self, level: float) -> np.ndarray:
        """Shape (summaries, 3, 3): the same as proportions, each with its interval."""
        return expit(self.logits(level)[..., WITHOUT_SE])

    # Which summaries there are.

    def _chosen(self, at: Any, strict: bool) -> Iterator[Summary]:
        model, subjects, given = self.model, at, {}
        if isinstance(at, Mapping):
            given, subjects = checked_where(at), None
            for key in {model.subject_title, *model.row_columns} - {*model.covariate_columns}:
                subjects = given.pop(key, subjects)
        if given and not model.terms and strict:
            raise InputError("This fit has no covariates to be at. Leave out at (--at).")
        if strict:
            for column in given:
                check_choice("covariate in at", column, model.covariate_columns)
            if (
                subjects is not None
                and not isinstance(at, Mapping)
                and model.subject_title == "summary"
            ):
                raise InputError(
                    f'at maps covariates to values, as in {{"year": 2020}}; got {at!r}.'
                    if model.terms
                    else "This fit has no covariates to be at. Leave out at (--at)."
                )
        elif subjects is not None and isinstance(subjects[0], str):
            known = [summary.subject for summary in model.all_summaries()]
            subjects = [subject for subject in subjects if subject in known]
        for summary in model.summaries(subjects):
            yield from self._at_covariates(summary, given, strict) if model.terms else [summary]

    def _at_covariates(
        self, summary: Summary, given: Mapping[str, list[Any]], strict: bool
    ) -> Iterator[Summary]:
        """The summary at each combination of values that occurs, of the columns that move it."""
        moved = set(summary.point.inputs)
        terms = {term.column: term for term in self.model.terms if moved & set(term.means)}
        choices = [self._values(term, given.get(column), strict) for column, term in terms.items()]
        for values in product(*choices):
            one = replace(summary, covariates=dict(zip(terms, values, strict=True)))
            trials = self._outcomes.sum(0)[self.rows(one)].sum(0)
            if not trials[[j for j in one.point.inputs[:2] if j >= 0]].any():
                continue
            if "prevalence" in one.measures and not trials[one.point.inputs[2]]:
                one = replace(one, measures=one.sides)  # No study at this level is a cohort.
            yield one

    def _values(self, term: Term, given: list[Any] | None, strict: bool) -> list[Any]:
        if term.level is None:
            return [_number(term.column, value) for value in given or [term.centre]]
        levels = levels_of(self.studies, term.column)
        if not strict:
            return [level for level in given or levels if level in levels]
        return [
            check_choice(f"level of {term.column}", as_text(x), levels) for x in given or levels
        ]

    @cached_property
    def _outcomes(self) -> np.ndarray:
        return self.model.outcomes(self.studies)

    def _allow_for_endless_effects(self) -> None:
        """A subgroup with no errors at all has run off to a limit, where its interval is exact.

        Its mean then becomes a further working parameter, which no other summary reads.
        """
        model, status, old = self.model, self.solution.status, self.uncertainty
        terms = zip(model.terms, status[model.predictors.first_term :], strict=True)
        endless = [term for term, state in terms if state == NOT_IDENTIFIED]
        found: list[tuple[Summary, Limit]] = []
        for summary, j in ((s, j) for s in self for j in s.point.inputs):
            if not (own := [term for term in endless if j in term.means]) or status[j] != ESTIMATED:
                continue
            yes, no = self._outcomes[:, self.rows(summary), j].sum(1)
            if any(term.level is None for term in own):
                name = f"{model.variables[j]} at {summary.name}"
                text = f"{name} rests on an effect that is not identified."
                raise InputError(Finding("effect-not-identified", text, (PENALISE,)))
            if model.parameters[j].kind == "mean" and bool(yes) != bool(no):
                position = len(old.working) + len(found)
                found.append((summary, Limit(position, model.parameters[j], yes, no)))
        more = len(found)
        self._matrices = {s: np.pad(x, ((0, 0), (0, more))) for s, x in self._matrices.items()}
        values = []
        for summary, limit in found:
            self._matrices[summary][limit.parameter.variables[0]] = np.eye(len(old.working) + more)[
                limit.position
            ]
            share = 1 - NEAR_LIMIT if limit.successes else NEAR_LIMIT
            values.append(limit.parameter.working(np.float64(share)))
        self.uncertainty = old.with_limits(values, [limit for _, limit in found])


def _number(column: str, value: Any) -> float:
    try:
        number = float(value) if isinstance(value, str | Real) else np.nan
    except ValueError:
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"{column} is a numeric covariate, so at takes numbers; got {value!r}.")
    return number


def measure_name(measure: str, summary: Summary) -> str:
    """Such as "sensitivity[CT]", or for a model's only summary "sensitivity"."""
    if summary.name == WHOLE:
        return measure
    return f"{measure}[{summary.name if isinstance(summary.name, str) else f'{summary.name:g}'}]"
