"""Whatever the bytes, the reader gives studies or its own error, in bounded memory."""

import bz2
import gzip
import io
import struct
import tracemalloc
from contextlib import suppress

import pytest
from data.revman_package import package
from data.samples import (
    CSV,
    HEADER,
    ods,
    r_file,
    r_frame,
    revman,
    spss,
    stata,
    text,
    with_part,
    workbook,
    xls,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxvine.data import Studies, read_studies
from jaxvine.errors import InputError

quick = settings(max_examples=120, deadline=None, derandomize=True, database=None)

ENTITIES = b'<!DOCTYPE x [<!ENTITY a "7"><!ENTITY b "&a;&a;&a;">]>'
WORKBOOK = workbook()
RDS_START = b"X\n" + struct.pack(">3i", 2, 0x40000, 0x20300)


def test_the_limit_on_studies_applies_after_selection(read, refusal):
    content = "g,TP,FN,FP,TN\n" + "a,1,2,3,100000000\n" * 10_000 + "b,1,2,3,4\n"
    assert "10,001 rows" in refusal(content)
    assert len(read(content, where={"g": "a"})) == 10_000


def test_a_large_file_is_refused_unread(tmp_path):
    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(50_000_001)
    assert peak_while_refusing(tmp_path / "large.csv") < 1e6


def peak_while_refusing(source):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="too large"):
            read_studies(source)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def add_to_sheet(xml):
    return with_part(WORKBOOK, lambda old: old.replace(b"</sheetData>", xml + b"</sheetData>"))


@pytest.mark.parametrize(
    ("make", "megabytes"),
    [
        (lambda: gzip.compress(bytes(10**6)) * 2000, 70),
        (lambda: bz2.compress(bytes(10**6)) * 2000, 70),
        (lambda: add_to_sheet(b" " * 51_000_000), 2),
        (lambda: add_to_sheet(b'<row r="9"><c r="XFD9"><v>1</v></c></row>'), 2),
        (lambda: add_to_sheet(b'<row r="2000000000"><c><v>1</v></c></row>'), 2),
        (lambda: add_to_sheet(b'<row r="9">' + b"<c/>" * 10**5 + b"</row>"), 5),
        (lambda: add_to_sheet(b"<row><c><v>1</v></c></row>" * 30_000), 5),
        (lambda: RDS_START + struct.pack(">2i", 14, 2**31 - 1), 2),
        (lambda: RDS_START + struct.pack(">2i", 19, 2**31 - 1), 2),
        (lambda: RDS_START + struct.pack(">2i", 21, 2**31 - 1), 2),
        (lambda: b"\n" * 2_000_000, 60),
        (lambda: b"1," * 2_000_000, 60),
        (lambda: package(counts=" " * 51_000_000), 2),
        (lambda: package(counts="Study" + ",x" * 2000), 2),
        (lambda: package(counts="\n" * 2_000_000), 60),
        (
            lambda: package(
                counts="Study,Test,TP,FP,FN,TN\n" + "A,CT,1,2,3,4\n" * 2000,
                quality="Study" + ",Domain (judgement): x" * 900,
            ),
            5,
        ),
    ],
    ids=[
        "gzip",
        "bzip2",
        "xlsx",
        "wide",
        "deep",
        "cells",
        "rows",
        "numbers",
        "list",
        "bytecode",
        "lines",
        "row",
        "zip",
        "wide zip",
        "zip of lines",
        "joined zip",
    ],
)
def test_small_files_that_unfold_are_refused_in_little_memory(make, megabytes):
    read_studies(io.BytesIO(r_file(r_frame())))  # so that imports are not measured
    read_studies(io.BytesIO(WORKBOOK))
    assert peak_while_refusing(io.BytesIO(make())) < megabytes * 1e6


def repeated(what, times):
    """An ods file whose first row, first cell or a space in it stands so many times."""
    old, new = {
        "rows": ("<table:table-row>", '<table:table-row table:number-rows-repeated="{}">'),
        "cells": ("<table:table-cell ", '<table:table-cell table:number-columns-repeated="{}" '),
        "spaces": ("<text:p>", '<text:p><text:s text:c="{}"/>'),
    }[what]
    return ods(lambda xml: xml.replace(old, new.format(times), 1))


def declaring(content, offset, rows):
    return content[:offset] + struct.pack("<i", rows) + content[offset + 4 :]


@pytest.mark.parametrize(
    "make",
    [
        lambda: repeated("rows", 10**6),
        lambda: repeated("rows", 10**12),
        lambda: repeated("cells", 10**9),
        lambda: repeated("spaces", 10**9),
        lambda: declaring(stata(version=114), 6, 2**31 - 1),
        lambda: declaring(spss(), 80, 10**7),
    ],
    ids=["ods rows", "ods endless", "ods cells", "ods spaces", "dta", "sav"],
)
def test_sizes_that_a_file_only_declares_are_refused_unread(make):
    for content in (ods(), stata(), spss()):  # so that imports are not measured
        read_studies(io.BytesIO(content))
    assert peak_while_refusing(io.BytesIO(make())) < 2e6


def test_an_spss_file_need_not_say_how_many_rows_it_has(read, refusal):
    assert read(declaring(spss(row_compress=True), 80, -1)) == read(CSV)
    many = spss(r_frame().sample(100_001, replace=True, random_state=1).iloc[:, 1:5])
    assert "100,000 rows" in refusal(declaring(many, 80, -1))


def test_one_long_text_in_every_row_counts_each_time(refusal):
    assert "once unpacked" in refusal(xls(Data=[[1, 2, 3, 4, "x" * 30_000]] * 2000))


def test_xml_entities_are_not_expanded(refusal):
    review = revman().replace(b"<COCHRANE", ENTITIES + b"<COCHRANE").replace(b'"18"', b'"&b;"')
    sheet = with_part(WORKBOOK, lambda xml: ENTITIES + xml.replace(b">18<", b">&b;<"))
    assert "entities" in refusal(review)
    assert "entities" in refusal(sheet)


def studies_or_refusal(content, **options):
    with suppress(InputError):
        studies = read_studies(io.BytesIO(content), **options)
        assert Studies.from_dict(studies.to_dict()) == studies
        assert "\x1b" not in repr(studies)


def damaged(content):
    edits = st.tuples(st.integers(0, len(content)), st.integers(0, 12), st.binary(max_size=4))

    def apply(edits):
        result = content
        for start, length, new in edits:
            result = result[:start] + new + result[start + (length if length > 4 else len(new)) :]
        return result

    return st.lists(edits, min_size=1, max_size=3).map(apply)


STARTS = [
    b"",
    b"PK\x03\x04",
    b"\x1f\x8b",
    b"\xff\xfe",
    b"<?xml ",
    b"RDX3\n",
    RDS_START,
    b"TP,FN,FP,TN\n",
]


@quick
@given(st.sampled_from(STARTS), st.binary(max_size=200))
def test_any_bytes(start, rest):
    studies_or_refusal(start + rest)


@pytest.mark.parametrize(
    "content",
    [
        CSV.encode(),
        WORKBOOK,
        r_file({"d": r_frame()}, "rda"),
        revman(),
        xls(),
        ods(),
        stata(),
        spss(),
        package(),
    ],
    ids=["csv", "xlsx", "rda", "rm5", "xls", "ods", "dta", "sav", "zip"],
)
@quick
@given(data=st.data())
def test_any_damage(content, data):
    studies_or_refusal(data.draw(damaged(content)))


WORDS = [
    *HEADER,
    *[
        "",
        "0",
        "1",
        "7",
        "12",
        "1,234",
        "1.000",
        "-1",
        "NR",
        "Total",
        "cases",
        "n",
        "NE",
        "author",
        "year",
        '"',
        "#",
        "\x1b",
        "1e999",
        "x y",
    ],
]


@quick
@given(
    st.lists(st.lists(st.sampled_from(WORDS), max_size=7), max_size=6),
    st.sampled_from([[], [HEADER[1:5]], [HEADER]]),
    st.sampled_from(",;\t "),
    st.fixed_dictionaries(
        {},
        optional={
            "drop_incomplete": st.just(True),
            "ignore_non_evaluable": st.just(True),
            "header_row": st.integers(1, 3),
            "order": st.just("TP,FN,FP,TN"),
            "columns": st.just({"TP": 2}),
            "where": st.just({"study": "1"}),
        },
    ),
)
def test_any_grid_with_any_options(rows, header, separator, options):
    studies_or_refusal(text([*header, *rows], separator).encode(), **options)


@quick
@given(
    st.lists(st.lists(st.integers(1, 10**8), min_size=6, max_size=6), min_size=1, max_size=3),
    st.permutations(range(6)),
    st.sampled_from(",;\t|"),
    st.sampled_from(["{}", "{}.0", '"{:,}"', "{:_}", "{:.3f}"]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_counts_come_back_right_or_the_doubt_is_named(counts, order, separator, form, encoding):
    rows = [[row[column] for column in order] for row in (HEADER[1:], *counts)]
    content = text(rows, separator, number=form.format).encode(encoding)
    try:
        assert read_studies(io.BytesIO(content)).counts.tolist() == counts
    except InputError as error:
        assert form == '"{:,}"' and separator != "," and "--decimal" in str(error)
