"""Tiny problems that catch a method's shortcuts, each with its only optimal routes."""

from crowdship_jax.plan import make_plan


def cost_of(problem, routes):
    """Raises if the routes break a rule."""
    plan = make_plan(
        problem, routes, method="test", seed=0, compile_seconds=0, solve_seconds=0, details={}
    )
    return plan.cost


def request(name, pickup, delivery, backup_cost=100, **fields):
    stops = {"pickup": {"service": 0} | pickup, "delivery": {"service": 0} | delivery}
    return {"id": name, "backup_cost": backup_cost, **stops, **fields}


def on_roads(roads, requests, **courier):
    """One courier at place 0, and only the listed one-way roads."""
    size = 1 + max(map(max, roads))
    minutes = [[0 if a == b else roads.get((a, b)) for b in range(size)] for a in range(size)]
    couriers = [{"id": "c", "origin": 0, "pay": 1, **courier}]
    return {"metric": "matrix", "minutes": minutes, "requests": requests, "couriers": couriers}


def one_trip(delivery, **courier):
    """Six minutes to the pickup, and six more to the delivery."""
    return {
        "requests": [request("a", {"at": [1, 0]}, {"at": [2, 0], **delivery}, weight=5)],
        "couriers": [{"id": "c", "origin": [0, 0], **courier}],
    }


SCENARIOS = {
    "no couriers": (one_trip({}) | {"couriers": []}, []),
    "no requests": (one_trip({}) | {"requests": []}, [[]]),
    "limits met exactly": (one_trip({"latest": 12}, end=12, capacity=5), [[0, 1]]),
    "a hair late": (one_trip({"latest": 11.99999}), [[]]),
    "too heavy": (one_trip({}, capacity=4.999), [[]]),
    "no time to get home": (one_trip({}, destination=[0, 0], end=23), [[]]),
    "the fixed cost outweighs the backup": (one_trip({}, fixed_cost=99), [[]]),
    "each request is reachable only with the other": (
        on_roads(
            {(0, 1): 1, (1, 2): 1, (2, 3): 1, (3, 4): 1},
            [request("a", {"at": 1}, {"at": 3}), request("b", {"at": 2}, {"at": 4})],
        ),
        [[0, 1, 2, 3]],
    ),
    # Both orders of the pickups lead to place 3. The short one waits first and so gets there later.
    "the longer way is the earlier one": (
        on_roads(
            {(0, 1): 1, (1, 2): 3, (2, 3): 3, (0, 2): 5, (2, 1): 5, (1, 3): 1, (3, 4): 5},
            [
                request("a", {"at": 1, "earliest": 10}, {"at": 3}),
                request("b", {"at": 2}, {"at": 4, "latest": 18}),
            ],
        ),
        [[1, 0, 2, 3]],
    ),
    "a loop of free roads is no route": (
        on_roads(
            {(0, 1): 500, (1, 2): 0, (2, 3): 0, (3, 4): 0, (4, 1): 0},
            [request("a", {"at": 1}, {"at": 2}), request("b", {"at": 3}, {"at": 4})],
        ),
        [[]],
    ),
}
