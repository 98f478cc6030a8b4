"""Tables with several sets of counts side by side, for tests or for thresholds.

They are made into one row for each study and set.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

from jaxvine.data.names import SHARES, TEST, THRESHOLD, UNUSED, role_and_test, role_of, share_of
from jaxvine.data.numerals import is_missing, is_number, number
from jaxvine.data.options import Options
from jaxvine.data.roles import BY_NAME, FROM_LAYOUT, STATED
from jaxvine.data.table import Row, Table, check_shape
from jaxvine.data.values import CELLS
from jaxvine.errors import InputError
from jaxvine.findings import Finding, Remedy, routine
from jaxvine.presentation.quoting import listed, quoted

#: By the name of each set, the position of each of its columns: {"CT": {"TP": 1, "FP": 2}}.
Sets = dict[str, dict[str, int]]

_HINT = re.compile("(?i)[tf][pn]|true|false|se|sp|sn")
# Beside "sensitivity", these name its interval and not a test.
_INTERVAL = re.compile(
    r"(?i)\b(\d*ci|l|u|[lu]c?[lib]|lo|hi|low(er)?|upp?(er)?|high|se|sd|m(in|ax))\b"
)
# A set that is named by its threshold, as in "TP (cut-off 10)" or "TP ≥10".
_AT_THRESHOLD = re.compile(r"(?i)(?:(?:cut[\W_]?off|threshold)[\s_=]+|[<>≤≥]=? ?)(\d+(?:\.\d+)?)")
# Thresholds of one test are nested. Up to this share of the studies may fail to be, through slips.
_SLIPS = 0.25


def sets_of(header: Sequence[str]) -> Sets:
    """The sets of counts that a header names. Empty unless there are several."""
    if sum(bool(_HINT.search(name[:120])) for name in header) < 4:
        return {}
    parts = {column: part for column, name in enumerate(header) if (part := role_and_test(name))}
    wanted: Sequence[str] = CELLS[:4]
    if not any(key in wanted for key, _ in parts.values()):
        wanted = SHARES
        parts = {c: part for c, part in parts.items() if not _INTERVAL.search(part[1])}
    if any(key in wanted and not name for key, name in parts.values()):
        # pandas tells repeated names apart by ".1", which is then no set's name.
        parts |= {c: (key, "") for c, (key, _) in parts.items() if re.search(r"\.\d+$", header[c])}
    # The second column of one key and name belongs to a second set of that name.
    groups: dict[tuple[str, int], dict[str, int]] = {}
    spellings: dict[str, str] = {}
    seen: Counter[tuple[str, str]] = Counter()
    for column, (key, name) in parts.items():
        folded = name.casefold()
        spellings.setdefault(folded, name)
        seen[folded, key] += 1
        groups.setdefault((folded, seen[folded, key]), {})[key] = column
    sets: Sets = {}
    for (folded, _), columns in groups.items():
        if len(columns.keys() & wanted) >= 2:
            name = spellings[folded] or str(len(sets) + 1)
            if name in sets or (not folded and name in spellings):
                name = f"{name} (column {min(columns.values()) + 1})"
            sets[name] = columns
    return sets if len(sets) > 1 else {}


def stacked(
    table: Table, stated: Mapping[int, str], options: Options
) -> tuple[Table, dict[int, tuple[str, str]]]:
    """The table with its sets one below the other, and the keys and grounds that this settles.

    Other columns keep their places, so that the user's column numbers still hold. A last column
    names each row's set.
    """
    header = table.header or []
    if not set(stated.values()).isdisjoint((*CELLS[:4], *SHARES)):
        return table, {}
    sets = sets_of(["" if place in stated else name for place, name in enumerate(header)])
    if not sets:
        return table, {}
    has_stated_thresholds = _take_stated_thresholds(sets, stated)
    title = "side-by-side test" if TEST in map(str.casefold, header) else TEST
    is_chosen = bool(options.conditions_on(title))
    in_names = {name: match[1] for name in sets if (match := _AT_THRESHOLD.fullmatch(name))}
    if len(in_names) == len(sets) and not is_chosen:
        sets = {in_names[name]: columns for name, columns in sets.items()}
        if len(sets) < len(in_names):
            raise InputError("Two sets of counts have the same threshold. Rename one of them.")
        kind, title, set_key = THRESHOLD, THRESHOLD, THRESHOLD
    elif has_stated_thresholds or (not is_chosen and _are_thresholds(sets, table.rows)):
        kind, title, set_key = THRESHOLD, "side-by-side set", UNUSED
    else:
        kind, set_key = TEST, TEST
        plain = [name for name, columns in sets.items() if _is_plain(header, columns)]
        if len(plain) == 1 and not is_chosen:
            table.notices.append(_only_plain_set(sets, plain[0], title))
            return table, {}
    table = _stack(table, sets, kind, title)
    settled = {len(header): (set_key, FROM_LAYOUT)}
    for origins in table.origins.values():
        for place, origin in origins.items():
            if origin != place:
                settled[origin] = (UNUSED, FROM_LAYOUT)
            elif (table.header or [])[place] == THRESHOLD:
                settled[place] = (THRESHOLD, STATED if has_stated_thresholds else BY_NAME)
    return table, settled


def _take_stated_thresholds(sets: Sets, stated: Mapping[int, str]) -> bool:
    """If the user gave several columns of thresholds, add them to the sets in the same order."""
    places = [place for place, key in stated.items() if key == THRESHOLD]
    if len(places) < 2:
        return False
    if len(places) != len(sets):
        raise InputError(
            f"There are {len(sets)} sets of counts and {len(places)} columns of thresholds. Give "
            "one for each set, in the order of the sets."
        )
    for columns, place in zip(sets.values(), places, strict=True):
        columns[THRESHOLD] = place
    return True


def _are_thresholds(sets: Sets, rows: list[Row]) -> bool:
    """Whether numbered sets, each with its threshold, are one test and not several."""
    if not all(name.isdecimal() and THRESHOLD in columns for name, columns in sets.items()):
        return False
    # One test cannot give one threshold twice, nor gain true positives as it loses false ones.
    compared = not_nested = 0
    for row in rows:
        points = [point for columns in sets.values() if (point := _point(row, columns))]
        if len(points) > 1:
            compared += 1
            not_nested += any(
                a[0] == b[0] or (a[1] - b[1]) * (a[2] - b[2]) < 0
                for a, b in combinations(points, 2)
            )
    return not_nested <= max(_SLIPS * compared, min(compared - 1, 1))


def _point(row: Row, columns: Mapping[str, int]) -> tuple[object, float, float] | None:
    """A set's threshold, and two numbers that rise with its true and its false positives."""
    values = {key: number(row.at(place), ".") for key, place in columns.items()}
    rising = []
    for signs in ({"TP": 1, "FN": -1, "sensitivity": 1}, {"FP": 1, "TN": -1, "specificity": -1}):
        known = [sign * x for key, sign in signs.items() if (x := values.get(key)) is not None]
        if not known:
            return None
        rising.append(known[0])
    return row.at(columns[THRESHOLD]), rising[0], rising[1]


def _is_plain(header: Sequence[str], columns: dict[str, int]) -> bool:
    """Whether a set's columns are recognised as they are."""
    main = [key for key in columns if key in CELLS[:4]] or [key for key in columns if key in SHARES]
    return all(role_of(header[columns[key]]) or share_of(header[columns[key]]) for key in main)


def _only_plain_set(sets: Sets, plain: str, title: str) -> Finding:
    text = (
        f"The table has the tests {listed(quoted(name, 30) for name in sets)} side by side, and "
        f"only {quoted(plain)}, whose columns have plain names, was read."
    )
    choices = (Remedy(f"Choose {quoted(name, 30)}", {"where": {title: name}}) for name in sets)
    return Finding("other-tests-unread", text, tuple(choices)[:4])


def _stack(table: Table, sets: Sets, kind: str, title: str) -> Table:
    header = table.header or []
    check_shape(len(table.rows) * len(sets), len(header) + 1)
    # Each key that the sets have for themselves goes to the place of its first column. A total that
    # only some sets have is everyone's, and n1 and n2 are as likely the two groups as two totals.
    places: dict[str, int] = {}
    for columns in sets.values():
        for key, place in columns.items():
            is_own = key in CELLS or all(key in other for other in sets.values())
            if is_own and not (key == "total" and any(map(str.isdecimal, sets))):
                places.setdefault(key, place)
    origins = {
        name: {place: columns[key] for key, place in places.items() if key in columns}
        for name, columns in sets.items()
    }
    moved = {origin for own in origins.values() for origin in own.values()}

    def row_of(row: Row, name: str) -> Row:
        cells = ["" if place in moved else row.at(place) for place in range(len(header))]
        for place, origin in origins[name].items():
            cells[place] = row.at(origin)
        return Row(row.number, [*cells, name], row.fields)

    counted = [key for key in places if key in CELLS] or SHARES

    def has_counts(row: Row, name: str) -> bool:
        return any(not is_missing(row.at(sets[name][key])) for key in counted if key in sets[name])

    rows, gaps = [], []
    for index, name in enumerate(sets):
        absent = []
        for row in table.rows:
            # A row with no counts at all stays once, to be judged as a note or an incomplete study.
            is_empty = index == 0 and not any(has_counts(row, other) for other in sets)
            if is_empty or has_counts(row, name):
                rows.append(row_of(row, name))
            elif any(is_number(row.at(place)) for place in moved):
                absent.append(str(row.number))
        if absent:
            gaps.append(f"{quoted(name, 30)} in {table.unit} {listed(absent, 5)}")
    new_header = ["" if place in moved else name for place, name in enumerate(header)]
    for key, place in places.items():
        new_header[place] = key
    return replace(
        table,
        header=[*new_header, title],
        rows=rows,
        set_column=len(header),
        origins=origins,
        file_header=header,
        has_row_for_each_study=True,
        notices=[*table.notices, _notice(sets, kind, title, gaps)],
    )


def _notice(sets: Sets, kind: str, title: str, gaps: list[str]) -> Finding:
    if kind == TEST:
        text = (
            f"Read the tests {listed(quoted(name, 30) for name in sets)}, which stand side by "
            f"side, as one row for each study and test. The column {quoted(title)} names them."
        )
    else:
        text = (
            f"Read {len(sets)} sets of counts, which stand side by side, as thresholds of one "
            f"test: one row for each study and threshold. The column 'threshold' holds them."
        )
    if gaps:
        text += f" There are no counts for {listed(gaps, 5)}."
    return routine(f"{kind}s-side-by-side", text)
