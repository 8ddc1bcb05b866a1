"""From what a user names as the policy to a controller."""

from __future__ import annotations

import os
from pathlib import Path

from crowdship_jax.envs.dispatch.choosing import RULES, RuleChooser
from crowdship_jax.envs.dispatch.controllers import FIXED, MYOPIC
from crowdship_jax.envs.dispatch.decision import Controller
from crowdship_jax.envs.dispatch.learned import HEADS, Learned
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.learning.policy import Policy, load_policy, shipped_policy

DispatchPolicy = Policy | str | os.PathLike[str] | None
HAND_SET = {"myopic": MYOPIC, "fixed": FIXED}


def policy_name(choice: DispatchPolicy) -> str:
    return "shipped" if choice is None else "given" if isinstance(choice, Policy) else str(choice)


def controller_for(choice: DispatchPolicy) -> Controller:
    if isinstance(choice, str) and choice.lower() in HAND_SET:
        return HAND_SET[choice.lower()]
    if choice is None:
        policy = shipped_policy("dispatch")
    elif isinstance(choice, Policy):
        policy = choice
    elif isinstance(choice, str | os.PathLike) and os.path.exists(choice):
        policy = load_policy(Path(choice))
    else:
        raise CrowdshipError(f"There is no policy {choice!r}. Give a file, myopic or fixed.")
    network = policy.network
    if getattr(network, "heads", None) == HEADS:
        return Learned(policy.params, network)
    if policy.environment == "dispatch_rules" and getattr(network, "actions", 0) == len(RULES):
        return RuleChooser(policy.params, network)
    raise CrowdshipError(
        f"The policy {policy_name(choice)} was trained for {policy.environment}, and does not fit "
        "live days. Train one with --config dispatch, or give myopic or fixed."
    )
