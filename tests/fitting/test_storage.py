"""Saved fits. Each format version keeps a fixture that must open whole for ever."""

import json

import numpy as np
import pandas as pd
import pytest
import reference

import jaxvine as jv
from jaxvine.fitting.result import solution_of


def test_a_fit_comes_back_whole(tglmm, perfect, tmp_path):
    for fit in (tglmm, perfect):
        fit.save(tmp_path / "fit.json")
        json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)
        loaded = jv.Fit.load(tmp_path / "fit.json")
        assert loaded.to_dict() == fit.to_dict() and loaded.studies == fit.studies
        assert repr(loaded) == repr(fit)
        pd.testing.assert_frame_equal(loaded.covariance, fit.covariance)
        pd.testing.assert_frame_equal(jv.accuracy(loaded), jv.accuracy(fit))


def test_format_1_opens():
    path = reference.ROOT / "tests/fixtures/fit_format_1.json"
    saved, fit = json.loads(path.read_text()), jv.Fit.load(path)
    summary = fit.to_dict()
    assert summary["loglik"] == pytest.approx(saved["loglik"])
    for key in ("parameters", "options", "warnings", "converged", "integration_error"):
        assert summary[key] == saved[key]
    assert fit.studies.to_dict().items() >= (saved["studies"] | {"version": 2}).items()
    assert "sensitivity:design=cohort" in fit.status
    np.testing.assert_allclose(np.diag(fit.covariance), fit.estimates.se**2)


@pytest.mark.parametrize(
    "name",
    ["one_group", "held", "separate_variances", "hsroc", "clustered", "thresholds", "imperfect"],
)
def test_format_3_opens_whole(name, tmp_path):
    path = reference.ROOT / f"tests/fixtures/fit_format_3/{name}.json"
    saved, fit = json.loads(path.read_text()), jv.Fit.load(path)
    fit.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    for key in ("parameters", "options", "findings", "studies", "solution"):
        assert again[key] == saved[key]
    # The working scale is part of the format: the stored numbers must still mean these estimates.
    assert solution_of(fit).natural.tolist() == pytest.approx(fit.estimates.estimate.tolist())
    assert jv.accuracy(fit).notna().all(axis=None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "not a whole saved fit"),
        (lambda text: "[]", "not a whole saved fit"),
        (lambda text: text.replace('"version": 3', '"version": 99', 1), "Upgrade jaxvine"),
        (lambda text: text.replace('"working": [', '"working": [1, '), "damaged"),
        (lambda text: text.replace('"solution"', '"other"'), "damaged"),
    ],
)
def test_damaged_and_newer_files_are_refused(tglmm, tmp_path, change, message):
    path = tmp_path / "fit.json"
    tglmm.save(path)
    path.write_text(change(path.read_text()))
    with pytest.raises(jv.InputError, match=message):
        jv.Fit.load(path)
