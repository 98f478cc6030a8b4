"""Tables that give several tests side by side, made into one row for each study and test."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from jaxvine.data.names import SHARES, role_and_test, role_of, share_of
from jaxvine.data.numerals import is_missing, is_number
from jaxvine.data.options import Options, where_example
from jaxvine.data.studies import CELLS
from jaxvine.data.table import Row, Table, check_shape
from jaxvine.presentation.quoting import listed, quoted

_HINT = re.compile("(?i)[tf][pn]|true|false|se|sp|sn")
# Beside "sensitivity", these name its interval and not a test.
_INTERVAL = re.compile(
    r"(?i)\b(\d*ci|l|u|[lu]c?[lib]|lo|hi|low(er)?|upp?(er)?|high|se|sd|m(in|ax))\b"
)


def tests_of(header: Sequence[str]) -> dict[str, dict[str, int]]:
    """For each test, the column of each of its roles. Empty unless there are several tests."""
    if sum(bool(_HINT.search(name[:120])) for name in header) < 4:
        return {}
    parts = {column: part for column, name in enumerate(header) if (part := role_and_test(name))}
    wanted: Sequence[str] = CELLS[:4]
    if not any(role in wanted for role, _ in parts.values()):
        wanted = SHARES
        parts = {c: part for c, part in parts.items() if not _INTERVAL.search(part[1])}
    if any(role in wanted and not test for role, test in parts.values()):
        # pandas tells repeated names apart by ".1", which is then no test's name.
        parts |= {
            c: (role, "") for c, (role, _) in parts.items() if re.search(r"\.\d+$", header[c])
        }
    groups: dict[tuple[str, int], dict[str, int]] = {}
    names: dict[str, str] = {}
    seen: Counter[tuple[str, str]] = Counter()
    for column, (role, test) in parts.items():
        names.setdefault(key := test.casefold(), test)
        seen[key, role] += 1
        groups.setdefault((key, seen[key, role]), {})[role] = column
    tests: dict[str, dict[str, int]] = {}
    for (key, _), roles in groups.items():
        if len(roles.keys() & wanted) >= 2:
            name = names[key] or str(len(tests) + 1)
            taken = name in tests or (not key and name in names)
            tests[f"{name} (column {min(roles.values()) + 1})" if taken else name] = roles
    return tests if len(tests) > 1 else {}


def stacked(table: Table, options: Options) -> Table:
    """The table with its tests one below the other, and a column that names them.

    Other columns keep their places, so that the user's column numbers still hold.
    """
    header = table.header or []
    tests = {} if options.columns.keys() & {*CELLS[:4], *SHARES} else tests_of(header)
    if not tests:
        return table
    title = "side-by-side test" if "test" in map(str.casefold, header) else "test"
    names = listed(quoted(test, 30) for test in tests)
    plain = [test for test, roles in tests.items() if _is_plain(header, roles)]
    if len(plain) == 1 and title not in map(str.casefold, options.where):
        other = next(test for test in tests if test not in plain)
        table.notices.append(
            f"The table has the tests {names} side by side, and only {quoted(plain[0])}, whose "
            f"columns have plain names, was read. Choose one as in {where_example(title, other)}."
        )
        return table
    # A total that only some tests have is everyone's, and n1 and n2 are as likely the two groups.
    own = [
        role
        for role in dict.fromkeys(role for roles in tests.values() for role in roles)
        if role in CELLS or all(role in roles for roles in tests.values())
        if role != "total" or not any(map(str.isdecimal, tests))
    ]
    sources = {role: [roles[role] for roles in tests.values() if role in roles] for role in own}
    width = max(len(header), *(len(row.cells) for row in table.rows))
    check_shape(len(table.rows) * len(tests), width + 1)
    moved = {column for columns in sources.values() for column in columns}

    def rearranged(row: Row, roles: dict[str, int], test: str) -> Row:
        cells = ["" if column in moved else row.at(column) for column in range(width)]
        for role, columns in sources.items():
            cells[columns[0]] = row.at(roles[role]) if role in roles else ""
        return Row(row.number, [*cells, test], row.fields)

    counted = [role for role in own if role in CELLS] or SHARES
    given = {
        test: [
            any(not is_missing(row.at(roles[r])) for r in counted if r in roles)
            for row in table.rows
        ]
        for test, roles in tests.items()
    }
    # A row with no counts at all stays once, to be judged as a note or an incomplete study.
    empty = [not any(found) for found in zip(*given.values(), strict=True)]
    rows, lacking = [], []
    for index, (test, roles) in enumerate(tests.items()):
        absent = []
        for row, found, blank in zip(table.rows, given[test], empty, strict=True):
            if found or (blank and not index):
                rows.append(rearranged(row, roles, test))
            elif any(is_number(row.at(column)) for column in moved):
                absent.append(str(row.number))
        if absent:
            lacking.append(f"{quoted(test, 30)} in {table.unit} {listed(absent, 5)}")
    notice = (
        f"Read the tests {names}, which stand side by side, as one row for each study and test. "
        f"The column {quoted(title)} names them."
    )
    if lacking:
        notice += f" There are no counts for {listed(lacking, 5)}."
    titles = Row(0, list(header))
    new = [*map(str, rearranged(titles, {}, title).cells)]
    for role, columns in sources.items():
        new[columns[0]] = role
    notices = [*table.notices, notice]
    return replace(table, header=new, rows=rows, test_column=width, notices=notices)


def _is_plain(header: Sequence[str], roles: dict[str, int]) -> bool:
    """Whether a test's columns are recognised as they are."""
    main = [role for role in roles if role in CELLS[:4]] or [r for r in roles if r in SHARES]
    return all(role_of(header[roles[r]]) or share_of(header[roles[r]]) for r in main)
