from datetime import datetime, time

import pytest

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import InputWarning, from_dict, from_records, to_dict

PLACES = {"pickup_x": 0, "pickup_y": 0, "delivery_x": 1, "delivery_y": 0}


def day(windows, shifts=(), **options):
    requests = [{"id": n, **PLACES, "ready": a, "due": b} for n, (a, b) in enumerate(windows)]
    couriers = [{"id": n, "x": 0, "y": 0, "start": a, "end": b} for n, (a, b) in enumerate(shifts)]
    return from_records(requests, couriers, **options)


def spans(problem):
    count = problem.num_requests
    windows = zip(problem.earliest[:count], problem.latest[count:], strict=True)
    return [*windows, *zip(problem.start, problem.end, strict=True)]


@pytest.mark.parametrize(
    ("ready", "due", "answer"),
    [
        (515, "1235", 1235),
        ("8:35", "20:35:00", "20:35"),
        ("8h35", time(20, 35), "20:35"),
        ("8:35 AM", "8:35\u202fp.m.", "8:35 PM"),
        ("2026-03-14T08:35", "2026-03-14 20:35:00", "2026-03-14T20:35:00"),
        (datetime(2026, 3, 14, 8, 35), "20260314T20:35", "2026-03-14T20:35:00"),
        ("2026-03-14T08:35+01:00", "2026-03-14T19:35:00.000Z", "2026-03-14T20:35:00+01:00"),
        ("2026-03-14T08:35-0330", "2026-03-15 00:05 UTC", "2026-03-14T20:35:00-03:30"),
        ("14/03/2026 08:35", "14.03.26 20:35", "2026-03-14T20:35:00"),
        ("3/14/2026 8:35 AM", "Sat, March 14, 2026 8:35 PM", "2026-03-14T20:35:00"),
        ("02/03/2026 08:35", "2 Mar 2026 20:35", "2026-03-02T20:35:00"),
    ],
)
def test_each_form_gives_the_same_minutes_and_is_answered_in_kind(ready, due, answer):
    problem = day([(ready, due)])
    assert spans(problem) == [(515, 1235)]
    assert problem.clock.write(1235) == answer
    assert from_dict(to_dict(problem)).clock == problem.clock


NEXT, ANY = 1440, float("inf")
NIGHTS = {
    "noon and midnight": ([("12:05 AM", "12:05 PM")], [], [(5, 725)]),
    "one window": ([("23:30", "00:30")], [], [(1410, NEXT + 30)]),
    "an order within a night shift": (
        [("00:15", "01:00"), ("22:30", "23:00")],
        [("22:00", "02:00")],
        [(NEXT + 15, NEXT + 60), (1350, 1380), (1320, NEXT + 120)],
    ),
    "the morning stays": (
        [("08:00", "09:00"), ("23:30", "00:30")],
        [("07:00", None)],
        [(480, 540), (1410, NEXT + 30), (420, ANY)],
    ),
    "no window crosses": (
        [("00:10", "00:50")],
        [("22:00", None)],
        [(NEXT + 10, NEXT + 50), (1320, ANY)],
    ),
    "free from midnight": ([("21:00", "23:30")], [("00:00", None)], [(1260, 1410), (0, ANY)]),
    "until midnight": ([(None, "00:00")], [("09:00", "00:00")], [(0, NEXT), (540, NEXT)]),
    "days spelt out": (
        [("01:00", "02:00")],
        [("18:00", "08:00 +1d"), ("20:00", "25:30")],
        [(NEXT + 60, NEXT + 120), (1080, NEXT + 480), (1200, NEXT + 90)],
    ),
    "dated orders after midnight": (
        [("2026-03-03T00:15", "2026-03-03T01:00")],
        [("22:00", "02:00")],
        [(15, 60), (-120, 120)],
    ),
    "a change to summer time": (
        [("2026-03-29T01:30+01:00", "2026-03-29T03:30+02:00")],
        [],
        [(90, 150)],
    ),
}


@pytest.mark.parametrize(("windows", "shifts", "expected"), NIGHTS.values(), ids=NIGHTS)
def test_midnight(windows, shifts, expected):
    assert spans(day(windows, shifts)) == expected


def test_the_next_day_is_marked_in_answers():
    assert day([("11:30 PM", "12:30 AM")]).clock.write(NEXT + 29.6) == "12:30 AM +1d"


@pytest.mark.parametrize(
    ("windows", "message"),
    [
        ([("10:00", "09:00")], "row 0, column due: the window ends at 09:00, before it starts"),
        ([(60, 30)], "the window ends at minute 30, before it starts at minute 60"),
        ([("08:00", "09:00"), ("08:00", 600)], "row 1, column due: plain minutes and clock times"),
        ([("2026-03-14T08:00Z", "2026-03-14T09:00")], "only some times have a zone"),
        ([("04/03/2026 23:00", "05/03/2026 01:00")], "--date-order"),
        ([("0835", "0935")], "Write 08:35"),
        ([("8:75", None)], "is not a time"),
        ([("13:00 PM", None)], "is not a time"),
        ([("2026-02-30T08:00", None)], "is not a time"),
        ([(1_770_000_000, None)], "times are minutes"),
        ([("2026-03-14T08:00", "2026-03-16T08:00"), ("08:00", None)], "Add the date here"),
    ],
)
def test_doubtful_times_are_refused(windows, message):
    with pytest.raises(CrowdshipError) as raised:
        day(windows)
    assert message in str(raised.value)


def test_an_ambiguous_date_is_never_guessed():
    with pytest.warns(InputWarning, match="the plan shows no date"):
        assert day([("02/03/2026 08:00", "02/03/2026 09:00")]).clock.write(500) == "08:20"
    night = day([("04/03/2026 23:00", "05/03/2026 01:00")], date_order="dmy")
    assert spans(night) == [(1380, NEXT + 60)]


def test_time_cells_that_lost_their_format_get_a_warning():
    with pytest.warns(InputWarning, match="fractions of a day"):
        day([(0.35, 0.4), (0.5, 0.55)])
