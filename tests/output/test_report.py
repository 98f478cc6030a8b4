"""The report, as a page and for Word. A study's label stays text in both."""

import base64
import io
import re
from xml.etree import ElementTree

import docx
import pytest
from output.pages import for_reader, section, sections, text_of
from PIL import Image

import jaxvine as jv
from jaxvine.presentation import words


@pytest.mark.slow
def test_a_full_report_is_self_contained_and_in_a_readers_order(run, review, example):
    path = review.with_name("report.html")
    status, _, err = run("report", review, "-o", path, "--quadrature", "legendre")
    page = path.read_text()
    assert status == 0 and "could not be completed" not in page
    assert "Report: model comparison (" in err and "\r" not in err
    assert " ".join(sections(page)) == (
        "answer studies accuracy findings non-evaluable cumulative influence funnel methods "
        "data estimates comparison prisma repeat"
    )
    estimate, text = (
        jv.fit(example, quadrature="legendre").estimates.estimate["sensitivity"],
        text_of(for_reader(page)),
    )
    assert f"Summary sensitivity is {estimate:.1%} (95% confidence interval" in text
    assert page.index("<img") < page.index("<table") and "Joint model, all results" in text
    assert not re.search(r"clayton\d|\w_\w", text) and "Clayton 90°" in text
    body = for_reader(page).replace(section(page, "methods"), "")
    assert body.count("<figure") == body.count('class="note"') == body.count("<a download")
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
    monkeypatch.setattr("jaxvine.report.checks.deeks", lambda fit: 1 / 0)
    with pytest.warns(RuntimeWarning, match="Small-study effects"):
        jv.write_report(awkward, tmp_path / "report.html", title="<i>", compare=False)
    page = (tmp_path / "report.html").read_text()
    assert (
        " ".join(sections(page))
        == "answer studies accuracy findings influence funnel methods data estimates prisma repeat"
    )
    assert page.count("could not be completed") == 2 and "Deeks JJ" not in page
    assert (
        page.count("<script") == 1
        and "<i>" not in page
        and "\x1b" not in page
        and "&lt;script&gt;" in page
    )
    images = [
        ElementTree.fromstring(base64.b64decode(x))
        for x in re.findall(r'src="data:[^,]*,([^"]*)', page)
    ]
    assert set(awkward.studies.labels[:3]) <= {
        element.text for image in images for element in image.iter()
    }


def test_a_report_at_a_limit(perfect, tmp_path):
    jv.write_report(
        jv.fit(perfect.studies.with_counts(perfect.studies.counts[:, :4])),
        tmp_path / "report.html",
        compare=False,
    )
    text = text_of((tmp_path / "report.html").read_text())
    assert "could not be completed" not in text and "No study has any false negatives" in text
    assert not re.search(r"\b(nan|inf)\b", text)


def test_word_has_the_pages_content_with_real_tables_and_sharp_figures(awkward, tmp_path):
    for name in ("report.docx", "report.html"):
        jv.write_report(awkward, tmp_path / name, compare=False, prevalences=[0.1, 0.3])
    file, page = docx.Document(tmp_path / "report.docx"), (tmp_path / "report.html").read_text()
    captions = [
        "".join(p._p.itertext("{*}t")) for p in file.paragraphs if p.style.name == "Caption"
    ]
    assert captions == [
        " ".join(text_of(x).split()) for x in re.findall("<figcaption>(.*?)</figc", page)
    ]
    cells = [cell.text for table in file.tables for row in table.rows for cell in row.cells]
    assert set(awkward.studies.labels[:3]) <= set(cells) and all(
        cell in text_of(page) for cell in cells
    )
    (findings,) = (table for table in file.tables if table.cell(0, 1).text == "At 10% prevalence")
    assert sum(int(cell.text.split()[0]) for cell in findings.columns[1].cells[1:]) == 1000
    assert len(file.inline_shapes) == page.count("<img") > 4
    for shape in file.inline_shapes:
        part = file.part.related_parts[shape._inline.graphic.graphicData.pic.blipFill.blip.embed]
        assert Image.open(io.BytesIO(part.blob)).width / shape.width.inches > 299
    assert any(p.text.startswith("Chu H, Cole SR (2006)") for p in file.paragraphs)


def test_export_writes_word_tables(awkward, tmp_path):
    jv.export({"Fit": awkward, "Studies": awkward.studies}, tmp_path / "tables.docx")
    first, second = docx.Document(tmp_path / "tables.docx").tables
    assert float(first.cell(1, 1).text) == pytest.approx(awkward.estimates.iloc[0, 0], abs=5e-4)
    assert second.cell(1, 0).text == awkward.studies.labels[0]


@pytest.mark.slow
def test_subgroups_quality_and_a_slope_have_their_sections(run, example, tmp_path):
    table = example.to_frame().drop(columns=["NEP", "NEN"]).assign(q=[0, 0, 1] * 8)
    table.to_csv(path := tmp_path / "review.csv", index=False)
    flags = path, "--no-prevalence", "--no-compare", "-o", tmp_path / "a.html"
    told = "--quality", "rob_ps=q", "--quality-codes", "0=low,1=high", "--curve", "hsroc"
    assert run("report", *flags, "--by", "design", *told)[0] == 0
    text = text_of((tmp_path / "a.html").read_text())
    for caption in (
        "Forest plot by design",
        "Summary ROC plot by design",
        "Does accuracy differ?",
        "Study quality, by study",
        "Without the studies at high risk",
        "Rutter CM",
    ):
        assert caption in text
    jv.write_report(jv.fit(table, covariates="year", prevalence=False), tmp_path / "b.html")
    page = (tmp_path / "b.html").read_text()
    assert "Accuracy against year" in page and "could not be completed" not in page + text


@pytest.mark.parametrize(
    "option",
    [
        {"thresholds": 3},
        {"fixed_effect": True},
        {"by": "nothing"},
        {"prevalences": 2},
        {"variances": "separate"},
        {"by": "design", "variances": "own"},
    ],
)
def test_options_that_cannot_be_used_are_refused(bivariate, tmp_path, option):
    with pytest.raises(jv.InputError):
        jv.write_report(bivariate, tmp_path / "a.html", **option)
    assert not (tmp_path / "a.html").exists()


def test_a_row_has_one_precision_and_no_false_hundred():
    assert words.percents([0.9913, 0.964, 0.99971]) == "99.13% (96.40% to 99.97%)"
    assert words.percents([1.0, 0.9, 1.0]) == "100.0% (90.0% to 100.0%)"
    assert words.numbers([0.0198, 0.0096, float("inf")]) == "0.0198 (0.0096 to ∞)"
    assert (
        words.copulas("clayton180,clayton90,independence")
        == "Clayton 180° and Clayton 90°, truncated"
    )
    assert (
        words.measure("sensitivity[a:b]:care_level=in_patient")
        == "Effect of care_level = in_patient on sensitivity (a:b)"
    )
    assert (
        words.measure("tau_sensitivity[a_b]_specificity[c]")
        == "Kendall's tau: sensitivity (a_b) and specificity (c)"
    )
