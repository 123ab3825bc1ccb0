"""Small scenarios of every generator and timing, and a way to change one of their random draws."""

from dataclasses import replace

import numpy as np

import wind_storage_env as ws

AUCTION = {"lead": 3, "count": 6, "gate": 2, "clearing": 2, "episode_steps": 30}


def fitted(name, driver=None, **settings):
    scenario = ws.load_scenario(name, **settings)
    return scenario.replace(driver=replace(scenario.driver, **(driver or {})))


GENERATORS = {
    "rolling": ws.load_scenario("pjm-blocks", lead=2, episode_steps=20, retention=0.9),
    "periodic auction": ws.load_scenario("pjm-hourly", timing="real", **AUCTION),
    "periodic, known prices": ws.load_scenario(
        "pjm-blocks", timing="known-prices", lead=2, block=2, episode_steps=20
    ),
    "interval": ws.load_scenario("block", autocorrelation=0.7, block=6),
    "auction": ws.load_scenario("dk1", **AUCTION),
    "auction on paper": ws.load_scenario("dk1", timing="paper", **AUCTION),
    "prices that tell of the wind": fitted("dk1", {"price_per_surprise": -0.5}, **AUCTION),
    "no forecasts": fitted(
        "dk1", {"wind_error": None, "price_error": None, "spread_per_wind": 0.5}, **AUCTION
    ),
    "spreads that tell of the wind": fitted(
        "dk1",
        {"wind_error": None, "price_per_wind": 0.0, "spread_per_wind": 0.5},
        **AUCTION | {"timing": "known-prices", "episode_steps": 40},
    ),
    "capacity": fitted("dk2", {"ancillary_steps": 2}, **AUCTION),
    "building": fitted("building", {"price_steps": 4}, lead=3, block=4, gate=1, episode_steps=32),
    # With so short a lead, an imbalance price tells of a day-ahead price that has yet to clear.
    "quarter-hours": fitted(
        "be",
        {"volatility_steps": 6},
        **{"lead": 2, "count": 1, "gate": 2, "clearing": 1, "episode_steps": 24},
        participation="both",
    ),
}


class Nudged:
    """A random generator whose draw number `index` is changed, and no other."""

    def __init__(self, rng, index=None, low_bits=False):
        self.rng = rng
        self.index = index
        self.low_bits = low_bits
        self.count = 0

    def _changed(self, values, change):
        place = -1 if self.index is None else self.index - self.count
        if 0 <= place < values.size:
            values.flat[place] = change(values.flat[place])
        self.count += values.size
        return values

    def standard_normal(self, size):
        return self._changed(self.rng.standard_normal(size), lambda z: z - np.sign(z))

    def uniform(self, low, high, size):
        return self._changed(self.rng.uniform(low, high, size), np.negative)

    def random(self, size):
        # `Periodic` makes two draws of each number: one of its high bits, and one of its low.
        step = 2.0**-27 if self.low_bits else 0.5
        return self._changed(
            self.rng.random(size), lambda u: u + step - u % (2 * step) // step * 2 * step
        )


def nudges(scenario, count):
    """The arguments of `Nudged` for about `count` draws, spread over all that an episode takes."""
    counter = Nudged(np.random.default_rng(0))
    scenario.driver.sample(scenario, counter)
    chosen = np.random.default_rng(1).permutation(counter.count)[:count]
    return [(index, bool(number % 2)) for number, index in enumerate(chosen)]


def first_change(before, after):
    """The first place along the first axis at which two arrays differ, or infinity."""
    differs = ~np.isclose(before, after, rtol=1e-5, atol=1e-5)
    places = np.flatnonzero(differs.any(axis=tuple(range(1, differs.ndim))))
    return places[0] if len(places) else np.inf


def revealed(latent, before, after):
    """The step at which a change between two sets of scores is said to become known."""
    places = {name: first_change(before[name], after[name]) for name in before}
    times = [latent.factors[name].revealed[at] for name, at in places.items() if at < np.inf]
    return min(times, default=np.inf)
