"""Which column is read as what, and which rows count as studies."""

import pytest
import reference
from data.samples import CLEAN, CLEAN_2X2, CSV, HEADER, ROWS, text

from jaxvine.data import read_studies
from jaxvine.data.names import role_of
from jaxvine.errors import InputError

SPELLINGS = {
    "TP": "tp|T.P.|true_pos|TruePositive|True positives (TP)|No. of true positives|TP (n)|nTP"
    "|True +ve|TP (a)|ＴＰ",
    "FN": "fn|false_neg|False-negative results|FN, n|False -ve",
    "FP": "FPs|False positive|false.pos",
    "TN": "Number of true negatives|n_tn",
    "NEP": "nep|Non-evaluable, diseased|Inconclusive (cases)|indeterminate_pos|NE D+|NE_D"
    "|Diseased: uninterpretable|Unevaluable with disease|Non-evaluable positives (NEP)",
    "NEN": "Non-evaluable, non-diseased|Inconclusive (controls)|NE (D-)|NE_ND|NE-"
    "|Indeterminate, no disease|uninterpretable_healthy|Unevaluable without the condition",
    "non_evaluable": "Inconclusive|NE|Invalid results",
    "diseased": "cases|Dis|No. diseased|Total diseased|D+|Disease positive",
    "non_diseased": "controls|NonDis|No disease|Non-diseased (n)|D-",
    "total": "N|Total|Sample size|No. of patients",
    None: "TPR|TP (%)|TP rate|True positive fraction|TP+FN|TP (FN)|Sensitivity|positive|No|year"
    "|Inconclusive (%)|Intermediate risk|Indeterminate scans with CAD|NE_1|",
}


@pytest.mark.parametrize("role", SPELLINGS)
def test_spellings(role):
    names = SPELLINGS[role].split("|")
    assert {name: role_of(name) for name in names} == dict.fromkeys(names, role)


@pytest.mark.parametrize(
    "header",
    [
        ",,,,,Non-evaluable,\nstudy,TP,FN,FP,TN,Diseased,Non-diseased",
        "study,TP,FN,FP,TN,Inconclusive,\n,,,,,Cases,Controls",
        "study,Counts,,,,,\n,TP,FN,FP,TN,NEP,NEN",
    ],
)
def test_a_header_over_two_rows(read, header):
    studies = read(f"{header}\n{text(ROWS)}")
    assert (studies, studies.columns["study"]) == (CLEAN, "study")


def test_users_map_columns_by_name_or_number(read, refusal):
    content = text([["who", "a", "c", "b", "d", "e", "f"], *ROWS])
    assert "'who', 'a', 'c'" in refusal(content) and "--column" in refusal(content)
    columns = {"tp": "A", "FN": "c", "FP": "b", "TN": 5, "NEP": "6", "NEN": "f", "study": "who"}
    studies = read(content, columns=columns)
    assert (studies, studies.columns["TN"]) == (CLEAN, "d")
    swapped = read(CSV, columns={"FN": "FP", "FP": "FN"})
    assert swapped.counts[:, [0, 2, 1, 3, 4, 5]].tolist() == CLEAN.counts.tolist()
    assert "no column for FP" in refusal(CSV, columns={"FN": "FP"})
    assert "no column 'hits'" in refusal(CSV, columns={"TP": "hits"})
    assert "two things" in refusal(CSV, columns={"TP": "TN", "FN": "TN"})


@pytest.mark.parametrize("second", ["TP", "TP.1", "True positives"])
def test_two_candidates_are_never_settled_by_position(read, refusal, second):
    content = f"TP,FN,FP,TN,{second}\n1,2,3,4,5\n"
    assert "could each be TP" in refusal(content)
    assert read(content, columns={"TP": 5}).counts[0, 0] == 5


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("TP,cases,TN,controls\n1,3,8,12", [1, 2, 4, 8, 0, 0]),
        ("FN,FP,diseased,N\n2,4,3,15", [1, 2, 4, 8, 0, 0]),
        ("TP,Test positive,cases,total\n1,5,3,15", [1, 2, 4, 8, 0, 0]),
        ("TP,FN,FP,TN,NEP,Inconclusive\n1,2,4,8,16,48", [1, 2, 4, 8, 16, 32]),
        ("TP,cases,TN,controls,NEP,NEN\n1,19,8,44,16,32", [1, 2, 4, 8, 16, 32]),
    ],
)
def test_cells_follow_from_totals(read, content, expected):
    studies = read(content)
    assert studies.counts.tolist() == [expected]
    assert studies.covariates.empty
    assert ("include the non-evaluable" in " ".join(studies.notices)) == ("NEN" in content)


def test_totals_that_do_not_add_up(read, refusal):
    assert "row 2: FN, derived as 'cases - TP', would be -2" in refusal("TP,cases,FP,TN\n5,3,1,1")
    (notice,) = read("TP,FN,FP,TN,cases\n1,2,4,8,3\n1,4,2,8,3\n").notices
    assert "'cases' differs from TP + FN: row 3 has 3 against 5" in notice


@pytest.mark.parametrize("name", ["Indeterminate", "NEP", "Inconclusive among those with CAD"])
def test_unsplit_non_evaluable_counts(read, refusal, name):
    content = text([[*HEADER[:5], name], *(row[:6] for row in ROWS)])
    assert "split by disease status" in refusal(content)
    assert "--ignore-non-evaluable" in refusal(content)
    studies = read(content, ignore_non_evaluable=True)
    assert studies.counts.tolist() == CLEAN_2X2.counts.tolist()
    assert name in studies.notices[0]


def test_non_evaluable_columns_without_counts_do_no_harm(read):
    assert len(read("TP,FN,FP,TN,Inconclusive\n1,2,3,4,0\n")) == 1
    assert "'NEP' is empty" in read("TP,FN,FP,TN,NEP,NEN\n1,2,3,4,,\n").notices[0]


def test_labels_and_covariates(read):
    studies = read(
        "id;First author;Year;TP;FN;FP;TN;cut-off;code;risk\n"
        "1;Study A;2001;1;2;3;4;0,5;007;unclear\n2;Study B 2002;2002;5;6;7;8;NR;012;low\n"
    )
    assert studies.labels == ("Study A 2001", "Study B 2002")
    assert studies.to_dict()["covariates"] == {
        "id": [1, 2],
        "Year": [2001, 2002],
        "cut-off": [0.5, None],
        "code": ["007", "012"],
        "risk": ["unclear", "low"],
    }
    assert read(CSV.replace("study", "Étude")) == CLEAN
    assert read("test,TP,FN,FP,TN\nCT,1,2,3,4\nCT,5,6,7,8").labels == ("Study 1", "Study 2")


def test_a_slip_in_a_numeric_covariate_is_pointed_out(read):
    rows = [[age, 1, 2, 3, 4] for age in (50, 51, "5O", 53, 54)]
    assert "'5O'" in read(text([["age", *HEADER[1:5]], *rows])).notices[0]


@pytest.mark.parametrize("label", ["Total", "TOTAL (4 studies)", "Overall", "", "Gesamt"])
def test_a_total_row_is_left_out_with_a_notice(read, label):
    total = [label, *CLEAN.counts.sum(axis=0).tolist()]
    for rows, place in (([*ROWS, total], "row 6"), ([total, *ROWS], "row 2")):
        studies = read(text([HEADER, *rows]))
        assert studies == CLEAN
        assert place in studies.notices[0] and "total row" in studies.notices[0]


def test_subtotals_go_and_studies_with_similar_names_stay(read):
    first, second = (CLEAN.counts[i : i + 2].sum(axis=0).tolist() for i in (0, 2))
    assert read(text([HEADER, *ROWS[:2], ["CT total", *first], *ROWS[2:], ["", *second]])) == CLEAN
    assert len(read(CSV.replace("Study A", "Sum 2001").replace("Study B", "Study B total"))) == 4


def test_only_incomplete_rows_are_dropped_on_request(read, refusal):
    content = CSV + "Study E,1,n/a,,4,0,0\nStudy F,0,0,0,0,0,0\n"
    assert "(--drop-incomplete)" in refusal(content)
    studies = read(content, drop_incomplete=True)
    assert studies == CLEAN
    assert "row 6 ('Study E')" in studies.notices[0] and "row 7 ('Study F')" in studies.notices[1]
    assert "negative" in refusal(CSV + "Study E,-1,NR,3,4,0,0\n", drop_incomplete=True)


def test_rows_are_selected_before_their_counts_are_checked(read, refusal):
    content = "study,Test,cut,TP,FN,FP,TN\nA,CT,0.50,1,2,3,4\nA,CT,2,5,6,7,8\nB,MRI,2,9,NR,1,1\n"
    both = read(content, where={"test": "ct"})
    assert "Kept the 2 of 3 rows" in both.notices[0]
    assert "twice" in both.notices[1]
    assert read(content, where={"Test": ["CT", "MRI"], "cut": 0.5}) == both.take([0])
    assert "'CT' and 'MRI'" in refusal(content, where={"Test": ["CT", "PET"]})
    assert "no row where" in refusal(content, where={"Test": "MRI", "cut": "0.5"})
    assert "no column 'Design'" in refusal(content, where={"Design": "x"})


def sample(name, **options):
    return read_studies(reference.path(f"inputs/{name}"), **options)


@pytest.mark.parametrize(
    ("name", "options", "same_as", "notice"),
    [
        ("long_headers.csv", {}, "clean.csv", ""),
        ("second_sheet.xlsx", {}, "clean.csv", "Extraction"),
        ("total_row.csv", {}, "clean.csv", "total row"),
        ("not_reported.csv", {"drop_incomplete": True}, "clean.csv", "row 16"),
        ("group_totals.csv", {}, "clean_2x2.csv", ""),
        (
            "unsplit_non_evaluable.csv",
            {"ignore_non_evaluable": True},
            "clean_2x2.csv",
            "Inconclusive",
        ),
        ("coronary.rda", {}, "../data/coronary.csv", ""),
    ],
)
def test_reference_layouts_agree(name, options, same_as, notice):
    studies, expected = sample(name, **options), sample(same_as)
    assert (studies.counts.tolist(), studies.labels) == (expected.counts.tolist(), expected.labels)
    assert notice in " ".join(studies.notices) if notice else not studies.notices


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("not_reported.csv", r"(?s)row 16.*'FN'.*'FP'.*drop_incomplete=True"),
        ("unsplit_non_evaluable.csv", r"split by disease status.*ignore_non_evaluable=True"),
        ("no_header.csv", r"no header.*order="),
    ],
)
def test_reference_layouts_are_refused(name, pattern):
    with pytest.raises(InputError, match=pattern):
        sample(name)


def test_reference_files_from_other_programs():
    quadas = sample("metadta_QA_Cov.csv")
    assert quadas.labels[0] == "Flicker 1997"
    assert {"rob_PS", "ac_RS", "Threshold", "Country"} <= set(quadas.covariates)
    catheter = sample("meta4diag_Catheter.txt")
    assert (len(catheter), catheter.counts[0].tolist()) == (33, [12, 0, 29, 289, 0, 0])
    assert "names repeat" in catheter.notices[0]
    notice = sample("vandenbruel.csv").notices[-1]
    assert all(
        words in notice
        for words in ("repeat", "twice", 'where={"test": "CRP"}', 'Thresholds("cut-off")')
    )
