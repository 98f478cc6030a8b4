"""The HSROC model, where the studies say nothing of its curve."""

import numpy as np
import pytest

import jaxvine as jv

pytestmark = pytest.mark.slow


def test_studies_that_do_not_vary_give_a_point_and_no_curve():
    fit = jv.fit(jv.Studies.from_counts([[40, 10, 10, 90]] * 8), model="hsroc")
    assert fit.status["shape"] == "not identified"
    point = [row["estimate"] for row in fit.to_dict()["derived"].values()]
    assert point == pytest.approx([0.8, 0.9], abs=1e-3)
    found = jv.areas(fit)
    assert np.isnan(found.areas.to_numpy()).all() and "there is no curve" in found.notes[-1]
