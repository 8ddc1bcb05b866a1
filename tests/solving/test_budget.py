"""Against a clock of the test's own."""

from types import SimpleNamespace

import pytest

from crowdship_jax.solving import budget
from crowdship_jax.solving.budget import LONGEST_STRETCH, Budget
from crowdship_jax.solving.crew import shared_stretch


@pytest.fixture
def spend(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(budget, "time", SimpleNamespace(perf_counter=lambda: clock.now))

    def spend(seconds_a_step, rounds=None, limit=None, longest=LONGEST_STRETCH):
        parts, limits = [], Budget(rounds, limit and (lambda: limit - clock.now), 0, longest)
        for part in budget.stretches(limits, 8192):
            parts.append(part)
            clock.now += 2e-4 + int(part.steps) * seconds_a_step(clock.now)
        return parts, clock.now

    return spend


@pytest.mark.parametrize("limit", [0.02, 0.5, 20])
@pytest.mark.parametrize("pace", [2e-6, 4e-5])
@pytest.mark.parametrize("slowdown", [0.6, 1, 1.8])
def test_a_timed_run_ends_cold_and_on_time(spend, limit, pace, slowdown):
    parts, now = spend(lambda t: pace * (slowdown if t > limit / 3 else 1), limit=limit)
    assert limit - 0.003 < now < limit + 0.003
    assert parts[0].begin == 0 and parts[-1].end == 1


@pytest.mark.parametrize(("limit", "longest"), [(1, 0.1), (5, 0.25), (60, 0.3)])
def test_a_shared_run_has_longer_stretches_and_still_ends_on_time(spend, limit, longest):
    parts, now = spend(lambda t: 1e-5, limit=limit, longest=shared_stretch(limit))
    assert 1e-5 * max(part.steps for part in parts) == pytest.approx(longest, rel=0.02)
    assert now == pytest.approx(limit, abs=0.003)


@pytest.mark.parametrize("rounds", [0, 1, 128, 50_000])
def test_a_counted_run_makes_exactly_its_rounds(spend, rounds):
    parts, _ = spend(lambda t: 1e-5, rounds)
    assert sum(part.steps for part in parts) == rounds
    assert [part.begin for part in parts[1:]] == [part.end for part in parts[:-1]]
    assert parts[-1].end == 1


def test_a_deadline_cuts_a_counted_run_short(spend):
    parts, now = spend(lambda t: 1e-5, 10**7, limit=0.3)
    assert 0.2 < now < 0.31
    assert parts[-1].end == 1
