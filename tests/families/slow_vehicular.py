"""One vehicular episode, written the slow and obvious way. It shares only the random draws with the real one."""

import math
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from edgemarl.core import streams


def derive(key, *counters):
    for counter in counters:
        key = np.uint64(streams.derive(key, counter))
    return key


def street_route(scenario, key):
    """Yields one vehicle's position in each slot."""

    def junction(trip):
        normal = NormalDist(0.5, scenario.spread)
        shares = [normal.inv_cdf(streams.uniform(trip, axis)) for axis in (0, 1)]
        streets = [min(max(math.floor(share * scenario.streets), 0), scenario.streets - 1) for share in shares]
        return [
            (street + 0.5) * (side / scenario.streets) for street, side in zip(streets, scenario.map_m, strict=True)
        ]

    here = junction(key)
    while True:
        key = derive(key, 4)
        goal, (slowest, fastest) = junction(key), (speed / 3.6 * scenario.slot_s for speed in scenario.speed_kmh)
        while True:
            reach = slowest + (fastest - slowest) * streams.uniform(key, 2)
            for axis in (0, 1) if streams.uniform(key, 3) < 0.5 else (1, 0):
                way = abs(goal[axis] - here[axis])
                here[axis] = goal[axis] if way <= reach else here[axis] + math.copysign(reach, goal[axis] - here[axis])
                reach = max(reach - way, 0)
            yield tuple(here), True
            if here == goal:
                break


def recorded_route(scenario, split, key):
    tracks = scenario.tracks
    rows = [(row, first, stop) for first, stop in tracks.spans_of(split) for row in range(first, stop)]
    _, first, stop = rows[int(streams.uniform(key, 0) * len(rows))]
    starts = range(first, max(stop - scenario.slots, first) + 1)
    row = starts[int(streams.uniform(key, 1) * len(starts))] - scenario.recent_positions
    while True:
        shown = min(max(row, first), stop - 1)
        yield tuple(tracks.positions_m[shown]), bool(tracks.on_map[shown] and row < stop)
        row += 1


@dataclass
class Vehicle:
    route: object
    trail: list = field(default_factory=list)
    present: bool = True
    rsu: int = 0
    cache: set = field(default_factory=set)
    file: int | None = None
    remaining: float = 0.0
    source: str | None = None
    downloaded: bool = False


class SlowVehicular:
    def __init__(self, scenario, split, seed):
        self.scenario, self.slot = scenario, 0
        self.sizes = scenario.sizes_mb.tolist()
        self.map = scenario.constants()["map_m"]
        self.key = streams.episode_keys(split, [seed])[0]
        keys = [derive(self.key, 1, number) for number in range(scenario.vehicles)]
        routes = [
            recorded_route(scenario, split, key) if scenario.trajectories else street_route(scenario, key)
            for key in keys
        ]
        self.vehicles = [Vehicle(route) for route in routes]
        self.caches = [set() for _ in range(scenario.rsus)]
        self.asked = [[] for _ in self.caches]
        self.hits = self.requests = self.cost = self.undelivered = 0
        for vehicle in self.vehicles * scenario.recent_positions:
            self.move(vehicle)

    def cell(self, rsu):
        return rsu % self.scenario.grid[0], rsu // self.scenario.grid[0]

    def centre(self, rsu):
        return [(self.cell(rsu)[axis] + 0.5) * self.map[axis] / self.scenario.grid[axis] for axis in (0, 1)]

    def move(self, vehicle):
        position, vehicle.present = next(vehicle.route)
        vehicle.trail = [position, *vehicle.trail][: self.scenario.recent_positions]
        grid = self.scenario.grid
        column, row = (min(int(position[axis] / self.map[axis] * grid[axis]), grid[axis] - 1) for axis in (0, 1))
        if row * grid[0] + column != vehicle.rsu or not vehicle.present:
            vehicle.source = None
        vehicle.rsu = row * grid[0] + column

    def bits_per_hertz(self, source, metres):
        scenario = self.scenario
        loss_db = scenario.loss_at_1m_db + scenario.loss_per_decade_db * math.log10(max(metres, 10))
        power_dbm = scenario.rsu_dbm if source == "rsu" else scenario.base_dbm
        return math.log2(1 + 10 ** ((power_dbm - loss_db - scenario.noise_dbm) / 10))

    def link(self, vehicle, source):
        station = self.centre(vehicle.rsu) if source == "rsu" else [side / 2 for side in self.map]
        return vehicle.present * self.bits_per_hertz(source, math.dist(station, vehicle.trail[0]))

    def pack(self, files, scores, room):
        chosen = set()
        for file in sorted(files, key=lambda file: (-scores[file], file)):
            if scores[file] > 0 and self.sizes[file] <= room:
                chosen.add(file)
                room -= self.sizes[file]
        return chosen

    def next_file(self, file, draw):
        scenario = self.scenario
        if draw < scenario.p_idle:
            return None
        draw = (draw - scenario.p_idle) / (1 - scenario.p_idle)
        if file is None:
            weights = np.arange(1, scenario.files + 1) ** -float(scenario.zipf)
            return int(np.searchsorted(np.cumsum(weights) / weights.sum(), draw, side="right"))
        rank = (file + 1 + 1 + int(draw * scenario.successors)) % (scenario.files + 1)
        return rank - 1 if rank else None

    def due_in(self, number):
        return next(wait for wait in range(1000) if (self.slot + wait - number) % self.scenario.request_slots == 0)

    def step(self, rsu_actions, vehicle_actions):
        """Returns the RSUs' costs by file, and the vehicles' costs."""
        scenario = self.scenario
        file_costs, vehicle_costs = np.zeros((scenario.rsus, scenario.files)), np.zeros(scenario.vehicles)
        for rsu, scores in enumerate(rsu_actions):
            chosen = self.pack(range(scenario.files), scores, scenario.rsu_capacity)
            for file in chosen - self.caches[rsu]:
                file_costs[rsu, file] += scenario.fill_price * self.sizes[file]
            self.caches[rsu], self.asked[rsu] = chosen, []
        for number, vehicle in enumerate(self.vehicles):
            on_offer = vehicle.cache | ({vehicle.file} if vehicle.downloaded else set())
            vehicle.cache = self.pack(on_offer, vehicle_actions[number], scenario.vehicle_capacity)
            self.move(vehicle)
            if self.due_in(number) == 0:
                self.request(vehicle, streams.uniform(derive(self.key, 0, self.slot), number))
            if not vehicle.present or vehicle.remaining == 0:
                vehicle.source = None
            elif vehicle.file not in self.caches[vehicle.rsu]:
                vehicle.source = "base"
            elif vehicle.source is None:
                vehicle.source = "rsu"

        claims = [scenario.bid_base ** float(np.clip(action[-1], -1, 1)) for action in vehicle_actions]
        stations = [(vehicle.source, vehicle.source == "rsu" and vehicle.rsu) for vehicle in self.vehicles]
        self.slot += 1
        for number, vehicle in enumerate(self.vehicles):
            cost, vehicle.downloaded = 0, False
            if vehicle.source:
                rivals = sum(claim for claim, at in zip(claims, stations, strict=True) if at == stations[number])
                hertz = 1e6 * getattr(scenario, f"{vehicle.source}_mhz") * claims[number] / rivals
                sent = min(vehicle.remaining, hertz * self.link(vehicle, vehicle.source) * scenario.slot_s / 8e6)
                vehicle.remaining -= sent
                vehicle.downloaded = vehicle.remaining == 0
                cost += sent * getattr(scenario, f"{vehicle.source}_price")
            if self.due_in(number) == 0 or self.slot == scenario.slots:
                cost += vehicle.remaining * scenario.undelivered_price
                self.undelivered += vehicle.remaining
                vehicle.remaining = 0
            if cost:
                vehicle_costs[number] = cost / 2
                file_costs[vehicle.rsu, vehicle.file] += cost / 2
        self.cost += file_costs.sum() + vehicle_costs.sum()
        return file_costs, vehicle_costs

    def request(self, vehicle, draw):
        vehicle.file, vehicle.source = self.next_file(vehicle.file, draw) if vehicle.present else None, None
        if vehicle.file is not None:
            self.requests += 1
            self.hits += vehicle.file in vehicle.cache | self.caches[vehicle.rsu]
            if vehicle.file not in vehicle.cache:
                vehicle.remaining = self.sizes[vehicle.file]
                self.asked[vehicle.rsu].append(vehicle.file)

    def counts(self, files):
        return [list(files).count(file) for file in range(self.scenario.files)]

    def vehicle_view(self, number):
        vehicle = self.vehicles[number]
        return {
            "request": self.counts([vehicle.file]),
            "cached": self.counts(vehicle.cache),
            "rsu_cached": self.counts(self.caches[vehicle.rsu] if vehicle.present else []),
            "remaining": [vehicle.remaining and vehicle.remaining / self.sizes[vehicle.file]],
            "on_base": [vehicle.remaining > 0 and vehicle.source == "base"],
            "downloaded": [vehicle.downloaded],
            "due_in": [self.due_in(number)],
            "present": [vehicle.present],
            "rates": [self.link(vehicle, source) / self.bits_per_hertz(source, 0) for source in ("rsu", "base")],
            "positions": (np.array(vehicle.trail) / self.map).ravel(),
        }

    def rsu_view(self, rsu):
        def order(number):
            vehicle = self.vehicles[number]
            east, north = np.subtract(vehicle.trail[0], self.centre(rsu))
            return 0 if vehicle.remaining else self.due_in(number), math.floor(east * east + north * north + 0.5)

        near = [
            number
            for number, vehicle in enumerate(self.vehicles)
            if vehicle.present and np.abs(np.subtract(self.cell(vehicle.rsu), self.cell(rsu))).max() <= 1
        ]
        views = [self.vehicle_view(number) for number in sorted(near, key=order)[: self.scenario.listed_vehicles]]
        position = np.divide(self.centre(rsu), self.map)
        return {
            "cached": self.counts(self.caches[rsu]),
            "requests": self.counts(self.asked[rsu]),
            "position": position,
            "vehicle_listed": [1] * len(views),
            "vehicle_due": [view["due_in"] == [0] for view in views],
            "vehicle_offsets": [view["positions"].reshape(-1, 2) - position for view in views],
            **{
                f"vehicle_{part}": [view[part] for view in views]
                for part in ("remaining", "on_base", "request", "cached")
            },
        }
