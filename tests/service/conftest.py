import json

import pytest

from tests.service.running import Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One solve at a time, and one more may wait."""
    limits = "--workers", 1, "--queue", 1, "--max-megabytes", 1, "--max-requests", 300
    with Server(tmp_path_factory.mktemp("service"), *limits, warms_up=True) as server:
        yield server


@pytest.fixture
def problem(own_data):
    return json.loads((own_data / "medium" / "p50_22_00.json").read_text())
