"""Where the picture of a placement task puts each server."""

import numpy as np
from numpy.typing import NDArray

from edgemarl.families.placement.scenario import PlacementScenario

# The servers are spread over a box of this width and of height 1.
_WIDTH = 2.6
_PUSHES = 60


def drawing_places(scenario: PlacementScenario) -> tuple[NDArray[np.float64], float]:
    """Return each server's place, and about how far apart the closest two are.

    Servers start at their positions, or else on an ellipse, and those that would overlap are pushed apart.
    """
    count = scenario.servers
    turns = 2 * np.pi * np.arange(count) / count
    circle = np.stack([-np.cos(turns), np.sin(turns)], axis=1)
    places = circle if scenario.places is None else scenario.places
    # Halfway to even spacing, so that one server across an ocean does not squeeze the others into a corner.
    ranks = np.stack([np.unique(along.round(6), return_inverse=True)[1] for along in places.T], axis=1)
    shares = [(each - each.min(axis=0)) / np.maximum(np.ptp(each, axis=0), 1e-9) for each in (places, ranks)]
    places = np.mean(shares, axis=0) * (_WIDTH, 1) + 1e-3 * circle
    gap = min(0.6 * np.sqrt(_WIDTH / count), 0.4)
    for _ in range(_PUSHES if count <= 200 else 0):
        steps = places[:, None] - places
        distances = np.maximum(np.hypot(*steps.T), 1e-9)[:, :, None]
        places += 0.25 * (steps / distances * np.maximum(gap - distances, 0)).sum(axis=1)
    return places, float(gap)
