import jax
import pytest

from crowdship_jax.solving import batch


@pytest.fixture
def one_device(monkeypatch):
    """As on a plain CPU, where threads take the place of devices."""
    monkeypatch.setattr(batch, "visible_devices", lambda: tuple(jax.devices()[:1]))
    monkeypatch.setattr(batch, "cpu_cores", lambda: 2)
