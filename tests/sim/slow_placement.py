"""The placement task, written to be obviously right: Python loops, sets and sorting, and none of the kernels."""

import itertools
import math
from collections import Counter

from edgemarl.sim.streams import named_key


def derive(key, counter):
    bits = (key + (counter + 1) * 0x9E3779B97F4A7C15) % 2**64
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return bits ^ bits >> 31


def uniform(key, counter):
    return (derive(key, counter) >> 11) / 2**53


def transitions(state, files, p_idle, zipf, successors):
    """Eq. 6.22, as (next state, probability) pairs."""
    if state == 0:
        total = sum(rank**-zipf for rank in range(1, files + 1))
        return [(0, p_idle)] + [(rank, (1 - p_idle) * rank**-zipf / total) for rank in range(1, files + 1)]
    return [(0, p_idle)] + [((state + g) % (files + 1), (1 - p_idle) / successors) for g in range(1, successors + 1)]


class SlowPlacement:
    def __init__(self, scenario, split, seed):
        self.scenario = scenario
        self.key = int(named_key("episode", split, seed))
        self.servers = range(scenario.servers)
        self.home = [server for server in self.servers for _ in range(scenario.users[server])]
        self.states = [0] * len(self.home)
        self.grid = list(itertools.product(scenario.p_idle, scenario.zipf, scenario.successors))
        self.regimes, self.offset, self.tick = {}, 0, 0
        self.caches = [set() for _ in self.servers]
        self.hits = self.requests = self.cloud_cost = 0
        self.change_regimes(derive(self.key, 0))
        for _ in range(scenario.warm_up_slots):
            self.draw_requests()

    def change_regimes(self, key):
        regime_key, offset_key = derive(key, 1), derive(key, 2)
        for server in self.servers:
            if self.tick == 0 or uniform(regime_key, 2 * server) < self.scenario.regime_change:
                self.regimes[server] = self.grid[int(uniform(regime_key, 2 * server + 1) * len(self.grid))]
        if self.scenario.drift and (self.tick == 0 or uniform(offset_key, 0) < self.scenario.drift):
            self.offset = int(uniform(offset_key, 1) * self.scenario.files)

    def draw_requests(self):
        self.tick += 1
        key = derive(self.key, self.tick)
        self.change_regimes(key)
        for user, server in enumerate(self.home):
            draw = uniform(derive(key, 0), user)
            for state, probability in transitions(self.states[user], self.scenario.files, *self.regimes[server]):
                self.states[user] = state
                draw -= probability
                if draw < 0:
                    break

    def demand(self, server):
        states = [state for state, home in zip(self.states, self.home, strict=True) if home == server and state]
        return Counter((state - 1 + self.offset) % self.scenario.files for state in states)

    def route_price(self, start, end, hops):
        if start == end:
            return 0
        links = [(b, price) for x, y, price in self.scenario.links for a, b in ((x, y), (y, x)) if a == start and hops]
        return min((price + self.route_price(int(b), end, hops - 1) for b, price in links), default=math.inf)

    def neighbour_price(self, server, file):
        holders = [other for other in self.servers if other != server and file in self.caches[other]]
        prices = [self.route_price(server, holder, self.scenario.hops) for holder in holders]
        return min((price for price in prices if price < self.scenario.cloud_price), default=None)

    def observe(self, server):
        files, demand = range(self.scenario.files), self.demand(server)
        prices = [self.neighbour_price(server, file) for file in files]
        savings = [0 if price is None else 1 - price / self.scenario.cloud_price for price in prices]
        return [demand[file] for file in files] + [file in self.caches[server] for file in files] + savings

    def step(self, scores):
        """Returns each server's cost by file."""
        for server, own in enumerate(scores):
            ranked = sorted(range(len(own)), key=lambda file, own=own: (-own[file], file))
            self.caches[server] = {file for file in ranked[: self.scenario.capacity[server]] if own[file] > 0}
        self.draw_requests()
        return [[self.serve(server, file) for file in range(self.scenario.files)] for server in self.servers]

    def serve(self, server, file):
        held, demand = file in self.caches[server], self.demand(server)[file]
        rent = self.scenario.rent if held else 0
        if demand == 0:
            return rent
        self.requests += demand
        price = self.scenario.local_price if held else self.neighbour_price(server, file)
        if price is None:
            self.cloud_cost += self.scenario.cloud_price * demand
            return self.scenario.cloud_price * demand
        self.hits += demand
        return rent + (price / demand if self.scenario.pooled else price * demand)
