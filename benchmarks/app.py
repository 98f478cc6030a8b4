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
from typing import Any

from playwright.sync_api import Browser, Page, sync_playwright
from timing import row, seconds
from versions import Version

import jaxvine as jv

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from running_app import PATIENCE, App, launch

ANSWER = "body:not(.changing) #main-answer:not(.stale) p"
PLOTS = (
    "body:not(.changing):has(#main-answer:not(.stale) img):has(#forest:not(.stale) [data-digest])"
)
SECTIONS = "body:not(.changing):has(#part-methods:not(.stale)):not(:has(#progress))"
#: Playwright's own waiting looks only twice a second. This ends with the frame that shows it.
_UNTIL = """async (selector) => {
    const frame = () => new Promise(requestAnimationFrame);
    while (!document.querySelector(selector)) await new Promise((go) => setTimeout(go, 10));
    await frame();
    await frame();
}"""


def until(page: Page, selector: str) -> None:
    page.evaluate(_UNTIL, selector)


def after_click(page: Page, target: str, selector: str) -> float:
    """The seconds from a click until the page shows that."""
    element = page.locator(target).last.element_handle()
    return seconds(lambda: (element.dispatch_event("click"), until(page, selector)))


@contextmanager
def started(browser: Browser, cache: str, *file: Path) -> Iterator[tuple[Page, float]]:
    """A page on a new app, and the time at which its command was given."""
    with tempfile.TemporaryDirectory() as folder, browser.new_context() as context:
        context.set_default_timeout(1000 * PATIENCE)
        page, began = context.new_page(), time.perf_counter()
        settings = {"JAXVINE_CACHE": cache, "PYTHONDONTWRITEBYTECODE": ""}
        with App(folder, *file, "--port", 0, **settings) as app:
            page.goto(app.address)
            yield page, began


def go(page: Page, step: str) -> None:
    page.goto(f"{page.url.rpartition('/')[0]}/{step}")


def choose_file(page: Page, file: Path) -> None:
    page.set_input_files("#file", file)
    until(page, "#grid")


def first_answer(browser: Browser, cache: str, file: Path, is_named: bool) -> float:
    """From the command that names the file, or from choosing it as soon as the page is there."""
    with started(browser, cache, *[file] * is_named) as (page, began):
        if not is_named:
            began = time.perf_counter()
            choose_file(page, file)
        go(page, "results")
        until(page, ANSWER)
        taken = time.perf_counter() - began
        until(page, PLOTS)  # So that the cache has all that a later run needs.
    return taken


def first_answers(browser: Browser, file: Path, repeats: int) -> None:
    """The command and the app in turn, each with an empty cache and then with what it left."""
    ways = {"from choosing the file": False, "from `jaxvine app FILE`": True}
    times: dict[tuple[str, str], list[float]] = {}
    for way in ["fit", *ways] * repeats:
        with tempfile.TemporaryDirectory() as cache:
            for state in ("nothing cached", "run again"):
                if way == "fit":
                    taken = Version.of_checkout().command(cache, "fit", file).seconds
                else:
                    taken = first_answer(browser, cache, file, ways[way])
                times.setdefault((way, state), []).append(taken)
    for (way, state), own in times.items():
        if way != "fit":
            app, fit = statistics.median(own), statistics.median(times["fit", state])
            ratio = f"{app / fit:.2f}× `jaxvine fit` ({fit:.1f} s)"
            row(f"the first answer, {way}, {state}", f"{app:.1f} s", ratio, "≤ 1.5×")


def while_compiling(browser: Browser, file: Path) -> None:
    with started(browser, "off") as (page, _):
        choose_file(page, file)
        go(page, "question")
        times: list[float] = []
        while page.locator("#progress").count():
            page.fill("#field-title", f"Title {len(times)}")
            shown = f'#undo[title$="Title {len(times)}."]'
            times.append(seconds(lambda x=shown: (page.keyboard.press("Enter"), until(page, x))))
            time.sleep(1)
            if len(times) == 5:
                break
        row("a choice while the model compiles, the slowest", f"{max(times):.2f} s", "", "usable")

        page.check("#design-imperfect-reference")
        time.sleep(6)
        taken = after_click(page, "#cancel", "#resume")
        row("cancelling a compilation", f"{taken:.2f} s", "", "no freeze")


def leaving_out(browser: Browser, cache: str, file: Path, count: int, target: str) -> None:
    with started(browser, cache) as (page, _):
        taken = seconds(lambda: choose_file(page, file))
        row(f"{count} studies: the table, from choosing the file", f"{taken:.2f} s", "", "usable")
        go(page, "results")
        until(page, SECTIONS)
        times = []
        for number in range(1, 6):
            times.append(after_click(page, f'#forest [data-study="Study {number}"]', PLOTS))
        # From the second on, the other sections are being made beside it.
        measured = f"{statistics.median(times):.2f} s; the slowest {max(times):.2f} s"
        row(f"{count} studies: the answer and both plots without one", measured, "", target)
        until(page, SECTIONS)
        taken = after_click(page, "#undo", PLOTS)
        row(f"{count} studies: undoing that", f"{taken:.2f} s", "", "usable")


def main(arguments: Any) -> None:
    print("| work | measured | ratio | target |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        files = {count: Path(folder, f"{count}.csv") for count in (30, 300)}
        for count, file in files.items():
            jv.export(jv.simulate(n_studies=count, seed=1), file)
        browser, cache = launch(playwright), arguments.cache or f"{folder}/cache"
        parts = {
            "first": lambda: first_answers(browser, files[30], arguments.repeats),
            "compiling": lambda: while_compiling(browser, files[30]),
            "30": lambda: leaving_out(browser, cache, files[30], 30, "≤ 1 s"),
            "300": lambda: leaving_out(browser, cache, files[300], 300, "usable"),
        }
        for name in arguments.only or parts:
            parts[name]()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=["first", "compiling", "30", "300"])
    parser.add_argument("--repeats", type=int, default=3, help="Of each first answer.")
    parser.add_argument("--cache", help="Compiled models to start from, for 30 and 300 studies.")
    main(parser.parse_args())
