"""A stand-in for osrm-routed on 127.0.0.1, with a town whose answers a test can work out.

Streets run east and north. Going west takes half as long again, a river at longitude 26 has no
bridge, and there is no street north of latitude 61.
"""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise
from urllib.parse import parse_qs, urlsplit

METRES = 55_000, 111_000  # in a degree of longitude, and of latitude
RIVER, EDGE = 26, 61


def metres(a, b):
    if (a[0] < RIVER) != (b[0] < RIVER):
        return None
    return round(
        abs(a[0] - b[0]) * METRES[0] + abs(min(a[1], EDGE) - min(b[1], EDGE)) * METRES[1], 1
    )


def seconds(a, b, speed=10):
    length = metres(a, b)
    return length and round(length / speed * (1.5 if b[0] < a[0] else 1), 1)


class Town(ThreadingHTTPServer):
    daemon_threads = True

    def __init__(self, speed, limit):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.speed, self.limit = speed, limit
        self.asked, self.cells = [], 0
        self.script = []  # for the next requests: a status, body and headers, or a function
        self.is_down = False

    def handle_error(self, *_):
        """Clients hang up on purpose."""

    def answer(self, path):
        parts = urlsplit(path)
        *_, service, _, _, places = parts.path.split("/")
        points = [tuple(map(float, place.split(","))) for place in places.split(";")]
        if len(points) < 2:
            return {"code": "InvalidOptions", "message": "Needs at least two coordinates."}
        return self.table(points, parse_qs(parts.query)) if service == "table" else route(points)

    def table(self, points, options):
        sources, targets = (
            [points[int(n)] for n in options[key][0].split(";")] if key in options else points
            for key in ("sources", "destinations")
        )
        if len(sources) * len(targets) > self.limit**2:
            return {"code": "TooBig", "message": "Too many table coordinates"}
        self.cells += len(sources) * len(targets)
        return {
            "code": "Ok",
            "durations": [[seconds(a, b, self.speed) for b in targets] for a in sources],
            "distances": [[metres(a, b) for b in targets] for a in sources],
            "sources": [{"distance": max(lat - EDGE, 0) * METRES[1]} for _, lat in sources],
        }


def route(points):
    if any(metres(a, b) is None for a, b in pairwise(points)):
        return {"code": "NoRoute", "message": "Impossible route between points"}
    legs = [
        {"steps": [{"geometry": {"coordinates": part}} for part in pairwise([a, (b[0], a[1]), b])]}
        for a, b in pairwise(points)
    ]
    return {"code": "Ok", "routes": [{"legs": legs}]}


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        town = self.server
        town.asked.append(self.path)
        town.login = self.headers.get("Authorization")
        if town.is_down:
            return self.reply(503, b"")
        if town.script and (step := town.script.pop(0)):
            return step(self) if callable(step) else self.reply(*step)
        answer = town.answer(self.path)
        self.reply(200 if answer["code"] == "Ok" else 400, json.dumps(answer).encode())

    def reply(self, status, body, headers=()):
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | dict(headers)).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def serving(speed=10, limit=100):
    with Town(speed, limit) as town:
        threading.Thread(target=town.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield town
        finally:
            town.shutdown()
