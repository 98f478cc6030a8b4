"""What to tell someone whose columns are not all recognised. Advice follows from the numbers.

Taking a group's size for one of its cells gives a wrong answer that looks right, so no column is
ever proposed as a cell.
"""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import permutations
from statistics import pvariance

from jaxvine.data.names import GROUPS, PAIRED, Group, is_size
from jaxvine.data.numerals import number
from jaxvine.data.shares import Share, ShareReader
from jaxvine.data.table import Table
from jaxvine.findings import Finding, Remedy
from jaxvine.presentation.quoting import listed, printable, quoted

_MOST_CANDIDATES = 6
_ROWS_TRIED = 500

# The count of one cell, and the size of its group, in each row that has both.
_Pairs = list[tuple[float, float]]


def mapping_advice(
    table: Table, names: list[str], found: dict[str, list[int]]
) -> tuple[str, list[Remedy]]:
    """A sentence to add, and any mapping that supplies the missing cells.

    `found` has the columns that were recognised.
    """
    if not found:
        return "", paired_mappings(names)
    known: dict[Group, str] = {}
    for group in GROUPS:
        present = [role for role in (group.right, group.wrong) if role in found]
        if len(present) + (group.size in found) < 2:
            if not present and group.share in found:
                present = [group.share]
            if not present:
                return "", []
            known[group] = present[0]
    taken = {c for role, columns in found.items() for c in columns if len(columns) == 1}
    sizes = [c for c, name in enumerate(table.header or []) if c not in taken and is_size(name)]
    columns = [found[role][0] for role in known.values()]
    options = {
        choice: [
            _pairs(table, column, size, group.share == known[group])
            for group, column, size in zip(known, columns, choice, strict=True)
        ]
        for choice in permutations(sizes[:_MOST_CANDIDATES], len(known))
    }
    options = {choice: pairs for choice, pairs in options.items() if pairs and all(pairs)}
    if not options:
        return "", []
    if (choice := _likeliest(options, columns, names)) is None:
        possible = listed(quoted(names[c], 40) for c in sorted({c for one in options for c in one}))
        return f" {possible} can be sizes of groups, but the numbers do not say which is whose.", []
    mapping: dict[str, str | int] = {}
    meanings, results = [], []
    for (group, role), column, pairs in zip(known.items(), choice, options[choice], strict=True):
        name = names[column]
        is_usable = name == (table.header or [])[column] and len(name) <= 40
        mapping[group.size] = name if is_usable and name == printable(name) else column + 1
        share = sum(count for count, _ in pairs) / max(sum(size for _, size in pairs), 1)
        meanings.append(f"{quoted(name, 40)} is the number of {group.size.replace('_', '-')}")
        results.append(f"{group.share} of {1 - share if role == group.wrong else share:.2f}")
    sentence = f" The numbers fit if {listed(meanings)}, for a pooled {listed(results)}."
    return sentence, [Remedy("If that is so, read them so", {"columns": mapping})]


def paired_mappings(names: Sequence[str]) -> list[Remedy]:
    """For two sets of four names that differ only in 11, 10, 01 and 00, both ways to read them."""
    sets: dict[str, dict[str, str]] = defaultdict(dict)
    for name in names:
        if match := re.fullmatch(r"(\D*)([01]{2})(\D*)", name):
            sets[f"{match[1]}..{match[3]}"][match[2]] = name
    whole = [columns for columns in sets.values() if len(columns) == 4]
    if len(whole) != 2:
        return []
    remedies = []
    for diseased, healthy in (whole, whole[::-1]):
        groups = {"diseased": diseased, "healthy": healthy}
        mapping = {key: groups[key.split("_")[0]][key[-2:]] for key in PAIRED}
        action = (
            f"If {quoted(diseased['10'], 40)} counts the diseased who are positive on the first of "
            "two tests alone, map the eight counts"
        )
        remedies.append(Remedy(action, {"columns": mapping}))
    return remedies


def size_as_cell(table: Table, names: list[str], told: dict[str, int]) -> list[Finding]:
    """A notice for each column that the user gave as a cell, and that looks like a group's size."""
    notices = []
    for group in GROUPS:
        for cell, other in permutations((group.right, group.wrong)):
            if cell in told and other in told and is_size(names[told[cell]]):
                pairs = _pairs(table, told[other], told[cell], False)
                if len(pairs) > 2 and not is_size(names[told[other]]):
                    name = names[told[cell]]
                    text = (
                        f"{quoted(name)} was read as {cell}, but is named like a size and is never "
                        f"below {other}."
                    )
                    action = f"If it counts the whole group, give it as {group.size} instead"
                    template = Remedy(action, {"columns": {group.size: name}})
                    notices.append(Finding("size-as-cell", text, templates=(template,)))
    return notices


def _pairs(table: Table, column: int, size_column: int, is_share: bool) -> _Pairs:
    """Empty unless `size_column` can be the size of the group that `column` tells of."""
    rows = table.rows[:_ROWS_TRIED]
    reader = ShareReader(row.at(column) for row in rows)
    pairs: _Pairs = []
    misfits = 0
    for row in rows:
        size, count = number(row.at(size_column), "."), number(row.at(column), ".")
        if is_share and size is not None:
            share = reader.read(row.at(column))
            count = share.nearest(size) if isinstance(share, Share) else None
            misfits += isinstance(share, Share) and not share.counts(size)
        if size is not None and count is not None:
            if not 0 <= count <= size:
                return []
            pairs.append((count, size))
    # Published shares have their slips, but a wrong size misfits most of them.
    return pairs if 5 * misfits <= len(pairs) else []


def _likeliest(
    options: dict[tuple[int, ...], list[_Pairs]], columns: list[int], names: list[str]
) -> tuple[int, ...] | None:
    """The one choice of sizes that is possible, or that the layout and the numbers agree on."""
    beside = tuple(column + 1 for column in columns)
    if len(options) == 1 or (len(columns) > 1 and beside in options):
        return beside if beside in options else next(iter(options))

    def spread(choice: tuple[int, ...]) -> float:
        # A wrong size adds the noise of the studies' prevalences to the proportions.
        return sum(
            pvariance([math.log((count + 0.5) / (size - count + 0.5)) for count, size in pairs])
            for pairs in options[choice]
        )

    if len(columns) < 2 or len(options) > 2:
        return None
    diseased, others = best = min(options, key=spread)
    if any(names[column].endswith("0") for column in best):
        return best if names[others].endswith("0") else None
    return best if (diseased < others) == (columns[0] < columns[1]) else None
