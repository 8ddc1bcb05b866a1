"""The columns of the two sheets, and the headings that stand for them."""

from __future__ import annotations

import re
import unicodedata
from itertools import product
from typing import NamedTuple

from crowdship_jax.formats.faults import Field

AXES = {"x": "x xcoord", "y": "y ycoord", "lon": "lon lng long longitude", "lat": "lat latitude"}
PLACE = "place location node index idx"
PICKUP = "pickup pick pu from origin source collection collect sender restaurant store"
DELIVERY = "delivery dropoff drop to destination dest customer recipient"
ORIGIN = "origin start from home current courier driver"
DESTINATION = "destination dest end to finish"
OPENS = "earliest ready open opens after start windowstart twstart"
CLOSES = "latest due deadline close closes by before end windowend twend"
SERVICE = "service servicetime serviceminutes servicemin duration"


class Column(NamedTuple):
    kind: str  # id, place, number, time, or an axis: x, y, lon or lat
    targets: tuple[Field, ...]  # where its value goes in a request or courier of the problem file
    headings: tuple[str, ...]  # squashed


def squash(heading: object) -> str:
    """A heading without its case, spaces, punctuation or a remark in brackets."""
    text = unicodedata.normalize("NFKC", str(heading)[:200]).casefold()
    return re.sub(r"[\W_]", "", re.sub(r"[(\[].*[)\]]", "", text))


def _joined(first: str, second: str) -> str:
    return " ".join(f"{a}{b} {b}{a}" for a, b in product(first.split(), second.split()))


def _column(kind: str, target: Field, headings: str) -> Column:
    return Column(kind, (target,), tuple(headings.split()))


def _time(target: Field, headings: str) -> Column:
    endings = product(headings.split(), ("", "time", "at", "minutes", "min"))
    return _column("time", target, " ".join(map("".join, endings)))


def _location(name: str, target: Field, words: str, *, bare: bool = False) -> dict[str, Column]:
    columns = {
        f"{name}_{axis}": _column(
            axis, (*target, int(axis in ("y", "lat"))), f"{_joined(words, ends)} {ends * bare}"
        )
        for axis, ends in AXES.items()
    }
    others = {"pickup": "from", "delivery": "dropoff to"}.get(name, "")
    return columns | {name: _column("place", target, f"{name} {others} {_joined(words, PLACE)}")}


def _identifier(words: str) -> Column:
    numbered = _joined(words, "id no nr number ref code")
    return _column("id", ("id",), f"id {numbered} {words} ref reference name")


# The plain name of a stop's field comes first, so that it is the one that is written.
COLUMNS = {
    "requests": {
        "id": _identifier("request order job shipment parcel task"),
        **_location("pickup", ("pickup", "at"), PICKUP),
        **_location("delivery", ("delivery", "at"), DELIVERY),
        "weight": _column(
            "number", ("weight",), "weight weightkg weightlb weightlbs kg demand load size quantity"
        ),
        "ready": _time(("pickup", "earliest"), "ready readyfrom release earliest available"),
        "due": _time(("delivery", "latest"), "due dueby deadline latest deliverby promised"),
        "pickup_earliest": _time(("pickup", "earliest"), _joined("pickup collect", OPENS)),
        "pickup_latest": _time(("pickup", "latest"), _joined("pickup collect", CLOSES)),
        "delivery_earliest": _time(("delivery", "earliest"), _joined("delivery dropoff", OPENS)),
        "delivery_latest": _time(("delivery", "latest"), _joined("delivery dropoff", CLOSES)),
        "pickup_service": _column("number", ("pickup", "service"), _joined("pickup", SERVICE)),
        "delivery_service": _column(
            "number", ("delivery", "service"), _joined("delivery dropoff", SERVICE)
        ),
        "service": Column(
            "number", (("pickup", "service"), ("delivery", "service")), tuple(SERVICE.split()[:-1])
        ),
        "backup_cost": _column("number", ("backup_cost",), "backupcost backupprice backup penalty"),
    },
    "couriers": {
        "id": _identifier("courier driver rider vehicle crowdsourcee"),
        **_location("origin", ("origin",), ORIGIN, bare=True),
        **_location("destination", ("destination",), DESTINATION),
        "start": _time(("start",), "start shiftstart availablefrom from on begin earliest"),
        "end": _time(
            ("end",), "end shiftend availableuntil availableto until to off finish latest"
        ),
        "capacity": _column(
            "number",
            ("capacity",),
            "capacity capacitykg capacitylb capacitylbs maxload maxweight cap",
        ),
        "speed": _column("number", ("speed",), "speed speedkmh speedkph speedmph kmh kph mph"),
        "pay": _column("number", ("pay",), "pay payperminute paypermin costperminute payrate rate"),
        "fixed_cost": _column(
            "number", ("fixed_cost",), "fixedcost fixed fixedfee fixedpay basepay"
        ),
    },
}
COLUMN_OF_HEADING = {
    table: {heading: name for name, column in columns.items() for heading in column.headings}
    for table, columns in COLUMNS.items()
}
