"""Write the oracle's integrals for seeded, simulated reviews, so that tests can do without it."""

import json
import sys
from pathlib import Path

import numpy as np

import jaxvine as jv

TESTS = Path(__file__).parent.parent / "tests"
ROOTS = {"sensitivity": (0, 1, 2), "specificity": (1, 0, 2), "prevalence": (2, 0, 1)}
DISPERSIONS = {
    "logit": [0.9, 0.7, 0.6],
    "probit": [0.5, 0.4, 0.3],
    "cloglog": [0.4, 0.4, 0.5],
    "beta": [0.08, 0.05, 0.1],
}
TAUS = [(-0.8, 0.3, -0.4), (-0.3, 0.8, -0.5), (-0.5, 0.5, -0.8)]
CLAYTONS = [
    ("clayton90", "clayton", "clayton270"),
    ("clayton270", "clayton180", "clayton90"),
    ("clayton90", "clayton180", "independence"),
]


def cases(oracle):
    for margin in DISPERSIONS:
        for family in ("normal", "frank", "clayton"):
            for i, (root, order) in enumerate(ROOTS.items()):
                copulas = CLAYTONS[i] if family == "clayton" else (family,) * 3
                values = np.array([0.8, 0.9, 0.3, *DISPERSIONS[margin], *TAUS[i]])
                values[-1] *= copulas[-1] != "independence"
                options = {"margin": margin, "copula": copulas, "root": root}
                counts = jv.simulate(
                    values, sizes=[30, 700, 500_000], non_evaluable=0.1, seed=i, **options
                ).counts
                yield {
                    "options": options,
                    "parameters": values.tolist(),
                    "counts": counts.tolist(),
                    "exact": oracle.loglik_exact(counts, values, margin, copulas, order).tolist(),
                    "legendre": oracle.loglik_legendre(
                        counts, values, margin, copulas, order
                    ).tolist(),
                }


if __name__ == "__main__":
    sys.path.append(str(TESTS))
    import reference

    lines = ",\n".join(map(json.dumps, cases(reference.oracle())))
    (TESTS / "fixtures/oracle_values.json").write_text(f"[\n{lines}\n]\n")
