"""One trial of a wandb sweep: trains PPO from two seeds, and reports its score on validation seeds.

`wandb agent` runs this file with the values that wandb_sweep.yaml allows. It needs the `train` and `wandb` extras.
"""

import wandb

import edgemarl

with wandb.init() as run:
    arguments = dict(run.config)
    study = {
        "name": f"trial {run.id}",
        "tasks": ["coop_cache_small-v0"],
        "split": "validation",  # The test seeds must play no part in the search.
        "seeds": 2,
        "steps": arguments.pop("steps"),
        "methods": ["ppo"],
        "method": {"ppo": {"train": "ppo:compact", "arguments": arguments}},
    }
    (row,) = edgemarl.run_study(study, wandb=True)
    run.log({"validation_score": row["score"]})
