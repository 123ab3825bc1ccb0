"""Load scenarios for the building, as in section 2 of Sampat and Kumar's report."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from wind_storage_env.model.episode import Episode
from wind_storage_env.support.checks import Array, whole


def weekly_profiles(load: Any, count: int = 50, *, week_steps: int = 2016, seed: int = 0) -> Array:
    """Draw `count` weeks from a Gaussian fitted to the whole weeks of `load`, clipped at 0.

    A year has far fewer weeks than a week has steps, so the covariance uses Ledoit-Wolf shrinkage.
    Clipping raises the mean where the load is low, so each step is rescaled to its own mean.

    :param load: a series in MWh a step, of at least three weeks
    :param count: the weeks to draw
    :param week_steps: the steps in a week
    :param seed: for all random draws
    :return: shape (count, week_steps), in the unit of `load`
    """
    from sklearn.covariance import LedoitWolf

    load = np.asarray(load, float)
    steps = whole("week_steps", week_steps, 1)
    if load.ndim != 1 or len(load) < 3 * steps or not (load >= 0).all():
        raise ValueError(
            f"load must be a series of at least 3 weeks ({3 * steps} steps) with no gap and no "
            f"negative value, got shape {load.shape}. For an episode, give minus its wind."
        )
    model = LedoitWolf(store_precision=False).fit(
        load[: len(load) // steps * steps].reshape(-1, steps)
    )
    covariance = model.covariance_ + 1e-30 * np.eye(steps)  # so that a constant load has a root
    rng = np.random.default_rng(seed)
    size = whole("count", count, 1)
    mean = model.location_
    std = np.sqrt(covariance.diagonal())
    raised = mean * ndtr(mean / std) + std * np.exp(-((mean / std) ** 2) / 2) / np.sqrt(2 * np.pi)
    return (
        rng.multivariate_normal(mean, covariance, size, method="cholesky").clip(0) * mean / raised
    )


def load_paths(
    week: Episode, profiles: Any, count: int = 50, *, hour_steps: int = 12, seed: int = 0
) -> list[Episode]:
    """Episodes with the prices of `week`, whose load follows a random profile in each hour.

    :param week: the episode whose prices all paths share
    :param profiles: loads in MWh a step, a row each, as from `weekly_profiles`
    :param count: the episodes to make
    :param hour_steps: the steps in an hour
    :param seed: for all random draws
    :return: `count` episodes, whose wind is minus the load
    """
    profiles = np.asarray(profiles, float)
    steps = np.arange(len(week))
    if profiles.ndim != 2 or profiles.shape[1] < len(week):
        raise ValueError(
            f"profiles must have rows of {len(week)} steps, got shape {profiles.shape}."
        )
    hours = steps // whole("hour_steps", hour_steps, 1)
    picks = np.random.default_rng(seed).integers(
        len(profiles), size=(whole("count", count, 1), hours[-1] + 1)
    )
    return [replace(week, wind=-profiles[pick[hours], steps]) for pick in picks]
