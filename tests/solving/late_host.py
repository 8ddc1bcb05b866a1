"""One of two hosts: python -m tests.solving.late_host ADDRESS NUMBER"""

import sys
from unittest import mock

import jax
import numpy as np
import pytest
from jax.experimental import multihost_utils

import crowdship_jax as cs
from crowdship_jax.runtime import hosts
from crowdship_jax.solving.events import Interrupted
from tests.helpers import brute_force, random_problem

PROBLEMS = [random_problem(seed, 3, 1) for seed in range(3)]


def solve_with_a_late_host(number):
    """The first host finishes only after the second has found nothing a thousand times."""
    naps = []

    def nap(seconds):
        naps.append(seconds)
        if number == 1 and len(naps) == 1000:
            hosts._store().key_value_set("test/has-waited", "yes")

    def hold_back(event):
        if number == 0:
            hosts._store().blocking_key_value_get("test/has-waited", 600_000)

    with mock.patch.object(hosts, "time", mock.Mock(sleep=nap)):
        plans = cs.solve_batch(PROBLEMS, method="exact", seed=7, time_each=9, on_event=hold_back)
    assert [plan.cost for plan in plans] == pytest.approx(list(map(brute_force, PROBLEMS)))
    assert {(plan.method, plan.seed) for plan in plans} == {("exact", 7)}
    with mock.patch("crowdship_jax.model.plan.explain", return_value=[]):
        assert any([plan.backup for plan in plans])  # noqa: C419  # each came with its reasons
    assert len(cs.solve_batch(PROBLEMS[:1], method="exact")) == 1


def fail_and_interrupt(number):
    def interrupt(event):
        if number == 1:
            raise KeyboardInterrupt

    with pytest.raises(cs.CrowdshipError, match="solves up to 10 requests"):
        cs.solve_batch([PROBLEMS[0], random_problem(0, 11, 1)], method="exact")
    with pytest.raises(Interrupted) as raised:
        cs.solve_batch(PROBLEMS, method="exact", on_event=interrupt)
    assert list(map(bool, raised.value.plans)) == [number == 0, True, number == 0]


def connections():
    """Those of XLA's collectives. Opening one is what gives up on a late host."""
    return {key for key, _ in hosts._store().key_value_dir_get_bytes("cpu:gloo")}


def use_collectives():
    mesh = jax.sharding.Mesh(np.array(jax.devices()), ("x",))
    mean = jax.shard_map(
        lambda x: jax.lax.pmean(x, "x"),
        mesh=mesh,
        in_specs=jax.P(),
        out_specs=jax.P(),
        check_vma=False,
    )
    assert jax.jit(mean)(np.ones(3, np.float32)).tolist() == [1, 1, 1]
    assert multihost_utils.process_allgather(np.int32(5)).tolist() == [5, 5]


if __name__ == "__main__":
    address, number = sys.argv[1], int(sys.argv[2])
    jax.config.update("jax_num_cpu_devices", 2)
    jax.distributed.initialize(
        address, 2, number, cluster_detection_method="deactivate", coordinator_bind_address=address
    )
    solve_with_a_late_host(number)
    fail_and_interrupt(number)
    assert not connections()
    hosts.wait_for_hosts("test")
    hosts.connect_hosts(jax.devices())
    hosts.wait_for_hosts("test")
    opened = connections()
    use_collectives()
    assert connections() == opened != set()
