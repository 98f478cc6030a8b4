"""`make calibration`: do intervals, predictions and tests keep their levels on simulated data?"""

import argparse
import sys
from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.path import Path
from ordinary import differences, false_alarms, one_group, reference, thresholds
from ordinary.common import Cell, show
from scipy.special import logit

import jaxvine as jv
from jaxvine.analysis.geometry import prediction_region
from jaxvine.analysis.results import summaries_of
from jaxvine.kinds import choose_model
from jaxvine.kinds.drawing import Layout

AXES = ["sensitivity", "specificity"]
CLAYTON = "clayton90,clayton,clayton90"
#: The true model and parameters, and the fitted model. Other values are the paper's.
DESIGNS = {
    "the paper's, TGLMM": ({"copula": CLAYTON}, {}, {}),
    "half its dispersions, bivariate": (
        {"prevalence": False},
        {f"dispersion_{name}": 0.5 for name in AXES},
        {"prevalence": False},
    ),
    "beta margins, bivariate": (
        {"margin": "beta", "prevalence": False},
        {},
        {"margin": "beta", "prevalence": False},
    ),
}
COUNTS = (4, 6, 10, 30)
INTERVAL, REGION = {"lowest": 0.935, "highest": 0.98}, {"lowest": 0.93, "highest": 0.98}
#: The documented limits, each with its own bound. The validation page gives their reasons.
INTERVAL_LIMITS = {
    ("half its dispersions, bivariate", 4): {"highest": 0.995},
    ("beta margins, bivariate", 10): {"lowest": 0.925},
}
REGION_LIMITS = {("the paper's, TGLMM", 30): {"lowest": 0.91}}
FALSE_ALARMS = 0.07
#: A region takes far longer than an interval, so it is drawn for one review in this many.
REGIONS = 2


def prediction(replicates: int) -> Iterator[Cell]:
    """The share of new studies that each review's 95% intervals and region hold, on average."""
    for name, (truth, values, options) in DESIGNS.items():
        request, random = choose_model(**truth), np.random.default_rng(0)
        # Only the model and its values are wanted, so the design has a generator of its own.
        model, working, _ = request.kind.truth(
            request.shape, values, Layout(), np.random.default_rng(1)
        )
        new = model.latent(working, 20_000, random)
        for count in COUNTS:
            reviews = (
                jv.simulate(values, n_studies=count, seed=random, **truth)
                for _ in range(round(0.4 * replicates))
            )
            fits = [fit for fit in jv.fit_many(reviews, progress=False, **options) if fit.converged]
            ends = (logit(jv.predict(fit)[["lower", "upper"]].to_numpy()).T for fit in fits)
            held = np.array([((low <= new) & (new <= high)).mean(0) for low, high in ends])
            design = f"{name}, {count} studies"
            for variable, shares in zip(model.variables, held.T, strict=True):
                target = INTERVAL | INTERVAL_LIMITS.get((name, count), {})
                yield Cell.of(design, f"interval of {variable}", shares, **target)
            inside = [_inside(fit, new[:2000, :2]) for fit in fits[::REGIONS]]
            target = REGION | REGION_LIMITS.get((name, count), {})
            if count < 10:
                del target["highest"]
            yield Cell.of(design, "region", inside, **target)


def _inside(fit: jv.Fit, points: np.ndarray) -> float:
    summaries = summaries_of(fit, "sroc")
    pieces = prediction_region(summaries, summaries[0], 0.95).groupby("piece")
    paths = (Path(logit(piece[AXES].to_numpy().clip(1e-15, 1 - 1e-15))) for _, piece in pieces)
    return float(np.mean(sum(path.contains_points(points) for path in paths) % 2))


def comparison(replicates: int) -> Iterator[Cell]:
    """How often a model is held to beat the TGLMM: singly at worst, and by the notes."""
    strong = [0.7, 0.9, 0.25, 1, 1, 1, -0.7, 0.7, -0.7]
    for name, count, share, values, copula in (
        ("TGLMM, no dependence", 20, 0.1, None, "independence"),
        ("TGLMM, taus of ±0.5", 20, 0.1, None, "normal"),
        ("Clayton, taus of ±0.7", 100, 0.01, strong, CLAYTON),
    ):
        alarms: dict[str, int] = {}
        claims, total = 0, max(1, round(share * replicates))
        for seed in range(total):
            review = jv.simulate(values, n_studies=count, copula=copula, seed=[count, seed])
            result = jv.compare(review, margins="logit", progress=False)
            claims += any("favours the best model" in note for note in result.notes)
            for model in result.table[result.table.vuong_p < 0.05].copula:
                alarms[model] = alarms.get(model, 0) + 1
        design, most = f"{name}, {count} studies", max(alarms.values(), default=0)
        target = {"lowest": 0.5} if values else {"highest": FALSE_ALARMS}
        yield Cell(design, "the model most often under p = 0.05", most / total, total, **target)
        yield Cell(design, "the notes claim a better model", claims / total, total, **target)


#: Each takes the replicates for a cheap fit, and runs a share of them where the work is dearer.
PARTS: dict[str, Callable[[int], Iterator[Cell]]] = {
    "differences": differences.cells,
    "one-group": one_group.cells,
    "reference": reference.cells,
    "thresholds": thresholds.cells,
    "false-alarms": false_alarms.cells,
    "predictions": prediction,
    "comparisons": comparison,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000, help="where a fit is cheap")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to run")
    arguments = parser.parse_args()
    cells = (cell for name in arguments.only for cell in PARTS[name](arguments.replicates))
    sys.exit(0 if show(cells) else 1)
