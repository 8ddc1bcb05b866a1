"""The cost model in plain Python, on the problem file's content alone."""

import math
from functools import cache
from itertools import permutations
from math import inf

from crowdship_jax.formats.problems.json_file import to_dict

SLACK = 1e-6
KINDS = ("pickup", "delivery")


class Broken(Exception):
    """A route breaks a rule that nothing excuses."""


class Oracle:
    def __init__(self, problem):
        self.data = to_dict(problem)
        self.requests, self.couriers = self.data["requests"], self.data["couriers"]
        self.stops = [one.get(kind) for kind in KINDS for one in self.requests]
        self.bags = {courier["id"]: frozenset() for courier in self.couriers}
        for index, request in enumerate(self.requests):
            if request.get("on_board"):
                self.bags[request["courier"]] |= {index}
        self.allowed = {courier["id"]: self._least_lateness(courier) for courier in self.couriers}

    def nodes(self, index):
        return [node for node in (index, index + len(self.requests)) if self.stops[node]]

    def only_stop(self, index):
        first, *others = self.nodes(index)
        return None if others else first

    def measure(self, table, vehicle, a, b):
        """A leg's minutes, distances or costs."""
        metric = self.data["metric"]
        if metric == "matrix":
            tables = (
                self.data["profiles"][vehicle["profile"]] if "profile" in vehicle else self.data
            )
            value = tables[table][a][b] if table in tables else 0
            return inf if value is None else value
        if metric == "haversine":
            radius = 6371.0088 if self.data["unit"] == "km" else 3958.7613
            distance = radius * _angle(*a, *b)
        elif metric == "manhattan":
            distance = abs(a[0] - b[0]) + abs(a[1] - b[1])
        else:
            distance = math.dist(a, b)
        return {"minutes": 60 * distance / vehicle["speed"], "distances": distance}.get(table, 0)

    def minutes(self, vehicle, a, b):
        return self.measure("minutes", vehicle, a, b) * vehicle.get("travel_factor", 1)

    def backup_cost(self, index):
        request = self.requests[index]
        if request.get("on_board"):
            return 0.0
        if "backup_cost" in request:
            return request["backup_cost"]
        van = self.data["backup"]
        tour = [van["depot"], *(self.stops[node]["at"] for node in self.nodes(index)), van["depot"]]
        trip = sum(self.minutes(van, tour[leg], tour[leg + 1]) for leg in range(len(tour) - 1))
        return van["pay"] * (trip + van["service"])

    def _least_lateness(self, courier):
        """Of the courier's bag and shift together, from every order; 0 without a bag."""
        bag = [index + len(self.requests) for index in self.bags[courier["id"]]]
        return min(self._drive(courier, order)[1] for order in permutations(bag)) if bag else 0.0

    def _drive(self, courier, nodes):
        try:
            trip = _Trip(self, courier, nodes)
        except Broken:
            return inf, inf
        return trip.cost, trip.late

    def route_cost(self, index, stops):
        """inf if the route breaks a rule."""
        return self._cost(self.couriers[index], list(stops))

    def _cost(self, courier, nodes):
        name, count = courier["id"], len(self.requests)
        taken = {node % count for node in nodes}
        if not taken and not self.bags[name]:
            return 0.0
        is_whole = all([n for n in nodes if n % count == one] == self.nodes(one) for one in taken)
        if not (is_whole and self.bags[name] <= taken and self._may_carry(courier, taken)):
            return inf
        cost, late = self._drive(courier, nodes)
        return cost if late <= self.allowed[name] + SLACK else inf

    def _may_carry(self, courier, indices):
        name = courier["id"]
        return all(
            request.get("courier", name) == name
            and (request.get("on_board") or name not in request.get("refused_by", ()))
            and set(request.get("skills", ())) <= set(courier.get("skills", ()))
            for request in map(self.requests.__getitem__, indices)
        )

    def cheapest_routes(self, courier):
        """The least cost for each set of requests that the courier can serve."""
        count, cheapest = len(self.requests), {}
        free = {one for one in range(count) if self._may_carry(courier, [one])}

        def extend(nodes, taken, due, place, now):
            if not due and (cost := self._cost(courier, nodes)) < cheapest.get(taken, inf):
                cheapest[taken] = cost
            if nodes:
                now = self._soonest_done(courier, place, now, nodes[-1])
                place = self.stops[nodes[-1]]["at"]
            if now == inf:
                return
            for node in due:
                extend([*nodes, node], taken, due - {node}, place, now)
            for one in free - taken:
                first, *others = self.nodes(one)
                extend([*nodes, first], taken | {one}, due | set(others), place, now)

        extend([], frozenset(), frozenset(), courier["origin"], courier["start"])
        return cheapest

    def _soonest_done(self, courier, place, now, node):
        """inf if the stop is late even without set-up, breaks and gaps between windows."""
        stop, request = self.stops[node], self.requests[node % len(self.requests)]
        opens, closes = zip(*_windows(stop), strict=True)
        now = max(now + self.minutes(courier, place, stop["at"]), min(opens)) + stop["service"]
        return now if now <= max(closes) + SLACK or request.get("on_board") else inf


class _Trip:
    """A whole route of requests that the courier may carry. `late` is what a bag may excuse."""

    def __init__(self, oracle, courier, nodes):
        self.oracle, self.courier, count = oracle, courier, len(oracle.requests)
        self.place, self.now = courier["origin"], courier["start"]
        self.cost, self.late = courier["fixed_cost"], 0.0
        self.riding = self.distance = 0.0
        self.breaks = list(courier.get("breaks", ()))
        taken = {node % count: oracle.requests[node % count] for node in nodes}
        self.since = {index: self.now for index, one in taken.items() if "pickup" not in one}
        self.cargo = {index: _size(taken[index], "") for index in self.since}
        self.need(self.holds(self.cargo, courier.get("capacity"), courier.get("capacities")))
        for position, node in enumerate(nodes):
            self.visit(node % count, KINDS[node >= count], is_first=not position)
        ride = self.ride_to(courier["destination"]) if "destination" in courier else 0
        while self.breaks:
            ride = self.pause(ride)
        self.late += max(0, self.now + ride - courier.get("end", inf))
        self.cost += courier.get("pay_per_request", 0) * len(taken)
        totals = {"requests": len(taken), "stops": len(nodes)}
        for key, total in (totals | {"riding": self.riding, "distance": self.distance}).items():
            self.need(total <= courier.get(f"max_{key}", inf) + SLACK)

    @staticmethod
    def need(holds):
        if not holds:
            raise Broken

    @staticmethod
    def holds(cargo, weight, amounts):
        limits = {"": inf if weight is None else weight, **(amounts or {})}
        return all(
            sum(size.get(name, 0) for size in cargo.values()) <= most + SLACK
            for name, most in limits.items()
        )

    def allows_break(self, cargo):
        return self.holds(cargo, self.breaks[0].get("max_load"), self.breaks[0].get("max_amounts"))

    def ride_to(self, place):
        oracle, courier, leg = self.oracle, self.courier, (self.place, place)
        ride, distance = oracle.minutes(courier, *leg), oracle.measure("distances", courier, *leg)
        self.need(ride < inf)
        self.riding, self.distance = self.riding + ride, self.distance + distance
        self.cost += courier["pay"] * ride + courier.get("pay_per_distance", 0) * distance
        self.cost += oracle.measure("costs", courier, *leg)
        self.place = place
        return ride

    def pause(self, ride):
        """Takes the next break; returns what is left of the ride."""
        self.need(self.allows_break(self.cargo))
        pause = self.breaks.pop(0)
        begin = _begin(_windows(pause), self.now, pause["duration"])
        self.need(begin < inf)
        ride, self.now = max(0, ride - (begin - self.now)), begin + pause["duration"]
        return ride

    def visit(self, index, kind, is_first):
        request, courier = self.oracle.requests[index], self.courier
        stop = request[kind]
        setup = stop.get("setup", 0) if stop["at"] != self.place else 0
        work = stop["service"] + setup
        inside = work - setup * stop.get("setup_overruns", False)
        windows = [(max(a, request.get("placed", -inf)), b) for a, b in _windows(stop)]
        cargo = self.cargo | {index: _size(request, "" if kind == "pickup" else "return_")}
        stays = kind == "delivery" or "delivery" not in request
        ride = self.ride_to(stop["at"])
        busy_until = self.now + ride
        while self.breaks and self.rests_first(ride, windows, work, inside, cargo, stays):
            busy_until += self.breaks[0]["duration"]
            ride = self.pause(ride)
        begin = _late_begin(windows, self.now + ride, inside)
        self.now, self.cargo = begin + work, cargo
        self.need(self.holds(cargo, courier.get("capacity"), courier.get("capacities")))
        late = begin + inside - max(b for _, b in windows)
        if kind == "delivery":
            late = max(late, self.now - self.since[index] - request.get("max_ride", inf))
        self.since[index] = self.now
        self.need(late <= SLACK or request.get("on_board"))
        self.late += max(0, late) if request.get("on_board") else 0
        self.cost += courier.get("service_pay", courier["pay"]) * work
        self.cost += courier.get("waiting_pay", 0) * (begin - busy_until) * (not is_first)
        self.cost += stop.get("late_cost", 0) * max(0, self.now - stop.get("target", inf))

    def rests_first(self, ride, windows, work, inside, cargo, stays):
        """The rule of docs/rules.md."""
        if not self.allows_break(self.cargo):
            return False
        slots, minutes = _windows(self.breaks[0]), self.breaks[0]["duration"]
        stop_done = _late_begin(windows, self.now + ride, inside) + work
        rest_last = _begin(slots, stop_done, minutes) + minutes
        rests = _begin(slots, self.now, minutes)
        rest_first = _begin(windows, max(rests, self.now + ride) + minutes, inside) + work
        if inf in (rest_last, rest_first):
            return rest_last == inf
        if not self.allows_break(cargo):
            return stays or rests <= stop_done + SLACK
        if abs(rest_first - rest_last) > SLACK:
            return rest_first < rest_last
        last_rest, last_stop = max(b for _, b in slots), max(b for _, b in windows)
        return rests <= stop_done + SLACK and last_rest - minutes < last_stop - inside - SLACK


def _size(request, prefix):
    return {"": request.get(f"{prefix}weight", 0), **request.get(f"{prefix}amounts", {})}


def _windows(entry):
    given = entry.get("windows") or [(entry["earliest"], entry.get("latest"))]
    return [(opens, inf if closes is None else closes) for opens, closes in given]


def _begin(windows, ready, minutes):
    fitting = (max(ready, a) for a, b in windows if max(ready, a) + minutes <= b + SLACK)
    return min(fitting, default=inf)


def _late_begin(windows, ready, minutes):
    last = max(windows, key=lambda window: window[1])
    return min(_begin(windows, ready, minutes), max(ready, last[0]))


@cache
def _angle(lon, lat, to_lon, to_lat):
    return 2 * math.asin(math.dist(_on_sphere(lon, lat), _on_sphere(to_lon, to_lat)) / 2)


def _on_sphere(lon, lat):
    lon, lat = math.radians(lon), math.radians(lat)
    return math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)


def brute_force(problem):
    """The least total cost, from every order of stops: for up to about five requests."""
    oracle = Oracle(problem)
    fleet = [oracle.cheapest_routes(courier) for courier in oracle.couriers]

    def least(courier, left):
        if courier == len(fleet):
            return sum(oracle.backup_cost(request) for request in left)
        options = fleet[courier].items()
        return min(
            (cost + least(courier + 1, left - taken) for taken, cost in options if taken <= left),
            default=inf,
        )

    return least(0, frozenset(range(problem.num_requests)))
