"""What one agent's policy keeps on `self` reaches no other agent."""

import threading

import numpy as np
import pytest

import edgemarl
from edgemarl.errors import InputError


class RunningMean:
    def __init__(self):
        self.mean, self.lock = 0.0, threading.Lock()

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        with self.lock:
            self.mean = 0.9 * self.mean + observation[:, :10]
        return self.mean, state


def costs(policy, view=None):
    return edgemarl.evaluate(policy, "coop_cache_small-v0", 4, slots=40, view=view).metrics["cost"].episodes


@pytest.mark.parametrize("view", [None, "compact"])
@pytest.mark.parametrize(
    "given",
    [lambda one: one, lambda one: {"server": one}, lambda one: lambda task, agent: one],
    ids=["object", "dict", "make_policy"],
)
def test_one_object_scores_as_an_object_for_each_agent_does(given, view):
    class InEitherView(RunningMean):
        def predict(self, observation, **options):
            scores, state = super().predict(observation, **options)
            return (np.hstack([scores, scores[:, :4]]) / 10 if view else scores), state

    assert costs(given(InEitherView()), view) == costs(lambda task, agent: InEitherView(), view)


def test_the_object_is_left_as_it_was_so_that_a_second_call_agrees():
    one = RunningMean()
    assert costs(one) == costs(one)
    assert one.mean == 0


def test_copies_do_not_all_draw_the_same_random_numbers():
    class Drawing:
        def __init__(self):
            self.rng = np.random.default_rng(0)

        def predict(self, observation, **_):
            return self.rng.random(10), None

    make_policy = edgemarl.load_policy(Drawing(), "coop_cache_small-v0")
    first, second = (make_policy(None, agent).predict(None)[0] for agent in ("server_0", "server_1"))
    assert not np.array_equal(first, second)


def test_a_torch_modules_memory_is_copied_and_its_weights_are_not():
    import torch

    class Network(torch.nn.Linear):
        def predict(self, observation, **_):
            return self.memory.add_(1), None

    network = Network(2, 2)
    network.register_buffer("memory", torch.zeros(1))
    copy = edgemarl.load_policy(network, "coop_cache_small-v0")(None, "server_0")
    assert (copy.predict(None)[0].item(), network.memory.item()) == (1, 0)
    assert copy.weight is network.weight


def test_an_object_that_cannot_be_copied_is_told_what_to_give():
    class Stubborn(RunningMean):
        def __setstate__(self, state):
            raise RuntimeError("no")

    with pytest.raises(InputError, match=r"its own Stubborn, but it cannot be copied .* give a make_policy"):
        costs(Stubborn())


def test_a_wrapper_that_passes_attributes_on_is_copied():
    class Wrapper:
        def __init__(self, inner):
            self.inner = inner

        def __getattr__(self, name):
            return getattr(self.inner, name)

    assert costs(Wrapper(RunningMean())) == costs(lambda task, agent: RunningMean())
