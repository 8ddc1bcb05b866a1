import json
import resource
import shutil
import signal

import jax
import numpy as np
import pytest

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.learning.checkpoints import latest_checkpoint
from crowdship_jax.learning.policy import load_policy
from crowdship_jax.training.config import load_config
from crowdship_jax.training.resumable import train_in_folder
from tests.training.processes import results


def train(config, out, devices=1, **options):
    return train_in_folder(config, out, devices=jax.devices()[:devices], **options)


def saved_steps(out):
    return [path.name for path in (out / "checkpoints").iterdir()]


@pytest.fixture(scope="module")
def unbroken(corridor, tmp_path_factory):
    out = tmp_path_factory.mktemp("unbroken")
    train(corridor(run__checkpoint_every=1000), out)
    return out


@pytest.fixture(scope="module")
def begun(corridor, tmp_path_factory):
    out = tmp_path_factory.mktemp("begun")
    train(corridor(run__steps=43, run__checkpoint_every=1000), out)
    return out


@pytest.fixture
def out(begun, tmp_path):
    """A run that ended at step 43, between two rows of metrics."""
    return shutil.copytree(begun, tmp_path / "run")


def test_a_run_leaves_its_config_metrics_policy_and_one_checkpoint(corridor, unbroken):
    rows = [json.loads(line) for line in (unbroken / "metrics.jsonl").read_text().splitlines()]
    assert [row["step"] for row in rows] == [*range(10, 201, 10), 205]
    assert [row["step"] for row in rows if "eval_cost" in row] == [40, 80, 120, 160, 200, 205]
    assert load_config(unbroken / "config.toml") == corridor(run__checkpoint_every=1000)
    assert load_policy(unbroken / "policy.safetensors").settings["env"]["limit"] == 5
    assert saved_steps(unbroken) == ["205"]


def test_an_extended_run_equals_an_unbroken_one_despite_a_kills_leftovers(corridor, unbroken, out):
    (out / "checkpoints" / "70.orbax-checkpoint-tmp" / "arrays").mkdir(parents=True)
    (out / "checkpoints" / "25").mkdir()
    with (out / "metrics.jsonl").open("a") as metrics:
        metrics.write('{"step": 50}\n{"ste')
    for _ in range(2):  # the second finds it finished
        assert train(corridor(run__checkpoint_every=70), out, resume=True).step == 205
        assert results(out) == results(unbroken)
    assert saved_steps(out) == ["205"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_stops(corridor, unbroken, tmp_path, number):
    def interrupt(run):
        if run.step == 60:
            signal.raise_signal(number)

    config, handler = corridor(run__checkpoint_every=1000), signal.getsignal(number)
    assert train(config, tmp_path, resume=True, on_progress=interrupt) == (60, None, number)
    assert saved_steps(tmp_path) == ["60"]
    assert signal.getsignal(number) == handler
    train(config, tmp_path, resume=True)
    assert results(tmp_path) == results(unbroken)


def test_a_run_resumes_on_more_devices_and_then_on_fewer(corridor, unbroken, out):
    train(corridor(run__steps=90, run__checkpoint_every=1000), out, devices=4, resume=True)
    trained = train(corridor(run__checkpoint_every=1000), out, resume=True).trained
    expected = load_policy(unbroken / "policy.safetensors").params
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4), trained.policy.params, expected
    )


def test_no_other_folder_is_written_over(corridor, out, tmp_path):
    before = results(out)
    with pytest.raises(CrowdshipError, match=r"already holds a run.*--resume"):
        train(corridor(), out)
    with pytest.raises(CrowdshipError, match=r"seed was 0, now 1; learning\.discount was 0\.7"):
        train(corridor(seed=1, learning__discount=0.5), out, resume=True)
    with pytest.raises(CrowdshipError, match="already at step 43"):
        train(corridor(run__steps=40), out, resume=True)
    with pytest.raises(CrowdshipError, match="is a file"):
        train(corridor(), out / "config.toml")
    with pytest.raises(CrowdshipError, match="cannot write"):
        train(corridor(), out / "config.toml" / "inside")
    with pytest.raises(CrowdshipError, match="not empty"):
        train(corridor(), tmp_path, resume=True)
    assert results(out) == before


def test_two_runs_cannot_share_a_folder(corridor, out):
    def start_another(run):
        train(corridor(), out, resume=True)

    with pytest.raises(CrowdshipError, match="another process is training here"):
        train(corridor(), out, resume=True, on_progress=start_another)


def test_a_nan_loss_stops_and_keeps_the_last_good_checkpoint(corridor, unbroken, out):
    def blow_up(run):
        if run.step == 70:
            run.hyper = run.hyper._replace(learning_rate=1e38)

    with pytest.raises(CrowdshipError, match=r"NaN.*checkpoint, of step 50, is kept"):
        train(corridor(), out, resume=True, on_progress=blow_up)
    assert saved_steps(out) == ["50"]
    train(corridor(run__checkpoint_every=1000), out, resume=True)
    assert results(out) == results(unbroken)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # Orbax's own
@pytest.mark.parametrize(("room", "file"), [(3000, "checkpoint"), (100, "metrics")])
def test_a_full_disk_is_named_and_loses_no_checkpoint(corridor, out, room, file):
    """A limit on file size stands in for the full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_disk(run):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))

    try:
        with pytest.raises(CrowdshipError, match=f"{file}.*File too large. Free some space"):
            train(corridor(), out, resume=True, on_progress=fill_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert latest_checkpoint(out / "checkpoints").name == "43"


@pytest.mark.parametrize("damage", ["cut", "overwritten", "missing"])
def test_a_damaged_checkpoint_is_named(corridor, out, damage):
    for path in (out / "checkpoints" / "43" / "arrays").glob("**/d/*"):
        content = path.read_bytes()
        path.write_bytes(content[:9] if damage == "cut" else bytes(len(content)))
        if damage == "missing":
            path.unlink()
    with pytest.raises(CrowdshipError, match="43: the checkpoint is damaged"):
        train(corridor(), out, resume=True)


def test_weights_that_differ_from_the_saved_ones_are_noticed(corridor, unbroken, out):
    shutil.rmtree(out / "checkpoints/43/arrays")
    shutil.copytree(unbroken / "checkpoints/205/arrays", out / "checkpoints/43/arrays")
    with pytest.raises(CrowdshipError, match="checksum does not match"):
        train(corridor(), out, resume=True)


def test_a_newer_checkpoint_asks_for_an_upgrade(corridor, out):
    (out / "checkpoints" / "43" / "record" / "metadata").write_text('{"version": 99}')
    with pytest.raises(CrowdshipError, match="checkpoint format 99 is newer"):
        train(corridor(), out, resume=True)
