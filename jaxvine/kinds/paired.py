"""Two tests on the same people, cross-classified (Nikoloulopoulos 2024)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from jaxvine.data import Studies
from jaxvine.data.crossed import BOTH, TEST, with_pairs
from jaxvine.data.groups import (
    column_of,
    columns_with_role,
    covariate_names,
    rows_named,
    with_columns,
)
from jaxvine.errors import InputError
from jaxvine.findings import Finding, Remedy
from jaxvine.kinds.base import (
    Citation,
    Kind,
    missing_at_random,
)
from jaxvine.kinds.drawing import (
    group_sizes,
)
from jaxvine.kinds.options import Shape
from jaxvine.kinds.recounting import Recounted
from jaxvine.kinds.roster import Roster
from jaxvine.kinds.simplex import SimplexChain, simplex_margins
from jaxvine.kinds.summary import Summary
from jaxvine.kinds.tested import name_of_test
from jaxvine.model.base import Arranged
from jaxvine.presentation import references
from jaxvine.presentation.quoting import listed

#: Of the results 10, 01, 11 and 00, those that each way of using the tests calls positive.
_POSITIVE = np.array([[1, 0, 1, 0], [0, 1, 1, 0], [1, 1, 1, 0], [0, 0, 1, 0]])


@dataclass(frozen=True)
class PairedTests(Kind):
    """Two tests whose results are cross-classified, in the diseased and in the non-diseased.

    The six cell probabilities form a truncated D-vine.
    """

    name: ClassVar[str] = "paired-tests"
    usual_analysis: ClassVar[str | None] = "compare-tests"

    def bind(self, studies: Studies, shape: Shape) -> "PairedModel":
        if not {TEST, *BOTH} <= set(covariate_names(studies)):
            text = (
                "This model needs eight counts a study: columns diseased_11, diseased_10, "
                "diseased_01 and diseased_00 for the results of tests 1 and 2, and the same for "
                "healthy."
            )
            remedies = tuple(map(_as_several_tests, columns_with_role(studies, TEST)[:1]))
            raise InputError(Finding("not-cross-classified", text, remedies))
        tests = Roster.of(studies, TEST).tests
        return PairedModel(simplex_margins(shape, 6), shape.copulas(5), self, tests)

    def template(self, plain: Studies, parameters: Mapping[Any, Any]) -> Studies:
        doubled = plain.take(np.repeat(np.arange(len(plain)), 2))
        return with_pairs(doubled, doubled.counts[::2, [0, 2]])


@dataclass(frozen=True)
class PairedModel(SimplexChain):
    tests: tuple[str, ...]
    multinomials: ClassVar = (0, 1, 2), (3, 4, 5)
    references: ClassVar = (
        "the diseased who are negative on both tests",
        "the non-diseased who are negative on both tests",
    )
    subject_title: ClassVar[str] = "test"
    offers: ClassVar[frozenset[str]] = frozenset({"compare_tests"})
    several_rows: ClassVar[bool] = True
    typical: ClassVar[Mapping[str, float]] = {
        **{"diseased_10": 0.15, "diseased_01": 0.1, "diseased_11": 0.6},
        **{"healthy_10": 0.06, "healthy_01": 0.04, "healthy_11": 0.04},
    }

    @property
    def title(self) -> str:
        return "two tests, cross-classified"

    @property
    def citation(self) -> Citation:
        return Citation(
            "a multinomial D-vine copula mixed model of the two tests' joint results",
            references.PAIRED_TESTS,
        )

    def introduce(self, subject: Any) -> str:
        return f"For {name_of_test(subject)}" if subject in self.tests else f"For “{subject}”"

    @property
    def row_columns(self) -> tuple[str, ...]:
        return (TEST,)

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.typical)

    @property
    def truncated(self) -> bool:
        return False  # It always is, so no option says so.

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            "diseased_10 is the share of the diseased who are positive on the first test alone.",
        )

    @property
    def alternative(self) -> Remedy:
        return _as_several_tests(TEST)

    @property
    def names(self) -> tuple[str, ...]:
        return *self.tests, "either positive", "both positive"

    @property
    def places(self) -> np.ndarray:
        """The tests are alike where the cells in which each alone is positive are."""
        return np.array([[0, 3], [1, 4]])

    def together(self, studies: Studies) -> np.ndarray:
        return np.full((2, 2), len(studies) // 2)

    def tests_given(self, studies: Studies) -> np.ndarray:
        return np.ones((len(studies) // 2, 2), bool)

    def _pairs(self, studies: Studies) -> np.ndarray:
        """Each study's two rows."""
        roster = Roster.of(studies, TEST, self.tests)
        if len(roster.tests) != 2 or not roster.present.all():
            text = "This model needs the same two tests in every study."
            raise InputError(Finding("not-paired", text, (self.alternative,)))
        return roster.rows

    def _tables(self, studies: Studies) -> np.ndarray:
        """Shape (studies, 2, 4): the results 10, 01, 11 and 00 in each group."""
        rows = self._pairs(studies)
        sizes, positive = group_sizes(studies)[rows], studies.counts[rows][..., [0, 2]]
        given = [column_of(studies, name)[1] for name in BOTH]
        both = np.array([[x if isinstance(x, int | float) else -1 for x in v] for v in given]).T[
            rows
        ]
        alone = positive - both
        neither = sizes[:, 0] - both[:, 0] - alone.sum(1)
        tables = np.stack([alone[:, 0], alone[:, 1], both[:, 0], neither], 2)
        differ = (sizes[:, 0] != sizes[:, 1]) | (both[:, 0] != both[:, 1])
        if (wrong := (differ | ((tables < 0) | (tables % 1 != 0)).any(2)).any(1)).any():
            raise InputError(
                "The two tests' tables and the counts of those positive on both do not fit one "
                f"group of people in {listed((rows_named(studies, r) for r in rows[wrong]), 5)}. "
                "Check them."
            )
        return tables.astype(np.int64)

    def data_key(self, studies: Studies) -> Any:
        return self._tables(studies).tobytes()

    def cells_of(self, studies: Studies) -> Arranged:
        tables, labels = self._tables(studies), studies.take(self._pairs(studies)[:, 0]).labels
        arranged = self.arranged(labels, tables[..., :3].reshape(-1, 6), tables[..., 3])
        return arranged._replace(notices=missing_at_random(studies))

    def counts_of(self, studies: Studies) -> np.ndarray:
        """A row a study: the results 11, 10, 01 and 00 in the diseased, and then in the healthy."""
        return self._tables(studies)[..., [2, 0, 1, 3]].reshape(-1, 8)

    def recounted(self, studies: Studies, counts: Any) -> Recounted:
        return self.tabulated(counts[:, [1, 2, 0, 5, 6, 4]], counts[:, [3, 7]])

    def all_summaries(self) -> list[Summary]:
        # A positive result is right in the diseased, and wrong in the others.
        return [
            self.summary_of_cells(name, [positive, 1 - positive], [1 - positive, positive])
            for name, positive in zip(self.names, _POSITIVE, strict=True)
        ]

    @property
    def main_subjects(self) -> list[Any]:
        return list(self.tests)

    def _heads(self, studies: Studies) -> Studies:
        return with_columns(studies.take(self._pairs(studies)[:, 0]), {TEST: None})

    def observed(self, studies: Studies, subject: Any) -> Studies:
        counts = _two_by_two(self._tables(studies))[self.names.index(subject)]
        return self._heads(studies).with_counts(counts)

    def findings(self, studies: Studies) -> tuple[Finding, ...]:
        return super().findings(self._heads(studies))

    def draw(self, studies: Studies, working: np.ndarray, random: np.random.Generator) -> Studies:
        rows, counts = self._pairs(studies), studies.counts.copy()
        values = self.new_studies(studies, working, random)
        tables = self.draw_cells(values, group_sizes(studies)[rows[:, 0]], random)
        both = np.zeros((len(studies), 2), int)
        counts[rows.T, :4], both[rows.T] = _two_by_two(tables)[:2], tables[..., 2]
        joint = dict(zip(BOTH, both.T.tolist(), strict=True))
        return with_columns(studies.with_counts(counts), joint)


def _as_several_tests(column: str) -> Remedy:
    model = {"kind": "several-tests", "column": column}
    return Remedy("Compare the tests by their own tables", {"model": model})


def _two_by_two(tables: np.ndarray) -> np.ndarray:
    """Shape (ways of using the tests, studies, 4): TP, FN, FP and TN."""
    results = np.einsum("sgc,wrc->wsgr", tables, np.stack([_POSITIVE, 1 - _POSITIVE], 1))
    return results.reshape(len(_POSITIVE), len(tables), 4)
