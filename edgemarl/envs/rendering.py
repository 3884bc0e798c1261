"""The render modes that both kinds of environment have."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.core.simulator import Simulator
from edgemarl.core.tasks import Task
from edgemarl.errors import InputError, one_of

NOT_BEGUN = "there is nothing to draw before the episode begins; call reset first"
_MODES = ["human", "rgb_array"]
_FRAMES_PER_SECOND = 5


def checked_mode(mode: str | None) -> str | None:
    """Return `mode`, or raise if it is neither a render mode nor None."""
    return None if mode is None else one_of("render_mode", mode, _MODES)


def metadata(task_id: str) -> dict[str, Any]:
    """Return an environment's `metadata`."""
    return {"name": task_id, "render_modes": list(_MODES), "render_fps": _FRAMES_PER_SECOND}


def render(task: Task, simulator: Simulator[Any], mode: str | None, constructor: str) -> NDArray[np.uint8] | None:
    """Return a picture of the simulator's first episode, or show it in a window."""
    if checked_mode(mode) is None:
        raise InputError(f'render needs {constructor}(..., render_mode="rgb_array") or "human"')
    from edgemarl.core import canvas  # Loads matplotlib.

    pixels = canvas.frame(task.family, simulator)
    if mode == "rgb_array":
        return pixels
    canvas.show(task.id, pixels, 1 / _FRAMES_PER_SECOND)
    return None


def close(task_id: str, mode: str | None) -> None:
    """Close the window, if `mode` has one."""
    if mode == "human":
        from edgemarl.core import canvas

        canvas.close(task_id)
