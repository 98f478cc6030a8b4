"""The numbers that a release gives for its saved fits, which later code must still give.

To pin a release, run this file with that release on the path. It writes `PINNED`.
"""

import json
from pathlib import Path

import numpy as np

import jaxvine as jv

FIXTURES = Path(__file__).parent / "fixtures"
PINNED = FIXTURES / "released_results.json"
SAVED = {
    "default": FIXTURES / "fit_format_1.json",
    **{file.stem: file for file in sorted((FIXTURES / "fit_format_2").glob("*.json"))},
}


def analyses(name):
    """What is pinned of this saved fit. None of these fits a model."""
    found = {
        "accuracy": jv.accuracy,
        "accuracy at 0.1": lambda fit: jv.accuracy(fit, 0.1),
        "predict": jv.predict,
        "summary of findings": lambda fit: jv.summary_of_findings(fit, 0.2).iloc[:, :3],
    }
    if name == "thresholds":
        found["area"] = lambda fit: jv.threshold_accuracy(fit).auc
    return found


def numbers(table):
    return np.asarray(table, float).round(9).tolist()


if __name__ == "__main__":
    results = {}
    for name, path in SAVED.items():
        fit = jv.Fit.load(path)
        results[name] = {key: numbers(run(fit)) for key, run in analyses(name).items()}
    PINNED.write_text(json.dumps(results) + "\n")
