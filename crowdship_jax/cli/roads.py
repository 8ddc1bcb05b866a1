"""The flags that put a problem on real streets."""

from __future__ import annotations

import argparse
import logging
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from crowdship_jax.cli.inputs import read_problem
from crowdship_jax.cli.numbers import seconds
from crowdship_jax.errors import CrowdshipError

if TYPE_CHECKING:
    from crowdship_jax.model.problem import Problem
    from crowdship_jax.roads.api import Roads


def add_road_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("roads").add_argument
    add(
        "--roads",
        action="append",
        default=[],
        metavar="[PROFILE=]SOURCE",
        help="travel on streets: the URL of an OSRM server, or a .osm.pbf file; may repeat, as a "
        "server has one profile",
    )
    add("--profile", metavar="P", help="car (the default), bicycle or foot, unless a courier says")
    add("--roads-timeout", type=seconds, default=30.0, metavar="S", help="for an answer (30)")


def roads_of(args: argparse.Namespace) -> Roads | None:
    """Refuses a bad URL or a missing file, but contacts and prepares nothing."""
    if not args.roads:
        if args.profile:
            raise CrowdshipError("--profile goes with --roads. Give a map file or a URL too.")
        return None
    from crowdship_jax.roads.api import Roads
    from crowdship_jax.roads.network import by_profile, profile_named

    given: dict[str, str] = {}
    for text in args.roads:
        named = re.fullmatch(r"([A-Za-z-]+)=(.+)", text)
        profile = profile_named(named[1]) if named else ""
        if profile in given:
            raise CrowdshipError("--roads: give each source its own profile, as in bicycle=URL.")
        given[profile] = named[2] if named else text
    general = by_profile(given.pop(""), args.profile) if "" in given else {}
    log = logging.getLogger("crowdship_jax.roads")
    log.handlers, log.propagate = [_Notices()], False
    log.setLevel(logging.INFO)
    return Roads(general | given, profile=args.profile, timeout=args.roads_timeout)


class _Notices(logging.Handler):
    """Unlike a `StreamHandler`, it follows a caller who replaces `sys.stderr`."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)


def read_on_roads(path: Path, args: argparse.Namespace) -> Problem:
    """For a command that reads one problem. Without `--roads`, as it stands."""
    roads = roads_of(args)
    problem = read_problem(path, args, roads)
    return roads.measure(problem) if roads else problem
