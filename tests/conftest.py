import os
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from tests import compiling

# Tests that share compiled programs go to one worker. The slowest come first, so that the workers
# end together; any other file is a group of its own.
GROUPS = {
    "solving": (
        "solving/test_quality.py",
        "solving/test_crew.py",
        "solving/test_fleet_rules.py",
        "solving/",
        "release/",
        "test_docs.py",
    ),
    "live": ("live/",),
    "service": ("service/",),
    "experiments": ("experiments/",),
    "training": ("training/",),
    "search": ("search/",),
    "paper": ("paper/",),
    "local-search": ("baselines/test_local_search.py",),
}
# The programs that these compile run for long enough to repay optimising them.
LONG_RUNS = (
    "solving/test_quality.py",
    "solving/test_crew.py",
    "solving/test_fleet_rules.py::test_tiny_problems",
    "baselines/test_local_search.py",
    "paper/test_against_oracle.py::test_the_papers_settings",
    "paper/test_against_oracle.py::test_a_matrix",
)

settings.register_profile(
    "seeded",
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Four CPU devices, and a compile cache of the run's own unless CROWDSHIP_CACHE names one."""
    compiling.lower_effort()
    jax.config.update("jax_num_cpu_devices", 4)
    if "CROWDSHIP_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="crowdship-cache-")
        os.environ["CROWDSHIP_CACHE"] = folder.name
        config.add_cleanup(folder.cleanup)
    if cache := os.environ["CROWDSHIP_CACHE"]:
        jax.config.update("jax_compilation_cache_dir", str(Path(cache, "tests")))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
        # Only with a limit does JAX lock the cache, so that no worker reads half an entry.
        jax.config.update("jax_compilation_cache_max_size", 2**30)


def file_of(item):
    return item.path.relative_to(Path(__file__).parent).as_posix()


@pytest.hookimpl(tryfirst=True)  # before pytest-xdist reads the groups
def pytest_collection_modifyitems(items):
    places = [(start, group) for group, starts in GROUPS.items() for start in starts]
    rank = {}
    for item in items:
        file = file_of(item)
        found = (
            (number, group)
            for number, (start, group) in enumerate(places)
            if file.startswith(start)
        )
        rank[item], group = next(found, (len(places), file))
        item.add_marker(pytest.mark.xdist_group(group))
    items.sort(key=rank.get)


def pytest_runtest_setup(item):
    compiling.optimise(f"{file_of(item)}::{item.name}".startswith(LONG_RUNS))


@pytest.fixture(scope="session")
def own_data():
    """The project's problem sets, and reference.json with the best costs known."""
    return Path(__file__).parents[1] / "data"


@pytest.fixture(scope="session")
def data():
    """The benchmark sets that belong to others, and so are not in the project."""
    if not os.environ.get("CROWDSHIP_DATA"):
        pytest.skip("CROWDSHIP_DATA is not set; docs/formats.md says what it has to hold")
    return Path(os.environ["CROWDSHIP_DATA"])
