import numpy as np
import pytest
import torch

import edgemarl
from edgemarl.algorithms import EvolutionaryDQN
from edgemarl.algorithms.edqn.evolution import Individual, breed, select
from edgemarl.errors import InputError


def small_model(**arguments):
    env = edgemarl.make_vec_env("coop_cache_small-v0", 1, slots=10)
    return EvolutionaryDQN("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [8]}, **arguments)


def individual(gene, costs=(0.0, 0.0), skill_factor=None):
    return Individual(np.full(4, gene, np.float32), np.array(costs), skill_factor)


def test_the_skill_factor_is_the_task_of_best_rank_and_the_best_of_each_task_survive():
    costs = [(1, 900), (2, 800), (3, 100), (np.inf, 200), (4, np.inf)]
    candidates = [individual(number, cost) for number, cost in enumerate(costs)]
    assert [each.genome[0] for each in select(candidates, 4)] == [0, 2, 1, 3]
    assert [each.skill_factor for each in candidates] == [0, 0, 1, 1, 0]


def test_parents_with_different_skills_cross_over_only_with_the_mating_probability():
    parents, rng = [individual(0, skill_factor=0), individual(1, skill_factor=1)], np.random.default_rng(0)
    children = [child for _ in range(500) for child in breed(parents, 0.3, 0.0, rng)]
    copies = [child for child in children if set(child.genome) <= {0, 1}]
    assert len(copies) / len(children) == pytest.approx(0.7, abs=0.06)
    assert all(child.skill_factor == child.genome[0] for child in copies)


def test_parents_with_one_skill_always_cross_over_and_pass_it_on():
    children = breed([individual(0, skill_factor=1), individual(1, skill_factor=1)], 0.0, 0.0, np.random.default_rng(0))
    assert [child.skill_factor for child in children] == [1, 1]
    assert not set(children[0].genome) <= {0, 1}
    np.testing.assert_allclose(children[0].genome + children[1].genome, 1, atol=1e-6)


def test_the_first_population_is_scored_on_every_task_and_offspring_on_their_own():
    model = small_model(population_size=4).learn(2 * 10 * 8)
    assert [np.isfinite(each.costs).sum() for each in model.evaluated] == [2] * 4 + [1] * 4
    assert all(np.isfinite(each.costs[each.skill_factor]) for each in model.evaluated)


def test_a_callback_sees_the_best_policy_so_far_and_not_the_candidate_on_trial():
    model = small_model(population_size=4).learn(2 * 10 * 4)
    best, seen = model.policy.parameters_to_vector(), []

    def look(*_):
        seen.append(model.policy.parameters_to_vector())
        return True

    model.learn(2 * 10, look, reset_num_timesteps=False)
    assert len(seen) == 10
    assert all(np.array_equal(weights, best) for weights in seen)


def test_a_genome_has_shared_layers_and_a_head_for_each_server():
    policy = small_model().policy
    genome = policy.random_genome()
    policy.decode(genome, slice(None))
    assert len(genome) == (6 * 8 + 8) + 2 * (8 * 3 + 3)
    assert all(layer[0].equal(layer[1]) for layer in policy.network.common_layers())
    assert not any(layer[0].equal(layer[1]) for layer in policy.network.output_layer())


def test_a_file_that_is_not_kept_makes_way_for_the_most_popular_new_request():
    model = small_model()
    weight, bias = model.policy.network.output_layer()
    weight[:], bias[:] = 0, torch.tensor([9.0, -9.0, 9.0])  # Replace the second most popular of the held files.
    requests, cached = [1, 3, 2, 0, 0, 0, 0, 1, 2, 0], [1, 1, 1, 0, 0, 0, 0, 0, 0, 0]
    model.env.reset()
    observations, *_ = model.env.step(model.predict(np.array([requests + cached + [0] * 10] * 2))[0])
    assert np.flatnonzero(observations[0, 10:20]).tolist() == [0, 1, 8]


def test_a_task_with_sizes_is_refused():
    env = edgemarl.make_vec_env("coop_cache_small-v0", 1, sizes=[1, 3])
    with pytest.raises(InputError, match="cannot train with sizes"):
        EvolutionaryDQN("MlpPolicy", env)


@pytest.mark.parametrize(("history", "chosen"), [(0, 8), (0.9, 7)])
def test_with_a_history_earlier_requests_count_towards_popularity(history, chosen):
    env = edgemarl.make_vec_env("coop_cache_small-v0", 1)
    model, seen = EvolutionaryDQN("MlpPolicy", env, policy_kwargs={"history": history}), np.zeros((2, 2, 30))
    seen[0, :, 7], seen[1, :, 7], seen[1, :, 8] = 5, 1, 2
    assert model.predict(seen[1], model.predict(seen[0])[1])[0][0].argmax() == chosen
