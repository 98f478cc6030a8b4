"""The app as its user meets it, in a real browser. All the reviews are simulated."""

import io
import json
import re
import subprocess
import sys
import zipfile

import docx
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect
from running_app import current, download, finish, give, go, settle

import jaxvine as jv
from jaxvine.app.examples import example_file
from jaxvine.presentation import words

pytestmark = pytest.mark.browser
ONE_TEST = example_file("one-test")
TABLET = {"width": 768, "height": 1024}


def check_access(page):
    """axe-core finds nothing, and nothing reaches beyond a tablet's width."""
    settle(page)
    found = Axe().run(page).response["violations"]
    assert [(one["id"], [node["html"][:150] for node in one["nodes"][:3]]) for one in found] == []
    laptop = page.viewport_size
    page.set_viewport_size(TABLET)
    assert page.evaluate("document.documentElement.scrollWidth") == TABLET["width"]
    page.set_viewport_size(laptop)


def fitted(run, *arguments):
    status, out, err = run("fit", *arguments, "--json")
    assert status == 0, err
    return json.loads(out)


def assert_says(answer, parameters, *names):
    """Each estimate is there with its interval, in per cent."""
    text = re.sub(r"95% confidence interval ", "", answer.inner_text())
    for name in names:
        assert words.percents([parameters[name][x] for x in ("estimate", "lower", "upper")]) in text


def tables(document):
    found = docx.Document(io.BytesIO(document)).tables
    return [[[cell.text for cell in row.cells] for row in table.rows] for table in found]


def test_the_whole_path_for_one_test(page, run, tmp_path):
    check_access(page)
    assert download(page, "text=several tests >> nth=0")[1].startswith(b"study,year,test,TP")
    jv.export(jv.read_studies(ONE_TEST), workbook := tmp_path / "review.xlsx")
    give(page, workbook.name, workbook.read_bytes())
    expect(page.locator("#read")).to_contain_text("20 studies")
    check_access(page)

    go(page, "question")
    expect(page.locator("#option-one-test")).to_contain_text("Proposed")
    expect(page.locator("#design-one-test")).to_be_checked()
    assert not page.locator("#field-margin").is_visible()
    page.click("#advanced summary")
    page.fill("#field-tests", "Ultrasound")
    page.press("#field-tests", "Enter")
    check_access(page)

    go(page, "results")
    sides, everything = ("sensitivity", "specificity"), fitted(run, workbook)["parameters"]
    assert_says(current(page), everything, *sides)
    expect(current(page)).to_contain_text(re.compile("ultrasound", re.IGNORECASE))
    current(page, "forest").locator('[data-study="Simulated 7"]').last.click()
    fewer = fitted(run, workbook, "--exclude", "Simulated 7")["parameters"]
    assert_says(current(page), fewer, *sides)
    assert_says(current(page, "reference-answer"), everything, *sides)
    page.click("#to-pair")
    expect(page.locator("#without")).to_be_in_viewport()
    left, right = (current(page, f"{x}-answer").bounding_box() for x in ("main", "reference"))
    assert left["x"] + left["width"] <= right["x"] and abs(left["y"] - right["y"]) < 40
    page.get_by_label("Simulated 7, because").fill("it studied children")
    for menu, entry in [("subgroup", "By setting"), ("sensitivity", "Without Simulated 2")]:
        page.select_option(f"#{menu}", entry)
        page.click(f"#add-{menu} button")
    finish(page)
    assert [page.input_value(menu) for menu in ("#subgroup", "#sensitivity")] == ["", ""]
    links = page.locator("a[href^='#']").evaluate_all("links => links.map(one => one.hash)")
    assert links and [link for link in links if not page.locator(link).count()] == []
    expect(current(page, "part-analyses")).to_contain_text("Without Simulated 2")
    expect(current(page, "part-analyses")).to_contain_text("primary care")
    page.fill("#calculator input", "10")
    expect(page.locator("#calculator td.number").first).to_contain_text("%")
    check_access(page)
    assert b"<svg" in download(page, "#main-answer a[download]")[1]
    assert b"ensitivity" in download(page, "#part-accuracy a[download] >> nth=0")[1]

    go(page, "take-away")
    name, word = download(page, "#take-word")
    check_access(page)
    assert name == "review-report.docx"
    assert b"it studied children" in download(page, "#take-page")[1]
    archive = zipfile.ZipFile(io.BytesIO(download(page, "#take-submission")[1]))
    assert {"figure", "table"} <= {re.match("[a-z]*", x.lower())[0] for x in archive.namelist()}

    (away := tmp_path / "away").mkdir()
    for link in ("script", "data", "project"):
        name, content = download(page, f"#take-{link}")
        (away / name).write_bytes(content)
    script = subprocess.run(
        [sys.executable, "review-analysis.py"], cwd=away, capture_output=True, text=True
    )
    assert f"{fewer['sensitivity']['estimate']:.3f}" in script.stdout, script.stderr
    (away / "review.xlsx").unlink()
    assert run("report", away / "review.jaxvine", "-o", away / "again.docx")[0] == 0
    assert tables((away / "again.docx").read_bytes()) == tables(word) != []

    page.goto(page.url.rsplit("/", 2)[0] + "/")
    give(page, "renamed.zip", content)
    go(page, "results")
    assert_says(current(page), fewer, *sides)
    expect(page.get_by_label("Simulated 7, because")).to_have_value("it studied children")
    expect(page.locator("#more")).to_contain_text("By setting")


def test_several_tests_from_a_dropped_file_whose_role_is_confirmed(page, run, tmp_path):
    text = example_file("several-tests").read_text().replace(",test,", ",machine,")
    (file := tmp_path / "scans.csv").write_text(
        text.replace("Test A", "CT").replace("Test B", "MRI")
    )
    dropped = page.evaluate_handle(
        "text => { const d = new DataTransfer(); d.items.add(new File([text], 'scans.csv')); "
        "return d }",
        file.read_text(),
    )
    page.dispatch_event(".drop", "drop", {"dataTransfer": dropped})
    expect(page.locator("#grid .proposed")).to_contain_text("Test? To confirm")
    check_access(page)
    go(page, "results")
    expect(page.locator("main")).to_contain_text("Does 'machine' hold the tests?")
    go(page, "data")
    page.click("#proposal-6 >> text=Yes")
    go(page, "question")
    expect(page.locator("#design-several-tests")).to_be_checked()
    go(page, "results")
    expected = fitted(run, file, "--tests", "machine")["parameters"]
    assert_says(current(page), expected, "sensitivity[CT]", "specificity[CT]", "sensitivity[MRI]")
    go(page, "take-away")
    cells = [
        cell for table in tables(download(page, "#take-word")[1]) for row in table for cell in row
    ]
    assert any(words.percent(expected["specificity[MRI]"]["estimate"]) in cell for cell in cells)


def test_thresholds_from_an_example(page, run):
    page.click("#example-thresholds")
    go(page, "question")
    expect(page.locator("#option-thresholds")).to_contain_text("Proposed")
    page.fill("#field-thresholds", "25")
    page.press("#field-thresholds", "Tab")
    go(page, "results")
    flags = ("--thresholds", "threshold", "--at-threshold", "25")
    (row,) = fitted(run, example_file("thresholds"), *flags)["thresholds"]
    expected = {
        side: {"estimate": row[side], "lower": row[f"{side}_lower"], "upper": row[f"{side}_upper"]}
        for side in ("sensitivity", "specificity")
    }
    assert_says(current(page), expected, *expected)
    go(page, "take-away")
    assert words.percent(row["sensitivity"]) in download(page, "#take-page")[1].decode()


def test_a_remedy_is_a_button_and_a_failure_can_be_undone(page):
    page.click("#example-hybrid")
    go(page, "question")
    page.check("#design-one-test")
    go(page, "results")
    trivariate = current(page).inner_text()
    page.click("#findings >> text=Leave prevalence out of the model")
    expect(current(page)).not_to_have_text(trivariate, use_inner_text=True)
    expect(page.locator("#findings")).not_to_contain_text("case-control")
    bivariate = current(page).inner_text()

    go(page, "question")
    page.check("#design-imperfect-reference")
    page.click("#advanced summary")
    page.select_option("#field-weights", "Shown")  # That model has none.
    go(page, "results")
    expect(page.locator(".problem")).to_contain_text("This analysis failed")
    assert not page.locator("[data-digest]").count() and page.locator("#study-1").is_visible()
    for _ in range(2):
        page.click("#undo")
    assert current(page).inner_text() == bivariate


def test_an_analysis_that_fails_leaves_the_rest_standing(page):
    give(page, "three.csv", "\n".join(ONE_TEST.read_text().splitlines()[:4]))
    go(page, "results")
    page.select_option("#sensitivity", "Without Simulated 1")
    page.click("#add-sensitivity button")
    expect(current(page, "part-analysis-2")).to_contain_text("pooling needs at least 3")
    expect(current(page)).to_contain_text("ummary sensitivity")


def test_the_keyboard_alone_maps_pasted_cells_and_reaches_the_report(page, run):
    def tab_to(selector):
        settle(page)
        for _ in range(80):
            if page.evaluate("one => document.activeElement.matches(one)", selector):
                return
            page.keyboard.press("Tab")
        pytest.fail(f"Tab does not reach {selector}")

    def press(selector, key="Enter"):
        tab_to(selector)
        page.keyboard.press(key)

    rows = [line.split(",")[:5] for line in ONE_TEST.read_text().splitlines()[1:9]]
    tab_to("#cells")
    page.keyboard.insert_text("\n".join(map("\t".join, [["paper", *"wxyz"], *rows])))
    press("#read-cells")
    expect(page.locator(".problem")).to_contain_text("Choose each column's role below")
    # Each list is stepped through the roles that the earlier columns have, which they must keep.
    for place, steps in [(2, 0), (3, 1), (4, 2), (5, 3)]:
        press(f"#role-{place}", "Home")
        for _ in range(steps):
            page.keyboard.press("ArrowDown")
        page.keyboard.press("Enter")
        settle(page)
        expect(page.locator(f"#role-{place}")).to_be_focused()
    for step in ("question", "results"):
        press("#next")
        page.wait_for_url(f"**/{step}")
    studies = jv.read_studies(ONE_TEST).take(range(8))
    current(page, "forest")
    press("#study-table summary")
    press("#study-1", "Space")
    expected = jv.fit(studies.take(range(1, 8))).to_dict()["parameters"]
    assert_says(current(page), expected, "sensitivity", "specificity")
    expect(page.locator("#study-1")).to_be_focused()
    page.keyboard.press("Control+z")
    expect(page.locator("#study-1")).to_be_checked()
    press("#last a")
    page.wait_for_url("**/take-away")
    for link, ending in [("#take-word", "-report.docx"), ("#take-project", ".jaxvine")]:
        with page.expect_download() as event:
            press(link)
        assert event.value.suggested_filename == f"pasted-cells{ending}"


def test_a_broken_file_says_why_and_a_bad_cell_is_marked_where_it_is(page):
    give(page, "cut.xlsx", b"PK\x03\x04 and no more")
    expect(page.locator(".problem")).to_contain_text("damaged or cut short")
    good = ONE_TEST.read_text()
    give(page, "slip.csv", good.replace("Simulated 3,10,4,", "Simulated 3,10,four,"))
    bad = page.locator("td.bad")
    expect(bad).to_have_text(re.compile("four is not a number"))
    assert bad.evaluate("cell => [cell.parentNode.cells[1].innerText, cell.cellIndex]") == [
        "Simulated 3",
        3,
    ]
    check_access(page)
    go(page, "results")
    page.click("text=Go to the data")
    page.wait_for_url("**/data")
    page.set_input_files("#corrected", ONE_TEST)
    expect(page.locator("#read")).to_contain_text("20 studies")
    assert not bad.count()


def test_labels_full_of_markup_stay_text(page):
    marks = ["<img src=x onerror=alert(1)>", "</td></script><script>alert(2)", '"><svg onload=x>']
    frame = jv.read_studies(ONE_TEST).take(range(8)).to_frame().drop(columns="setting")
    frame["study"] = labels = [f"{marks[i % 3]} {{{{7*7}}}} &amp; {i}" for i in range(8)]
    frame[marks[0]] = marks[1:] * 4

    def check():
        settle(page)
        assert page.locator("script").count() == 1
        assert not page.locator("svg, [onerror], [onload], img:not([src^='data:'])").count()

    give(page, "<img src=x>.csv", frame.to_csv(index=False))
    assert page.locator("#grid tbody td:nth-child(2)").all_inner_texts() == labels
    check()
    go(page, "question")
    page.fill("#field-title", marks[2])
    page.press("#field-title", "Enter")
    check()
    go(page, "results")
    expect(page.locator("h1")).to_have_text(marks[2])
    # The last is drawn on top of any that it overlaps.
    current(page).locator(".spot").last.click()
    expect(page.locator("#without")).to_contain_text(labels[-1])
    expect(page.locator("#notice")).to_have_text(f"Left out {labels[-1]}.")
    page.select_option("#sensitivity", f"Only where {marks[0]} is {marks[1]}")
    page.click("#add-sensitivity button")
    finish(page)
    check()
    page.goto(page.url.rsplit("/", 2)[0] + "/")
    expect(page.locator("main li", has_text=marks[2])).to_have_count(1)
    check()
