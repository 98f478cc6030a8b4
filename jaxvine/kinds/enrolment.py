"""Which studies show a prevalence.

A study that enrolled only the diseased, or only the healthy, has a prevalence of 1 or 0 by design.
Taken as data, that would drag the other means with it. A small cohort can also have no case by
chance, and that does say something of prevalence. The other studies tell the two apart.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import log_expit

from jaxvine.data import Studies
from jaxvine.errors import InputError, check_choice
from jaxvine.findings import Finding, Remedy
from jaxvine.kinds.drawing import enrolled_sizes
from jaxvine.kinds.options import Enrolled
from jaxvine.model.moments import moments
from jaxvine.presentation.quoting import listed, quoted

COHORT, ONE_GROUP, CASE_CONTROL = DESIGNS = ("cohort", "one-group", "case-control")
#: A group is taken to be empty by design if a cohort of that size would be so less often than this.
_BY_CHANCE = 0.01
_SCORES = np.linspace(-6, 6, 121)

#: Pairs of a study's name and its design, for each study whose design was stated or inferred.
Designs = tuple[tuple[str, str], ...]


def checked_enrolled(enrolled: Any) -> Enrolled:
    """The option `enrolled`, in a form that can be hashed."""
    if enrolled is None:
        return ()
    if isinstance(enrolled, Mapping):
        return tuple(
            (str(name), check_choice("design in enrolled", design, DESIGNS))
            for name, design in enrolled.items()
        )
    return check_choice("design in enrolled", enrolled, (COHORT, ONE_GROUP))


def check_study_names(enrolled: Enrolled, studies: Studies) -> None:
    if not isinstance(enrolled, str):
        for name, design in enrolled:
            check_choice("study in enrolled", name, dict.fromkeys(studies.labels))
            rows = np.array(studies.labels) == name
            if design == ONE_GROUP and not _lacks_a_group(studies)[rows].any():
                text = f"{quoted(name)} has both diseased and non-diseased people."
                remedy = Remedy("Leave out its prevalence", {"enrolled": {name: CASE_CONTROL}})
                raise InputError(Finding("not-one-group", text, (remedy,)))


def _lacks_a_group(studies: Studies) -> np.ndarray:
    return (enrolled_sizes(studies) == 0).sum(1) == 1


def designs_of(studies: Studies, enrolled: Enrolled, among: Any = True) -> Designs:
    """What the user stated, and an inference for each other study that lacks a group.

    Only the rows `among` count, such as those that are not marked as case-control.
    """
    lacking = _lacks_a_group(studies) & among
    if not (enrolled or lacking.any()):
        return ()
    labels, rows = studies.labels, np.flatnonzero(lacking)
    if isinstance(enrolled, str):
        return tuple(dict.fromkeys((labels[row], enrolled) for row in rows))
    stated = {name: design for name, design in enrolled if name in labels}
    sizes = enrolled_sizes(studies)
    others = sizes.all(1) & among & shows_prevalence(studies, tuple(stated.items()))
    chances = _chance_of_one_group(sizes[rows], sizes[others])
    inferred = {
        labels[row]: ONE_GROUP if chance < _BY_CHANCE else COHORT
        for row, chance in zip(rows, chances, strict=True)
    }
    return tuple((inferred | stated).items())


def _chance_of_one_group(sizes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each pair of `sizes`, the chance that a cohort of that total lacks the same group.

    Prevalence is taken as logit-normal, with the mean and the SD that the `others` show.
    """
    if not len(others):
        return np.zeros(len(sizes))
    found = moments(["logit"], 1.0 * others[:, :1], 1.0 * others[:, 1:])
    logits = found.locations + found.spreads * np.sqrt(1 + 1 / len(others)) * _SCORES
    chances = np.exp(sizes @ log_expit([logits, -logits]))
    return np.average(chances, 1, np.exp(-(_SCORES**2) / 2))


def shows_prevalence(studies: Studies, designs: Designs) -> np.ndarray:
    """For each row, whether its share of diseased people counts as a prevalence."""
    if not designs:
        return np.ones(len(studies), bool)
    known = dict(designs)
    design = np.array([known.get(label, COHORT) for label in studies.labels])
    return ~((design == CASE_CONTROL) | ((design == ONE_GROUP) & _lacks_a_group(studies)))


def design_notes(studies: Studies, designs: Designs) -> tuple[str, ...]:
    """For the studies that lack a group and count as cohorts, and for stated case-control ones."""
    lacking = set(np.array(studies.labels)[_lacks_a_group(studies)])
    notes = []
    if names := [quoted(name) for name, design in designs if design == COHORT and name in lacking]:
        notes.append(
            f"Taken as cohorts that lack a group by chance, and so count towards prevalence: "
            f"{listed(names)}."
        )
    if names := [quoted(name) for name, design in designs if design == CASE_CONTROL]:
        notes.append(f"Left out of prevalence as case-control studies: {listed(names)}.")
    return tuple(notes)


def one_group_findings(studies: Studies, designs: Designs) -> tuple[Finding, ...]:
    """Names the studies whose prevalence is left out because they enrolled one group."""
    names = [name for name, design in designs if design == ONE_GROUP]
    if not names:
        return ()
    sizes, labels, parts = enrolled_sizes(studies), np.array(studies.labels), []
    for who, empty in (("diseased", sizes[:, 1] == 0), ("non-diseased", sizes[:, 0] == 0)):
        if own := [quoted(name, 40) for name in names if empty[labels == name].any()]:
            parts.append(f"only {who} people in {listed(own, 40)}")
    text = (
        f"There are {', and '.join(parts)}. That is taken to be by design, so such a study counts "
        "towards the accuracy in its own group, and not towards prevalence."
    )
    action = "If a group is empty by chance, count its study as a cohort"
    remedy = Remedy(action, {"enrolled": dict.fromkeys(names, COHORT)})
    return (Finding("one-group", text, (remedy,), bears_on_conclusion=False),)
