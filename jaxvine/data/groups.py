"""A review's columns by name, and its rows by study, where a study can have several."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from jaxvine.data.names import STUDY, find_column, spelling
from jaxvine.data.numerals import is_missing
from jaxvine.data.repeats import find_repeats
from jaxvine.data.studies import Studies, Value
from jaxvine.data.table import as_text
from jaxvine.errors import InputError
from jaxvine.findings import Finding, Remedy
from jaxvine.presentation.quoting import listed, quoted


def covariate_names(studies: Studies) -> list[str]:
    return [name for name, _ in studies._covariates]


def column_of(studies: Studies, name: str) -> tuple[str, tuple[Value, ...]]:
    """A covariate's own name and its values, however the user spells it."""
    names = covariate_names(studies)
    if not names or (name.isdecimal() and name not in names):
        raise InputError(
            f"There is no column {quoted(name)} besides the counts and the study names. Add one, "
            "or give its name."
        )
    return studies._covariates[names.index(name) if name in names else find_column(names, name)]


def columns_with_role(studies: Studies, role: str) -> tuple[str, ...]:
    """The names of the covariates with a role such as "test". Proposals are not among them."""
    return tuple(column.name for column, _ in studies._described() if column.role == role)


def is_blank(value: Value) -> bool:
    return value is None or is_missing(value)


def categories(studies: Studies, name: str, what: str) -> list[str]:
    """Each row's value as text. Spellings that differ only in case take the first one's."""
    name, values = column_of(studies, name)
    if blanks := set(filter(is_blank, set(values))):
        blank = (rows_named(studies, [i]) for i, value in enumerate(values) if value in blanks)
        raise InputError(
            f"{quoted(name)} gives no {what} for {listed(blank, 5)}. Fill it in, or leave those "
            "rows out."
        )
    first: dict[str, str] = {}
    texts = (as_text(value if value is not None else "").strip() for value in values)
    return [first.setdefault(text.casefold(), text) for text in texts]


def rows_named(studies: Studies, rows: Sequence[int] | np.ndarray) -> str:
    """Such as "'Alder 2011' (data rows 3 and 4)"."""
    numbers = listed(str(row + 1) for row in rows)
    unit = "data rows" if len(rows) > 1 else "data row"
    return f"{quoted(studies.labels[rows[0]], 40)} ({unit} {numbers})"


def study_numbers(studies: Studies) -> np.ndarray:
    """For each row, its study's number from 0. Rows with one name are one study."""
    return np.array(_numbered(studies.labels))


@lru_cache(maxsize=8)
def _numbered(labels: tuple[str, ...]) -> tuple[int, ...]:
    numbers: dict[object, int] = {}
    return tuple(numbers.setdefault(spelling(name), len(numbers)) for name in labels)


def first_rows(numbers: np.ndarray) -> np.ndarray:
    return np.unique(numbers, return_index=True)[1]


def with_columns(studies: Studies, columns: Mapping[str, Sequence[Value] | None]) -> Studies:
    """With these covariates set, or for None left out."""
    merged = (dict(studies._covariates) | dict(columns)).items()
    return replace(studies, _covariates=tuple((k, tuple(v)) for k, v in merged if v is not None))


def with_finding(studies: Studies, finding: Finding) -> Studies:
    """With one more notice. If it bears on the conclusion, every fit of the studies warns of it."""
    return replace(
        studies, notices=(*studies.notices, str(finding)), _findings=(*studies._findings, finding)
    )


def split_studies(studies: Studies) -> list[Finding]:
    """A warning if rows with different names look like one study."""
    heads = studies.take(first_rows(study_numbers(studies)))
    if not (repeats := find_repeats(heads, by_setting=False)):
        return []
    same = (" = ".join(quoted(heads.labels[i], 30) for i in rows[:4]) for rows in repeats.groups)
    text = (
        f"Rows are one study when they share its name, and these names look like one study: "
        f"{listed(same, 3)}. If they are, its patients count twice. Give such rows one name."
    )
    if repeats.column is None:
        return [Finding("split-study", text)]
    action = f"Take the names from {quoted(repeats.column, 40)}"
    return [Finding("split-study", text, (Remedy(action, {"columns": {STUDY: repeats.column}}),))]
