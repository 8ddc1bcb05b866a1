"""Schedules and insertions against the plain-Python cost model."""

import jax
import numpy as np
import pytest

from crowdship_jax.routing.insertion import best_insertion, insertion_costs, may_append, may_insert
from crowdship_jax.routing.routes import insert_request, remove_request
from crowdship_jax.routing.schedule import schedule_route
from tests.routing.oracle import Model, padded, rich_instance

SIZE = 8


@jax.jit
def examine(instance, courier, stops, request):
    schedule = schedule_route(instance, courier, stops)
    best = best_insertion(instance, schedule, request)
    longer = insert_request(stops, request, best.pickup_at, best.delivery_at, instance.num_requests)
    restored = remove_request(longer, request, instance.num_requests)
    verdicts = may_insert(instance, schedule, request), may_append(instance, schedule, request)
    return schedule, insertion_costs(instance, schedule, request), best, longer, restored, verdicts


def random_cases(metric):
    """Routes of up to four requests, many of them infeasible, and one more request."""
    rng = np.random.default_rng(0)
    for seed in range(60):
        instance = rich_instance(seed, metric)
        model = Model(instance)
        for courier in model.couriers * 4:
            request, *others = rng.permutation(model.size)[: rng.integers(1, 6)].tolist()
            stops = []
            for other in others:
                stops = model.placed(stops, other, *sorted(rng.integers(0, len(stops) + 1, 2)))
            found = jax.device_get(examine(instance, courier, padded(stops, SIZE), request))
            yield model, courier, stops, request, found


@pytest.mark.parametrize("metric", ["euclidean", "matrix"])
def test_schedules_match_the_model(metric):
    verdicts = set()
    for model, courier, stops, _, (schedule, *_) in random_cases(metric):
        ride = model.ride(courier, stops)
        assert schedule.feasible == ride.feasible
        verdicts.add(ride.feasible)
        if ride.has_roads:
            assert schedule.departure[: len(stops)] == pytest.approx(ride.departures, abs=1e-3)
            for name in ("finish", "cost", "lateness", "overtime", "overloads"):
                assert getattr(schedule, name) == pytest.approx(getattr(ride, name), abs=1e-3)
    assert verdicts == {True, False}


@pytest.mark.parametrize("metric", ["euclidean", "matrix"])
def test_every_place_is_judged_as_by_riding_the_new_route(metric):
    mended = 0
    for model, courier, stops, request, found in random_cases(metric):
        _, costs, best, longer, restored, (fits, fits_at_end) = found
        before = model.ride(courier, stops)
        expected = np.full((SIZE, SIZE), np.inf)
        for delivery_at in range(len(stops) + 1 if len(stops) < SIZE else 0):
            for pickup_at in range(delivery_at + 1):
                ride = model.ride(courier, model.placed(stops, request, pickup_at, delivery_at))
                if ride.feasible:
                    expected[delivery_at, pickup_at] = ride.cost - before.cost
        np.testing.assert_allclose(costs, expected, atol=1e-3, rtol=1e-5)
        assert fits == np.isfinite(expected).any()
        assert fits_at_end == np.isfinite(expected.diagonal()[len(stops) : len(stops) + 1]).any()
        if np.isfinite(best.cost):
            mended += not before.feasible
            assert costs[best.delivery_at, best.pickup_at] == best.cost == costs.min()
            route = model.placed(stops, request, best.pickup_at, best.delivery_at)
            assert longer.tolist() == padded(route, SIZE).tolist()
            assert restored.tolist() == padded(stops, SIZE).tolist()
    assert (mended > 0) == (metric == "matrix"), "only a shortcut can mend a late route"


@pytest.mark.parametrize("mask", ["request_mask", "courier_mask"])
def test_padding_is_never_inserted(mask):
    instance = rich_instance(1, "euclidean")
    assert np.isfinite(examine(instance, 0, padded([], SIZE), 0)[2].cost)
    instance = instance.replace(**{mask: ~getattr(instance, mask)})
    assert np.isinf(examine(instance, 0, padded([], SIZE), 0)[2].cost)
