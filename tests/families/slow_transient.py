"""A slow, obvious router, written from the task's description. It shares only the random draws with the real one."""

import math

import numpy as np

from edgemarl.core.streams import episode_keys, uniform
from tests.families import slow_placement as draws


class SlowRouter:
    def __init__(self, scenario, rows, split, seed):
        self.scenario = scenario
        self.lifetime, self.importance, self.size = zip(*rows, strict=True)
        self.files = range(len(rows))
        self.key = episode_keys(split, [seed])[0]
        self.time, self.born, self.history, self.intervals = 0.0, {}, [], []
        self.hits, self.fetched, self.total_utility, self.paper_rewards = 0, 0.0, 0.0, []
        self.worths, self.frees = [], []
        self.ranking = draws.shuffled(int(self.key), 2**40, len(rows)) if scenario.drift else list(self.files)
        self.arrive()

    def arrive(self):
        scenario, number = self.scenario, len(self.history)
        self.elapsed = -math.log(1 - uniform(self.key, 2 * number)) / scenario.rate
        self.time += self.elapsed
        swap = [draws.uniform(draws.derive(draws.derive(int(self.key), 2**40 + 1), number), n) for n in range(3)]
        if swap[0] < scenario.drift:
            one, other = self.rank(swap[1]), int(swap[2] * len(self.files))
            self.ranking[one], self.ranking[other] = self.ranking[other], self.ranking[one]
        self.file = self.ranking[self.rank(uniform(self.key, 2 * number + 1))]
        self.history.append(self.file)
        self.intervals.append(self.time // scenario.decision_interval if scenario.decision_interval else number)
        self.born = {file: born for file, born in self.born.items() if self.age_share(file) < 1}

    def rank(self, draw):
        weights = [1 / (rank + 1) ** self.scenario.zipf for rank in self.files]
        return next(rank for rank in self.files if sum(weights[: rank + 1]) > draw * sum(weights))

    def age_share(self, file):
        return (self.time - self.born[file]) / self.lifetime[file]

    def utility(self, file):
        if file not in self.born:
            return 0
        curve = (self.scenario.utility_max - self.scenario.utility_min) / (math.e - 1)
        # Eq. 1 as published.
        unweighted = -math.exp(self.age_share(file) + math.log(curve)) + self.scenario.utility_max + curve
        return unweighted * self.importance[file]

    def room(self):
        return self.scenario.capacity - sum(self.size[file] for file in self.born)

    def may_admit(self):
        first = self.intervals.count(self.intervals[-1]) == 1
        return first and self.file not in self.born and self.size[self.file] <= self.scenario.capacity

    def step(self, action):
        if action == 1 and self.may_admit():
            while self.room() < self.size[self.file]:
                del self.born[min(self.born, key=lambda file: (self.utility(file), -file))]
            self.born[self.file] = self.time
        self.arrive()
        hit = self.file in self.born
        self.hits += hit
        self.fetched += 0 if hit else self.size[self.file]
        self.total_utility += self.utility(self.file)
        seen = self.observation()
        worth = np.dot(seen["requests"], seen["utility"])
        self.worths.append(worth)
        self.frees.append(seen["free"][0])
        self.paper_rewards.append(worth - self.scenario.free_penalty * seen["free"][0])
        return {"own": int(hit), "paper": self.paper_rewards[-1]}

    def observation(self):
        capacity = self.scenario.capacity
        return {
            "free": [self.room() / capacity],
            "requested": [float(file == self.file) for file in self.files],
            "cached": [float(file in self.born) for file in self.files],
            "freshness": [1 - self.age_share(file) if file in self.born else 0 for file in self.files],
            "utility": [self.utility(file) for file in self.files],
            "requests": [self.history[-self.scenario.window :].count(file) for file in self.files],
            "size": [min(size / capacity, 1) for size in self.size],
        }

    def metrics(self):
        requests = len(self.paper_rewards)
        return {
            "cost": self.fetched / requests,
            "hit_rate": self.hits / requests,
            "hits": self.hits,
            "requests": requests,
            "utility": self.total_utility,
            "paper_reward": np.mean(self.paper_rewards),
            "worth": np.mean(self.worths),
            "unused_share": np.mean(self.frees),
        }
