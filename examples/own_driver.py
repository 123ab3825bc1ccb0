"""Write your own stochastic model of wind and prices, and benchmark two baselines on it.

Such a model is called a driver. In this one, the prices are constant and the wind is a Markov chain
with two states, calm and strong.
"""

import numpy as np
from scipy.special import ndtr

import wind_storage_bench as bench
import wind_storage_env as ws

CALM, STRONG = 60.0, 380.0  # MWh per step
STAY = 0.85  # the probability that the wind stays in its state for another step
PRICES = np.array([40.0, 80.0, 20.0])  # day-ahead, and imbalance for a shortfall and a surplus


def winds(strong, uniforms):
    """Turn uniform random numbers into wind paths, which start in the state `strong` or calm."""
    switches = (uniforms > STAY).cumsum(-1) - (uniforms[..., :1] > STAY)
    return np.where(strong ^ (switches % 2 == 1), STRONG, CALM)


def with_prices(wind):
    return np.stack([wind, *(np.full_like(wind, price) for price in PRICES)], axis=-2)


class TwoWeathers:
    def statistics(self, scenario):
        """The means and standard deviations of the wind and the three prices."""
        mean = [(CALM + STRONG) / 2, *PRICES]
        std = [(STRONG - CALM) / 2, 0, 0, 0]
        return ws.Statistics(np.array(mean)[:, None], np.array(std)[:, None], shocks=1)

    def sample(self, scenario, rng):
        """Draw one episode."""
        return ws.Episode(*with_prices(winds(rng.random() < 0.5, rng.random(scenario.steps))))

    def future(self, scenario, view, noise):
        """Turn standard normal `noise` into possible futures, given the current `view`."""
        return with_prices(winds(view.wind[:, None, None] > 200, ndtr(noise[:, 0])))

    def describe(self, scenario, view, horizon):
        """Summarise the coming steps for the baselines, from sampled futures."""
        noise = np.random.default_rng(0).standard_normal((200, 1, horizon))
        return ws.Outlook.of_paths(self.future(scenario, view, noise))


scenario = ws.load_scenario(
    "pjm-blocks", driver=TwoWeathers(), name="two-weathers", episode_steps=120
)
print(bench.benchmark(scenario, ["small-battery", "stochastic-mpc"], episodes=8).summary)
