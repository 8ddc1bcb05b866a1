"""A user's own days as episodes of `DispatchEnv`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.envs.dispatch import Day
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import read
from crowdship_jax.formats.problems.folders import list_folder
from crowdship_jax.live.outlook import last_calls
from crowdship_jax.live.planner import most_at_once
from crowdship_jax.live.snapshots import padded, with_plain_rules
from crowdship_jax.model.problem import Problem
from crowdship_jax.solving.padding import pad_problem

EPISODE_RULES = frozenset({"courier", "target"})
MOST_BYTES = 2**30  # of past days, which the compiled step holds


def to_day(
    problem: Problem,
    requests: int | None = None,
    couriers: int | None = None,
    *,
    refusals: float = 0.0,
) -> Day:
    """`problem` as a day for `DispatchEnv`, padded to the given size."""
    if "on_board" in problem.features:
        raise CrowdshipError(
            f"{problem.name or 'The day'} has parcels on board, but an episode begins with empty "
            "bags. Give the day from its start."
        )
    if missing := sorted(problem.features - EPISODE_RULES):
        raise CrowdshipError(
            f"DispatchEnv does not support the rule {missing[0]!r}. Train on days without it; "
            "simulate and Dispatcher keep it under any policy."
        )
    placed, announced = problem.values("placed"), problem.values("announced")
    firsts = (times.min() for times in (placed, problem.start) if len(times))
    zero = float(np.floor(max(firsts, default=0) / 60) * 60)
    instance, _ = pad_problem(problem, requests, couriers, zero=zero)
    return Day(
        instance=instance,
        placed=padded(np.where(placed == 0, 0, placed - zero), instance.num_requests, 0),
        announced=padded(announced - zero, instance.num_couriers, 0),
        last_call=padded(last_calls(problem) - zero, instance.num_requests, 0),
        refusals=np.float32(refusals),  # type: ignore[arg-type]
    )


@dataclass(frozen=True)
class PastDays:
    """A generator that draws from the days in a folder: JSON, workbooks, folders of sheets."""

    folder: str = ""
    refusals: float = 0.0  # the share of offers that couriers refuse

    def __post_init__(self) -> None:
        if not 0 <= self.refusals <= 1:
            raise CrowdshipError("generator.refusals must lie between 0 and 1.")

    def __call__(self, key: Array) -> Day:
        index = jax.random.randint(key, (), 0, len(self.problems))
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[index], self._stacked)

    @cached_property
    def problems(self) -> list[Problem]:
        if not self.folder:
            raise CrowdshipError("Give the folder of past days, as --days or generator.folder.")
        paths = list_folder(Path(self.folder))
        days = [read(p) for p in paths if p.is_dir() or p.suffix.lower() in (".json", ".xlsx")]
        if not days:
            raise CrowdshipError(
                f"{self.folder}: it holds no day. Put in a .json file, a workbook or a folder of "
                "sheets for each."
            )
        for day in days:
            if "placed" not in day.rule_values:
                raise CrowdshipError(
                    f"{self.folder}: {day.name} has no `placed` times, so it is no live day. Add "
                    "them, or take it out."
                )
            if day.metric != days[0].metric:
                raise CrowdshipError(
                    f"{self.folder}: {days[0].name} is {days[0].metric}, but {day.name} is "
                    f"{day.metric}. Keep days of one metric."
                )
        return days

    @cached_property
    def most_at_once(self) -> tuple[int, int]:
        """The windows that `DispatchEnv` needs for them."""
        requests, couriers = zip(*map(most_at_once, self.problems), strict=True)
        return max(*requests, 1), max(*couriers, 1)

    @cached_property
    def _stacked(self) -> Any:
        size = [max(day.count(of) or 1 for day in self.problems) for of in ("request", "courier")]
        has_rules = any(problem.features for problem in self.problems)
        days: list[Day] = []
        for problem in self.problems:
            day = to_day(problem, *size, refusals=self.refusals)
            if has_rules:
                rules = with_plain_rules(day.instance).rules
                del rules["on_board"]
                day = day._replace(instance=day.instance.replace(rules=rules))
            if len(self.problems) * sum(leaf.nbytes for leaf in jax.tree.leaves(day)) > MOST_BYTES:
                raise CrowdshipError(f"{self.folder}: its days need over 1 GB. Take some out.")
            days.append(day)
        return jax.tree.map(lambda *leaves: np.stack(leaves), *days)
