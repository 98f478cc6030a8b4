"""The warnings that a fit carries because of its data, and the reviews that get none."""

import json

import numpy as np
import pandas as pd
import pytest
import reference
from data.samples import CSV

from jaxvine.cli.remedies import for_terminal
from jaxvine.data import Studies, data_findings, read_studies
from jaxvine.errors import InputError

NAMES = ["Ash 2011", "Beech 2013", "Cherry 2016", "Dogwood 2019"]
SIZES = [(53, 207), (31, 47), (91, 310), (19, 109)]
APART = [(20 + 9 * i, 45 + 31 * i) for i in range(12)]


def review(sizes, **columns):
    cells = [[d - 2 - i % 3, 2 + i % 3, 5 + i % 4, n - 5 - i % 4] for i, (d, n) in enumerate(sizes)]
    return read_studies(
        pd.DataFrame(
            columns | dict(zip(("TP", "FN", "FP", "TN"), np.transpose(cells), strict=True))
        )
    )


def thrice(values):
    return [value for value in values for _ in range(3)]


def warned(studies, **fit):
    return tuple(map(for_terminal, data_findings(studies, **{"prevalence": True} | fit)))


def noticed(studies):
    return tuple(map(for_terminal, studies.findings))


@pytest.mark.parametrize(
    ("sizes", "columns"),
    [
        (thrice(SIZES), {"study": thrice(NAMES)}),
        (APART, {"study": thrice(NAMES)}),
        (APART, {"Quelle": thrice(NAMES)}),
        (APART, {"id": range(12), "PMID": thrice([101, 202, 303, 404])}),
        (APART, {"id": range(12), "s": NAMES * 3}),
        ([(d, n + i % 3) for i, (d, n) in enumerate(thrice(SIZES))], {"who": thrice("abcd")}),
        (thrice(SIZES), {"study": [name + c for name in NAMES for c in ("a", "b", " (CT)")]}),
        (thrice(SIZES), {"study": list("abcdefghijkl")}),
        (SIZES * 3, {}),
    ],
)
def test_repeats_are_found_wherever_they_show(sizes, columns):
    studies = review(sizes, **columns)
    (warning,) = warned(studies)
    assert warning.startswith("These 12 rows") and " 4 studies" in warning
    assert noticed(studies) == (warning,)
    assert warned(Studies.from_dict(json.loads(json.dumps(studies.to_dict())))) == (warning,)


def test_one_study_twice_among_many_is_found():
    labels = [f"Author {2000 + i}" for i in range(12)]
    (warning,) = warned(review([*APART, (20, 44)], study=[*labels, "author, 2000"]))
    assert "13 rows are 12 studies" in warning


def test_a_subset_is_judged_afresh():
    studies = review(thrice(SIZES), study=thrice(NAMES), cutoff=[10, 20, 40] * 4)
    assert "(--where cutoff=10)" in warned(studies)[0]
    assert warned(studies.take([0, 3, 6, 9])) == ()
    assert "4 rows are 3 studies" in warned(studies.take([0, 1, 3, 6]))[0]
    assert "--covariate" not in " ".join(warned(studies))


@pytest.mark.parametrize(
    ("sizes", "columns"),
    [
        (APART, {"author": list("abcdefghijka")}),
        (APART, {"author": list("abcabcabcabc"), "year": range(2000, 2012)}),
        (APART, {"study": [f"Ash 2011{c}" for c in "abcdefghijkl"]}),
        ([*APART, APART[3]], {"country": ["UK", "US"] * 6 + ["US"]}),
        ([(50, 50), *APART[:4], (50, 50), (30, 30), *APART[4:], (50, 50), (30, 30)], {}),
        ([(50, 100)] * 12, {"country": ["UK", "US"] * 6}),
        (APART, {"criteria": ["ATS 2005", "ERS 2012"] * 6, "reference test": ["CT", "MRI"] * 6}),
        (APART, {"Index test": ["Low", "High risk"] * 6, "Threshold pre-specified": [0, 1] * 6}),
        (APART, {"test": ["CT", "ct", "NR"] * 4, "cutoff": [5] * 12}),
        (APART, {"design": ["cohort", "not case-control", "non-case-control"] * 4}),
    ],
)
def test_ordinary_reviews_get_no_warning(sizes, columns):
    assert warned(review(sizes, **columns)) == ()


@pytest.mark.parametrize("sizes", [5, 100, [50, 100], [8, 9, 10], range(30, 300)], ids=str)
def test_simulated_reviews_get_no_warning_even_at_one_prevalence(sizes):
    random = np.random.default_rng(1)
    for studies in (4, 10, 30, 100) * 150:
        counts = random.multinomial(
            random.choice(np.atleast_1d(sizes), studies), [0.2, 0.05, 0.1, 0.65]
        )
        assert warned(Studies.from_counts(counts)) == ()


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("Index test", ["CRP", "PCT"], "2 tests"),
        ("Biomarker", [1, 2], "--categorical Biomarker"),
        ("scan", ["CT", "MRI"], "2 tests"),
        ("Cut-off (ng/mL)", [0.5, 2], "--where 'Cut-off (ng/mL)=0.5'"),
    ],
)
def test_several_tests_or_thresholds_unless_the_fit_allows_for_them(name, values, words):
    studies = review(APART, **{name: values * 6})
    (warning,) = warned(studies)
    assert "fit pools 2" in warning and words in warning and "--covariate" in warning
    assert warned(studies, covariates=[name]) == ()


@pytest.mark.parametrize(
    ("name", "marked", "other"),
    [
        ("design", "Nested case–control", "cohort"),
        ("type", "two-gate", "single-gate"),
        ("Study design", "CC", "CS"),
        ("case_control", 1, 0),
        ("CaseControl", True, False),
        ("Was a case-control design avoided?", "No", "Yes"),
    ],
)
def test_case_control_studies_matter_only_to_prevalence(name, marked, other):
    studies = review(APART, **{name: [marked] * 5 + [other] * 7})
    (warning,) = warned(studies)
    assert "5 of the 12 studies" in warning and "--no-prevalence" in warning
    assert warned(studies, prevalence=False) == warned(studies.take(range(5, 12))) == ()


def test_a_slope_on_codes_is_questioned_and_they_can_be_declared():
    studies = review(APART, risk=[1, 2, 3.0] * 4, year=[2001, 2002, 2003] * 4, sex=[0, 1] * 6)
    assert warned(studies) == warned(studies, covariates=["year", "sex"]) == ()
    (warning,) = warned(studies, covariates=["risk"])
    assert "1, 2 and 3" in warning and "--categorical risk" in warning
    declared = read_studies(studies, categorical="Risk")
    assert declared.to_dict()["covariates"]["risk"] == ["1", "2", "3"] * 4
    assert warned(declared, covariates=["risk"]) == ()
    with pytest.raises(InputError, match="not 'TP'"):
        read_studies(studies, categorical=["sex", "TP"])


@pytest.mark.parametrize(
    ("content", "options", "is_doubt"),
    [
        (CSV + "Total,1,1,1,1,1,1\n", {}, True),
        (CSV + "Study E,0,0,0,0,0,0\n", {}, True),
        (CSV + "Study E,NR,1,1,1,1,1\n", {"drop_incomplete": True}, True),
        (CSV.replace("1204", '"1,204"'), {}, True),
        (CSV.replace("Study C", ""), {}, True),
        (CSV, {"ignore_non_evaluable": True}, True),
        ("TP,FN,FP,TN\n1,2,3,4\n" + CSV, {"header_row": 3}, True),
        (CSV, {"where": {"NEN": 1}}, False),
        ("Table 2\n" + CSV, {}, False),
        (CSV.replace("Study A", "Étude").encode("cp1252"), {}, False),
        (CSV.replace("Study A", "Study B"), {}, False),
    ],
    ids=lambda value: "" if isinstance(value, str | bytes) else str(value),
)
def test_a_notice_reaches_the_fit_if_it_bears_on_the_result(read, content, options, is_doubt):
    studies = read(content, **options)
    assert len(studies.notices) == 1
    for form in (studies, studies.take([0]), Studies.from_dict(studies.to_dict())):
        assert warned(form) == noticed(studies) * is_doubt


def test_a_slip_in_a_covariate_matters_once_it_is_used():
    studies = review(APART, age=["5O", *range(51, 62)])
    assert warned(studies) == () and warned(studies, covariates=["age"]) == noticed(studies) != ()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("inputs/repeats_named", "12 rows are 4 studies"),
        ("inputs/repeats_unusual_name_column", "12 rows are 4 studies"),
        ("inputs/repeats_behind_row_id", "12 rows are 4 studies"),
        ("inputs/two_tests_other_studies", "pools 2 tests"),
        ("inputs/two_tests_wide", "8 rows are 4 studies"),
        ("inputs/case_control", "5 of the 7 studies"),
        ("data/schuetz_ct_mri", "108 rows are 103 studies"),
        ("data/feno", "150 rows are 29 studies"),
        ("data/arthritis", "44 rows are 22 studies"),
    ],
)
def test_reference_reviews_with_a_fault(name, words):
    assert words in warned(read_studies(reference.path(f"{name}.csv")))[0]


def test_reference_reviews_with_none():
    for name in ("AuditC", "CT", "LAG", "MK2016", "MRI", "OGT", "betaDG", "coronary", "telomerase"):
        assert warned(read_studies(reference.data(name))) == (), name
    for name, test in (("schuetz_ct_mri", "CT"), ("schuetz_ct_mri", "MRI"), ("arthritis", 1)):
        assert warned(read_studies(reference.data(name), where={"test": test})) == (), name
