"""sb3-contrib's RecurrentPPO, unchanged, on a transient task."""

from sb3_contrib import RecurrentPPO

import edgemarl


def test_recurrent_ppo_learns_to_refuse_the_file_that_would_empty_the_cache(tmp_path):
    (tmp_path / "files.csv").write_text("lifetime,importance,size\n9,1,1\n9,1,1\n9,1,1\n9,1,3\n")
    scenario = {"catalogue": tmp_path / "files.csv", "capacity": 3, "zipf": 0, "window": 1, "requests": 100}
    env = edgemarl.make_vec_env("transient_cache-v0", n_envs=16, **scenario)
    small = {"lstm_hidden_size": 16, "net_arch": []}
    options = {"n_steps": 16, "batch_size": 256, "n_epochs": 4, "learning_rate": 0.02, "gamma": 0.8, "gae_lambda": 0.8}
    model = RecurrentPPO("MlpLstmPolicy", env, seed=0, policy_kwargs=small, **options).learn(3000)
    trained, blind = (
        edgemarl.evaluate(policy, "transient_cache-v0", 4, "validation", **scenario).score
        for policy in (model, "always_admit")
    )
    assert blind < 0.2
    assert trained > 0.9
