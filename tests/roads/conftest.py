import pytest

from crowdship_jax.roads import answers, map_file, transport
from crowdship_jax.solving.cache import Cache
from tests.roads.mock_osrm import serving


@pytest.fixture(autouse=True)
def road_cache(tmp_path, monkeypatch):
    """Each test's own, while compiled programs stay shared."""
    cache = Cache(tmp_path / "cache", 1e9)
    for module in answers, map_file:
        monkeypatch.setattr(module, "open_cache", lambda: cache)
    monkeypatch.setattr(transport, "PAUSES", (0, 0))
    return cache.folder


@pytest.fixture
def town():
    with serving() as server:
        yield server
