"""Every value that a request, stop, courier or the backup vehicle has, in one table.

JSON, sheets, validation and padding all follow from it, so a new field of a known kind is one row.
A new kind also needs its dtype here, and a reader and a writer in formats/problems/kinds.py.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan
from typing import Any

NEVER = 1e9  # a limit or travel time from here on means "none"; the device holds it for inf
NOBODY = -1
TOLERANCE = 1e-6
MILE = {"mi": 1.0, "km": 1.609344}
STOP_TYPES = ("pickup", "delivery")
DTYPES = {
    "number": float,  # 0 or more
    "speed": float,  # units an hour; its default is in miles
    "time": float,  # minutes on the problem's clock
    "flag": bool,
    "courier": int,  # a courier's place in the problem, or NOBODY
    "couriers": object,  # a tuple of those
    "count": float,  # a whole number, or inf
    "factor": float,  # above 0
    "words": object,  # a tuple of text
    "profile": object,  # the name of one, or ""
    "amounts": object,  # `Amounts`
    "windows": object,  # `Windows`, in the order of their openings
    "breaks": object,  # a tuple of `breaks.Break`
}

Amounts = tuple[tuple[str, float], ...]
Windows = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Field:
    name: str  # on `Problem` or in its `rule_values`, and likewise on `Instance` or in its `rules`
    owner: str  # request, stop, courier or backup
    kind: str  # one of DTYPES
    default: Any  # inf makes a number a limit, and a time a deadline
    padding: float | None = None  # on the device; None if it does not go there as it is
    headings: str = ""  # that stand for its column, besides the column's name
    rule: str = ""  # what a method must support once the field is in use
    needs: str = ""  # a field of the same owner without which this one has no effect
    key: str = ""  # in the problem file, if not the name
    column: str = ""  # in a sheet, if not the key
    stops: tuple[str, ...] = STOP_TYPES  # those that the column of a stop's field fills
    stop_headings: str = ""  # that stand for it beside "pickup" or "delivery", besides the key
    is_stated: bool = True  # or else it has no key or column, and follows from a file's shape

    def __post_init__(self) -> None:
        object.__setattr__(self, "key", self.key or self.name)
        object.__setattr__(self, "column", self.column or self.key)

    @property
    def is_limit(self) -> bool:
        return self.default == inf

    def default_in(self, unit: str) -> Any:
        return self.default * MILE[unit] if self.kind == "speed" else self.default

    def is_set(self, values: Any) -> Any:
        """Where an array of its values is not the default."""
        if DTYPES[self.kind] is object:
            return values.astype(bool)
        return values == values if self.default is nan else values != self.default


# The paper's model, with the defaults of its section 4.1.1. These are attributes of `Problem`.
# fmt: off
BASIC = (
    Field("weight", "request", "number", 0, 0,
          "weightkg weightlb weightlbs kg demand load size quantity"),
    Field("earliest", "stop", "time", 0, 0, "readyfrom release earliest available",
          column="ready", stops=("pickup",),
          stop_headings="ready open opens after start windowstart twstart"),
    Field("latest", "stop", "time", inf, NEVER,
          "dueby deadline latest deliverby promised expecteddropoff expecteddelivery",
          column="due", stops=("delivery",),
          stop_headings="due deadline close closes by before end windowend twend"),
    Field("service", "stop", "number", 1, 0, "servicetime serviceminutes servicemin",
          stop_headings="servicetime serviceminutes servicemin duration"),
    Field("own_backup_cost", "request", "number", nan, None, "backupprice backup penalty",
          key="backup_cost"),
    Field("start", "courier", "time", 0, 0, "shiftstart availablefrom from on begin earliest"),
    Field("end", "courier", "time", inf, 0,
          "shiftend availableuntil availableto until to off finish latest"),
    Field("capacity", "courier", "number", inf, 0,
          "capacitykg capacitylb capacitylbs maxload maxweight cap"),
    Field("speed", "courier", "speed", 10.0, None, "speedkmh speedkph speedmph kmh kph mph"),
    Field("pay", "courier", "number", 0.17, 0, "payperminute paypermin costperminute payrate rate"),
    Field("fixed_cost", "courier", "number", 0, 0, "fixed fixedfee fixedpay basepay"),
)
BACKUP = (
    Field("backup_speed", "backup", "speed", 20.0, key="speed"),
    Field("backup_pay", "backup", "number", 1.13, key="pay"),
    Field("backup_service", "backup", "number", 1, key="service"),
)
# These stand in `Problem.rule_values`, and only while they are in use.
OPTIONAL = (
    Field("placed", "request", "time", 0, None, "placement orderplaced"),
    Field("announced", "courier", "time", 0, None, "announcement"),
    # Not courier_id or driver: in an export, those say who happened to carry it.
    Field("courier", "request", "courier", NOBODY, None, "onlycourier requiredcourier", "courier"),
    Field("refused_by", "request", "couriers", (), None, "declinedby rejectedby", "courier"),
    Field("on_board", "request", "flag", False, None, "aboard inbag", "on_board"),
    Field("target", "stop", "time", inf, NEVER, "softdeadline", "target", needs="late_cost",
          stops=("delivery",)),
    Field("late_cost", "stop", "number", 0, 0, "latenesscost latepenalty", "target",
          needs="target"),
    Field("no_pickup", "request", "flag", False, 0, rule="one_stop", is_stated=False),
    Field("no_delivery", "request", "flag", False, 0, rule="one_stop", is_stated=False),
    Field("skills", "request", "words", (), None, "skill requiredskills requiredskill", "skills"),
    Field("courier_skills", "courier", "words", (), None, "skill", key="skills"),
    Field("amounts", "request", "amounts", (), None, rule="amounts"),
    Field("capacities", "courier", "amounts", (), None, rule="amounts"),
    Field("return_weight", "request", "number", 0, 0, rule="returns"),
    Field("return_amounts", "request", "amounts", (), None, rule="returns"),
    Field("max_ride", "request", "number", inf, NEVER, "maxridetime maxrideminutes", "max_ride"),
    Field("windows", "stop", "windows", (), None, "timewindows slots", "windows",
          stops=("delivery",), stop_headings="timewindows slots"),
    Field("setup", "stop", "number", 0, 0, "setuptime setupminutes", "setup",
          stop_headings="setuptime setupminutes"),
    Field("setup_overruns", "stop", "flag", False, 0, rule="setup", needs="setup"),
    Field("pay_per_request", "courier", "number", 0, 0, "payperorder payperdelivery payperparcel",
          "pay_per_request"),
    Field("pay_per_distance", "courier", "number", 0, 0, rule="pay_per_distance"),
    Field("waiting_pay", "courier", "number", 0, 0, "waitpay", "waiting_pay"),
    # In the rest of a live day: a stop has been made, so the next is not the first.
    Field("has_begun", "courier", "flag", False, 0, rule="waiting_pay", needs="waiting_pay",
          is_stated=False),
    Field("service_pay", "courier", "number", nan, 0, rule="service_pay"),  # nan is as `pay`
    Field("max_requests", "courier", "count", inf, NEVER, "maxorders maxparcels", "max_requests"),
    Field("max_stops", "courier", "count", inf, NEVER, "maxtasks", "max_stops"),
    Field("max_riding", "courier", "number", inf, NEVER, "maxtraveltime maxdriving", "max_riding"),
    Field("max_distance", "courier", "number", inf, NEVER, rule="max_distance"),
    Field("profile", "courier", "profile", "", None, rule="profile"),
    Field("travel_factor", "courier", "factor", 1, None, rule="travel_factor"),
    Field("breaks", "courier", "breaks", (), None, "break", "breaks"),
)
# fmt: on
FIELDS = {field.name: field for field in (*BASIC, *BACKUP, *OPTIONAL)}
DEFAULTS = {name: field.default for name, field in FIELDS.items()}


def fields_of(owner: str) -> list[Field]:
    """Those that a file states."""
    return [field for field in FIELDS.values() if field.owner == owner and field.is_stated]
