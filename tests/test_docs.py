"""The manual's examples run: Python blocks, and the `jaxvine` lines of shell blocks.

An `output` block must be what the example before it prints. A `toml` block is saved under the
name in its first line's comment, or else as design.toml.
"""

import re
import shlex

import matplotlib.pyplot as plt
import pytest
from reference import ROOT

import jaxvine as jv

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.mark.slow
@each_page
def test_examples_run(page, example, run, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("review.csv", "review.xlsx"):
        jv.export(example, name)
    text, names, printed = page.read_text(), {}, None
    for kind, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif kind == "toml":
            named = re.match(r"# (\S+\.toml)\n", code)
            (tmp_path / (named[1] if named else "design.toml")).write_text(code)
        elif kind == "output":
            # The last digits may differ between processors.
            assert re.sub(r"[\d.e-]+| ", "", code) == re.sub(r"[\d.e-]+| ", "", printed)
            shown, real = (list(map(float, re.findall(r"-?\d+\.\d+", t))) for t in (code, printed))
            assert shown == pytest.approx(real, abs=0.0021)
        for line in code.splitlines() if kind == "sh" else ():
            if line.startswith("jaxvine "):
                status, printed, err = run(*shlex.split(line, comments=True)[1:])
                assert status == 0, f"{line}\n{err}"
                printed = printed or err
    plt.close("all")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
