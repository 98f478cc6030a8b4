"""The results of fitting: a `Fit`, which can be shown and saved, or a `FailedFit`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from jaxvine.errors import InputError
from jaxvine.files import PathLike
from jaxvine.findings import Finding
from jaxvine.fitting import display, storage
from jaxvine.fitting.record import Record
from jaxvine.fitting.solution import Solution

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Record):
    """A fitted model. It cannot be changed: each table is a new copy.

    Attributes:
        studies: The data that were fitted.
        level: The confidence level of the intervals.
        findings: What is doubtful about this fit, with remedies. `warnings` has them as sentences.
    """

    def to_dict(self) -> dict[str, Any]:
        """The results as plain values for strict JSON, as `jaxvine fit --json` prints them."""
        return storage.as_dict(self)

    def save(self, path: PathLike) -> None:
        """Write the fit and its data as JSON, which `Fit.load` of any later release opens."""
        storage.save(self, path)

    @classmethod
    def load(cls, path: PathLike) -> Fit:
        return cls(**vars(storage.load(path)))

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


def solution_of(fit: Record) -> Solution:
    """The numbers behind a fit. With `rows_of` and `problem_of`, all that other layers may use."""
    return fit._solution


def rows_of(fit: Record) -> dict[str, tuple[float, ...]]:
    """`fit.estimates` without pandas."""
    return dict(fit._rows)


@dataclass(frozen=True)
class FailedFit:
    """What `fit_many` returns for a review that could not be fitted. `error` says why."""

    error: str
    _cause: Exception | None = field(default=None, repr=False, compare=False)
    _finding: Finding | None = field(default=None, repr=False, compare=False)
    converged = False
    loglik = aic = bic = math.nan

    @property
    def findings(self) -> tuple[Finding, ...]:
        return (self._finding or Finding("failed", self.error),)

    @property
    def warnings(self) -> tuple[str, ...]:
        return (self.error,)

    @property
    def estimates(self) -> pd.DataFrame:
        raise InputError(f"This review has no estimates. {self.error}")


def cause_of(failure: FailedFit) -> Exception | None:
    """The exception, where the fault was not the review's."""
    return failure._cause
