"""A driver of one's own: wind that is calm or strong, and tends to stay as it is."""

import numpy as np
from scipy.special import ndtr

import wind_storage_bench as bench
import wind_storage_env as ws

CALM, STRONG = 60.0, 380.0  # MWh per step
STAY = 0.85  # the chance that the weather lasts another step
PRICES = np.array([40.0, 80.0, 20.0])  # forward, buy, sell


def winds(strong, uniforms):
    """Paths along the last axis of `uniforms`, from a wind that is now `strong` or not."""
    switches = (uniforms > STAY).cumsum(-1) - (uniforms[..., :1] > STAY)
    return np.where(strong ^ (switches % 2 == 1), STRONG, CALM)


def with_prices(wind):
    return np.stack([wind, *(np.full_like(wind, price) for price in PRICES)], axis=-2)


class TwoWeathers:
    def statistics(self, scenario):
        mean = [(CALM + STRONG) / 2, *PRICES]
        std = [(STRONG - CALM) / 2, 0, 0, 0]
        return ws.Statistics(np.array(mean)[:, None], np.array(std)[:, None], shocks=1)

    def sample(self, scenario, rng):
        return ws.Episode(*with_prices(winds(rng.random() < 0.5, rng.random(scenario.steps))))

    def future(self, scenario, view, noise):
        return with_prices(winds(view.wind[:, None, None] > 200, ndtr(noise[:, 0])))

    def describe(self, scenario, view, horizon):
        noise = np.random.default_rng(0).standard_normal((200, 1, horizon))
        return ws.Outlook.of_paths(self.future(scenario, view, noise))


scenario = ws.load_scenario(
    "pjm-blocks", driver=TwoWeathers(), name="two-weathers", episode_steps=120
)
print(bench.benchmark(scenario, ["small-battery", "stochastic-mpc"], episodes=8).summary)
