"""The placement task, written to be obviously right: Python loops, sets and sorting, and none of the kernels."""

import functools
import itertools
import math
from collections import Counter, defaultdict

import networkx as nx
import numpy as np
from scipy.special import i0
from scipy.stats import poisson

from edgemarl.core.streams import named_key


def derive(key, counter):
    bits = (key + (counter + 1) * 0x9E3779B97F4A7C15) % 2**64
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return bits ^ bits >> 31


def uniform(key, counter):
    return (derive(key, counter) >> 11) / 2**53


def shuffled(key, stream, count):
    return sorted(range(count), key=lambda index: uniform(derive(key, stream), index))


def transitions(state, files, p_idle, zipf, successors):
    """Eq. 6.22, as (next state, probability) pairs."""
    if state == 0:
        total = sum(rank**-zipf for rank in range(1, files + 1))
        return [(0, p_idle)] + [(rank, (1 - p_idle) * rank**-zipf / total) for rank in range(1, files + 1)]
    return [(0, p_idle)] + [((state + g) % (files + 1), (1 - p_idle) / successors) for g in range(1, successors + 1)]


class SlowChains:
    def __init__(self, scenario, key):
        self.scenario, self.key, self.servers = scenario, key, range(scenario.servers)
        self.home = [server for server in self.servers for _ in range(scenario.demand_model.users[server])]
        self.states = [0] * len(self.home)
        self.grid = list(
            itertools.product(
                scenario.demand_model.p_idle, scenario.demand_model.zipf, scenario.demand_model.successors
            )
        )
        self.regimes, self.offset, self.tick = {}, 0, 0
        self.change_regimes(derive(self.key, 0))
        for _ in range(scenario.demand_model.warm_up_slots):
            self.draw_requests()

    def change_regimes(self, key):
        regime_key, offset_key = derive(key, 1), derive(key, 2)
        for server in self.servers:
            if self.tick == 0 or uniform(regime_key, 2 * server) < self.scenario.demand_model.regime_change:
                self.regimes[server] = self.grid[int(uniform(regime_key, 2 * server + 1) * len(self.grid))]
        if self.scenario.demand_model.drift and (
            self.tick == 0 or uniform(offset_key, 0) < self.scenario.demand_model.drift
        ):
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


class SlowTrends:
    """The equations of the card of trend_cache-v0. It keeps every burst that ever began, and cuts none short."""

    def __init__(self, scenario, key):
        self.scenario, self.key, self.tick, own = scenario, key, 0, derive(key, 2**40 + 2)
        files, servers = scenario.files, scenario.servers
        weights = [(rank + 1) ** -0.5 for rank in range(files)]
        self.shares = [weights[rank] / sum(weights) for rank in shuffled(own, 0, files)]
        self.phases = [uniform(derive(own, 1), file) for file in range(files)]
        self.first_hour = int(24 * uniform(own, 2))
        graph = nx.empty_graph(servers)
        graph.add_edges_from((int(a), int(b)) for a, b, *_ in scenario.links)
        self.apart, self.bursts, start = dict(nx.all_pairs_shortest_path_length(graph)), defaultdict(list), -100
        for number in itertools.count() if scenario.demand_model.burst_rate else ():
            draw = functools.partial(uniform, derive(derive(own, 3), number))
            start -= math.log(1 - draw(0)) / scenario.demand_model.burst_rate
            if start > scenario.slots + 1:
                break
            volume, life = 2.45 * min((1 - draw(3)) ** (-1 / 1.5), 50), 0.5 * 4 ** draw(4)
            for sequel in itertools.count():
                burst = (start + 6 * sequel, int(draw(2) * servers), volume, life, 0.3 if draw(5) < 0.2 else 1)
                self.bursts[(int(draw(1) * files) + sequel) % files].append(burst)
                if draw(6 + sequel) >= scenario.demand_model.sequel_chance:
                    break

    def mean(self, server, file, tick):
        turn = (tick + self.first_hour) / 24 - self.phases[file] - self.scenario.hours[server] / 24
        mean = (
            self.scenario.demand_model.habit_rate
            * self.shares[file]
            * math.exp(20 * math.cos(2 * math.pi * turn))
            / i0(20)
        )
        for start, origin, volume, life, fade in self.bursts[file]:
            if (links := self.apart[origin].get(server)) is not None:
                x = max(tick - start - 2 * links, 0) / life
                mean += volume * fade**links * x * math.exp(-x) / life
        return mean

    def draw_requests(self):
        self.tick += 1

    def demand(self, server):
        files, key = range(self.scenario.files), derive(self.key, self.tick)
        draws = [uniform(key, server * len(files) + file) for file in files]
        return Counter(dict(enumerate(poisson.ppf(draws, [self.mean(server, file, self.tick) for file in files]))))


class SlowLog:
    """Replays (file, client) pairs, which are in time order and numbered without gaps."""

    def __init__(self, scenario, key, split, requests):
        size = scenario.demand_model.requests_per_slot
        self.slots = [requests[first : first + size] for first in range(0, len(requests) - size + 1, size)]
        tenths = {"train": (0, 5), "validation": (5, 7), "test": (7, 10)}[split]
        first, stop = (len(self.slots) * tenth // 10 for tenth in tenths)
        self.next = first + int(uniform(key, 0) * (max(stop - first - scenario.slots, 0) + 1))
        clients = sorted({client for slot in self.slots for _, client in slot})
        turns = shuffled(key, 2**40 + 1, len(clients)) if scenario.shuffle else clients
        self.homes = {client: turn % scenario.servers for client, turn in zip(clients, turns, strict=True)}
        self.now = []

    def draw_requests(self):
        self.now, self.next = self.slots[self.next], self.next + 1

    def demand(self, server):
        return Counter(file for file, client in self.now if self.homes[client] == server)


class SlowPlacement:
    def __init__(self, scenario, split, seed, log=None):
        self.scenario, self.servers, files = scenario, range(scenario.servers), range(scenario.files)
        key = int(named_key("episode", split, seed))
        if log is not None:
            self.source = SlowLog(scenario, key, split, log)
        else:
            self.source = (SlowTrends if scenario.demand == "trend" else SlowChains)(scenario, key)
        self.numbers = shuffled(key, 2**40, len(files)) if scenario.shuffle else files
        self.sizes = {self.numbers[file]: scenario.sizes[file] if scenario.sizes else 1 for file in files}
        self.caches, self.before = [set() for _ in self.servers], []
        self.hits = self.requests = self.cloud_cost = self.fetches = self.fetch_cost = 0
        self.size_hit = self.size_requested = 0
        self.count_requests()

    def count_requests(self):
        by_server = (self.source.demand(server).items() for server in self.servers)
        self.counts = [Counter({self.numbers[file]: count for file, count in own}) for own in by_server]

    def route_price(self, start, end, hops):
        if start == end:
            return 0
        priced = [[*link, self.scenario.link_price][:3] for link in self.scenario.links]
        links = [(b, price) for x, y, price in priced for a, b in ((x, y), (y, x)) if a == start and hops]
        return min((price + self.route_price(int(b), end, hops - 1) for b, price in links), default=math.inf)

    def neighbour_price(self, server, file):
        holders = [other for other in self.servers if other != server and file in self.caches[other]]
        prices = [self.route_price(server, holder, self.scenario.hops) for holder in holders]
        return min((price for price in prices if price < self.scenario.cloud_price), default=None)

    def observe(self, server):
        files, demand = range(self.scenario.files), self.counts[server]
        prices = [self.neighbour_price(server, file) for file in files]
        savings = [0 if price is None else 1 - price / self.scenario.cloud_price for price in prices]
        sizes = [self.sizes[file] * len(files) / sum(self.sizes.values()) for file in files if self.scenario.sizes]
        return [demand[file] for file in files] + [file in self.caches[server] for file in files] + savings + sizes

    def step(self, scores):
        """Returns each server's cost by file."""
        self.before, self.caches = self.caches, [self.pack(server, own) for server, own in enumerate(scores)]
        self.source.draw_requests()
        self.count_requests()
        files = range(self.scenario.files)
        return [[self.sizes[file] * (self.hold(s, file) + self.serve(s, file)) for file in files] for s in self.servers]

    def pack(self, server, scores):
        capacity, cache = self.scenario.capacity, set()
        room = capacity[server] if isinstance(capacity, list) else capacity
        for file in sorted(range(len(scores)), key=lambda file: (-scores[file], file)):
            if scores[file] > 0 and self.sizes[file] <= room:
                cache.add(file)
                room -= self.sizes[file]
        return cache

    def hold(self, server, file):
        if file not in self.caches[server]:
            return 0
        fetched = file not in self.before[server]
        self.fetches += fetched
        self.fetch_cost += fetched * self.scenario.fetch_price * self.sizes[file]
        return self.scenario.rent + fetched * self.scenario.fetch_price

    def serve(self, server, file):
        demand, size = self.counts[server][file], self.sizes[file]
        if demand == 0:
            return 0
        self.requests += demand
        self.size_requested += size * demand
        price = self.scenario.local_price if file in self.caches[server] else self.neighbour_price(server, file)
        if price is None:
            self.cloud_cost += size * self.scenario.cloud_price * demand
            return self.scenario.cloud_price * demand
        self.hits += demand
        self.size_hit += size * demand
        return price / demand if self.scenario.pooled else price * demand

    def metrics(self, slots):
        by_slot = {name: getattr(self, name) / slots for name in ("cloud_cost", "fetches", "fetch_cost")}
        by_size = {"byte_hit_rate": self.size_hit / (self.size_requested or 1)} if self.scenario.sizes else {}
        return by_slot | by_size | {"hits": self.hits, "requests": self.requests}


def assert_same_episode(fast, seed, actions, log=None):
    """Steps the simulator and the slow one together, with one array of scores for each slot."""
    slow, total = SlowPlacement(fast.scenario, fast.split, seed, log), 0
    observations, _ = fast.reset([seed])
    for scores in actions:
        np.testing.assert_allclose(observations["server"][0], [slow.observe(server) for server in slow.servers], 1e-6)
        assert fast.agent_types["server"].observation_space.contains(observations["server"][0, 0])
        observations, rewards, _, info = fast.step({"server": scores[None]})
        costs = np.array(slow.step(scores.tolist()))
        np.testing.assert_allclose(info["server"]["file_costs"][0], costs, 1e-6)
        np.testing.assert_allclose(rewards["server"][0], -costs.sum(axis=1), 1e-12)
        total += costs.sum()
    expected = slow.metrics(len(actions)) | {"cost": total / len(actions)}
    np.testing.assert_allclose([fast.metrics()[name][0] for name in expected], list(expected.values()))


class SlotwiseLRU:
    """The `lru` of the check figures, which leaves the ties within a slot to the simulator."""

    def __init__(self, task, agent):
        self.requests, self.slot, self.last = task.observation_layout(agent)["requests"], 0, 0

    def predict(self, observation, **_):
        self.slot += 1
        self.last = np.where(observation[:, self.requests] > 0, self.slot, self.last)
        return self.last, None
