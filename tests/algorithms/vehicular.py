"""A small vehicular task, for the tests of its methods."""

import edgemarl

TASK = "vehicular_cache-v0"
SMALL = {"vehicles": 4, "files": 6, "grid": [2, 2], "map_m": [4000, 4000], "slots": 10, "listed_vehicles": 4}


def vehicles_env(episodes=2, **changes):
    return edgemarl.make_vec_env(TASK, episodes, agent_type="vehicle", **(SMALL | changes))
