"""Converts the checkpoints of format 1, which releases 0.1 and 0.2 wrote as pickles of the whole session.

All that was learned and counted is kept. The episodes that were running are given up, and new ones begin.
"""

import io
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch

from edgemarl.training.inert_pickles import read_inertly
from edgemarl.training.model_state import packed, state_of


def converted_checkpoint(content: bytes) -> dict[str, Any]:
    """Return a checkpoint of the present format."""
    session, _, generators = read_inertly(content, _BUILDERS)
    for model in session.models.values():
        model._last_obs = None  # So that it starts new episodes.
    progress = {"seconds": session.seconds, "trained": session.trained}
    samplers = {name: model.action_space._np_random for name, model in session.models.items()}
    return {
        "progress": packed(progress | {"validation": list(getattr(session, "validation", ()))}),
        "usage": packed({"steps": session.usage.steps, "curve": session.usage.curve}),
        "models": {name: state_of(model) for name, model in session.models.items()},
        "batches": {name: env._batches for name, env in session.envs.items()},
        "samplers": {name: packed(generator) for name, generator in samplers.items()},
        "generators": packed(generators),
        "actions": packed(None),
    }


def _generator(bit_generator: Any) -> np.random.Generator:
    generator = np.random.default_rng()
    generator.bit_generator.state = bit_generator.state[0]
    return generator


class _Tuple:
    def __new__(cls, *fields: Any) -> Any:
        return fields


_BUILDERS = {
    "_load_from_bytes": lambda content: torch.load(io.BytesIO(content), map_location="cpu", weights_only=True),
    "_rebuild_tensor_v2": lambda *place: torch._utils._rebuild_tensor(*place[:4]),
    "_rebuild_parameter": lambda tensor, *_: tensor,
    "__generator_ctor": _generator,
    "Individual": SimpleNamespace,
    "deque": lambda *_: [],
    **dict.fromkeys(("OrderedDict", "defaultdict"), lambda *_: {}),
    **dict.fromkeys(("Lessons", "RNNStates", "Samples"), _Tuple),
}
