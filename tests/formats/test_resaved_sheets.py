"""However the sheets were saved, they give the same problem or a message that names the cause."""

import codecs
import csv
import re
import unicodedata
from datetime import datetime, time, timedelta

import pytest

from crowdship_jax.formats import InputWarning, read
from tests.formats.sheets import (
    COURIERS,
    REQUESTS,
    cells,
    content,
    joined,
    refusal,
    write_folder,
    write_workbook,
)


def decimal_commas(text, delimiter):
    return joined([[cell.replace(".", ",") for cell in row] for row in cells(text)], delimiter)


def header(change):
    return lambda text: re.sub(r"^.*", lambda line: change(line[0]), text)


RESAVED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "two marks": lambda text: codecs.BOM_UTF8 + text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "windows line ends": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "semicolons": lambda text: joined(cells(text), ";"),
    "semicolons and decimal commas": lambda text: decimal_commas(text, ";"),
    "a separator line": lambda text: "sep=;\n" + decimal_commas(text, ";"),
    "quoted decimal commas": lambda text: decimal_commas(text, ","),
    "tabs": lambda text: joined(cells(text), "\t"),
    "unicode text from excel": lambda text: decimal_commas(text, "\t").encode("utf-16"),
    "all quoted": lambda text: joined(cells(text), quoting=csv.QUOTE_ALL),
    "upper case": header(str.upper),
    "words": header(lambda line: line.replace("_", " ").title()),
    "units in the header": header(lambda line: line.replace("weight", "Weight (kg)")),
    "synonyms": header(lambda line: line.replace("lon", "lng").replace("delivery", "dropoff")),
    "stray spaces": lambda text: text.replace(",", "\xa0, ").replace("\n", " \n"),
    "empty rows": lambda text: "\n,,,\n" + text.replace("\n", "\n\n,,,,,,,\n"),
    "a title": lambda text: "Deliveries, Monday; by id\nExported 09:14\n\n" + text,
    "empty columns": lambda text: joined([["", *row, "", ""] for row in cells(text)]),
    "columns reversed": lambda text: joined([row[::-1] for row in cells(text)]),
    "a repeated header": lambda text: text + text.partition("\n")[0],
    "seconds": lambda text: re.sub(r"(\d\d:\d\d)", r"\1:00", text),
    "currency": lambda text: text.replace("0.22", "$0.22").replace("0.28", "0.28 €"),
    "excel's guard on zeros": lambda text: text.replace("007", '"=""007"""'),
}


@pytest.fixture
def clean(tmp_path):
    return content(write_folder(tmp_path / "clean"))


def test_the_clean_sheets_give_the_right_values(clean):
    assert (clean["metric"], clean["clock"]) == ("haversine", "24h")
    assert [request["id"] for request in clean["requests"]] == ["007", "José", "Müller & Söhne"]
    assert clean["requests"][2] | {"id": ""} == {
        "id": "",
        "weight": 1.125,
        "pickup": {"at": [4.9265, 52.3588], "earliest": 725, "service": 1},
        "delivery": {"at": [4.9201, 52.355], "earliest": 0, "latest": 1235, "service": 1},
    }
    assert clean["couriers"][0] == {
        "id": "01",
        "origin": [4.9431, 52.363],
        **{"start": 480, "end": 810, "capacity": 8, "speed": 15.5, "pay": 0.22, "fixed_cost": 0},
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
def test_resaved_sheets_give_the_same_problem(tmp_path, clean, resave):
    assert content(write_folder(tmp_path, resave(REQUESTS), resave(COURIERS))) == clean


def test_the_western_code_page_is_read_and_named(tmp_path, clean):
    with pytest.warns(InputWarning, match="read as cp1252, which gives 'José"):
        assert content(write_folder(tmp_path, REQUESTS.encode("cp1252"))) == clean


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Łódź", "cp1250"), ("Иван Петров", "cp1251"), ("José", "mac-roman"), ("山田太郎", "cp932")],
)
def test_another_code_page_is_never_taken_for_the_western(tmp_path, recwarn, name, encoding):
    write_folder(tmp_path, couriers=COURIERS.replace("Zoë", name).encode(encoding))
    assert read(tmp_path, encoding=encoding).courier_ids[1] == name
    try:
        assert read(tmp_path).courier_ids[1] == name
    except ValueError as error:
        assert "--encoding" in str(error)


def test_file_names_may_be_in_any_case_and_a_sheet_stands_for_its_folder(tmp_path, clean):
    (tmp_path / "Requests.CSV").write_bytes(REQUESTS.encode())
    (tmp_path / "COURIERS.tsv").write_bytes(joined(cells(COURIERS), "\t").encode())
    assert content(tmp_path) == content(tmp_path / "Requests.CSV") == clean


def test_a_total_under_the_rows_is_skipped_aloud(tmp_path, clean):
    with pytest.warns(InputWarning, match="row 5: skipped"):
        assert content(write_folder(tmp_path, REQUESTS + "Total,,,,,4.375,,\n")) == clean


@pytest.mark.parametrize(
    "time_cell",
    [
        time,
        lambda hour, minute: timedelta(hours=hour, minutes=minute),
        lambda hour, minute: f"{hour}:{minute:02}",
    ],
)
def test_a_workbook_with_typed_cells(tmp_path, clean, time_cell):
    def typed(cell):
        if re.fullmatch(r"\d\d:\d\d", cell):
            return time_cell(*map(int, cell.split(":")))
        return float(cell) if re.fullmatch(r"[\d.]+", cell) else cell

    requests, couriers = ([list(map(typed, row)) for row in cells(t)] for t in (REQUESTS, COURIERS))
    path = write_workbook(
        tmp_path / "day.xlsx",
        {("Requests", "A4"): "000", ("couriers ", "A2"): "00"},
        **{"Requests": [["Monday", datetime(2026, 3, 2)], [], *requests], "couriers ": couriers},
    )
    assert content(path) == clean


def test_a_formula_without_a_result_is_not_an_empty_cell(tmp_path):
    requests = cells(REQUESTS)
    requests[1][5] = "=1+1"
    path = write_workbook(tmp_path / "day.xlsx", requests=requests, couriers=cells(COURIERS))
    assert "sheet requests, row 2, column weight: the formula '=1+1'" in refusal(path)


def test_a_comma_before_three_digits_needs_evidence(tmp_path):
    requests = 'id,pickup_x,pickup_y,delivery_x,delivery_y,due\na,0,0,{},1,"1,080"\n'
    couriers = "id,x,y\nk,0,0\n"
    write_folder(tmp_path, requests.format(1), couriers)
    assert "row 2, column due: '1,080' is ambiguous" in refusal(tmp_path)
    write_folder(tmp_path, requests.format(1.5), couriers)
    with pytest.warns(InputWarning, match="read as 1080"):
        assert read(tmp_path).latest[1] == 1080
    write_folder(tmp_path, requests.format('"1,5"'), couriers)
    assert read(tmp_path).latest[1] == 1.08
