import copy
import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from data.samples import CLEAN, CSV

from jaxvine.data import CELLS, Studies, as_studies
from jaxvine.errors import InputError

COUNTS = [[1, 2, 3, 4], [5, 6, 7, 8]]
COVARIATES = {"year": [2001, None], "design": ["cohort", "other"]}


def test_2x2_tables_get_zero_columns_and_default_labels():
    studies = Studies.from_counts(np.array(COUNTS, float))
    assert studies.counts.tolist() == [[1, 2, 3, 4, 0, 0], [5, 6, 7, 8, 0, 0]]
    assert studies.counts.dtype == np.int64
    assert studies.labels == ("Study 1", "Study 2")
    assert studies.covariates.shape == (2, 0)
    assert not studies.has_non_evaluable and CLEAN.has_non_evaluable


@pytest.mark.parametrize(
    "clone", [lambda s: s, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_nothing_can_be_changed(clone):
    given = np.array(COUNTS)
    studies = clone(Studies.from_counts(given, covariates=COVARIATES))
    given[0, 0] = 99
    frame = studies.covariates
    frame.loc[0, "year"] = 1900
    with pytest.raises(ValueError):
        studies.counts[0, 0] = 99
    with pytest.raises(ValueError):
        studies.counts.setflags(write=True)
    with pytest.raises(dataclasses.FrozenInstanceError):
        studies.labels = ()
    assert studies == Studies.from_counts(COUNTS, covariates=COVARIATES)


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ([[1, -2, 3, 4.5]], "FN of study 1 is -2.0 and TN of study 1 is 4.5"),
        ([[1, 2, np.nan, 4]], "FP of study 1 is nan"),
        ([[1, 2, None, 4]], "FP of study 1 is nan"),
        ([[10**8 + 1, 2, 3, 4]], "100,000,000"),
        ([[10**400, 2, 3, 4]], "a row a study"),
        ([[1, 2, 3]], "shape"),
        ([[1, 2, 3, 4], [1]], "a row a study"),
        ([["1", "2", "3", "4"]], "as numbers"),
        (np.ones((0, 4)), "0 studies"),
        (np.ones((10_001, 4)), "10,000"),
    ],
)
def test_bad_counts_are_refused(counts, words):
    with pytest.raises(InputError, match=words):
        Studies.from_counts(counts)


@pytest.mark.parametrize(
    "extra",
    [{"labels": ["A"]}, {"labels": "AB"}, {"covariates": {"x": [1]}}, {"covariates": [1, 2]}],
)
def test_labels_and_covariates_must_fit(extra):
    with pytest.raises(InputError):
        Studies.from_counts(COUNTS, **extra)


def test_a_frame_of_counts_is_not_read_by_position():
    swapped = pd.DataFrame(COUNTS, columns=["TP", "FP", "FN", "TN"])
    with pytest.raises(InputError, match="read_studies"):
        Studies.from_counts(swapped)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_covariates_may_be_a_frame(kind):
    expected = Studies.from_counts(COUNTS, covariates=COVARIATES)
    assert Studies.from_counts(COUNTS, covariates=kind(COVARIATES)) == expected


def test_take_and_with_counts_keep_rows_together():
    studies = Studies.from_counts(COUNTS, ["A", "B"], COVARIATES)
    second = Studies.from_counts(COUNTS[1:], ["B"], {"year": [None], "design": ["other"]})
    assert studies.take([1]) == studies.take([False, True]) == studies.take(-1) == second
    assert hash(studies.take([1])) == hash(second)
    assert studies.take([1, 1, 0]).labels == ("B", "B", "A")
    other = studies.with_counts(COUNTS[::-1])
    assert other != studies and other.with_counts(COUNTS) == studies
    for wrong in ([2], [], [0.5]):
        with pytest.raises(InputError):
            studies.take(wrong)


def test_a_frame_and_back():
    studies = Studies.from_counts(COUNTS, ["A", "B"], COVARIATES)
    assert list(studies.to_frame()) == ["study", *CELLS, "year", "design"]
    assert studies.covariates["year"].dtype == float
    assert as_studies(studies.to_frame()) == studies
    assert as_studies(studies) is studies


def test_strict_json_and_back_without_the_folder(read):
    studies = read(CSV + "Total,1,1,1,1,1,1\n")
    again = Studies.from_dict(json.loads(json.dumps(studies.to_dict(), allow_nan=False)))
    assert (again, again.notices, again.columns) == (studies, studies.notices, studies.columns)
    assert again.source == "review" != studies.source


def test_format_1_stays_readable():
    saved = {
        "version": 1,
        "labels": ["A", "B"],
        "counts": {
            "TP": [1, 5],
            "FN": [2, 6],
            "FP": [3, 7],
            "TN": [4, 8],
            "NEP": [0, 0],
            "NEN": [0, 0],
        },
        "covariates": COVARIATES,
        "columns": {"TP": "hits"},
        "notices": ["A notice."],
        "source": "review.csv",
    }
    assert Studies.from_dict(saved) == Studies.from_counts(COUNTS, ["A", "B"], COVARIATES)
    assert Studies.from_dict(saved).to_dict().items() >= (saved | {"version": 2}).items()
    with pytest.raises(InputError, match="Upgrade"):
        Studies.from_dict(saved | {"version": 3})
    with pytest.raises(InputError, match="damaged"):
        Studies.from_dict(saved | {"counts": {"TP": [1]}})


def test_labels_cannot_drive_a_terminal_or_a_page():
    studies = Studies.from_counts(COUNTS, ["\x1b[2J\u202e", "<script>"], {"<b>": [1, 2]})
    assert "\\x1b[2J\\u202e" in repr(studies)
    page = studies._repr_html_()
    assert "&lt;script&gt;" in page and "<script>" not in page and "<b>" not in page
