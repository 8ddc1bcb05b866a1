"""Plans as one interactive page, which needs no service and no network."""

from __future__ import annotations

from collections.abc import Mapping

from crowdship_jax.formats.plans.view import plan_view
from crowdship_jax.model.plan import CheckedPlan
from crowdship_jax.page import page_text


def plan_html(plan: CheckedPlan) -> str:
    return plans_html({"Plan": plan})


def plans_html(plans: Mapping[str, CheckedPlan]) -> str:
    """Plans of one problem side by side, by their labels. The first is compared with the second."""
    return page_text([plan_view(plan, label) for label, plan in plans.items()])
