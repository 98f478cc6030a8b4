"""The data files of Stata and SPSS. Coded values give their labels, as R's factors do."""

import io
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import chain
from typing import Any

from jaxvine.data.formats.decoding import decode_each
from jaxvine.data.limits import MAX_BYTES, MAX_CELLS, MAX_ROWS, too_large
from jaxvine.data.names import role_of, share_of
from jaxvine.data.options import Options
from jaxvine.data.table import Table, check_shape
from jaxvine.errors import InputError
from jaxvine.findings import Finding, Remedy
from jaxvine.runtime.library_warnings import quietly

_FIRST_UNICODE_FORMAT = 118


def read_stata(content: bytes, options: Options) -> Table:
    from pandas.io.stata import StataReader

    class Reader(StataReader):
        def _set_encoding(self) -> None:
            self._encoding = "latin-1"  # which keeps each byte, to be decoded below

    # pandas leaves odd dates as numbers, with a warning.
    with quietly("pandas"), Reader(io.BytesIO(content), convert_categoricals=False) as reader:
        titles = reader.variable_labels()
        check_shape(reader._nobs, len(titles))
        frame = reader.read()
        sets = reader.value_labels()
        codes = {name: sets.get(key, {}) for name, key in zip(titles, reader._lbllist, strict=True)}
        forms = dict(zip(titles, reader._fmtlist, strict=True))
        is_unicode = reader._format_version >= _FIRST_UNICODE_FORMAT
    columns = {name: _stata_values(values, forms[name]) for name, values in frame.items()}
    labels = (label for own in codes.values() for label in own.values())
    texts = chain(titles, titles.values(), labels, *columns.values())
    spelt, notices = _spellings(texts, is_unicode, options.encoding)
    table = _table(
        {spelt.get(name, name): [spelt.get(x, x) for x in own] for name, own in columns.items()},
        {spelt.get(name, name): spelt.get(title, title) for name, title in titles.items()},
        {
            spelt.get(name, name): {code: spelt.get(label, label) for code, label in own.items()}
            for name, own in codes.items()
        },
    )
    table.notices += notices
    return table


def _stata_values(values: Any, form: str) -> list[Any]:
    if re.match("%-?ty", form):  # a year, which pandas makes its first of January
        return [getattr(value, "year", value) for value in values]
    # Stata's usual type is a 4-byte float, in which 0.8 widens to 0.800000011920929.
    if values.dtype == "f4":
        return [float(str(value)) for value in values.to_numpy()]
    return values.tolist()


def _spellings(
    values: Iterable[Any], is_unicode: bool, encoding: str | None
) -> tuple[dict[str, str], list[Finding]]:
    """For each text that was read as Latin-1 and is not ASCII, what it says. And any notice.

    Up to Stata 13 a file is in its computer's code page, and does not say which. Later files are in
    UTF-8, but for texts that were carried over from earlier ones.
    """
    spelt, old = {}, {}
    for text in dict.fromkeys(x for x in values if isinstance(x, str) and not x.isascii()):
        old[text] = text.encode("latin-1")
        if is_unicode:
            with suppress(UnicodeError):
                spelt[text] = old[text].decode("utf-8")
                del old[text]
    if not old:
        return spelt, []
    decoded, notices = decode_each(list(old.values()), encoding)
    return spelt | dict(zip(old, decoded, strict=True)), notices


def read_spss(content: bytes, options: Options) -> Table:
    import pyreadstat

    failures = pyreadstat.ReadstatError, UnicodeError
    try:
        return _spss_table(content, options.encoding)
    except failures as error:
        # Old files often declare the wrong code page. That is the cause if another one reads them.
        for encoding in ("utf-8", "cp1252", "iso-8859-1"):
            try:
                _spss_table(content, encoding)
            except failures:
                continue
            said = "was given" if options.encoding else "it declares"
            text = f"The SPSS file's text is not in the encoding that {said}."
            remedy = Remedy(f"Read it as {encoding}, and check the names", {"encoding": encoding})
            raise InputError(Finding("wrong-encoding", text, (remedy,))) from error
        raise


def _spss_table(content: bytes, encoding: str | None) -> Table:
    import pyreadstat

    def read(**how: Any) -> Any:
        with quietly("pyreadstat"):
            file = io.BytesIO(content)
            return pyreadstat.read_sav(file, output_format="dict", encoding=encoding, **how)

    _, about = read(metadataonly=True)
    width = max(len(about.column_names), 1)
    check_shape(about.number_rows or 0, width)
    # A file need not say how many rows it has, and compression hides how long they are.
    fitting = MAX_BYTES // max(sum(about.variable_storage_width.values()), 1)
    columns, about = read(row_limit=min(MAX_ROWS, MAX_CELLS // width, fitting) + 1)
    rows = max(map(len, columns.values()), default=0)
    check_shape(rows, width)
    if rows > fitting:
        raise too_large(f"more than {MAX_BYTES // 10**6} MB once unpacked")
    return _table(columns, about.column_names_to_labels, about.variable_value_labels)


def _table(
    columns: Mapping[str, Any], titles: Mapping[str, str | None], codes: Mapping[str, Any]
) -> Table:
    """A variable goes by its name, unless only its label says that it holds counts."""

    def name_of(name: str) -> str:
        title = titles.get(name) or ""
        known = [role_of(text) or share_of(text) for text in (name, title)]
        return title if known[1] and not known[0] else name

    values = [[codes.get(name, {}).get(x, x) for x in column] for name, column in columns.items()]
    return Table.of_columns("", map(name_of, columns), values)
