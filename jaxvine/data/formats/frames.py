"""pandas and polars frames and mappings of columns, read without importing either library."""

from collections.abc import Mapping, Sized
from typing import Any

from jaxvine.data.studies import Studies
from jaxvine.data.table import Table, check_shape
from jaxvine.errors import InputError
from jaxvine.presentation.quoting import listed, quoted


def read_frame(source: Any) -> Table:
    """The table of anything that has named columns."""
    if isinstance(source, Studies):
        source = source.to_frame()
    if hasattr(source, "collect_schema") and hasattr(source, "collect"):
        source = source.collect()
    if hasattr(source, "get_columns"):
        columns = [(column.name, column) for column in source.get_columns()]
    elif hasattr(source, "iloc") and hasattr(source, "columns"):
        columns = [*_index_columns(source.index), *source.items()]
    elif isinstance(source, Mapping):
        columns = list(source.items())
    else:
        raise InputError(
            f"Cannot read studies from a {type(source).__name__}. Give a path, a data frame or a "
            "mapping of columns. For an array of TP, FN, FP, TN, use Studies.from_counts."
        )
    for name, values in columns:
        scalar = getattr(values, "ndim", 1) != 1
        if scalar or isinstance(values, str | bytes | set) or not isinstance(values, Sized):
            raise InputError(f"The column {quoted(name)} must be a list with one value a study.")
    lengths = {len(values) for _, values in columns}
    if len(lengths) > 1:
        sizes = listed(f"{quoted(name)} has {len(values)}" for name, values in columns)
        raise InputError(f"Every column needs one value a study, but {sizes}.")
    check_shape(max(lengths, default=0), len(columns))
    names = (" ".join(map(str, name)) if isinstance(name, tuple) else name for name, _ in columns)
    return Table.of_columns("", names, [_values(values) for _, values in columns])


def _index_columns(index: Any) -> list[tuple[Any, Any]]:
    """The levels of a pandas index, unless it only numbers the rows."""
    levels = (index.get_level_values(level) for level in range(index.nlevels))
    return [(v.name, v) for v in levels if v.name is not None or v.dtype.kind not in "iu"]


def _values(column: Any) -> list[Any]:
    if isinstance(column, Mapping):  # as DataFrame.to_dict gives
        return list(column.values())
    return column.tolist() if hasattr(column, "tolist") else list(column)
