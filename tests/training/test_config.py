import codecs
import re

import pytest

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.training.config import bundled_configs, load_config, parse_overrides

CLEAN = """# café
environment = "paper"
[generator]
weight = [1, 2.5]
[dqn]
replay_size = 1000
"""


@pytest.fixture
def load(tmp_path):
    def loaded(content, *assignments):
        path = tmp_path / "my.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_config(path, parse_overrides(assignments))

    return loaded


@pytest.mark.parametrize("name", bundled_configs())
def test_bundled_configs_load_by_name_and_survive_being_resolved(name, load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = load_config(name)
    assert load_config(f"configs/{name}.toml") == config
    assert load(config.to_toml()) == config


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.upper(),
        CLEAN.replace("replay_size = 1000", "replay-size = 1e3"),
    ],
    ids=["BOM", "UTF-16", "Windows", "CRLF", "upper case", "dash and exponent"],
)
def test_files_as_editors_save_them_give_the_same_config(load, content):
    config = load(content)
    assert config == load(CLEAN)
    assert (config.dqn.replay_size, config.generator.weight) == (1000, (1.0, 2.5))


def test_overrides_are_typed(load):
    config = load(CLEAN, "seed=3", "dqn.double=True", "network.hidden=[8, 4]", "environment=paper")
    assert (config.seed, config.dqn.double, config.network.hidden) == (3, True, (8, 4))


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("dqn.episode=2", "unknown key dqn.episode. Did you mean episodes?"),
        ("discount=0.5", "unknown key discount. Did you mean learning.discount?"),
        ("dqn.discount=0.5", "unknown key dqn.discount. Did you mean learning.discount?"),
        ("netwrk.hidden=[1]", "unknown key netwrk. Did you mean network?"),
        ("env.colour=1", "unknown key env.colour."),
        ("dqn.episodes=1.5", "dqn.episodes must be a whole number, not 1.5"),
        ("dqn.episodes=true", "dqn.episodes must be a whole number"),
        ("dqn.episodes=0", "episodes is 0, but must be from 1"),
        ("dqn.replay_size=256", "replay_size is 256, but must be from 257"),
        ("learning.discount=nan", "learning.discount must be a number"),
        ("learning.discount=1.1", "discount is 1.1"),
        ("learning.cutoff=55", "must be negative"),
        ("network.hidden=64", "must be a list"),
        ("network.hidden=[0]", "at least 1"),
        ("generator.weight=[1]", "must hold 2 values"),
        ("generator.requests=0", "generator.requests"),
        ("dqn=3", "dqn must be a table"),
        ("environment.name=3", "environment is not a table"),
        ("environment=chess", "environment must be one of paper, search"),
        ("seed=-1", "seed is -1"),
        ("version=2", "format 2 is newer"),
        ("seed", "is not KEY=VALUE"),
    ],
)
def test_a_bad_setting_is_named(load, assignment, message):
    with pytest.raises(CrowdshipError, match=re.escape(message)):
        load(CLEAN, assignment)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no settings"),
        ("[dqn\n", "not valid TOML.*line 1"),
        ("seed = 1\nSeed = 2", "given twice"),
        ("[dqn]\na = 1\nb = 2\n[run]\nc = 3", r"(?s)dqn\.a.*dqn\.b.*run\.c"),
    ],
)
def test_a_bad_file_is_named_with_all_its_faults(load, content, message):
    with pytest.raises(CrowdshipError, match=message) as caught:
        load(content, "seed=1")
    assert "my.toml" in str(caught.value)


def test_a_missing_config_lists_the_bundled_ones():
    with pytest.raises(CrowdshipError, match=r"no such config.*quick"):
        load_config("elsewhere/quick.toml")
