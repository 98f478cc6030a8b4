"""A report as one web page that works offline, and reads without its script."""

import base64
import csv
import hashlib
import io
import json
import re
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from jaxvine.fitting.storage import plain
from jaxvine.plot.style import render, tips
from jaxvine.presentation.quoting import inert
from jaxvine.report.document import Calculator, Document, Table, any_script

_MARGIN = 0.06  # Inches.


def _address(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def page_image(figure: Figure) -> dict[str, Any]:
    """With the places to point at, in percent of the image from its top left."""
    with any_script():
        # Laying out once, and then holding still, keeps those places true.
        figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
        figure.set_layout_engine("none")
        box = figure.get_tightbbox().padded(_MARGIN)
        svg = render(figure, "svg", box, **{"svg.fonttype": "none"})
    spots = []
    for ax in figure.axes:
        for point, text in tips(ax):
            x, y = 100 * (ax.transData.transform(point) / figure.dpi - box.min) / box.size
            if np.isfinite(x + y) and 0 <= x <= 100 and 0 <= y <= 100:
                spots.append({"x": round(x, 2), "y": round(100 - y, 2), "text": text})
    return {"address": _address("image/svg+xml", svg), "inches": box.width, "spots": spots}


def _for_spreadsheet(text: str, is_label: bool) -> str:
    """A cell that a spreadsheet reads as the number that it is, and never as a formula."""
    if re.fullmatch(r"[-+−]?[0-9]+(\.[0-9]+)?(e[-+−]?[0-9]+)?%?", text):
        return text.replace("−", "-")
    if is_label:
        return inert(text)
    # In "-0.15 (-0.31 to 0.02)" or a lone dash, a true minus sign starts no formula.
    return inert(re.sub(r"(?<![\w.])-(?=[0-9]|inf|$)", "−", text))


def _csv(table: Table) -> str:
    buffer = io.StringIO()
    csv.writer(buffer).writerows(
        [_for_spreadsheet(text, j < table.labels) for j, text in enumerate(row)]
        for row in table.rows
    )
    return _address("text/csv", buffer.getvalue().encode("utf-8-sig"))


def _values(calculator: Calculator) -> str:
    return json.dumps(plain([values for _, values in calculator.rows]))


def as_page(document: Document) -> str:
    folder, numbers = Path(__file__).parent, document.numbers()
    script = (folder / "page.js").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string((folder / "page.html").read_text("utf-8")).render(
        document=document,
        style=(folder / "page.css").read_text("utf-8"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        kind=lambda block: type(block).__name__,
        number=lambda block: numbers[id(block)],
        csv=_csv,
        values=_values,
    )
