"""A small clean pair of sheets, and ways to save it."""

import csv
import io

import openpyxl
import pytest

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import read, to_dict

REQUESTS = """\
id,pickup_lat,pickup_lon,delivery_lat,delivery_lon,weight,ready,due
007,52.3762,4.8818,52.3426,4.882,0.75,08:30,09:30
José,52.3556,4.8935,52.3396,4.8818,2.5,08:35,10:00
Müller & Söhne,52.3588,4.9265,52.355,4.9201,1.125,12:05,20:35
"""
COURIERS = """\
id,origin_lat,origin_lon,start,end,capacity,speed,pay
01,52.363,4.9431,08:00,13:30,8,15.5,0.22
Zoë,52.37,4.854,11:00,21:00,12,20,0.28
"""


def cells(text):
    return list(csv.reader(io.StringIO(text)))


def joined(rows, delimiter=",", **dialect):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, lineterminator="\n", **dialect).writerows(rows)
    return buffer.getvalue()


def write_folder(folder, requests=REQUESTS, couriers=COURIERS, **others):
    folder.mkdir(exist_ok=True)
    for name, content in {"requests": requests, "couriers": couriers, **others}.items():
        (folder / f"{name}.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
    return folder


def write_workbook(path, formats=None, **sheets):
    """`formats` gives number formats by sheet and cell."""
    workbook = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for (name, cell), number_format in (formats or {}).items():
        workbook[name][cell].number_format = number_format
    workbook.save(path)
    return path


def content(path, **options):
    return to_dict(read(path, **options))


def refusal(path, **options):
    with pytest.raises(CrowdshipError) as raised:
        read(path, **options)
    return str(raised.value)
