"""Draw the app's simulated examples afresh: `python tools/app_examples.py`."""

from pathlib import Path

import pandas as pd

import jaxvine as jv
from jaxvine.data.crossed import BOTH

FOLDER = Path(jv.__file__).parent / "app" / "simulated"
CELLS = ["TP", "FP", "FN", "TN"]


def drawn(model=None, studies=20, seed=1, **options) -> pd.DataFrame:
    frame = jv.simulate(model=model, n_studies=studies, seed=seed, **options).to_frame()
    frame["study"] = frame.study.str.replace("Study", "Simulated")
    cells = [*CELLS, "NEP", "NEN"] if frame.NEP.any() else CELLS
    return frame[["study", *cells, *frame.columns[7:]]]


def described(frame: pd.DataFrame) -> pd.DataFrame:
    """With a year and a setting to try subgroups on. They have no effect on the counts."""
    number = pd.factorize(frame.study)[0]
    settings = [("hospital", "primary care")[i // 2 % 2] for i in number]
    return frame.assign(year=2004 + number * 7 % 19, setting=settings)


def cross_classified(frame: pd.DataFrame) -> pd.DataFrame:
    """From a row for each test to eight counts a study."""
    first, second = (frame[i::2].reset_index(drop=True) for i in (0, 1))
    table = first[["study"]].copy()
    groups = [("diseased", "TP", "FN"), ("healthy", "FP", "TN")]
    for (group, positive, negative), both in zip(groups, BOTH, strict=True):
        table[f"{group}_11"] = first[both]
        table[f"{group}_10"] = first[positive] - first[both]
        table[f"{group}_01"] = second[positive] - first[both]
        table[f"{group}_00"] = first[negative] - table[f"{group}_01"]
    return table


def examples() -> dict[str, pd.DataFrame]:
    tests, cutoffs = drawn("several-tests", 16), drawn("thresholds", 14)
    curve = drawn("hsroc")
    return {
        "one-test": described(drawn(parameters={"sensitivity": 0.85}, seed=4)),
        "several-tests": described(tests.assign(test="Test " + tests.test)),
        "thresholds": described(cutoffs.assign(threshold=(20 * cutoffs.threshold).round())),
        "hsroc": described(curve),
        "joint-non-evaluable": described(drawn("joint-non-evaluable")),
        "paired-tests": cross_classified(drawn("paired-tests", 10)),
        "hybrid": described(drawn(jv.Hybrid({"design": "case-control"}))),
        "imperfect-reference": described(drawn("imperfect-reference", 30)),
        "clustered": described(drawn("clustered", 12)),
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name, frame in examples().items():
        path = FOLDER / f"simulated-{name}.csv"
        frame.to_csv(path, index=False, float_format="%g", lineterminator="\n")
