"""What a platform reports, read and put on the board."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import limits
from crowdship_jax.formats.faults import held_warnings, quote, suggest, warn
from crowdship_jax.formats.problems.kinds import is_name
from crowdship_jax.live.board import DELIVERY, MOVE, PICKUP, SAME_MOMENT, Board, Step
from crowdship_jax.live.fragments import read_entry, read_place, read_time
from crowdship_jax.roads.backend import RoadsUnavailable

KEYS = {
    "request": ("request",),
    "courier": ("courier",),
    "cancel": ("request",),
    "done": ("courier", "request", "stop", "time"),
    "position": ("courier", "at", "time"),
    "refuse": ("courier", "request"),
    "offline": ("courier",),
}
NEED_THE_WHOLE_DAY = "far from the others", "no courier's capacities"  # words of warnings
Steps = tuple[Step, ...]
MOST_ROWS = {"request": limits.MAX_REQUESTS, "courier": limits.MAX_COURIERS}


def event_id(event: object) -> str:
    if not isinstance(event, Mapping):
        raise CrowdshipError(f"An event is an object with an id and a type, not {quote(event)}.")
    name = _tidy(event).get("id")
    if not (is_name(name) and 0 < len(str(name)) <= limits.MAX_ID_LENGTH):
        raise CrowdshipError(
            f"An event needs an id of 1 to {limits.MAX_ID_LENGTH} characters, not {quote(name)}."
        )
    return str(name)


def apply_event(board: Board, event: Mapping[Any, Any]) -> None:
    """A bad event may leave `board` half changed, so give it a copy."""
    values = _tidy(event)
    kind = str(values.get("type", "")).strip().lower()
    try:
        if kind not in KEYS:
            raise CrowdshipError(
                f"type: {quote(values.get('type'))} is not known. {suggest(kind, KEYS)}"
            )
        known = "id", "type", "time", *KEYS[kind]
        for key in values:
            if key not in known and not key.startswith("_"):
                raise CrowdshipError(f"unknown key {quote(key)}. {suggest(key, known)}")
        if missing := [key for key in KEYS[kind] if values.get(key) is None]:
            raise CrowdshipError(
                f"{missing[0]}: missing. A {kind} event has {', '.join(KEYS[kind])}."
            )
        _HANDLERS[kind](board, *(values[key] for key in KEYS[kind]))
    except RoadsUnavailable:
        raise
    except CrowdshipError as error:
        raise CrowdshipError(f"Event {quote(event_id(event))}, {error}") from None


def _tidy(event: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(key).strip().lower(): value for key, value in event.items()}


def _row(board: Board, owner: str, name: object) -> int:
    row = board.register.rows[owner].get(str(name)) if is_name(name) else None
    if row is None:
        raise CrowdshipError(f"{owner}: {quote(name)} is not known. Send its {owner} event first.")
    return row


def _put(board: Board, owner: str, entry: object) -> tuple[int, bool]:
    """Its row, and whether that is new."""
    register = board.register
    with held_warnings() as held:
        piece = read_entry(board, owner, entry)
    for message in held:
        if not any(words in message for words in NEED_THE_WHOLE_DAY):
            warn(message)
    count = len(register.ids[owner])
    row = register.put(owner, piece)
    if row == MOST_ROWS[owner]:
        raise CrowdshipError(f"a day holds at most {row:,} {owner}s. Begin another.")
    if register.frame.clock.form == "minutes" and board.now == -math.inf:
        register.frame = replace(register.frame, clock=piece.clock)
    board.is_disturbed |= row < count
    return row, row == count


def _request(board: Board, entry: object) -> None:
    row, is_new = _put(board, "request", entry)
    requests = board.register.requests
    if is_new:
        board.add_request(row)
    elif requests["on_board"][row] and not board.is_closed(row):
        _pick_up(board, int(requests["courier"][row]), row)
    elif row in board.holders and requests["no_delivery"][row]:
        board.close(row)
    # It may have lost a stop.
    for kind in PICKUP, DELIVERY:
        for courier in board.couriers if requests[f"no_{kind}"][row] and not is_new else ():
            board.drop_steps(courier, lambda step, stop=(kind, row): step[:2] == stop)


def _courier(board: Board, entry: object) -> None:
    before = board.register.couriers["places"]
    row, is_new = _put(board, "courier", entry)
    origin = board.register.couriers["places"][row, 0]
    if is_new:
        board.add_courier(row)
        return
    board.couriers[row] = board.couriers[row]._replace(is_offline=False)
    if (origin != before[row, 0]).any():
        _place(board, row, origin.tolist(), max(board.now, board.couriers[row].since))


def _cancel(board: Board, name: object) -> None:
    request = _row(board, "request", name)
    if request in board.holders and request not in board.delivered:
        raise CrowdshipError(
            f"request: {quote(name)} is on board, and cannot be dropped. To have it taken "
            "back, send the request again with that place as its delivery."
        )
    if request not in board.delivered:
        board.cancelled.add(request)
        board.calls.pop(request, None)
        board.open.pop(request, None)
        _unplan(board, request)


def _unplan(board: Board, request: int, but: int | None = None) -> None:
    board.is_disturbed = True
    for row in board.couriers:
        if row != but:
            board.drop_steps(row, lambda step: step.request == request)


def _pick_up(board: Board, courier: int, request: int, time: float | None = None) -> None:
    """What a courier holds outranks a cancellation, and a call of the backup vehicle."""
    board.load(request, courier, time)
    board.cancelled.discard(request)
    board.calls.pop(request, None)
    if request in board.placed:
        board.open[request] = None
    _unplan(board, request, but=courier)
    board.drop_steps(courier, lambda step: step[:2] == (PICKUP, request), rides_on=False)


def _done(board: Board, who: object, what: object, stop: object, when: object) -> None:
    courier, request = _row(board, "courier", who), _row(board, "request", what)
    time, kind = read_time(board, when, "time"), str(stop).strip().lower()
    if kind not in (PICKUP, DELIVERY):
        raise CrowdshipError(f"stop: {quote(stop)} is not known. Use pickup or delivery.")
    if board.register.requests[f"no_{kind}"][request]:
        raise CrowdshipError(f"stop: {quote(what)} has no {kind}. Report its one stop.")
    if (holder := board.holders.get(request, courier)) != courier:
        other = board.register.ids["courier"][holder]
        raise CrowdshipError(f"courier: {quote(what)} was picked up by {quote(other)}.")
    if request in board.delivered or (kind == PICKUP and request in board.holders):
        return
    ride = board.next_ride(courier)
    if ride and ride.step[:2] == (kind, request) and abs(time - ride.departure) < SAME_MOMENT:
        board.finish(courier, ride)
        return
    before, step = board.couriers[courier].steps, Step(kind, request)
    board.set_off(courier)
    _pick_up(board, courier, request, time)
    if board.is_last_stop(step):
        board.close(request)
        board.drop_steps(courier, lambda step: step.request == request, rides_on=False)
    state = board.couriers[courier]._replace(has_worked=True)
    if time >= state.since:
        source = state.at if state.set_off_from is None else state.set_off_from
        leg = board.register.leg(courier, source, at := board.place(step))
        # Nobody reports a break, so one counts as taken if there was time for it.
        state = state.rested(
            (p.begin, p.end) for p in (ride.pauses if ride else ()) if p.end <= time
        )
        steps = _steps_after(before, state.steps, kind, request)
        state = state.arrived(at, time, *leg)._replace(steps=steps)
    board.couriers[courier] = state


def _steps_after(before: Steps, after: Steps, kind: str, request: int) -> Steps:
    """A courier who kept to the order goes on as told. Any other waits for the next decision."""
    stops = tuple(step for step in before if step.type != MOVE)
    if stops and stops[0][:2] == (kind, request):
        return stops[1:]
    stops = tuple(step for step in after if step.type != MOVE)
    return (stops[0]._replace(leave=math.inf), *stops[1:]) if stops else ()


def _position(board: Board, who: object, at: object, when: object) -> None:
    courier, time = _row(board, "courier", who), read_time(board, when, "time")
    _place(board, courier, read_place(board, at), time)


def _place(board: Board, row: int, at: Any, time: float) -> None:
    courier = board.couriers[row]
    if time < courier.since:
        return
    steps, source = courier.steps, None
    if steps and steps[0].leave is None:
        steps = steps[0]._replace(leave=board.next_leave(row)), *steps[1:]
    if steps and steps[0].leave < time:  # type: ignore[operator]
        ride = board.next_ride(row) if board.breaks_left(row) else None
        courier = courier.rested(
            (p.begin, p.end) for p in (ride.pauses if ride else ()) if p.begin < time
        )
        source = courier.at if courier.set_off_from is None else courier.set_off_from
    else:
        board.rest_until(row, time)
        courier = board.couriers[row]
    board.couriers[row] = courier._replace(at=at, since=time, steps=steps, set_off_from=source)
    board.is_disturbed = True


def _refuse(board: Board, who: object, what: object) -> None:
    courier, request = _row(board, "courier", who), _row(board, "request", what)
    if board.holders.get(request) != courier:  # or else it came late, and is overtaken
        board.refuse(courier, request)
        board.is_disturbed = True


def _offline(board: Board, who: object) -> None:
    row = _row(board, "courier", who)
    board.couriers[row] = board.couriers[row]._replace(is_offline=True)
    board.drop_steps(row, lambda step: board.holders.get(step.request) != row, rides_on=False)  # type: ignore[arg-type]
    board.is_disturbed = True


_HANDLERS: dict[str, Callable[..., None]] = {
    "request": _request,
    "courier": _courier,
    "cancel": _cancel,
    "done": _done,
    "position": _position,
    "refuse": _refuse,
    "offline": _offline,
}
