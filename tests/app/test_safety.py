"""Each promise about unpublished work, against an app of the tests' own on the loopback address."""

import http.client
import json
import socket
from contextlib import closing, contextmanager, suppress

import psutil
import pytest
from playwright.sync_api import expect
from running_app import PATIENCE, App, current, give, go, settle

from jaxvine.app import server
from jaxvine.app.examples import example_file
from jaxvine.data.limits import MAX_BYTES
from jaxvine.plan import project

pytestmark = pytest.mark.browser
ONE_TEST = example_file("one-test")


def processes(app):
    own = psutil.Process(app.process.pid)
    return [own, *own.children(recursive=True)]


@contextmanager
def endless_work(app):
    """The app's workers stand still, as in a long compilation."""
    workers = processes(app)[1:]
    for worker in workers:
        worker.suspend()
    try:
        yield workers
    finally:
        for worker in workers:
            with suppress(psutil.NoSuchProcess):
                worker.resume()


def test_it_listens_and_talks_on_the_loopback_address_only(app, page):
    page.click("#example-one-test")
    go(page, "results")
    current(page)
    connections = [one for process in processes(app) for one in process.net_connections()]
    assert [one.laddr for one in connections if one.status == "LISTEN"] == [("127.0.0.1", app.port)]
    assert {one.raddr.ip for one in connections if one.raddr} == {"127.0.0.1"}
    policy = app.ask("")[1]["content-security-policy"]
    assert policy.startswith("default-src 'none'") and "http" not in policy and "*" not in policy


def test_it_refuses_other_tokens_hosts_and_origins(app):
    review, own = app.new_review(), f"127.0.0.1:{app.port}"
    assert app.ask(f"{review}/data", Origin=f"http://{own}")[0] == 200
    assert app.ask(f"{review}/data", Host=f"localhost:{app.port}")[0] == 200
    for path in ("/", "/static/app.js", f"{app.root[:-2]}/{review}/data", "/%C3%A9/"):
        assert app.ask(path)[0] == 403
    choice = json.dumps({"do": "example", "design": "one-test"})
    for headers in (
        {"Host": f"other.invalid:{app.port}"},
        {"Host": f"other.invalid:{app.port}", "Origin": f"http://other.invalid:{app.port}"},
        {"Origin": "http://other.invalid"},
        {"Origin": f"http://{own}0"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "cross-site", "Sec_Fetch_Dest": "image"},
    ):
        assert app.ask(f"{review}/data", **headers)[0] == 403
        assert app.ask(f"{review}/choose", choice, **headers)[0] == 403
    assert app.ask(f"{review}/file/data")[0] == 404  # None of those choices was made.


def test_it_refuses_a_websocket_from_elsewhere(app):
    handshake = {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec_WebSocket_Version": "13",
        "Sec_WebSocket_Key": "A" * 22 + "==",
    }
    for stranger in ({"Origin": "http://other.invalid"}, {"Host": "other.invalid"}):
        assert app.ask("", **handshake, **stranger)[0] == 403


def test_a_browser_cannot_make_it_read_or_write_another_file(app, tmp_path):
    review, private = app.new_review(), tmp_path / "private.csv"
    private.write_bytes(ONE_TEST.read_bytes())
    plan = f'version = 1\n[data]\nfile = "{private}"\n'.encode()
    packed = project.zipped({"jaxvine-project": b"1", "plan.toml": plan})
    for name, content in (("a.toml", plan), ("a.jaxvine", packed)):
        assert app.ask(f"{review}/upload?name={name}", content)[0] == 400
    for path in ("static/../server.py", "static/%2e%2e/server.py", "report/page.py", "template/.."):
        assert app.ask(path)[0] == 404

    assert app.ask(f"{review}/upload?name={private}", b"mine")[0] == 200
    assert "refusal" in app.choose(review, "set", key="file", value=str(private))
    assert app.ask(f"{review}/file/data")[2] == b"mine"
    assert private.read_bytes() == ONE_TEST.read_bytes()


def test_a_file_that_is_too_large_is_refused_before_it_is_held(app, page, tmp_path):
    review = app.new_review()
    with closing(http.client.HTTPConnection("127.0.0.1", app.port, timeout=PATIENCE)) as line:
        # It answers though not a byte has been sent.
        line.putrequest("POST", f"{app.root}{review}/upload?name=large.csv")
        line.putheader("Content-Length", str(MAX_BYTES + 1))
        line.endheaders()
        assert line.getresponse().status == 413
    undeclared = (bytes(MAX_BYTES // 50) for _ in range(51))
    status, _, body = app.ask(f"{review}/upload?name=large.csv", undeclared)
    assert status == 413 and b"50 MB" in body and not list(app.folder.rglob("large.csv"))
    assert app.ask(f"{review}/choose", " " * 200_000)[0] == 400

    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(MAX_BYTES + 1)
    page.set_input_files("#file", tmp_path / "large.csv")
    expect(page.locator("#refusal")).to_contain_text("more than 50 MB")


def test_a_reload_or_a_lost_connection_loses_no_work(page):
    page.fill("#cells", "half a table")
    page.reload()
    expect(page.locator("#cells")).to_have_value("half a table")
    page.click("#example-one-test")
    go(page, "results")
    address, whole = page.url, current(page).inner_text()
    page.click("#study-table summary")

    page.route("**/{choose,view?*}", lambda route: route.abort())
    page.uncheck("#study-2")
    page.uncheck("#study-3")
    expect(page.locator("#offline")).to_be_visible()
    expect(page.locator("#main-answer")).to_have_css("opacity", "0.25")
    page.reload()
    page.unroute("**/{choose,view?*}")
    expect(page.locator("#without")).to_contain_text("Simulated 2 and Simulated 3")
    expect(page.locator("#offline")).to_be_hidden()

    page.reload()
    for _ in range(2):
        page.click("#undo")
    assert current(page).inner_text() == whole and page.url == address


def test_two_tabs_do_not_mix_their_work(app, page):
    give(page, "first.csv", ONE_TEST.read_bytes())
    fresh, twin = page.context.new_page(), page.context.new_page()
    fresh.goto(app.address)
    fresh.click("#example-clustered")
    twin.goto(page.url)
    twin.select_option("#role-6", "unused")
    expect(twin.locator("#notice")).to_contain_text("“year” is now: Not used")
    settle(fresh)
    assert len({tab.url for tab in (page, fresh, twin)}) == 3
    for tab, name, role in [
        (page, "first.csv", "covariate"),
        (twin, "first.csv", "unused"),
        (fresh, "simulated-clustered.csv", "covariate"),
    ]:
        tab.reload()
        expect(tab.locator("#read")).to_contain_text(name)
        expect(tab.locator("#role-6")).to_have_value(role)


def test_a_long_job_leaves_the_page_usable_and_can_be_cancelled(app, page):
    page.click("#example-one-test")
    go(page, "results")
    whole = current(page).inner_text()
    current(page, "forest")
    with endless_work(app) as workers:
        page.locator('#forest [data-study="Simulated 5"]').last.click()
        expect(page.locator("#main-answer.stale")).to_contain_text("Out of date")
        expect(page.locator("#forest.stale")).to_have_count(1)
        assert current(page, "reference-answer").inner_text().startswith(whole[:80])
        go(page, "question")
        page.fill("#field-unit", "patient")
        page.press("#field-unit", "Enter")
        expect(page.locator("#notice")).to_contain_text("patient")
        expect(page.locator("#progress")).to_be_visible()
        go(page, "results")
        page.click("#cancel")
        expect(page.locator("#stage")).to_have_text("Cancelled.")
        assert not page.locator("[data-digest]").count()
        assert not workers[0].is_running() or not workers[-1].is_running()
    page.click("#resume")
    expect(current(page)).to_contain_text("19 studies")


def test_a_busy_port_gets_another_or_a_clear_message(run, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        status, out, err = run("app", "--port", port, "--no-browser")
        assert (status, out) == (2, "") and f"Cannot use port {port}" in err
        monkeypatch.setattr(server, "USUAL_PORT", port)
        with server._listen(None) as other:
            assert other.getsockname()[0] == "127.0.0.1" and other.getsockname()[1] != port


def test_ctrl_c_stops_it_in_the_midst_of_work_and_removes_its_files(tmp_path):
    with App(tmp_path, ONE_TEST, "--port", 0) as own, endless_work(own):
        assert ONE_TEST.name.encode() in own.ask(f"{own.new_review()}/results")[2]
        started = processes(own)
        assert list(own.folder.rglob(ONE_TEST.name)) and len(started) > 1
        assert own.stop() == 0
    assert not list(own.folder.iterdir()) and not any(one.is_running() for one in started)
    assert "Traceback" not in own.log.read_text()
