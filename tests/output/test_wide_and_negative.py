"""Tables that leave a report: negative numbers in the page's CSV, and Word's limit on columns."""

import base64
import csv

import docx
import numpy as np
import pandas as pd
import pytest

import jaxvine as jv
from jaxvine.report.document import Table
from jaxvine.report.page import _csv


def test_the_pages_download_has_numbers_as_numbers_and_no_formula():
    rows = [
        ["Study", "Estimate", "Interval"],
        ["-2+3", "-0.146", "-0.15 (-0.31 to 0.02)"],
        ["=A1", "−3.5%", "-"],
        ["B", "-1e-05", "=1+1"],
    ]
    text = base64.b64decode(_csv(Table("", rows, 1)).partition(",")[2]).decode("utf-8-sig")
    assert list(csv.reader(text.splitlines()))[1:] == [
        ["'-2+3", "-0.146", "−0.15 (−0.31 to 0.02)"],
        ["'=A1", "-3.5%", "−"],
        ["B", "-1e-05", "'=1+1"],
    ]


@pytest.mark.parametrize("width", [62, 63, 130])
@pytest.mark.parametrize("kind", [int, str])
def test_no_word_table_has_more_than_63_columns_and_no_cell_is_lost(tmp_path, width, kind):
    values = np.arange(2 * width).reshape(2, width)
    table = pd.DataFrame(values, pd.Index(["A", "B"], name="study")).add_prefix("c").astype(kind)
    jv.export(table, tmp_path / "wide.docx")
    parts = docx.Document(tmp_path / "wide.docx").tables
    assert (len(parts) == 1) == (width == 62) and all(len(part.columns) <= 63 for part in parts)
    found = {}
    for part in parts:
        header, *rows = ([cell.text for cell in row.cells] for row in part.rows)
        for label, *cells in rows:
            found |= {(label, name): cell for name, cell in zip(header[1:], cells, strict=True)}
    assert found == table.astype(str).stack().to_dict()
