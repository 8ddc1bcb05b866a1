import random
import signal
import time

import jax

from crowdship_jax.training.resumable import train_in_folder
from tests.training.processes import CORRIDOR, finish, long_test, results, training, wait_until


def kill_while_saving(process, out, after_step):
    def is_saving():
        drafts = (out / "checkpoints").glob("*tmp*")
        return any(int(draft.name.split(".")[0]) > after_step for draft in drafts)

    wait_until(is_saving, process)
    process.kill()
    finish(process, -signal.SIGKILL)


def test_a_run_killed_while_saving_resumes_to_the_same_bytes(corridor, tmp_path):
    config, one = corridor(run__checkpoint_every=1000), jax.devices()[:1]
    train_in_folder(config, tmp_path / "unbroken", devices=one)
    with training(*CORRIDOR, "--out", tmp_path / "killed", "--steps", 10**6) as process:
        kill_while_saving(process, tmp_path / "killed", after_step=25)
    steps = []
    train_in_folder(
        config,
        tmp_path / "killed",
        resume=True,
        devices=one,
        on_progress=lambda run: steps.append(run.step),
    )
    assert steps[0] >= 25
    assert results(tmp_path / "killed") == results(tmp_path / "unbroken")


@long_test
def test_ten_kills_at_random_moments_of_a_quick_run_change_no_byte(tmp_path):
    """Kills take turns: at any time from the start, at any time of training, and in a save."""
    out, rng = tmp_path / "killed", random.Random(0)
    resumed = ["--config", "quick", "--out", out, "--resume", "--checkpoint-every", 37]

    def saved_step():
        return max((int(path.name) for path in out.glob("checkpoints/*[0-9]")), default=0)

    for kill in range(10):
        before = saved_step()
        with training(*resumed, "--steps", 10**6) as process:
            if kill % 3 == 2:
                kill_while_saving(process, out, before + 37)
            else:
                if kill % 3 == 1:
                    wait_until(lambda before=before: saved_step() > before, process)
                time.sleep(rng.uniform(0, 2 if kill % 3 == 1 else 10))
                process.kill()
                finish(process, -signal.SIGKILL)
        print(f"kill {kill + 1} left", sorted(path.name for path in out.glob("checkpoints/*")))
    steps = saved_step() + 500
    for run in (resumed, ["--config", "quick", "--out", tmp_path / "unbroken"]):
        with training(*run, "--steps", steps) as process:
            finish(process)
    assert results(out) == results(tmp_path / "unbroken")
