"""The rules of real fleets, added at random to a problem file's content."""

FLEET_RULES = (
    *("one_stop", "returns", "skills", "amounts", "windows", "setup", "max_ride", "breaks"),
    *("pay_per_request", "pay_per_distance", "waiting_pay", "service_pay", "leg_costs"),
    *("max_requests", "max_stops", "max_riding", "max_distance", "profile", "travel_factor"),
)
SKILLS = ("cold", "heavy", "id check")
AMOUNTS = ("litres", "boxes")


def add_fleet_rules(data, rng, rules):
    """Whoever has parcels on board keeps the means to deliver them."""
    draw = _Draw(data, rng, rules)
    if "minutes" in data:
        draw.tables()
    for request in data["requests"]:
        draw.request(request)
    for courier in data["couriers"]:
        draw.courier(courier)


class _Draw:
    def __init__(self, data, rng, rules):
        self.data, self.rng, self.rules = data, rng, rules
        self.day = min(courier["start"] for courier in data["couriers"])
        self.places = [courier["origin"] for courier in data["couriers"]]

    def uses(self, rule, chance):
        return self.rng.random() < chance and rule in self.rules

    def between(self, low, high):
        return round(self.rng.uniform(low, high), 2)

    def amounts(self, low, high):
        names = self.rng.sample(AMOUNTS, self.rng.randint(1, 2))
        return {name: self.between(low, high) for name in names}

    def windows(self, count, shortest, longest):
        """Now and then they overlap, and they come in any order."""
        opens, windows = self.day + self.between(0, 30), []
        for _ in range(count):
            windows.append([round(opens, 2), round(opens + self.between(shortest, longest), 2)])
            opens = max(windows[-1][1] + self.between(-4, 25), opens)
        return self.rng.sample(windows, count)

    def tables(self):
        def table(low, high):
            rows = self.data["minutes"]
            return [[self.between(low, high) for _ in row] for row in rows]

        def others():
            has_distances = {"pay_per_distance", "max_distance"} & set(self.rules)
            tables = {"distances": table(0, 4)} if has_distances else {}
            return tables | ({"costs": table(0, 2)} if self.uses("leg_costs", 0.7) else {})

        self.data |= others()
        if "profile" in self.rules:
            self.data["profiles"] = {
                name: {"minutes": table(0, most), **others()}
                for name, most in (("bike", 25), ("van", 10))
            }
            self.data["profiles"]["bike"]["minutes"][0][1] = None

    def request(self, request):
        rng, is_on_board = self.rng, request.get("on_board")
        if not is_on_board and self.uses("one_stop", 0.5):
            del request[rng.choice(["pickup", "pickup", "delivery"])]
        if self.uses("skills", 0.4):
            request["skills"] = rng.sample(SKILLS, rng.choice([1, 1, 2]))
        if self.uses("amounts", 0.7):
            request["amounts"] = self.amounts(0, 6)
        if "delivery" in request and not is_on_board and self.uses("returns", 0.4):
            request["return_weight"] = self.between(0, 7)
            if self.uses("amounts", 0.5):
                request["return_amounts"] = self.amounts(0, 6)
        if "delivery" in request and self.uses("max_ride", 0.5):
            request["max_ride"] = self.between(8, 50)
        for stop in (request[kind] for kind in ("pickup", "delivery") if kind in request):
            if self.uses("windows", 0.45):
                stop.pop("earliest", None), stop.pop("latest", None)
                stop["windows"] = self.windows(rng.randint(2, 3), 3, 25)
            if self.uses("setup", 0.6):
                stop["setup"] = self.between(0.5, 6)
                if rng.random() < 0.3:
                    stop["setup_overruns"] = True
            if self.uses("setup", 0.4) and not is_on_board:
                stop["at"] = rng.choice(self.places)
            self.places.append(stop["at"])

    def courier(self, courier):
        rng, requests = self.rng, self.data["requests"]
        bag = [one for one in requests if one.get("on_board") and one["courier"] == courier["id"]]
        if "skills" in self.rules:
            needed = (skill for one in bag for skill in one.get("skills", ()))
            courier["skills"] = sorted({*rng.sample(SKILLS, rng.randint(0, 3)), *needed})
        if self.uses("amounts", 0.8):
            courier["capacities"] = {
                name: most + sum(one.get("amounts", {}).get(name, 0) for one in bag)
                for name, most in self.amounts(3, 10).items()
            }
        for key, low, high in (
            ("pay_per_request", 0, 3),
            ("pay_per_distance", 0, 0.8),
            ("waiting_pay", 0.02, 0.4),
            ("service_pay", 0, 0.5),
            ("travel_factor", 0.5, 1.5),
        ):
            if self.uses(key, 0.6):
                courier[key] = self.between(low, high)
        for key, most in ("max_requests", 3), ("max_stops", 5):
            if self.uses(key, 0.5):
                courier[key] = len(bag) + rng.randint(1, most)
        for key, low, high, each in ("max_riding", 15, 70, 100), ("max_distance", 3, 14, 10):
            if self.uses(key, 0.5):
                courier[key] = self.between(low, high) + each * (len(bag) + bool(bag))
        if "profiles" in self.data and rng.random() < 0.7:
            courier["profile"] = "van" if bag else rng.choice(["bike", "van"])
        if self.uses("breaks", 0.7):
            courier["breaks"] = self.breaks(has_bag=bool(bag))

    def breaks(self, has_bag):
        breaks = []
        for number in range(self.rng.choice([1, 1, 2])):
            windows = self.windows(self.rng.choice([1, 1, 2]), 12, 45)
            windows = [[round(end + 25 * number, 2) for end in window] for window in windows]
            pause = {"duration": self.between(2, 12), "windows": windows}
            if has_bag:
                windows[0][1] = None
            elif self.rng.random() < 0.3:
                pause["max_load"] = self.rng.choice([0, self.between(0, 6)])
            elif self.uses("amounts", 0.3):
                pause["max_amounts"] = self.amounts(0, 4)
            breaks.append(pause)
        return breaks
