"""`jaxvine app` as its own process on the loopback address, and a browser to use it with."""

import http.client
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

#: In seconds. Nothing should take this long, however busy the machine.
PATIENCE = 600


class App:
    """Its temporary files go to `folder`, and what it says on standard error to `log`."""

    def __init__(self, place, *arguments, **settings):
        self.folder, self.log = Path(place) / "temporary", Path(place) / "log.txt"
        self.folder.mkdir()
        with open(self.log, "wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "jaxvine", "app", "--no-browser", *map(str, arguments)],
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env=os.environ | {"TMPDIR": str(self.folder)} | settings,
            )
        self.address = self.process.stdout.readline().strip()
        assert self.address.startswith("http://127.0.0.1:"), self.log.read_text()
        self.port, self.root = urlsplit(self.address).port, urlsplit(self.address).path

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        """As Ctrl-C does. Returns the exit status."""
        self.process.send_signal(signal.SIGINT)
        self.process.stdout.close()
        return self.process.wait(PATIENCE)

    def ask(self, path, body=None, **headers):
        """The status, headers and body. A path with no leading slash follows the token."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        path = path if path.startswith("/") else self.root + path
        try:
            connection.request("GET" if body is None else "POST", path, body, headers)
            response = connection.getresponse()
            return response.status, response.headers, response.read()
        finally:
            connection.close()

    def new_review(self):
        return self.ask("")[1]["location"].split("/")[0]

    def choose(self, review, do, **fields):
        return json.loads(self.ask(f"{review}/choose", json.dumps({"do": do, **fields}))[2])


def launch(playwright):
    program = shutil.which(os.environ.get("JAXVINE_BROWSER", "chromium"))
    assert program, "Run `make browser-test`, or name a Chromium in JAXVINE_BROWSER."
    return playwright.chromium.launch(executable_path=program)


def settle(page):
    """Wait until the page shows every choice made so far."""
    page.locator("body:not(.changing)").wait_for()


def go(page, step):
    settle(page)
    page.click(f"#to-{step}")
    page.wait_for_url(f"**/{step}")


def current(page, part="main-answer"):
    """A section of the results, once it matches the choices."""
    found = page.locator(f"body:not(.changing) #{part}:not(.stale)")
    found.wait_for()
    return found


def finish(page):
    """Wait until every section is there."""
    current(page, "part-methods")
    page.locator("#progress").wait_for(state="detached")


def give(page, name, content):
    """Choose a file with this name and content, and wait until it has been read."""
    content = content if isinstance(content, bytes) else content.encode()
    with page.expect_response("**/upload?*"):
        page.set_input_files("#file", {"name": name, "mimeType": "text/csv", "buffer": content})
    page.locator("#reading").wait_for(state="hidden")
    settle(page)


def download(page, link):
    with page.expect_download() as event:
        page.click(link)
    return event.value.suggested_filename, event.value.path().read_bytes()
