"""The report in a real browser: on a desktop and a phone, with labels full of markup."""

import csv
import os
import shutil
from xml.etree import ElementTree

import pytest
from playwright.sync_api import sync_playwright

import jaxvine as jv
from jaxvine.presentation import words

pytestmark = pytest.mark.browser
SCREENS = {"desktop": {"width": 1280, "height": 720}, "phone": {"width": 375, "height": 740}}


@pytest.fixture(scope="module")
def fit(example):
    marks = [
        "<img src=x onerror=alert(1)>",
        "</span></script><script>alert(2)",
        '"><svg onload=alert(3)>',
    ]
    labels = [f"{marks[i % 3]} {'W' * 3 * i} {i}" for i in range(len(example))]
    return jv.fit(jv.Studies.from_counts(example.counts[:, :4], labels), prevalence=False)


@pytest.fixture(scope="module")
def visit(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    jv.write_report(fit, path, compare=False)
    program = shutil.which(os.environ.get("JAXVINE_BROWSER", "chromium"))
    assert program, "Run `make browser-test`, or name a Chromium in JAXVINE_BROWSER."
    with sync_playwright() as playwright:
        browser, faults = playwright.chromium.launch(executable_path=program), []

        def open_page(screen="desktop", **options):
            page = browser.new_context(viewport=SCREENS[screen], offline=True, **options).new_page()
            for event in ("dialog", "pageerror", "console", "requestfailed"):
                page.on(event, faults.append)
            page.goto(path.as_uri())
            return page

        yield open_page
        browser.close()
    assert not faults


@pytest.mark.parametrize("screen", SCREENS)
def test_the_first_screen_has_the_answer_and_the_plot(visit, screen):
    page = visit(screen)
    assert page.evaluate("document.documentElement.scrollWidth") == SCREENS[screen]["width"]
    for part in (".answer", "#answer img"):
        box = page.locator(part).bounding_box()
        assert box["y"] + box["height"] < SCREENS[screen]["height"] and box["width"] > 300
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.locator("script").count() == 1 and not page.locator("svg, [onerror]").count()


@pytest.mark.parametrize("screen", SCREENS)
def test_pointing_at_a_study_names_it_without_scripts(visit, fit, screen):
    page = visit(screen, java_script_enabled=False, has_touch=screen == "phone")
    tp, fn, fp, tn = fit.studies.counts[:, :4].T
    lowest, spots = int((tp / (tp + fn)).argmin()), page.locator("#answer .spot")
    heights = [spot.bounding_box()["y"] for spot in spots.all()]
    assert len(heights) == fit.n_studies and heights.index(max(heights)) == lowest
    spot = spots.nth(lowest)
    assert not spot.locator("span").is_visible()
    spot.tap() if screen == "phone" else spot.hover()
    counts = f"TP {tp[lowest]}, FN {fn[lowest]}, FP {fp[lowest]}, TN {tn[lowest]}"
    assert spot.locator("span").inner_text() == f"{fit.studies.labels[lowest]}: {counts}"
    box = spot.locator("span").bounding_box()
    assert box["x"] >= 0 and box["x"] + box["width"] <= SCREENS[screen]["width"]
    assert (
        not page.locator("#calculator").is_visible()
        and page.locator("#findings table").first.is_visible()
    )


def test_the_prevalence_field_gives_what_accuracy_gives(visit, fit):
    page, measures = visit(), jv.accuracy(fit, 0.07)
    page.fill("#calculator input", "7")
    cells = page.locator("#calculator td.number")
    counts = [
        words.numbers(measures.loc[f"{cell}_per_1000"], 0) for cell in ("tp", "fn", "tn", "fp")
    ]
    assert cells.all_inner_texts() == [
        *(words.percents(measures.loc[x]) for x in ("ppv", "npv")),
        *counts,
    ]
    page.fill("#calculator input", "120")
    assert set(cells.all_inner_texts()) == {"–"} and page.locator("[role=alert]").is_visible()


def test_figures_and_tables_download_and_the_page_prints(visit, fit):
    page, files = visit(), []
    for link in ("#studies a[download]", "#data a[download]"):
        with page.expect_download() as download:
            page.locator(link).click()
        files.append(download.value.path())
    assert ElementTree.parse(files[0]).getroot().tag.endswith("svg")
    _, first, *_ = csv.reader(files[1].read_text("utf-8-sig").splitlines())
    assert first == [fit.studies.labels[0], *map(str, fit.studies.counts[0, :4])]
    page.emulate_media(media="print")
    assert not page.locator("nav").is_visible() and page.pdf().count(b"/Type /Page\n") in range(
        4, 12
    )
