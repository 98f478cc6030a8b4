"""Telling the rows of studies from notes and totals."""

import re
from dataclasses import replace
from itertools import groupby

import numpy as np

from jaxvine.data.columns import Layout
from jaxvine.data.numerals import CountReader, is_missing, is_number
from jaxvine.data.table import Row, Table, as_text
from jaxvine.findings import Finding
from jaxvine.presentation.quoting import listed, quoted

_TOTAL = r"(?i)\W*(grand |sub-? ?)?totals?\b"
_SUMMARY = r"(?i)\W*(sum|overall|pooled|combined|summary|mean|median|average|all( studies)?)\W*"
# What a study's name is not, and the only words in it that have no capital.
_NOTE = r"(?i)\W|(foot)?notes?\b|(source|legend|key|table|abbreviation|comment|reference)s?\b"
_PARTICLES = "et|al|and|van|von|de[nlr]?|d[aiou]s?|l[ae]|el|te[nr]|bin|[a-z]"
_LEFT_OUT = {
    "total": "a total row. If it is a study, give it another name",
    "header": "a repeat of the header. If another test's table starts there, fit the two apart",
    "note": "a note with no counts",
    "sum": "a total row, being the sum of other rows. If it is a study, move it up among them",
}


def locate(table: Table, layout: Layout, row: Row) -> str:
    """A row as messages name it: "row 16 ('Study O')"."""
    label = layout.label_of(row) or next((c for c in row.cells[:1] if not is_number(c)), "")
    parts = [quoted(label, 40)] if label else []
    if table.set_column is not None:
        kind = "test" if layout.columns[table.set_column].key == "test" else "set"
        parts.append(f"{kind} {quoted(row.at(table.set_column), 30)}")
    return f"{table.unit} {row.number}" + (f" ({', '.join(parts)})" if parts else "")


def study_rows(
    table: Table, layout: Layout, reader: CountReader, notices: list[Finding]
) -> list[Row]:
    """The rows that stand for studies. Each other row gets a notice."""
    kept: list[Row] = []
    others: dict[str, list[Row]] = {}
    column = table.set_column
    # Each set that stood beside others has its own last row and its own totals.
    for _, rows in groupby(table.rows, lambda row: column is None or row.at(column)):
        kept += _sorted_out(replace(table, rows=list(rows)), layout, reader, others)
    for kind, left_out in others.items():
        places = listed(locate(table, layout, row) for row in left_out)
        text = f"Left out {places} as {_LEFT_OUT[kind]}."
        notices.append(Finding(f"{kind}-rows", text, bears_on_conclusion=kind != "note"))
    return kept


def _sorted_out(
    table: Table, layout: Layout, reader: CountReader, others: dict[str, list[Row]]
) -> list[Row]:
    """The rows of studies. The rest are added to `others`, by their kind."""
    header = [name.casefold() for name in table.header or []]
    numeric = [any(is_number(row.at(column)) for column in layout.counted) for row in table.rows]
    last = max((i for i, found in enumerate(numeric) if found), default=len(numeric))
    kept: list[Row] = []
    for index, row in enumerate(table.rows):
        if _is_named_total(layout, row):
            kind = "total"
        elif numeric[index]:
            kind = None
        elif all(header[c : c + 1] == [as_text(row.at(c)).casefold()] for c in layout.counted):
            kind = "header"
        else:
            below = index > last and table.free_form
            adjoins = bool(kept) and kept[-1].number == row.number - 1
            own = row._replace(cells=row.cells[: table.set_column])
            kind = "note" if _is_note(layout, own, below, adjoins) else None
        (others.setdefault(kind, []) if kind else kept).append(row)
    if sums := _sums_of_others(kept, layout, reader):
        others.setdefault("sum", []).extend(kept[index] for index in sorted(sums))
    return [row for index, row in enumerate(kept) if index not in sums]


def _is_named_total(layout: Layout, row: Row) -> bool:
    label = as_text(row.at(layout.label[0])) if layout.label else ""
    if label:
        return bool(re.match(_TOTAL, label[:80]) or re.fullmatch(_SUMMARY, label[:80]))
    # Outside the labels, "Total body MRI" is not a total.
    first = next(str(cell) for cell in row.cells if cell != "")
    return bool(re.fullmatch(_TOTAL + r"( ?\(.*\))?\W*", first[:80]))


def _is_note(layout: Layout, row: Row, below_table: bool, adjoins: bool) -> bool:
    text = " ".join(map(str, row.cells)).strip()
    if text.startswith(("#", "//")) or not text.strip("-=:_+ "):
        return True
    # A line of counts with the wrong separator or a stray quote is a study, not a note.
    if not below_table or re.search(r"(\d ?[,; |] ?\d+)( ?[,; |] ?\d+){2}", text[:1000]):
        return False
    cells = [row.at(column) for column in layout.counted]
    if all(cells) or any(cell != "" and is_missing(cell) for cell in cells):
        return False
    filled = [cell for cell in row.cells if cell != ""]
    label = layout.label_of(row)
    if any(cells) or re.match(_NOTE, label or text):
        return True
    # With no counts, a row is still a study if it has a study's other values, or its name.
    if (adjoins or label) and (len(filled) > 2 or any(map(is_number, filled))):
        return False
    return not (_is_name(label) and (adjoins or re.search(r"(19|20)\d\d", label)))


def _is_name(text: str) -> bool:
    """Whether a text reads like "van der Berg et al. 2010", and not like a sentence."""
    words = re.findall(r"[^\W\d_]+", text[:200])
    prose = [w for w in words[1:] if w.islower() and not re.fullmatch(_PARTICLES, w)]
    return 0 < len(words) <= 8 and not prose and not re.search("[:=]", text)


def _sums_of_others(rows: list[Row], layout: Layout, reader: CountReader) -> set[int]:
    """The positions of totals that their numbers give away, whatever they are called."""
    read = [[reader.read(row.at(column)) for column in layout.counted] for row in rows]
    counts = np.array([[n if isinstance(n, int) else 0 for n in row] for row in read], np.int64)
    sums: set[int] = set()
    running = np.zeros(len(layout.counted), np.int64)
    starts = {running.tobytes(): 0}
    for index, (row, own) in enumerate(zip(rows, counts, strict=True)):
        # A subtotal: no study's name, and the sum of two or more rows just above it.
        start = starts.get((running - own).tobytes(), index)
        if layout.label and own.any() and index - start >= 2:
            label = as_text(row.at(layout.label[0]))
            if not label or re.search(r"(?i)total|\b(sum|all|overall|pooled|combined)\b", label):
                sums.add(index)
                continue
        running += own
        starts[running.tobytes()] = index + 1
    # Of only three rows, one may be the sum of the other two by chance.
    for index in (len(rows) - 1, 0) if len(rows) - len(sums) > 3 else ():
        if running.any() and index not in sums and (2 * counts[index] == running).all():
            return sums | {index}
    return sums
