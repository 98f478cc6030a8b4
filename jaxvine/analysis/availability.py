"""Which analyses each kind of review has, and why it lacks the others. The manual shows this."""

from collections.abc import Callable

from jaxvine.kinds import KindModel

#: A test of a model, and what an analysis needs if the model fails it.
Need = tuple[Callable[[KindModel], bool], str]


def _offered(analysis: str, need: str) -> Need:
    return lambda model: analysis in model.offers, need


_BOTH_SIDES: Need = (
    lambda model: len(model.summaries()[0].sides) == 2,
    "both sensitivity and specificity",
)
_LOGIT_NORMAL: Need = (
    lambda model: all(summary.normal_effects for summary in model.summaries()),
    "a logit sensitivity and specificity that are normal across studies, as they are for logit "
    "margins with normal copulas, with one test, several tests or clustered rows",
)
_SEVERAL_TESTS = "a fit with model=jv.SeveralTests(COLUMN) (--tests COLUMN)"

#: By the name of its function. An analysis that is not here needs nothing.
NEEDS: dict[str, list[Need]] = {
    "summary_of_findings": [_BOTH_SIDES],
    "sroc": [_BOTH_SIDES],
    "areas": [
        _BOTH_SIDES,
        (
            lambda model: all(summary.curve for summary in model.summaries()),
            "a summary curve, which a model of multinomial cells does not have, nor one in which "
            "sensitivity or specificity has no random effect",
        ),
    ],
    "deeks": [_BOTH_SIDES],
    "i_squared": [_LOGIT_NORMAL],
    "hsroc": [_BOTH_SIDES, _LOGIT_NORMAL],
    "revman": [_BOTH_SIDES, _LOGIT_NORMAL],
    "study_weights": [
        (
            lambda model: model.tables_are_binomial,
            "tables that each measure the summary itself, which those at other thresholds or "
            "against an imperfect reference do not",
        )
    ],
    "shrunken": [_offered("shrunken", "the default model of sensitivity and specificity")],
    "non_evaluable": [
        _offered(
            "non_evaluable", "one table a study, in the default, the hybrid or the joint model"
        ),
        (lambda model: not model.terms, "a fit with no covariates"),
    ],
    "compare_tests": [_offered("compare_tests", f"{_SEVERAL_TESTS} or jv.PairedTests()")],
    "network": [_offered("network", _SEVERAL_TESTS)],
    "threshold_accuracy": [
        _offered(
            "threshold_accuracy", "a fit with model=jv.Thresholds(COLUMN) (--thresholds COLUMN)"
        )
    ],
    "against_cohorts": [
        _offered("against_cohorts", "a fit with model=jv.Hybrid(...) (--case-control COLUMN=VALUE)")
    ],
    "against_reference": [
        _offered(
            "against_reference",
            "a fit with model=jv.ImperfectReference() (--model imperfect-reference)",
        )
    ],
}


def why_not(model: KindModel, analysis: str) -> str | None:
    """A sentence that says why this model lacks the analysis, or None if it has it."""
    for holds, need in NEEDS.get(analysis, ()):
        if not holds(model):
            return f"{analysis} needs {need}. This fit has {model}."
    return None
