"""Compares steps a second with JaxMARL's `simple_spread` of six agents, on the CPU.

python benchmarks/jax_peer.py
"""

import itertools
import os
import sys

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
from jaxmarl.environments.mpe import SimpleSpreadMPE
from measuring import PREPARED_ACTIONS, Report, Stepper, seconds_each, simulator_stepper

import edgemarl

AGENTS = 6
BATCHES = (64, 1024)
# Six servers that each observe 36 values, as the peer's agents do. A step's work also grows with the users.
EQUAL_SIZE = {"files": 12, "capacity": 3}
USERS = {"60 users": {"users": 10}, "all 270 users": {}}


def jax_stepper(env: SimpleSpreadMPE, episodes: int) -> Stepper:
    """Return a function that takes one compiled step of all episodes, which reset themselves."""

    @jax.jit
    def step_all(key: jax.Array, states: object, actions: object) -> tuple[jax.Array, object]:
        keys = jax.random.split(key, episodes + 1)
        return keys[0], jax.vmap(env.step)(keys[1:], states, actions)

    key = jax.random.key(0)
    _, states = jax.vmap(env.reset)(jax.random.split(key, episodes))
    drawn = jax.random.randint(key, (PREPARED_ACTIONS, AGENTS, episodes), 0, env.action_space(env.agents[0]).n)
    actions = itertools.cycle([dict(zip(env.agents, each, strict=True)) for each in drawn])

    def step() -> None:
        nonlocal key, states
        key, (_, states, *_) = jax.block_until_ready(step_all(key, states, next(actions)))

    return step


def main() -> None:
    """Print each rate and ratio, and fail if a ratio at equal size misses its target."""
    peer = SimpleSpreadMPE(num_agents=AGENTS, num_landmarks=AGENTS)
    (kind,) = edgemarl.make_simulator("fed_cache-v0", 1, **EQUAL_SIZE).agent_types.values()
    assert (kind.count, kind.observation_size) == (AGENTS, *peer.observation_space(peer.agents[0]).shape)
    cases = {name: ("fed_cache-v0", EQUAL_SIZE | users) for name, users in USERS.items()}
    cases["trend_cache-v0"] = ("trend_cache-v0", {})
    report = Report()
    for batch in BATCHES:
        simulators = {name: edgemarl.make_simulator(task, batch, **changes) for name, (task, changes) in cases.items()}
        steppers = {name: simulator_stepper(simulator) for name, simulator in simulators.items()}
        seconds = seconds_each({"JaxMARL": jax_stepper(peer, batch)} | steppers)
        rates = ", ".join(f"{name} {batch / each:,.0f}" for name, each in seconds.items())
        print(f"Steps a second in a batch of {batch:,}: {rates}")
        for name in USERS:
            report.at_least(f"    equal size, {name}, over JaxMARL", seconds["JaxMARL"] / seconds[name], 3)
        print(f"    trend_cache-v0 over JaxMARL: {seconds['JaxMARL'] / seconds['trend_cache-v0']:.2f}")
    sys.exit(report.missed)


if __name__ == "__main__":
    main()
