"""A plan of ten analyses against one report, both cached. Run it alone.

The command fails if the plan takes over twice as long, as the median of the turns' ratios.
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

from timing import as_time, row
from versions import Version

import jaxvine as jv
from jaxvine.examples import FOLDER

STUDIES = FOLDER / "simulated.csv"
CEILING = 2
#: Beside the main analysis. Each is of the default model.
FURTHER = {
    "By design": {"by": "design"},
    "By year": {"by": "year"},
    "Cohorts": {"where": "design = cohort"},
    "Chart reviews": {"where": "design = chart review"},
    "Since 2010": {"where": "year >= 2010"},
    "Before 2016": {"where": "year < 2016"},
    "Without the largest": {"exclude": ["Simulated 2", "Simulated 6"]},
    "Evaluable results": {"ignore_non_evaluable": True},
    "Penalised": {"penalised": True},
}


def is_within_ceiling(version: Version, plan: Path, ending: str, flag: str, turns: int) -> bool:
    """Print a row for one format, with or without the comparison of models."""

    def turn() -> list[float]:
        line = flag, "-o", plan.with_suffix(ending)
        runs = (version.command(str(version.cache), "report", x, *line) for x in (plan, STUDIES))
        return [run.seconds for run in runs]

    turn()  # It fills the cache.
    pairs = [turn() for _ in range(turns)]
    ratios = [ten / one for ten, one in pairs]
    ratio = statistics.median(ratios)
    times = (as_time(statistics.median(seconds)) for seconds in zip(*pairs, strict=True))
    spread = f"{min(ratios):.2f}–{max(ratios):.2f} in {turns}"
    target = f"{CEILING}×" + ("" if ratio <= CEILING else ", missed")
    row(f"`{ending}`, `{flag}`", *times, f"{ratio:.2f}×", spread, target)
    return ratio <= CEILING


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--compare", action="store_true", help="Compare models in both, too.")
    arguments = parser.parse_args()
    flag = "--compare" if arguments.compare else "--no-compare"

    plan = jv.Plan(STUDIES)
    for name, options in FURTHER.items():
        plan = plan.with_analysis(name, **options)
    version = Version.of_checkout()
    row("report", "ten analyses", "one", "ratio", "range", "at most")
    row(*["---"] * 6)
    with tempfile.TemporaryDirectory() as folder:
        plan.save(path := Path(folder, "review.toml"))
        met = [
            is_within_ceiling(version, path, ending, flag, arguments.turns)
            for ending in (".html", ".docx")
        ]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
