"""The app's speed targets, as its user meets them in a browser: `python benchmarks/app.py`.

It needs what `make browser-test` installs. Run nothing beside it. All the reviews are simulated.
"""

import argparse
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, Page, sync_playwright
from timing import as_time, row, seconds
from versions import Version

import jaxvine as jv

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from running_app import PATIENCE, App, launch

#: The first answer may take so many times as long as `jaxvine fit`.
FIRST_ANSWER = 1.5
#: The seconds in which a usable page shows a choice, and in which 30 studies are redrawn.
RESPONSE = REDRAWING = 1.0

SETTLED = "body:not(.changing)"
ANSWER = f"{SETTLED} #main-answer:not(.stale) p"
PLOTS = f"{SETTLED}:has(#main-answer:not(.stale) img):has(#forest:not(.stale) img)"
#: Playwright's own waiting looks only twice a second. This ends with the frame that shows it.
_UNTIL = """async ([selector, patience]) => {
    const deadline = performance.now() + 1000 * patience;
    while (!document.querySelector(selector)) {
        if (performance.now() > deadline) throw new Error(`The page never showed ${selector}`);
        await new Promise((go) => setTimeout(go, 10));
    }
    await new Promise(requestAnimationFrame);
    await new Promise(requestAnimationFrame);
}"""


def until(page: Page, selector: str) -> None:
    page.evaluate(_UNTIL, [selector, PATIENCE])


def after_click(page: Page, target: str, *selectors: str) -> list[float]:
    """The seconds from a click until the page shows each of these."""
    element, times = page.locator(target).last.element_handle(), []
    began = time.perf_counter()
    element.dispatch_event("click")
    for selector in selectors:
        until(page, selector)
        times.append(time.perf_counter() - began)
    return times


def go(page: Page, step: str) -> None:
    page.goto(f"{page.url.rpartition('/')[0]}/{step}")


def choose_file(page: Page, file: Path) -> None:
    page.set_input_files("#file", file)
    until(page, "#grid")


def show(work: str, taken: float, limit: float | None = None, note: str = "") -> bool:
    """Print the seconds, and return whether they are within any limit."""
    is_met = limit is None or taken <= limit
    target = "" if limit is None else as_time(limit) + ("" if is_met else ", missed")
    row(work, as_time(taken), target, note)
    return is_met


class Bench:
    """Each public method prints some rows, and yields whether each meets its target."""

    def __init__(self, browser: Browser, folder: Path, cache: str | None, turns: int) -> None:
        self._browser, self._folder, self._turns = browser, folder, turns
        #: The compiled models for leaving studies out. Without them, those that `first` leaves.
        self._cache = cache
        self._checkout = Version.of_checkout()
        self._files = {count: folder / f"{count}.csv" for count in (30, 300)}
        for count, file in self._files.items():
            jv.export(jv.simulate(n_studies=count, seed=1), file)

    def first(self) -> Iterator[bool]:
        """The command and the app in turn: once with an empty cache, and then with what it left."""
        ways = {"from choosing the file": False, "from `jaxvine app FILE`": True}
        caches = [tempfile.mkdtemp(dir=self._folder) for _ in range(1 + len(ways))]
        self._cache = self._cache or caches[-1]
        for state, turns in (("nothing cached", 1), ("run again", self._turns)):
            times = [
                [
                    self._checkout.command(caches[0], "fit", self._files[30]).seconds,
                    *map(self._first_answer, caches[1:], ways.values()),
                ]
                for _ in range(turns)
            ]
            fit, *others = map(statistics.median, zip(*times, strict=True))
            for way, taken in zip(ways, others, strict=True):
                note = f"{taken / fit:.2f}× the {as_time(fit)} of `jaxvine fit`"
                yield show(f"the first answer, {way}, {state}", taken, FIRST_ANSWER * fit, note)

    def compiling(self) -> Iterator[bool]:
        with self._started("off") as (page, _):
            choose_file(page, self._files[30])
            go(page, "question")
            times = []
            for title in ("One", "Two", "Three"):
                page.wait_for_timeout(500)
                page.fill("#field-title", title)
                began = time.perf_counter()
                page.keyboard.press("Enter")
                until(page, f'body:has(#undo[title$="{title}."]) #progress')
                times.append(time.perf_counter() - began)
            yield show("a choice while the model compiles", max(times), RESPONSE, "the slowest")
            (taken,) = after_click(page, "#cancel", "#resume")
            yield show("cancelling that compilation", taken, RESPONSE)

    def ordinary(self) -> Iterator[bool]:
        return self._leaving_out(30, self._turns + 2, REDRAWING)

    def large(self) -> Iterator[bool]:
        return self._leaving_out(300, self._turns, None)

    @contextmanager
    def _started(self, cache: str, *file: Path) -> Iterator[tuple[Page, float]]:
        """A page on a new app, and the time at which its command was given."""
        with self._browser.new_context() as context:
            context.set_default_timeout(1000 * PATIENCE)
            place, page = tempfile.mkdtemp(dir=self._folder), context.new_page()
            began = time.perf_counter()
            with App(place, *file, "--port", 0, JAXVINE_CACHE=cache) as app:
                page.goto(app.address)
                yield page, began

    def _first_answer(self, cache: str, is_named: bool) -> float:
        """From the command that names the file, or from choosing it once the page is there."""
        file = self._files[30]
        with self._started(cache, *([file] if is_named else [])) as (page, began):
            if not is_named:
                began = time.perf_counter()
                choose_file(page, file)
            go(page, "results")
            until(page, ANSWER)
            taken = time.perf_counter() - began
            until(page, PLOTS)  # So that the cache has all that a later run needs.
        return taken

    def _leaving_out(self, count: int, turns: int, limit: float | None) -> Iterator[bool]:
        """Each click comes while the other sections are being made, which is the worst time."""
        with self._started(self._cache or str(self._folder / "compiled")) as (page, _):
            taken = seconds(lambda: choose_file(page, self._files[count]))
            yield show(f"{count} studies: the table, from choosing the file", taken)
            go(page, "results")
            until(page, "#part-findings")
            times = [
                after_click(page, f'#forest [data-study="Study {number}"]', SETTLED, ANSWER, PLOTS)
                for number in range(1, turns + 1)
            ]
            limits = {"the page responds": RESPONSE, "the answer": limit, "both plots": limit}
            for (name, most), own in zip(limits.items(), zip(*times, strict=True), strict=True):
                work, note = f"{count} studies, leaving one out: {name}", as_time(max(own))
                yield show(work, statistics.median(own), most, f"the slowest of {turns}: {note}")
            (taken,) = after_click(page, "#undo", PLOTS)
            yield show(f"{count} studies: undoing that", taken, limit)


PARTS = [name for name in vars(Bench) if not name.startswith("_")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--cache", help="compiled models for `ordinary` and `large` to start from")
    arguments = parser.parse_args()
    row("work", "time", "target", "")
    row(*["---"] * 4)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        bench = Bench(launch(playwright), Path(folder), arguments.cache, arguments.turns)
        met = [is_met for name in arguments.only for is_met in getattr(bench, name)()]
    sys.exit(0 if all(met) else f"{met.count(False)} targets are missed.")


if __name__ == "__main__":
    main()
