import os
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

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
    jax.config.update("jax_num_cpu_devices", 4)
    if "CROWDSHIP_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="crowdship-cache-")
        os.environ["CROWDSHIP_CACHE"] = folder.name
        config.add_cleanup(folder.cleanup)


@pytest.fixture(scope="session")
def data():
    """The folder of benchmark sets, most of which belong to others and are not in the project."""
    if not os.environ.get("CROWDSHIP_DATA"):
        pytest.skip("CROWDSHIP_DATA is not set; docs/formats.md says where to get the data")
    return Path(os.environ["CROWDSHIP_DATA"])
