"""Confidence intervals that keep their level in small reviews and stay within range."""

from dataclasses import dataclass
from itertools import combinations
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxvine.data import Studies
from jaxvine.errors import InputError
from jaxvine.estimation.covariance import AT_LIMIT
from jaxvine.fitting.quantities import Quantity, linear
from jaxvine.fitting.ridges import Region, natural_ends
from jaxvine.fitting.solution import Solution
from jaxvine.model.copulas import TAU_LIMIT
from jaxvine.model.parameters import Parameter

COLUMNS = ("estimate", "se", "lower", "upper")
#: The columns of such a table without its standard errors.
WITHOUT_SE = [0, 2, 3]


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


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How the working estimates would vary from one review to the next."""

    working: np.ndarray
    #: Zero in the rows and columns of parameters that are treated as known.
    covariance: np.ndarray
    #: Each parameter's degrees of freedom: its studies, less those that are `spent`.
    freedom: np.ndarray
    #: One for a mean, and one for each covariate term of the mean that has most.
    spent: int
    limits: tuple[Limit, ...]
    #: False for a fit that stopped where there is no covariance.
    known: bool
    #: Where the likelihood is far from quadratic, what takes the place of the delta method.
    region: Region | None = None

    @classmethod
    def of(cls, solution: Solution, studies: Studies, kept: Any = slice(None)) -> "Uncertainty":
        """`kept` are the studies that were fitted, if not all."""
        model = solution.model
        support = model.support(len(solution.study_loglik))
        counts = [
            min((support[j] for j in p.variables if j < model.size), default=max(support))
            for p in model.parameters
        ]
        terms = np.bincount([j for term in model.terms for j in term.means], minlength=1)
        spent, limits = 1 + int(terms.max()), []
        if extreme := [j for j in model.positions("mean") if solution.status[j] == AT_LIMIT]:
            arranged = model.arrange(studies)
            yes, no = arranged.yes[kept].sum(0), arranged.no[kept].sum(0)
            limits = [Limit(j, model.parameters[j], yes[j], no[j]) for j in extreme]
        return cls(
            solution.working,
            solution.covariance,
            np.maximum(np.array(counts) - spent, 1),
            spent,
            tuple(limits),
            bool(solution.converged or solution.covariance.any()),
            Region(model.parameters, solution.ridges) if solution.ridges else None,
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
        """Their degrees of freedom. Reciprocals are averaged by each parameter's share of it."""
        shares = np.nan_to_num(jacobian) ** 2 * np.diag(self.covariance) + 1e-300
        return shares.sum(-1) / (shares @ (1 / self.freedom))

    def inflation(self, freedom: Any) -> Any:
        """Maximum likelihood divides a variance by N. The degrees of freedom leave it unbiased."""
        return np.sqrt(1 + self.spent / freedom)

    def multipliers(self, level: float, jacobian: np.ndarray) -> np.ndarray:
        """How many standard errors each quantity's interval reaches on either side."""
        freedom = self.freedom_of(jacobian)
        return special.stdtrit(freedom, (1 + level) / 2) * self.inflation(freedom)

    def radius(self, level: float, jacobian: np.ndarray) -> float:
        """That of Hotelling's joint region for two quantities, in standard errors."""
        freedom = float(self.freedom_of(jacobian).min())
        inflation, freedom = self.inflation(freedom), max(freedom, 2)
        return (
            np.sqrt(2 * freedom / (freedom - 1) * special.fdtri(2, freedom - 1, level)) * inflation
        )

    def intervals(self, quantity: Quantity, level: float) -> np.ndarray:
        """By the delta method, a row a value with `COLUMNS`.

        The values should be on a scale where they are nearly normal, such as a logit.
        """

        def at(working: np.ndarray) -> np.ndarray:
            values, jacobian = quantity.linearised(working)
            errors = self.errors_of(jacobian)
            reach = self.multipliers(level, jacobian) * errors
            return np.c_[values, errors, values - reach, values + reach]

        table = at(self.working)
        if self.region:
            radius = self.multipliers(level, np.eye(len(self.working))).max()
            table[:, 2:] = self.region.ranges(quantity, radius)
        # A mean at its limit has an exact interval and no standard error. Each value that depends
        # on it gets the widest interval over the ends of that one, of any two such, and of all.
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
            radius = self.multipliers(level, np.eye(size)).max()
            return self.region.draws(count, radius / special.ndtri((1 + level) / 2), random)
        values, vectors = np.linalg.eigh(self.covariance)
        steps = random.standard_normal((count, size)) @ (vectors * values.clip(0) ** 0.5).T
        steps *= self.multipliers(level, np.eye(size)) / special.stdtrit(freedom, (1 + level) / 2)
        draws = self.working + steps * np.sqrt(freedom / random.chisquare(freedom, (count, 1)))
        for position, parameter, successes, failures in self.limits:
            jeffreys = random.beta(successes + 0.5, failures + 0.5, count)
            draws[:, position] = parameter.working(jeffreys)
        return draws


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
    for limit in uncertainty.limits:
        table[limit.position, 2:] = sorted([table[limit.position, 0], limit.far_end(level)])
    return table
