"""Where output goes and what it keeps: titles, links, pipes, modes and labels."""

import csv
import os
import pickle
import shutil
import stat
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

import jaxvine as jv
from jaxvine import files
from jaxvine.presentation.tables import Tables
from jaxvine.report.export import by_title

TABLE = pd.DataFrame({"x": [1]})


class TwoTables(Tables):
    @property
    def _tables(self):
        return {"Tests": TABLE, "Means": TABLE}


@pytest.mark.parametrize("kind", ["csv", "xlsx", "tex"])
def test_results_of_one_kind_each_keep_their_table_and_the_title_given(example, tmp_path, kind):
    results = {"CT": jv.deeks(example), "MRI": jv.deeks(example.take(range(9)))}
    jv.export(results, path := tmp_path / f"deeks.{kind}")
    if kind == "xlsx":
        slopes = {k: v.estimate[0] for k, v in pd.read_excel(path, None, engine="openpyxl").items()}
        assert slopes == pytest.approx({title: one.slope for title, one in results.items()})
    else:
        lines = [line.removeprefix("% ") for line in path.read_text().splitlines()]
        assert {"CT", "MRI"} <= set(lines) and sum(x.startswith("slope") for x in lines) == 2


def test_no_title_takes_the_place_of_another():
    tables = {"CT": TwoTables(), "MRI": {"Tests": TABLE}, "CT: Tests": TABLE, 1: TABLE, "1": TABLE}
    expected = ["CT: Tests", "CT: Means", "MRI: Tests", "CT: Tests (2)", "1", "1 (2)"]
    assert list(by_title(tables)) == expected
    assert list(by_title(TwoTables())) == ["Tests", "Means"]


def test_titles_that_no_sheet_can_have_stay_apart_and_can_be_read(tmp_path):
    long = "Computed tomography of the {} in all the adults with pain"
    titles = [long.format("chest"), long.format("head"), "ct", "CT", "a/b", "Deeks' test"]
    jv.export(dict.fromkeys(titles, TABLE), tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert [s["A1"].comment.text if s["A1"].comment else s.title for s in book] == titles
    assert max(map(len, book.sheetnames)) == 31


def test_a_link_stays_and_the_file_behind_it_keeps_its_mode(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    link.symlink_to(real.name)
    jv.export(TABLE, link)
    for mode in (0o600, 0o664):
        real.chmod(mode)
        jv.export(TABLE * mode, link)
        assert link.is_symlink() and real.read_text().split() == ["x", str(mode)]
        assert stat.S_IMODE(real.stat().st_mode) == mode


@pytest.mark.parametrize(("target", "words"), [("link.csv", "Cannot write"), ("a/b", "not exist")])
def test_a_link_that_leads_nowhere_is_named(tmp_path, target, words):
    (tmp_path / "link.csv").symlink_to(target)
    with pytest.raises(jv.InputError, match=words):
        jv.export(TABLE, tmp_path / "link.csv")


def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.csv")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        jv.export(TABLE, pipe)
        assert reader.read().split() == [b"x", b"1"] and pipe.is_fifo()


def test_standard_output_sent_to_a_file_is_added_to(tmp_path):
    (tmp_path / "log").write_text("before\n")
    script = "from jaxvine.files import write_output as w; w('/dev/stdout', 'new\\n'); print('end')"
    with open(tmp_path / "log", "a") as log:
        subprocess.run([sys.executable, "-c", script], stdout=log, check=True)
    assert (tmp_path / "log").read_text() == "before\nnew\nend\n"


@pytest.mark.parametrize("way", ["saved", "pickled"])
def test_studies_from_another_process_protect_their_source(review, monkeypatch, way):
    studies = jv.read_studies(review)
    monkeypatch.setattr(files, "_inputs", set())
    monkeypatch.chdir(review.parent)
    if way == "saved":
        jv.Studies.from_dict(studies.to_dict())
    else:
        pickle.loads(pickle.dumps(studies))
    with pytest.raises(jv.InputError, match="is the input file"):
        jv.export(TABLE, review)


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula_however_a_spreadsheet_splits_the_line(tmp_path, separator):
    labels = ["x;=1+1;", "x; +1", 'x;"@A1"', "x,=1+1", "x\t=1", "a;b"]
    jv.export(pd.DataFrame({"n": 1, "label": labels}), tmp_path / "labels.csv")
    lines = (tmp_path / "labels.csv").read_text().splitlines()
    cells = [cell for row in csv.reader(lines, delimiter=separator) for cell in row]
    assert not any(cell.lstrip(' "').startswith(("=", "+", "-", "@")) for cell in cells)
    assert (lines[1], lines[-1]) == ("1,x;'=1+1;", "1,a;b")


def test_latex_spells_out_symbols_and_accents(tmp_path):
    jv.export(pd.DataFrame({"β-hCG ≥ 5 µg": ["Müller\\Łoś"]}), tmp_path / "table.tex")
    text = (tmp_path / "table.tex").read_text()
    assert r"\ensuremath{\beta}-hCG \ensuremath{\geq} 5 \ensuremath{\mu}g" in text
    assert r"M\"{u}ller\textbackslash{}\L{}o\'{s}" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_compiles_whatever_a_label_holds(tmp_path):
    codes = [*range(0x500), *range(0x1E00, 0x2300), *range(0xFF00, 0xFF60), 0x2A7E, 0x738B, 0x1F600]
    labels = ["".join(map(chr, codes[i : i + 20])) for i in range(0, len(codes), 20)]
    jv.export({"β ≥ 王": pd.DataFrame({"≥": labels, "β": -1.5}), "b": TABLE}, tmp_path / "t.tex")
    document = r"\documentclass{article}\begin{document}\input{t}\end{document}"
    (tmp_path / "main.tex").write_text(document)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "main.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0 and (tmp_path / "main.pdf").exists(), done.stdout[-1500:]
