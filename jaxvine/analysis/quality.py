"""Study quality: the judgements, and each study's risk of bias."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvine.analysis.unpooled import studies_of
from jaxvine.data import Studies
from jaxvine.data.groups import study_numbers
from jaxvine.data.judgements import BIAS, HIGH, JUDGEMENTS, LOW, UNCLEAR, judgements, no_judgements
from jaxvine.presentation.tables import Tables, frame, records

if TYPE_CHECKING:
    import pandas as pd

MISSING = "not judged"


@dataclass(frozen=True, eq=False, repr=False)
class Quality(Tables):
    """The result of `quality`.

    Attributes:
        judgements: "low", "unclear", "high" or "not judged", in columns such as "Risk of bias:
            Index test". A study's rows that agree are shown once.
        counts: How many of those rows have each judgement.
    """

    judgements: pd.DataFrame
    counts: pd.DataFrame

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Studies by judgement": self.counts}


def quality(
    studies: Any, quality: Mapping[str, str] | None = None, codes: Mapping[Any, str] | None = None
) -> Quality:
    """The QUADAS judgements that the studies' columns hold.

    Args:
        studies: As for `fit`, or a fit.
        quality: Columns that are not recognised by name: `{"rob_ps": "Selection"}`. The keys are
            rob_ps, rob_it, rob_rs, rob_ft, ac_ps, ac_it and ac_rs.
        codes: What values mean, if they are not words or MetaDTA's codes: `{0: "low", 1: "high"}`.
    """
    review = studies_of(studies)
    if not (found := judgements(review, quality, codes)):
        raise no_judgements()
    rows = [[x or MISSING for x in row] for row in zip(*found.values(), strict=True)]
    first: dict[tuple[Any, ...], int] = {}
    for i, (number, row) in enumerate(zip(study_numbers(review).tolist(), rows, strict=True)):
        first.setdefault((number, *row), i)
    table = frame(
        [rows[i] for i in first.values()],
        [review.labels[i] for i in first.values()],
        map(": ".join, found),
        "study",
    )
    kinds = [*JUDGEMENTS, *[MISSING] * bool((table == MISSING).any(axis=None))]
    counts = [
        [*key, *((table.iloc[:, j] == x).sum() for x in kinds)] for j, key in enumerate(found)
    ]
    return Quality(table, records(counts, ["aspect", "domain"], kinds))


def risks(studies: Studies, quality: Any = None, codes: Any = None) -> np.ndarray:
    """Each row's risk of bias: high if any domain's is, and low if all are."""
    found = judgements(studies, None if quality is True else quality, codes)
    if not (columns := [values for (aspect, _), values in found.items() if aspect == BIAS]):
        raise no_judgements()
    table = np.array(columns, object)
    return np.select([(table == HIGH).any(0), (table == LOW).all(0)], [HIGH, LOW], UNCLEAR)
