import numpy as np
import pytest
from sb3_contrib import ARS
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize

import edgemarl
from edgemarl.algorithms import TwoPhaseDQN
from edgemarl.errors import InputError

SMALL = "coop_cache_small-v0"
POLICY_FILE = """
from dataclasses import dataclass
import numpy as np
from helper_of_policy import FIRST

@dataclass
class Fixed:
    start: int

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        scores = np.zeros((len(observation), 10))
        scores[:, self.start : self.start + 3] = 1
        return scores, state

def make_policy(task, agent):
    return Fixed(FIRST + 3 * task.agent_index(agent))
"""


def costs(policy):
    return edgemarl.evaluate(policy, SMALL, episodes=2, slots=30).metrics["cost"].episodes


def test_policy_file_may_import_its_neighbours(tmp_path):
    (tmp_path / "helper_of_policy.py").write_text("FIRST = 0")
    (tmp_path / "random.py").write_text(POLICY_FILE)
    assert edgemarl.evaluate(f"{tmp_path}/random.py:make_policy", SMALL).score > 0.3
    assert costs(tmp_path / "random.py") == costs(f"server={tmp_path}/random.py:make_policy")
    with pytest.raises(InputError, match="does not define make; it defines Fixed, make_policy"):
        costs(f"{tmp_path}/random.py:make")


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("lur", 'policy "lur"; did you mean "lru"'),
        ("LRU", 'did you mean "lru"'),
        ("ppo", "run `edgemarl train ppo --task coop_cache_small-v0`"),
        ("runs/absent", "there is no policy at runs/absent"),
        ("absent.py:make_policy", "there is no file absent.py"),
        ("", "unknown coop_cache_small-v0 policy"),
        (".", "it has no run.json"),
        (3, "a policy is a name"),
        ({"sever": "lru"}, 'did you mean "server"'),
        ({}, "no policy is given for the server agents"),
        (lambda task, agent: None, "has no predict method"),
        (lambda task: None, "make_policy failed for server_0: TypeError"),
    ],
)
def test_what_is_not_a_policy_is_explained(policy, message):
    with pytest.raises(InputError, match=message):
        costs(policy)


def test_broken_files_are_explained(tmp_path):
    (tmp_path / "bad.py").write_text("def make_policy(:")
    (tmp_path / "bad.zip").write_text("not an archive")
    with pytest.raises(InputError, match=r"running bad\.py failed: SyntaxError"):
        costs(tmp_path / "bad.py")
    with pytest.raises(InputError, match="cannot be loaded as an SB3 model"):
        costs(tmp_path / "bad.zip")


@pytest.mark.parametrize("name", ["theirs", "theirs/", "mappo", "server=theirs"])
def test_a_zip_is_loaded_only_if_it_is_named_with_its_ending(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    for stem in ("theirs", "mappo"):
        (tmp_path / f"{stem}.zip").write_text("never opened")
    with pytest.raises(InputError, match=r"If you mean \w+.zip, give it with its ending"):
        costs(name)


def test_oracle_cannot_be_used_as_an_ordinary_policy():
    with pytest.raises(InputError, match="reads the simulator's state"):
        edgemarl.load_policy("oracle", SMALL)(edgemarl.make_env(SMALL).task, "server_0")


@pytest.mark.parametrize("algorithm", [A2C, ARS, SAC])
def test_zip_of_any_sb3_algorithm_acts_as_the_model_did(tmp_path, algorithm):
    model = algorithm("MlpPolicy", edgemarl.make_vec_env(SMALL, n_envs=1, slots=5), seed=0).learn(10)
    model.save(tmp_path / "model")
    assert costs(tmp_path / "model.zip") == costs(model)
    with pytest.raises(InputError, match=r"\(30,\) and \(10,\), but server_0 of coop_cache-v0 has \(3000,\)"):
        edgemarl.evaluate(model, "coop_cache-v0")


def test_vecnormalize_statistics_are_applied_and_never_silently_missed(tmp_path):
    env = VecNormalize(edgemarl.make_vec_env(SMALL, n_envs=1))
    model = PPO("MlpPolicy", env, seed=0, n_steps=32).learn(64)
    model.save(tmp_path / "model")
    with pytest.raises(InputError, match="trained under VecNormalize"):
        costs(tmp_path / "model.zip")
    env.save(tmp_path / "vecnormalize.pkl")

    class ByHand:
        def predict(self, observation, **options):
            return model.predict(env.normalize_obs(observation), **options)

    assert costs(tmp_path / "model.zip") == costs(model) == costs(ByHand())
    assert not np.allclose(costs(model), costs(model.policy))

    with pytest.raises(InputError, match="loaded without its statistics"):
        costs(PPO.load(tmp_path / "model"))
    raw = PPO("MlpPolicy", edgemarl.make_vec_env(SMALL, n_envs=1), seed=0, n_steps=32).learn(64)
    raw.save(tmp_path / "raw")
    assert costs(tmp_path / "raw.zip") == costs(raw)


def test_policy_with_a_network_for_each_server_scores_as_its_model_does():
    model = TwoPhaseDQN("MlpPolicy", edgemarl.make_vec_env(SMALL, n_envs=1), seed=0)
    assert costs(model.policy) == costs(model)
