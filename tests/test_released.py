"""The last release's numbers, from the fits that it saved."""

import json

import numpy as np
import pytest
import released

import jaxvine as jv

PINNED = json.loads(released.PINNED.read_text())
#: The release simulated the new studies of a prediction, with an error of about 1% of their SD.
TOLERANCES = {"predict": 4e-3}


@pytest.mark.parametrize("name", released.SAVED)
def test_analyses_of_a_saved_fit(name):
    fit = jv.Fit.load(released.SAVED[name])
    for key, analysis in released.analyses(name).items():
        tolerance = 1e-6 if name == "default" else TOLERANCES.get(key, 1e-6)
        found = released.numbers(analysis(fit))
        np.testing.assert_allclose(found, PINNED[name][key], 1e-6, tolerance, err_msg=key)
