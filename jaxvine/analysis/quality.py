"""Study quality: the judgements, and each study's risk of bias."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.unpooled import studies_of
from jaxvine.data import Studies
from jaxvine.data.groups import study_numbers
from jaxvine.data.judgements import assessment, no_judgements
from jaxvine.data.quality_tools import BIAS, HIGH, JUDGEMENTS, LOW, UNCLEAR
from jaxvine.findings import Finding, sentences
from jaxvine.presentation.quoting import listed, quoted
from jaxvine.presentation.tables import Tables, frame, records

if TYPE_CHECKING:
    import pandas as pd

MISSING = "not judged"


@dataclass(frozen=True, eq=False, repr=False)
class Quality(Tables):
    """The result of `quality`.

    Attributes:
        judgements: "low", "unclear", "high" or "not judged", in columns such as "Risk of bias:
            Index test". A study's rows that agree are shown once. QUADAS-3's "insufficient
            information" is "unclear".
        counts: How many of those rows have each judgement.
        tools: Which of "QUADAS", "QUADAS-2", "QUADAS-3" and "QUADAS-C" the judgements belong to.
        findings: What is partial, doubtful or assumed. `notes` has them as sentences.
    """

    judgements: pd.DataFrame
    counts: pd.DataFrame
    tools: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        return sentences(self.findings)

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Studies by judgement": self.counts}


def quality(
    studies: Any, quality: Mapping[str, str] | None = None, codes: Mapping[Any, str] | None = None
) -> Quality:
    """The QUADAS judgements that the studies' columns hold.

    Args:
        studies: As for `fit`, or a fit.
        quality: Columns that are not recognised by name: `{"rob_ps": "Selection"}`. QUADAS-2's keys
            are rob_ps, rob_it, rob_rs, rob_ft, ac_ps, ac_it and ac_rs, and `rob_it[CT]` is for one
            test. The manual lists those of the other tools.
        codes: What values mean, if they are not words or MetaDTA's codes: `{0: "low", 1: "high"}`.
    """
    review = studies_of(studies)
    found = assessment(review, quality, codes)
    if not found.judged:
        raise no_judgements(review, found, codes)
    rows = [[x or MISSING for x in row] for row in zip(*found.judged.values(), strict=True)]
    numbers = study_numbers(review).tolist()
    alike: dict[tuple[Any, ...], list[int]] = {}
    for i, row in enumerate(rows):
        alike.setdefault((numbers[i], *row), []).append(i)
    times_shown = Counter(key[0] for key in alike)
    labels, repeated = [], {}
    for (number, *_), own in alike.items():
        label = review.labels[own[0]]
        if times_shown[number] > 1:
            repeated[number] = label
            if tests := dict.fromkeys(found.tests[i] for i in own if found.tests[i]):
                label += f" ({', '.join(tests)})"
        labels.append(label)
    table = frame([key[1:] for key in alike], labels, map(": ".join, found.judged), "study")
    kinds = list(JUDGEMENTS)
    if any(MISSING in row for row in rows):
        kinds.append(MISSING)
    counts = [
        [*key, *((table.iloc[:, j] == kind).sum() for kind in kinds)]
        for j, key in enumerate(found.judged)
    ]
    findings = found.findings
    if repeated:
        text = (
            f"The judgements differ between the rows of {listed(map(quoted, repeated.values()), 5)}"
            ". Such a study is shown and counted once for each set of judgements."
        )
        findings += (Finding("quality-by-row", text, bears_on_conclusion=False),)
    return Quality(table, records(counts, ["aspect", "domain"], kinds), found.tools, findings)


def high_risks(studies: Studies, quality: Any = None, codes: Any = None) -> dict[str, np.ndarray]:
    """For each domain of bias that was judged, by name, which rows are at high risk in it."""
    return {
        domain: np.array(values, object) == HIGH
        for (aspect, domain), values in assessment(studies, quality, codes).judged.items()
        if aspect == BIAS
    }


def risks(studies: Studies, quality: Any = None, codes: Any = None) -> np.ndarray:
    """Each row's risk of bias: high if any domain's is, and low if all of the tool's domains are.

    Applicability and QUADAS-C's judgements of a comparison do not enter it.
    """
    found = assessment(studies, None if quality is True else quality, codes)
    if not (columns := [values for (aspect, _), values in found.judged.items() if aspect == BIAS]):
        raise no_judgements(studies, found, codes)
    table = np.array(columns, object)
    is_low = (table == LOW).all(0) & found.is_whole
    return np.select([(table == HIGH).any(0), is_low], [HIGH, LOW], UNCLEAR)
