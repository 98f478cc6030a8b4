"""Conditions on rows, and studies left out by name."""

import operator

import numpy as np
import pytest
import reference

from jaxvine.data import data_findings, read_studies

REVIEW = """study,year,risk,cutoff,age>65,TP,FN,FP,TN
Ash,2001,low,>=10,yes,43,10,12,195
Beech,2006,High,>=10,no,27,4,9,38
Cherry,NR,unclear,>=20,no,71,20,30,280
Damson,2012,,>=20,yes,16,3,7,102
"""


@pytest.mark.parametrize(
    ("where", "kept", "lost_to_blanks"),
    [
        ("risk != high", "AC", "Damson"),
        ("year>=2006", "BD", "Cherry"),
        ("year > 2006.0", "D", "Cherry"),
        ("year<=2006", "AB", "Cherry"),
        (["year<2006", "risk=low"], "A", None),
        ("year != 2001", "BD", "Cherry"),
        ("year == 2001", "A", None),
        (["risk=low", "Risk = unclear"], "AC", None),
        (["risk=low", "risk="], "AD", None),
        (["risk!=low", "risk!=high", "risk!="], "C", None),
        ([{"risk": ["low", "high"]}, {"risk": "low"}], "A", None),
        ([{"cutoff": ">=20"}, "year>2000"], "D", "Cherry"),
        ("cutoff=>=10", "AB", None),
        ("age>65=yes", "AD", None),
    ],
    ids=str,
)
def test_conditions(read, where, kept, lost_to_blanks):
    studies = read(REVIEW, where=where)
    assert "".join(label[0] for label in studies.labels) == kept
    blanks = [f for f in data_findings(studies, prevalence=True) if f.code == "blanks-left-out"]
    assert [lost_to_blanks in finding.text for finding in blanks] == (
        [True] if lost_to_blanks else []
    )


def test_conditions_agree_with_numpy():
    random = np.random.default_rng(5)
    signs = {"=": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
    for _ in range(10):
        x = random.permutation(np.r_[-9, 9, random.integers(-8, 8, 10)]) / 4
        table = {"TP": range(1, 13), "FN": [2] * 12, "FP": [3] * 12, "TN": [40] * 12, "x": x}
        bound = np.sort(x)[5]
        for sign, name in signs.items():
            kept = read_studies(table, where=f"x {sign} {bound}").counts[:, 0] - 1
            assert kept.tolist() == np.flatnonzero(getattr(operator, name)(x, bound)).tolist()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"where": "risk != hihg"}, "Did you mean 'High'?"),
        ({"where": "yaer > 2000"}, "Did you mean 'year'?"),
        ({"where": "risk < 2"}, "holds 'low' and 'High'"),
        ({"where": "year < recent"}, "not a number"),
        ({"where": "year > 2020"}, "no row where 'year' is above '2020'"),
        ({"where": [3]}, "not a condition"),
        ({"exclude": "Beach"}, "Did you mean 'Beech'?"),
        ({"exclude": ["Ash", "Beech", "Cherry", "Damson"]}, "No row is left"),
    ],
    ids=str,
)
def test_a_selection_that_cannot_be_meant_is_refused(refusal, options, words):
    assert words in refusal(REVIEW, **options)


def test_studies_are_excluded_whole_and_before_their_counts_are_checked(read):
    content = "author,year,TP,FN,FP,TN\nAsh,2001,1,NR,3,4\nAsh,2001,1,2,3,4\nAsh,2002,5,6,7,8\n"
    studies = read(content, exclude="ash, 2001")
    assert studies.labels == ("Ash 2002",) and "'Ash 2001' as asked: 2 rows" in studies.notices[0]
    assert read(content, exclude="Ash 2001", where={"year": 2002}) == studies


def test_a_nameless_study_keeps_its_number(read):
    content = "TP,FN,FP,TN\n1,2,3,4\n5,6,7,8\n9,9,9,9\n"
    assert read(content, exclude="Study 2", where="TP>1").labels == ("Study 3",)


def test_reference_selection():
    path = reference.path("inputs/where_operator.csv")
    assert list(read_studies(path, where="risk!=high").covariates["risk"]) == ["low"] * 6
    assert len(read_studies(path, where="year>=2006")) == 9
