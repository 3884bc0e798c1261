"""Compares the speed of the `VecEnv` in the compact view with its speed without a view.

python benchmarks/compact_view.py
"""

import sys

from measuring import Report, seconds_each, vector_stepper

import edgemarl

CASES = [
    ("fed_cache-v0", "server"),
    ("trend_cache-v0", "server"),
    ("transient_cache-v0", "router"),
    ("server_select-v0", "server"),
    ("vehicular_cache-v0", "rsu"),
    ("vehicular_cache-v0", "vehicle"),
]


def main() -> None:
    """Print each ratio, and fail if one misses its target."""
    report = Report()
    for task, agent_type in CASES:
        envs = {str(view): edgemarl.make_vec_env(task, agent_type=agent_type, view=view) for view in (None, "compact")}
        seconds = seconds_each({name: vector_stepper(env) for name, env in envs.items()})
        report.at_least(
            f"{task}, {agent_type}: speed in the view over speed without", seconds["None"] / seconds["compact"], 0.5
        )
    sys.exit(report.missed)


if __name__ == "__main__":
    main()
