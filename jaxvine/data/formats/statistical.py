"""The data files of Stata and SPSS. Coded values give their labels, as R's factors do."""

import io
from collections.abc import Mapping
from typing import Any

from jaxvine.data.limits import MAX_BYTES, MAX_CELLS, MAX_ROWS, too_large
from jaxvine.data.names import role_of, share_of
from jaxvine.data.options import Options
from jaxvine.data.table import Table, check_shape
from jaxvine.runtime.library_warnings import quietly


def read_stata(content: bytes) -> Table:
    from pandas.io.stata import StataReader

    # pandas blames its caller for a guessed encoding, and leaves odd dates as numbers.
    with (
        quietly("(pandas|jaxvine)", UnicodeWarning),
        quietly("pandas"),
        StataReader(io.BytesIO(content), convert_categoricals=False) as reader,
    ):
        titles = reader.variable_labels()
        check_shape(reader._nobs, len(titles))
        frame = reader.read()
        sets = reader.value_labels()
        codes = {name: sets.get(key, {}) for name, key in zip(titles, reader._lbllist, strict=True)}
    # Stata's usual type is a 4-byte float, in which 0.8 widens to 0.800000011920929.
    columns = {
        name: [float(str(x)) for x in values.to_numpy()]
        if values.dtype == "f4"
        else values.tolist()
        for name, values in frame.items()
    }
    return _table(columns, titles, codes)


def read_spss(content: bytes, options: Options) -> Table:
    import pyreadstat

    def read(**how: Any) -> Any:
        with quietly("pyreadstat"):
            file = io.BytesIO(content)
            return pyreadstat.read_sav(file, output_format="dict", encoding=options.encoding, **how)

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
