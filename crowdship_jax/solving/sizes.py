"""The padded sizes that problems share, so that few programs are compiled."""

from __future__ import annotations

from typing import NamedTuple


class Size(NamedTuple):
    requests: int
    couriers: int
    max_stops: int  # the padded length of a route; 0 for linked routes, which have none


def coarse_bucket(requests: int, couriers: int) -> tuple[int, int]:
    """For a method that spends no time on padding."""
    padded = min(_power_of_two(max(requests, 64)), -(-max(requests, 1) // 1024) * 1024)
    return padded, _power_of_two(max(couriers, min(padded // 2, 1024)))


def fine_bucket(requests: int, couriers: int) -> tuple[int, int]:
    """At least 8 of each, and four sizes to a doubling."""

    def padded(number: int) -> int:
        step = max(_power_of_two(max(number, 1)) // 8, 8)
        return max(-(-number // step), 1) * step

    return padded(requests), padded(couriers)


def route_capacity(requests: int, couriers: int, longest_route: int = 0) -> int:
    """A padded route length to start from: room for three times a fair share of the requests."""
    wanted = min(requests + 1, -(-3 * requests // max(couriers, 1)))
    return _power_of_two(max(16, 2 * wanted, longest_route + 2))


def _power_of_two(number: int) -> int:
    return 1 << (number - 1).bit_length()
