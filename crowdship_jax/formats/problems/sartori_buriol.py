"""Sartori and Buriol's pickup-and-delivery benchmark, on street addresses and road times."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.numbers import PLAIN
from crowdship_jax.formats.faults import Faults
from crowdship_jax.formats.problems import li_lim
from crowdship_jax.formats.problems.options import Options
from crowdship_jax.model.problem import Problem

SECTION = re.compile(r"^[ \t]*(NODES|EDGES|EOF)[ \t]*$", re.MULTILINE | re.IGNORECASE)
# The files set no limit on vehicles. This many is far more than any known plan uses.
NODES_A_VEHICLE, LEAST_VEHICLES = 4, 25


def is_sartori_buriol(text: str) -> bool:
    head = text[:2000].upper()
    return head.lstrip().startswith("NAME") and bool(re.search(r"TYPE\s*:\s*PDPTW", head))


def read_sartori_buriol(text: str, source: str, options: Options, name: str) -> Problem:
    """Service is free, so the cost is the minutes of travel."""
    faults = Faults()
    size, capacity = (_setting(text[:2000], key, source, faults) for key in ("SIZE", "CAPACITY"))
    if size > limits.MAX_PLACES:
        faults.add(source, f"{size:,.0f} places are over the limit of {limits.MAX_PLACES:,}.")
    faults.raise_if_any()
    head, *rest = SECTION.split(text, 3)
    if [title.upper() for title in rest[:4:2]] != ["NODES", "EDGES"]:
        faults.add(source, "the lines NODES and EDGES are not both there. Is the file truncated?")
        faults.raise_if_any()
    first_node = head.count("\n") + 1
    tasks = li_lim.read_tasks(li_lim.numbered_lines(rest[1], source, first_node), source, faults)
    if sorted(tasks) != list(range(int(size))):
        faults.add(source, f"SIZE is {size:g}, but the nodes are not numbered 0 to {size - 1:g}.")
        faults.raise_if_any()
    minutes = _minutes(rest[3], len(tasks), source, first_node + rest[1].count("\n"), faults)
    points = [[tasks[node].y, tasks[node].x] for node in range(len(tasks))]  # they give lat, lon
    tables = {"metric": "matrix", "minutes": minutes, "coordinates": points}
    vehicles = min(len(tasks) // 2, max(len(tasks) // NODES_A_VEHICLE, LEAST_VEHICLES))
    return li_lim.benchmark_problem(tasks, vehicles, capacity, source, options, name, tables)


def _setting(head: str, key: str, source: str, faults: Faults) -> float:
    found = re.search(rf"^\s*{key}\s*:\s*(\S+)", head, re.MULTILINE | re.IGNORECASE)
    if found and PLAIN.fullmatch(found[1]):
        return max(float(found[1]), 0)
    faults.add(source, f"there is no line such as {key}: 100. Add it.")
    return 0


def _minutes(text: str, size: int, source: str, first: int, faults: Faults) -> Any:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), first) if line.strip()]
    if len(lines) != size:
        faults.add(source, f"{len(lines):,} rows of EDGES for {size} nodes. Is the file truncated?")
        faults.raise_if_any()
    minutes = np.zeros((size, size))
    for row, (number, line) in enumerate(lines):
        try:
            values = np.array(line.split(None, size), float)
        except ValueError:
            values = np.zeros(0)
        if len(values) == size and ((values >= 0) & (values < limits.MAX_NUMBER)).all():
            minutes[row] = values
        else:
            faults.add(f"{source}, line {number}", f"expected {size} travel times. Correct it.")
    faults.raise_if_any()
    return minutes
