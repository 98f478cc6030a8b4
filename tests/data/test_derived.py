"""Tables that do not simply hold four counts a row: sizes, shares, fractions, several tests."""

import re

import pandas as pd
import pytest
import reference
from data.samples import CLEAN, CSV, HEADER, ROWS, text, workbook

from jaxvine.data import data_findings, read_studies
from jaxvine.errors import InputError

# TP, FN, FP, TN.
TABLES = [[43, 10, 12, 195], [27, 4, 9, 38], [71, 20, 30, 280], [16, 3, 7, 102]]
OTHERS = [[50, 3, 40, 167], [29, 2, 15, 32], [80, 11, 61, 249], [18, 1, 20, 89]]


def warned(studies):
    return tuple(map(str, data_findings(studies, prevalence=True)))


def counts(studies):
    return studies.counts[:, :4].tolist()


def table(header, row):
    return text([header.split(","), *([*map(str, row(*study))] for study in TABLES)])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("tp,n1,fp,n2", lambda a, b, c, d: (a, a + b, c, c + d)),
        ("fp,n1,tp,n2", lambda a, b, c, d: (c, c + d, a, a + b)),
        ("tp,tn,n0,n1", lambda a, b, c, d: (a, d, c + d, a + b)),
        ("tp,fp,size1,size2", lambda a, b, c, d: (a, c, a + b, c + d)),
        ("tp,n,tn,n", lambda a, b, c, d: (a, a + b, d, c + d)),
        ("tp,n_pos,fp,tn", lambda a, b, c, d: (a, a + b, c, d)),
        (
            "sens,spec,n2,n1",
            lambda a, b, c, d: (f"{a / (a + b):.3f}", f"{d / (c + d):.3f}", c + d, a + b),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_following_the_advice_gives_the_right_counts(read, refusal, header, row):
    content = table(header, row)
    with pytest.raises(InputError) as caught:
        read(content)
    (remedy,) = caught.value.finding.remedies
    assert counts(read(content, **remedy.options)) == TABLES
    assert "sensitivity of 0.81" in refusal(content)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("tp,n1,fp,n2", lambda a, b, c, d: (a, b, c, d)),  # too small to be sizes
        ("tp,x,fp,y", lambda a, b, c, d: (a, a + b, c, c + d)),  # y could as well be TN
        ("tp,fp,n1,n2", lambda a, b, c, d: (a, c, c + d, a + b)),  # the order against the numbers
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_no_mapping_is_proposed_that_the_numbers_do_not_support(refusal, header, row):
    message = refusal(table(header, row))
    assert "non_diseased" in message and not re.search(r"FN=|TN=|=n[12]|=[xy]", message)


def test_a_size_given_as_a_cell_is_questioned(read):
    content = table("tp,n1,fp,n2", lambda a, b, c, d: (a, a + b, c, c + d))
    first, second = warned(read(content, columns={"FN": "n1", "TN": "n2"}))
    assert "'n1' was read as FN" in first and "as non_diseased" in second


@pytest.mark.parametrize(
    ("header", "form", "sizes"),
    [
        ("Sensitivity,Specificity,cases,controls", "{:.3f}".format, lambda d, n: (d, n)),
        ("Sens (%),Spec (%),diseased,N", lambda p: f"{100 * p:.1f}", lambda d, n: (d, d + n)),
        ("TPR,TNR,cases,controls", "{:.2E}".format, lambda d, n: (d, n)),
        ("Se,Sp,Total,healthy", "{:.1%}".format, lambda d, n: (d + n, n)),
        (
            "Sensitivity (95% CI),Specificity (95% CI),D+,D-",
            "{:.4f} (0.5-1)".format,
            lambda d, n: (d, n),
        ),
        ("sens,spec,cases,controls,TP,FN,FP,TN", str, lambda d, n: (d, n, "", "", "", "")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_counts_follow_from_shares_and_sizes(read, header, form, sizes):
    studies = read(
        table(
            header, lambda a, b, c, d: (form(a / (a + b)), form(d / (c + d)), *sizes(a + b, c + d))
        )
    )
    assert counts(studies) == TABLES and warned(studies)[-1].startswith("Derived TP")


def test_shares_say_where_they_leave_counts_open_or_fit_none(read):
    studies = read("study;sens;spec;cases;controls\nA;0,8;0,90;50;1000\nB;0,83;1;20;40\n")
    assert counts(studies) == [[40, 10, 100, 900], [17, 3, 0, 40]]
    _, is_open, misfit = warned(studies)
    assert "open: row 2 ('A') TN 895 to 905." in is_open and "row 3 ('B') 0.83 of 20." in misfit
    assert studies.columns["FN"] == "cases - sens × cases"


def test_shares_are_of_the_evaluable_and_give_way_to_counts(read):
    studies = read("sens,spec,cases,controls,NEP,NEN\n0.8,0.9,55,110,5,10\n")
    assert studies.counts.tolist() == [[40, 10, 10, 90, 5, 10]]
    studies = read("sens,spec,cases,controls,TP,TN\n0.5,0.5,50,100,40,90\n")
    assert counts(studies) == [[40, 10, 10, 90]] and list(studies.covariates) == ["sens", "spec"]


@pytest.mark.parametrize(
    ("share", "words"), [("0.8", "may be a share"), ("120", "above 100%"), ("NR", "is missing")]
)
def test_bad_shares_are_named(refusal, share, words):
    assert words in refusal(f"sens,spec,cases,controls\n80,90,50,100\n{share},90,50,100\n")


def test_rounding_is_offered_and_keeps_the_groups_whole(read, refusal):
    content = "study,TP,FN,FP,TN\nA,42.93,10.07,12.42,194.58\nB,25.5,5.5,9,38\nC,1,2,3,4\n"
    assert "(--round-counts)" in refusal(content)
    studies = read(content, round_counts=True)
    assert counts(studies) == [[43, 10, 12, 195], [26, 5, 9, 38], [1, 2, 3, 4]]
    assert "row 2 ('A') and row 3 ('B') to whole" in warned(studies)[0]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("43.5,0.5,12.5,195.5", "continuity correction"),
        ("0.81,0.19,0.06,0.94", "shares or percentages"),
        ("16.5,3.8,4.6,75.0", "shares or percentages"),
    ],
)
@pytest.mark.parametrize("rounding", [False, True])
def test_rounding_is_not_for_what_was_never_a_count(refusal, row, words, rounding):
    message = refusal(f"TP,FN,FP,TN\n{row}\n", round_counts=rounding)
    assert words in message and "--round-counts" not in message


def side_by_side(header, last=()):
    rows = [[f"Study {i}", *a, *b] for i, (a, b) in enumerate(zip(TABLES, OTHERS, strict=True))]
    return f"{header}\n{text([*rows, *last])}"


def named(form, *tests):
    return ",".join(["study", *(form.format(c, t) for t in tests for c in HEADER[1:5])])


@pytest.mark.parametrize(
    ("header", "second"),
    [
        (named("{}{}", 1, 2).lower(), "2"),
        (named("{}_{}", "CT", "MRI"), "MRI"),
        (named("{1} {0}", "PET-CT", "Test 2"), "Test 2"),
        (named("{} ({})", "CT", "MRI"), "MRI"),
        (named("{}{}", "ct", "mri"), "mri"),
        (named("{}{}", "", ""), "2"),
        (named("{}{}", "", ".1"), "2"),
        (",CT,,,,MRI,,,\n" + named("{}{}", "", ""), "MRI"),
    ],
)
def test_tests_side_by_side_become_rows(read, header, second):
    studies = read(side_by_side(header))
    assert counts(studies) == TABLES + OTHERS and studies.labels[:4] == studies.labels[4:]
    assert list(studies.covariates) == ["test"]
    repeats, pooled = warned(studies)
    assert "8 rows are 4 studies" in repeats and "pools 2 tests" in pooled
    one = read(side_by_side(header), where={"test": second})
    assert counts(one) == OTHERS and warned(one) == ()


def test_side_by_side_tests_have_their_own_gaps_and_totals(read, refusal):
    header = named("{}{}", 1, 2)
    total = ["Gesamt", *pd.DataFrame(TABLES).sum().tolist(), *pd.DataFrame(OTHERS).sum().tolist()]
    assert counts(read(side_by_side(header, [total]))) == TABLES + OTHERS
    gap = read(side_by_side(header, [["Late", *["NR"] * 4, 1, 2, 3, 4], ["* checked twice"]]))
    assert counts(gap) == [*TABLES, *OTHERS, [1, 2, 3, 4]] and "'1' in row 6" in gap.notices[0]
    assert "row 6 ('Late', test '2'): 'FN2' is missing" in refusal(
        side_by_side(header, [["Late", 1, 2, 3, 4, 5, "", 7, 8]])
    )


def test_side_by_side_tests_share_sizes_and_keep_their_thresholds():
    columns = {"cases": [53], "controls": [207], "tp1": [43], "fp1": [12], "cutoff1": [5]}
    studies = read_studies(columns | {"tp2": [50], "fp2": [4], "cutoff2": [9]})
    assert counts(studies) == [TABLES[0], [50, 3, 4, 203]] and studies.labels == (
        "Study 1",
        "Study 1",
    )
    assert studies.to_dict()["covariates"] == {"threshold": [5, 9], "test": [1, 2]}


def test_columns_that_are_mapped_or_plain_are_read_as_one_test(read):
    mapping = {cell: f"{cell}2" for cell in HEADER[1:5]}
    assert counts(read(side_by_side(named("{}{}", 1, 2)), columns=mapping)) == OTHERS
    content = side_by_side(named("{}{}", "", "_MRI"))
    assert counts(read(content)) == TABLES and 'where={"test": "MRI"}' in read(content).notices[0]
    assert counts(read(content, where={"test": "MRI"})) == OTHERS


@pytest.mark.parametrize(
    "last", ["Study E,,,,,,", "van der Elm et al. 2020", "\nElm 2020,,,,,,", "elm,,,,,,,2020"]
)
def test_a_last_row_with_no_counts_is_a_study(read, refusal, last):
    content = CSV.replace("NEN", "NEN,year").replace("\n", ",\n").replace("year,", "year") + last
    assert "'TP' is missing" in refusal(content)
    assert "counts are missing" in warned(read(content, drop_incomplete=True))[-1]


@pytest.mark.parametrize(
    "last", ["* Two readers", "Source: our search", "Adapted from Elm 2020", "Notes", "TP,hits"]
)
def test_a_note_below_the_table_stays_a_note(read, last):
    studies = read(CSV + last)
    assert studies == CLEAN and "note" in studies.notices[0] and not warned(studies)


def test_a_note_over_several_lines_does_not_choose_the_separator(read, refusal):
    content = 'id,remark,a,b,c,d\nA,"See below\nTP 1 FN 2 FP 3 TN 4",1,2,3,4\nB,one site,5,6,7,8\n'
    assert "'id', 'remark', 'a', 'b', 'c' and 'd'" in refusal(content)
    for names in ("abcd", (3, 4, 5, 6)):
        columns = dict(zip(HEADER[1:5], names, strict=True))
        assert counts(read(content, columns=columns)) == [[1, 2, 3, 4], [5, 6, 7, 8]]


LONG = "a long name " * 9


@pytest.mark.parametrize(
    "make",
    [
        lambda: text([HEADER, *([f"{LONG}{i}", *[LONG] * 5, 1] for i in range(500))]),
        lambda: text([["TP", "FN", *(f"{LONG}{i}" for i in range(300))], [1] * 302]),
        lambda: workbook(**{f"{LONG[:25]}{i}": [HEADER, ROWS[0]] for i in range(60)}),
    ],
    ids=["rows", "columns", "sheets"],
)
def test_an_error_is_short_enough_to_read(refusal, make):
    message = refusal(make())
    assert len(message) < 2000 and " more" in message


def sample(name, **options):
    return read_studies(reference.path(f"inputs/{name}.csv"), **options)


@pytest.mark.parametrize(
    ("name", "options", "refused"),
    [
        (
            "group_sizes_n1_n2",
            {"columns": {"diseased": "n1", "non_diseased": "n2"}},
            '"diseased": "n1", "non_diseased": "n2"',
        ),
        ("proportions_and_sizes", {}, None),
        ("back_calculated", {"round_counts": True}, "round_counts=True"),
        (
            "notes_over_lines",
            {"columns": {"TP": "Scan + Biopsy +", "FP": "Scan + Biopsy-", "FN": 6, "TN": 7}},
            "'Study ID', 'Notes'",
        ),
        (
            "last_row_incomplete",
            {"drop_incomplete": True},
            r"(?s)row 3 \('Birch'\).*row 7 \('Fir'\)",
        ),
        ("two_tests_wide", {"where": {"test": 1}}, None),
    ],
)
def test_reference_tables(name, options, refused):
    studies = sample(name, **options)
    assert counts(studies)[0] == [40, 10, 10, 90] and studies.labels[0].startswith("Alder")
    if refused:
        with pytest.raises(InputError, match=refused):
            sample(name)
