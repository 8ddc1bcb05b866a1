"""Seeded inputs in VROOM's format."""

import random

KEYS = (
    *("amounts", "skills", "priority", "windows", "setup", "costs", "speed_factor", "limits"),
    *("profiles", "cost matrix", "breaks", "max_load", "deprecated", "descriptions", "epoch"),
)


def vroom_input(seed, keys, jobs=5, shipments=2, vehicles=3):
    rng, size = random.Random(seed), 7
    day = 1_790_000_000 * ("epoch" in keys)

    def table(low, high):
        return [[rng.randint(low, high) * (a != b) for b in range(size)] for a in range(size)]

    def given(key, chance=0.7, **values):
        return values if key in keys and rng.random() < chance else {}

    def sizes(low, high):
        return [rng.randint(low, high) for _ in range(2)]

    def windows(length):
        opens = day + rng.randint(0, 4000)
        both = [[opens, opens + length], [opens + 2 * length, opens + 3 * length]]
        return both[: rng.randint(1, 2)]

    def task(number):
        row = rng.randrange(size)
        return (
            {"id": number, "location_index": row, "service": rng.randint(0, 300)}
            | given("windows", time_windows=windows(1500))
            | given("setup", setup=rng.randint(1, 400))
            | given("descriptions", description=f"task {number}", location=[4.8 + row / 100, 52.3])
        )

    def needs():
        skills = given("skills", 0.4, skills=rng.sample([1, 2, 3], rng.randint(1, 2)))
        return skills | given("priority", priority=rng.randint(0, 100))

    def job(number):
        loads = given("amounts", delivery=sizes(0, 5)) | given("amounts", 0.5, pickup=sizes(0, 5))
        return task(number) | needs() | (given("deprecated", amount=sizes(0, 5)) or loads)

    def shipment(number):
        ends = {"pickup": task(number), "delivery": task(number + 1)}
        return ends | needs() | given("amounts", amount=sizes(0, 5))

    def pause(number):
        opens = day + 2500 * number + rng.randint(0, 1000)
        times = {"service": rng.randint(0, 600), "time_windows": [[opens, opens + 1200]]}
        return {"id": number, **times, **given("max_load", 0.5, max_load=sizes(0, 8))}

    def vehicle(number):
        ends = rng.choice([["start"], ["end"], ["start", "end"]])
        costs = {"fixed": rng.randint(0, 900), "per_task_hour": rng.choice([0, 1000])}
        if "cost matrix" not in keys:
            costs |= {"per_hour": rng.randint(1000, 5000), "per_km": rng.randint(0, 90)}
        has_loads = {"amounts", "deprecated", "max_load"} & set(keys)
        return (
            {"id": number, **{f"{end}_index": rng.randrange(size) for end in ends}}
            | ({"capacity": sizes(4, 12)} if has_loads else {})
            | ({"time_window": [day + rng.randint(0, 500), day + 12_000]} if day else {})
            | given("windows", time_window=[day + rng.randint(0, 500), day + 9000])
            | given("skills", skills=rng.sample([1, 2, 3], 2))
            | given("costs", 1, costs=costs)
            | given("speed_factor", speed_factor=rng.choice([0.7, 0.85, 1.3, 1.6, 3]))
            | given("limits", max_tasks=rng.randint(2, 5))
            | given("limits", max_travel_time=rng.randint(1000, 3000))
            | given("limits", max_distance=rng.randint(5000, 20_000))
            | given("profiles", 0.5, profile="bike")
            | given("breaks", 0.9, breaks=[pause(n) for n in range(rng.randint(1, 2))])
            | given("descriptions", description=f"vehicle {number}")
        )

    def tables():
        has_distances = {"costs", "limits"} & set(keys)
        distances = {"distances": table(500, 6000)} if has_distances else {}
        return {"durations": table(100, 900), **distances} | given(
            "cost matrix", 1, costs=table(1, 50)
        )

    data = {
        "jobs": [job(number) for number in range(jobs)],
        "shipments": [shipment(number) for number in range(shipments)],
        "vehicles": [vehicle(number) for number in range(vehicles)],
    }
    if "deprecated" in keys and not {"profiles", "costs", "limits", "cost matrix"} & set(keys):
        return data | {"matrix": table(100, 900)}
    return data | {"matrices": {name: tables() for name in ("car", "bike")}}
