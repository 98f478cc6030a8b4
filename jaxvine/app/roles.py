"""The roles that a column can have, in a reviewer's words."""

from jaxvine.data.names import COVARIATE, DESIGN, PAIRED, STUDY, TEST, THRESHOLD, UNUSED
from jaxvine.data.quality_tools import DOMAINS, domain_of


def _paired(key: str) -> str:
    group, results = key.split("_")
    first, second = ("+" if result == "1" else "−" for result in results)
    who = "Diseased" if group == "diseased" else "Non-diseased"
    return f"{who}: first {first}, second {second}"


def _domains() -> dict[str, dict[str, str]]:
    groups: dict[str, dict[str, str]] = {}
    for key, domain in DOMAINS.items():
        aspect = "Bias" if domain.aspect.startswith("Risk") else domain.aspect
        groups.setdefault(f"Study quality ({domain.tool})", {})[key] = f"{aspect}: {domain.name}"
    return groups


#: Under each heading of the list, the keys of `columns` and their names.
ROLE_GROUPS = {
    "The 2×2 table": {
        "TP": "True positives",
        "FP": "False positives",
        "FN": "False negatives",
        "TN": "True negatives",
    },
    "About the study": {
        STUDY: "Study name",
        TEST: "Test",
        THRESHOLD: "Threshold",
        DESIGN: "Study design",
        COVARIATE: "Other detail",
        UNUSED: "Not used",
    },
    "Non-evaluable results": {
        "NEP": "Non-evaluable, diseased",
        "NEN": "Non-evaluable, non-diseased",
        "non_evaluable": "Non-evaluable, all",
    },
    "Totals and proportions": {
        "diseased": "All diseased",
        "non_diseased": "All non-diseased",
        "test_positive": "All test positives",
        "test_negative": "All test negatives",
        "total": "All participants",
        "sensitivity": "Sensitivity",
        "specificity": "Specificity",
    },
    "Two tests, cross-classified": {key: _paired(key) for key in PAIRED},
    **_domains(),
}
ROLE_NAMES = {key: name for group in ROLE_GROUPS.values() for key, name in group.items()}


def role_name(key: str) -> str:
    """A domain of quality may have been judged for one test, as in "rob_it[CT]"."""
    if (domain := domain_of(key)) and domain.test:
        return f"{ROLE_NAMES[domain.stem]} ({domain.test})"
    return ROLE_NAMES.get(key, key)
