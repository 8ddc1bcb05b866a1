"""`Roads`: what a user holds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.faults import warn
from crowdship_jax.model.problem import Problem
from crowdship_jax.roads.backend import RoadTable
from crowdship_jax.roads.network import Network, Source
from crowdship_jax.roads.surveyor import Surveyor, check_size, warn_of_bare_points


class Roads:
    """Real streets, for problems in longitudes and latitudes. Threads may share one.

    Args:
        source: The URL of an OSRM server or a .osm.pbf file, or a mapping from profiles to those.
        profile: "car", "bicycle" or "foot", for couriers who name none. A lone URL has this one.
        timeout: Seconds for one answer of a server.
    """

    def __init__(
        self,
        source: Source | Mapping[str, Source],
        *,
        profile: str | None = None,
        timeout: float = 30.0,
    ) -> None:
        self._network = Network(source, profile, timeout)

    def prepare(self) -> None:
        """Prepare a map file now, and not at its first use."""
        self._network.prepare()

    def measure(self, problem: Problem) -> Problem:
        """The problem with road times, distances and backup costs, for `solve` and `read_plan`.

        A matrix of its own stays, and the streets then serve only to draw its routes.
        """
        if not isinstance(problem, Problem):
            raise CrowdshipError(
                f"Expected a Problem, not {type(problem).__name__}. Load it with read()."
            )
        if problem.metric != "matrix":
            return Surveyor(self._network).measure(problem)[0]
        if problem.coordinates is None:
            warn(f"{problem.name or 'The problem'} has its own matrix, so the roads are not used.")
        elif problem.streets is None:
            return replace(problem, streets=self)
        return problem

    # These two serve the readers and the pictures, and may change.

    def table(self, profile: str, sources: np.ndarray, targets: np.ndarray) -> RoadTable:
        check_size(max(sources, targets, key=len))
        table = self._network.table(profile, sources, targets)
        warn_of_bare_points(sources, table.off_road)
        return table

    def lines(self, profile: str, points: np.ndarray) -> list[np.ndarray]:
        return self._network.lines(profile, points)


def network_of(roads: Roads) -> Network:
    if not isinstance(roads, Roads):
        raise CrowdshipError(f"roads must be Roads(URL or file), not {type(roads).__name__}.")
    return roads._network
