"""R's rda and rds files: data frames, matrices and lists of columns. No R code is run."""

import re
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
from rdata.parser import CharFlags, RObject, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._parser import (
    BYTECODE_SPECIAL_SET,
    DEFAULT_ALTREP_MAP,
    get_altrep_name,
    parse_r_object_info,
)
from rdata.parser._xdr import ParserXDR

from jaxvine.data.limits import too_large
from jaxvine.data.table import Table, check_shape
from jaxvine.errors import InputError
from jaxvine.runtime.library_warnings import quietly

# rdata makes a Python object of each string, and believes every length that a file declares.
_MAX_OBJECTS = 300_000
_MAX_NUMBERS = 7_000_000
_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
# Kinds of object that rdata does not know, by their codes in R's serialisation format. Fitted
# models and functions hold them. None is data, so each is stepped over.
_WEAK_REFERENCE, _RAW, _PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 23, 24, 247, 248, 250, 252
_UNKNOWN = (_WEAK_REFERENCE, _RAW, _PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND)
_HAS_ATTRIBUTES = 1 << 9


def read_r_data(content: bytes) -> list[Table]:
    """A table for each object that is one, also inside lists."""
    start = re.match(rb"(RD[XAB][23]\r?\n)?([XAB])\r?\n", content)
    if not start or start[2] == b"B":
        raise ValueError("not in R's portable format")
    parser = _bounded(ParserXDR if start[2] == b"X" else ParserASCII)(
        memoryview(content)[start.end() :],
        expand_altrep=True,
        altrep_constructor_dict=DEFAULT_ALTREP_MAP,
    )
    with quietly("rdata"):
        parsed = parser.parse_all()
    parser.check_complete()
    converter = _Converter(parsed.extra.encoding or "utf-8")
    objects = converter.pairs(parsed.object) if start[1] else {"data": parsed.object}
    tables = [table for name, value in objects.items() for table in converter.tables(name, value)]
    if not tables:
        raise InputError(
            "The R file holds no data frame, matrix or list of columns. Save the studies as a "
            "data frame."
        )
    return tables


def _nothing() -> Any:
    return parse_r_object_info(RObjectType.NILVALUE.value)


def _bounded(parser: type) -> type:
    """A parser class of rdata that checks each declared size, and passes what rdata cannot read."""

    class Bounded(parser):
        objects: float = 0
        numbers: float = 0

        def _expect(self, objects: float = 0, numbers: float = 0) -> None:
            if objects < 0 or numbers < 0:
                raise ValueError("a negative length")
            self.numbers += numbers
            if self.objects + objects > _MAX_OBJECTS:
                raise too_large(f"more than {_MAX_OBJECTS:,} strings and other R objects")
            if not self.numbers <= _MAX_NUMBERS:
                raise too_large(f"more than {_MAX_NUMBERS:,} numbers")

        def _peek(self) -> int:
            position = self.file.tell()
            value = self.parse_int()
            self.file.seek(position)
            return value

        def parse_R_object(
            self, references: Any = None, repeated: Any = None, info_int: int | None = None
        ) -> Any:
            self.objects += 1
            self._expect()
            references = [] if references is None else references
            # In byte code, a kind that is given in `info_int` is not in the file again.
            if not (info_int and RObjectType(info_int) in BYTECODE_SPECIAL_SET) and (
                self._peek() & 0xFF in _UNKNOWN
            ):
                return self._step_over(references)
            return super().parse_R_object(references, repeated, info_int)

        def _step_over(self, references: list[RObject]) -> RObject:
            flags, nothing = self.parse_int(), RObject(_nothing(), None, None, None, None)
            kind = flags & 0xFF
            if kind in (_PERSISTENT, _PACKAGE):
                self.parse_int()
                self._parse_vector_value(references, None)
            elif kind == _RAW:
                self._expect(numbers=(length := self.parse_int()) / 8)
                if isinstance(self, ParserXDR):
                    self.parse_string(length)
                else:
                    deque(islice(iter(self.file.readline, ""), length), 0)
            if kind in (_PERSISTENT, _PACKAGE, _WEAK_REFERENCE):
                references.append(nothing)
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(references)
            return nothing

        def _parse_array_values(self, dtype: Any, length: int) -> Any:
            self._expect(numbers=length)
            return super()._parse_array_values(dtype, length)

        def _parse_vector_value(self, *arguments: Any) -> Any:
            self._expect(objects=self._peek())
            return super()._parse_vector_value(*arguments)

        def _parse_bytecode(self, references: Any, repeated: Any = None) -> Any:
            if repeated is None:
                self._expect(numbers=self._peek())
            return super()._parse_bytecode(references, repeated)

        def expand_altrep_to_object(self, info: RObject, state: RObject) -> Any:
            # 1:1e9 takes a few bytes in the file.
            name = get_altrep_name(info)
            if name.startswith(b"compact_"):
                check_shape(0, 0, state.value[0])
                self._expect(numbers=state.value[0])
            elif name == b"deferred_string":
                self.objects += len(state.value[0].value)
                self._expect()
            return super().expand_altrep_to_object(info, state)

    return Bounded


class _Converter:
    """Makes tables of parsed objects. rdata's own converter would build all else as well."""

    def __init__(self, encoding: str) -> None:
        self.encoding = encoding
        self.cells = 0

    def tables(self, name: str, node: RObject, depth: int = 0) -> Iterator[Table]:
        attributes = self.pairs(node.attributes)
        if node.info.type in _VECTORS and "dim" in attributes:
            if len(attributes["dim"].value) == 2:
                yield self._matrix(name, node, attributes)
        elif node.info.type == RObjectType.VEC:
            names = self._values(attributes.get("names")) or [*range(1, len(node.value) + 1)]
            items = list(zip(names, node.value, strict=True))
            columns = [(title, item) for title, item in items if item.info.type in _VECTORS]
            lengths = Counter(len(item.value) for _, item in columns)
            length = max(lengths, key=lengths.__getitem__, default=0)
            columns = [(title, item) for title, item in columns if len(item.value) == length]
            if "row.names" in attributes or len(columns) >= 4:
                table = self._frame(name, columns, length, attributes.get("row.names"))
                table.hidden = "class" in attributes and "row.names" not in attributes
                yield table
            if "row.names" not in attributes and depth < 2:
                for title, item in items:
                    for table in self.tables(f"{name}${title}", item, depth + 1):
                        # A fitted model keeps a copy of its data, which gives way to the original.
                        table.hidden |= "class" in attributes
                        yield table

    def _frame(
        self, name: str, columns: list[tuple[Any, RObject]], length: int, row_names: RObject | None
    ) -> Table:
        if row_names is not None and row_names.info.type == RObjectType.STR:
            columns = [("", row_names), *columns]
        self._reserve(length, len(columns))
        values = [self._values(column) for _, column in columns]
        return Table.of_columns(name, [title for title, _ in columns], values)

    def _matrix(self, name: str, node: RObject, attributes: dict[str, RObject]) -> Table:
        height, width = map(int, attributes["dim"].value)
        self._reserve(height, width)
        dimnames = attributes["dimnames"].value if "dimnames" in attributes else (None, None)
        labels, header = map(self._values, dimnames)
        values = self._values(node)
        columns = [values[column * height : (column + 1) * height] for column in range(width)]
        header = header or [""] * width
        if labels:
            header, columns = ["", *header], [labels, *columns]
        return Table.of_columns(name, header, columns)

    def _reserve(self, rows: int, columns: int) -> None:
        self.cells += max(rows * columns, 0)
        check_shape(rows, columns, self.cells)

    def pairs(self, node: RObject | None) -> dict[str, RObject]:
        """A pair list, which is how R stores attributes and the objects of an rda file."""
        found = {}
        while node is not None and node.info.type == RObjectType.LIST:
            if node.tag is not None:
                symbol = node.tag.referenced_object or node.tag
                found[self._string(symbol.value) or ""] = node.value[0]
            node = node.value[1]
        return found

    def _values(self, node: RObject | None) -> list[Any]:
        if node is None or node.info.type not in _VECTORS:
            return []
        if node.info.type == RObjectType.STR:
            return [self._string(item) for item in node.value]
        attributes = self.pairs(node.attributes)
        classes = self._values(attributes.get("class"))
        if "integer64" in classes:  # integers in the bytes of doubles
            return [None if n == -(2**63) else n for n in node.value.view(np.int64).tolist()]
        values = node.value.tolist()
        if "factor" in classes:
            levels = dict(enumerate(self._values(attributes.get("levels")), 1))
            return [levels.get(code) for code in values]
        if "Date" in classes:
            return [
                None if d is None or d != d else str(np.datetime64(int(d), "D")) for d in values
            ]
        return values

    def _string(self, node: RObject) -> str | None:
        if node.value is None:
            return None
        if not node.info.gp & CharFlags.LATIN1:
            for encoding in ("utf-8", self.encoding):
                with suppress(UnicodeError, LookupError):
                    return node.value.decode(encoding)
        return node.value.decode("cp1252", "replace")
