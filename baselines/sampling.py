"""Normal draws that cover the distribution evenly."""

import numpy as np
from scipy.special import ndtri

from wind_storage_env.support.checks import Array


def strata(count: int) -> Array:
    """The middles of `count` equally likely parts of the standard normal distribution.

    :param count: how many
    :return: in rising order
    """
    return ndtri((np.arange(count) + 0.5) / count)


PRICE_NODES = strata(15)  # equally likely deviations of a price


def latin_hypercube(rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
    """Draws whose first axis holds every stratum once, in a new order for each other index.

    :param rng: for the draws
    :param shape: (samples, shocks, steps)
    :return: standard normal draws in that shape
    """
    return rng.permuted(np.broadcast_to(strata(shape[0])[:, None, None], shape), axis=0)
