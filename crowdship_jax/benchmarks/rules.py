"""What the fleet rules cost the search: a round's time with all of them, and with none."""

from __future__ import annotations

from typing import Any

import numpy as np

from crowdship_jax.benchmarks.common import generated, print_table, timed_solve
from crowdship_jax.formats import from_dict, to_dict
from crowdship_jax.model.problem import Problem
from crowdship_jax.routing.generator import Generator

ROUNDS, TURNS = 10_000, 9


def run() -> None:
    rows = []
    for requests, couriers in (50, 22), (200, 70), (1000, 350):
        [plain] = generated(Generator(requests, couriers), 1, 1)
        pair = plain, with_all_rules(plain)
        # In turns, since the machine's speed drifts.
        times = np.array([[_round_time(problem) for problem in pair] for _ in range(TURNS)])
        without, under = 1e6 * np.median(times, 0)
        ratio = np.median(times[:, 1] / times[:, 0])
        rows.append([f"{requests} × {couriers}", f"{without:.1f}", f"{under:.1f}", f"{ratio:.2f}"])
    print_table(["Requests × couriers", "No rule, µs a round", "All rules", "Ratio"], rows)


def _round_time(problem: Problem) -> float:
    none, many = (timed_solve(problem, rounds=n, policy="fixed")[1] for n in (0, ROUNDS))
    return (many - none) / ROUNDS


def with_all_rules(problem: Problem) -> Problem:
    """One of the paper's problems, with each rule on every courier or on many of the requests."""
    data, rng = to_dict(problem), np.random.default_rng(0)
    for request in data["requests"]:
        _add_to_request(request, rng)
    for number, courier in enumerate(data["couriers"]):
        courier |= {
            "skills": ["cold"] * (number % 2),
            "capacities": {"litres": 30},
            "pay_per_request": 0.1,
            "pay_per_distance": 0.05,
            "waiting_pay": 0.05,
            "max_requests": 7,
            "max_riding": 100,
            "max_distance": 16,
            "breaks": [{"duration": 5, "windows": [[30, 70]]}],
        }
    return from_dict(data)


def _add_to_request(request: dict[str, Any], rng: np.random.Generator) -> None:
    delivery, kind = request["delivery"], rng.random()
    request |= {"amounts": {"litres": rng.uniform(4, 16)}, "max_ride": 70}
    request["skills"] = ["cold"] * (rng.random() < 0.2)
    request["pickup"]["setup"] = delivery["setup"] = 0.5
    delivery |= {"target": 80, "late_cost": 0.05}
    if rng.random() < 0.5:
        delivery.pop("earliest", None)
        delivery["windows"] = [[0, 50], [60, delivery.pop("latest")]]
    if kind < 0.2:
        del request["pickup" if kind < 0.15 else "delivery"]
