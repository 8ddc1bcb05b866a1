import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import crowdship_jax as cs
from crowdship_jax.envs.dispatch.choosing import RuleChoiceEnv
from crowdship_jax.envs.dispatch.controllers import FIXED, MYOPIC
from crowdship_jax.envs.dispatch.decision import Order
from crowdship_jax.envs.dispatch.env import DispatchAction
from crowdship_jax.envs.dispatch.ledger import blank_ledger, enter, fates
from crowdship_jax.envs.dispatch.observation import DAY_FEATURES, REQUEST_FEATURES
from crowdship_jax.envs.dispatch.state import is_over
from crowdship_jax.routing.routes import EMPTY
from tests.live.days import live_day

ENV = cs.DispatchEnv(open_requests=24, open_couriers=12, effort=40)
SIZE = 30, 10
KEYS = jax.random.split(jax.random.key(0), 4)


def as_day(data, **options):
    return cs.to_day(cs.from_dict(data | {"backup": {"depot": [0, 0]}}), *SIZE, **options)


def floats(rule):
    return jax.tree.map(np.float32, rule)


@pytest.fixture(scope="module")
def episode():
    """Every state and time step of a day, and of five steps after its end."""
    reset = jax.jit(ENV.reset)
    step = jax.jit(chex.assert_max_traces(ENV.step, n=1))

    def play(day, key=KEYS[0], rule=FIXED):
        history = [reset(day, key)]
        while sum(bool(time_step.done) for _, time_step in history[-6:]) < 6:
            history.append(step(history[-1][0], floats(rule)))
        return jax.tree.map(
            lambda *leaves: np.stack(leaves),
            *((state._replace(key=0, day=0), time_step) for state, time_step in history),
        )

    return play


@pytest.mark.parametrize("seed", range(3))
def test_each_request_ends_once_and_the_rewards_add_up_to_the_cost(episode, seed):
    states, steps = episode(as_day(live_day(seed), refusals=0.25 * seed))
    assert states.outcomes[-1].sum() == SIZE[0]
    assert steps.reward.sum() == pytest.approx(-steps.cost[-1], rel=1e-5)
    assert not steps.reward[-5:].any() and len(set(states.now[-6:])) == 1
    assert (states.offers[-1, 1] > 0) == (seed > 0)
    assert all(np.abs(part).max() <= 4 for part in steps.observation[:3])


def test_a_stop_under_way_never_changes_and_a_parcel_stays_in_its_bag(episode):
    states, _ = episode(as_day(live_day(3), refusals=0.2))
    rides, bags = {}, {}
    for until, fleet, requests, is_aboard, allowed in zip(
        np.append(0, states.now[:-1]) + ENV.every,
        zip(*states.fleet, strict=True),
        states.request,
        states.is_aboard,
        states.may_carry,
        strict=True,
    ):
        number, _, at, free_at, _ = fleet
        for slot in np.flatnonzero(number != EMPTY):
            before = rides.get(number[slot], (0, 0))
            assert before[1] < until or before == (at[slot], free_at[slot])
            rides[number[slot]] = at[slot], free_at[slot]
        for slot in np.flatnonzero(is_aboard):
            [holder] = number[allowed[slot]]
            assert bags.setdefault(requests[slot], holder) == holder
    assert len(bags) > 15


@pytest.mark.parametrize("seed", range(3))
def test_it_charges_what_the_host_does_for_the_same_choices(episode, seed):
    """With few requests and many rounds, both find the best plan at every decision."""
    data = live_day(seed)
    data["requests"][7:] = []
    for request in data["requests"]:
        request["delivery"].setdefault("latest", request["placed"] + 90)
    data["requests"][0] |= {"courier": "c1"}
    data["requests"][1]["delivery"] |= {"target": data["requests"][1]["placed"], "late_cost": 0.05}
    log = cs.simulate(
        cs.from_dict(data | {"backup": {"depot": [0, 0]}}), policy="myopic", rounds=500
    )
    assert episode(as_day(data), rule=MYOPIC)[1].cost[-1] == pytest.approx(log.cost, rel=1e-4)


def test_days_that_agree_up_to_a_minute_are_played_alike_up_to_it(episode):
    data = live_day(0)
    other = data | {"requests": [row for row in data["requests"] if not 70 < row["placed"] < 100]}
    first, second = (episode(as_day(day, refusals=0.2))[0] for day in (data, other))
    shared = (first.now <= 70).sum()
    np.testing.assert_array_equal(first.cost[:shared], second.cost[:shared])
    assert 0 < first.cost[shared - 1] < second.cost[-1] != first.cost[-1]


def test_vmap_equals_a_loop(episode):
    days = [as_day(live_day(seed), refusals=0.1) for seed in range(3)]
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *days)
    results = jax.jit(jax.vmap(ENV.play, (None, 0, 0)))(floats(FIXED), batch, KEYS[:3])
    looped = [episode(day, key)[1].cost[-1] for day, key in zip(days, KEYS, strict=False)]
    np.testing.assert_allclose(results.cost, looped, rtol=1e-5)


def test_plain_arrays_and_the_choices_of_a_dqn_are_actions_too():
    def first_steps(key):
        day = cs.DayGenerator(10, 20, 8)(key)
        state, first = ENV.reset(day, key)
        action = DispatchAction(MYOPIC.prices(first.observation), jnp.full(12, Order.GO))
        choices = RuleChoiceEnv(ENV)
        return ENV.step(state, action)[1], choices.step(choices.reset(day, key)[0], 1)[1]

    plain, chosen = jax.eval_shape(first_steps, KEYS[0])
    seen = plain.observation
    assert seen.requests.shape == (24, len(REQUEST_FEATURES))
    assert chosen.observation.shape == seen.day.shape


def test_the_ledger_splits_the_riding_and_gives_each_requests_detour():
    @jax.jit
    def play(day):
        def turn(carry):
            after, decision, is_begun = ENV.turn(carry[0], floats(FIXED))
            return after, enter(carry[1], carry[0], decision.trace.stops, is_begun)

        carry = ENV.first_state(day, KEYS[0]), blank_ledger(day.instance)
        state, ledger = jax.lax.while_loop(lambda carry: ~is_over(carry[0]), turn, carry)
        return state.outcomes, ledger, fates(day.instance, ledger)

    day, count = as_day(live_day(1), refusals=0.2), SIZE[0]
    outcomes, ledger, fate = jax.device_get(play(day))
    assert fate.is_backup.sum() == outcomes[1] and outcomes[0] > 15
    instance = jax.tree.map(np.asarray, day.instance)

    def riding(courier, stops):
        nodes = [2 * count + courier, *stops]
        nodes += [2 * count + SIZE[1] + courier] * bool(instance.has_destination[courier])
        legs = np.diff(instance.points[nodes], axis=0)
        return instance.pace[courier] * np.linalg.norm(legs, axis=1)

    for courier in set(ledger.courier) - {EMPTY}:
        stops = sorted(np.flatnonzero(ledger.courier == courier), key=ledger.departure.__getitem__)
        own, legs = [stop for stop in stops if stop < count], riding(courier, stops)
        assert fate.share[own].sum() == pytest.approx(legs[: len(stops)].sum(), rel=1e-3)
        for request in own:
            without = riding(courier, [stop for stop in stops if stop % count != request])
            assert fate.detour[request] == pytest.approx(legs.sum() - without.sum(), abs=1e-2)


def test_the_rate_of_orders_is_seen_alike_on_a_quiet_and_on_a_busy_day():
    def rush(rate):
        order = {"pickup": {"at": [0, 0]}, "delivery": {"at": [1, 0]}}
        orders = [order | {"id": f"r{n}", "placed": 1 + n / rate} for n in range(200 * rate)]
        day = cs.from_dict({"requests": orders, "couriers": [{"id": "c", "origin": [0, 0]}]})
        state = ENV.first_state(cs.to_day(day, 1600, 1), KEYS[0])
        orders = state.orders._replace(taken=200 * rate - 1)
        return observe(state._replace(now=jnp.float32(201), orders=orders))[
            DAY_FEATURES.index("rush")
        ]

    observe = jax.jit(lambda state: ENV.observe(state).day)
    assert abs(rush(1)) < 0.15 and abs(rush(8)) < 0.15


def test_the_generator_draws_days_of_many_kinds():
    days = jax.device_get(jax.jit(jax.vmap(cs.DayGenerator()))(jax.random.split(KEYS[0], 80)))
    instance, count = days.instance, days.placed.shape[1]
    shops = [len(np.unique(points[:count], axis=0)) for points in instance.points]
    windows = (instance.latest[:, count:] - days.placed).mean(1)
    hours = np.where(instance.courier_mask, instance.end - instance.start, 0).sum(1)
    for kind in (
        np.less(shops, count / 2),
        (instance.earliest[:, :count] > days.placed).any(1),
        windows < 65,
        windows > 120,
        (days.announced < instance.start).mean(1) > 0.5,
        hours / instance.request_mask.sum(1) < 25,
        days.refusals > 0,
    ):
        assert 0 < kind.sum() < len(kind)
    assert (days.last_call > days.placed).mean() > 0.99
