"""Finding where in a grid the table of studies starts, and what its columns are called."""

from collections import Counter
from dataclasses import replace
from itertools import zip_longest

from jaxvine.data.advice import paired_mappings
from jaxvine.data.names import (
    COUNT_KEYS,
    PAIRED,
    SHARES,
    crossed_columns,
    label_rank,
    role_of,
    share_of,
)
from jaxvine.data.numerals import is_missing, is_number
from jaxvine.data.options import GIVE_HEADER_ROW, GIVE_ORDER, MAP_COLUMNS, Options, refusal
from jaxvine.data.side_by_side import sets_of
from jaxvine.data.studies import CELLS
from jaxvine.data.table import Cell, Row, Table, as_text, check_shape
from jaxvine.errors import InputError
from jaxvine.findings import Finding, routine
from jaxvine.presentation.quoting import listed, quoted

SEARCHED_ROWS = 200


def with_header(table: Table, options: Options) -> Table:
    """The table with its `header` set and only the rows below it."""
    if not table.rows:
        raise InputError("There are no rows of data. Give a table with a row for each study.")
    if options.order:
        return _ordered(table, options)
    if table.header is not None:
        if options.header_row is not None:
            raise InputError("This table names its own columns. Give no row for its header.")
        return table
    start = _told_header(table, options) if options.header_row else _find_header(table, options)
    if start is None:
        return _transposed(table, options)
    return _split_at(table, start, options)


def with_likeliest_header(table: Table, options: Options) -> Table:
    """The same, but where no counts are named, the header is the row above the numbers, if any."""
    try:
        return with_header(table, options)
    except InputError:
        start = _above_the_numbers(table)
        if start is None:
            return replace(table, header=table.header or [])
        header = [as_text(cell) for cell in table.rows[start].cells]
        return replace(table, header=header, rows=table.rows[start + 1 :])


def _above_the_numbers(table: Table) -> int | None:
    """The place of the row before the first with four numbers, or else with two."""
    for fewest in (4, 2):
        for index, row in enumerate(table.rows):
            if count_numbers(row) >= fewest:
                return index - 1 if index else None
    return None


def recognised(cells: list[Cell] | list[str], options: Options) -> int:
    """How many different counts a row would name, were it the header."""
    told = {
        given[0].casefold(): key
        for key, given in options.columns.items()
        if key in (*COUNT_KEYS, *PAIRED)
    }
    names = [cell for cell in cells if isinstance(cell, str) and not cell.isdecimal()]
    roles = {told.get(name.casefold()) or role_of(name) for name in names} - {None}
    if len(roles) < 4 and (crossed_columns(names) or sets_of(names)):
        return 4
    # Shares can stand in for counts, but a table of counts goes first.
    if len(roles) < 3 and set(SHARES) <= set(map(share_of, names)):
        return min(len(roles) + 2, 3)
    return len(roles)


def count_numbers(row: Row) -> int:
    return sum(map(is_number, row.cells))


def _told_header(table: Table, options: Options) -> int:
    for index, row in enumerate(table.rows):
        if row.number == options.header_row:
            return index
    raise refusal("no-header", f"Row {options.header_row} is empty.", GIVE_HEADER_ROW)


def _find_header(table: Table, options: Options) -> int | None:
    """The last row that names counts before the numbers start: a legend can name them too."""
    found, best = None, 2
    for index, row in enumerate(table.rows[:SEARCHED_ROWS]):
        if found is not None and best == 4 and count_numbers(row) >= 2:
            break
        score = min(recognised(row.cells, options), 4)
        if score > best or (score == best and (found is None or score == 4)):
            found, best = index, score
    if found is None and options.columns:
        # The mapping may be by number, or misspelt: the names are still above the numbers.
        return _above_the_numbers(table)
    return found


def _split_at(table: Table, start: int, options: Options) -> Table:
    rows, end = table.rows, start + 1
    header = [as_text(cell) for cell in rows[start].cells]
    fields = rows[start].fields
    above = rows[start - 1] if start and not options.header_row else None
    below = rows[end] if end < len(rows) else None
    headings: list[str] = []
    # A header can take two rows, as in "Non-evaluable" above "Diseased" and "Non-diseased".
    if below and (both := _joined(rows[start], below, options) or _subdivided(rows[start], below)):
        headings = _headings(rows[start], below)
        header, fields, end = both, max(fields, below.fields), end + 1
    elif above and (both := _joined(above, rows[start], options)):
        headings = _headings(above, rows[start])
        header, start = both, start - 1
    elif above:
        headings = _headings(above, rows[start])
        # Headings such as "Risk of bias" that leave the first column free are no title.
        if any(headings) and above.at(0) in ("", rows[start].at(0)):
            start -= 1
    body = replace(
        table, header=header, headings=headings, rows=rows[end:], notices=_above(table, start)
    )
    if not body.rows:
        raise InputError("There are no studies below the header. Add a row for each study.")
    return _aligned(body, fields) if table.separator else body


def _headings(upper: Row, lower: Row) -> list[str]:
    """For each column, the text of the upper row that spans it. A title spans none."""
    if count_numbers(upper) or set(upper.cells) - {""} == {upper.at(0)}:
        return []
    headings, heading = [], ""
    for above, below in zip_longest(map(str, upper.cells), map(str, lower.cells), fillvalue=""):
        if above:
            # With nothing else below it, a text is that column's own name.
            heading = above if below not in ("", above) else ""
        headings.append(heading)
    return headings


def _subdivided(upper: Row, lower: Row) -> list[str] | None:
    """One header, if the lower row only names the columns under headings that span several."""
    pairs = list(zip_longest(map(str, upper.cells), map(str, lower.cells), fillvalue=""))
    own = [place for place, (above, below) in enumerate(pairs) if below not in ("", above)]
    if count_numbers(lower) or len(own) < 2 or own[0] == 0:
        return None
    if any(role_of(pairs[place][0]) or label_rank(pairs[place][0]) is not None for place in own):
        return None
    if not any(pairs[place][0] in ("", pairs[place - 1][0]) for place in own):
        return None
    return [below or above for above, below in pairs]


def _joined(upper: Row, lower: Row, options: Options) -> list[str] | None:
    """One header from two rows, if together they name more than either does."""
    if len(upper.cells) < 2 or count_numbers(upper) or count_numbers(lower):
        return None
    names, group = [], ""
    roles = Counter(role_of(str(cell)) for cell in lower.cells)
    has_tests = sum(roles[cell] > 1 for cell in CELLS) > 1
    for above, below in zip_longest(map(str, upper.cells), map(str, lower.cells), fillvalue=""):
        group = above or group
        both = f"{group} {below}"
        split = below and role_of(both) in ("NEP", "NEN")
        if has_tests and group and roles[role_of(below)] > 1 and role_of(below):
            names.append(f"{below} ({group})")  # the name of a test, above its counts
        else:
            names.append(both if split else below or above)
    if (
        has_tests
        and len(set(map(str, upper.cells)) - {""}) > 1
        and (crossed_columns(names) or sets_of(names))
    ):
        return names

    def score(cells: list[Cell] | list[str]) -> tuple[int, int, bool]:
        roles = {role_of(str(cell)) for cell in cells}
        labelled = any(label_rank(str(cell)) is not None for cell in cells)
        main = len(roles & {"TP", "FN", "FP", "TN", "NEP", "NEN"})
        return main, recognised(cells, options), labelled

    return names if score(names) > max(score(upper.cells), score(lower.cells)) else None


def _above(table: Table, start: int) -> list[Finding]:
    """The table's notices, and one for any rows before `start`."""
    if not start:
        return list(table.notices)
    rows = (
        f"row {row.number} ({quoted(row.cells[0] or row.cells[-1], 40)})"
        for row in table.rows[:start]
    )
    if any(count_numbers(row) >= 4 for row in table.rows[:start]):
        text = (
            f"Left out rows with numbers, above the header: {listed(rows, 5)}. If they are "
            "studies, move them below it."
        )
        return [*table.notices, Finding("numbers-above-table", text)]
    text = f"Left out above the table: {listed(rows, 5)}."
    return [*table.notices, routine("rows-above-table", text)]


def _aligned(table: Table, fields: int) -> Table:
    """Check that each line of a text file has its values under the right names."""
    header = table.header or []
    data = [row for row in table.rows if count_numbers(row) >= 2]
    if data and all(row.fields == fields + 1 for row in data) and _has_row_names(header, data):
        return replace(table, header=["", *header], headings=["", *table.headings])
    spaces = table.separator == " "
    if spaces and label_rank(header[0]) is not None:
        table.rows = [_label_rejoined(row, fields) for row in table.rows]
        data = [row for row in table.rows if count_numbers(row) >= 2]
    wrong = [row for row in data if len(row.cells) > fields or (spaces and row.fields < fields)]
    if wrong:
        faults = listed(f"row {row.number} has {len(row.cells)}" for row in wrong)
        raise InputError(
            f"The header has {fields} columns, but {faults} values. Name every column, and put "
            f"quotes around any value that contains the separator {quoted(table.separator)}."
        )
    uneven = [row for row in data if row.fields != fields]
    if uneven and (len(uneven) < len(data) or any(row.fields < len(header) for row in uneven)):
        text = (
            f"The header has {fields} fields, unlike row {listed(str(r.number) for r in uneven)}. "
            "Check that no value there has slipped into another column."
        )
        table.notices.append(Finding("uneven-rows", text))
    return table


def _has_row_names(header: list[str], data: list[Row]) -> bool:
    """Whether each row starts with a name that the header omits, as R's write.table does."""
    if label_rank(header[0]) is not None and not all(is_number(row.at(0)) for row in data):
        return False  # more likely each label has a separator in it
    counts = [column for column, name in enumerate(header) if role_of(name)]
    numbered = [row.at(0) for row in data] == [str(i + 1) for i in range(len(data))]
    return (numbered and 0 in counts) or any(
        not any(is_number(row.at(column)) or is_missing(row.at(column)) for row in data)
        and any(is_number(row.at(column + 1)) for row in data)
        for column in counts
    )


def _label_rejoined(row: Row, fields: int) -> Row:
    """Put back together a label like "Study A 2001" that spaces have cut up."""
    words = [str(cell) for cell in row.cells[: max(len(row.cells) - fields, 0) + 1]]
    if len(words) == 1 or any(is_number(word) and len(word) != 4 for word in words[1:]):
        return row
    return Row(row.number, [" ".join(words), *row.cells[len(words) :]], fields)


def _ordered(table: Table, options: Options) -> Table:
    tops = [table.header] if table.header else [row.cells for row in table.rows[:SEARCHED_ROWS]]
    if any(recognised(cells, Options()) >= 4 for cells in tops):
        text = "This table has a header, so give no order of columns."
        raise refusal("has-header", text, MAP_COLUMNS)
    start = next((i for i, row in enumerate(table.rows) if count_numbers(row)), 0)
    rows, header = table.rows[start:], list(options.order)
    width = max((len(row.cells) for row in rows if count_numbers(row)), default=0)
    if width == len(header) + 1 and not any(is_number(row.at(0)) for row in rows):
        header.insert(0, "study")
    if width != len(header):
        text = (
            f"The table has {width} columns and the order names {len(options.order)}. The label "
            "and any covariates need names too."
        )
        raise refusal("wrong-order", text, GIVE_ORDER)
    body = replace(table, header=header, rows=rows, notices=_above(table, start))
    return _aligned(body, width) if table.separator else body


def _transposed(table: Table, options: Options) -> Table:
    """The last resort: a table with a column for each study."""
    rows = [row for row in table.rows if len(row.cells) > 1]
    names = [row.at(0) for row in rows[:SEARCHED_ROWS] if count_numbers(row)]
    if recognised(names, options) < 4:
        raise no_header(table)
    width = max(len(row.cells) for row in rows)
    check_shape(width, len(rows))
    turned = Table(table.name, header=[as_text(row.at(0)) for row in rows], unit="column")
    for column in range(1, width):
        turned.add(column + 1, [row.at(column) for row in rows])
    text = "The table has a column for each study, and was read so."
    turned.notices = [*table.notices, routine("transposed-table", text)]
    if titles := [f"row {row.number}" for row in table.rows if len(row.cells) == 1]:
        text = f"Left out {listed(titles)}, with nothing beside the first column."
        turned.notices.append(routine("rows-above-table", text))
    return turned


def no_header(table: Table) -> InputError:
    first = next((i for i, row in enumerate(table.rows) if count_numbers(row) >= 4), None)
    if first is not None and (first == 0 or len(table.rows[first - 1].cells) < 4):
        text = (
            "The table has no header, and the order of its columns is never guessed, since "
            "several are in common use."
        )
        return refusal("no-header", text, GIVE_ORDER)
    row = table.rows[first - 1 if first else 0]
    text = (
        f"Found no columns named TP, FN, FP and TN. Row {row.number} has "
        f"{listed((quoted(cell, 40) for cell in row.cells), 30)}."
    )
    remedies = tuple(paired_mappings([as_text(cell) for cell in row.cells]))
    templates = (MAP_COLUMNS, GIVE_HEADER_ROW)
    return InputError(Finding("missing-columns", text, remedies, templates=templates))
