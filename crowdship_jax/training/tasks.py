"""The environments that a config or a policy can name, imported only when used."""

from __future__ import annotations

import pkgutil
from typing import TYPE_CHECKING, Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.training.tables import from_table

if TYPE_CHECKING:
    from crowdship_jax.learning.policy import Policy

SEARCH, DISPATCH = "crowdship_jax.envs.search", "crowdship_jax.envs.dispatch"
TASKS = {
    "paper": ("crowdship_jax.envs.paper:PaperEnv", "crowdship_jax.routing.generator:Generator"),
    "search": (f"{SEARCH}:SearchEnv", f"{SEARCH}:MixedGenerator"),
    "search_steering": (f"{SEARCH}:SteeringEnv", f"{SEARCH}:ShapeGenerator"),
    "dispatch": (f"{DISPATCH}:DispatchEnv", f"{DISPATCH}:DayGenerator"),
    "dispatch_past": (f"{DISPATCH}:DispatchEnv", "crowdship_jax.live.days:PastDays"),
    "dispatch_rules": (f"{DISPATCH}.choosing:RuleChoiceEnv", f"{DISPATCH}:DayGenerator"),
}


def task_types(environment: Any) -> dict[str, type[Any]]:
    """The dataclasses behind the tables "env" and "generator"."""
    if not isinstance(environment, str) or environment not in TASKS:
        raise CrowdshipError(f"environment must be one of {', '.join(TASKS)}, not {environment!r}.")
    env, generator = map(pkgutil.resolve_name, TASKS[environment])
    return {"env": env, "generator": generator}


def policy_task(policy: Policy) -> tuple[Any, Any]:
    """The environment and the generator that `policy` was trained on."""
    try:
        env, generator = (
            from_table(kind, policy.settings.get(name, {}), name)
            for name, kind in task_types(policy.environment).items()
        )
    except CrowdshipError as error:
        raise CrowdshipError(
            f"The policy's settings do not suit this release: {error} "
            "Upgrade crowdship-jax, or train the policy again."
        ) from error
    return env, generator
