"""The generator's instances as problems on the host."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import jax

from crowdship_jax.formats.problems.json_file import from_dict
from crowdship_jax.model.problem import Problem
from crowdship_jax.routing.generator import Generator
from crowdship_jax.routing.instance import Instance


def generate_problems(generator: Generator, seed: int, count: int) -> Iterator[Problem]:
    """A seed's first problems are the same whatever the count."""
    draw = jax.jit(lambda index: generator(jax.random.fold_in(jax.random.key(seed), index)))
    for index in range(count):
        name = f"p{generator.requests}_{generator.couriers}_s{seed}_{index:0{len(str(count - 1))}}"
        yield from_dict(_content(jax.device_get(draw(index)), generator), name=name)


def _content(instance: Instance, generator: Generator) -> dict[str, Any]:
    """The problem file of a generated instance, to three decimals."""

    def rounded(values: Any) -> list[Any]:
        return values.astype(float).round(3).tolist()

    points, weight, end = rounded(instance.points), rounded(instance.weight), rounded(instance.end)
    earliest, latest = rounded(instance.earliest), rounded(instance.latest)
    count, service = instance.num_requests, {"service": generator.service}
    fleet = {key: getattr(generator, key) for key in ("capacity", "speed", "pay", "fixed_cost")}
    vehicle = {"depot": [0, 0], "speed": generator.backup_speed, "pay": generator.backup_pay}
    return {
        "backup": vehicle | service,
        "requests": [
            {
                "id": f"r{index}",
                "weight": weight[index],
                "pickup": {"at": points[index], "earliest": earliest[index], **service},
                "delivery": {
                    "at": points[count + index],
                    "latest": latest[count + index],
                    **service,
                },
            }
            for index in range(instance.request_mask.sum())
        ],
        "couriers": [
            {"id": f"c{index}", "origin": points[2 * count + index], "end": end[index], **fleet}
            for index in range(instance.courier_mask.sum())
        ],
    }
