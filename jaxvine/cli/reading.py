"""The FILE argument and the reading flags, declared once for every command that takes studies."""

import inspect
import sys
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxvine.cli.options import pairs
from jaxvine.data import Studies, doubts, read_studies
from jaxvine.data.studies import describe_columns
from jaxvine.errors import InputError
from jaxvine.presentation.quoting import printable, quoted
from jaxvine.presentation.words import counted


def _flag(name: str, description: str, metavar: str | None = None) -> Any:
    return typer.Option(
        name, help=description, metavar=metavar, rich_help_panel="Reading", show_default=False
    )


def _read(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="The studies: CSV, a workbook, RevMan 5, or R, Stata or SPSS data."
        ),
    ],
    where: Annotated[
        list[str] | None,
        _flag("--where", "Keep only such rows, as in Test=CT. Can be repeated.", "NAME=VALUE"),
    ] = None,
    column: Annotated[
        list[str] | None,
        _flag(
            "--column", "Read a cell from this column, as in TP=hits. Can be repeated.", "CELL=NAME"
        ),
    ] = None,
    order: Annotated[
        str | None,
        _flag("--order", "The columns of a file with no header, in its own order.", "NAMES"),
    ] = None,
    sheet: Annotated[
        str | None, _flag("--sheet", "The sheet, R object or RevMan test to read.", "NAME")
    ] = None,
    header_row: Annotated[
        int | None, _flag("--header-row", "The row that has the column names, from 1.", "N")
    ] = None,
    encoding: Annotated[
        str | None, _flag("--encoding", "The encoding of a text file, as in cp1250.", "NAME")
    ] = None,
    decimal: Annotated[
        str | None, _flag("--decimal", "The decimal mark, '.' or ',', if 1.234 is unclear.", "MARK")
    ] = None,
    drop_incomplete: Annotated[
        bool, _flag("--drop-incomplete", "Leave out rows with a missing count.")
    ] = False,
    ignore_non_evaluable: Annotated[
        bool, _flag("--ignore-non-evaluable", "Read only the 2x2 tables.")
    ] = False,
    round_counts: Annotated[
        bool, _flag("--round-counts", "Round counts that were calculated back from percentages.")
    ] = False,
    categorical: Annotated[
        list[str] | None,
        _flag("--categorical", "Take this column's numbers as codes. Can be repeated.", "COLUMN"),
    ] = None,
) -> Studies:
    columns = pairs("--column", column, "TP=hits")
    for cell, names in columns.items():
        if len(names) > 1:
            raise InputError(f"--column gives {quoted(cell)} more than once. Give it once.")
    studies = read_studies(
        file,
        columns={cell: names[0] for cell, names in columns.items()},
        order=order,
        where=pairs("--where", where, "Test=CT"),
        sheet=sheet,
        header_row=header_row,
        encoding=encoding,
        decimal=decimal,
        drop_incomplete=drop_incomplete,
        ignore_non_evaluable=ignore_non_evaluable,
        round_counts=round_counts,
        categorical=categorical,
    )
    distinct = len(set(studies.labels)) == len(studies)
    count = counted(len(studies)) if distinct else f"{len(studies):,} rows"
    print(printable(f"Read {count} from {file.name}. {describe_columns(studies)}"), file=sys.stderr)
    return studies


def _print_notices(notices: Iterable[str]) -> None:
    for notice in notices:
        print(printable(f"Notice: {notice}"), file=sys.stderr)


def reads_studies(command: Callable[..., Any]) -> Callable[..., Any]:
    """Make a command whose first parameter is `studies` take FILE and the reading flags instead.

    Put it below `@app.command()`. What was read as what, and any notices, go to standard error.
    """
    file, *flags = inspect.signature(_read).parameters.values()
    _, *own = inspect.signature(command, eval_str=True).parameters.values()

    @wraps(command)
    def with_reading(**arguments: Any) -> Any:
        studies = _read(**{item.name: arguments.pop(item.name) for item in (file, *flags)})
        # A result carries the doubtful notices as warnings. Without a result they are said here.
        doubtful = doubts(studies, prevalence=False)
        _print_notices(notice for notice in studies.notices if notice not in doubtful)
        try:
            return command(studies, **arguments)
        except InputError:
            _print_notices(notice for notice in studies.notices if notice in doubtful)
            raise

    # typer passes everything by keyword, which also frees the order of the defaults.
    parameters = [item.replace(kind=item.KEYWORD_ONLY) for item in (file, *own, *flags)]
    with_reading.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_reading.__annotations__ = {item.name: item.annotation for item in parameters}
    return with_reading
