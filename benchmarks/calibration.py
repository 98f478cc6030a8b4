"""`make calibration`: do predictions and model tests keep their stated levels on simulated data?"""

import argparse
import sys
from collections.abc import Iterator

import numpy as np
from matplotlib.path import Path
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
HELD, FALSE_ALARMS = (0.935, 0.98), 0.07
#: A region takes far longer than an interval, so it is drawn for one review in this many.
REGIONS = 4


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def prediction(replicates: int) -> Iterator[bool]:
    """The share of new studies that each review's 95% intervals and region hold, on average."""
    row("design", "studies", "each interval", "region")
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
                for _ in range(replicates)
            )
            fits = [fit for fit in jv.fit_many(reviews, progress=False, **options) if fit.converged]
            ends = (logit(jv.predict(fit)[["lower", "upper"]].to_numpy()).T for fit in fits)
            held = np.mean([((low <= new) & (new <= high)).mean(0) for low, high in ends], 0)
            inside = np.mean([_inside(fit, new[:2000, :2]) for fit in fits[::REGIONS]])
            row(name, count, ", ".join(f"{share:.1%}" for share in held), f"{inside:.1%}")
            yield bool(((HELD[0] <= held) & (held <= HELD[1])).all())


def _inside(fit: jv.Fit, points: np.ndarray) -> float:
    summaries = summaries_of(fit, "sroc")
    pieces = prediction_region(summaries, summaries[0], 0.95).groupby("piece")
    paths = (Path(logit(piece[AXES].to_numpy().clip(1e-15, 1 - 1e-15))) for _, piece in pieces)
    return float(np.mean(sum(path.contains_points(points) for path in paths) % 2))


def comparison(replicates: int) -> Iterator[bool]:
    """How often a model is held to beat the TGLMM: singly at worst, and by the notes."""
    row("truth", "studies", "reviews", "a single p < 0.05", "the notes claim a better model")
    strong = [0.7, 0.9, 0.25, 1, 1, 1, -0.7, 0.7, -0.7]
    for name, count, share, values, copula in (
        ("TGLMM, no dependence", 20, 1, None, "independence"),
        ("TGLMM, taus of ±0.5", 20, 1, None, "normal"),
        ("Clayton, taus of ±0.7", 100, 0.1, strong, CLAYTON),
    ):
        alarms: dict[str, int] = {}
        claims, total = 0, max(1, round(share * replicates))
        for seed in range(total):
            review = jv.simulate(values, n_studies=count, copula=copula, seed=[count, seed])
            result = jv.compare(review, margins="logit", progress=False)
            claims += any("favours the best model" in note for note in result.notes)
            for model in result.table[result.table.vuong_p < 0.05].copula:
                alarms[model] = alarms.get(model, 0) + 1
        most = max(alarms.values(), default=0)
        row(name, count, total, most, claims)
        yield claims >= total / 2 if values else max(most, claims) <= FALSE_ALARMS * total


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--predictions", type=int, default=400, help="reviews in each cell")
    parser.add_argument("--comparisons", type=int, default=100, help="reviews in each cell")
    arguments = parser.parse_args()
    parts = (prediction, arguments.predictions), (comparison, arguments.comparisons)
    outcomes = [met for part, count in parts if count for met in part(count)]
    sys.exit(0 if all(outcomes) else 1)
