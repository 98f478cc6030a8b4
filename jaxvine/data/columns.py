"""Deciding which column is read as what, and how missing cells follow from totals."""

import re
from collections import Counter
from dataclasses import dataclass

from jaxvine.data import options as remedy
from jaxvine.data.advice import mapping_advice, size_as_cell
from jaxvine.data.names import (
    GROUPS,
    NON_EVALUABLE,
    SHARES,
    STUDY,
    TOTALS,
    compact,
    is_author,
    is_year,
    label_rank,
    role_of,
    share_of,
)
from jaxvine.data.numerals import is_missing, is_number, number
from jaxvine.data.options import Options
from jaxvine.data.studies import CELLS
from jaxvine.data.table import Row, Table, as_text, check_shape
from jaxvine.errors import InputError
from jaxvine.presentation.quoting import listed, quoted

# A cell as a signed sum of columns: {2: 1, 1: -1} is the third column minus the second.
Formula = dict[int, int]


@dataclass
class Layout:
    """What each column of a table is. Columns are positions in `names`."""

    names: list[str]
    formulas: dict[str, Formula]
    shares: dict[int, Formula]  # columns that give a count as a share, and of what size
    spare_totals: dict[str, int]  # not needed, and so free to check the cells against
    label: list[int]  # one column, or an author and a year
    covariates: list[int]
    notices: list[str]

    def __post_init__(self) -> None:
        self.counted = sorted({column for terms in self.formulas.values() for column in terms})

    def describe(self, cell: str) -> str:
        """Where a cell comes from, such as "cases - TP"."""
        return self._describe(self.formulas[cell])

    def _describe(self, formula: Formula) -> str:
        def name(column: int) -> str:
            if column not in self.shares:
                return self.names[column]
            size = self._describe(self.shares[column])
            return (
                f"{self.names[column]} × {size if len(self.shares[column]) == 1 else f'({size})'}"
            )

        terms = sorted(formula.items(), key=lambda term: -term[1])
        text = " ".join(f"{'+' if sign > 0 else '-'} {name(at)}" for at, sign in terms)
        return text.removeprefix("+ ")

    def label_of(self, row: Row) -> str:
        parts = [as_text(row.at(column)) for column in self.label]
        if len(parts) == 2 and (not parts[0] or is_missing(parts[1]) or parts[1] in parts[0]):
            return parts[0]
        return " ".join(parts)


def lay_out(table: Table, options: Options) -> Layout:
    """Match the columns of a table that has its header."""
    header = list(table.header or [])
    header += [""] * (max(len(row.cells) for row in table.rows) - len(header))
    check_shape(len(table.rows), len(header))
    names = _distinct(header)
    told = {role: find_column(header, name) for role, name in options.columns.items()}
    if len(set(told.values())) < len(told):
        raise InputError("One column is given for two things in columns (--column). Give it once.")
    notices: list[str] = []
    found = _candidates(table, header, told, notices)
    formulas = _formulas(table, names, found, options, notices)
    shares = {
        column: _combined((1, formulas[group.right]), (1, formulas[group.wrong]))
        for group in GROUPS
        for column in found.get(group.share, [])
        if column in formulas[group.right]
    }
    if told:
        cells = {cell: found[cell][0] for cell in CELLS[:4] if cell in found}
        notices += size_as_cell(table, names, cells)
    counted = {column for terms in formulas.values() for column in terms}
    free = [column for column in range(len(header)) if column not in counted]
    label = [told[STUDY]] if STUDY in told else _label_column(table, header, free)
    if label and is_author(header[label[0]]):
        label += [column for column in free if is_year(header[column])][:1]
    covariates = [
        column
        for column in free
        if column not in label[:1] and not _is_padding(table, header[column], column)
    ]
    spare = {
        role: columns[0]
        for role, columns in found.items()
        if role in TOTALS and len(columns) == 1 and columns[0] not in counted
    }
    return Layout(names, formulas, shares, spare, label, covariates, notices)


def find_column(header: list[str], name: str) -> int:
    """The column that the user means by a name, however they spell it, or by a number from 1."""
    for form in (str, str.casefold, compact):
        matches = [i for i, title in enumerate(header) if title and form(title) == form(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(
                f"Columns {listed(str(i + 1) for i in matches)} are all named {quoted(name)}. "
                "Give the number of the one you mean in place of its name."
            )
    if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(header):
        return int(name) - 1
    raise InputError(f"There is no column {quoted(name)}. {_available(header)}")


def _available(names: list[str]) -> str:
    return f"The columns are {listed((quoted(name, 40) for name in names if name), 30)}."


def _distinct(header: list[str]) -> list[str]:
    uses = Counter(header)
    return [
        name if name and uses[name] == 1 else f"{name} (column {i})" if name else f"column {i}"
        for i, name in enumerate(header, 1)
    ]


def _candidates(
    table: Table, header: list[str], told: dict[str, int], notices: list[str]
) -> dict[str, list[int]]:
    """The columns that could hold each cell and total."""
    found: dict[str, list[int]] = {}
    has_shares = any(map(share_of, header)) or any(share in told for share in SHARES)
    for column, name in enumerate(header):
        role = role_of(name) or share_of(name)
        if role is None or column in told.values():
            continue
        cells = (row.at(column) for row in table.rows)
        if role in TOTALS and not any(str(cell)[:1].isdigit() for cell in cells):
            continue  # such as "Disease" or "Controls", described in words
        optional = CELLS if has_shares else CELLS[4:]
        if role in optional and role not in told and all(cell == "" for cell in cells):
            notices.append(
                f"The column {quoted(name)} is empty, and was not read. Fill it in if the studies "
                "give these counts."
            )
            continue
        found.setdefault(role, []).append(column)
    return found | {role: [column] for role, column in told.items() if role != STUDY}


def _formulas(
    table: Table,
    names: list[str],
    found: dict[str, list[int]],
    options: Options,
    notices: list[str],
) -> dict[str, Formula]:
    def only(role: str) -> int:
        if len(found[role]) > 1:
            columns = listed(f"{quoted(names[c], 40)} (number {c + 1})" for c in found[role])
            raise InputError(
                f"{columns} could each be {role}. Choose one by its number: "
                f'columns={{"{role}": N}} (--column {role}=N).'
            )
        return found[role][0]

    if options.ignore_non_evaluable and all(cell in found for cell in CELLS[:4]):
        return {cell: {only(cell): 1} for cell in CELLS[:4]}
    formulas = {cell: {only(cell): 1} for cell in CELLS if cell in found}
    cells = CELLS if "NEP" in found or "NEN" in found else CELLS[:4]
    # One total can give the cell that another one waits for.
    for total in [*TOTALS] * len(CELLS):
        parts = [cell for cell in TOTALS[total] if cell in cells]
        unknown = [cell for cell in parts if cell not in formulas]
        if total in found and len(unknown) == 1:
            known = ((-1, formulas[cell]) for cell in parts if cell in formulas)
            formulas[unknown[0]] = _combined((1, {only(total): 1}), *known)
    for group, other in (GROUPS, GROUPS[::-1]):
        if group.share not in found or formulas.keys() & {group.right, group.wrong}:
            continue
        if group.size in found:
            size = {only(group.size): 1}
        elif "total" in found and other.size in found:
            size = {only("total"): 1, only(other.size): -1}
        else:
            continue
        right = formulas[group.right] = {only(group.share): 1}
        unclear = formulas.get(group.non_evaluable, {})
        formulas[group.wrong] = _combined((1, size), (-1, right), (-1, unclear))

    if missing := [cell for cell in CELLS[:4] if cell not in formulas]:
        raise InputError(
            f"Found no column for {listed(missing)}, and no sizes of the groups to derive "
            f"{'it' if len(missing) == 1 else 'them'} from. {_available(names)} "
            + mapping_advice(table, names, found)
        )
    unsplit = [
        column
        for role in (NON_EVALUABLE, "NEP", "NEN")
        for column in found.get(role, [])
        if len(formulas) < len(CELLS)
        and any(number(row.at(column), ".") != 0 and row.at(column) != "" for row in table.rows)
    ]
    if unsplit and not options.ignore_non_evaluable:
        raise InputError(
            "Non-evaluable counts must be split by disease status, into NEP (diseased) and NEN "
            f"(non-diseased), but the table has only {listed(quoted(names[c]) for c in unsplit)}. "
            'Add both columns, or name them with columns={"NEP": "its name", "NEN": "its name"} '
            '(--column "NEP=its name" --column "NEN=its name"). To fit the 2x2 tables without '
            f"them, give {remedy.IGNORE_NON_EVALUABLE}."
        )
    derived = [cell for cell in CELLS[:4] if cell not in found]
    groups = {
        column for role in ("diseased", "non_diseased", "total") for column in found.get(role, [])
    }
    derived = [cell for cell in derived if groups.intersection(formulas[cell])]
    if derived and (unsplit or len(formulas) > 4):
        notices.append(
            f"To derive {listed(derived)}, the totals were taken to "
            f"{'include' if len(formulas) > 4 else 'exclude'} the non-evaluable results. "
            "If that is wrong, add a column for each cell."
        )
    kept = CELLS[:4] if options.ignore_non_evaluable else CELLS
    return {cell: formulas[cell] for cell in kept if cell in formulas}


def _combined(*parts: tuple[int, Formula]) -> Formula:
    """The sum of formulas, each with its sign."""
    terms: Counter[int] = Counter()
    for sign, formula in parts:
        terms.update({column: sign * own for column, own in formula.items()})
    return {column: sign for column, sign in terms.items() if sign}


def _label_column(table: Table, header: list[str], free: list[int]) -> list[int]:
    def is_text(column: int) -> bool:
        cells = [row.at(column) for row in table.rows if row.at(column) != ""]
        return 2 * sum(map(is_number, cells)) < len(cells)

    ranks = {column: label_rank(header[column]) for column in free}
    named = [
        (not is_text(column), rank, column)
        for column, rank in ranks.items()
        if rank is not None and any(row.at(column) != "" for row in table.rows)
    ]
    if named:
        return [min(named)[2]]
    # With no telling name, a first column of distinct texts labels the rows.
    first = next((c for c in range(len(header)) if not _is_padding(table, header[c], c)), None)
    if first is None or first not in free or not is_text(first):
        return []
    texts = [row.at(first) for row in table.rows if row.at(first) != ""]
    return [first] if not header[first] or len(set(texts)) == len(texts) else []


def _is_padding(table: Table, name: str, column: int) -> bool:
    """Whether a column is nameless and holds nothing, or only the row numbers of R or pandas."""
    if name and not re.fullmatch(r"Unnamed: \d+", name):
        return False
    cells = [as_text(row.at(column)) for row in table.rows if row.at(column) != ""]
    return any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))
