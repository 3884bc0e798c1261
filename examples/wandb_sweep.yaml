# From the repository's top folder: wandb sweep examples/wandb_sweep.yaml
program: examples/wandb_sweep.py
project: edgemarl
method: bayes
run_cap: 20
metric:
  name: validation_score
  goal: maximize
parameters:
  learning_rate:
    distribution: log_uniform_values
    min: 0.0001
    max: 0.003
  gamma:
    values: [0.0, 0.5, 0.9]
  steps:
    value: 40000
