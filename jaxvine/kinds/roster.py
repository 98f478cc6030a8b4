"""Which row holds which test of which study."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxvine.data import Studies
from jaxvine.data.groups import categories, first_rows, rows_named, study_numbers
from jaxvine.data.repeats import grouped
from jaxvine.errors import InputError
from jaxvine.presentation.quoting import listed, quoted


class Roster(NamedTuple):
    #: In the order in which they first appear.
    tests: tuple[str, ...]
    labels: tuple[str, ...]
    #: Each row's study and test, by number.
    study: np.ndarray
    test: np.ndarray

    @classmethod
    @lru_cache(maxsize=8)  # The analyses of one fit ask for it hundreds of times.
    def of(cls, studies: Studies, column: str, tests: tuple[str, ...] = ()) -> "Roster":
        names, study = categories(studies, column, "test"), study_numbers(studies)
        if twice := grouped(zip(study.tolist(), names, strict=True)):
            found = (
                f"{quoted(names[rows[0]], 30)} in {rows_named(studies, rows)}" for rows in twice
            )
            raise InputError(
                f"A study can give each test once, and these have more rows: {listed(found, 5)}. "
                "Keep one threshold for each test, or give different studies different names."
            )
        tests = tests or tuple(dict.fromkeys(names))
        labels = tuple(studies.labels[row] for row in first_rows(study))
        return cls(tests, labels, study, np.array([tests.index(name) for name in names]))

    def spread(self, values: np.ndarray, missing: int = 0) -> np.ndarray:
        """From an entry a row to one for each study and test."""
        table = np.full(
            (len(self.labels), len(self.tests), *values.shape[1:]), missing, values.dtype
        )
        table[self.study, self.test] = values
        return table

    @property
    def rows(self) -> np.ndarray:
        return self.spread(np.arange(len(self.study)), -1)

    @property
    def present(self) -> np.ndarray:
        return self.rows >= 0
