"""Files as people really type and save them."""

import io
import zipfile
from datetime import date

import openpyxl
import pytest
from support import close

import rpgt

CLEAN = """from,to,rate,status
1,2,0.5*lambda_1,up
2,1,mu,reduced
2,3,0.00001,
3,1,(1-q)*2,failed
"""
VALUES = {"lambda_1": 0.2, "mu": 2, "q": 0.75}
# The mean times in a cycle from state 1: 10, then 1/2.00001, then 2 with chance 0.00001/2.00001.
AVAILABILITY = 1 - 2e-5 / (20.0001 + 1 + 2e-5)
PASTED = (
    CLEAN.replace("0.5*lambda_1", "0.5\u00a0×\u00a0λ₁")
    .replace("mu", "µ")
    .replace("(1-q)*", "(1 − q)·")
)
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def workbook(rows, **sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for name, content in {"Sheet": rows, **sheets}.items():
        sheet = book[name] if name in book else book.create_sheet(name)
        for row in content:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


ROWS = [line.split(",") for line in CLEAN.splitlines()]
FORMS = {
    "clean": CLEAN,
    "pasted": PASTED,
    "utf-8 with a mark": PASTED.encode("utf-8-sig"),
    "utf-16": PASTED.encode("utf-16"),
    "utf-16 with no mark": PASTED.encode("utf-16-be"),
    "western code page": CLEAN.replace("mu", "µ").replace("*", "×").encode("cp1252"),
    "greek code page": CLEAN.replace("mu", "μ").replace("lambda_", "λ").encode("cp1253"),
    "cyrillic code page": CLEAN.replace("\n3,", "\nотказ системы,")
    .replace(",3,", ",отказ системы,")
    .encode("cp1251"),
    "japanese code page": CLEAN.replace("\n3,", "\nポンプの故障,")
    .replace(",3,", ",ポンプの故障,")
    .encode("cp932"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": SEMICOLONS,
    "a separator line": "sep=;\n" + SEMICOLONS,
    "quoted decimal commas": CLEAN.replace("0.00001", '"0,00001"'),
    "tabs": CLEAN.replace(",", "\t"),
    "a title": "Pump station, rates per hour\n\n" + CLEAN,
    "empty rows and columns": "".join(
        f",{line.replace(',', ',,', 1)},\n,,,\n\n" for line in CLEAN.splitlines()
    ),
    "case and spaces": CLEAN.replace("from,to,rate,status", " From , TO,Rate ,STATUS").replace(
        "up", " UP "
    ),
    "longer headings": CLEAN.replace("from,to,rate", "From state,To state,Rate (per hour)"),
    "columns in another order": "\n".join(",".join(reversed(row)) for row in ROWS),
    "excel's numbers": CLEAN.replace("\n1,", "\n1.0,").replace("0.00001", "1E-05"),
    "any script": CLEAN.replace("\n3,", "\n故障,").replace(",3,", ",故障,"),
    "a workbook": workbook(
        [["Title"], [], *([None, *row] for row in ROWS[:3]), [None, 2.0, 3, 1e-5], [None, *ROWS[4]]]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_tables_give_the_clean_result(file, form):
    model = rpgt.load(
        file(FORMS[form], "model.xlsx" if "workbook" in form else "model.csv"), VALUES
    )
    assert rpgt.solve(model).measures["availability"] == close(AVAILABILITY, 1e-15)


@pytest.mark.parametrize("unit", ["%", "per cent", "per million hours", "FIT", "per hour"])
def test_a_scale_in_a_heading_is_not_dropped_silently(cli, file, unit):
    path = file(f"from,to,Rate ({unit}),status\na,b,5,up\nb,a,50,failed\n", "model.csv")
    assert ("is not applied" in cli("solve", path).err) == (unit != "per hour")


def test_a_guessed_code_page_is_not_silent(cli, file):
    path = file(FORMS["greek code page"], "model.csv")
    assert "cp1253, which gives: λ1 μ" in cli("derive", path).err
    assert "μ" not in cli("derive", path, "--encoding", "cp1252").out


@pytest.mark.parametrize(
    "header", [[], [["Name", "Value", "Unit"]], [["Rates per hour"], [], ["parameter", "value"]]]
)
def test_a_sheet_of_parameters(file, header):
    data = workbook(ROWS, Parameters=[*header, ["λ1", 0.2], ["µ", 2], ["q", "0,75"]])
    assert rpgt.solve(rpgt.load(file(data, "m.xlsx"))).measures["availability"] == close(
        AVAILABILITY
    )


def test_a_state_with_no_exit(file):
    model = rpgt.load(file("from,to,rate,status\na,b,4,up\nb,,,failed\n", "m.csv"))
    assert rpgt.solve(model).measures["mtsf"] == 0.25


def bomb():
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(101_000_000))
    return data.getvalue()


REFUSED = {
    "thousands": (CLEAN.replace("0.00001", '"1,000"'), "row 4: 1,000 is ambiguous"),
    "thousands among decimal commas": (
        SEMICOLONS.replace("0,00001", "1,000"),
        "row 4: 1,000 is ambiguous",
    ),
    "a point among decimal commas": (
        SEMICOLONS.replace("mu", "1.500"),
        "row 3: 1.500 is ambiguous",
    ),
    "a split number": (CLEAN.replace("0.5*", "0,5*"), 'row 2: "up" is in a column with no heading'),
    "two statuses": (
        CLEAN.replace("0.00001,", "0.00001,up"),
        "row 4: state 2 has the status up here, and reduced in row 3",
    ),
    "a row twice": (
        CLEAN + "2,1,mu,\n",
        "row 6: the transition 2 → 1 is given twice, here and in row 3",
    ),
    "no status": (CLEAN.replace("failed", ""), "row 5: state 3 has no status"),
    "no row": (CLEAN.replace("2,3", "2,4"), "row 4: state 4 has no row of its own"),
    "ditto": (CLEAN.replace("2,3", ",3"), "row 4: from is empty"),
    "no rate": (CLEAN.replace("mu", ""), "row 3: rate is empty"),
    "bad variables": (
        "from,to,rate,status,variables,setting,text\na,b,1,up,n=1-,,\nb,a,2,up,n=2,measure "
        "m,mean(n)",
        "state a: cannot read",
    ),
    "no header": (CLEAN.partition("\n")[2], "no row names the columns"),
    "an open quote": (CLEAN.replace("mu", '"mu'), "quotation mark"),
    "negative": (CLEAN.replace("mu", "−2"), "2 → 1: the rate -2 is negative"),
    "not a number": (CLEAN.replace("mu", "NaN"), "row 3"),
    "a stray byte": (PASTED.encode().replace(b"reduced", b"reduced\xe9"), "line 3 is not text"),
    "a date": (
        workbook([*ROWS, [3, 2, date(2020, 1, 2)]]),
        "cell C6: the spreadsheet has made it a date",
    ),
    "an unsaved formula": (
        workbook([*ROWS, [3, 2, "=1/3"]]),
        "cell C6: its formula has no saved value",
    ),
    "a broken workbook": (workbook(ROWS)[:900], "not a sound .xlsx"),
    "an old workbook": (b"\xd0\xcf\x11\xe0" + bytes(99), "old .xls"),
    "a picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not text"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_ambiguous_tables_say_what_and_where(cli, file, form):
    content, message = REFUSED[form]
    outcome = cli("derive", file(content, "model.csv"))
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_sizes_are_limited(cli, file):
    assert "limit of 100 MB" in cli("solve", file(bomb(), "m.xlsx")).err
    assert "limit of 20 MB" in cli("solve", file(b"#" * 20_000_001)).err


TOML = """[parameters]
lambda_1 = 0.5

[states]
a = "up"
b = "failed"

[transitions]
a = { b = "2*lambda_1" }
"""


@pytest.mark.parametrize(
    "content",
    [
        TOML.encode("utf-8-sig"),
        TOML.replace("\n", "\r\n").encode("utf-16"),
        TOML.replace("\n", "\r"),
        TOML.replace(" = ", "\u00a0=\u00a0"),
        TOML.replace("lambda_1 =", '"λ₁" =').replace('"up"', '" Up"'),
        ("# café\n" + TOML.replace("*", "×")).encode("cp1252"),
    ],
)
def test_ordinary_toml_gives_the_clean_result(file, content):
    assert rpgt.solve(rpgt.load(file(content))).measures["mtsf"] == 1


@pytest.mark.parametrize(
    ("old", "new", "remedy"),
    [
        (
            "lambda_1 =",
            "λ1 =",
            'line 2, "λ1 = 0.5": a name with such letters, signs or spaces needs quotes',
        ),
        ('"2*lambda_1"', "2*lambda_1", 'Write "2*lambda_1"'),
        ('"up"', "up", 'Write "up"'),
        ('"up"', "“up”", "curly quotes"),
        ('"up"', '"up', "not closed"),
        ("0.5", "0,5", "as in 0.5"),
        ("0.5", "nan", "not a finite number"),
        ("0.5", "-0.5", "parameter lambda_1: it is -0.5, but must be 0 or more"),
        ("[transitions]", "[transition]", "Did you mean transitions?"),
        ("[parameters]", 'intial = "a"\n[parameters]', "Did you mean initial?"),
        ('b = "failed"', 'b = "failed"\ninitial = "a"', "Move it to the top"),
        ("0.5", '0.5\ninitial = "a"', "Move it to the top"),
        ('" }', '" }\ninitial = "a"', "Move it to the top"),
        ('b = "failed"', 'a = "failed"', "given twice"),
        ("0.5", "[" * 5_000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_toml_slips_get_their_remedy(cli, file, old, new, remedy):
    outcome = cli("solve", file(TOML.replace(old, new, 1)))
    assert outcome.status == 2
    assert remedy in outcome.err
