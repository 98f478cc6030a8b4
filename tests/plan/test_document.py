"""The document of a plan, its script, and its files for submission. The counts are made up."""

import contextlib
import datetime
import hashlib
import html
import io
import re
import threading
import zipfile

import docx
import numpy as np
import pandas as pd
import pytest
from output.pages import figure_texts, for_reader, section, sections, table, text_of
from PIL import Image
from reference import ROOT

import jaxvine as jv
from jaxvine.plot.units import with_unit
from jaxvine.presentation import references, words
from jaxvine.report import bibliography
from jaxvine.report.document import Document, Section
from jaxvine.report.draft import Draft
from jaxvine.report.page import section_html
from jaxvine.report.word import as_word

STORED = ROOT / "tests/fixtures/plan_format_1"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    path = tmp_path_factory.mktemp("plan") / "review.html"
    with pytest.warns(RuntimeWarning, match="“Since 2012” could not be completed"):
        jv.write_report(STORED / "review.toml", path)
    return path.read_text()


def code_in(page):
    """The checksum, the plan and the script."""
    blocks = re.findall(r"<pre.*?>(.*?)</pre>", section(page, "repeat"), re.DOTALL)
    return [html.unescape(re.sub("<[^>]*>", "", block)) for block in blocks]


def results_of(script, folder):
    names = {}
    with contextlib.chdir(folder):
        exec(script, names)
    return names["results"]


def accuracy_of(fit):
    rows = jv.accuracy(fit)
    return [words.percents(rows.loc[side]) for side in ("sensitivity", "specificity")]


def drafted(plan, *keys):
    """A draft, and some of its sections as parts of a page."""
    draft = Draft.of(plan)
    parts = [draft.section(key) for key in keys]
    assert [part.error for part in parts] == [None] * len(keys)
    return draft, *(section_html(part) for part in parts)


def test_the_first_screen_names_the_test_and_has_what_bears_on_the_conclusion(page):
    first = text_of(section(page, "answer"))
    assert "<h1>A made-up review</h1>" in page
    assert "For the rapid test in detecting the infection, summary sensitivity is" in first
    assert "8 studies with 1,750 specimens, with culture as the reference standard" in first
    assert "Of the studies, 2 are at high risk of bias" in first
    assert "“Since 2012” could not be completed: That leaves 1 study" in first
    assert not re.findall(r"--[a-z]|jv\.|\w=\w|\w_\w", text_of(for_reader(page)))


def test_all_analyses_stand_beside_the_main_one_and_a_failure_loses_no_other(page):
    assert [row[:4] for row in table(page, "All analyses")] == [
        ["All studies", "Yes", "", "8"],
        ["Since 2004", "Yes", "", "6"],
        ["By setting", "No", "setting = clinic", "4"],
        ["", "", "setting = hospital", "4"],
        ["Sound selection", "Not stated", "", "6"],
        ["Since 2012", "Not stated", "", "–"],
    ]
    labels = figure_texts(page, "All analyses beside the main one")
    assert {"All studies", "Since 2004", "By setting: setting = clinic"} <= set(labels)
    assert {f"analysis-{number}" for number in range(2, 6)} <= set(sections(page))
    assert "That leaves 1 study" in section(page, "analysis-5")


def test_the_methods_say_what_was_done_and_cite_it(page):
    methods = " ".join(text_of(section(page, "methods")).split())
    for said in (
        "We left out Simulated I (the same patients as Simulated G).",
        "The unit of assessment was the specimen.",
        "For “Since 2004” (prespecified), we kept only the results where year is at least 2004.",
        "For “By setting” (not prespecified)",
        "at high risk of bias in the domain “patient selection”",
        str(references.BIVARIATE),
    ):
        assert said in methods
    assert "Nikoloulopoulos" not in methods and "compared other models" not in methods


def test_the_appendix_has_the_plan_the_checksum_and_a_script_with_the_same_numbers(page):
    checksum, plan, script = code_in(page)
    assert checksum.split()[0] == hashlib.sha256((STORED / "review.csv").read_bytes()).hexdigest()
    assert jv.Plan.from_toml(plan, STORED) == jv.Plan.load(STORED / "review.toml")
    results = results_of(script, STORED)
    shown = [row[-2:] for row in table(page, "All analyses")]
    assert shown[0] == accuracy_of(results["All studies"])
    assert shown[1] == accuracy_of(results["Since 2004"])
    assert shown[4] == accuracy_of(results["Sound selection"])
    for row, (_, group) in zip(shown[2:4], results["By setting"].groups.iterrows(), strict=True):
        assert row[0] == words.percents(group.filter(like="sensitivity"))


@pytest.mark.slow
@pytest.mark.parametrize("source", ["flags", "a fit of a table"])
def test_a_report_with_no_plan_can_be_repeated_too(source, run, review, example):
    path = review.with_name("review.html")
    if source == "flags":
        flags = "--where", "year>=2019", "--ignore-non-evaluable", "--no-prevalence", "--level", 0.9
        assert run("report", review, *flags, "--no-compare", "-o", path)[0] == 0
    else:
        fit = jv.fit(example.to_frame().iloc[:6, :5], prevalence=False, penalised=True)
        jv.write_report(fit, path, compare=False)
    _, plan, script = code_in(page := path.read_text())
    (again,) = results_of(script, review.parent).values()
    assert [row[1] for row in table(page, "Summary accuracy")[:2]] == accuracy_of(again)
    if source == "flags":
        (planned,) = jv.Plan.from_toml(plan, review.parent).run().values()
        assert planned.estimates.equals(again.estimates) and again.level == 0.9


@pytest.mark.slow
def test_word_and_the_folder_for_submission(run, example, tmp_path):
    jv.export(example.take(range(3)), file := tmp_path / "review.csv")
    plan = jv.Plan(file, data={"ignore_non_evaluable": True}, compare=False)
    plan.changed(prevalence=False).save(tmp_path / "review.toml")
    command = "report", tmp_path / "review.toml", "-o", tmp_path / "review.docx"
    files = "--submission", tmp_path / "journal", "--references", tmp_path / "review.bib"
    status, _, err = run(*command, *files)
    assert status == 0 and "does not name the test or the target condition" in err

    document = docx.Document(tmp_path / "review.docx")
    captions = (
        "".join(p._p.itertext("{*}t")) for p in document.paragraphs if p.style.name == "Caption"
    )
    numbers = [caption.split(".")[0].replace(" ", "_") for caption in captions]
    assert {"Figure_1", "Table_1", "Table_A1"} <= set(numbers)
    endings = {"F": ("pdf", "tiff"), "T": ("docx", "csv")}
    expected = {f"{number}.{ending}" for number in numbers for ending in endings[number[0]]}
    expected |= {"Figure_legends.docx", "references.ris", "references.bib"}
    expected |= {"checksum.txt", "plan.toml", "analysis.py"}
    assert {path.name for path in (tmp_path / "journal").iterdir()} == expected
    assert Image.open(tmp_path / "journal/Figure_1.tiff").info["dpi"] == (300, 300)
    (alone,) = docx.Document(tmp_path / "journal/Table_1.docx").tables
    assert alone.cell(1, 1).text == document.tables[0].cell(1, 1).text
    assert references.BIVARIATE.doi in (tmp_path / "review.bib").read_text()

    status, _, err = run(*command, *files)
    assert status == 2 and "not an empty folder" in err


def test_word_has_our_font_and_todays_date(tglmm, tmp_path):
    jv.export(tglmm, path := tmp_path / "table.docx")
    age = datetime.datetime.now(datetime.UTC) - docx.Document(path).core_properties.created
    assert age.days == 0
    with zipfile.ZipFile(path) as archive:
        fonts = re.findall("<w:rFonts[^>]*>", archive.read("word/styles.xml").decode())
    assert fonts and not any("theme" in font.lower() for font in fonts)


def test_word_has_the_whole_answer_before_a_warning_and_numbers_a_figures_later_pages():
    lead = Section("answer", "The answer", False, None)
    lead.say("The headline.")
    lead.say("The rest.")
    lead.pages("Long", [slice(0, 1), slice(1, 2)], lambda figure, _: figure.add_subplot())
    file = docx.Document(io.BytesIO(as_word(Document("Title", lead, ["A doubt."], [], []))))
    texts = [paragraph.text for paragraph in file.paragraphs]
    assert texts[1:4] == ["The headline.", "The rest.", "Warning: A doubt."]
    assert texts.count("Figure 1, continued") == 1


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("threshold_ppb", "25 ppb"),
        ("Cut-off (µg/dL)", "25 µg/dL"),
        ("cutoff in mmhg", "25 mmHg"),
        ("Threshold (%)", "25%"),
        ("cutoff", "25"),
        ("cutoff_comm", "25"),
    ],
)
def test_a_threshold_has_the_unit_that_its_column_names(column, expected):
    assert with_unit(25.0, column) == expected


def test_the_points_of_a_slope_are_not_taken_for_subgroups(review):
    plan = jv.Plan(review).changed(prevalence=False).with_analysis("Year", by="year")
    _, overview = drafted(plan, "analyses")
    assert text_of(overview).count("Rows for year are points on a fitted slope") == 2


def test_the_demos_plan_runs():
    results = jv.Plan.load(ROOT / "jaxvine/examples/review.toml").run()
    assert [(fit.n_studies, fit.converged) for fit in results.values()] == [
        (24, True),
        (16, True),
        (15, True),
    ]


def test_references_as_ris_and_bibtex():
    cited = [references.GRADE, references.TRIVARIATE_NON_EVALUABLE, references.JOINT_NON_EVALUABLE]
    first, *others, _ = bibliography.as_ris(cited).split("ER  - ")
    assert len(others) == 2 and first.split("\r\n")[:2] == ["TY  - JOUR", "AU  - Schünemann, H. J."]
    assert f"DO  - {references.GRADE.doi}" in first and "SP  - 1106\r\nEP  - 1110" in first
    bibtex = bibliography.as_bibtex(cited)
    keys = ["schunemann2008", "nikoloulopoulos2020", "nikoloulopoulos2020b"]
    assert re.findall(r"@article{(\w+),", bibtex) == keys
    assert bibtex.isascii() and bibtex.count("{") == bibtex.count("}")


def test_the_first_quadas_cites_its_own_paper(example, tmp_path):
    example.to_frame()[:2].assign(quadas_1=["yes", "no"]).to_csv(tmp_path / "a.csv", index=False)
    plan = jv.Plan(tmp_path / "a.csv", quality={"quadas_1": "quadas_1"})
    quality = Draft.of(plan).section("quality")
    assert [method.references for method in quality.methods] == [(references.QUADAS,)]


@pytest.mark.slow
def test_the_file_is_written_before_the_comparison_is_done(run, example, tmp_path, monkeypatch):
    path, early, is_told = tmp_path / "review.html", [], threading.Event()

    def compare(studies, **_):
        is_told.wait(120)
        kinds = ("normal", "independence")
        return jv.compare([jv.fit(studies, prevalence=False, copula=kind) for kind in kinds])

    def say(text):
        if "can be read now" in text:
            early.append(path.read_text())
            is_told.set()

    monkeypatch.setattr("jaxvine.report.review.compare", compare)
    monkeypatch.setattr("jaxvine.cli.report._say", say)
    example.to_frame().iloc[:5, :5].to_csv(file := tmp_path / "review.csv", index=False)
    assert run("report", file, "--no-prevalence", "--compare", "-o", path)[0] == 0
    (first,), last = early, path.read_text()
    assert "This is an early copy" in section(first, "answer") and "by AIC" not in first
    assert "early copy" not in last and "2 models were compared" in last
    assert section(first, "accuracy") == section(last, "accuracy")


@pytest.mark.slow
def test_two_tests_get_a_verdict_their_extra_errors_and_any_dissent(tmp_path):
    # The tests are alike in the four studies of both, and far apart in the others.
    tp = np.array([80, 85, 75, 82, 81, 84, 76, 80, 95, 97, 93, 96, 94, 55, 60, 50, 58, 62])
    tn = np.array([90, 80, 85, 75, 88, 82, 84, 77, 86, 78, 91, 83, 80, 85, 79, 90, 82, 76])
    names, tests = [*"ABCDABCD", *"EFGHIJKLMN"], np.repeat(["CT", "MRI"] * 2, [4, 4, 5, 5])
    counts = {"TP": tp, "FN": 100 - tp, "FP": 100 - tn, "TN": tn}
    pd.DataFrame({"study": names, "test": tests, **counts}).to_csv(tmp_path / "a.csv", index=False)
    model = {"kind": "several-tests", "column": "test", "dependence": "independent"}
    plan = jv.Plan(
        tmp_path / "a.csv",
        tests={"CT": "computed tomography"},
        target_condition="stenosis",
        prevalences=0.2,
        analyses=[{"model": model}, {"name": "Direct", "model": model | {"direct": True}}],
    )
    draft, answer, findings, _ = drafted(plan, "answer", "findings", "analysis-2")
    assert (
        "For stenosis, computed tomography (CT) is more sensitive than MRI, with no clear "
        "difference in specificity." in answer
    )
    assert (
        "In the analysis “Direct” (4 studies), CT and MRI show no clear difference in sensitivity "
        "or specificity." in draft.warnings()
    )
    differences = jv.compare_tests(draft.review.fit).differences[["difference", "lower", "upper"]]
    expected = differences.to_numpy() * [[200], [800]]
    assert [row[:3] for row in table(findings, "Comparative summary of findings")] == [
        ["MRI in place of CT", f"Extra false {errors}", words.numbers(values, 0)]
        for errors, values in zip(("negatives", "positives"), expected, strict=True)
    ]


def test_subgroups_that_differ_are_on_the_first_screen(example, tmp_path):
    studies = example.to_frame().iloc[:10, :5].assign(kit=["new", "old"] * 5)
    studies.loc[studies.kit == "old", "FN"] += 60
    studies.to_csv(tmp_path / "a.csv", index=False)
    plan = jv.Plan(tmp_path / "a.csv").changed(prevalence=False).with_analysis("Kit", by="kit")
    draft, _ = drafted(plan, "analysis-2")
    assert any(text.startswith("Accuracy differs by kit (p ") for text in draft.warnings())
