"""Text files as people and programs save them."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys

import pytest
from data.samples import CLEAN, CLEAN_2X2, CSV, HEADER, ROWS, text

from jaxvine.data import read_studies
from jaxvine.errors import InputError

QUOTED = [[f'"{cell}"' for cell in row] for row in (HEADER, *ROWS)]
SAME_WITHOUT_NOTICE = {
    **{f"separator {s!r}": text(separator=s) for s in (";", "\t", "|", ", ", "   ", " ")},
    **{f"line end {e!r}": text(end=e) for e in ("\r\n", "\r", "\n\n", ",\n", "\r\r\n")},
    **{e: CSV.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{p.__name__: p.compress(CSV.encode()) for p in (gzip, bz2, lzma)},
    "separator hint": "sep=;\n" + text(separator=";"),
    "empty rows": "\n,,,\n" + CSV.replace("Study C", ",,,,,,\n  \nStudy C") + ",,\n\x1a",
    "all quoted": text(QUOTED),
    "lines quoted whole": "".join(f'"{line}"\n' for line in CSV.splitlines()),
    "reversed columns": text([row[::-1] for row in (HEADER, *ROWS)]),
    "offset": text([["", *row] for row in (HEADER, *ROWS)]),
    "R write.table": text([QUOTED[0], *([f'"{i}"', *r] for i, r in enumerate(QUOTED[1:], 1))], " "),
    "R write.csv": text([["", *HEADER], *([i, *row] for i, row in enumerate(ROWS, 1))]),
    "padding": CSV.replace("Study B", "\u200bStudy\xa0B\0"),
    "12.0": text(number=lambda n: f"{n}.0"),
    "12,0": text(separator=";", number=lambda n: f"{n},0"),
    "12.000 throughout": text(number=lambda n: f"{n}.000"),
    "exponents": text(number=lambda n: f"{n:.6e}"),
    "1,204.00": text(number=lambda n: f'"{n:,.2f}"'),
    "1 204": text(number=lambda n: f"{n:,}".replace(",", "\u202f")),
    "1'204": text(number=lambda n: f"{n:,}".replace(",", "'")),
    "kept as text": text(number=lambda n: f"'{n}"),
    "full width": CSV.replace("43", "４３"),
    "formula rounding": CSV.replace(",43,", ",42.99999999999999,"),
}
SAME_WITH_NOTICE = {
    "Table 2": "Table 2. Counts, by study\n\n" + CSV,
    "TP = true": "TP = true positive, FN = false neg, FP = false pos, TN = true neg\n" + CSV,
    "NE, not evaluable": CSV + '\n"NE, not evaluable in 2 studies"\n',
    "# checked": CSV.replace("Study C", "# checked\nStudy C"),
    "repeat of the header": CSV.replace("Study C", ",".join(HEADER) + "\nStudy C"),
    "'1,204' as 1204": text(number=lambda n: f'"{n:,}"'),
    "'1.204' as 1204": text(separator=";", number=lambda n: f"{n:_}".replace("_", ".")),
    "row 2": "".join(f"| {' | '.join(map(str, r))} |\n" for r in (HEADER, ["---"] * 7, *ROWS)),
    "a column for each study": text(zip(HEADER, *ROWS, strict=True)),
    "unlike row 3": CSV.replace("43,2,1", "43,2,1,"),
}


@pytest.mark.parametrize("name", SAME_WITHOUT_NOTICE)
def test_saved_forms_give_the_clean_studies(read, name):
    studies = read(SAME_WITHOUT_NOTICE[name])
    assert (studies, studies.notices) == (CLEAN, ())


@pytest.mark.parametrize("words", SAME_WITH_NOTICE)
def test_what_is_left_out_or_assumed_is_said(read, words):
    studies = read(SAME_WITH_NOTICE[words])
    assert studies == CLEAN
    assert len(studies.notices) == 1 and words in studies.notices[0]


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("Étude Ä", "cp1252"), ("Исследование А", "cp1251"), ("研究テスト", "cp932")],
)
def test_a_guessed_encoding_is_announced_and_can_be_given(read, label, encoding):
    content = CSV.replace("Study A", label).encode(encoding)
    guessed, told = read(content), read(content, encoding=encoding)
    assert guessed.counts.tolist() == CLEAN.counts.tolist()
    assert "encoding=" in guessed.notices[0]
    assert (told.labels[0], told.notices) == (label, ())
    assert guessed == told or encoding == "cp932"  # five characters fit gbk as well


def test_one_stray_byte_does_not_spoil_a_utf8_file(read):
    content = CSV.replace("Study A", "Étude Ä").encode().replace(b"Study B", b"\xc9tude B")
    assert read(content).labels[:2] == ("Étude Ä", "Étude B")


@pytest.mark.parametrize(
    ("separator", "value", "as_decimal", "as_thousands"),
    [(",", "12.000", ".", ","), (";", "12,000", ",", "."), ("\t", "12,000", ",", ".")],
)
def test_an_ambiguous_number_is_never_guessed(
    read, refusal, separator, value, as_decimal, as_thousands
):
    content = text(separator=separator).replace("12000", value)
    assert all(words in refusal(content) for words in ("row 2", "'TN'", value, "--decimal"))
    assert read(content, decimal=as_thousands) == CLEAN
    assert read(content, decimal=as_decimal).counts[0, 3] == 12


def test_every_bad_count_is_listed_at_once(refusal):
    message = refusal("study,TP,FN,FP,TN\nA,-1,2.5,3,4\n\nB,1,2,12¹,\nC,1,2,3,1e9\nD,1,2,3,4\n")
    assert [line.strip() for line in message.splitlines()[1:4]] == [
        "row 2 ('A'): 'TP' is '-1', which is negative; 'FN' is '2.5', which is not a whole number",
        "row 4 ('B'): 'FP' is '12¹', which is not a number; 'TN' is missing (empty)",
        "row 5 ('C'): 'TN' is '1e9', which is above the limit of 100,000,000",
    ]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CSV.replace("12000", "12,000"), "row 2 has 8"),
        (CSV.replace("Study B", '"Study B'), "Row 3 has a quote"),
        (CSV.replace("Study D", '"Study D'), "row 5"),
        (CSV.replace("Study D,21,10,13,120,4,8", "Study D;21;10;13;120;4;8"), "row 5"),
        (CSV[:-5], "row 5"),
        (CSV.replace("Study C", "MRI\nStudy C"), "row 4 ('MRI')"),
        ("TP FN FP TN year\n1 2 3 4 2001\n5 6 8 2002\n", "row 3 has 4"),
        (CSV + "study,TP,FP,FN,TN,NEP,NEN\nStudy E,1,2,3,4,5,6\n", "row 6"),
        (",".join(HEADER), "no studies below"),
        ("", "no rows"),
        ("TP\nFN\nFP\nTN\n1\n", "no columns named"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "xls"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01\x08\x02", "not text"),
        ("<html><table></table></html>", "not a RevMan"),
        (gzip.compress(CSV.encode())[:-9], "cut short"),
    ],
)
def test_damage_is_named(refusal, content, words):
    assert words in refusal(content)


def test_a_file_with_no_header_takes_the_order_given(read, refusal):
    content = text([[label, tp, fp, fn, tn] for label, tp, fn, fp, tn, *_ in ROWS])
    assert "order=" not in refusal(content) and "--order" in refusal(content)
    assert read(content, order="TP,FP,FN,TN") == CLEAN_2X2
    assert read(content, order=["study", "tp", "fp", "fn", "tn"]) == CLEAN_2X2
    assert "5 columns" in refusal(content, order="TP,FP,FN")
    assert "has a header" in refusal(CSV, order="TP,FP,FN,TN,NEP,NEN")


def test_header_row_picks_a_later_table(read, refusal):
    assert read("TP,FN,FP,TN\n1,2,3,4\n\n" + CSV, header_row=4) == CLEAN
    assert "Row 9 is empty" in refusal(CSV, header_row=9)


@pytest.mark.parametrize(
    "option",
    [
        {"decimal": ";"},
        {"header_row": 0},
        {"where": "CT"},
        {"columns": ["TP"]},
        {"columns": {"hits": "TP"}},
        {"order": 4},
    ],
    ids=str,
)
def test_a_bad_option_names_its_flag(refusal, option):
    flag = next(iter(option)).replace("_", "-").removesuffix("s")
    assert f"--{flag}" in refusal(CSV, **option)


def test_a_text_file_has_no_sheets(refusal):
    assert "single table" in refusal(CSV, sheet="Data")


def test_open_files_and_bad_paths(tmp_path):
    assert read_studies(io.StringIO(CSV)) == read_studies(io.BytesIO(CSV.encode())) == CLEAN
    for path in (tmp_path, tmp_path / "absent.csv", "a\0b"):
        with pytest.raises(InputError, match="Cannot read"):
            read_studies(path)


def test_a_plain_csv_loads_no_heavy_package(tmp_path):
    (tmp_path / "a.csv").write_text(CSV)
    # The bare parent keeps out whatever jaxvine/__init__.py imports for other layers.
    script = (
        "import importlib.util as u, sys;"
        "sys.modules['jaxvine'] = u.module_from_spec(u.find_spec('jaxvine'));"
        "from jaxvine.data import read_studies; repr(read_studies(sys.argv[1]));"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.csv"], text=True)
    heavy = {"pandas", "scipy", "openpyxl", "rdata", "charset_normalizer", "jax"}
    assert "numpy" in loaded.split() and not heavy.intersection(loaded.split())
