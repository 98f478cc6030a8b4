"""The kinds of review, as a reviewer would ask for them, and what each needs of the data."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxvine.data import Studies
from jaxvine.data.crossed import BOTH
from jaxvine.data.groups import column_of, columns_with_role, covariate_names, study_numbers
from jaxvine.data.names import DESIGN, TEST, THRESHOLD
from jaxvine.data.roles import case_control_marks
from jaxvine.plan import Plan

ONE_TEST = "one-test"
#: A model's own options, or None if these studies do not allow it.
_Options = dict[str, Any] | None


def _always(studies: Studies) -> _Options:
    return {}


def _from_column(role: str) -> Callable[[Studies], _Options]:
    def options(studies: Studies) -> _Options:
        names = columns_with_role(studies, role)
        return {"column": names[0]} if names else None

    return options


def _if_clustered(studies: Studies) -> _Options:
    return {} if len(set(study_numbers(studies))) < len(studies) else None


def _series(studies: Studies) -> _Options:
    return None if _if_clustered(studies) is None else _from_column(THRESHOLD)(studies)


def _if_crossed(studies: Studies) -> _Options:
    return {} if BOTH[0] in covariate_names(studies) else None


def _if_non_evaluable(studies: Studies) -> _Options:
    return {} if studies.has_non_evaluable else None


def _case_control(studies: Studies) -> _Options:
    for name in columns_with_role(studies, DESIGN):
        if marks := case_control_marks(*column_of(studies, name)):
            return {"case_control": {name: sorted(marks)}}
    return None


class Design(NamedTuple):
    question: str
    detail: str
    #: Of its simulated example.
    example: str
    options: Callable[[Studies], _Options] = _always
    needs: str = ""


#: By the name of the kind.
DESIGNS = {
    ONE_TEST: Design(
        "How accurate is one test?",
        "Each study gives one 2×2 table, at much the same threshold. You get a summary "
        "sensitivity and specificity.",
        "One test",
    ),
    "several-tests": Design(
        "Which of several tests is better?",
        "Each study gives a table for one or more of the tests. You get each test's accuracy, and "
        "their differences.",
        "Several tests",
        _from_column(TEST),
        "a column with the role “Test”",
    ),
    "thresholds": Design(
        "Which threshold is best?",
        "Studies give tables at several thresholds. You get the accuracy at each, and the best.",
        "Several thresholds a study",
        _series,
        "a column with the role “Threshold”, and several rows with one study's name",
    ),
    "hsroc": Design(
        "How accurate is a test whose threshold differs between studies?",
        "Each study gives one table, at a threshold of its own. You get the summary ROC curve and "
        "the area under it (the HSROC model).",
        "Each study at its own threshold",
    ),
    "imperfect-reference": Design(
        "How accurate is a test when the reference standard errs too?",
        "There is no gold standard. You get the accuracy of both against the unseen truth.",
        "No gold standard",
    ),
    "clustered": Design(
        "How accurate is a test that studies report by site or by reader?",
        "A study gives several tables for one test, and they are kept together.",
        "Several sites a study",
        _if_clustered,
        "several rows with one study's name",
    ),
    "paired-tests": Design(
        "How do two tests compare, and combine, in the same people?",
        "Studies cross-classify the two tests' results. This model takes the longest to fit.",
        "Two tests, cross-classified",
        _if_crossed,
        "eight cross-classified counts a study",
    ),
    "hybrid": Design(
        "How accurate is a test in cohort and case-control studies together?",
        "All studies inform accuracy. Only the cohorts inform prevalence and predictive values.",
        "Cohort and case-control studies",
        _case_control,
        "a column with the role “Study design” that says “case-control” for some studies",
    ),
    "joint-non-evaluable": Design(
        "How accurate is a test when its non-evaluable results count against it?",
        "Sensitivity and specificity are out of everyone tested, with a result or without.",
        "Non-evaluable results",
        _if_non_evaluable,
        "counts of non-evaluable results",
    ),
}


def model_of(plan: Plan) -> dict[str, Any]:
    """The main analysis's model: its `kind`, and its own options."""
    model = plan.options().get("model") or ONE_TEST
    return {"kind": model} if isinstance(model, str) else dict(model)


def model_for(design: str, studies: Studies) -> dict[str, Any] | None:
    options = DESIGNS[design].options(studies)
    return None if options is None else {"kind": design, **options}
