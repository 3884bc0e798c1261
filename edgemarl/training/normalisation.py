"""Finds the `VecNormalize` statistics that an SB3 model was trained with, and reads them without running code."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.errors import InputError
from edgemarl.training.inert_pickles import read_inertly

# In standard deviations. Statistics that ran on for a few steps after the model was saved differ by less.
_DRIFT = 0.05


class Statistics(NamedTuple):
    """What a `VecNormalize` knows of the observations."""

    mean: NDArray[Any]
    var: NDArray[Any]
    seen: float
    """How many observations the two are of."""
    epsilon: float
    clip: float
    latest: NDArray[Any]
    """The last observations that were counted."""
    training: bool

    def normalize_obs(self, observation: NDArray[Any]) -> NDArray[np.float32]:
        """Return what `VecNormalize` would."""
        scaled = (observation - self.mean) / np.sqrt(self.var + self.epsilon)
        return np.clip(scaled, -self.clip, self.clip).astype(np.float32)

    def a_step_earlier(self) -> "Statistics":
        """Return the statistics without `latest`. A callback saves them one step ahead of the model."""
        latest, seen = self.latest.astype(np.float64), max(self.seen - len(self.latest), 1e-4)
        mean = (self.seen * self.mean - latest.sum(axis=0)) / seen
        squares = (self.seen * (self.var + self.mean**2) - (latest**2).sum(axis=0)) / seen
        return self._replace(mean=mean, var=np.maximum(squares - mean**2, 0), seen=seen)


def was_normalised(model: Mapping[str, Any]) -> bool | None:
    """Tell from a model's attributes whether it learned from normalised observations, or return None."""
    if not model.get("num_timesteps"):
        return None
    if model.get("_last_original_obs") is None:  # SB3 sets it under any VecNormalize.
        return False
    # Centred observations leave the task's true bounds.
    if isinstance(parts := model.get("_last_obs"), dict):
        return any((part < model["observation_space"][key].low).any() for key, part in parts.items())
    seen = _last_seen(model)
    return None if seen is None else bool((seen < model["observation_space"].low).any())


def _needs_statistics(model: Mapping[str, Any]) -> bool:
    """Tell whether a model was trained under `VecNormalize`, and may have seen normalised observations there."""
    if (normalised := was_normalised(model)) is not None:
        return normalised
    # An off-policy model sets `_last_original_obs` in any environment, so there it shows nothing.
    return bool(model.get("num_timesteps")) and "learning_starts" not in model


def normaliser_in_memory(model: Any) -> Any:
    """Return the `VecNormalize` through which a model must see observations, or None. Raise if it has lost that."""
    facts = vars(model)
    normaliser, normalised = facts.get("_vec_normalize_env"), was_normalised(facts)
    if normalised is False:
        return None
    if normaliser is None:
        lost = _needs_statistics(facts)
    elif normaliser.norm_obs:
        running = normaliser.obs_rms.values() if isinstance(normaliser.obs_rms, dict) else [normaliser.obs_rms]
        lost = bool(facts["num_timesteps"]) and any(each.count < 1 for each in running)
    else:
        lost = bool(normalised)
    if lost:
        raise InputError(
            "the model was trained under VecNormalize, but was loaded without its statistics; "
            "score the path of its .zip, or load it with env=VecNormalize.load(...)"
        )
    return normaliser


def statistics_beside(archive: Path, model: Mapping[str, Any]) -> Statistics | None:
    """Return the statistics of the model in a `.zip`, or None if it needs none. Raise if they cannot be found."""
    if (normalised := was_normalised(model)) is False:
        return None  # Any that lie beside it belong to another model.
    if normalised and isinstance(model["_last_obs"], dict):
        raise InputError(
            f"{archive} learned from normalised observations in the sets view, whose features are scaled already. "
            "Train it with norm_obs=False, or load it with env=VecNormalize.load(...) and score that model"
        )
    found = [path for path in statistics_paths(archive) if path.is_file()]
    for statistics in map(read_statistics, found):
        if _belong(statistics, model) if statistics else not normalised:
            return statistics
    if found:
        raise InputError(
            f"{found[0]} does not hold the VecNormalize statistics that {archive} had when it was saved. Save the two "
            f'together, with model.save and env.save("{statistics_paths(archive)[0]}"). To use these statistics '
            "anyway, load the model with env=VecNormalize.load(...), and score that model"
        )
    if _needs_statistics(model):
        raise InputError(
            f"{archive} was trained under VecNormalize, but its statistics are not beside it; "
            f'save them with env.save("{statistics_paths(archive)[0]}")'
        )
    return None


def statistics_paths(archive: Path) -> list[Path]:
    """Return where the `VecNormalize` statistics of a `.zip` may be, in the order that they are looked for."""
    parts = archive.stem.split("_")
    names = [f"{archive.stem}_vecnormalize.pkl", "_".join([*parts[:-2], "vecnormalize", *parts[-2:]]) + ".pkl"]
    return [archive.parent / name for name in (*names, f"{archive.stem}/vecnormalize.pkl", "vecnormalize.pkl")]


def read_statistics(path: Path) -> Statistics | None:
    """Return the statistics in a pickled `VecNormalize`, or None if it leaves observations as they are."""
    try:
        stored = read_inertly(path.read_bytes())
        if not stored.norm_obs:
            return None
        mean, var, latest = map(np.asarray, (stored.obs_rms.mean, stored.obs_rms.var, stored.old_obs))
        seen, epsilon, clip = map(float, (stored.obs_rms.count, stored.epsilon, stored.clip_obs))
        return Statistics(mean, var, seen, epsilon, clip, latest, bool(stored.training))
    except Exception as error:  # A damaged pickle can raise anything.
        raise InputError(f"{path} is not a file that VecNormalize saved: {type(error).__name__}: {error}") from error


def _last_seen(model: Mapping[str, Any]) -> NDArray[Any] | None:
    """Return the model's last observations. `load(env=...)` erases them, and ARS keeps only its first."""
    seen = model.get("_last_obs")
    return seen if isinstance(seen, np.ndarray) and "n_delta" not in model else None


def _belong(statistics: Statistics, model: Mapping[str, Any]) -> bool:
    """Tell whether these statistics can have made the model's last observations from true ones."""
    space, seen, steps = model["observation_space"], _last_seen(model), model.get("num_timesteps", 0)
    if statistics.mean.shape != space.shape or (statistics.training and statistics.seen < steps):
        return False
    if seen is None:
        return True
    if statistics.latest.shape != seen.shape:  # Another number of environments.
        return False
    if np.allclose(statistics.normalize_obs(statistics.latest), seen, atol=1e-5):
        return True
    # After `learn` they match exactly, unless the environment has since run on: frozen, or for a little while.
    ran_on = not statistics.training or len(seen) + 1 < statistics.seen - steps < steps / 10
    if model.get("_current_progress_remaining", 1) <= 0 and not ran_on:
        return False
    return any(
        bool(
            np.all((each.normalize_obs(space.low) - _DRIFT <= seen) & (seen <= each.normalize_obs(space.high) + _DRIFT))
        )
        for each in (statistics, statistics.a_step_earlier())
    )
