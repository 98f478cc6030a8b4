"""What spreadsheets, Stata, SPSS, R and RevMan really save."""

import datetime
import io
import shutil
import struct
import subprocess
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
import reference
import xlwt
from data.revman_package import COUNTS, QUALITY, package
from data.samples import (
    CLEAN,
    CSV,
    HEADER,
    ROWS,
    frame,
    ods,
    r_file,
    r_frame,
    revman,
    spss,
    stata,
    with_part,
    workbook,
    xls,
)

import jaxvine as jv
from jaxvine.analysis.quality import risks
from jaxvine.data import data_findings, read_studies

TABLE = [HEADER, *ROWS]


@pytest.mark.parametrize(
    "make",
    [
        xls,
        ods,
        *(lambda v=version: stata(version=v) for version in (114, 117, 118)),
        lambda: stata(version=114, byteorder=">"),
        spss,
        lambda: spss(compress=True),
    ],
    ids=["xls", "ods", "dta 114", "dta 117", "dta 118", "dta big-endian", "sav", "zsav"],
)
def test_each_format_gives_the_clean_studies(read, make):
    studies = read(make())
    assert (studies, studies.notices) == (CLEAN, ())


@pytest.mark.parametrize("book", [xls, ods])
def test_sheets_are_chosen_and_rows_numbered_as_in_xlsx(read, refusal, book):
    content = book(CT=TABLE, MRI=[[], ["Table 2"], HEADER, ["A", 1, 2, 3, -4, 0, 0]])
    assert "'CT' and 'MRI'" in refusal(content) and read(content, sheet="CT") == CLEAN
    assert "row 4 ('A'): 'TN' is '-4'" in refusal(content, sheet="MRI")


def test_hidden_rows_of_xls_and_ods_are_announced(read):
    def hide(xml):
        head, tag, tail = xml.rpartition("<table:table-row>")
        return head + tag.replace(">", ' table:visibility="filter">') + tail

    for content in (xls(lambda sheet: setattr(sheet.row(4), "hidden", True)), ods(hide)):
        assert (
            "filtered rows were read too: 5."
            in data_findings(read(content), prevalence=True)[0].text
        )


def test_an_xls_date_or_truth_value_is_no_count(refusal):
    def edit(sheet):
        sheet.write(1, 1, datetime.date(2020, 1, 2), xlwt.easyxf(num_format_str="YYYY-MM-DD"))
        sheet.write(1, 2, True)

    assert "'2020-01-02', which is not a number; 'FN' is 'True'" in refusal(xls(edit))


@pytest.mark.parametrize(
    "make",
    [
        lambda table: stata(
            table,
            value_labels={"test": {1: "CT", 2: "MRI"}},
            variable_labels={"v1": "True positives"},
        ),
        lambda table: spss(
            table,
            variable_value_labels={"test": {1: "CT", 2: "MRI"}},
            column_labels={"v1": "True positives"},
        ),
    ],
    ids=["dta", "sav"],
)
def test_labels_of_values_and_of_variables_and_missing_values(read, refusal, make):
    table = frame().rename(columns={"TP": "v1"}).assign(test=[1, 1, 2, 2], FP=[26, 4, 2, None])
    assert read(make(table), where={"test": "CT"}).counts.tolist() == CLEAN.counts[:2].tolist()
    assert "row 4 ('Study D'): 'FP' is missing" in refusal(make(table))


def test_a_code_that_spss_knows_as_missing_is_no_count(refusal):
    assert "'FP' is missing" in refusal(spss(frame().assign(FP=999), missing_ranges={"FP": [999]}))


def test_shares_in_statas_short_floats_keep_their_decimals(read):
    shares = pd.DataFrame({"sens": [0.81], "spec": [0.9]}, dtype="f4")
    studies = read(stata(shares.assign(cases=53, controls=100)))
    assert studies.counts.tolist() == [[43, 10, 10, 90, 0, 0]] and len(studies.notices) == 1


def with_formulas(results, calculated):
    """A workbook whose first two FN are formulas with these stored results."""

    def edit(xml):
        for old, result in zip((b"<v>20</v>", b"<v>0</v>"), results, strict=True):
            xml = xml.replace(old, b"<f>B2-7</f><v >%d</v>" % result, 1)
        return xml

    def calculate(book):
        book.calculation.fullCalcOnLoad = not calculated

    return with_part(workbook(calculate), edit)


def test_a_placeholder_for_a_formula_is_never_a_count(read, refusal):
    for results in ((0, 0), (20, 0)):
        message = refusal(with_formulas(results, False), drop_incomplete=True)
        assert "row 3 ('Study B'): 'FN' is a formula" in message and "save it" in message
    studies = read(with_formulas((20, 0), True))
    assert (studies, studies.notices) == (CLEAN, ())
    assert (
        "Every formula" in data_findings(read(with_formulas((0, 0), True)), prevalence=True)[0].text
    )
    unsaved = ods(
        lambda xml: xml.replace('office:value-type="float" office:value="20"', 'table:formula="=1"')
    )
    assert "row 2 ('Study A'): 'FN' is a formula" in refusal(unsaved)


def merged_ods(xml):
    first, second = (
        f'<table:table-cell office:value-type="float" office:value="{n}"' for n in (26, 4)
    )
    xml = xml.replace(first, f'{first} table:number-rows-spanned="2"')
    return xml.replace(
        f"{second}><text:p>4</text:p></table:table-cell>", "<table:covered-table-cell/>", 1
    )


@pytest.mark.parametrize(
    ("make", "area"),
    [
        (lambda: workbook(lambda book: book["Data"].merge_cells("D2:D3")), "D2:D3"),
        (lambda: workbook(lambda book: book["Data"].merge_cells("F2:G2")), "F2:G2"),
        (lambda: xls(lambda sheet: sheet.write_merge(1, 2, 3, 3, 26)), "D2:D3"),
        (lambda: ods(merged_ods), "D2:D3"),
    ],
    ids=["xlsx", "xlsx across", "xls", "ods"],
)
def test_a_merged_count_is_never_read_twice(refusal, make, area):
    assert f"merged cells {area}" in refusal(make(), drop_incomplete=True)
    assert f"merged cells {area}" in refusal(make(), where={"study": ["Study A", "Study C"]})


def test_one_study_may_merge_its_group_sizes_and_covariates(read, refusal):
    rows = [
        ["study", "cases", "age", "TP", "FP", "TN"],
        ["A", 9, 6.5, 8, 3, 4],
        ["B", 9, 1, 6, 1, 6],
    ]

    def merged(*areas):
        return workbook(lambda book: [book["Data"].merge_cells(a) for a in areas], Data=rows)

    studies = read(merged("A2:A3", "B2:B3", "C2:C3"))
    assert studies.counts[:, 1].tolist() == [1, 3] and list(studies.covariates.age) == [6.5, 6.5]
    assert "merged cells B2:B3" in refusal(merged("B2:B3"))


def test_an_escaped_line_break_is_a_space(read):
    rows = [["study", "True_x000D_\npositives", *HEADER[2:]], ["Study_x000D_\nA", *ROWS[0][1:]]]
    assert read(workbook(Data=rows + ROWS[1:])) == CLEAN


@pytest.mark.filterwarnings("error")
def test_workbooks_read_side_by_side_silence_no_other_warning(monkeypatch):
    extension = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    content = with_part(workbook(), lambda xml: xml.replace(b"</worksheet>", extension))
    before, load = list(warnings.filters), openpyxl.load_workbook
    entered, go = ([threading.Event() for _ in range(2)] for _ in range(2))

    def held(*arguments, **options):
        turn = entered[0].is_set()
        entered[turn].set()
        go[turn].wait(10)
        return load(*arguments, **options)

    monkeypatch.setattr(openpyxl, "load_workbook", held)
    with ThreadPoolExecutor(2) as pool:
        reads = []
        for event in entered:
            reads.append(pool.submit(read_studies, io.BytesIO(content)))
            event.wait(10)
        with pytest.raises(UserWarning, match="mine"):
            warnings.warn("mine", stacklevel=1)
        for event, done in zip(go, reads, strict=True):  # the first to start is the first to end
            event.set()
            assert done.result() == CLEAN
    assert warnings.filters == before


@pytest.mark.parametrize(
    "other",
    [struct.pack(">i", 252), struct.pack(">i", 250), struct.pack(">2i3s", 24, 3, b"raw")],
    ids=["unbound", "base namespace", "raw"],
)
def test_an_r_object_that_is_no_data_is_passed_over(read, refusal, other):
    content, number = (
        r_file({"x": np.array([7.0]), "d": r_frame()}, "rda"),
        struct.pack(">2id", 14, 1, 7),
    )
    assert number in content and read(content.replace(number, other)) == CLEAN
    message = refusal(content.replace(number, struct.pack(">i", 200)))
    assert "save the data frame alone" in message and "damaged" not in message


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_a_workspace_with_fitted_models(tmp_path):
    (tmp_path / "in.csv").write_text(CSV)
    script = """
        a <- list(as.raw(1:5), as.environment("package:stats"), .BaseNamespaceEnv, sum, lapply)
        m <- glm(cbind(TP, FN) ~ 1, binomial, read.csv("in.csv"))
        l <- lm(TP ~ FN + FP + TN, m$data)
        z <- m$data; save.image("binary.RData"); save.image("text.RData", ascii = TRUE)
    """
    subprocess.run(["Rscript", "--vanilla", "-"], input=script, text=True, cwd=tmp_path, check=True)
    assert read_studies(tmp_path / "binary.RData") == read_studies(tmp_path / "text.RData") == CLEAN


def test_revman_quality_items_and_covariates(read):
    quality = """<QUALITY_ITEMS><QUALITY_ITEM ID="QIT-01"><NAME>Blinded?</NAME>
        <QUALITY_ITEM_DATA_ENTRY_GROUP ID="G1"><NAME>CT</NAME></QUALITY_ITEM_DATA_ENTRY_GROUP>
        <QUALITY_ITEM_DATA_ENTRY_GROUP ID="G2"><NAME>MRI</NAME></QUALITY_ITEM_DATA_ENTRY_GROUP>
        <QUALITY_ITEM_DATA>
        <QUALITY_ITEM_DATA_ENTRY GROUP_ID="G1" RESULT="YES" STUDY_ID="STD-Study-B"/>
        <QUALITY_ITEM_DATA_ENTRY GROUP_ID="G1" RESULT="UNKNOWN" STUDY_ID="STD-Study-C"/>
        <QUALITY_ITEM_DATA_ENTRY GROUP_ID="G2" RESULT="NO" STUDY_ID="STD-Study-D"/>
        </QUALITY_ITEM_DATA></QUALITY_ITEM></QUALITY_ITEMS>"""
    covariates = """<COVARIATES><COVARIATE ID="COV-1"><NAME>Setting</NAME>
        <CATEGORY ID="CAT-1"><NAME>Ward</NAME></CATEGORY>
        <COVARIATE_DATA_ENTRY CATEGORY_ID="CAT-1" STUDY_ID="STD-Study-C"/></COVARIATE>
        <COVARIATE ID="COV-2"><NAME>Age</NAME>
        <COVARIATE_DATA_ENTRY STUDY_ID="STD-Study-B" TEST_ID="TST-001" VALUE="50"/>
        <COVARIATE_DATA_ENTRY STUDY_ID="STD-Study-B" TEST_ID="TST-002" VALUE="61.5"/></COVARIATE>
        <COVARIATE ID="COV-3"><NAME>Dose</NAME></COVARIATE></COVARIATES>"""
    content = revman(["CT", "MRI"]).replace(b"</TESTS>", b"</TESTS>" + covariates.encode())
    studies = read(content.replace(b"<ANALYSES_AND", quality.encode() + b"<ANALYSES_AND"), sheet=2)
    assert studies.to_dict()["covariates"] == {
        "Test": ["MRI"] * 3,
        "year": [2002, 2003, 2004],
        "Setting": [None, "Ward", None],
        "Age": [61.5, None, None],
        "Blinded? (CT)": ["yes", "unclear", None],
        "Blinded? (MRI)": [None, None, "no"],
    }
    assert studies.notices == ("Found no values for the covariates 'Dose'.",)


@pytest.mark.parametrize(("test", "size"), [("CT", 89), ("MRI", 19)])
def test_a_review_saved_by_revman_has_the_published_counts(test, size):
    studies = read_studies(reference.path("inputs/schuetz.rm5"), sheet=test)
    published = read_studies(reference.data("schuetz_ct_mri"), where={"test": test})
    assert len(studies) == size and sorted(studies.counts.tolist()) == sorted(
        published.counts.tolist()
    )
    quality = studies.covariates.drop(columns=["Test", "year"])
    assert quality.shape == (size, 11) and set(quality["Representative spectrum?"]) == {"unclear"}
    assert not studies.notices and not data_findings(studies, prevalence=True)


@pytest.mark.parametrize(("test", "identifier"), [("CT", "TST-001"), ("MRI", "TST-002")])
def test_our_fit_is_the_one_that_a_revman_review_stores(test, identifier):
    path = reference.path("inputs/schuetz.rm5")
    # The review holds several analyses. This pair, by Stata, gives each test its own covariance.
    stored = [
        one.attrib
        for one in ElementTree.parse(path).iter("ANALYSIS_DATA")
        if one.get("TEST_ID") == identifier and one.get("STUDIES") != "5"
    ][-1]
    ours = jv.revman(jv.fit(read_studies(path, sheet=test), prevalence=False)).value
    names = {
        "E(logitSe)": "MU_A",
        "E(logitSp)": "MU_B",
        "Var(logitSe)": "SIGMA_A_SQR",
        "Var(logitSp)": "SIGMA_B_SQR",
        "Cov(logits)": "SIGMA_AB",
        "SE(E(logitSe))": "SE_MU_A",
        "SE(E(logitSp))": "SE_MU_B",
        "Cov(Es)": "COV_AB",
        "Studies": "STUDIES",
    }
    expected = {name: float(stored[key]) for name, key in names.items()}
    # Stata integrates less finely. The exact likelihood is higher at our CT variances, which are
    # 0.24% and 0.13% above its own.
    assert dict(ours[list(names)]) == pytest.approx(expected, rel=0.004)


@pytest.mark.parametrize(
    ("name", "label", "counts"),
    [
        ("old_stata.dta", "Alder", [40, 10, 10, 90]),
        ("line_break_in_header.xlsx", "Smith 2001", [10, 2, 5, 50]),
        ("year_format.dta", "Ash 2001", [20, 5, 7, 80]),
        ("windows_stata13.dta", "O’Brien 2001", [20, 5, 7, 80]),
        ("workspace_with_model.RData", "A", [10, 2, 5, 50]),
    ],
)
def test_reference_files_are_read(name, label, counts):
    studies = read_studies(reference.path(f"inputs/{name}"))
    assert (studies.labels[0], studies.counts[0, :4].tolist()) == (label, counts)


@pytest.mark.parametrize(
    ("name", "pattern"),
    [("formulas_not_calculated", r"(?s)'FN'.*Open the workbook.*save"), ("merged_count", "G2:G3")],
)
def test_reference_workbooks_are_refused(name, pattern):
    with pytest.raises(jv.InputError, match=pattern):
        read_studies(reference.path(f"inputs/{name}.xlsx"))


def test_revman_webs_package_gives_each_test_with_its_quality(read, refusal):
    assert "'CT', 'MRI' and 'CT in adults'" in refusal(package())
    studies = read(package(), sheet="CT")
    assert studies.labels == ("Ås 2001", "Bell 2004", "Cole 2009") and not studies.notices
    assert studies.counts[:, :4].tolist() == [[40, 5, 7, 80], [31, 4, 9, 60], [12, 2, 3, 44]]
    assert risks(studies).tolist() == ["low", "high", "unclear"]
    assert jv.quality(studies).judgements["Applicability: Patient selection"].iloc[0] == "high"
    assert list(read(package(quality=None), sheet=2).covariates) == ["Test"]


def test_a_table_that_recurs_under_several_tests_is_named(read):
    def said(*tests):
        return " ".join(read(package(), where={"Test": tests}).notices)

    assert "2 under 'CT' and 'CT in adults'" in said("CT", "CT in adults")
    assert "very same table" not in said("CT", "MRI")


def test_a_faulty_package_says_what_is_wrong(read, refusal):
    assert "no column 'FN'" in refusal(package(COUNTS.replace("FN", "Missed")))
    assert "'Bell 2004' twice" in refusal(package(quality=QUALITY + "Bell 2004,High risk\n"))
    assert "no judgements" in read(package(quality="Study,Notes\nA,b\n"), sheet=1).notices[0]
    assert len(read(package(COUNTS.replace("CT in adults", "CT")), sheet="CT (test 3)")) == 2


@pytest.mark.parametrize("version", [114, 117, 118])
def test_a_stata_year_is_a_year(read, version):
    years = pd.to_datetime(["2001-01-01", "1998-01-01", None, "2010-01-01"])
    table = frame().rename(columns={"study": "author"}).assign(year=years)
    studies = read(stata(table, version=version, convert_dates={"year": "ty"}))
    assert studies.labels == ("Study A 2001", "Study B 1998", "Study C", "Study D 2010")


def old_stata(name, encoding, version):
    """A file whose first name and one label of a value are bytes in this encoding."""
    stand_in = "Q" * len(name.encode(encoding))
    table = frame().assign(study=[stand_in, "B", "C", "D"], place=[1, 1, 1, 1])
    content = stata(table, version=version, value_labels={"place": {1: stand_in}})
    return content.replace(stand_in.encode(), name.encode(encoding))


@pytest.mark.parametrize("version", [114, 117, 118])
def test_old_stata_text_is_decoded_and_a_guess_is_shown(read, version):
    guessed = read(old_stata("O’Šea", "cp1252", version))
    assert guessed.labels[0] == guessed.covariates.place[0] == "O’Šea"
    assert "cp1252" in guessed.notices[0]
    for encoding, given in (("cp1250", "cp1250"), ("utf-8", None)):
        studies = read(old_stata("Dvořák", encoding, version), encoding=given)
        assert (studies.labels[0], studies.notices) == ("Dvořák", ())


LATIN = CSV.replace("Study A", "Stüdy A").encode("cp1252")


@pytest.mark.parametrize(
    ("make", "encoding"),
    [
        (lambda: LATIN, "utf-8"),
        (lambda: LATIN, "klingon"),
        (lambda: LATIN, "hex"),
        (lambda: LATIN.decode("cp1252").encode("utf-16"), "ascii"),
        (lambda: old_stata("Stüdy A", "cp1252", 117), "utf-8"),
        (lambda: spss().replace(b"Study A", b"St\xfcdy A"), None),
    ],
    ids=["wrong", "unknown", "no text", "marked", "dta", "sav"],
)
def test_advice_on_an_encoding_reads_the_file(read, make, encoding):
    with pytest.raises(jv.InputError, match="encoding=") as caught:
        read(make(), encoding=encoding)
    (remedy,) = caught.value.finding.remedies
    assert read(make(), **remedy.options).labels[0] == "Stüdy A"
