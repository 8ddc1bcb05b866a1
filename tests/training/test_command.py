import pytest

from crowdship_jax.cli import main
from crowdship_jax.training.config import load_config
from tests.training.processes import CORRIDOR


def train(*arguments):
    return main(["train", *map(str, arguments)])


def test_flags_override_the_config_and_resume_needs_only_the_folder(
    corridor, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    assert train(*CORRIDOR, "--seed", 3, "--steps", 12, "--set", "learning.discount=0.5") == 0
    assert "Devices: 4 × cpu" in capsys.readouterr().out
    assert train("--out", "runs/corridor", "--resume", "--steps", 20) == 0
    output = capsys.readouterr().out
    assert "Resuming at step 12" in output
    assert "Trained to step 20" in output
    expected = corridor(seed=3, run__steps=20, learning__discount=0.5)
    assert load_config("runs/corridor/config.toml") == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Give --config"),
        ("--out nowhere --resume", "no run to resume"),
        ("--config slow", "no such config"),
        ("--config quick --steps 0", "steps is 0"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(
    arguments, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    assert train(*arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert not any(tmp_path.iterdir())
