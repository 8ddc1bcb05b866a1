"""A method that costs nothing to compile, on a clock that only the test moves."""

import threading
from collections import defaultdict
from dataclasses import dataclass
from types import SimpleNamespace

import jax.numpy as jnp
import pytest

import crowdship_jax as cs
from crowdship_jax.cli import main
from crowdship_jax.model import plan as plans
from crowdship_jax.routing.routes import EMPTY, Routes
from crowdship_jax.routing.solver import Outcome
from crowdship_jax.solving import budget, call, methods, program, runs, scheduler, stopwatch
from crowdship_jax.solving.solvers import LoadedSolver

COMPILING, EXPLAINING, ITERATION = 100, 0.3, 1e-3


@dataclass(frozen=True)
class FirstCourier:
    """Each 100 iterations give the first courier one more request of those that weigh something."""

    def start(self, instance, routes, key):
        return routes, jnp.int32(0)

    def advance(self, params, instance, state, stretch):
        return state[0], state[1] + stretch.steps

    def outcome(self, instance, state):
        (stops,), done = state
        place = jnp.arange(stops.shape[1])
        served = jnp.minimum((stops[0] != EMPTY).sum() // 2 + done // 100, instance.weight.sum())
        route = jnp.where(
            place // 2 < served, place // 2 + place % 2 * instance.num_requests, EMPTY
        )
        return Outcome(Routes(stops.at[0].set(route)), -served, jnp.bool_(False), done)


def day(served):
    """Eight requests fill the padded length that a run starts with."""
    stops = {"pickup": {"at": [0, 0]}, "delivery": {"at": [1, 0]}, "backup_cost": 50}
    requests = [{"id": f"r{n}", "weight": int(n < served), **stops} for n in range(12)]
    couriers = [{"id": f"c{n}", "origin": [0, 0]} for n in range(8)]
    return cs.from_dict({"requests": requests, "couriers": couriers})


@pytest.fixture
def clock(monkeypatch, one_device):
    clock, lock, own = SimpleNamespace(now=0.0), threading.Lock(), defaultdict(float)

    def takes(owner, name, seconds):
        original = getattr(owner, name)

        def slow(*arguments, **options):
            with lock:
                clock.now += seconds(*arguments)
                own[threading.get_ident()] += seconds(*arguments)
            return original(*arguments, **options)

        monkeypatch.setattr(owner, name, slow)

    # Neither a stretch nor finding reasons is made longer by what another thread does meanwhile.
    own_time = SimpleNamespace(perf_counter=lambda: own[threading.get_ident()])
    for module in budget, call:
        monkeypatch.setattr(module, "time", own_time)
    monkeypatch.setattr(stopwatch, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    takes(program.Program, "__init__", lambda *_: COMPILING)
    takes(program.Program, "advance", lambda _, shared, runs: ITERATION * int(shared[1].steps))
    takes(plans, "explain", lambda *_: EXPLAINING)
    monkeypatch.setattr(runs, "seconds_needed", lambda problem, unserved: EXPLAINING)
    monkeypatch.setattr(program, "_programs", {})
    monkeypatch.setattr(scheduler, "cpu_cores", lambda: 1)
    loaded = LoadedSolver(lambda size: FirstCourier())
    method = methods.CompiledMethod(name="first", load=lambda *_: loaded)
    monkeypatch.setitem(methods.METHODS, "first", method)
    return clock


def test_a_limit_covers_the_reasons_and_the_times_are_true(clock):
    plan = cs.solve(day(3), method="first", time_limit=1)
    assert len(plan.backup) == 9
    assert plan.compile_seconds == pytest.approx(COMPILING)
    assert plan.solve_seconds == pytest.approx(clock.now - COMPILING)
    assert 0.98 < plan.solve_seconds <= 1


@pytest.mark.parametrize("limit", [{"time_limit": 3}, {"time_each": 1}])
def test_so_does_the_limit_of_a_batch(clock, limit):
    found = cs.solve_batch([day(3)] * 3, method="first", **limit)
    assert all(plan.backup for plan in found)
    assert 2.95 < clock.now - COMPILING <= 3
    assert sum(plan.solve_seconds for plan in found) == pytest.approx(clock.now - COMPILING)


def test_counted_runs_do_not_pay_for_reasons_that_nobody_reads(clock):
    cs.solve_batch([day(3)] * 2, method="first", rounds=100)
    assert clock.now == pytest.approx(COMPILING + 200 * ITERATION)


def test_the_command_reports_the_time_for_the_reasons_that_it_writes(clock, tmp_path):
    problem, out = tmp_path / "day.json", tmp_path / "plan.json"
    cs.write_problem(day(3), problem)
    assert main(f"solve {problem} --method first --rounds 100 --out {out}".split()) == 0
    assert clock.now == pytest.approx(COMPILING + 0.4)
    assert '"solve_seconds": 0.4,' in out.read_text()


def test_a_run_that_needs_more_room_late_keeps_its_plan_and_its_time(clock):
    plan = cs.solve(day(12), method="first", time_limit=1.25)
    assert plan.compile_seconds == pytest.approx(2 * COMPILING)
    assert 1.2 < plan.solve_seconds <= 1.25
    assert len(plan.routes[0]) >= 16


def test_one_threads_compiling_is_charged_to_no_other(clock, monkeypatch):
    """The threads move the clock in any order, so the bounds are loose."""
    monkeypatch.setattr(scheduler, "cpu_cores", lambda: 2)
    found = cs.solve_batch([day(3), day(12), day(12), day(3)], method="first", time_each=4)
    assert all(1 < plan.solve_seconds < COMPILING for plan in found)


def test_no_thread_reads_the_stopwatch_while_another_has_paused_it(clock):
    watch, readings = stopwatch.Stopwatch(), []
    reader = threading.Thread(target=lambda: readings.append(watch.read()))
    clock.now += 1
    with watch.paused():
        clock.now += COMPILING
        reader.start()
        reader.join(0.05)
    reader.join()
    assert readings == [1]
