"""One running app and one browser, shared by the tests that need them."""

import pytest
from playwright.sync_api import expect, sync_playwright
from running_app import PATIENCE, App, launch


@pytest.fixture(scope="session")
def app(tmp_path_factory):
    with App(tmp_path_factory.mktemp("app")) as running:
        yield running
    assert "Traceback" not in running.log.read_text()


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        chromium = launch(playwright)
        yield chromium
        chromium.close()


@pytest.fixture
def page(app, browser):
    """A new tab on a laptop. A dialog, a script error or a request that leaves the app fails."""
    context, faults = browser.new_context(viewport={"width": 1280, "height": 760}), []
    context.set_default_timeout(1000 * PATIENCE)
    own = (app.address, "data:")
    context.on("request", lambda one: one.url.startswith(own) or faults.append(one.url))
    context.on("dialog", faults.append)
    context.on("weberror", lambda one: faults.append(one.error))
    context.on("console", lambda one: "Security Policy" in one.text and faults.append(one.text))
    tab = context.new_page()
    tab.goto(app.address)
    yield tab
    context.close()
    assert not faults
