"""The role of each column: by name, stated or only proposed, and in every form of the studies."""

import json
import pickle
import re
from contextlib import redirect_stdout
from dataclasses import replace
from io import StringIO
from pathlib import Path

import pytest
from data.samples import workbook

from jaxvine.data import Studies, data_findings, names, read_studies
from jaxvine.data.groups import columns_with_role, with_columns, with_finding
from jaxvine.data.read import preview
from jaxvine.errors import InputError
from jaxvine.findings import BadCell, Finding, Remedy, routine

TESTS = Path(__file__).parents[1]
MANUAL = TESTS.parent / "docs" / "data.md"
COUNTS = {
    "TP": [43, 27, 71, 16],
    "FN": [10, 4, 20, 3],
    "FP": [12, 9, 30, 7],
    "TN": [195, 38, 280, 102],
}
LISTS = [
    ("test", names.TEST_NAMES),
    ("threshold", names.THRESHOLD_NAMES),
    ("design", names.DESIGN_NAMES),
    *(("study", one) for one in names.STUDY_NAMES),
]
SCANS, NUMBERS, RISKS = ["CT", "MRI"] * 2, [5, 10, 20, 40], ["low", "high"] * 2


def roles(studies, field="role"):
    return dict(zip(studies.roles["column"], studies.roles[field], strict=True))


@pytest.mark.parametrize(
    ("name", "values", "role", "proposal"),
    [
        ("Index test", SCANS, "test", ""),
        ("Index test", ["A", "B"] * 2, "test", ""),
        ("Index test", RISKS, "quality domain", ""),
        ("Cut-off (ng/mL)", NUMBERS, "threshold", ""),
        ("threshold_ppb", NUMBERS, "threshold", ""),
        ("Study design", ["cohort"] * 4, "design", ""),
        ("studylab", list("abab"), "study", ""),
        ("n", [260, 78, 401, 128], "total", ""),
        ("CRP cut-off", NUMBERS, "covariate", "threshold"),
        ("scan", SCANS, "covariate", "test"),
        ("type", ["cohort", "case-control"] * 2, "covariate", "design"),
        ("D1", RISKS, "covariate", "rob_ps"),
        ("index", [0, 1, 2, 3], "covariate", ""),
        ("Body mass index", RISKS, "covariate", ""),
        ("Age cut-off", NUMBERS, "covariate", ""),
        ("Reference test", SCANS, "covariate", ""),
        ("Threshold", ["yes", "no"] * 2, "covariate", ""),
        ("Sensitivity", [0.8] * 4, "covariate", ""),
    ],
)
def test_a_whole_name_gives_a_role_and_anything_weaker_a_proposal(name, values, role, proposal):
    studies = read_studies(COUNTS | {name: values})
    assert list(studies.roles["column"]) == [*COUNTS, name]
    assert (roles(studies)[name], roles(studies, "proposal")[name]) == (role, proposal)


@pytest.mark.parametrize(("role", "listed"), LISTS)
def test_the_manual_has_each_list_and_each_name_on_it_has_its_role(role, listed):
    table = [
        [cell.strip() for cell in line.split("|")[1:-1]] for line in MANUAL.read_text().split("\n")
    ]
    assert [role, *listed] in table and names.UNITS in " ".join(MANUAL.read_text().split())
    for word in listed.words.split(", "):
        assert roles(read_studies(COUNTS | {word: ["p", "q"] * 2}))[word] == role


def test_the_manual_shows_what_its_examples_print(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(
        r"```python\n(.*?)```\s*```output\n(.*?)```", MANUAL.read_text(), re.DOTALL
    )
    scope = {}
    assert len(examples) == MANUAL.read_text().count("```python")
    for code, shown in examples:
        with redirect_stdout(StringIO()) as printed:
            exec(code, scope)
        assert printed.getvalue().split() == shown.split()


def stated():
    others = {"a": list("wxyz"), "b": SCANS, "c": NUMBERS, "d": list("ppqq"), "e": RISKS}
    lookalikes = {"test": list("kkll"), "cutoff": NUMBERS, "n": NUMBERS, "notes": list("wxyz")}
    columns = {"study": "a", "test": "b", "threshold": 7, "design": "d", "ROB_PS": "e"}
    columns |= {"covariate": "n", "unused": ["notes"]}
    return read_studies(COUNTS | others | lookalikes, columns=columns)


def test_any_role_can_be_stated_and_displaces_a_name():
    studies = stated()
    assert list(roles(studies).values())[4:] == [
        *("study", "test", "threshold", "design", "quality domain"),
        *("covariate", "covariate", "covariate", "unused"),
    ]
    assert roles(studies, "ground")["b"] == "stated" and roles(studies, "key")["e"] == "rob_ps"
    assert "notes" not in studies.covariates and studies.notices == ()
    with pytest.raises(InputError, match="Did you mean 'threshold'"):
        read_studies(COUNTS, columns={"treshold": "TP"})


@pytest.mark.parametrize(
    "change",
    [
        lambda s: s.take([0]),
        lambda s: s.with_counts(s.counts + 1),
        lambda s: with_columns(s, {"c": [1, 2, 3, 4]}),
        lambda s: Studies.from_dict(json.loads(json.dumps(s.to_dict()))),
        lambda s: pickle.loads(pickle.dumps(s)),
    ],
)
def test_roles_survive(change):
    changed = change(stated())
    assert changed.roles.equals(stated().roles) and columns_with_role(changed, "test") == ("b",)


def test_studies_that_are_read_again_keep_their_roles():
    again = read_studies(stated(), where="c > 5")
    assert len(again) == 3 and columns_with_role(again, "threshold") == ("c",)
    assert columns_with_role(read_studies(stated(), columns={"test": "d"}), "test") == ("d",)


def test_studies_from_counts_get_roles():
    studies = Studies.from_counts([[1, 2, 3, 4]] * 4, covariates={"test": SCANS, "age": NUMBERS})
    assert roles(studies) == dict.fromkeys(COUNTS, "count") | {"test": "test", "age": "covariate"}
    changed = with_columns(studies, {"cutoff": NUMBERS, "test": None})
    assert (columns_with_role(changed, "threshold"), columns_with_role(changed, "test")) == (
        ("cutoff",),
        (),
    )


def test_studies_in_format_1_get_roles_and_findings():
    saved = json.loads((TESTS / "fixtures" / "studies_format_1.json").read_text())
    studies = Studies.from_dict(saved)
    assert list(studies.notices) == saved["notices"]
    assert (
        roles(studies).items()
        >= {"hits": "count", "modality": "test", "rob_PS": "quality domain"}.items()
    )
    codes = [finding.code for finding in data_findings(studies, prevalence=True)]
    assert codes == ["repeated-studies", "pooled-tests", "notice"]
    # A pickle of that time has neither field.
    old = Studies.__new__(Studies)
    old.__setstate__({k: v for k, v in vars(studies).items() if k not in ("_roles", "_findings")})
    assert old.to_dict() == studies.to_dict()


def test_studies_in_format_2_keep_their_roles_and_findings():
    saved = json.loads((TESTS / "fixtures" / "studies_format_2.json").read_text())
    studies = Studies.from_dict(saved)
    assert studies.labels[0].startswith("Abe") and studies.counts[0, :4].tolist() == [20, 2, 3, 40]
    assert (
        roles(studies).items()
        >= {"hits": "count", "modality": "test", "rob_PS": "quality domain"}.items()
    )
    assert "selected-rows" in [finding.code for finding in studies.findings]
    assert json.loads(json.dumps(studies.to_dict())) == saved


def test_added_findings_reach_a_fit_if_they_bear_on_it():
    warning = Finding("a", "A doubt.", (Remedy("Settle it", {"where": ["x>1"]}),))
    studies = with_finding(with_finding(read_studies(COUNTS), warning), routine("b", "A remark."))
    studies = replace(studies, notices=(*studies.notices, "A sentence."))
    for form in (studies, Studies.from_dict(studies.to_dict())):
        assert data_findings(form, prevalence=True) == (warning, Finding("notice", "A sentence."))


@pytest.mark.parametrize("counts_are_above", [False, True])
def test_both_rows_of_a_header_reach_the_domains(read, counts_are_above):
    first = [["study", *COUNTS], [None] * 5][:: 1 if counts_are_above else -1]
    header = [
        [*first[0], "Risk of bias", None, "Applicability", None],
        [*first[1], *["Patient selection", "Index test"] * 2],
    ]
    rows = [[name, 1, 2, 3, 4 + i, "low", "low", "high", "high"] for i, name in enumerate("AB")]
    studies = read(workbook(Data=header + rows))
    assert list(studies.roles["key"])[5:] == ["rob_ps", "rob_it", "ac_ps", "ac_it"]
    assert "Applicability: Index test" in studies.covariates and studies.notices == ()


def test_a_table_that_cannot_be_read_still_shows_its_roles_and_its_bad_cells(tmp_path):
    path = tmp_path / "review.csv"
    path.write_text("Table 1\nstudy,a,b,c,d,cutoff\nAsh,1,NR,3,4,5\nBeech,1,2,-3,4,5\n")
    table, columns = preview(path)
    assert [c.role for c in columns] == ["study", *["covariate"] * 4, "threshold"]
    assert [row.number for row in table.rows] == [3, 4]
    mapping = dict(zip(COUNTS, "abcd", strict=True))
    assert [c.key for c in preview(path, columns=mapping).roles][1:5] == list(COUNTS)
    with pytest.raises(InputError) as caught:
        read_studies(path, columns=mapping)
    finding = caught.value.finding
    assert finding.cells == (BadCell(3, 3, "is missing"), BadCell(4, 4, "is negative"))
    # Leaving out the incomplete row would not be enough.
    assert finding.remedies == () and Finding.from_dict(finding.to_dict()) == finding
