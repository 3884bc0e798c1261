"""Compares steps a second with JaxMARL's `simple_spread` of six agents, on the CPU. Each side gets its best batch.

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
BATCHES = (64, 1024, 4096)
# Six servers that each observe 36 values, as the peer's agents do. All 270 users still make their requests.
EQUAL_SIZE = {"files": 12, "capacity": 3}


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
    """Print each rate and ratio, and fail if the ratio at equal size misses its target."""
    peer = SimpleSpreadMPE(num_agents=AGENTS, num_landmarks=AGENTS)
    (kind,) = edgemarl.make_simulator("fed_cache-v0", 1, **EQUAL_SIZE).agent_types.values()
    assert (kind.count, kind.observation_size) == (AGENTS, *peer.observation_space(peer.agents[0]).shape)
    sides = {
        "JaxMARL": lambda batch: jax_stepper(peer, batch),
        "equal size": lambda batch: simulator_stepper(edgemarl.make_simulator("fed_cache-v0", batch, **EQUAL_SIZE)),
        "trend_cache-v0": lambda batch: simulator_stepper(edgemarl.make_simulator("trend_cache-v0", batch)),
    }
    seconds = seconds_each({f"{side} {batch}": make(batch) for side, make in sides.items() for batch in BATCHES}, 11)
    rates = {}
    for side in sides:
        rates[side], batch = max((batch / seconds[f"{side} {batch}"], batch) for batch in BATCHES)
        print(f"{side:<20} {rates[side]:>12,.0f} environment steps a second, in a batch of {batch:,}")
    print(f"trend_cache-v0 over JaxMARL: {rates['trend_cache-v0'] / rates['JaxMARL']:.2f}")
    report = Report()
    report.at_least("fed_cache-v0 at equal size over JaxMARL", rates["equal size"] / rates["JaxMARL"], 3)
    sys.exit(report.missed)


if __name__ == "__main__":
    main()
