"""Answer over HTTP: solves, VROOM's clients, live days, and the planner's page at /."""

from __future__ import annotations

import argparse
import socket
import threading
from dataclasses import fields
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from crowdship_jax.cli.numbers import natural, positive_int, seconds
from crowdship_jax.cli.roads import add_road_arguments, roads_of
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.runtime import devices
from crowdship_jax.service.limits import ServiceLimits

if TYPE_CHECKING:
    from crowdship_jax.roads.api import Roads


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--host", default="127.0.0.1", help="any but this machine's own needs a token (127.0.0.1)")
    add("--port", type=natural, default=8000, metavar="N", help="0 takes a free one (8000)")
    add("--open", action="store_true", help="show the page in the browser")
    add(
        "--data",
        type=Path,
        default=Path("crowdship-data"),
        metavar="FOLDER",
        help="for live days; made with the first one (crowdship-data)",
    )
    add("--token-file", type=Path, metavar="FILE", help="holds the token that callers must send")
    add("--policy", metavar="P", help="for live days: a file, myopic or fixed (the shipped one)")
    add("--no-warm-up", action="store_true", help="be ready at once, and compile at first use")
    add = parser.add_argument_group("limits").add_argument
    add("--workers", type=positive_int, metavar="N", help="solves at once (one a core)")
    for name, kind, meaning in (
        ("queue", natural, "solves that may wait"),
        ("max_megabytes", positive_int, "of a request's body"),
        ("max_requests", positive_int, "in a problem"),
        ("max_seconds", seconds, "for one solve"),
    ):
        flag, default = f"--{name.replace('_', '-')}", getattr(ServiceLimits, name)
        add(flag, type=kind, default=default, metavar="N", help=f"{meaning} ({default})")
    add_road_arguments(parser)
    devices.add_device_arguments(parser, hosts=False)


def run(args: argparse.Namespace) -> int:
    """All that can be refused quickly is, before JAX is loaded."""
    if missing := [name for name in ("fastapi", "uvicorn") if not find_spec(name)]:
        raise CrowdshipError(
            f"The service needs {' and '.join(missing)}. Install the project's `serve` extra: "
            'in its folder, pip install ".[serve]"'
        )
    from crowdship_jax.service.guard import is_loopback

    token = args.token_file and _read_token(args.token_file)
    if not (token or is_loopback(args.host)):
        raise CrowdshipError(
            f"--host {args.host}: others can reach that address, so it needs a token. Put a long "
            "random word in a file, and give --token-file FILE."
        )
    roads = roads_of(args)
    with _listen(args.host, args.port) as listener:
        return _serve(args, listener, token, roads)


def _serve(
    args: argparse.Namespace, listener: socket.socket, token: str | None, roads: Roads | None
) -> int:
    from crowdship_jax.service.store import DayStore

    store = DayStore(args.data)
    store.check()
    devices.devices_from_arguments(args)

    from crowdship_jax.live.policies import controller_for
    from crowdship_jax.service.context import Service
    from crowdship_jax.service.server import serve

    controller_for(args.policy)
    if roads:
        roads.prepare()
    args.workers = args.workers or devices.cpu_cores()
    limits = ServiceLimits(**{one.name: getattr(args, one.name) for one in fields(ServiceLimits)})
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    address = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    listener.listen(1024)
    print(f"Serving on {address} (Ctrl-C stops it). Live days are kept in {args.data}.")
    if args.open:  # with some browsers, the call returns only when they are closed
        import webbrowser

        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    service = Service(limits, store, args.policy, roads)
    serve(service, listener, token, warms_up=not args.no_warm_up, on_ready=lambda: print("Ready."))


def _read_token(path: Path) -> str:
    from crowdship_jax.formats.cells.text import read_text

    token = read_text(path).strip()
    if not (token and token.isascii() and token.isprintable() and " " not in token):
        raise CrowdshipError(f"{path}: a token is one word of ASCII. Put a long random one there.")
    return token


def _listen(host: str, port: int) -> socket.socket:
    """Bound, but not yet listening."""
    # Only with the protocol named does asyncio turn off Nagle's delay, of 40 ms an answer.
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        if not hasattr(socket, "SO_EXCLUSIVEADDRUSE"):  # on Windows it would share a port in use
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host.strip("[]"), port))
    except (OSError, OverflowError, TypeError) as error:
        listener.close()
        cause = getattr(error, "strerror", None) or error
        raise CrowdshipError(
            f"Cannot listen on {host}, port {port}: {cause}. Give another --port or --host."
        ) from error
    return listener
