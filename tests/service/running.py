"""Real `crowdship serve` processes on 127.0.0.1.

Each is forked from one that has only imported the package, which saves two seconds a start.
"""

import json
import multiprocessing
import os
import re
import socket
import sys
import time
from base64 import b64encode
from http.client import HTTPConnection
from typing import Any, NamedTuple

PATIENCE = 150  # seconds; it only keeps a broken test from hanging
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["crowdship_jax.cli", "crowdship_jax.service.server"])


class Reply(NamedTuple):
    status: int
    content: Any
    headers: Any


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return value


def _run(arguments, folder):
    from crowdship_jax.cli import main

    os.chdir(folder)
    with open("log", "a") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    sys.exit(main(arguments))


class Server:
    def __init__(self, folder, *flags, warms_up=False):
        self.folder, self.log = folder, folder / "log"
        self.log.write_text("")
        arguments = ["serve", "--port", "0", *map(str, flags), *["--no-warm-up"] * (not warms_up)]
        self.process = FORKS.Process(target=_run, args=(arguments, folder), daemon=True)
        self.process.start()
        wait_for(lambda: "Ready." in self.log.read_text() or not self.process.is_alive())
        assert self.process.is_alive(), self.log.read_text()
        self.url, port = re.search(r"(http://127.0.0.1:(\d+))", self.log.read_text()).groups()
        self.port = int(port)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        assert "Traceback" not in self.log.read_text(), self.log.read_text()

    def kill(self):
        self.process.kill()
        self.process.join()

    def send(self, method, path, body=None, **headers):
        """The answer is still to be read from the connection."""
        connection = HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        body = json.dumps(body) if isinstance(body, dict | list) else body
        connection.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
        return connection

    def call(self, method, path, body=None, **headers):
        return reply_on(self.send(method, path, body, **headers))

    def ok(self, method, path, body=None, **headers):
        reply = self.call(method, path, body, **headers)
        assert reply.status == 200, reply.content
        return reply.content

    def load(self):
        health = self.ok("GET", "/health")
        return health["solving"], health["waiting"]

    def is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


def reply_on(connection):
    try:
        response = connection.getresponse()
        content = response.read()
    finally:
        connection.close()
    is_json = response.headers["content-type"] == "application/json"
    return Reply(response.status, json.loads(content) if is_json else content, response.headers)


def upload(files, **more):
    encoded = [
        {"name": name, "content": b64encode(c.encode() if isinstance(c, str) else c).decode()}
        for name, c in files.items()
    ]
    return {"files": encoded, **more}


def without_seconds(plan):
    return {k: v for k, v in plan.items() if "seconds" not in k and k != "problem"}
