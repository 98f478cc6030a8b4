"""`make bench`: this checkout against a release and against glmmTMB, in turn. Run it alone.

A gain is the other program's time over ours: the median of five such ratios. The command fails if
a gain is below its floor.
"""

import argparse
import platform
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from peers import CORONARY, glmmtmb
from timing import as_time, row, show_gain
from versions import LAST_RELEASE, Version

from jaxvine.runtime.devices import cores

RULES = ("legendre", "adaptive")
COPULAS = ("normal", "clayton,clayton90,clayton90", "clayton,clayton270,clayton270", "frank")
EIGHT = [{"margin": margin, "copula": copula} for margin in ("logit", "beta") for copula in COPULAS]
#: "No slower", to within what the median of five ratios can tell.
NO_SLOWER = 0.9
#: A short fit is repeated within a turn until it has taken so many seconds.
_LEAST_SECONDS = 0.25

_TESTS = {"kind": "several-tests"}
#: A fit of each kind of review: its data and its options.
KINDS: dict[str, tuple[str, dict[str, Any]]] = {
    "TGLMM, 59 studies": ("pap", {}),
    "bivariate": ("anticcp", {"prevalence": False}),
    "bivariate, a covariate": ("anticcp", {"prevalence": False, "covariates": "generation"}),
    "shared effects": ("schuetz_ct_mri", {"model": _TESTS}),
    "separate tests": ("schuetz_ct_mri", {"model": _TESTS | {"dependence": "separate"}}),
    "one factor": ("arthritis", {"model": _TESTS | {"dependence": "factor"}}),
    "two tests in a vine": ("arthritis", {"model": _TESTS | {"dependence": "vine"}}),
    "thresholds": ("feno", {"model": {"kind": "thresholds", "column": "threshold_ppb"}}),
    "joint, truncated": ("MK2016", {"model": "joint-non-evaluable", "truncated": True}),
    "hybrid": (
        "hybrid_simulated",
        {"model": {"kind": "hybrid", "case_control": {"design": "case-control"}}},
    ),
    "no gold standard": ("pap", {"model": "imperfect-reference"}),
    "paired": ("down", {"model": "paired-tests"}),
}

_OWN_EFFECTS = {
    f"{side}[{test}]": "setting" for side in ("sensitivity", "specificity") for test in "AB"
}
#: The models that glmmTMB fits too: the data, our options, its fixed effects, and the floor.
GLMMS: dict[str, tuple[str, dict[str, Any], str | None, float]] = {
    "TGLMM on coronary": ("coronary", {}, None, 3),
    "Schuetz, shared effects": ("schuetz_ct_mri", {"model": _TESTS}, "side:test", 5),
    "two tests, one effect of setting": (
        "tests_by_setting_simulated",
        {"model": _TESTS, "covariates": "setting"},
        "side:test + side:setting",
        3,
    ),
    "two tests, an effect of setting for each": (
        "tests_by_setting_simulated",
        {"model": _TESTS, "covariates": _OWN_EFFECTS},
        "side:test + side:test:setting",
        3,
    ),
    "clustered rows": ("clusters_simulated", {"model": "clustered"}, "side", 3),
    "clustered rows, a slope on age": (
        "clusters_simulated",
        {"model": "clustered", "covariates": "age"},
        "side + side:age",
        3,
    ),
}


def data(name: str) -> str:
    return str(CORONARY.with_name(f"{name}.csv").resolve())


@dataclass(frozen=True)
class Bench:
    """Each public method prints some rows, and yields whether each has met its floor."""

    #: The checkout, and then the release.
    versions: tuple[Version, Version]
    device: str
    turns: int
    #: Of the paper's simulation study, which has 10,000.
    replicates: int

    @contextmanager
    def _warm_processes(self) -> Iterator[tuple[Any, Any]]:
        with self.versions[0].warm_process() as ours, self.versions[1].warm_process() as theirs:
            yield ours, theirs

    def _in_turn(
        self, work: str, floor: float, job: str, warm_up: dict[str, Any], **arguments: Any
    ) -> bool:
        """One long job. It is first run with the arguments in `warm_up`, to compile."""
        arguments["device"] = self.device
        with self._warm_processes() as processes:
            for ask in processes:
                ask(job, **arguments | warm_up)
            answers = [[ask(job, **arguments) for ask in processes] for _ in range(self.turns)]
        turns = [(ours[0], theirs[0]) for ours, theirs in answers]
        (_, ours), (_, theirs) = answers[0]
        return show_gain(work, turns, floor, f"results differ by {abs(ours - theirs):.4f}")

    def _fit_seconds(self, ask: Any, file: str, options: dict[str, Any]) -> float:
        times: list[float] = []
        while sum(times) < _LEAST_SECONDS:
            times.append(ask("fit", file=file, device=self.device, **options)[0])
        return statistics.median(times)

    def _fits(
        self, work: str, floor: float, processes: Any, file: str, models: list[dict[str, Any]]
    ) -> bool:
        """Warm fits of these models. Each turn has the geometric mean of their times."""
        gaps = []
        for model in models:
            ours, theirs = (ask("fit", file=file, device=self.device, **model) for ask in processes)
            gaps.append(ours[1] - theirs[1])
        turns = []
        for _ in range(self.turns):
            times = [[self._fit_seconds(ask, file, model) for ask in processes] for model in models]
            ours, theirs = map(statistics.geometric_mean, zip(*times, strict=True))
            turns.append((ours, theirs))
        return show_gain(work, turns, floor, f"log-likelihood {min(gaps):+.3f} at worst")

    def _first_and_again(
        self, work: str, floor: float, *arguments: Any, writes: str | None = None
    ) -> Iterator[bool]:
        """A whole command with nothing cached, and then again."""

        def twice(version: Version) -> list[Any]:
            with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as folder:
                outputs = [Path(folder, f"{n}-{writes}") if writes else None for n in (1, 2)]
                line = *arguments, "--device", self.device
                return [version.command(cache, *line, output=output) for output in outputs]

        runs = [list(map(twice, self.versions)) for _ in range(self.turns)]
        for number, state in enumerate(("nothing cached", "run again")):
            pairs = [(ours[number], theirs[number]) for ours, theirs in runs]
            peaks = "peak {:.2f} GB against {:.2f}".format(*(run.gigabytes for run in pairs[0]))
            turns = [(ours.seconds, theirs.seconds) for ours, theirs in pairs]
            yield show_gain(f"{work}, {state}", turns, floor, peaks)
            if writes:
                turns = [(ours.seconds_to_file, theirs.seconds_to_file) for ours, theirs in pairs]
                show_gain("the same, until there is a file to read", turns, None)

    def many(self) -> Iterator[bool]:
        for rule in RULES:
            work = f"`fit_many`, 2,000 reviews, TGLMM, `{rule}`"
            yield self._in_turn(work, 2, "fit_many", {"reviews": 8}, reviews=2000, quadrature=rule)

    def eight(self) -> Iterator[bool]:
        with self._warm_processes() as processes:
            for rule in RULES:
                models = [model | {"quadrature": rule} for model in EIGHT]
                work = f"the eight coronary fits, warm, `{rule}`"
                yield self._fits(work, 1.5, processes, data("coronary"), models)

    def study(self) -> Iterator[bool]:
        work = f"the paper's simulation study, {self.replicates} replicates"
        yield self._in_turn(work, 2, "paper_study", {"replicates": 1}, replicates=self.replicates)

    def report(self) -> Iterator[bool]:
        return self._first_and_again("`jaxvine report`", 1.3, "report", CORONARY, writes="a.html")

    def network(self) -> Iterator[bool]:
        # The first turn also compiles, in both versions. One more call would take minutes.
        work, small = "`compare_tests`, 30 tests in 120 studies", {"tests": 3, "studies": 12}
        yield self._in_turn(work, 10, "compare_tests", small, tests=30, studies=120)

    def paired(self) -> Iterator[bool]:
        model = {"model": "paired-tests", "margin": "beta", "copula": "frank"}
        with self._warm_processes() as processes:
            yield self._fits("paired, Frank and beta", 2, processes, data("down"), [model])

    def command(self) -> Iterator[bool]:
        return self._first_and_again("`jaxvine fit`", NO_SLOWER, "fit", CORONARY)

    def kinds(self) -> Iterator[bool]:
        with self._warm_processes() as processes:
            for work, (name, options) in KINDS.items():
                yield self._fits(f"{work}, warm", NO_SLOWER, processes, data(name), [options])

    def peer(self) -> Iterator[bool]:
        with self.versions[0].warm_process() as ask:
            for work, (name, options, fixed_effects, floor) in GLMMS.items():
                _, loglik = ask("fit", file=data(name), device=self.device, **options)
                turns = []
                for _ in range(self.turns):
                    if (peer := glmmtmb(Path(data(name)), fixed_effects)) is None:
                        row("glmmTMB is absent: install r-cran-glmmtmb", *[""] * 6)
                        return
                    turns.append((self._fit_seconds(ask, data(name), options), peer.seconds))
                note = f"log-likelihood {loglik - peer.loglik:+.2f} from Laplace's"
                yield show_gain(f"{work}, against glmmTMB", turns, floor, note)

    def scale(self) -> Iterator[bool]:
        """Growth is linear if a study takes at most twice as long as in the smallest review."""
        each = []
        with self.versions[0].warm_process() as ask:
            for count in (300, 3000, 10_000):
                seconds, gigabytes = ask("large_review", studies=count, device=self.device)
                each.append(seconds / count)
                note = f"{1e3 * each[-1]:.2f} ms a study; peak {gigabytes:.2f} GB"
                row(f"TGLMM, {count:,} studies", as_time(seconds), "", "", "", "linear", note)
                yield each[-1] <= 2 * each[0] and gigabytes < 2


PARTS: dict[str, Callable[[Bench], Iterator[bool]]] = {
    name: part for name, part in vars(Bench).items() if callable(part) and name[0] != "_"
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", default=LAST_RELEASE, help="a commit or a tag")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--replicates", type=int, default=50, help="of the paper's study")
    parser.add_argument("--device", default="cpu", help="such as cpu, gpu or gpu:1")
    arguments = parser.parse_args()
    if not CORONARY.exists():
        parser.error(f"{CORONARY} is missing. Set JAXVINE_REFERENCE to the reference folder.")
    versions = Version.of_checkout(), Version.of_release(arguments.release)
    bench = Bench(versions, arguments.device, arguments.turns, arguments.replicates)
    print(
        f"Against {arguments.release} on {arguments.device}: {cores()} cores, "
        f"{platform.machine()}, Python {platform.python_version()}, JAX {version('jax')}\n"
    )
    row("work", "ours", "theirs", "gain", "range of the turns", "floor", "")
    row(*["---"] * 7)
    met = [is_met for name in arguments.only for is_met in PARTS[name](bench)]
    sys.exit(0 if all(met) else f"{met.count(False)} of {len(met)} floors are missed.")


if __name__ == "__main__":
    main()
