"""From the roles of a table's columns to where each cell comes from: a column, or totals."""

from collections import Counter
from dataclasses import dataclass

from jaxvine.data.advice import mapping_advice, size_as_cell
from jaxvine.data.names import (
    AUTHOR_NAMES,
    COUNT_KEYS,
    COVARIATE,
    GROUPS,
    NON_EVALUABLE,
    STUDY,
    TOTALS,
    UNUSED,
    Group,
    available,
    is_year,
    label_rank,
    role_of,
)
from jaxvine.data.numerals import is_missing, is_number, number
from jaxvine.data.options import GIVE_ORDER, MAP_COLUMNS, Options
from jaxvine.data.roles import BY_DEFAULT, COUNT, EMPTY, NOT_NEEDED, STATED, Column
from jaxvine.data.table import Row, Table, as_text
from jaxvine.data.values import CELLS
from jaxvine.errors import InputError
from jaxvine.findings import Finding, Remedy
from jaxvine.presentation.quoting import listed, quoted

# A cell as a signed sum of columns: {2: 1, 1: -1} is the third column minus the second.
Formula = dict[int, int]
#: A remedy lists at most so many columns.
_MOST_NAMED = 20


@dataclass
class Layout:
    """How a study is read from a row. Columns are given by their positions in `columns`."""

    columns: list[Column]
    formulas: dict[str, Formula]
    shares: dict[int, Formula]  # columns that give a count as a share, and of what size
    spare_totals: dict[str, int]  # not needed, and so free to check the cells against
    label: list[int]  # one column, or an author and a year
    covariates: list[int]
    notices: list[Finding]

    def __post_init__(self) -> None:
        self.names = [column.name for column in self.columns]
        self.counted = sorted({column for terms in self.formulas.values() for column in terms})

    def describe(self, cell: str) -> str:
        """Where a cell comes from, such as "cases - TP"."""
        return self._describe(self.formulas[cell]) or "0"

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


def lay_out(
    table: Table,
    columns: list[Column],
    options: Options,
    formulas: dict[str, Formula] | None = None,
) -> Layout:
    """The layout that these roles give. `formulas` are for a table that needs its own."""
    found: dict[str, list[int]] = {}
    for place, column in enumerate(columns):
        if column.key in COUNT_KEYS:
            found.setdefault(column.key, []).append(place)
    notices = [_empty_column(c.name) for c in columns if c.ground == EMPTY and role_of(c.name)]
    if formulas is None:
        formulas = _formulas(table, columns, found, options, notices)
    else:
        found = {}
    shares = {
        place: _combined((1, formulas[group.right]), (1, formulas[group.wrong]))
        for group in GROUPS
        for place in found.get(group.share, [])
        if place in formulas[group.right]
    }
    if any(column.ground == STATED and column.role == COUNT for column in columns):
        cells = {cell: found[cell][0] for cell in CELLS[:4] if cell in found}
        notices += size_as_cell(table, [column.name for column in columns], cells)
    counted = {place for terms in formulas.values() for place in terms}
    covariates = [
        place
        for place, column in enumerate(columns)
        if place not in counted and column.key not in (STUDY, UNUSED)
    ]
    label = [place for place, column in enumerate(columns) if column.key == STUDY]
    if label and AUTHOR_NAMES.holds(columns[label[0]].name):
        label += [place for place in covariates if is_year(columns[place].name)][:1]
    spare = {
        key: places[0]
        for key, places in found.items()
        if key in TOTALS and len(places) == 1 and places[0] not in counted
    }
    # Such as a sensitivity beside the counts that it was calculated from.
    columns = [
        Column(c.name, COVARIATE, NOT_NEEDED) if c.role == COUNT and place not in counted else c
        for place, c in enumerate(columns)
    ]
    return Layout(columns, formulas, shares, spare, label, covariates, notices)


def _empty_column(name: str) -> Finding:
    text = (
        f"The column {quoted(name)} is empty, and was not read. Fill it in if the studies give "
        "these counts."
    )
    remedy = Remedy("If they do not, say that it is unused", {"columns": {UNUSED: [name]}})
    return Finding("empty-column", text, (remedy,))


def _formulas(
    table: Table,
    columns: list[Column],
    found: dict[str, list[int]],
    options: Options,
    notices: list[Finding],
) -> dict[str, Formula]:
    """A formula for each cell. `found` has the columns of each count and total."""
    names = [column.name for column in columns]

    def only(key: str) -> int:
        if len(found[key]) > 1:
            rivals = listed(f"{quoted(names[c], 40)} (number {c + 1})" for c in found[key])
            remedies = (
                Remedy(f"Read column {c + 1}", {"columns": {key: c + 1}}) for c in found[key]
            )
            text = f"{rivals} could each be {key}."
            raise InputError(Finding("ambiguous-column", text, tuple(remedies)[:4]))
        return found[key][0]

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
        absent = _absent_group(table, columns, found, missing)
        formulas |= {absent.right: {}, absent.wrong: {}}
        notices.append(_one_group_only(absent))
    unsplit = _unsplit(table, columns) if len(formulas) < len(CELLS) else []
    if unsplit and not options.ignore_non_evaluable:
        raise _unsplit_error(unsplit)
    derived = [cell for cell in CELLS[:4] if cell not in found]
    groups = {
        column for role in ("diseased", "non_diseased", "total") for column in found.get(role, [])
    }
    derived = [cell for cell in derived if groups.intersection(formulas[cell])]
    if derived and (unsplit or len(formulas) > 4):
        text = (
            f"To derive {listed(derived)}, the totals were taken to "
            f"{'include' if len(formulas) > 4 else 'exclude'} the non-evaluable results. "
            "If that is wrong, add a column for each cell."
        )
        notices.append(Finding("totals-and-non-evaluable", text))
    kept = CELLS[:4] if options.ignore_non_evaluable else CELLS
    return {cell: formulas[cell] for cell in kept if cell in formulas}


def _combined(*parts: tuple[int, Formula]) -> Formula:
    """The sum of formulas, each with its sign."""
    terms: Counter[int] = Counter()
    for sign, formula in parts:
        terms.update({column: sign * own for column, own in formula.items()})
    return {column: sign for column, sign in terms.items() if sign}


def _absent_group(
    table: Table, columns: list[Column], found: dict[str, list[int]], missing: list[str]
) -> Group:
    """The group that the table says nothing of. If cells are missing otherwise, an error."""
    names = [column.name for column in columns]
    text = (
        f"Found no column for {listed(missing)}, and no sizes of the groups to derive "
        f"{'it' if len(missing) == 1 else 'them'} from. {available(names)}"
    )
    advice, remedies = mapping_advice(table, names, found)
    templates = [MAP_COLUMNS] if found else [MAP_COLUMNS, GIVE_ORDER]
    for group in GROUPS:
        hints = {group.size, group.share, group.non_evaluable, "test_positive", "test_negative"}
        if set(missing) != {group.right, group.wrong} or hints & found.keys():
            continue
        # Any numbers whose meaning is unknown may be the missing counts under other names.
        unexplained = [
            place
            for place, column in enumerate(columns)
            if (column.ground == BY_DEFAULT or column.key == "total")
            and not is_year(column.name)
            and label_rank(column.name) is None
            and any(is_number(row.at(place)) for row in table.rows)
        ]
        if not unexplained:
            return group
        action = (
            f"If the studies have no {group.size.replace('_', '-')} participants, say that the "
            "other numbers are covariates"
        )
        if len(unexplained) <= _MOST_NAMED:
            stating = {COVARIATE: [names[place] for place in unexplained]}
            remedies.append(Remedy(action, {"columns": stating}))
        else:
            templates.append(Remedy(action, {"columns": {COVARIATE: ["NAME"]}}))
    raise InputError(
        Finding("missing-columns", text + advice, tuple(remedies), templates=tuple(templates))
    )


def _one_group_only(absent: Group) -> Finding:
    text = (
        f"The table has no column for {absent.right} or {absent.wrong}, so the studies were read "
        f"as having no {absent.size.replace('_', '-')} participants. They say nothing of "
        f"{absent.share}, and a test cannot be judged without it."
    )
    return Finding("one-group-only", text)


def _unsplit(table: Table, columns: list[Column]) -> list[Column]:
    """The columns that hold non-evaluable results, or may.

    Even a proposal must be answered: as a covariate, it would turn 3x2 tables into 2x2 tables.
    """
    return [
        column
        for place, column in enumerate(columns)
        if (column.proposal or column.key) in (NON_EVALUABLE, "NEP", "NEN")
        and any(row.at(place) != "" and number(row.at(place), ".") != 0 for row in table.rows)
    ]


def _unsplit_error(unsplit: list[Column]) -> InputError:
    text = (
        "Non-evaluable counts must be split by disease status, into NEP (diseased) and NEN "
        f"(non-diseased), but the table has only {listed(quoted(c.name) for c in unsplit)}."
    )
    remedies = [Remedy("Fit the 2x2 tables without them", {"ignore_non_evaluable": True})]
    if all(column.proposal for column in unsplit):
        others = {COVARIATE: [column.name for column in unsplit]}
        remedies.append(Remedy("Say that these are no such counts", {"columns": others}))
    template = Remedy("Add or name both columns", {"columns": {"NEP": "NAME", "NEN": "NAME"}})
    return InputError(
        Finding("unsplit-non-evaluable", text, tuple(remedies), templates=(template,))
    )
