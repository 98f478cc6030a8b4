"""The options of `fit` for each kind of review and each of its layouts, with simulated data."""

import numpy as np

import jaxvine as jv

BIVARIATE = {"prevalence": False}
EVERY_KIND = {
    "covariates": {**BIVARIATE, "covariates": ["dose"]},
    "separate variances": {**BIVARIATE, "covariates": ["setting"], "variances": "separate"},
    "shared tests": {"model": jv.SeveralTests()},
    "independent tests": {"model": jv.SeveralTests(dependence="independent")},
    "vine of tests": {"model": jv.SeveralTests(dependence="vine")},
    "factor": {"model": jv.SeveralTests(dependence="factor")},
    "thresholds": {"model": jv.Thresholds()},
    "joint": {"model": jv.JointNonEvaluable()},
    "paired": {"model": jv.PairedTests()},
    "paired, beta": {"model": jv.PairedTests(), "margin": "beta"},
    "hybrid": {"model": jv.Hybrid({"design": "case-control"})},
    "imperfect": {"model": jv.ImperfectReference(sensitivity_ref=(0.85, 0.95))},
    "clustered": {"model": jv.Clustered()},
    "hsroc": {"model": jv.RutterGatsonis()},
}


def simulated(options, seed=1, count=24):
    """Reviews with different seeds have the same design."""
    if "model" in options:
        design = jv.simulate(model=options["model"], n_studies=count, sizes=600, seed=0)
        return jv.simulate(model=options["model"], like=design, seed=seed)
    columns = {"dose": np.linspace(1, 5, count), "setting": np.resize(["ward", "clinic"], count)}
    counts = jv.simulate(n_studies=count, sizes=600, seed=seed, **BIVARIATE).counts
    return jv.Studies.from_counts(counts, covariates=columns)
