import jax
import pytest

from crowdship_jax.solving import scheduler


@pytest.fixture
def one_device(monkeypatch):
    """As on a plain CPU, where threads take the place of devices."""
    monkeypatch.setattr(scheduler, "visible_devices", lambda: tuple(jax.devices()[:1]))
    monkeypatch.setattr(scheduler, "cpu_cores", lambda: 2)
