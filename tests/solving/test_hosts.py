import socket
import subprocess
import sys
from pathlib import Path


def test_hosts_wait_for_each_other_and_share_plans_errors_and_interruptions():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [sys.executable, "-m", "tests.solving.late_host", address]
    hosts = [subprocess.Popen([*command, number], cwd=Path(__file__).parents[2]) for number in "01"]
    try:
        assert [host.wait(timeout=1800) for host in hosts] == [0, 0]
    finally:
        for host in hosts:
            host.kill()
