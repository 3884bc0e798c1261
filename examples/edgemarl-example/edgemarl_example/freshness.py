"""A family: each server holds a copy of a sensor's reading, and chooses when to refresh it."""

import numpy as np
from gymnasium.spaces import Discrete

from edgemarl.extend import AgentType, Heuristic, Metric, Part, Scenario, Simulator, register_family, register_task


class FreshnessScenario(Scenario):
    """A refresh costs `price`, and each request that gets a stale copy costs 1."""

    servers: int = 4
    slots: int = 100
    change: float = 0.1  # The chance that the reading changes in a slot.
    rate: float = 2.0
    price: float = 3.0

    def agent_types(self):
        return [AgentType("server", self.servers, {"age": Part(1, high=self.slots)}, Discrete(2))]


class FreshnessSimulator(Simulator):
    """Action 1 refreshes the copy. A server sees the age of its copy, but not whether it is stale."""

    @property
    def episode_steps(self):
        return self.scenario.slots

    def _reset(self, keys):
        self.rngs = [np.random.default_rng(key) for key in keys]
        self.age, self.stale, self.cost, self.refreshes = np.zeros((4, self.n_envs, self.scenario.servers))
        return {"server": self.age[..., None]}, {}

    def _step(self, actions):
        scenario, refresh = self.scenario, actions["server"]
        requests = np.array([rng.poisson(scenario.rate, scenario.servers) for rng in self.rngs])
        changed = np.array([rng.random(scenario.servers) < scenario.change for rng in self.rngs])
        self.age, self.stale = (1 - refresh) * self.age + 1, (1 - refresh) * self.stale
        cost = scenario.price * refresh + requests * self.stale
        self.stale = np.maximum(self.stale, changed)
        self.cost += cost
        self.refreshes += refresh
        return {"server": self.age[..., None]}, {"server": -cost}, {}

    def _metrics(self):
        return {"cost": self.cost.sum(axis=1) / max(self.steps_done, 1), "refreshes": self.refreshes.sum(axis=1)}


class FreshnessOracle:
    """Refreshes exactly the copies that are stale."""

    def __init__(self, simulator):
        self.simulator = simulator

    def act(self):
        return {"server": self.simulator.stale}


class Periodic(Heuristic):
    """Refreshes a copy when it is six slots old."""

    def choose(self, observation, memory):
        return observation[:, 0] >= 6


register_family(
    "freshness",
    scenario=FreshnessScenario,
    simulator=FreshnessSimulator,
    metrics={"cost": Metric("per slot", lower_is_better=True), "refreshes": Metric("per episode", None)},
    oracle=FreshnessOracle,
    rules={"periodic": Periodic},
)
register_task("freshness-v0", family="freshness", title="Four servers keep a reading fresh")
