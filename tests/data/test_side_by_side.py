"""Thresholds side by side, namesakes, mapped paired counts, and tables of one group."""

import pytest
import reference

from jaxvine.data import data_findings, read_studies
from jaxvine.data.groups import columns_with_role, study_numbers
from jaxvine.data.names import PAIRED
from jaxvine.errors import InputError
from jaxvine.findings import BadCell

ROWS = "Ash,50,100,5,45,30,10,40,12\nBeech,30,60,2,28,21,8,20,4\nAsh,80,90,10,61,9,,,\n"
TABLES = [[45, 5, 30, 70], [28, 2, 21, 39], [61, 19, 9, 81], [40, 10, 12, 88], [20, 10, 4, 56]]


def wide(threshold="C_{}"):
    sets = (f"{threshold.format(k)},tp_{k},fp_{k}" for k in (1, 2))
    return f"study,cases,controls,{','.join(sets)}\n{ROWS}"


@pytest.mark.parametrize(
    ("name", "columns"),
    [("C_{}", {}), ("Cut-off {}", {}), ("level{}", {"threshold": ["level1", 7]})],
)
def test_thresholds_side_by_side_are_one_test(read, name, columns):
    studies = read(wide(name), columns=columns)
    assert studies.counts[:, :4].tolist() == TABLES
    assert studies.to_dict()["covariates"] == {"threshold": [5, 2, 10, 10, 8]}
    assert columns_with_role(studies, "threshold") == ("threshold",)
    assert list(studies.roles["role"])[3:] == ["threshold", "count", "count"] * 2
    assert list(studies.roles["part"]) == [""] * 3 + ["1"] * 3 + ["2"] * 3


@pytest.mark.parametrize("form", ["{} ≥{}", "{}>={}", "{} (cut-off {})", "{}_cutoff_{}"])
def test_thresholds_in_the_names_of_the_sets(read, form):
    header = ",".join(form.format(cell, x) for x in (5, 7.5) for cell in ("TP", "FP"))
    studies = read(f"cases,controls,{header}\n50,100,45,30,40,12\n")
    assert studies.to_dict()["covariates"] == {"threshold": [5, 7.5]}


def test_numbered_sets_are_tests_if_the_user_or_the_counts_say_so(read):
    stated = read(wide(), columns={"covariate": ["C_1", "C_2"]})
    crossing = read(wide().replace("40,12", "40,52").replace("20,4", "20,24"))
    assert columns_with_role(stated, "test") == columns_with_role(crossing, "test") == ("test",)
    assert columns_with_role(read(wide().replace("40,12", "40,52")), "test") == ()


def test_a_row_is_a_study_whatever_its_name(read):
    studies = read(wide())
    assert studies.labels[:3] == ("Ash (1 of 2)", "Beech", "Ash (2 of 2)")
    assert study_numbers(studies).tolist() == [0, 1, 2, 0, 1]
    assert len(read(wide(), exclude="Ash (2 of 2)")) == 4 and len(read(wide(), exclude="Ash")) == 2


def test_a_bad_cell_is_located_in_the_file(read):
    with pytest.raises(InputError, match="'fp_2' is 'x'") as caught:
        read(wide().replace("20,4", "20,x"))
    assert caught.value.finding.cells == (BadCell(3, 9, "is not a number"),)


def test_the_eight_paired_counts_can_be_mapped(read, refusal):
    rows = "Ash,1,2,4,8,16,32,64,128\nAsh,2,3,5,7,11,13,17,19\n"
    mapping = dict(zip(PAIRED, "abcdefgh", strict=True))
    studies = read(f"study,{','.join('abcdefgh')}\n{rows}", columns=mapping)
    assert studies == read(f"study,{','.join(PAIRED)}\n{rows}")
    assert studies.counts[:2, :4].tolist() == [[3, 12, 48, 192], [5, 10, 80, 160]]
    assert study_numbers(studies).tolist() == [0, 0, 1, 1]
    assert list(studies.roles["key"]) == ["study", *PAIRED]
    second = read(f"study,{','.join(PAIRED)}\n{rows}", where=["test=2", "healthy_00>100"])
    assert second.counts[:, :4].tolist() == [[5, 10, 80, 160]]
    misnamed = f"study,{','.join(PAIRED[:7])},h\n{rows}"
    assert "--column healthy_00=NAME" in refusal(misnamed)
    assert read(misnamed, columns={"healthy_00": "h"}) == studies


@pytest.mark.parametrize(
    ("header", "counts", "silent_on"),
    [
        ("TP,FN", [9, 12, 0, 0], "specificity"),
        ("TP,cases", [9, 3, 0, 0], "specificity"),
        ("TN,FP", [0, 0, 12, 9], "sensitivity"),
    ],
)
def test_a_table_of_one_group(read, header, counts, silent_on):
    studies = read(f"study,year,country,{header}\nAsh,2001,UK,9,12\n")
    (finding,) = data_findings(studies, prevalence=False)
    assert studies.counts[:, :4].tolist() == [counts]
    assert finding.code == "one-group-only" and f"nothing of {silent_on}" in finding.text


@pytest.mark.parametrize("others", ["PF,NT", "FP,NT", "spez,n", "controls,x"])
def test_misnamed_counts_do_not_pass_for_a_table_of_one_group(refusal, others):
    assert "Found no column for" in refusal(
        f"study,TP,FN,{others}\nAsh,9,2,4,30\nBeech,8,1,NR,40\n"
    )


@pytest.mark.parametrize(
    ("name", "studies", "rows", "role"),
    [
        ("wide_thresholds", 8, 24, "threshold"),
        ("studylab_thresholds", 8, 24, "threshold"),
        ("wide_namesakes", 6, 12, "test"),
    ],
)
def test_reference_layouts(name, studies, rows, role):
    read = read_studies(reference.path(f"inputs/{name}.csv"))
    assert (len(set(study_numbers(read))), len(read)) == (studies, rows)
    assert [x for x in ("test", "threshold") if columns_with_role(read, x)] == [role]
