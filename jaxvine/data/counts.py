"""The counts of each row: read, derived or rounded, or else one error that says what is wrong."""

import re
from collections import defaultdict

from jaxvine.data import options as remedy
from jaxvine.data.columns import Formula, Layout
from jaxvine.data.limits import MAX_COUNT
from jaxvine.data.names import GROUPS
from jaxvine.data.numerals import AMBIGUOUS, FRACTIONAL, MISSING, CountReader, is_missing
from jaxvine.data.options import Options
from jaxvine.data.rows import locate
from jaxvine.data.shares import Share, ShareReader
from jaxvine.data.studies import CELLS
from jaxvine.data.table import NOT_CALCULATED, Merged, Row, Table, as_text
from jaxvine.errors import InputError
from jaxvine.presentation.quoting import listed, quoted

# An error describes bad rows in up to this many characters, and then only numbers them.
_DESCRIBED = 1_000

_MERGED = "is merged"
_UNCALCULATED = "is a formula that has no calculated result"
_CORRECTED = "has a continuity correction"
_NOT_COUNTS = "is a share"
_REMEDIES = {
    MISSING: "A missing count is never taken as 0. To leave incomplete rows out, give "
    f"{remedy.DROP_INCOMPLETE}.",
    AMBIGUOUS: f"Say which mark is the decimal one with {remedy.DECIMAL}.",
    FRACTIONAL: "Give the observed counts. If these were calculated back from rounded figures, "
    f"give {remedy.ROUND_COUNTS}.",
    _CORRECTED: "Take away the 0.5 that was added to each cell: the model needs no continuity "
    "correction.",
    _NOT_COUNTS: "The cells are shares or percentages, which rounding cannot make into counts. "
    "Give the counts, or sensitivity, specificity and the sizes of the two groups.",
    _MERGED: "Unmerge the cells, and give each study its own count in each column.",
    _UNCALCULATED: "Open the workbook in a spreadsheet program, recalculate it and save it, so "
    "that it holds the results of its formulas.",
}


class RowCounts:
    """Reads the counts of the rows of one table."""

    def __init__(self, table: Table, layout: Layout, reader: CountReader, options: Options) -> None:
        self.table, self.layout, self.reader, self.options = table, layout, reader, options
        self._shares = {c: ShareReader(row.at(c) for row in table.rows) for c in layout.shares}
        self._kinds: set[str] = set()
        self._places: dict[str, list[str]] = defaultdict(list)  # by what happened there

    def read(self, rows: list[Row], notices: list[str]) -> tuple[list[Row], list[list[int]]]:
        """The rows that are kept, and their six counts."""
        kept, counts = [], []
        problems: list[tuple[Row, list[str]]] = []
        fractions: list[dict[str, float]] = []
        for row in rows:
            study = self._study(row)
            if isinstance(study, list):
                problems += [(row, study)] if study else []
                continue
            if any(count % 1 for count in study.values()):
                fractions.append(study)
                if faults := self._unrounded(row, study):
                    problems.append((row, faults))
                    continue
                self._note("rounded", row)
            whole = _rounded(study)
            if any(whole):
                kept.append(row)
                counts.append(whole)
            else:
                self._note("empty", row)
        if 2 * len(fractions) > len(rows) and all(map(_are_shares, fractions)):
            raise InputError(_REMEDIES[_NOT_COUNTS])
        if problems:
            raise self._error(problems)
        notices += self._notices()
        return kept, counts

    def _note(self, event: str, row: Row, detail: str = "") -> None:
        self._places[event].append(locate(self.table, self.layout, row) + detail)

    def _study(self, row: Row) -> dict[str, float] | list[str]:
        """A row's cells, or its faults. A row that is left out has none."""
        read = {column: self._value(row, column) for column in self.layout.counted}
        faults = {column: value for column, value in read.items() if isinstance(value, str)}
        if self.options.drop_incomplete and set(faults.values()) == {MISSING}:
            self._note("incomplete", row)
            return []
        values = {c: value for c, value in read.items() if isinstance(value, int | float)}
        if faults:
            if not self.options.round_counts:
                faults |= {column: FRACTIONAL for column, value in values.items() if value % 1}
            self._kinds.update(faults.values())
            return [self._fault(row, *fault) for fault in sorted(faults.items())]
        for column, share in read.items():
            if isinstance(share, Share):
                values[column] = self._derived(row, column, share, values)
        study = {cell: _sum(terms, values) for cell, terms in self.layout.formulas.items()}
        impossible = [
            f"{cell}, derived as {quoted(self.layout.describe(cell))}, would be {count:.10g}"
            for cell, count in study.items()
            if not -0.5 * self.options.round_counts <= count <= MAX_COUNT
        ]
        return impossible or study

    def _value(self, row: Row, column: int) -> float | Share | str:
        cell = row.at(column)
        if cell == NOT_CALCULATED:
            return _UNCALCULATED
        if isinstance(cell, Merged) and not self._may_share(row, column, cell):
            return _MERGED
        return (
            self._shares[column].read(cell) if column in self._shares else self.reader.value(cell)
        )

    def _may_share(self, row: Row, column: int, cell: Merged) -> bool:
        """The size of a group holds for all rows of one study, and "NR" is no count."""
        if not cell or is_missing(cell):
            return bool(cell)
        label = row.at(self.layout.label[0]) if self.layout.label else ""
        return (
            {column: 1} not in self.layout.formulas.values()
            and isinstance(label, Merged)
            and re.findall(r"\d+", label.area) == re.findall(r"\d+", cell.area)
        )

    def _derived(self, row: Row, column: int, share: Share, values: dict[int, float]) -> int:
        size = _sum(self.layout.shares[column], values)
        possible, count = share.counts(size), share.nearest(size)
        cell = next(cell for cell, terms in self.layout.formulas.items() if terms == {column: 1})
        if len(possible) > 1:
            self._note("open", row, f" {cell} {possible[0]} to {possible[-1]}")
        elif not possible:
            self._note("misfit", row, f" {share.value:.4g} of {size:.10g}")
        return count

    def _unrounded(self, row: Row, study: dict[str, float]) -> list[str]:
        """The faults of a row with fractions, unless it may be rounded."""
        corrected = all(study[cell] % 1 == 0.5 for cell in CELLS[:4])
        if self.options.round_counts and not corrected:
            return []
        self._kinds.add(_CORRECTED if corrected else FRACTIONAL)
        values = {column: self._value(row, column) for column in self.layout.counted}
        fractional = (c for c, value in values.items() if isinstance(value, float))
        return [self._fault(row, column, FRACTIONAL) for column in fractional]

    def _fault(self, row: Row, column: int, fault: str) -> str:
        name, cell = quoted(self.layout.names[column], 30), row.at(column)
        if fault == MISSING:
            return f"{name} is missing ({quoted(cell) if cell else 'empty'})"
        if fault == _MERGED and isinstance(cell, Merged):
            return f"{name} is in the merged cells {cell.area}"
        if fault == _UNCALCULATED:
            return f"{name} is a formula with no saved result"
        return f"{name} is {quoted(as_text(cell), 30)}, which {fault}"

    def _error(self, problems: list[tuple[Row, list[str]]]) -> InputError:
        lines = [f"Counts must be whole numbers from 0 to {MAX_COUNT:,}. Correct these:"]
        for index, (row, faults) in enumerate(problems):
            if sum(map(len, lines)) > _DESCRIBED:
                rest = [str(row.number) for row, _ in problems[index:]]
                more = f"{len(rest):,} more {self.table.unit}{'s' * (len(rest) > 1)}"
                lines.append(f"  and {more}: {listed(rest, 20)}")
                break
            lines.append(f"  {locate(self.table, self.layout, row)}: {'; '.join(faults)}")
        lines += [text for kind, text in _REMEDIES.items() if kind in self._kinds]
        return InputError("\n".join(lines))

    def _notices(self) -> list[str]:
        notices = []
        if self._shares:
            cells = [
                c
                for c, terms in self.layout.formulas.items()
                if terms.keys() <= self._shares.keys()
            ]
            sources = listed(
                f"{cell} as {quoted(self.layout.describe(cell), 90)}" for cell in cells
            )
            notices.append(
                f"Derived {sources}, to the nearest whole count. Use the studies' own counts "
                "where they give them."
            )
        sentences = {
            "open": "Rounded shares leave counts open: {}. The nearest was taken. Give more "
            "decimals, or the counts.",
            "misfit": "No whole count gives the stated share: {}. The nearest was taken. Check "
            "the shares and the sizes of the groups.",
            "rounded": "Rounded the counts of {} to whole numbers. Check them against the sizes "
            "that the studies report.",
            "incomplete": "Left out {}, where counts are missing. The result is for the other "
            "studies: fill the counts in if they can be had.",
            "empty": "Left out {}, where every count is zero. Check that no count was lost.",
        }
        found = ((text, self._places[event]) for event, text in sentences.items())
        return notices + [text.format(listed(places)) for text, places in found if places]


def _sum(terms: Formula, values: dict[int, float]) -> float:
    return round(sum(sign * values[column] for column, sign in terms.items()), 7)


def _rounded(study: dict[str, float]) -> list[int]:
    whole = {cell: round(count) for cell, count in study.items()}
    for group in GROUPS:
        # Two halves must not both go up, or both down, which would change the group's size.
        if study[group.right] % 1 == study[group.wrong] % 1 == 0.5:
            whole[group.wrong] = round(study[group.right] + study[group.wrong]) - whole[group.right]
    return [whole.get(cell, 0) for cell in CELLS]


def _are_shares(study: dict[str, float]) -> bool:
    """Whether the cells add up to 1 or 100, as a whole or in each group."""
    groups = [study[group.right] + study[group.wrong] for group in GROUPS]
    return any(
        all(abs(total / whole - 1) < tolerance for total in totals)
        for totals in (groups, [sum(groups)])
        for whole, tolerance in ((1, 0.021), (100, 0.0021))
    )
