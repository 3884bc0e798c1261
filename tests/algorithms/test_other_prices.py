"""A method that works out rewards or states from a task's prices follows the task that it is given."""

import pytest
from safetensors.torch import load_file

import edgemarl
from edgemarl.algorithms import EWMDQN, Filewise, TwoPhaseDQN
from edgemarl.core.tasks import load_task
from edgemarl.training import trainer
from edgemarl.training.presets import load_settings

SELECTION = {"steps": 40, "files": 50}


@pytest.mark.parametrize(
    ("method", "task", "overrides", "price", "constants_of"),
    [
        (TwoPhaseDQN, "coop_cache_small-v0", {"slots": 5}, "rent", lambda model: model.constants),
        (Filewise, "coop_cache_small-v0", {"slots": 5}, "rent", lambda model: model.policy.view.constants),
        (EWMDQN, "server_select-v0", SELECTION, "transmission_price", lambda model: model.candidates.constants),
    ],
)
def test_training_goes_on_with_the_prices_of_the_new_task(tmp_path, method, task, overrides, price, constants_of):
    method("MlpPolicy", edgemarl.make_vec_env(task, 1, **overrides)).save(tmp_path / "model.zip")
    model = method.load(tmp_path / "model.zip", edgemarl.make_vec_env(task, 1, **overrides, **{price: 0.125}))
    assert constants_of(model)[price] != 0.125
    assert constants_of(model.learn(4))[price] == 0.125


@pytest.mark.parametrize("baseline", ["ewm_dqn", "q_learning"])
def test_a_model_and_its_run_folder_act_alike_on_a_task_with_other_limits(tmp_path, baseline):
    task = load_task("server_select-v0", SELECTION)
    settings = load_settings(baseline, task, {"steps": 40, "n_envs": 1})
    trainer.train(baseline, task, settings, 0, tmp_path)
    session = trainer.new_session(task, settings, 0)
    session.load_weights(load_file(tmp_path / "weights.safetensors"))
    (model,) = session.models.values()
    of_model, of_folder = (
        edgemarl.evaluate(policy, task.id, 2, max_link_ms=0, **SELECTION) for policy in (model, tmp_path)
    )
    assert of_model.metrics == of_folder.metrics
    assert model.candidates.constants["max_link_ms"] > 0
