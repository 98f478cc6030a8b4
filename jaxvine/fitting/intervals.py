"""Confidence intervals and tests that keep their level in small reviews, and stay within range.

An interval is Student's, with the variance that the model gives. A model that compares subgroups or
tests often takes them to vary alike, which overstates what is known of a small group that varies
more, and hides how few studies a difference may rest on. There the studies' own residuals give a
second variance, with its degrees of freedom (`sandwich.py`). Intervals and p-values alike then take
the larger variance, and the fewer degrees of freedom.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxvine.data import Studies
from jaxvine.data.groups import column_of
from jaxvine.errors import InputError
from jaxvine.estimation.covariance import AT_LIMIT
from jaxvine.fitting.quantities import Quantity, linear
from jaxvine.fitting.ridges import Region, natural_ends
from jaxvine.fitting.sandwich import Sandwich
from jaxvine.fitting.solution import Solution
from jaxvine.kinds import KindModel
from jaxvine.model.base import MIN_STUDIES
from jaxvine.model.copulas import TAU_LIMIT
from jaxvine.model.parameters import Parameter

COLUMNS = ("estimate", "se", "lower", "upper")
#: The columns of such a table without its standard errors.
WITHOUT_SE = [0, 2, 3]
#: Two studies say almost nothing of their own spread, and one degree of freedom would give them an
#: interval from 0 to 1. So a sandwich has no fewer than the smallest review that can be fitted.
_LEAST_FREEDOM = MIN_STUDIES - 1


def check_level(level: Any, name: str = "level") -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.95; got {level!r}.")
    return float(level)


class Limit(NamedTuple):
    """A mean that is estimated at 0 or 1, since its studies have no successes or no failures."""

    #: Among the working parameters.
    position: int
    parameter: Parameter
    successes: float
    failures: float

    def far_end(self, level: float) -> float:
        """Clopper and Pearson's bound for the pooled counts, on the natural scale."""
        bound = ((1 - level) / 2) ** (1 / (self.successes + self.failures))
        return bound if self.successes else 1 - bound


class Student(NamedTuple):
    """The t distributions of some quantities' errors, with scales in standard errors."""

    scale: np.ndarray
    freedom: np.ndarray

    def quantile(self, level: float) -> np.ndarray:
        return self.scale * special.stdtrit(self.freedom, (1 + level) / 2)

    def p_values(self, statistics: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return 2 * special.stdtr(self.freedom, -np.abs(statistics) / self.scale)


class Fisher(NamedTuple):
    """The distribution of a Wald statistic: `scale` times an F."""

    scale: float
    numerator: float
    denominator: float

    def quantile(self, level: float) -> float:
        return self.scale * special.fdtri(self.numerator, self.denominator, level)

    def p_value(self, statistic: float) -> float:
        return special.fdtrc(self.numerator, self.denominator, statistic / self.scale)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How the working estimates would vary from one review to the next."""

    working: np.ndarray
    #: Zero in the rows and columns of parameters that are treated as known.
    covariance: np.ndarray
    #: Each row is an estimate that has its own degrees of freedom. Usually they are the parameters.
    #: With separate variances they are each subgroup's own parameters, and any shared effects.
    basis: np.ndarray
    #: For each of those, its studies less the degrees that are `spent`.
    freedom: np.ndarray
    #: One for a mean, and one for each covariate term of the mean that has most.
    spent: int
    limits: tuple[Limit, ...]
    #: False for a fit that stopped where there is no covariance.
    known: bool
    sandwich: Sandwich | None
    #: Where the likelihood is far from quadratic, what takes the place of the delta method.
    region: Region | None = None

    @classmethod
    def of(cls, solution: Solution, studies: Studies, kept: Any = slice(None)) -> "Uncertainty":
        """`kept` are the studies that were fitted, if not all."""
        model = solution.model
        basis, counts = _studies_behind(model, studies, len(solution.study_loglik))
        # With separate variances, a subgroup's mean is that of its own studies, and is no effect.
        terms = [t for t in model.terms if not model.groups or t.column != model.groups.column]
        terms_of_mean = np.bincount([j for term in terms for j in term.means], minlength=1)
        spent, limits = 1 + int(terms_of_mean.max()), []
        if extreme := [j for j in model.positions("mean") if solution.status[j] == AT_LIMIT]:
            arranged = model.arrange(studies)
            yes, no = arranged.yes[kept].sum(0), arranged.no[kept].sum(0)
            limits = [Limit(j, model.parameters[j], yes[j], no[j]) for j in extreme]
        return cls(
            solution.working,
            solution.covariance,
            basis,
            np.maximum(counts - spent, 1),
            spent,
            tuple(limits),
            bool(solution.converged or solution.covariance.any()),
            solution.sandwich,
            Region(model.parameters, solution.ridges) if solution.ridges else None,
        )

    @property
    def by_model(self) -> "Uncertainty":
        """What it is if the groups do vary alike."""
        return replace(self, sandwich=None)

    def with_limits(self, values: list[float], limits: list[Limit]) -> "Uncertainty":
        """With further working parameters at these `values`, each of which is at its limit."""
        more = len(values)
        return replace(
            self,
            working=np.r_[self.working, values],
            covariance=np.pad(self.covariance, (0, more)),
            basis=np.pad(self.basis, ((0, 0), (0, more))),
            limits=(*self.limits, *limits),
        )

    def covariance_of(self, jacobian: np.ndarray) -> np.ndarray:
        """Of the quantities that have this Jacobian by the parameters."""
        jacobian = np.where(np.diag(self.covariance) > 0, jacobian, 0.0)
        covariance = jacobian @ self.covariance @ jacobian.T
        return covariance if self.known else covariance * np.nan

    def errors_of(self, jacobian: np.ndarray) -> np.ndarray:
        """Their standard errors."""
        jacobian = np.where(np.diag(self.covariance) > 0, jacobian, 0.0)
        errors = np.sqrt(np.maximum(((jacobian @ self.covariance) * jacobian).sum(1), 0))
        return errors if self.known else errors * np.nan

    def freedom_of(self, jacobian: np.ndarray) -> np.ndarray:
        """Their degrees of freedom. Reciprocals are averaged by each estimate's share of it."""
        weights = np.nan_to_num(jacobian)
        if not np.array_equal(self.basis, np.eye(len(self.working))):
            weights = weights @ np.linalg.pinv(self.basis)
        shares = weights**2 * ((self.basis @ self.covariance) * self.basis).sum(1) + 1e-300
        return shares.sum(-1) / (shares @ (1 / self.freedom))

    def inflation(self, freedom: Any) -> Any:
        """Maximum likelihood divides a variance by N. The degrees of freedom leave it unbiased."""
        return np.sqrt(1 + self.spent / freedom)

    def _student(self, jacobian: np.ndarray) -> Student:
        freedom = self.freedom_of(jacobian)
        scale = self.inflation(freedom)
        if self.sandwich:
            errors = self.errors_of(jacobian)
            standard = np.nan_to_num(jacobian / np.where(errors > 0, errors, np.inf)[:, None])
            ratios = self.sandwich.covariance(standard[:, None], np.ones((1, 1, 1)))[:, 0, 0]
            scale = np.sqrt(np.maximum(scale**2, ratios))
            own = np.maximum(self.sandwich.freedom(standard[:, None]), _LEAST_FREEDOM)
            freedom = np.minimum(freedom, own)
        return Student(scale, freedom)

    def multipliers(self, level: float, jacobian: np.ndarray) -> np.ndarray:
        """How many standard errors each quantity's interval reaches on either side."""
        return self._student(jacobian).quantile(level)

    def p_values(self, values: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """Two-sided, for each quantity's being zero."""
        errors = self.errors_of(jacobian)
        return self._student(jacobian).p_values(values / np.where(errors > 0, errors, np.nan))

    def _fishers(self, jacobian: np.ndarray, measures: int) -> list[Fisher]:
        """By the model, and by any sandwich, for quantities on so many of a study's `measures`."""
        count, freedom = len(jacobian), float(self.freedom_of(jacobian).min())
        # Hotelling's: each further measure costs a degree of freedom, for its correlations.
        left = max(freedom - measures + 1, 1)
        scale = count * (left + measures - 1) / left * self.inflation(freedom) ** 2
        values, vectors = np.linalg.eigh(np.nan_to_num(self.covariance_of(jacobian)))
        if not self.sandwich or values[0] <= 0:
            return [Fisher(scale, count, left)]
        standard = ((vectors / np.sqrt(values)).T @ jacobian)[None]
        # A study's measures are correlated, so they do not count as further studies.
        left = min(left, max(self.sandwich.freedom(standard)[0] / measures, _LEAST_FREEDOM))
        found = [Fisher(scale, count, left)]
        (ratios,) = self.sandwich.covariance(standard, np.eye(count))
        if (trace := np.trace(ratios)) > 0:
            # Box's approximation, which matches the statistic's mean and variance.
            found.append(Fisher(trace, trace**2 / (ratios**2).sum(), left))
        return found

    def joint_p_value(self, contrasts: np.ndarray, measures: int) -> float:
        """For all these linear `contrasts` of the parameters being zero. They must be estimable."""
        values = contrasts @ self.working
        statistic = values @ np.linalg.solve(self.covariance_of(contrasts), values)
        return float(max(one.p_value(statistic) for one in self._fishers(contrasts, measures)))

    def radius(self, level: float, jacobian: np.ndarray) -> float:
        """That of the joint region for two quantities, in standard errors."""
        return np.sqrt(max(one.quantile(level) for one in self._fishers(jacobian, 2)))

    def ellipses(self, level: float, pairs: np.ndarray) -> list[np.ndarray]:
        """Regions of two quantities, which together span just the interval of the first.

        `pairs` are Jacobians, with shape (pairs, 2, parameters). There is a region by the model,
        and one by any sandwich. Each is the M, of shape (pairs, 2, 2), for which x' M⁻¹ x ≤ 1.
        """
        pairs = np.where(np.diag(self.covariance) > 0, pairs, 0.0)
        by_model = pairs @ self.covariance @ pairs.swapaxes(1, 2) * (1 if self.known else np.nan)
        covariances = [by_model * self.inflation(self.freedom_of(pairs[:, :1]))[..., None] ** 2]
        if self.sandwich:
            covariances.append(self.sandwich.covariance(pairs, by_model))
        quantiles = special.stdtrit(self._student(pairs[:, 0]).freedom, (1 + level) / 2)
        return [covariance * quantiles[:, None, None] ** 2 for covariance in covariances]

    def intervals(self, quantity: Quantity, level: float) -> np.ndarray:
        """By the delta method, a row a value with `COLUMNS`.

        The values should be on a scale where they are nearly normal, such as a logit.
        """

        def at(working: np.ndarray) -> np.ndarray:
            values, jacobian = quantity.linearised(working)
            errors = self.errors_of(jacobian)
            reach = self.multipliers(level, jacobian) * errors
            return np.c_[values, errors, values - reach, values + reach]

        table = self.over_limits(at, level)
        if self.region:
            radius = self.by_model.multipliers(level, np.eye(len(self.working))).max()
            table[:, 2:] = self.region.ranges(quantity, radius)
        return table

    def over_limits(self, at: Callable[[np.ndarray], np.ndarray], level: float) -> np.ndarray:
        """The table with `COLUMNS` that `at` makes of the estimates, allowing for the `limits`.

        A mean at its limit has an exact interval and no standard error. Each value that depends on
        it gets the widest interval over the ends of that one, of any two such, and of all.
        """
        table = at(self.working)
        for count in {1, 2, len(self.limits)} - {0}:
            for moved in combinations(self.limits, count):
                corner = self.working.copy()
                for limit in moved:
                    corner[limit.position] = limit.parameter.working(limit.far_end(level))
                other = at(corner)
                table[np.abs(other[:, 0] - table[:, 0]) > 1e-9, 1] = np.nan
                table[:, 2] = np.minimum(table[:, 2], other[:, 2])
                table[:, 3] = np.maximum(table[:, 3], other[:, 3])
        return table

    def draws(self, count: int, level: float) -> np.ndarray:
        """Seeded working parameters from a multivariate t that matches the intervals."""
        random, size, freedom = np.random.default_rng(0), len(self.working), self.freedom.max()
        if self.region:
            radius = self.by_model.multipliers(level, np.eye(size)).max()
            return self.region.draws(count, radius / special.ndtri((1 + level) / 2), random)
        values, vectors = np.linalg.eigh(self.covariance)
        steps = random.standard_normal((count, size)) @ (vectors * values.clip(0) ** 0.5).T
        steps *= self.multipliers(level, np.eye(size)) / special.stdtrit(freedom, (1 + level) / 2)
        draws = self.working + steps * np.sqrt(freedom / random.chisquare(freedom, (count, 1)))
        for position, parameter, successes, failures in self.limits:
            jeffreys = random.beta(successes + 0.5, failures + 0.5, count)
            draws[:, position] = parameter.working(jeffreys)
        return draws


def _studies_behind(
    model: KindModel, studies: Studies, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """An `Uncertainty`'s `basis`, and how many studies each of its rows rests on."""

    def counts(parameters: Sequence[Parameter], support: Sequence[int]) -> list[int]:
        return [
            min((support[j] for j in p.variables if j < model.size), default=max(support))
            for p in parameters
        ]

    identity, overall = (
        np.eye(len(model.parameters)),
        counts(model.parameters, model.support(count)),
    )
    if not model.groups:
        return identity, np.array(overall)
    column, levels = model.groups
    terms = model.terms_by_position.items()
    shared = [i for i, term in terms if term.column != column]
    basis, found = [], []
    group, study = np.array(column_of(studies, column)[1], str), model.study_of_row(studies)
    informs = model.outcomes(studies).sum(0) > 0
    for level in levels:
        support = [len(set(study[rows & (group == level)])) for rows in informs.T]
        basis.append(model.predictors.at({column: level}))
        found += counts(model.parameters[: model.own_count], support)
    return np.vstack([*basis, identity[shared]]), np.array(found + [overall[i] for i in shared])


def tabulate(solution: Solution, studies: Studies, level: float) -> np.ndarray:
    """A row for each of the solution's parameters, with `COLUMNS` on the natural scale."""
    uncertainty = Uncertainty.of(solution, studies)
    multipliers = uncertainty.multipliers(level, np.eye(len(solution.working)))
    table = np.full((len(solution.working), len(COLUMNS)), np.nan)
    table[:, 0] = solution.natural
    rows = zip(table, solution.parameters, solution.working, solution.errors, strict=True)
    for multiplier, (row, parameter, working, error) in zip(multipliers, rows, strict=True):
        if not np.isfinite(error):
            continue
        reach = multiplier * error * np.array([-1.0, 1.0])
        if parameter.kind == "dispersion":  # On the log scale.
            ends = working * np.exp(np.minimum(reach / working, 100))
        elif parameter.kind == "tau":  # On Fisher's scale.
            ends = np.tanh(np.arctanh(working) + reach / (1 - working**2))
            ends = np.clip(ends, -TAU_LIMIT, TAU_LIMIT)
        else:
            ends = working + reach
        row[1] = error * parameter.slope(working)
        row[2:] = parameter.natural(np.clip(ends, *parameter.bounds))
    if uncertainty.region:
        ranges = uncertainty.intervals(linear(np.eye(len(table))), level)[:, 2:]
        for row, parameter, ends in zip(table, solution.parameters, ranges, strict=True):
            if parameter.kind in ("mean", "coefficient") and np.isfinite(row[1]):
                row[2:] = natural_ends(parameter, ends)
        table[solution.diverging_means, 1] = np.nan
    for limit in uncertainty.limits:
        table[limit.position, 2:] = sorted([table[limit.position, 0], limit.far_end(level)])
    return table
