"""The FILE argument and the reading flags, declared once for every command that takes studies."""

import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxvine.cli.options import is_given, pairs, with_flags
from jaxvine.cli.remedies import for_terminal
from jaxvine.data import Studies, read_studies
from jaxvine.data.checks import REPEATED_STUDIES, SHARED_NAMES
from jaxvine.data.studies import describe_columns, describe_roles, proposals
from jaxvine.errors import InputError
from jaxvine.findings import Finding
from jaxvine.presentation.quoting import printable
from jaxvine.presentation.words import counted


def _flag(name: str, description: str, metavar: str | None = None) -> Any:
    return typer.Option(
        name, help=description, metavar=metavar, rich_help_panel="Reading", show_default=False
    )


File = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="The studies: CSV, a workbook, RevMan, or R, Stata or SPSS data."
    ),
]


def _reading_options(
    where: Annotated[
        list[str] | None,
        _flag(
            "--where",
            "Keep only such rows, as in Test=CT, 'risk!=high' or 'year>=2006'. Can be repeated.",
            "CONDITION",
        ),
    ] = None,
    exclude: Annotated[
        list[str] | None, _flag("--exclude", "Leave out this study. Can be repeated.", "NAME")
    ] = None,
    column: Annotated[
        list[str] | None,
        _flag(
            "--column",
            "Give a column its role, as in TP=hits or test=scan. Can be repeated.",
            "ROLE=NAME",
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
) -> dict[str, Any]:
    given = {
        "columns": {
            role: names[0] if len(names) == 1 else names
            for role, names in pairs("--column", column, "TP=hits").items()
        },
        "order": order,
        "where": where,
        "exclude": exclude,
        "sheet": sheet,
        "header_row": header_row,
        "encoding": encoding,
        "decimal": decimal,
        "drop_incomplete": drop_incomplete,
        "ignore_non_evaluable": ignore_non_evaluable,
        "round_counts": round_counts,
        "categorical": categorical,
    }
    return {name: value for name, value in given.items() if is_given(value)}


#: Replaces a command's parameter `reading` by these flags, as `read_studies` names those given.
takes_reading = with_flags("reading", _reading_options)


def say_what_was_read(studies: Studies, file: Path) -> None:
    distinct = len(set(studies.labels)) == len(studies)
    count = counted(len(studies)) if distinct else f"{len(studies):,} rows"
    print(printable(f"Read {count} from {file.name}. {describe_columns(studies)}"), file=sys.stderr)
    if roles := describe_roles(studies):
        print(printable(". ".join(roles)), file=sys.stderr)
    if proposed := proposals(studies):
        print(printable(for_terminal(proposed)), file=sys.stderr)


def _print_notices(findings: Iterable[Finding]) -> None:
    for finding in findings:
        print(printable(f"Notice: {for_terminal(finding)}"), file=sys.stderr)


def _joins_namesakes(arguments: dict[str, Any]) -> bool:
    """Whether the flags choose a model in which rows of one name are one study."""
    is_clustered = arguments.get("model") == "clustered"
    return bool(is_clustered or arguments.get("tests") or arguments.get("thresholds"))


@contextmanager
def reading_aloud(file: Path, reading: dict[str, Any], joins_namesakes: bool) -> Iterator[Studies]:
    """The studies, for a block. What was read as what, and any notices, go to standard error."""
    studies = read_studies(file, **reading)
    say_what_was_read(studies, file)
    # A result carries the notices that bear on it as warnings. Without one they are said here.
    notices = [one for one in studies.findings if not one.bears_on_conclusion]
    warnings = [one for one in studies.findings if one.bears_on_conclusion]
    if joins_namesakes:
        notices = [one for one in notices if one.code != SHARED_NAMES]
        warnings = [one for one in warnings if one.code != REPEATED_STUDIES]
    _print_notices(notices)
    try:
        yield studies
    except InputError:
        _print_notices(warnings)
        raise


def reads_studies(command: Callable[..., Any]) -> Callable[..., Any]:
    """Make a command whose first parameter is `studies` take FILE and the reading flags instead.

    Put it below `@app.command()`.
    """
    file = inspect.Parameter("file", inspect.Parameter.KEYWORD_ONLY, annotation=File)
    flags = inspect.signature(_reading_options).parameters.values()
    _, *own = inspect.signature(command, eval_str=True).parameters.values()

    @wraps(command)
    def with_reading(file: Path, **arguments: Any) -> Any:
        reading = _reading_options(**{item.name: arguments.pop(item.name) for item in flags})
        with reading_aloud(file, reading, _joins_namesakes(arguments)) as studies:
            return command(studies, **arguments)

    # typer passes everything by keyword, which also frees the order of the defaults.
    parameters = [item.replace(kind=item.KEYWORD_ONLY) for item in (file, *own, *flags)]
    with_reading.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_reading.__annotations__ = {item.name: item.annotation for item in parameters}
    return with_reading
