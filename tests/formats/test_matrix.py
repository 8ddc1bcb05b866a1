import numpy as np
import pandas as pd
import pytest

from crowdship_jax.formats import from_records, read
from tests.formats.sheets import cells, refusal, write_folder, write_workbook

MINUTES = [[0, 4.5, np.inf], [3, 0, 2], [7, 1.25, 0]]
NAMED = "id,pickup,delivery,backup_cost\na,Shop,Home,9\n", "id,origin\nk,Hub\n"
NUMBERED = "id,pickup,delivery,backup_cost\na,1,2,9\n", "id,origin\nk,0\n"
FORMS = {
    "named": (NAMED, ",Hub,Shop,Home\nHub,0,4.5,\nShop,3,0,2\nHome,7,1.25,0\n"),
    "columns reordered": (NAMED, "from,Home,Hub,Shop\nHub,,0,4.5\nShop,2,3,\nHome,-,7,1.25\n"),
    "names on top": (NAMED, "Hub,Shop,Home\n0,4.5,inf\n3,0,2\n7,1.25,0\n"),
    "names at the side": (NAMED, "Hub,0,4.5,\nShop,3,0,2\nHome,7,1.25,0\n"),
    "a title": (NAMED, "By bike\n;Hub;Shop;Home\nHub;0;4,5;\nShop;3;0;2\nHome;7;1,25;0\n"),
    "bare": (NUMBERED, "0,4.5,\n3,0,2\n7,1.25,0\n"),
    "bare with semicolons": (NUMBERED, "0;4,5;null;\n3;0;2;\n7;1,25;0;\n"),
    "an empty diagonal": (NUMBERED, ",4.5,\n3,,2\n7,1.25,\n"),
    "numbered": (NUMBERED, ",0,1,2\n0.0,0,4.5,\n1.0,3,0,2\n2.0,7,1.25,0\n"),
    "numbered on top": (NUMBERED, "0,1,2\n0,4.5,\n3,0,2\n7,1.25,0\n"),
}


def assert_is_the_problem(problem):
    assert problem.minutes.tolist() == MINUTES
    assert problem.places.tolist() == [1, 2, 0, 0]


@pytest.mark.parametrize(("sheets", "matrix"), FORMS.values(), ids=FORMS)
def test_each_layout_gives_the_same_minutes(tmp_path, sheets, matrix):
    assert_is_the_problem(read(write_folder(tmp_path, *sheets, matrix=matrix)))


def test_a_matrix_from_a_flag_a_workbook_an_array_or_a_frame(tmp_path):
    (tmp_path / "bike.csv").write_text(FORMS["named"][1])
    assert_is_the_problem(read(write_folder(tmp_path, *NAMED), matrix=tmp_path / "bike.csv"))
    rows = [[cell or None for cell in row] for row in cells(FORMS["named"][1])]
    sheets = {"requests": cells(NAMED[0]), "couriers": cells(NAMED[1]), "matrix": rows}
    assert_is_the_problem(read(write_workbook(tmp_path / "day.xlsx", **sheets)))
    request, courier = {"id": "a", "pickup": 1, "delivery": 2, "backup_cost": 9}, {"id": "k"}
    for matrix in (MINUTES, np.array(MINUTES), pd.DataFrame(MINUTES)):
        assert_is_the_problem(from_records([request], [courier | {"origin": 0}], matrix=matrix))


def test_without_place_columns_rows_go_by_order_and_coordinates_price_the_backup(tmp_path):
    sheets = "id,pickup_x,pickup_y,delivery_x,delivery_y\na,0,0,1,0\n", "id,x,y\nk,0,1\n"
    problem = read(write_folder(tmp_path, *sheets, matrix=FORMS["bare"][1]))
    assert problem.places.tolist() == [0, 1, 2, 2]
    assert problem.backup_cost == pytest.approx([1.13 * 7])
    assert "wrong shape: 2 rows for 3" in refusal(
        write_folder(tmp_path, *sheets, matrix="0,1\n1,0")
    )


@pytest.mark.parametrize(
    ("sheets", "matrix", "message"),
    [
        (NUMBERED, "0,1,2\n5,0,2\n", "matrix.csv, row 1: the matrix has the wrong shape"),
        (NUMBERED, "0,1,2\n1,0\n1,1,0\n", "matrix.csv, row 2: the matrix has the wrong shape"),
        (NUMBERED, "0,1\n1,0\n", "row 2, column delivery: 2 is not in the matrix"),
        (NUMBERED, "0,1,2\n1,0,NaN\n1,1,0\n", "matrix.csv, row 2, column 3: NaN"),
        (
            NAMED,
            FORMS["named"][1].replace("7", "-7"),
            "row 4, column Hub: -7.0 minutes is negative",
        ),
        (NAMED, FORMS["named"][1].replace("Home", "House"), "column delivery: 'Home' is not in"),
        (
            (NAMED[0].replace("backup_cost", "x"), NAMED[1]),
            FORMS["named"][1],
            "backup_cost: missing",
        ),
    ],
)
def test_faults_name_the_cell(tmp_path, sheets, matrix, message):
    assert message in refusal(write_folder(tmp_path, *sheets, matrix=matrix))
