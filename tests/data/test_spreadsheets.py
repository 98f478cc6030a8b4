"""The same cells give the same result in xlsx, xls and ods."""

import datetime
import io
import random
import shutil
import subprocess

import pytest
import reference
from data.samples import HEADER, ROWS, ods, with_part, workbook, xls

from jaxvine.data import read_studies
from jaxvine.errors import InputError

FLOAT = 'table:formula="of:=1" office:value-type="float" office:value='
ERROR = 'table:formula="of:=1" office:value-type="string" office:string-value=""'
#: For each odd cell, its XML in xlsx and in ods, as Excel and LibreOffice write it.
ODD = {
    "true": ('t="b"><v>1</v>', f'{FLOAT}"1"><text:p>TRUE</text:p>'),
    "wahr": ('t="b"><f>1=1</f><v>1</v>', f'{FLOAT}"1"><text:p>WAHR</text:p>'),
    "false": ('t="b"><v>0</v>', 'office:value-type="boolean" office:boolean-value="false">'),
    "one": ("><f>3-2</f><v>1</v>", f'{FLOAT}"1"><text:p>1</text:p>'),
    "na": ('t="e"><v>#N/A</v>', f'{ERROR} calcext:value-type="error"><text:p>#N/A</text:p>'),
    "div": ('t="e"><f>1/0</f><v>#DIV/0!</v>', f'{FLOAT}"0"><text:p>#DIV/0!</text:p>'),
    "err": ('t="e"><v>#VALUE!</v>', f"{ERROR}><text:p>Err:502</text:p>"),
    "blank": ('t="str"><f>""</f><v></v>', 'table:formula="of:=1"><text:p/>'),
}
IN_XLS = {"true": True, "wahr": True, "false": False, "one": 1, "blank": ""}
XLS_ERRORS = {"na": 0x2A, "div": 0x07, "err": 0x0F}
NUMBERS = {name: 770_000 + place for place, name in enumerate(ODD)}


def in_each_format(odd):
    """A review with a covariate, and the named odd cell at each (row, column)."""
    rows = [[*HEADER, "age"], *([*row, 50 + i] for i, row in enumerate(ROWS))]
    for (i, j), name in odd.items():
        rows[i][j] = NUMBERS[name]

    def as_xlsx(xml):
        for name, number in NUMBERS.items():
            xml = xml.replace(f't="n"><v>{number}</v>'.encode(), ODD[name][0].encode())
        return xml

    def as_ods(xml):
        for name, n in NUMBERS.items():
            plain = f'office:value-type="float" office:value="{n}"><text:p>{n}</text:p>'
            xml = xml.replace(plain, ODD[name][1])
        return xml

    def as_xls(sheet):
        for (i, j), name in odd.items():
            if name in XLS_ERRORS:
                sheet.row(i).set_cell_error(j, XLS_ERRORS[name])
            else:
                sheet.write(i, j, IN_XLS[name])

    return with_part(workbook(Data=rows), as_xlsx), xls(as_xls, Data=rows), ods(as_ods, Data=rows)


def outcome(content, **options):
    try:
        studies = read_studies(io.BytesIO(content), **options)
    except InputError as error:
        return str(error)
    return studies, studies.notices


@pytest.mark.parametrize("seed", range(40))
def test_odd_cells_anywhere_have_one_outcome(seed):
    draw = random.Random(seed)
    odd = {
        (draw.randint(1, 4), draw.choice([1, 2, 4, 5, 6, 7, 7, 7])): draw.choice(list(ODD))
        for _ in range(draw.randint(1, 3))
    }
    first, *others = (outcome(x, drop_incomplete=seed % 2 == 1) for x in in_each_format(odd))
    assert others == [first, first]


@pytest.mark.parametrize("form", range(3), ids=["xlsx", "xls", "ods"])
def test_truth_is_no_count_an_error_no_blank_and_a_blank_no_text(form):
    assert "'True'" in outcome(in_each_format({(1, 1): "true"})[form])
    errors = {(i, j): "na" for i in range(1, 5) for j in (5, 6)}
    assert "NEP" in outcome(in_each_format(errors)[form])
    studies, _ = outcome(in_each_format({(2, 7): "blank", (1, 1): "one"})[form])
    assert studies.to_dict()["covariates"]["age"] == [50, None, 52, 53]
    assert studies.counts[0, 0] == 1


def test_reference_spreadsheets():
    for name in ("true_as_count", "error_cells"):
        with pytest.raises(InputError, match=r"True|#N/A"):
            read_studies(reference.path(f"inputs/{name}.ods"))
    studies = read_studies(reference.path("inputs/formula_gives_blank.ods"))
    assert studies.to_dict()["covariates"]["age"] == [50, None, 47, 55]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_files_that_libreoffice_saves(tmp_path):
    cells = [True, "=1=2", "=1/0", "=SQRT(-1)", '=""', "=2+3", datetime.date(2001, 2, 3)]
    cells += [datetime.time(4, 5), datetime.timedelta(hours=30)]
    rows = [[*HEADER, "note"], *([f"S{i}", i, 2, 3, 4, 5, 6, x] for i, x in enumerate(cells))]
    (tmp_path / "review.xlsx").write_bytes(workbook(Data=rows))
    command = ["soffice", f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}", "--headless"]
    found = []
    for form in ("xlsx", "xls", "ods"):
        arguments = ["--convert-to", form, "--outdir", "saved", "review.xlsx"]
        subprocess.run([*command, *arguments], cwd=tmp_path, check=True, capture_output=True)
        found.append(
            read_studies(tmp_path / f"saved/review.{form}").to_dict()["covariates"]["note"]
        )
    assert found[0] == found[1] == found[2]
    assert found[0][:2] == ["True", "False"] and found[0][-1] == "30:00:00"
