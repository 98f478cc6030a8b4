"""Exported tables. A study's label stays text in all of them."""

import csv

import openpyxl
import pandas as pd
import pytest

import jaxvine as jv


def test_csv_and_xlsx_hold_every_digit_and_no_formula(awkward, tmp_path):
    table = jv.shrunken(awkward)
    for kind in ("csv", "xlsx"):
        jv.export(table, tmp_path / f"table.{kind}")
    _, *rows = csv.reader((tmp_path / "table.csv").read_text("utf-8-sig").splitlines())
    assert (
        not any(row[0].startswith(("=", "+", "-", "@")) for row in rows) and rows[1][0] == "'=1+1"
    )
    assert [float(row[1]) for row in rows] == list(table.sensitivity)
    column = openpyxl.load_workbook(tmp_path / "table.xlsx").active["A"]
    assert {cell.data_type for cell in column} == {"s"} and column[2].value == "=1+1"
    assert list(
        pd.read_excel(tmp_path / "table.xlsx", engine="openpyxl").sensitivity
    ) == pytest.approx(list(table.sensitivity), abs=1e-14)


def test_latex_escapes_everything(awkward, tmp_path):
    jv.export({"Fit": awkward, "Studies": awkward.studies}, tmp_path / "tables.tex")
    text = (tmp_path / "tables.tex").read_text()
    assert text.count(r"\begin{tabular}") == 2 and r"dispersion\_sensitivity" in text
    assert r"\$\textbackslash{}input\{x\}\$ \& 50\% &" in text


def test_outputs_never_replace_the_input_or_leave_half_a_file(review, tmp_path, monkeypatch):
    table = jv.read_studies(review).to_frame()
    (tmp_path / "link.csv").symlink_to(review)
    for path in (review, tmp_path / "link.csv"):
        with pytest.raises(jv.InputError, match="is the input file"):
            jv.export(table, path)

    def fail(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "old.csv").write_text("old")
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(jv.InputError, match="No space left"):
        jv.export(table, tmp_path / "old.csv")
    assert (tmp_path / "old.csv").read_text() == "old" and not list(tmp_path.glob(".*partial"))
