"""The columns of the two sheets, and the headings that stand for them."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

from crowdship_jax.formats.cells.words import squash
from crowdship_jax.formats.faults import KeyPath
from crowdship_jax.model.fields import FIELDS, OPTIONAL, STOP_TYPES, Field

AXES = {"x": "x xcoord", "y": "y ycoord", "lon": "lon lng long longitude", "lat": "lat latitude"}
PLACE = "place location node index idx"
PICKUP = "pickup pick pu from origin source collection collect sender restaurant store"
DELIVERY = "delivery dropoff drop to destination dest customer recipient"
ORIGIN = "origin start from home current courier driver on"
DESTINATION = "destination dest end to finish"
END_WORDS = {"pickup": PICKUP, "delivery": DELIVERY, "origin": ORIGIN, "destination": DESTINATION}
LOCATIONS = {"requests": ("pickup", "delivery"), "couriers": ("origin", "destination")}
SITE = "location address point position geo gps"  # as in delivery_location_latitude
POINT = "coordinates coords latlon latlng latlong lonlat lnglat xy point position geo gps"
DATE = "date day orderdate deliverydate servicedate shiftdate workdate"
# Headings that release 0.1 did not know, besides those of the optional rules.
RECENT = {
    "due": "expecteddropoff expecteddelivery promiseddropoff promiseddelivery duedate",
    "ready": "readydate readyforpickup orderready foodready",
}
STOP_WORDS = {"pickup": "pickup collect", "delivery": "delivery dropoff"}
TIME_ENDINGS = ("", "time", "at", "minutes", "min")


class Column(NamedTuple):
    kind: str  # a field's kind, or id, date, place, or an axis: x, y, lon or lat
    targets: tuple[KeyPath, ...]  # where its value goes in a request or courier of the problem file
    headings: tuple[str, ...]  # squashed
    field: Field | None = None


def _joined(first: str, second: str) -> str:
    return " ".join(f"{a}{b} {b}{a}" for a, b in product(first.split(), second.split()))


def _column(kind: str, target: KeyPath, headings: str) -> Column:
    return Column(kind, (target,), tuple(headings.split()))


def _location(name: str, target: KeyPath, words: str, *, bare: bool = False) -> dict[str, Column]:
    # Not for a destination, which is optional: a sheet without one must stay so.
    sites = [a + b for a, b in product(words.split(), SITE.split()) if name != "destination"]
    columns = {
        f"{name}_{axis}": _column(
            axis,
            (*target, int(axis in ("y", "lat"))),
            f"{_joined(words, ends)} {ends * bare} {_joined(' '.join(sites), ends)}",
        )
        for axis, ends in AXES.items()
    }
    others = {"pickup": "from", "delivery": "dropoff to"}.get(name, "")
    return columns | {name: _column("place", target, f"{name} {others} {_joined(words, PLACE)}")}


def _identifier(words: str) -> Column:
    numbered = _joined(words, "id no nr number ref code")
    return _column("id", ("id",), f"id {numbered} {words} ref reference name")


def _field_columns(field: Field) -> dict[str, Column]:
    """A stop's field has a plain column and one for each stop. The first to fill it wins."""

    def column(headings: str, *targets: KeyPath) -> Column:
        endings = TIME_ENDINGS if field.kind == "time" else ("",)
        return Column(
            field.kind, targets, tuple(map("".join, product(headings.split(), endings))), field
        )

    headings = f"{squash(field.column)} {field.headings} {RECENT.get(field.column, '')}"
    if field.owner != "stop":
        return {field.column: column(headings, (field.key,))}
    plain = {field.column: column(headings, *((stop, field.key) for stop in field.stops))}
    words = f"{squash(field.key)} {field.stop_headings}"
    each = {
        f"{stop}_{field.key}": column(_joined(STOP_WORDS[stop], words), (stop, field.key))
        for stop in STOP_TYPES
    }
    return plain | each if len(field.stops) == 1 else each | plain


def _columns_of(*owners: str) -> dict[str, Column]:
    fields = (field for field in FIELDS.values() if field.owner in owners and field.is_stated)
    return {name: column for field in fields for name, column in _field_columns(field).items()}


COLUMNS = {
    "requests": {
        "id": _identifier("request order job shipment parcel task"),
        **_location("pickup", ("pickup", "at"), PICKUP),
        **_location("delivery", ("delivery", "at"), DELIVERY),
        **_columns_of("request", "stop"),
        "date": Column("date", (), tuple(DATE.split())),
    },
    "couriers": {
        "id": _identifier("courier driver rider vehicle crowdsourcee"),
        **_location("origin", ("origin",), ORIGIN, bare=True),
        **_location("destination", ("destination",), DESTINATION),
        **_columns_of("courier"),
        "date": Column("date", (), tuple(DATE.split())),
    },
}
# A plain column that stands for one stop's, as `ready` does for `pickup_earliest`.
SAME_FIELD = {
    field.column: f"{field.stops[0]}_{field.key}"
    for field in FIELDS.values()
    if len(field.stops) == 1
}
COLUMN_OF_HEADING = {
    table: {heading: name for name, column in columns.items() for heading in column.headings}
    for table, columns in COLUMNS.items()
}
POINT_HEADINGS = {
    end: frozenset(f"{_joined(words, POINT)} {f'{POINT} location' * (end == 'origin')}".split())
    for end, words in END_WORDS.items()
}


class Slot(NamedTuple):
    """A window that one cell may give: the columns of its two ends, and its own headings."""

    openings: tuple[str, ...]
    closings: tuple[str, ...]
    headings: frozenset[str]


def _slot_headings(words: str, *, bare: bool) -> frozenset[str]:
    slot = "slot timeslot window timewindow"
    return frozenset(f"{_joined(words, slot)} {slot * bare}".split())


SLOTS = {
    "requests": (
        Slot(
            ("ready", "pickup_earliest"),
            ("pickup_latest",),
            _slot_headings(STOP_WORDS["pickup"], bare=False),
        ),
        Slot(
            ("delivery_earliest",),
            ("due", "delivery_latest"),
            _slot_headings(STOP_WORDS["delivery"], bare=True),
        ),
    ),
    "couriers": (
        Slot(
            ("start",),
            ("end",),
            _slot_headings("shift", bare=True) | {"shift", "hours", "workinghours", "availability"},
        ),
    ),
}


def is_recent(table: str, name: str, heading: str, chosen: Iterable[str]) -> bool:
    """Whether release 0.1 ignored this column, and the user has not `chosen` it either."""
    plain = squash(heading)
    if plain in map(squash, chosen):
        return False
    return (
        COLUMNS[table][name].field in OPTIONAL
        or plain.startswith(tuple(RECENT.get(name, "").split()))
        or any(plain in slot.headings for slot in SLOTS[table])
    )
