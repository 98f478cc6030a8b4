"""A report as one web page that works offline, and reads without its script."""

import base64
import csv
import hashlib
import html
import io
import json
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import jinja2

from jaxvine.fitting.storage import plain
from jaxvine.presentation.quoting import inert, printable
from jaxvine.report import bibliography
from jaxvine.report.document import Calculator, Document, Section, Table
from jaxvine.report.drawing import data_address

_FOLDER = Path(__file__).parent


def _for_spreadsheet(text: str, is_label: bool) -> str:
    """A cell that a spreadsheet reads as the number that it is, and never as a formula."""
    if re.fullmatch(r"[-+−]?[0-9]+(\.[0-9]+)?(e[-+−]?[0-9]+)?%?", text):
        return text.replace("−", "-")
    if is_label:
        return inert(text)
    # In "-0.15 (-0.31 to 0.02)" or a lone dash, a true minus sign starts no formula.
    return inert(re.sub(r"(?<![\w.])-(?=[0-9]|inf|$)", "−", text))


def as_csv(table: Table) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer).writerows(
        [_for_spreadsheet(text, j < table.labels) for j, text in enumerate(row)]
        for row in table.rows
    )
    return buffer.getvalue().encode("utf-8-sig")


def _csv(table: Table) -> str:
    return data_address("text/csv", as_csv(table))


def _values(calculator: Calculator) -> str:
    return json.dumps(plain([values for _, values in calculator.rows]))


def _exactly(label: str) -> str:
    """Escaped so that a script reads it back as it is, with no control character in the file."""
    return "".join(html.escape(x) if printable(x) == x else f"&#{ord(x)};" for x in label)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {
        "kind": lambda block: type(block).__name__,
        "csv": _csv,
        "exactly": _exactly,
        "values": _values,
        "text_address": lambda text: data_address("text/plain;charset=utf-8", text.encode()),
        "bibliographies": bibliography.WRITERS,
    }
    return environment


def section_html(section: Section, numbers: Mapping[int, str] | None = None) -> str:
    """A section without its heading. `numbers` are a `Document`'s."""
    template = _templates().from_string(
        '{% from "blocks.html" import body with context %}{{ body(section) }}'
    )
    return template.render(section=section, number=lambda block: (numbers or {}).get(id(block), ""))


def as_page(document: Document) -> str:
    numbers, script = document.numbers(), (_FOLDER / "page.js").read_text("utf-8")
    template = _templates().get_template("page.html")
    return template.render(
        document=document,
        style=(_FOLDER / "page.css").read_text("utf-8"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        number=lambda block: numbers[id(block)],
    )
