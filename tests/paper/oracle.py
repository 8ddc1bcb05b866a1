"""Sections 3.2 and 3.4 and Appendix C of the paper in plain Python: lists, loops and float64.

It rides every candidate route from its origin, and shares no code with the package.
"""

import math
from collections import Counter
from itertools import pairwise

from tests.routing.oracle import Model

INSERT, INTRA_ROUTE, INTER_ROUTE, EXCHANGE, DO_NOTHING = range(5)
ROUNDING = 1e-5
NO_LIMIT = 5e8


class PaperOracle(Model):
    """One episode. `settings` has the fields of `PaperEnv`; `events` counts the cases met."""

    def __init__(self, instance, settings):
        super().__init__(instance)
        self.settings = settings
        self.routes = [[] for _ in self.start]
        self.rides = [self.ride(courier, []) for courier in range(len(self.start))]
        self.carrier = {}
        self.lists = {INTRA_ROUTE: [], INTER_ROUTE: [], EXCHANGE: []}
        self.tabu = {}  # (node, next node): the last step in which it is forbidden
        self.steps = 0
        self.best_routes, self.best_cost = list(self.routes), self.total_cost(self.routes)
        self.events = Counter()

        pace = sum(self.pace[courier] for courier in self.couriers) / len(self.couriers)
        direct = {r: pace * self.distance(r, r + self.size) for r in self.requests}
        self.slack = {
            r: min(self.latest[r + self.size] - self.earliest[r] - direct[r], NO_LIMIT)
            if direct[r] < NO_LIMIT
            else -NO_LIMIT
            for r in self.requests
        }
        trips = [direct[r] + self.service[r] + self.service[r + self.size] for r in self.requests]
        trips = [trip for trip in trips if trip < NO_LIMIT]
        self.time_unit = 6 * sum(trips) / len(trips)
        self.coordinates = self.fit_into_square()

    def step(self, action, dice=None):
        """The observation, the reward and the penalty. Random choices take the highest die."""
        self.dice, self.steps = dice, self.steps + 1
        moves = [self.insert, self.intra_route, self.inter_route, self.exchange, lambda: None]
        changed, moved = moves[action]() or ({}, [])
        self.events["made" if changed else "not made", action] += 1

        reward = penalty = 0.0
        old_links = {
            link for courier in changed for link in self.links(courier, self.routes[courier])
        }
        for courier, stops in changed.items():
            reward += self.routing_cost(courier, self.rides[courier])
            self.routes[courier], self.rides[courier] = stops, self.ride(courier, stops)
            reward -= self.routing_cost(courier, self.rides[courier])
            penalty += self.penalty(courier, self.rides[courier])
            old_links -= self.links(courier, stops)
            for request in self.requests_on(courier):
                reward += self.backup_cost[request] * (request not in self.carrier)
                self.carrier[request] = courier
        for link in old_links:
            if self.settings.guided and any(self.touches(link, request) for request in moved):
                self.tabu[link] = self.steps + self.settings.tabu_tenure
        if action == INTER_ROUTE and changed and self.settings.request_times:
            self.rank_anew(list(changed)[1])
        if changed and self.beats_best({}):
            self.best_routes, self.best_cost = list(self.routes), self.cost_with({})
        return self.observe(), reward, penalty

    # Section 3.2.2: the state

    def times_of(self, request):
        if request not in self.carrier:
            picked_up = self.earliest[request] + self.backup_approach[request]
            return picked_up, picked_up + self.backup_ride[request]
        stops, ride = self.routes[self.carrier[request]], self.rides[self.carrier[request]]
        return ride.departures[stops.index(request)], ride.departures[
            stops.index(request + self.size)
        ]

    def unused_time(self, request):
        return min(self.latest[request + self.size] - self.times_of(request)[1], NO_LIMIT)

    def occupation(self, request):
        picked_up, delivered = self.times_of(request)
        return delivered - picked_up

    def remaining_time(self, courier):
        return min(self.end[courier] - self.rides[courier].finish, NO_LIMIT)

    def fit_into_square(self):
        nodes = [r + side for r in self.requests for side in (0, self.size)]
        nodes += map(self.origin, self.couriers)
        xs, ys = zip(*(self.points[node] for node in nodes), strict=True)
        x, y = (min(xs) + max(xs)) / 2, (min(ys) + max(ys)) / 2
        half = max(max(xs) - x, max(ys) - y)
        return {n: ((self.points[n][0] - x) / half, (self.points[n][1] - y) / half) for n in nodes}

    def observe(self):
        requests, couriers = range(self.size), range(len(self.start))

        def neighbour(request, side, offset):
            if request not in self.carrier:
                return None
            stops = self.routes[self.carrier[request]]
            return stops[stops.index(request + side) + offset]

        def scaled(minutes):
            return max(-1, min(1, minutes / self.time_unit))

        nodes = list(range(2 * self.size + len(self.start)))
        nodes += [neighbour(request, 0, 1) for request in requests]
        nodes += [neighbour(request, self.size, -1) for request in requests]
        nodes += [stops[0] if stops else None for stops in self.routes]
        values = [value for node in nodes for value in self.coordinates.get(node, (0, 0))]
        if self.settings.request_times:
            waiting = set(self.waiting())
            values += [max(scaled(self.slack[r]), 0) - 2 if r in waiting else 0 for r in requests]
            for minutes in (self.unused_time, self.occupation):
                values += [scaled(minutes(r)) * self.request_mask[r] for r in requests]
        if self.settings.courier_times:
            values += [scaled(self.rides[k].finish - self.start[k]) for k in couriers]
            values += [scaled(ride.lateness) for ride in self.rides]
            values += [scaled(self.remaining_time(k)) * self.courier_mask[k] for k in couriers]
        return values + [min(ride.overloads / 2, 2) for ride in self.rides]

    # Section 3.2.3 and Appendix C: the moves, each giving {courier: new route}, [moved requests]

    def insert(self):
        requests = self.ranked(self.waiting(), lambda request: -self.slack[request])
        if not self.settings.guided:
            changed = requests and self.append_at_random(requests[0], self.couriers)
            return changed and (changed, [])
        for tried, request in enumerate(requests):
            for passed, courier in enumerate(self.by_distance(request, self.couriers)):
                if stops := self.best_place(courier, self.routes[courier], request):
                    self.events.update({"later request": tried > 0, "farther route": passed > 0})
                    return {courier: stops}, []
        return None

    def intra_route(self):
        if not (couriers := self.take_routes(INTRA_ROUTE, 1)):
            return None
        (courier,) = couriers
        stops = self.routes[courier]
        limit = self.routing_cost(courier, self.rides[courier]) * (1 - ROUNDING)

        def move(obey_tabu):
            options = []
            for request in self.requests_on(courier):
                if new := self.best_place(
                    courier, self.without(stops, request), request, obey_tabu
                ):
                    options.append((self.ride(courier, new).cost, request, new))
            if not self.settings.guided:
                options = [option for option in options if option[0] < limit]
                options = sorted(options, key=lambda option: -self.dice.request[option[1]])[:1]
            least = min((cost for cost, _, _ in options), default=0)
            for cost, request, new in options:
                if cost <= least * (1 + ROUNDING):
                    return ({courier: new}, [request]) if cost < limit else None
            return None

        return self.under_rule_2(move)

    def inter_route(self):
        if not (couriers := self.take_routes(INTER_ROUTE, 1)):
            return None
        (source,) = couriers
        request = self.ranked(self.requests_on(source), self.occupation)[0]
        shorter = self.without(self.routes[source], request)
        ride = self.ride(source, shorter)
        if not ride.has_roads or (self.rides[source].feasible and not ride.feasible):
            self.events["removal spoils the route"] += 1
            return None
        others = [courier for courier in self.couriers if courier != source]
        if not self.settings.guided:
            changed = self.append_at_random(request, others)
            return changed and ({source: shorter, **changed}, [request])

        def move(obey_tabu):
            for target in self.by_distance(request, others)[:1]:
                if longer := self.best_place(target, self.routes[target], request, obey_tabu):
                    return {source: shorter, target: longer}, [request]
            return None

        return self.under_rule_2(move)

    def exchange(self):
        if not (couriers := self.take_routes(EXCHANGE, 2)):
            return None
        requests = [self.ranked(self.requests_on(k), self.unused_time)[0] for k in couriers]

        def receive(courier, leaving, joining, obey_tabu):
            if not self.settings.guided:
                swap = {leaving: joining, leaving + self.size: joining + self.size}
                stops = [swap.get(stop, stop) for stop in self.routes[courier]]
                return self.ride(courier, stops).has_roads and stops
            shorter = self.without(self.routes[courier], leaving)
            appended = [*shorter, joining, joining + self.size]
            best = self.best_place(courier, shorter, joining, obey_tabu)
            ride = self.ride(courier, appended)
            if not ride.has_roads or (obey_tabu and self.is_tabu(courier, appended, joining)):
                return best
            is_cheaper = best and self.ride(courier, best).cost < self.routing_cost(courier, ride)
            return best if is_cheaper else appended

        def move(obey_tabu):
            swaps = zip(couriers, requests, reversed(requests), strict=True)
            changed = {swap[0]: receive(*swap, obey_tabu) for swap in swaps}
            return (changed, requests) if all(changed.values()) else None

        return self.under_rule_2(move)

    def best_place(self, courier, stops, request, obey_tabu=False):
        best, least = None, math.inf
        for delivery_at in range(len(stops) + 1):
            for pickup_at in range(delivery_at + 1):
                new = self.placed(stops, request, pickup_at, delivery_at)
                ride = self.ride(courier, new)
                is_better = ride.feasible and ride.cost < least
                if is_better and not (obey_tabu and self.is_tabu(courier, new, request)):
                    best, least = new, ride.cost
        return best

    def append_at_random(self, request, couriers):
        for courier in sorted(couriers, key=lambda courier: -self.dice.target[courier]):
            stops = [*self.routes[courier], request, request + self.size]
            if self.ride(courier, stops).feasible:
                return {courier: stops}
        return None

    def by_distance(self, request, couriers):
        def distance(courier):
            return self.distance([self.origin(courier), *self.routes[courier]][-1], request)

        return sorted(couriers, key=distance)

    def ranked(self, requests, measure):
        if not (self.settings.guided and self.settings.request_times):
            measure = self.dice.request.__getitem__
        return sorted(requests, key=lambda request: (-measure(request), request))

    def waiting(self):
        return [request for request in self.requests if request not in self.carrier]

    def requests_on(self, courier):
        return [stop for stop in self.routes[courier] if stop < self.size]

    # Section 3.2.4: costs

    def penalty(self, courier, ride):
        return self.pay[courier] * (
            self.settings.lateness_penalty * ride.lateness
            + self.settings.overtime_penalty * ride.overtime
            + self.settings.overload_penalty * ride.overloads
        )

    def routing_cost(self, courier, ride):
        return ride.cost + self.penalty(courier, ride)

    def rides_with(self, changed):
        return [self.ride(k, changed[k]) if k in changed else r for k, r in enumerate(self.rides)]

    def cost_with(self, changed):
        backup = sum(self.backup_cost[request] for request in self.waiting())
        return backup + sum(ride.cost for ride in self.rides_with(changed))

    def beats_best(self, changed):
        limit = self.best_cost - ROUNDING * sum(ride.cost for ride in self.rides)
        return all(r.feasible for r in self.rides_with(changed)) and self.cost_with(changed) < limit

    # Section 3.4: the rules

    def priority(self, action, courier):
        if not (
            self.settings.courier_times if action == INTRA_ROUTE else self.settings.request_times
        ):
            return self.dice.courier[courier]
        if action == INTRA_ROUTE:
            return self.remaining_time(courier)
        if action == EXCHANGE:
            return max(map(self.unused_time, self.requests_on(courier)))
        if not self.settings.priority_lists:
            return max(map(self.occupation, self.requests_on(courier)))
        return self.rides[courier].departures[-1] - self.rides[courier].departures[0]

    def take_routes(self, action, count):
        listed = [entry for entry in self.lists[action] if self.routes[entry[1]]]
        if len(listed) < count or not self.settings.priority_lists:
            listed = sorted((-self.priority(action, k), k) for k in self.couriers if self.routes[k])
        self.lists[action] = listed[count:]
        return [courier for _, courier in listed[:count]] if len(listed) >= count else None

    def rank_anew(self, receiver):
        self.lists[INTER_ROUTE] = sorted(
            (-self.priority(INTER_ROUTE, courier) if courier == receiver else rank, courier)
            for rank, courier in self.lists[INTER_ROUTE]
        )

    def links(self, courier, stops):
        return set(pairwise([self.origin(courier), *stops]))

    def touches(self, link, request):
        return request in link or request + self.size in link

    def is_tabu(self, courier, stops, request):
        return any(
            self.touches(link, request) and self.tabu.get(link, 0) >= self.steps
            for link in self.links(courier, stops)
        )

    def under_rule_2(self, move):
        allowed = move(True)
        if max(self.tabu.values(), default=0) < self.steps or (free := move(False)) == allowed:
            return allowed
        overrides = bool(free) and self.beats_best(free[0])
        self.events["tabu overridden" if overrides else "tabu obeyed"] += 1
        return free if overrides else allowed
