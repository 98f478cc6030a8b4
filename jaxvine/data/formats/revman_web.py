"""RevMan Web's data package: a zip of CSV files, of which the counts and the quality are read."""

import zipfile
from collections.abc import Mapping

from jaxvine.data.formats.archive import parts
from jaxvine.data.formats.decoding import decode
from jaxvine.data.formats.delimited import read_text
from jaxvine.data.formats.review_tests import Entry, tables_of_tests
from jaxvine.data.options import Options
from jaxvine.data.studies import CELLS
from jaxvine.data.table import Cell, Table, as_text, check_shape
from jaxvine.errors import InputError
from jaxvine.findings import Finding
from jaxvine.presentation.quoting import listed, quoted

_COUNTS, _QUALITY = "study-test-data.csv", "risk-of-bias.csv"
_JUDGEMENT = "domain (judgement):"


def is_package(archive: zipfile.ZipFile) -> bool:
    """Whether a zip archive has the file in which RevMan Web keeps the counts."""
    return bool(_named(archive, _COUNTS))


def read_package(archive: zipfile.ZipFile, options: Options) -> list[Table]:
    """A table for each test that has data, or one for all if `where` selects by test."""
    wanted = [*_named(archive, _COUNTS), *_named(archive, _QUALITY)]
    if len(_named(archive, _COUNTS)) > 1 or len(wanted) > 2:
        raise InputError(
            f"The zip archive holds several reviews: {listed(map(quoted, wanted))}. Give the data "
            "package of one."
        )
    contents = {name: data for name, data in parts(archive) if name in wanted}
    counts, *others = (_table(name, contents[name], options) for name in wanted)
    study, test, *cells = (_place(counts, name) for name in ("Study", "Test", *CELLS[:4]))
    names, judged = _judgements(others[0]) if others else ([], {})
    check_shape(len(counts.rows), len(names) + 6)
    number = _place(counts, "Test number", test)
    tests: dict[tuple[Cell, Cell], list[Entry]] = {}
    for row in counts.rows:
        label = as_text(row.at(study))
        entry = Entry(label, [row.at(cell) for cell in cells], judged.get(label.casefold(), []))
        tests.setdefault((row.at(number), row.at(test)), []).append(entry)
    if not tests:
        raise InputError(f"{quoted(counts.name)} has no rows. Fill in the review's data tables.")
    titles = [title for _, title in tests]
    by_name = [
        (f"{title} (test {key})" if titles.count(title) > 1 else str(title), entries)
        for (key, title), entries in tests.items()
    ]
    tables = tables_of_tests(by_name, names, options)
    for table in tables:
        table.notices += [notice for file in (counts, *others) for notice in file.notices]
    return tables


def _named(archive: zipfile.ZipFile, ending: str) -> list[str]:
    # macOS adds a file "._NAME" of attributes for each file that it packs.
    return [
        name
        for name in archive.namelist()
        if name.casefold().endswith(ending) and not name.rpartition("/")[2].startswith("._")
    ]


def _table(name: str, content: bytes, options: Options) -> Table:
    """One of the CSV files, whose first row names its columns."""
    text, notices = decode(content, options.encoding)
    table = read_text(text, options, separators=(",", ";", "\t"))
    table.name = name
    table.notices += notices
    table.header = [as_text(cell) for cell in table.rows.pop(0).cells] if table.rows else []
    return table


def _place(table: Table, column: str, otherwise: int | None = None) -> int:
    names = [name.casefold() for name in table.header or ()]
    if column.casefold() in names:
        return names.index(column.casefold())
    if otherwise is None:
        raise InputError(
            f"{quoted(table.name)} in this RevMan data package has no column {quoted(column)}. "
            "Unpack the archive, and give the table of counts as a CSV file."
        )
    return otherwise


def _judgements(table: Table) -> tuple[list[str], Mapping[str, list[Cell]]]:
    """The domains' questions, and each study's answers. Support and signalling questions go."""
    questions = {
        place: name[len(_JUDGEMENT) :].strip()
        for place, name in enumerate(table.header or ())
        if name.casefold().startswith(_JUDGEMENT)
    }
    if not questions:
        table.notices.append(
            Finding("no-judgements", f"Found no judgements of a domain in {quoted(table.name)}.")
        )
        return [], {}
    study = _place(table, "Study")
    judged: dict[str, list[Cell]] = {}
    for row in table.rows:
        answers = [row.at(place) for place in questions]
        if judged.setdefault(as_text(row.at(study)).casefold(), answers) != answers:
            raise InputError(
                f"{quoted(table.name)} judges {quoted(row.at(study))} twice, and differently. "
                "Give each study one row there."
            )
    return list(questions.values()), judged
