"""Workbooks, R data, RevMan reviews and data frames."""

import bz2
import datetime
import gzip
import lzma
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import polars as pl
import pytest
from data.samples import (
    CLEAN,
    CLEAN_2X2,
    CSV,
    HEADER,
    ROWS,
    frame,
    r_file,
    r_frame,
    revman,
    with_part,
    workbook,
)

from jaxvine.data import as_studies, read_studies
from jaxvine.errors import InputError

TABLE = [HEADER, *ROWS]


def test_the_sheet_and_the_header_are_found(read):
    rows = [["Table 1"], [], *([None, *row] for row in TABLE), ["Total", None, "=SUM(C4:C7)"]]
    notes = [["Searched", 2020, 12], *([name, "what it means"] for name in HEADER)]
    studies = read(workbook(Notes=notes, Counts=rows, Empty=[]))
    assert studies == CLEAN
    assert "'Counts', not 'Notes'" in studies.notices[0]


def test_several_sheets_of_studies_need_a_choice(read, refusal):
    content = workbook(CT=TABLE, MRI=TABLE[:3], Bad=[HEADER, ["A", 1, 2, 3, -4, 0, 0]])
    assert "'CT', 'MRI' and 'Bad'" in refusal(content) and "--sheet" in refusal(content)
    assert read(content, sheet="ct") == CLEAN
    assert read(content, sheet=2) == read(content, sheet="2") == CLEAN.take([0, 1])
    assert "'CT', 'MRI'" in refusal(content, sheet="PET")
    assert "In the sheet 'Bad'" in refusal(content, sheet="Bad")


def test_hidden_sheets_give_way_and_hidden_rows_are_announced(read):
    def hide(book):
        book["Old"].sheet_state = "hidden"
        book["New"].row_dimensions[3].hidden = True

    studies = read(workbook(hide, New=TABLE, Old=TABLE[:2]))
    assert studies == CLEAN
    assert studies.notices[1].startswith("Hidden or filtered rows were read too: 3. ")


def test_a_merged_name_applies_to_each_of_its_rows(read):
    studies = read(workbook(lambda book: book["Data"].merge_cells("A2:A3")))
    assert studies.labels == ("Study A", "Study A", "Study C", "Study D")


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (1.234, "not a whole number"),
        (True, "'True', which is not a number"),
        (datetime.datetime(2020, 1, 2), "'2020-01-02', which is not a number"),
        ("=B3+B4", "formula with no saved result"),
    ],
)
def test_cells_that_only_look_like_counts(refusal, value, words):
    content = workbook(lambda book: book["Data"].cell(2, 2, value))
    assert words in refusal(content, drop_incomplete=True)


@pytest.mark.parametrize(
    "edit",
    [
        lambda xml: re.sub(rb'<dimension ref="[^"]*"', b'<dimension ref="A1:XFD1048576"', xml),
        lambda xml: re.sub(rb'<dimension ref="[^"]*"', b'<dimension ref="A1:B2"', xml),
        lambda xml: re.sub(rb' r="\w+"', b"", xml),
        lambda xml: xml.replace(b"<v>18</v>", b"<f>9+9</f><v>18</v>"),
        lambda xml: xml.replace(
            b"</sheetData>", b'<row r="1048576"><c r="XFD1048576" s="0"/></row></sheetData>'
        ),
    ],
    ids=["declared huge", "declared small", "no coordinates", "formula", "far empty cell"],
)
def test_only_the_cells_of_a_sheet_matter(read, edit):
    content = workbook()
    assert with_part(content, edit) != with_part(content, bytes)
    assert read(with_part(content, edit)) == CLEAN


def test_a_csv_pasted_into_one_column(read):
    assert read(workbook(Data=[[line] for line in CSV.splitlines()])) == CLEAN


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("file_format", ["xdr", "ascii"])
def test_rds_and_rda(read, pack, file_format):
    assert read(pack(r_file(r_frame(), "rds", file_format))) == CLEAN
    assert read(pack(r_file({"x": np.arange(3.0), "d": r_frame()}, "rda", file_format))) == CLEAN


def test_several_r_objects_need_a_choice(read, refusal):
    content = r_file({"ct": r_frame(), "more": {"mri": r_frame().head(2)}}, "rda")
    assert "'ct' and 'more$mri'" in refusal(content)
    assert read(content, sheet="more$mri") == CLEAN.take([0, 1])
    assert "no data frame" in refusal(r_file(np.arange(3.0)))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_files_written_by_r_itself(tmp_path):
    (tmp_path / "in.csv").write_text(CSV)
    script = """
        d <- read.csv("in.csv"); m <- as.matrix(d[-1]); rownames(m) <- d$study
        saveRDS(m, "matrix.rds"); saveRDS(as.list(d), "list.rds", version = 2)
        saveRDS(as.data.frame(m), "named.rds"); write.table(m, "table.txt"); write.csv(d, "d.csv")
        f <- compiler::cmpfun(function(x) x + 1); save(f, d, file = "with_function.rda")
        d$TP <- factor(d$TP); d$study <- factor(d$study, rev(d$study)); saveRDS(d, "factors.rds")
        d$FN[2] <- NA; d$id <- 1:4; d$on <- as.Date("2020-01-02"); saveRDS(d, "gap.RDS")
        saveRDS(list(x = 1:2e9), "huge.RDS")
    """
    subprocess.run(["Rscript", "--vanilla", "-"], input=script, text=True, cwd=tmp_path, check=True)
    for name in [
        "matrix.rds",
        "list.rds",
        "named.rds",
        "table.txt",
        "d.csv",
        "with_function.rda",
        "factors.rds",
    ]:
        assert read_studies(tmp_path / name) == CLEAN, name
    gap = read_studies(tmp_path / "gap.RDS", drop_incomplete=True)
    assert gap.to_dict()["covariates"] == {"id": [1, 3, 4], "on": ["2020-01-02"] * 3}
    with pytest.raises(InputError, match="too large"):
        read_studies(tmp_path / "huge.RDS")


@pytest.mark.parametrize("named", [True, False])
def test_revman(read, named):
    studies = read(revman(["Échographie"], named))
    assert (studies.counts.tolist(), studies.labels) == (CLEAN_2X2.counts.tolist(), CLEAN.labels)
    assert set(studies.covariates["Test"]) == {"Échographie"}
    assert studies.covariates["year"][0] == (2001 if named else None)


def test_revman_tests_are_never_pooled_unasked(read, refusal):
    content = revman(["CT", "MRI"])
    assert "'CT' and 'MRI'" in refusal(content)
    assert read(content, sheet="MRI") == read(content, where={"Test": "MRI"})
    assert read(content, sheet="MRI").labels == CLEAN.labels[1:]
    assert "no test accuracy data" in refusal(revman([]))


@pytest.mark.parametrize(
    "source",
    [
        frame,
        lambda: frame().set_index("study"),
        lambda: frame().set_index("study").rename_axis(None),
        lambda: frame().set_axis([9, 3, 7, 1]).convert_dtypes(),
        lambda: frame().astype({"TP": float, "FN": str, "study": "category"}),
        lambda: frame().to_dict(),
        lambda: {name: column.to_numpy() for name, column in frame().items()},
        lambda: pl.DataFrame(frame().to_dict("list")),
        lambda: pl.LazyFrame(frame().to_dict("list")),
    ],
)
def test_frames_and_mappings(source):
    studies = as_studies(source())
    assert (studies, studies.source, studies.notices) == (CLEAN, None, ())


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_a_gap_in_a_frame_is_missing_even_in_the_last_row(gap):
    columns = {"study": ["A", "B"]} | {cell: [1, gap] for cell in HEADER[1:5]}
    with pytest.raises(InputError, match=r"row 2 \('B'\): 'TP' is missing"):
        as_studies(pd.DataFrame(columns))


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (np.ones((3, 4)), "from_counts"),
        (None, "NoneType"),
        ({}, "no rows"),
        ({"TP": 1, "FN": 2}, "one value a study"),
        ({"TP": [1, 2], "FN": [1]}, "'FN' has 1"),
        (pd.DataFrame(np.ones((3, 4))), "order="),
    ],
)
def test_other_sources_are_refused(source, words):
    with pytest.raises(InputError, match=words):
        as_studies(source)
