"""OSRM over HTTP."""

from __future__ import annotations

import json
import math
import time
from typing import Any

import numpy as np

from crowdship_jax.formats.faults import warn
from crowdship_jax.roads.answers import AnswerCache
from crowdship_jax.roads.backend import Backend, RoadsUnavailable, TooManyPoints
from crowdship_jax.roads.transport import Host

DEFAULT_TABLE_LIMIT = 100  # of osrm-routed; such a request also fits the usual 8 kB of a URL
RECHECK_SECONDS = 60.0
PROBE = "probe"
TOO_LONG = frozenset({413, 414, 431})
TABLE_OPTIONS = "annotations=duration,distance&generate_hints=false"
ROUTE_OPTIONS = (
    "steps=true&geometries=geojson&overview=false&continue_straight=false&generate_hints=false"
)


class OsrmServer(Backend):
    def __init__(self, url: str, profile: str, timeout: float) -> None:
        self._host = Host(url, timeout)
        self.name, self.tile = self._host.name, DEFAULT_TABLE_LIMIT
        self._profile = profile
        self._cache = AnswerCache(f"{profile} {url}")
        self._checked = -math.inf

    def ask_table(self, points: np.ndarray, sources: range, targets: range) -> Any:
        options = TABLE_OPTIONS
        if sources != targets:
            for key, numbers in ("sources", sources), ("destinations", targets):
                options += f"&{key}={';'.join(map(str, numbers))}"
        return self._ask("table", points, options)

    def ask_route(self, points: np.ndarray) -> Any:
        return self._ask("route", points, ROUTE_OPTIONS)

    def distrust(self) -> None:
        self._cache.forget()
        self._checked = -math.inf

    def _ask(self, service: str, points: np.ndarray, options: str) -> Any:
        self._check_map(points)
        question = self._question(service, points, options)
        if (body := self._cache.get(question)) is None:
            self._cache.put(question, body := self._fetch(question))
        answer = json.loads(body)
        if answer["code"] != "Ok":
            raise self.refusal(answer["code"], answer.get("message"))
        return answer

    def _question(self, service: str, points: np.ndarray, options: str) -> str:
        places = ";".join(f"{lon:.6f},{lat:.6f}" for lon, lat in points.tolist())
        return f"/{service}/v1/{self._profile}/{places}?{options}"

    def _check_map(self, points: np.ndarray) -> None:
        """A server may come back with another map or profile, so one small question is repeated."""
        if time.monotonic() - self._checked < RECHECK_SECONDS:
            return
        earlier = self._cache.get(PROBE) or b""
        question = earlier.partition(b"\n")[0].decode()
        question = question or self._question("table", points[[0, -1]], TABLE_OPTIONS)
        try:
            probe = b"\n".join([question.encode(), self._fetch(question)])
        except RoadsUnavailable as error:
            if not earlier:
                raise
            warn(f"{error} Its answers of the last 24 hours are used, as far as they go.")
        else:
            if probe != earlier:
                self._cache.forget()
            self._cache.put(PROBE, probe)
        self._checked = time.monotonic()

    def _fetch(self, question: str) -> bytes:
        """An answer that OSRM would give again, even if it is a refusal."""
        status, body, _ = self._host.get(question)
        if status in TOO_LONG:
            raise TooManyPoints(f"{self.name}: it takes no request, however short: HTTP {status}.")
        if 300 <= status < 400:
            raise RoadsUnavailable(
                f"{self.name}: it redirects (HTTP {status}), and that is not followed. Give the "
                "OSRM server's own URL."
            )
        if status in (401, 403):
            raise RoadsUnavailable(
                f"{self.name}: access is denied (HTTP {status}). Put the login or key in the URL."
            )
        try:
            answer = json.loads(body)
            code = answer["code"]
        except (ValueError, LookupError, TypeError, RecursionError):
            raise RoadsUnavailable(
                f"{self.name}: its answer (HTTP {status}) is not OSRM's. Give the URL that stands "
                "before /table/v1, such as http://localhost:5000."
            ) from None
        if code not in ("Ok", "TooBig", "NoRoute"):
            raise self.refusal(code, answer.get("message"))
        return body
