"""Which columns are judgements of quality, what they mean, and whether advice on them works."""

import random

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import reference
from data.samples import revman, workbook

import jaxvine as jv
from jaxvine.analysis.quality import risks
from jaxvine.cli.remedies import as_flags
from jaxvine.data.judgements import assessment
from jaxvine.data.quality_names import quality_columns
from jaxvine.data.quality_tools import KEYS

SECOND = ["Patient selection", "Index test", "Reference standard", "Flow and timing"]
THIRD = ["Participants", "Index test", "Target condition", "Analysis"]
SHORT = ["selection", "index", "reference", "flow"]
BIAS = ["rob_ps", "rob_it", "rob_rs", "rob_ft"]
APPLICABILITY = ["ac_ps", "ac_it", "ac_rs"]
COMPARISON = ["robc_ps", "robc_it", "robc_rs", "robc_ft"]
COUNTS = {
    "study": ["Ash", "Bay", "Cork"],
    "TP": [20, 31, 12],
    "FN": [5, 4, 2],
    "FP": [7, 9, 3],
    "TN": [80, 60, 44],
}
LOW, MIXED = ["low"] * 3, ["low", "high", "unclear"]


def review(columns):
    return jv.read_studies(COUNTS | columns)


def all_low(names):
    return dict.fromkeys(names, LOW)


def keys(names, values=MIXED, above=None):
    """Each column's key, with a question mark if it is only proposed."""
    found = quality_columns(names, [values] * len(names), above)
    return [x and x.domain.key + ("?" if x.proposed else "") for x in found]


def codes_of(found):
    return [finding.code for finding in found.findings]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (SECOND, BIAS),
        (SHORT, BIAS),
        ([f"{x}_BR" for x in SHORT] + [f"{x}_AP" for x in SHORT[:3]], BIAS + APPLICABILITY),
        ([f"Domain {i}: {x}" for i, x in enumerate(SECOND, 1)], BIAS),
        ([f"Concerns regarding applicability - {x}" for x in SECOND[:3]], APPLICABILITY),
        ([f"{x} (applicability)" for x in SECOND], [*APPLICABILITY, None]),
        ([f"QUADAS-C {x}" for x in SECOND], COMPARISON),
        (THIRD, ["rob3_pa", "rob3_it", "rob3_tc", "rob3_an"]),
        (["Participants", *SECOND[1:]], BIAS),
        (["D1", "D2", "D3", "D4", "Overall"], [*(f"{key}?" for key in BIAS), None]),
        (["Body mass index", "Outpatient", "Reference range", "Blood flow"], [None] * 4),
        (["Patient risk", "Flow"], ["rob_ps?", "rob_ft?"]),
        (["rob_PS", "Patient risk"], ["rob_ps", None]),
        (["Patient risk", "rob_IT", "rob_RS", "rob_FT"], ["rob_ps?", *BIAS[1:]]),
        (["Index test (CT)", "rob_IT_MRI"], ["rob_it[CT]", "rob_it[MRI]"]),
        (["Was a consecutive sample of patients enrolled?"], [None]),
        (["Could the patient flow have introduced bias in the comparison?"], ["robc_ft"]),
        (
            ["Is there concern that the included patients do not match the review question?"],
            ["ac_ps"],
        ),
        (SECOND[:2] * 2, ["rob_ps?", "rob_it?", "ac_ps?", "ac_it?"]),
    ],
    ids=str,
)
def test_names(names, expected):
    assert keys(names) == expected


def test_values_and_headings_tell_what_a_name_leaves_open():
    assert keys(SECOND, ["CT", "biopsy", "consecutive"]) == [None] * 4
    assert keys(SECOND, ["consecutive", "unclear", "unclear"]) == [None] * 4
    assert keys(SECOND, ["unclear", "NR"]) == BIAS
    assert keys([f"{x}_risk" for x in SHORT], ["low", "moderate", "moderate"]) == BIAS
    assert keys(SECOND[:3], ["Low concern", "High concern"]) == APPLICABILITY
    assert keys(SECOND, [1, 2, 3]) == [f"{key}?" for key in BIAS]
    above = ["Risk of bias (QUADAS-2)"] * 4 + ["Applicability concerns (QUADAS-2)"] * 3
    above += ["Risk of bias (QUADAS-C)"] * 4
    initials = ["P", "I", "R", "FT", "P", "I", "R", "P", "I", "R", "FT"]
    assert keys(initials, above=above) == BIAS + APPLICABILITY + COMPARISON
    assert keys(["Risk of bias", "Applicability"], above=["Index test"] * 2) == ["rob_it", "ac_it"]


def test_a_key_is_a_name_on_the_list():
    listed = [key for key in KEYS if not key.startswith("quadas")]
    assert keys(listed) == listed


def test_applicability_and_the_comparison_do_not_enter_a_tests_risk():
    others = dict.fromkeys(APPLICABILITY + COMPARISON, ["high"] * 3)
    studies = review(all_low(BIAS) | others | {"rob_ft": MIXED})
    found = jv.quality(studies)
    assert risks(studies).tolist() == MIXED
    assert (found.tools, len(found.counts), found.notes) == (("QUADAS-2", "QUADAS-C"), 11, ())
    with pytest.raises(jv.InputError, match="a single test's risk"):
        risks(review(others))


def test_quadas_3_judges_each_estimate():
    analysis = ["Low", "Insufficient information", "High"]
    own = {"study": ["Ash", "Ash", "Bay"], "Test": ["CT", "MRI", "CT"], "Analysis": analysis}
    studies = review(all_low(THIRD) | own)
    found = jv.quality(studies)
    assert risks(studies).tolist() == ["low", "unclear", "high"]
    assert (found.tools, codes_of(found)) == (("QUADAS-3",), ["quality-by-row"])
    assert found.judgements.index.tolist() == ["Ash (CT)", "Ash (MRI)", "Bay"]
    figure = jv.plot.traffic_light(found)
    assert "Insufficient information (?)" in [t.get_text() for t in figure.legends[0].texts]
    plt.close(figure)


@pytest.mark.parametrize("seed", range(30))
def test_low_risk_needs_all_four_domains_and_high_risk_any_one(seed):
    draw = random.Random(seed)
    names = draw.choice([SECOND, BIAS, [f"{x} bias" for x in SHORT], [f"RoB: {x}" for x in SECOND]])
    words = ["low"] * 6 + ["high", "unclear", None]
    bias = {
        name: ["low", *draw.choices(words, k=2)] for name in draw.sample(names, draw.randint(3, 4))
    }
    others = ["Body mass index", "Patient risk", "ac_PS", "Index test applicability", "robc_ft"]
    columns = [*bias.items(), *((name, draw.choices(MIXED, k=3)) for name in others)]
    studies = review(dict(draw.sample(columns, len(columns))))
    expected = [
        "high" if "high" in row else "low" if row == ("low",) * 4 else "unclear"
        for row in zip(*bias.values(), strict=True)
    ]
    said = codes_of(jv.quality(studies))
    assert risks(studies).tolist() == expected
    assert ("quality-partial" in said) == (len(bias) < 4)
    assert ("quality-blank" in said) == any(None in values for values in bias.values())


def test_look_alikes_are_no_assessment():
    studies = review({"Body mass index": MIXED, "Outpatient": ["yes", "no", "no"]})
    assert not assessment(studies).judged and not assessment(studies).findings
    with pytest.raises(jv.InputError, match="No column holds judgements"):
        jv.quality(studies)


def test_metadtas_codes_are_shown_and_not_mixed_with_others():
    assert codes_of(jv.quality(review(dict.fromkeys(BIAS, (1, 2, 3))))) == ["quality-codes-assumed"]
    with pytest.raises(jv.InputError, match="include '2'"):
        jv.quality(review({"rob_PS": [0, 1, 2]}), codes={0: "low", 1: "high"})
    signed = review(dict.fromkeys(BIAS, (1, -1, 0)))
    assert risks(signed, codes={1: "low", -1: "high", 0: "unclear"}).tolist() == MIXED


def test_what_is_stated_displaces_what_was_found():
    studies = review(all_low(BIAS) | {"second opinion": MIXED})
    assert risks(studies, {"rob_IT": "second opinion"}).tolist() == MIXED
    moved = jv.quality(studies, {"ac_ps": "rob_ps"})
    assert len(moved.counts) == 4 and codes_of(moved) == ["quality-partial"]


def revman_judged(groups):
    """A review of CT and MRI with every domain low, but for the index test's `groups`."""

    def item(number, name, groups):
        named = "".join(
            f'<QUALITY_ITEM_DATA_ENTRY_GROUP ID="G{number}{i}"><NAME>{group}</NAME>'
            "</QUALITY_ITEM_DATA_ENTRY_GROUP>"
            + "".join(
                f'<QUALITY_ITEM_DATA_ENTRY GROUP_ID="G{number}{i}" RESULT="{result}" '
                f'STUDY_ID="STD-Study-{study}"/>'
                for study in "ABCD"
            )
            for i, (group, result) in enumerate(groups.items())
        )
        return f'<QUALITY_ITEM ID="Q{number}"><NAME>{name}</NAME>{named}</QUALITY_ITEM>'

    items = "".join(
        item(i, name, groups if name == "Index test" else {"All tests": "LOW"})
        for i, name in enumerate(SECOND)
    )
    return revman(["CT", "MRI"]).replace(b"<ANALYSES_AND", items.encode() + b"<ANALYSES_AND")


@pytest.mark.parametrize(
    ("groups", "ct", "mri"),
    [
        ({"CT": "LOW", "MRI": "HIGH"}, "low", "high"),
        ({"MRI": "HIGH"}, "unclear", "high"),
        ({"MRI": "LOW"}, "unclear", "low"),
        ({"All tests": "LOW", "MRI": "HIGH"}, "low", "high"),
    ],
)
def test_in_revman_each_test_has_its_own_judgements(read, groups, ct, mri):
    content = revman_judged(groups)
    assert risks(read(content, sheet="CT")).tolist() == [ct] * 4
    assert risks(read(content, where={"Test": ["CT", "MRI"]})).tolist() == [ct] * 4 + [mri] * 3


def test_a_test_is_matched_however_it_is_typed():
    columns = {
        "Index test（CT）": LOW,
        "Index test: MRI": ["high"] * 3,
        "Test": ["ct.", "ＣＴ", "mri"],
    }
    assert jv.quality(review(columns)).judgements.iloc[:, 0].tolist() == ["low", "low", "high"]


def outcome(studies, options):
    """Whether the judgements can be read, and the findings or the error's."""
    try:
        return True, jv.quality(studies, **options).findings
    except jv.InputError as error:
        return False, (error.finding,)


BY_TEST = {"Index test (CT)": LOW, "Index test (MRI)": MIXED}
ADVISED = {
    "moderate": all_low(SECOND) | {"Index test": ["low", "Moderate", "high"]},
    "misspelt": all_low(SECOND) | {"Index test": ["low", "hihg", "low, probably = yes"]},
    "yes and no": dict.fromkeys(BIAS, ("yes", "no", "unclear")),
    "0 and 1": dict.fromkeys(BIAS, (0, 1, 1)),
    "0 to 2": dict.fromkeys(BIAS, (0, 1, 2)),
    "signs": dict.fromkeys(BIAS, ("+", "-", "?")),
    "MetaDTA": dict.fromkeys(BIAS, (1, 2, 3)),
    "robvis": dict.fromkeys(["D1", "D2", "D3", "D4"], ("Low", "High", "Some concerns")),
    "numbered": dict.fromkeys(["Q1", "Q2", "Q3", "Q4"], MIXED),
    "coded domains": dict.fromkeys(SECOND, (1, 2, 3)),
    "one doubtful": all_low(BIAS[:3]) | {"Flow": MIXED},
    "rivals": all_low(["rob_ps", "rob_rs", "rob_ft", "Index test 1", "Index test 2"]),
    "no test": all_low(["rob_ps", "rob_rs", "rob_ft"]) | BY_TEST,
    "other tests": all_low(["rob_ps", "rob_rs", "rob_ft"])
    | BY_TEST
    | {"Test": ["CT", "MRI >= 3T", "MRI >= 3T"]},
    "added item": {"Withdrawals explained?": ["yes"] * 3, "Sponsored?": ["no"] * 3},
}


@pytest.mark.parametrize("columns", ADVISED.values(), ids=ADVISED)
def test_each_remedy_succeeds_and_removes_its_finding(columns):
    studies = review(columns)
    advised = [finding for finding in outcome(studies, {})[1] if finding.remedies]
    assert advised
    for finding in advised:
        assert "--" not in finding.text and "={" not in finding.text
        for remedy in finding.remedies:
            is_read, left = outcome(studies, remedy.options)
            assert is_read and finding.code not in [other.code for other in left]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["misspelt", "signs", "coded domains", "other tests"])
def test_a_remedy_works_as_flags(run, tmp_path, case):
    pd.DataFrame(COUNTS | ADVISED[case]).to_csv(path := tmp_path / "a.csv", index=False)
    finding = next(x for x in outcome(jv.read_studies(path), {})[1] if x.remedies)
    flags = as_flags(finding.remedies[0].options)
    status, out, err = run("fit", path, "--no-prevalence", "--show", "quality", *flags)
    assert status == 0 and "Flow and timing" in out, err
    assert finding.text[:40] not in out + err


def test_moderate_is_named_and_never_offered_as_low():
    _, (finding,) = outcome(review(ADVISED["moderate"]), {})
    assert "'Moderate'" in finding.text
    assert [r.options["codes"]["moderate"] for r in finding.remedies] == ["unclear", "high"]


@pytest.mark.parametrize("case", ["one doubtful", "rivals", "no test", "added item"])
def test_a_doubtful_assessment_gives_no_low_risk(case):
    assert "low" not in risks(review(ADVISED[case]))


@pytest.mark.parametrize(
    ("name", "codes", "domains", "not_high"),
    [
        ("two_row_header.xlsx", None, [4, 3], 8),
        ("ap_suffix.csv", None, [4, 3], 11),
        ("questions.csv", None, [1, 1], 8),
        ("moderate.csv", {"moderate": "unclear"}, [4], 4),
        ("quadas3.csv", None, [4], 4),
        ("lookalikes.csv", None, [4], 8),
    ],
)
def test_reference_files(name, codes, domains, not_high):
    studies = jv.read_studies(reference.path(f"inputs/quality_{name}"))
    counts = jv.quality(studies, codes=codes).counts
    assert counts.groupby("aspect", sort=False).size().tolist() == domains
    assert (risks(studies, codes=codes) != "high").sum() == not_high


@pytest.mark.parametrize("first", ["", "Characteristics"])
def test_applicability_under_a_two_row_header_is_not_bias(read, first):
    upper = [first, "", "", "", "", "Risk of bias", "", "", "", "Applicability concerns"]
    rows = [
        [*row, *["Low"] * 4, "High", "Low", "High"] for row in zip(*COUNTS.values(), strict=True)
    ]
    studies = read(workbook(Data=[upper, [*COUNTS, *SECOND, *SECOND[:3]], *rows]))
    found = jv.quality(studies)
    assert found.counts.high.tolist() == [0, 0, 0, 0, 3, 0, 3] and not found.findings
    for same in (
        studies,
        jv.Studies.from_dict(studies.to_dict()),
        jv.read_studies(studies.to_frame()),
    ):
        assert risks(same).tolist() == LOW


def test_roles_that_are_stated_when_reading_are_followed():
    table = COUNTS | all_low(BIAS[:3]) | {"D4": MIXED}
    assert risks(jv.read_studies(table, columns={"rob_FT": "D4"})).tolist() == MIXED
