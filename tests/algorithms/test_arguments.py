import inspect
import re

import numpy as np
import pytest

import edgemarl
from edgemarl import algorithms
from edgemarl.algorithms.common.arguments import converted, keywords
from edgemarl.core.methods import algorithm_class
from edgemarl.errors import InputError
from tests.support import run_command

pytestmark = pytest.mark.trains

SMALL = "coop_cache_small-v0"
METHODS = [name for name in algorithms.__all__ if name != "SetPolicy"]


def test_values_are_read_as_the_types_that_the_method_declares():
    typed = {"held_only": "no", "buffer_size": 1e2, "gamma": "0.5", "policy_kwargs": {"sigmoid": "FALSE"}}
    model = algorithms.FederatedDQN("MlpPolicy", edgemarl.make_vec_env(SMALL, 1), **typed)
    assert (model.held_only, model.buffer_size, model.gamma, model.policy.q_net.sigmoid) == (False, 200, 0.5, False)


@pytest.mark.parametrize(
    ("baseline", "argument", "message"),
    [
        ("fed_dqn", "gamma=0,9", "gamma is '0,9', but it should be a valid number"),
        ("fed_dqn", "gamma=5", "gamma is 5, but it should be less than or equal to 1"),
        ("fed_dqn", "held_only=maybe", "held_only is 'maybe', but it should be a valid boolean"),
        ("edqn", "population_size=2.5", "population_size is 2.5, but it should be a valid integer"),
        ("filewise", "policy_kwargs.net_arch=[0]", "policy_kwargs.net_arch is [0], but it should be greater than 0"),
        ("ppo", "clip_range=-1", "clip_range is -1, but it should be greater than 0"),
        ("ppo", "clip_range=0", "clip_range is 0, but it should be greater than 0"),
        ("mappo", "vf_coef=-1", "vf_coef is -1, but it should be greater than or equal to 0"),
        ("sac:compact", "gradient_steps=-7", "gradient_steps is -7, but it should be greater than or equal to -1"),
        ("sac:compact", "target_entropy=inf", "target_entropy is inf"),
        ("td3:compact", "policy_delay=0", "policy_delay is 0, but it should be greater than 0"),
        ("ppo", "n_epochs=0", "n_epochs is 0, but it should be greater than 0"),
        ("ppo", "policy_kwargs.net_arch=64", "policy_kwargs.net_arch is 64, but it should be a valid list"),
    ],
)
def test_a_bad_argument_is_named_before_anything_is_written(baseline, argument, message, tmp_path, capsys):
    status, _, errors = run_command(
        capsys, "train", baseline, "--task", SMALL, "--arg", argument, "--out", tmp_path / "a"
    )
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert message in errors


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        (
            "SMDPDQN",
            {"exploration_final_eps": 7},
            "exploration_final_eps is 7, but it should be less than or equal to 1",
        ),
        ("SMDPDQN", {"gamma": None}, "gamma is None, but it should be a valid number"),
        ("TransferDQN", {"lookahead": np.array(0)}, "lookahead is 0, but it should be greater than 0"),
        (
            "HRL",
            {"stage_ends": np.array([2.0, 3.0])},
            "stage_ends is [2.0, 3.0], but it should be less than or equal to 1",
        ),
        ("HRL", {"rsu_epsilon": None}, "rsu_epsilon is None, but it should be a list"),
        ("HRL", {"rsu_reward": None}, "rsu_reward is None, but it should be 'file' or 'shared'"),
        ("TwoPhaseDQN", {"policy_kwargs": {"beta": None}}, "policy_kwargs.beta is None, but it should be a valid"),
    ],
)
def test_none_and_arrays_are_checked_like_other_values(name, arguments, message):
    with pytest.raises(InputError) as refusal:
        getattr(algorithms, name)("MlpPolicy", None, **arguments)
    assert message in str(refusal.value)


@pytest.mark.parametrize("name", METHODS)
def test_none_can_be_given_wherever_it_is_the_default(name):
    def unset(cls):
        parameters = (inspect.signature(base.__init__).parameters for base in cls.__mro__)
        defaults = {key: each.default for own in reversed([*parameters]) for key, each in own.items()}
        return {key: None for key, default in defaults.items() if default is None and key != "policy"}

    algorithm = getattr(algorithms, name)
    for policy in algorithm.policy_aliases.keys() & {"MlpPolicy", "SetPolicy"}:
        arguments = unset(algorithm) | {"policy_kwargs": unset(algorithm.policy_aliases[policy])}
        assert converted(algorithm, policy, arguments) == arguments


@pytest.mark.parametrize("name", METHODS)
def test_a_pettingzoo_environment_is_answered_with_the_right_one(name):
    with pytest.raises(InputError, match=r"task, from edgemarl\.make_vec_env"):
        getattr(algorithms, name)("MlpPolicy", edgemarl.make_env(SMALL))


@pytest.mark.long
def test_a_run_that_diverges_says_so_and_leaves_its_folder_free(tmp_path, capsys):
    command = ["train", "ppo", "--task", SMALL, "--steps", 64, "--arg", "n_steps=4", "--arg", "batch_size=16", "--out"]
    status, _, errors = run_command(capsys, *command, tmp_path, "--arg", "learning_rate=1e6")
    assert status == 2
    assert "training failed at step" in errors
    assert run_command(capsys, *command, tmp_path)[0] == 0


@pytest.mark.long
def test_too_few_steps_to_learn_anything_are_warned_of(tmp_path, capsys):
    with pytest.warns(UserWarning, match="end before the server model's first update"):
        run_command(capsys, "train", "filewise", "--task", SMALL, "--steps", 16, "--out", tmp_path)


@pytest.mark.parametrize("name", [*METHODS, "PPO", "SAC", "TD3", "MaskablePPO", "RecurrentPPO"])
def test_every_number_that_a_method_takes_has_a_range(name):
    checked_elsewhere = {"seed", "population_size", "source_rate", "verbose"}
    any_finite_number = {"target_entropy"}
    unlimited = {key: str(kind) for key, (kind, limits) in keywords(algorithm_class(name)).items() if limits is None}
    numbers = {key: kind for key, kind in unlimited.items() if re.search(r"\b(int|float)\b", kind)}
    assert {
        key for key, kind in numbers.items() if not re.search(r"\bG[et]\(", kind)
    } <= checked_elsewhere | any_finite_number
