"""A slow and obvious selection simulator, which the compiled one is matched against."""

from collections import OrderedDict

import numpy as np

from edgemarl.core.streams import derive, episode_keys, uniform
from edgemarl.demand.popularity import zipf_cdf


def drawn_steps(scenario, seed):
    """For each step and the one after the last, a dict from server to (file, size)."""
    users, cdf = scenario.constants()["users"], zipf_cdf(scenario.files, scenario.zipf)
    keys = [np.uint64(derive(episode_keys("train", [seed])[0], server)) for server in range(scenario.servers)]
    regions = sorted(set(scenario.regions or [0]))

    def file(server, draw):
        region = regions.index(scenario.regions[server]) if scenario.regions else 0
        return (int(np.searchsorted(cdf[:-1], draw, side="right")) + region * (len(cdf) // len(regions))) % len(cdf)

    return [
        {
            server: (file(server, uniform(key, 2 * step + 1)), 1)
            for server, key in enumerate(keys)
            if uniform(key, 2 * step) < users[server] / users.max()
        }
        for step in range(scenario.steps + 1)
    ]


def dealt_steps(requests, servers):
    """The same for a log of (file, size, client), where the client may be None."""
    steps, clients = [{}], {}
    for row, (file, size, client) in enumerate(requests):
        server = (row if client is None else clients.setdefault(client, len(clients))) % servers
        if server in steps[-1]:
            steps.append({})
        steps[-1][server] = (file, size)
    return [*steps, {}]


class SlowSelection:
    def __init__(self, scenario, steps, unit_mb):
        constants = scenario.constants()
        self.scenario, self.steps, self.unit_mb = scenario, list(steps), unit_mb
        self.servers = range(scenario.servers)
        self.link, self.miss_ms = constants["link_ms"], constants["miss_ms"]
        self.capacity = [round(mb / unit_mb) for mb in constants["capacity_mb"]]
        self.caches = [OrderedDict() for _ in self.servers]
        self.uses = {}
        self.history = [[] for _ in self.servers]
        self.totals = dict.fromkeys(["requests", "hits", "local", "ms", "transmission", "storage", "uncached"], 0)
        self.next_requests()

    def next_requests(self):
        self.requests = self.steps.pop(0)
        for server, (file, _) in self.requests.items():
            self.history[server].append(file)

    def nearest_first(self, server):
        return sorted(self.servers, key=lambda other: (other != server, self.link[server, other], other))

    def room(self, server):
        return self.capacity[server] - sum(self.caches[server].values())

    def victim_count(self, server, size):
        if size <= self.room(server) or size > self.capacity[server]:
            return -1
        return self.history[server][-1000:].count(self.victim(server))

    def victim(self, server):
        cache, by_uses = self.caches[server], self.scenario.eviction == "lfu"
        return min(cache, key=lambda file: min(self.uses[server, file], 1000)) if by_uses else next(iter(cache))

    def observation(self, server):
        file, size = self.requests.get(server, (None, 0))
        order = self.nearest_first(server)
        return [
            file is not None,
            size * self.unit_mb,
            *(self.history[server][-window:].count(file) for window in (10, 100, 1000)),
            *(file in self.caches[other] for other in order),
            *(self.scenario.local_ms + self.link[server, other] for other in order),
            *(self.room(other) / max(self.capacity[other], 1) for other in order),
            *(self.victim_count(other, size) for other in order),
        ]

    def mask(self, server):
        limit = np.inf if self.scenario.max_link_ms is None else self.scenario.max_link_ms
        return [True] + [
            server in self.requests
            and self.requests[server][0] not in self.caches[other]
            and self.link[server, other] <= limit
            for other in self.nearest_first(server)
        ]

    def step(self, actions):
        """Returns each server's transmission and storage cost."""
        scenario, totals = self.scenario, self.totals
        allowed = [self.mask(server)[actions[server]] for server in self.servers]
        transmission, storage = np.zeros((2, scenario.servers))
        for server, (file, size) in sorted(self.requests.items()):
            holders = [other for other in self.nearest_first(server) if file in self.caches[other]]
            if holders:
                self.uses[holders[0], file] += 1
                if scenario.eviction != "fifo":
                    self.caches[holders[0]].move_to_end(file)
            ms = scenario.local_ms + self.link[server, holders[0]] if holders else self.miss_ms[server]
            transmission[server] = scenario.transmission_price * size * self.unit_mb * ms
            totals["requests"] += 1
            totals["hits"] += bool(holders)
            totals["local"] += server in holders
            totals["ms"] += ms
            totals["uncached"] += scenario.transmission_price * size * self.unit_mb * self.miss_ms[server]
        for server, (file, size) in sorted(self.requests.items()):
            if actions[server] == 0 or not allowed[server]:
                continue
            target = self.nearest_first(server)[actions[server] - 1]
            if file in self.caches[target] or size > self.capacity[target]:
                continue
            while self.room(target) < size:
                del self.caches[target][self.victim(target)]
            self.caches[target][file], self.uses[target, file] = size, 1
            transmission[server] += scenario.transmission_price * size * self.unit_mb * self.link[server, target]
            storage[server] = scenario.storage_price * size * self.unit_mb * scenario.local_ms
        totals["transmission"] += transmission.sum()
        totals["storage"] += storage.sum()
        self.next_requests()
        return transmission, storage

    def metrics(self):
        totals, weight = self.totals, self.scenario.transmission_weight
        requests = max(totals["requests"], 1)
        cost = weight * totals["transmission"] + (1 - weight) * totals["storage"]
        return {
            "cost": cost / requests,
            "hit_rate": totals["hits"] / requests,
            "hits": totals["hits"],
            "requests": totals["requests"],
            "misses": totals["requests"] - totals["hits"],
            "local_hit_rate": totals["local"] / requests,
            "latency_ms": totals["ms"] / requests,
            "transmission_cost": totals["transmission"] / requests,
            "storage_cost": totals["storage"] / requests,
            "saving": 1 - cost / (weight * totals["uncached"]) if totals["uncached"] else 0,
        }
