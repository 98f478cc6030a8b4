"""The report and exported tables. A study's label stays text in all of them."""

import base64
import csv
import re
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest

import jaxvine as jv

LABELS = [
    "<script>alert(1)</script>",
    "=1+1",
    "$\\input{x}$ & 50%",
    "\x1b[31m[red]王",
    "@SUM(A1)",
    "-2+3",
]


@pytest.fixture(scope="module")
def awkward(example):
    return jv.fit(jv.Studies.from_counts(example.counts[:6, :4], LABELS), prevalence=False)


def sections(page):
    return re.findall(r'<section id="([\w-]+)"', page)


@pytest.mark.slow
def test_a_full_report_is_self_contained_and_in_order(run, review, example):
    path = review.with_name("report.html")
    status, _, err = run("report", review, "-o", path, "--quadrature", "legendre")
    page = path.read_text()
    assert status == 0 and "model comparison" in err and "could not be completed" not in page
    assert sections(page) == [
        "findings",
        "data",
        "estimates",
        "figures",
        "comparison",
        "non-evaluable",
        "influence",
        "funnel",
        "methods",
    ]
    estimate = jv.fit(example, quadrature="legendre").estimates.estimate["sensitivity"]
    assert f"median sensitivity across studies is {estimate:.1%}" in page
    assert (
        jv.__version__ in page
        and "10.1515/ijb-2019-0107" in page
        and str(review.parent) not in page
    )
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', page)
    )
    assert run("report", review, "-o", review)[0] == 2 and jv.read_studies(review) == example


def test_labels_stay_text_and_a_failing_section_loses_nothing_else(awkward, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxvine.analysis.influence.deeks", lambda fit: 1 / 0)
    with pytest.warns(RuntimeWarning, match="Small-study effects"):
        jv.write_report(awkward, tmp_path / "report.html", title="<b>", compare=False)
    page = (tmp_path / "report.html").read_text()
    assert sections(page) == [
        "findings",
        "data",
        "estimates",
        "figures",
        "influence",
        "funnel",
        "methods",
    ]
    assert page.count("could not be completed") == 2 and "Deeks JJ" not in page
    assert (
        "<script" not in page
        and "<b>" not in page
        and "\x1b" not in page
        and "&lt;script&gt;" in page
    )
    images = [
        ElementTree.fromstring(base64.b64decode(data))
        for data in re.findall(r'base64,([^"]*)', page)
    ]
    assert set(LABELS[:3]) <= {element.text for image in images for element in image.iter()}


def test_a_report_at_a_limit(perfect, tmp_path):
    jv.write_report(perfect, tmp_path / "report.html", compare=False)
    page = (tmp_path / "report.html").read_text()
    assert "could not be completed" not in page and "No study has any false negatives" in page
    assert not re.search(r"\bnan\b", re.sub(r'base64,[^"]*', "", page))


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
