"""Tables that cross-classify two tests, in eight counts a study.

They are read as a row for each study and test, with two more columns for those who are positive on
both. That loses nothing, and other analyses can use each test's own table.
"""

from dataclasses import replace

import numpy as np

from jaxvine.data.arrangement import Arrangement
from jaxvine.data.columns import Formula, lay_out
from jaxvine.data.conditions import Condition
from jaxvine.data.extract import extract
from jaxvine.data.groups import column_of, with_columns, with_finding
from jaxvine.data.names import PAIRED, STUDY
from jaxvine.data.names import TEST as TEST
from jaxvine.data.options import Options, refusal
from jaxvine.data.roles import FROM_LAYOUT, Column
from jaxvine.data.selection import meets
from jaxvine.data.studies import CELLS, Studies
from jaxvine.data.table import as_text
from jaxvine.findings import Remedy, routine
from jaxvine.presentation.quoting import listed, quoted

BOTH = ("both_positive_diseased", "both_positive_non_diseased")
#: Which results of (first test, second test) count as positive: for each test, and for both.
_POSITIVE = ({"11", "10"}, {"11", "01"}, {"11"})


def read_crossed(arranged: Arrangement, options: Options, source: str | None) -> Studies:
    """The studies of a table whose columns have the roles of paired counts."""
    columns = arranged.columns
    places = {column.key: place for place, column in enumerate(columns) if column.key in PAIRED}
    if missing := [key for key in PAIRED if key not in places]:
        text = (
            "Two tests that are cross-classified need eight counts, and there is no column for "
            f"{listed(missing)}. Add it under that name, with 0 where there was nobody."
        )
        template = Remedy("If it has another name, give that", {"columns": {missing[0]: "NAME"}})
        raise refusal("missing-columns", text, template)
    arranged = replace(arranged, table=replace(arranged.table, has_row_for_each_study=True))
    # The column of tests exists only once the table is read.
    on_test = [] if TEST in (c.name.casefold() for c in columns) else options.conditions_on(TEST)
    options = replace(options, where=tuple(one for one in options.where if one not in on_test))

    def sum_of(group: str, results: set[str]) -> Formula:
        return {places[f"{group}_{result}"]: 1 for result in sorted(results)}

    def read(positive: set[str]) -> Studies:
        negative = {"11", "10", "01", "00"} - positive
        formulas = {
            "TP": sum_of("diseased", positive),
            "FN": sum_of("diseased", negative),
            "FP": sum_of("healthy", positive),
            "TN": sum_of("healthy", negative),
        }
        layout = lay_out(arranged.table, columns, options, formulas)
        return extract(arranged, layout, options, source)

    first, second, both = map(read, _POSITIVE)
    added = (Column(TEST, TEST, FROM_LAYOUT), *(Column(name, ground=FROM_LAYOUT) for name in BOTH))
    studies = replace(
        first.take(np.repeat(np.arange(len(first)), 2)),
        counts=np.stack([first.counts, second.counts], 1).reshape(-1, len(CELLS)),
        _columns=tuple((key, name) for key, name in first.columns.items() if key == STUDY)
        + tuple((key, columns[places[key]].name) for key in PAIRED),
        _roles=(*first._roles, *added),
    )
    text = (
        "Read the tests '1' and '2', which are cross-classified: "
        f"{quoted(columns[places['diseased_10']].name)} counts the diseased who are positive on "
        "test 1 and negative on test 2."
    )
    studies = with_finding(studies, routine("paired-counts", text))
    return _chosen_tests(with_pairs(studies, both.counts[:, [0, 2]]), on_test)


def _chosen_tests(studies: Studies, conditions: list[Condition]) -> Studies:
    for condition in conditions:
        tests = [as_text(value or "") for value in column_of(studies, TEST)[1]]
        kept = [bool(verdict) for verdict in meets(condition, list(tests), ".")]
        text = f"Kept the {sum(kept):,} of {len(kept):,} rows where {condition}."
        studies = with_finding(studies.take(kept), routine("selected-rows", text))
    if not any(condition.operator == "=" for condition in conditions):
        return studies
    roles = (replace(c, selects=True) if c.name == TEST else c for c in studies._roles)
    return replace(studies, _roles=tuple(roles))


def with_pairs(studies: Studies, both: np.ndarray) -> Studies:
    """For rows that alternate between the two tests."""
    joint = dict(zip(BOTH, np.repeat(both, 2, 0).T.tolist(), strict=True))
    return with_columns(studies, {TEST: ["1", "2"] * len(both), **joint})
