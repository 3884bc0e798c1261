"""EPyMARL is not on PyPI, so these tests use networks with the layers and the names of its shared agent."""

import gymnasium
import pytest
import torch
from torch import nn

import edgemarl
from tests.libraries.support import EXAMPLES

pytestmark = pytest.mark.long

TASK = "server_select-v0"


def saved_agent(folder, inputs, recurrent=False):
    torch.manual_seed(0)
    middle = nn.GRUCell(16, 16) if recurrent else nn.Linear(16, 16)
    layers = nn.ModuleDict({"fc1": nn.Linear(inputs, 16), "rnn": middle, "fc2": nn.Linear(16, 4)})
    for weights in layers.parameters():
        nn.init.normal_(weights, std=0.5)
    torch.save(layers.state_dict(), folder / "agent.th")
    return layers.requires_grad_(False), f"{EXAMPLES / 'load_epymarl.py'}:load@{folder / 'agent.th'}"


@pytest.mark.parametrize(("recurrent", "identities"), [(True, 10), (False, 0)])
def test_a_saved_agent_costs_as_much_in_evaluate_as_in_the_tuple_form(recurrent, identities, tmp_path):
    layers, policy = saved_agent(tmp_path, 15 + identities, recurrent)
    env = gymnasium.make(f"edgemarl:{TASK}", view="compact", split="validation")
    (seen, _), hidden, truncated, taken = env.reset(seed=0), None, False, set()
    while not truncated:
        inputs = torch.cat([torch.stack([*map(torch.tensor, seen)]), torch.eye(10)[:, :identities]], dim=1)
        features = layers.fc1(inputs).relu()
        hidden = layers.rnn(features, hidden) if recurrent else layers.rnn(features).relu()
        actions = layers.fc2(hidden).argmax(dim=1).tolist()
        taken.update(actions)
        seen, _, _, truncated, info = env.step(actions)
    assert len(taken) > 1
    result = edgemarl.evaluate(policy, TASK, 1, "validation", view="compact")
    assert result.metrics["cost"].mean == pytest.approx(info["cost"], rel=1e-3)


def test_an_agent_that_does_not_fit_is_refused_with_the_cause(tmp_path):
    layers, policy = saved_agent(tmp_path, 25)
    with pytest.raises(ValueError, match="has 25 inputs, but the task gives 45, or 55 with obs_agent_id"):
        edgemarl.evaluate(policy, TASK)
    torch.save(layers.state_dict(prefix="agents.0."), tmp_path / "agent.th")
    with pytest.raises(ValueError, match="whose agents share one network"):
        edgemarl.evaluate(policy, TASK, view="compact")
