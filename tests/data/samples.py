"""One made-up review, and ways to save it."""

import io
import tempfile
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import rdata
import xlwt

from jaxvine.data import Studies

HEADER = ["study", "TP", "FN", "FP", "TN", "NEP", "NEN"]
ROWS = [
    ["Study A", 1204, 20, 26, 12000, 8, 13],
    ["Study B", 18, 0, 4, 43, 2, 1],
    ["Study C", 16, 1, 2, 15, 1, 0],
    ["Study D", 21, 10, 13, 120, 4, 8],
]
LABELS = [row[0] for row in ROWS]
CLEAN = Studies.from_counts([row[1:] for row in ROWS], LABELS)
CLEAN_2X2 = CLEAN.with_counts(CLEAN.counts[:, :4])


def text(rows=(HEADER, *ROWS), separator=",", end="\n", number=str):
    cells = ([number(cell) if isinstance(cell, int) else cell for cell in row] for row in rows)
    return "".join(separator.join(row) + end for row in cells)


CSV = text()


def frame():
    return pd.DataFrame(ROWS, columns=HEADER)


def workbook(edit=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in (sheets or {"Data": [HEADER, *ROWS]}).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def with_part(content, edit, name="xl/worksheets/sheet1.xml"):
    """A workbook with the XML of one part changed."""
    saved = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for part in old.namelist():
            new.writestr(part, edit(old.read(part)) if part == name else old.read(part))
    return saved.getvalue()


def xls(edit=None, **sheets):
    book = xlwt.Workbook()
    for name, rows in (sheets or {"Data": [HEADER, *ROWS]}).items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                sheet.write(i, j, value)
    if edit:
        edit(book.get_sheet(0))
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def ods(edit=str, **sheets):
    """An OpenDocument spreadsheet, padded with empty cells and rows as programs pad it."""

    def cell(value):
        kind = "string" if isinstance(value, str) else f'float" office:value="{value}'
        text = f"<text:p>{value}</text:p>"
        return f'<table:table-cell office:value-type="{kind}">{text}</table:table-cell>'

    def table(name, rows):
        rest = '<table:table-cell table:number-columns-repeated="1000"/></table:table-row>'
        lines = "".join(f"<table:table-row>{''.join(map(cell, row))}{rest}" for row in rows)
        end = f'<table:table-row table:number-rows-repeated="1048000">{rest}'
        return f'<table:table table:name="{name}">{lines}{end}</table:table>'

    tables = "".join(table(*one) for one in (sheets or {"Data": [HEADER, *ROWS]}).items())
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>{edit(tables)}"
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return saved.getvalue()


def stata(table=None, **options):
    table = frame() if table is None else table
    table.to_stata(saved := io.BytesIO(), write_index=False, **options)
    return saved.getvalue()


def spss(table=None, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "review.sav")
        pyreadstat.write_sav(frame() if table is None else table, path, **options)
        return path.read_bytes()


def r_file(value, file_type="rds", file_format="xdr"):
    """An uncompressed rds file of a value, or an rda file of a dictionary of values."""
    converted = rdata.conversion.convert_python_to_r_data(value, file_type=file_type)
    return rdata.unparser.unparse_data(converted, file_format=file_format, file_type=file_type)


def r_frame():
    return frame().astype({"study": object})


def revman(tests=("CT",), named=True):
    """The elements of a RevMan 5 review that hold its counts. Each further test has fewer rows."""
    identifiers = [f"STD-{label.replace(' ', '-')}" for label in LABELS]
    studies = "".join(
        f'<STUDY ID="{key}" NAME="{label}" YEAR="{2001 + i}"/>'
        for i, (key, label) in enumerate(zip(identifiers, LABELS, strict=True))
    )
    entries = [
        f'<TEST_DATA_ENTRY FN="{fn}" FP="{fp}" ORDER="0" STUDY_ID="{key}" TN="{tn}" TP="{tp}"/>'
        for key, (_, tp, fn, fp, tn, *_) in zip(identifiers, ROWS, strict=True)
    ]
    tables = "".join(
        f'<TEST ID="TST-00{i + 1}" NO="{i + 1}"><NAME>{name}</NAME><FULL_NAME>In full</FULL_NAME>'
        f"<TEST_DATA>{''.join(entries[i:])}</TEST_DATA></TEST>"
        for i, name in enumerate(tests)
    )
    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<COCHRANE_REVIEW TYPE="DIAGNOSTIC">'
        f"<STUDIES_AND_REFERENCES><STUDIES><INCLUDED_STUDIES>{studies if named else ''}"
        "</INCLUDED_STUDIES></STUDIES></STUDIES_AND_REFERENCES>"
        f"<ANALYSES_AND_DATA><TESTS>{tables}</TESTS></ANALYSES_AND_DATA></COCHRANE_REVIEW>"
    ).encode("latin-1")
