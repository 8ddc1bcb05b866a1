"""Where each profile's streets come from."""

from __future__ import annotations

import math
import os
import re
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.faults import quote, warn
from crowdship_jax.roads.backend import Backend, RoadTable

Source = str | os.PathLike[str]
CAR, BACKUP = "car", "backup"
# With the words of OSRM's manual, openrouteservice and fleets' own sheets.
PROFILES = {
    CAR: ("driving", "driving-car", "auto", "van"),
    "bicycle": ("bike", "cycling", "cycling-regular", "cycle"),
    "foot": ("walking", "foot-walking", "walk", "pedestrian"),
}
LINES_PAUSE = 30.0  # seconds without asking for lines, once that has failed


def profile_named(word: object) -> str:
    tidy = str(word).strip().lower()
    for profile, others in PROFILES.items():
        if tidy in (profile, *others):
            return profile
    raise CrowdshipError(f"Roads have no profile {quote(word)}. Use car, bicycle or foot.")


def is_url(source: Source) -> bool:
    return isinstance(source, str) and bool(re.match(r"\s*[a-zA-Z][\w+.-]+://", source))


def by_profile(source: Source, profile: str | None) -> dict[str, Source]:
    """A server has one profile, whichever it is asked for. A map file has all."""
    return dict.fromkeys([profile_named(profile or CAR)] if is_url(source) else PROFILES, source)


class Network:
    """The streets of a problem. Threads may share it."""

    def __init__(
        self, source: Source | Mapping[str, Source], profile: str | None, timeout: float
    ) -> None:
        if not (isinstance(timeout, int | float) and 0 < timeout <= 86_400):
            raise CrowdshipError(f"timeout must be seconds, up to a day, not {timeout!r}.")
        given = source if isinstance(source, Mapping) else by_profile(source, profile)
        sources = {profile_named(name): one for name, one in given.items()}
        if not sources or not all(isinstance(one, str | os.PathLike) for one in sources.values()):
            raise CrowdshipError("Roads come from a URL or a file, or from one for each profile.")
        self._arguments = sources, profile, timeout
        self._backends = {name: _backend(one, name, timeout) for name, one in sources.items()}
        self.default = CAR if CAR in sources else next(iter(sources))
        self.default = self.resolve(profile or "")
        self._lines_failed = -math.inf

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, self._arguments

    def resolve(self, word: str) -> str:
        """The profile for a courier's word for it, for none, or for `BACKUP`."""
        if word == BACKUP:
            return CAR if CAR in self._backends else self.default
        if (profile := profile_named(word) if word else self.default) not in self._backends:
            raise CrowdshipError(
                f"There are no roads for the profile {profile}: an OSRM server has only one. Add "
                f"--roads {profile}=URL, or say with --profile which one the server has."
            )
        return profile

    def prepare(self) -> None:
        for word in "", BACKUP:
            self._backends[self.resolve(word)].prepare()

    def table(self, profile: str, sources: np.ndarray, targets: np.ndarray) -> RoadTable:
        return self._backends[self.resolve(profile)].table(sources, targets)

    def lines(self, profile: str, points: np.ndarray) -> list[np.ndarray]:
        """A [point, (lon, lat)] line for each leg. A plan is not lost for want of them."""
        points = np.asarray(points, float)
        if time.monotonic() - self._lines_failed > LINES_PAUSE:
            try:
                return self._backends[self.resolve(profile)].lines(points)
            except CrowdshipError as error:
                self._lines_failed = time.monotonic()
                warn(f"{error} Routes are drawn as straight lines.")
        return [points[leg : leg + 2] for leg in range(len(points) - 1)]


def _backend(source: Source, profile: str, timeout: float) -> Backend:
    if is_url(source):
        from crowdship_jax.roads.server import OsrmServer

        return OsrmServer(str(source).strip(), profile, timeout)
    from crowdship_jax.roads.map_file import MapFile

    return MapFile(Path(source), profile)
