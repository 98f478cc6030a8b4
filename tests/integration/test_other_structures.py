"""The rules know no particular model: a four-variable D-vine, and cells that are not binomials."""

import json
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import reference

from jaxvine.integration import refinement, totals
from jaxvine.integration.rules import FIRST_LEVEL
from jaxvine.model import cells, jets
from jaxvine.model.copulas import COPULAS
from jaxvine.model.integrand import Structure
from jaxvine.model.margins import MARGINS
from jaxvine.runtime import compiler

pytestmark = pytest.mark.slow


class Trinomial(cells.Table):
    """Two cells against a reference one. This is all that a new layout takes."""

    def log_cells(self, logits):
        def logs(a, b):
            return jax.nn.log_softmax(jnp.stack(jnp.broadcast_arrays(a, b, 0.0)), axis=0)

        return jets.lift(logs, *logits)


COLUMNS = {
    "two_tests": ["TP1", "FN1", "TN1", "FP1", "TP2", "FN2", "TN2", "FP2"],
    "non_evaluable": ["TP", "NEP", "FN", "TN", "NEN", "FP"],
}


def evaluate(kernel, working, review):
    return totals.evaluate(kernel, working, review, 2)


@pytest.mark.parametrize("name", ["T3", "N1"])
def test_a_four_variable_d_vine(name, monkeypatch):
    tables = Trinomial((0, 2), (0, 1, 2)), Trinomial((1, 3), (3, 4, 5))
    monkeypatch.setitem(cells.LAYOUTS, "trinomials", lambda size: tables)
    listed = json.loads(reference.path("reference/more_models.json").read_text())["cases"]
    (case,) = (one for one in listed if one["id"] == name)
    counts = pd.read_csv(reference.path(f"data/{case['data']}"))[COLUMNS[case["model"]]].to_numpy(
        float
    )
    means, spreads, taus = (np.array([*case[k].values()]) for k in ("means", "dispersions", "taus"))
    layout, locations = "binomials", MARGINS["logit"].location(means)
    if case["model"] == "non_evaluable":
        layout, locations = "trinomials", np.log(means / (1 - means - means[[2, 3, 0, 1]]))
    families = tuple(copula.rstrip("0123456789") for copula in case["copulas"])
    structure = Structure(("logit",) * 4, families, "d-vine", layout)
    working, count = np.r_[locations, spreads, taus], len(counts)
    signs = np.array([COPULAS[copula].signs for copula in case["copulas"]])
    padded = np.pad(counts, ((0, 32 - count), (0, 0)))
    coefficients = cells.log_coefficients(structure.tables, counts)

    def run(legendre, levels, point=working):
        levels = np.pad(levels, ((0, 32 - count), (0, 0)))
        review = totals.Review(
            padded, levels, np.int64(count), signs, np.arange(14), np.zeros((32, 4, 0))
        )
        total, rows = compiler.call(evaluate, totals.Kernel(structure, legendre), point, review)
        return total, rows[:count]

    first = np.full((count, 4), FIRST_LEVEL)
    published = run(case["nq"], first)[1][:, 0, 0] + coefficients
    assert published.sum() == pytest.approx(case["legendre_loglik"], abs=1e-4)
    settled = refinement.settle(
        lambda trials: np.array([run(None, levels)[1] for levels in trials]), first, (15, 15)
    )
    assert (settled.values + coefficients).sum() == pytest.approx(
        case["accurate_loglik"], abs=0.005
    )

    direction = 1e-5 * np.random.default_rng(0).standard_normal(14)
    for rule in (partial(run, case["nq"], first), partial(run, None, first + 2)):
        here, above, below = (rule(working + side * direction)[0] for side in (0, 1, -1))
        np.testing.assert_allclose(
            direction @ here[1:], (above - below)[0] / 2, rtol=0.01, atol=1e-6
        )
