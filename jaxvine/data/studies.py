"""The validated table of studies that every analysis starts from."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxvine.data.limits import MAX_COUNT, MAX_STUDIES
from jaxvine.data.names import STUDY, UNUSED
from jaxvine.data.roles import (
    BY_NAME,
    COUNT,
    FROM_LAYOUT,
    NOT_NEEDED,
    QUALITY,
    ROLES,
    TOTAL,
    Column,
    covariate_roles,
)
from jaxvine.data.saved import finding_of_old_notice
from jaxvine.data.values import CELLS as CELLS
from jaxvine.data.values import Covariates, plain_value
from jaxvine.data.values import Value as Value
from jaxvine.errors import InputError
from jaxvine.files import protect
from jaxvine.findings import Finding, Remedy, routine, sentences
from jaxvine.presentation.quoting import listed, printable, quoted
from jaxvine.presentation.tables import aligned, as_html, html_table

if TYPE_CHECKING:
    import pandas as pd

#: Format 1 has no roles and no findings.
_FORMAT_VERSION = 2
_ROWS_SHOWN = 40


@dataclass(frozen=True, eq=False, repr=False)
class Studies:
    """One 3x2 or 2x2 table a study, with labels and covariates.

    Make one with `read_studies` or `Studies.from_counts`. Two are equal when their counts, labels
    and covariates are, wherever they were read from.

    Attributes:
        counts: Read-only integers of shape (studies, 6), in the order TP, FN, FP, TN, NEP, NEN.
            NEP and NEN are the non-evaluable results among the diseased and the non-diseased.
        labels: A name for each study. Names may repeat.
        notices: What the reader left out, assumed or found doubtful.
        source: The path of the file that was read, if any. No output replaces that file.
    """

    counts: NDArray[np.int64]
    labels: tuple[str, ...] = ()
    notices: tuple[str, ...] = field(default=(), kw_only=True)
    source: str | None = field(default=None, kw_only=True)
    _covariates: Covariates = field(default=(), kw_only=True)
    _columns: tuple[tuple[str, str], ...] = field(default=(), kw_only=True)
    _findings: tuple[Finding, ...] = field(default=(), kw_only=True)
    _roles: tuple[Column, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        counts = _checked_counts(self.counts)
        size = len(counts)
        labels = tuple(map(str, self.labels)) or tuple(f"Study {i + 1}" for i in range(size))
        if len(labels) != size:
            raise InputError(f"There are {size} studies and {len(labels)} labels. Give one each.")
        for name, values in self._covariates:
            if len(values) != size:
                raise InputError(
                    f"There are {size} studies and {len(values)} values of {quoted(name)}. "
                    "Give one each."
                )
        object.__setattr__(self, "counts", counts)
        object.__setattr__(self, "labels", labels)
        self._complete_roles()
        protect(self.source)

    def _complete_roles(self) -> None:
        """Give a role to each covariate that came without one."""
        known = {column.name for column in self._roles}
        if new := tuple(pair for pair in self._covariates if pair[0] not in known):
            object.__setattr__(self, "_roles", (*self._roles, *covariate_roles(new, self._roles)))

    def _described(self) -> list[tuple[Column, tuple[Value, ...]]]:
        """Each covariate's role and values."""
        roles = {column.name: column for column in self._roles}
        return [(roles[name], values) for name, values in self._covariates]

    def _file_roles(self) -> list[Column]:
        """The roles of the source's own columns."""
        present = dict(self._covariates)
        columns = []
        if not any(column.role == COUNT for column in self._roles):
            # They came from an array, or were saved in format 1.
            cells = CELLS if self.has_non_evaluable else CELLS[:4]
            sources = self._columns or [(cell, cell) for cell in cells]
            columns = [Column(name, key, BY_NAME) for key, name in sources]
        for column in self._roles:
            is_gone = column.name not in present and column.part is None
            if column.ground == FROM_LAYOUT:
                continue
            if is_gone and column.role not in (COUNT, TOTAL, STUDY, UNUSED):
                column = Column(column.name, UNUSED, NOT_NEEDED)
            columns.append(column)
        return columns

    @classmethod
    def from_counts(
        cls,
        counts: ArrayLike,
        labels: Iterable[str] | None = None,
        covariates: Mapping[str, Iterable[Any]] | pd.DataFrame | None = None,
    ) -> Studies:
        """Studies from an array with the columns TP, FN, FP, TN and, optionally, NEP, NEN."""
        names = [str(name).upper() for name in getattr(counts, "columns", CELLS)]
        if names != list(CELLS[: len(names)]):
            raise InputError("For a data frame use read_studies, which matches columns by name.")
        if isinstance(labels, str):
            raise InputError("Give labels as a list with one name a study, not as one string.")
        return cls(
            counts,  # type: ignore[arg-type]
            () if labels is None else tuple(labels),
            _covariates=() if covariates is None else _plain_covariates(covariates),
        )

    @property
    def has_non_evaluable(self) -> bool:
        """Whether any study has a non-evaluable result."""
        return bool(self.counts[:, 4:].any())

    @property
    def columns(self) -> dict[str, str]:
        """What each cell and the labels were read from, such as {"FN": "cases - TP"}."""
        return dict(self._columns)

    @property
    def roles(self) -> pd.DataFrame:
        """A row for each column of the file: its role, on what ground, and any proposal.

        `key` is what it holds, as a key of `columns`. `part` is its test or set, side by side.
        """
        import pandas as pd

        fields = ["role", "key", "part", "ground", "proposal"]
        rows = [[c.name, *(getattr(c, name) or "" for name in fields)] for c in self._file_roles()]
        return pd.DataFrame(rows, columns=["column", *fields])

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The notices, each with its code and remedies. A bare sentence bears on the conclusion."""
        known = {str(finding): finding for finding in self._findings}
        return tuple(known.get(notice) or Finding("notice", notice) for notice in self.notices)

    @property
    def covariates(self) -> pd.DataFrame:
        """A new data frame of the other columns, a row a study, numeric where the values are."""
        import pandas as pd

        return pd.DataFrame(
            {name: list(values) for name, values in self._covariates}, index=range(len(self))
        )

    def take(self, indices: ArrayLike) -> Studies:
        """The studies at these positions, or those where a boolean mask is true."""
        wanted = np.atleast_1d(np.asarray(indices))
        try:
            rows = np.arange(len(self))[wanted].ravel().tolist() if wanted.size else []
        except IndexError as error:
            raise InputError(f"Cannot take these from {len(self)} studies: {error}.") from error
        return replace(
            self,
            counts=self.counts[rows],
            labels=tuple(self.labels[row] for row in rows),
            _covariates=tuple(
                (name, tuple(values[row] for row in rows)) for name, values in self._covariates
            ),
        )

    def with_counts(self, counts: ArrayLike) -> Studies:
        """The same labels and covariates with other counts, which come from no file."""
        return Studies(
            counts,  # type: ignore[arg-type]
            self.labels,
            _covariates=self._covariates,
            _roles=self._roles,
        )

    def to_frame(self) -> pd.DataFrame:
        """A data frame with the column `study`, the six cells and the covariates."""
        import pandas as pd

        frame = pd.DataFrame(self.counts.copy(), columns=list(CELLS))
        frame.insert(0, "study", list(self.labels))
        others = self.covariates.rename(columns={name: f"covariate {name}" for name in frame})
        return pd.concat([frame, others], axis=1)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for strict JSON. Of `source`, only the file's name is kept."""
        return {
            "version": _FORMAT_VERSION,
            "labels": list(self.labels),
            "counts": dict(zip(CELLS, self.counts.T.tolist(), strict=True)),
            "covariates": {name: list(values) for name, values in self._covariates},
            "columns": self.columns,
            "notices": list(self.notices),
            "findings": [finding.to_dict() for finding in self.findings],
            "roles": [asdict(column) for column in self._roles],
            "source": None if self.source is None else PurePath(self.source).name,
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Studies:
        """The inverse of `to_dict`."""
        try:
            if saved["version"] not in (1, _FORMAT_VERSION):
                raise InputError(
                    f"These studies were saved in format {quoted(saved['version'])}, and this "
                    f"jaxvine reads up to format {_FORMAT_VERSION}. Upgrade jaxvine."
                )
            if saved["version"] == 1:
                findings, roles = [finding_of_old_notice(str(x)) for x in saved["notices"]], []
            else:
                findings = [Finding.from_dict(finding) for finding in saved["findings"]]
                roles = [Column(**column) for column in saved["roles"]]
            return cls(
                list(zip(*(saved["counts"][cell] for cell in CELLS), strict=True)),  # type: ignore[arg-type]
                tuple(saved["labels"]),
                notices=sentences(findings),
                _findings=tuple(findings),
                _roles=tuple(roles),
                source=None if saved["source"] is None else str(saved["source"]),
                _covariates=_plain_covariates(saved["covariates"]),
                _columns=tuple((str(role), str(name)) for role, name in saved["columns"].items()),
            )
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"The saved studies are damaged ({type(error).__name__}: {error}). "
                "Read them from the data file again."
            ) from error

    def __len__(self) -> int:
        return len(self.counts)

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Studies) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        return self.counts.tobytes(), self.labels, frozenset(self._covariates)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling and copying give the array back writable.
        self.__dict__.update(state, counts=_checked_counts(state["counts"]))
        if "_findings" not in state:  # pickled when there were only sentences
            self.__dict__["_findings"] = tuple(map(finding_of_old_notice, self.notices))
        self._complete_roles()
        protect(self.source)

    def __repr__(self) -> str:
        title, rows, notes = self._display()
        lines = aligned(rows, [False] + [True] * (len(rows[0]) - 1))
        return "\n".join([title, *lines, *notes])

    def _repr_html_(self) -> str:
        title, rows, notes = self._display()
        table = html_table(rows, [False] + [True] * (len(rows[0]) - 1))
        return as_html({title: table}, notes)

    def _display(self) -> tuple[str, list[list[str]], list[str]]:
        """The title, table rows and notes that the text and HTML forms share."""
        width = 6 if self.has_non_evaluable else 4
        title = (
            f"{len(self):,} {'study' if len(self) == 1 else 'studies'}, "
            f"{width // 2}x2 tables, {self.counts.sum():,} participants"
        )
        if self.source:
            title += f", from {printable(PurePath(self.source).name)}"
        rows = [["study", *CELLS[:width]]]
        for label, counts in zip(self.labels[:_ROWS_SHOWN], self.counts, strict=False):
            rows.append([printable(label), *map(str, counts[:width])])
        notes = [f"... and {len(self) - _ROWS_SHOWN:,} more"] if len(self) > _ROWS_SHOWN else []
        if self._columns:
            notes.append(describe_columns(self))
        notes += describe_roles(self)
        if proposed := proposals(self):
            notes.append(str(proposed))
        return title, rows, notes + [f"Notice: {printable(notice)}" for notice in self.notices]


def describe_columns(studies: Studies) -> str:
    """One line that says which column was read as what."""
    parts = (
        role if role == name else f"{role} = {quoted(name, 120)}"
        for role, name in studies.columns.items()
    )
    return f"Columns: {', '.join(parts)}"


def describe_roles(studies: Studies) -> list[str]:
    """A line for each role beyond the counts and the names, with the columns that have it."""
    lines = []
    for role in ROLES:
        columns = [
            c for c in studies._file_roles() if c.role == role and role not in (COUNT, TOTAL, STUDY)
        ]
        names = [
            f"{c.key} = {quoted(c.name, 40)}"
            if role == QUALITY and c.key != c.name.lower()
            else quoted(c.name, 40)
            for c in columns
        ]
        if names:
            plural = "s" if len(names) > 1 and role != UNUSED else ""
            lines.append(f"{role.capitalize()}{plural}: {listed(names)}")
    return lines


def proposals(studies: Studies) -> Finding | None:
    """The roles that some columns may deserve, with the option that confirms them."""
    proposed = [column for column, _ in studies._described() if column.proposal]
    if not proposed:
        return None
    guesses = listed(f"{quoted(column.name, 40)} as {column.proposal}" for column in proposed)
    first_of_each = {column.proposal: column.name for column in reversed(proposed)}
    remedy = Remedy("If that is right, say so", {"columns": dict(reversed(first_of_each.items()))})
    return routine("proposed-roles", f"Proposed, and not used: {guesses}.", remedy)


def _plain_covariates(covariates: Any) -> Covariates:
    try:
        columns = (
            covariates.items() if hasattr(covariates, "items") else covariates.to_dict().items()
        )
        return tuple((str(name), tuple(map(plain_value, values))) for name, values in columns)
    except (AttributeError, TypeError) as error:
        raise InputError(
            "Give covariates as a data frame, or as a mapping from names to one value a study."
        ) from error


def _checked_counts(counts: ArrayLike) -> NDArray[np.int64]:
    """A read-only (N, 6) copy of `counts`, or an error that lists what is wrong with them."""
    layout = "Give counts as numbers, a row a study, in the order TP, FN, FP, TN (, NEP, NEN)"
    try:
        given = np.asarray(counts)
        if given.dtype.kind == "O":
            given = given.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{layout}.") from error
    if given.ndim != 2 or given.shape[1] not in (4, 6) or given.dtype.kind not in "iuf":
        raise InputError(f"{layout}; got {given.dtype} of shape {given.shape}.")
    if not 0 < len(given) <= MAX_STUDIES:
        raise InputError(f"There are {len(given):,} studies. Give from 1 to {MAX_STUDIES:,}.")
    valid = (given >= 0) & (given <= MAX_COUNT)
    if given.dtype.kind == "f":
        valid &= given == np.floor(given)
    if not valid.all():
        faults = (f"{CELLS[j]} of study {i + 1} is {given[i, j]}" for i, j in np.argwhere(~valid))
        raise InputError(f"Counts must be whole numbers from 0 to {MAX_COUNT:,}: {listed(faults)}.")
    table = np.zeros((len(given), len(CELLS)), np.int64)
    table[:, : given.shape[1]] = given
    # An array over bytes can never be made writable again.
    return np.frombuffer(table.tobytes(), np.int64).reshape(table.shape)
