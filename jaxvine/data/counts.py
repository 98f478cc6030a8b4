"""The counts of each row: read, derived or rounded, or else one error that says what is wrong."""

import re
from collections import defaultdict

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
from jaxvine.findings import BadCell, Finding, Remedy
from jaxvine.presentation.quoting import listed, quoted
from jaxvine.presentation.words import counted

# An error describes bad rows in up to this many characters, and then only numbers them.
_DESCRIBED = 1_000

_MERGED = "is merged"
_UNCALCULATED = "is a formula that has no calculated result"
_CORRECTED = "has a continuity correction"
_NOT_COUNTS = "is a share"
#: What to say once of each kind of fault.
_EXPLANATIONS = {
    MISSING: "A missing count is never taken as 0.",
    AMBIGUOUS: "The table does not show which mark is the decimal one.",
    FRACTIONAL: "Give the observed counts where the studies have them.",
    _CORRECTED: "Take away the 0.5 that was added to each cell: the model needs no continuity "
    "correction.",
    _NOT_COUNTS: "The cells are shares or percentages, which rounding cannot make into counts. "
    "Give the counts, or sensitivity, specificity and the sizes of the two groups.",
    _MERGED: "Unmerge the cells, and give each study its own count in each column.",
    _UNCALCULATED: "Open the workbook in a spreadsheet program, recalculate it and save it, so "
    "that it holds the results of its formulas.",
}
#: The options that settle a kind of fault.
_REMEDIES = {
    MISSING: [Remedy("Leave out the incomplete rows", {"drop_incomplete": True})],
    AMBIGUOUS: [
        Remedy("Take the point as the decimal mark", {"decimal": "."}),
        Remedy("Take the comma as the decimal mark", {"decimal": ","}),
    ],
    FRACTIONAL: [
        Remedy("Round counts that were calculated back from percentages", {"round_counts": True})
    ],
}
#: The findings on rows that were read nonetheless, or left out, by code. {} lists the rows.
_EVENTS = {
    "open-counts": "Rounded shares leave counts open: {}. The nearest was taken. Give more "
    "decimals, or the counts.",
    "misfit-shares": "No whole count gives the stated share: {}. The nearest was taken. Check the "
    "shares and the sizes of the groups.",
    "rounded-counts": "Rounded the counts of {} to whole numbers. Check them against the sizes "
    "that the studies report.",
    "incomplete-rows": "Left out {}, where counts are missing. The result is for the other "
    "studies: fill the counts in if they can be had.",
    "empty-rows": "Left out {}, where every count is zero. Check that no count was lost.",
}


class RowCounts:
    """Reads the counts of the rows of one table."""

    def __init__(self, table: Table, layout: Layout, reader: CountReader, options: Options) -> None:
        self.table, self.layout, self.reader, self.options = table, layout, reader, options
        self._shares = {c: ShareReader(row.at(c) for row in table.rows) for c in layout.shares}
        self._kinds: set[str] = set()
        self._bad_cells: list[BadCell] = []
        self._places: dict[str, list[str]] = defaultdict(list)  # by what happened there

    def read(self, rows: list[Row], notices: list[Finding]) -> tuple[list[Row], list[list[int]]]:
        """The rows that are kept, and their six counts."""
        kept, counts = [], []
        problems: list[tuple[Row, list[str]]] = []
        fractions: list[dict[str, float]] = []
        for row in rows:
            study = self._study(row)
            if isinstance(study, list):
                if study:
                    problems.append((row, study))
                continue
            if any(count % 1 for count in study.values()):
                fractions.append(study)
                if faults := self._unrounded(row, study):
                    problems.append((row, faults))
                    continue
                self._note("rounded-counts", row)
            whole = _rounded(study)
            if any(whole):
                kept.append(row)
                counts.append(whole)
            else:
                self._note("empty-rows", row)
        if 2 * len(fractions) > len(rows) and all(map(_are_shares, fractions)):
            raise InputError(Finding("shares-as-counts", _EXPLANATIONS[_NOT_COUNTS]))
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
            self._note("incomplete-rows", row)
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
        lowest = -0.5 if self.options.round_counts else 0
        impossible = []
        for cell, count in study.items():
            if not lowest <= count <= MAX_COUNT:
                source = quoted(self.layout.describe(cell))
                impossible.append(f"{cell}, derived as {source}, would be {count:.10g}")
                for column in self.layout.formulas[cell]:
                    self._mark(row, column, f"gives {cell} = {count:.10g}")
        return impossible or study

    def _mark(self, row: Row, column: int, cause: str) -> None:
        self._bad_cells.append(BadCell(row.number, self.table.origin(row, column) + 1, cause))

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
            self._note("open-counts", row, f" {cell} {possible[0]} to {possible[-1]}")
        elif not possible:
            self._note("misfit-shares", row, f" {share.value:.4g} of {size:.10g}")
        return count

    def _unrounded(self, row: Row, study: dict[str, float]) -> list[str]:
        """The faults of a row with fractions, unless it may be rounded."""
        corrected = all(study[cell] % 1 == 0.5 for cell in CELLS[:4] if self.layout.formulas[cell])
        if self.options.round_counts and not corrected:
            return []
        self._kinds.add(_CORRECTED if corrected else FRACTIONAL)
        values = {column: self._value(row, column) for column in self.layout.counted}
        fractional = (c for c, value in values.items() if isinstance(value, float))
        return [self._fault(row, column, FRACTIONAL) for column in fractional]

    def _fault(self, row: Row, column: int, fault: str) -> str:
        """Record a bad cell, and describe it under the name that the file gives its column."""
        self._mark(row, column, fault)
        names = self.table.file_header or self.layout.names
        name, cell = quoted(names[self.table.origin(row, column)], 30), row.at(column)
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
                more = counted(len(rest), f"more {self.table.unit}", f"more {self.table.unit}s")
                lines.append(f"  and {more}: {listed(rest, 20)}")
                break
            lines.append(f"  {locate(self.table, self.layout, row)}: {'; '.join(faults)}")
        lines += [text for kind, text in _EXPLANATIONS.items() if kind in self._kinds]
        # Only the first kind's remedies: the reader tries each, and adds what the next kind needs.
        remedies = next((own for kind, own in _REMEDIES.items() if kind in self._kinds), [])
        cells = tuple(self._bad_cells)
        return InputError(Finding("bad-counts", "\n".join(lines), tuple(remedies), cells=cells))

    def _notices(self) -> list[Finding]:
        notices = []
        if self._shares:
            sources = listed(
                f"{cell} as {quoted(self.layout.describe(cell), 90)}"
                for cell, terms in self.layout.formulas.items()
                if terms and terms.keys() <= self._shares.keys()
            )
            text = (
                f"Derived {sources}, to the nearest whole count. Use the studies' own counts "
                "where they give them."
            )
            notices.append(Finding("derived-counts", text))
        for code, text in _EVENTS.items():
            if places := self._places[code]:
                notices.append(Finding(code, text.format(listed(places))))
        return notices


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
