"""From the tests of a review in RevMan, of either generation, to tables of studies."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxvine.data.options import Options
from jaxvine.data.studies import CELLS
from jaxvine.data.table import Table
from jaxvine.findings import Finding
from jaxvine.presentation.quoting import listed, quoted


class Entry(NamedTuple):
    """One study's table for one test."""

    study: str
    counts: Sequence[Any]  # TP, FN, FP and TN
    others: Sequence[Any]


Tests = Sequence[tuple[str, Sequence[Entry]]]


def tables_of_tests(tests: Tests, others: Sequence[str], options: Options) -> list[Table]:
    """A table for each test, or one for all if `where` selects by test."""
    header = ["study", *CELLS[:4], "Test", *others]
    together = options.sheet is None and bool(options.conditions_on("test"))
    tables: list[Table] = []
    for name, entries in tests:
        if not (together and tables):
            tables.append(Table(name, header=header, free_form=False))
        for entry in entries:
            row = [entry.study, *entry.counts, name, *entry.others]
            tables[-1].add(len(tables[-1].rows) + 1, row)
    if together:
        tables[0].notices += _recurring(tests, options)
    return tables


def _recurring(tests: Tests, options: Options) -> list[Finding]:
    """A notice if the chosen tests share tables, as when a subgroup is entered as a test."""

    def is_chosen(name: str) -> bool:
        return all(
            (name.casefold() in (str(x).casefold() for x in one.values)) == (one.operator == "=")
            for one in options.conditions_on("test")
        )

    under = defaultdict(list)
    for name, entries in tests:
        if is_chosen(name):
            for entry in entries:
                under[entry.study, *entry.counts].append(name)
    shared = Counter(tuple(names) for names in under.values() if len(set(names)) > 1)
    if not shared:
        return []
    groups = (f"{count} under {listed(map(quoted, names), 4)}" for names, count in shared.items())
    text = (
        f"Some studies have the very same table under several tests: {listed(groups, 4)}. Authors "
        "often enter a subgroup as a further test. Pooling or comparing such tests counts their "
        "patients twice, so read one of them."
    )
    return [Finding("shared-tables", text)]
