"""From the tests of a review in RevMan, of either generation, to tables of studies."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxvine.data.options import Options
from jaxvine.data.studies import CELLS
from jaxvine.data.table import Table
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
    together = options.sheet is None and "test" in map(str.casefold, options.where)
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


def _recurring(tests: Tests, options: Options) -> list[str]:
    """A notice if the chosen tests share tables, as when a subgroup is entered as a test."""
    wanted = {
        str(x).casefold() for k, v in options.where.items() if k.casefold() == "test" for x in v
    }
    under = defaultdict(list)
    for name, entries in tests:
        if name.casefold() in wanted:
            for entry in entries:
                under[entry.study, *entry.counts].append(name)
    shared = Counter(tuple(names) for names in under.values() if len(set(names)) > 1)
    if not shared:
        return []
    groups = (f"{count} under {listed(map(quoted, names), 4)}" for names, count in shared.items())
    return [
        f"Some studies have the very same table under several tests: {listed(groups, 4)}. Authors "
        "often enter a subgroup as a further test. Pooling or comparing such tests counts their "
        "patients twice, so read one of them."
    ]
