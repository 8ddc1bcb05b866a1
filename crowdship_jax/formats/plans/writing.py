"""Writing a plan in the format that the path's extension asks for."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.cells.sheets import csv_bytes, workbook_bytes
from crowdship_jax.formats.cells.text import dump_json
from crowdship_jax.formats.plans.html import plan_html
from crowdship_jax.formats.plans.json_file import plan_to_dict, plan_to_geojson
from crowdship_jax.formats.plans.manifest import manifest_rows
from crowdship_jax.formats.problems.li_lim import solution_text
from crowdship_jax.formats.vroom.output import NOT_VROOM, is_from_vroom, plan_to_vroom
from crowdship_jax.model.lines import is_on_map
from crowdship_jax.model.plan import CheckedPlan
from crowdship_jax.model.problem import Problem
from crowdship_jax.runtime.files import write_atomically

PLAN_WRITERS: dict[str, Callable[[CheckedPlan], str | bytes]] = {
    ".json": lambda plan: dump_json(plan_to_dict(plan)),
    ".csv": lambda plan: csv_bytes(manifest_rows(plan)),
    ".xlsx": lambda plan: workbook_bytes({"manifest": manifest_rows(plan)}),
    ".geojson": lambda plan: dump_json(plan_to_geojson(plan)),
    ".html": plan_html,
    ".sol": solution_text,
}


def plan_writer(
    problem: Problem, path: str | Path, form: str | None = None
) -> Callable[[CheckedPlan], str | bytes]:
    """Raises if this problem's plan cannot go to such a file. No extension means JSON.

    With the `form` vroom, JSON is VROOM's output.
    """
    suffix = Path(path).suffix.lower() or ".json"
    if form == "vroom" and (suffix == ".json" or suffix not in PLAN_WRITERS):
        if not is_from_vroom(problem):
            raise CrowdshipError(f"{path}: {NOT_VROOM}")
        return lambda plan: dump_json(plan_to_vroom(plan))
    if suffix not in PLAN_WRITERS:
        known = ", ".join(PLAN_WRITERS)
        raise CrowdshipError(f"{path}: a plan cannot be written as {suffix}. Use one of {known}.")
    if suffix == ".geojson" and not is_on_map(problem):
        raise CrowdshipError(f"{path}: GeoJSON needs latitudes and longitudes. Use .json or .csv.")
    if suffix == ".sol" and not problem.task_numbers:
        raise CrowdshipError(f"{path}: .sol is for Li & Lim problems. Use .json or .csv.")
    return PLAN_WRITERS[suffix]


def write_plan(plan: CheckedPlan, path: str | Path, form: str | None = None) -> None:
    write_atomically(path, plan_writer(plan.problem, path, form)(plan))
