"""Random plants, markets and episodes for the property tests."""

from dataclasses import dataclass, replace

import numpy as np
from hypothesis import strategies as st

import wind_storage_env as ws

pick = st.sampled_from
seeds = st.integers(0, 2**32 - 1)


@st.composite
def scenarios(draw, rolling=False, limits=True):
    capacity = draw(pick([200.0, 0.0, 1.0, 35.0, 900.0]))
    settings = {
        "capacity": capacity,
        "ramp": draw(pick([1.0, 0.4, 0.003])),
        "power": draw(pick([np.inf, 4.0, 30.0])),
        "charge_efficiency": draw(pick([1.0, 0.95, 0.6])),
        "discharge_efficiency": draw(pick([1.0, 0.9])),
        "reserve": capacity * draw(pick([0.0, 0.1])),
        "retention": draw(pick([1.0, 0.97, 0.5])),
        "initial_level": draw(pick(["empty", "full", capacity / 2])),
        "discount": draw(pick([0.99, 1.0, 0.8])),
        "lead": draw(st.integers(1, 5)),
        "max_contract": draw(pick([600.0, 150.0])),
        "cycle_cost": draw(pick([0.0, 3.0])),
        "episode_steps": 24,
    }
    if not rolling:
        settings.update(
            count=draw(pick([1, 3])), block=draw(pick([1, 2])), gate=draw(pick([0, 1, 7]))
        )
    if limits:
        settings.update(
            curtail=draw(st.booleans()),
            export_limit=draw(pick([np.inf, 40.0])),
            import_limit=draw(pick([np.inf, 0.0, 5.0])),
            min_contract=draw(pick([0.0, -100.0])),
            timing=draw(pick(["paper", "real"])),
        )
        if draw(pick([False, False, True])):
            settings.update(
                trade_limit=draw(pick([20.0, 0.0])), unmet_load_factor=draw(pick([1, 12]))
            )
    return ws.load_scenario("pjm-blocks", **settings)


@st.composite
def ancillary_scenarios(draw, **options):
    """Those of `scenarios`, with an ancillary market and a driver that has prices for it."""
    scenario = with_capacity_prices(draw(scenarios(**options)))
    return scenario.replace(
        ancillary_limit=draw(pick([3.0, 0.1, 45.0])),
        ancillary_hours=draw(pick([1.0, 0.25, 8.0])),
        ancillary_block=min(draw(pick([1, 2, 3])), scenario.count),
        ancillary_symmetric=draw(pick([False, False, True])),
    )


@st.composite
def with_terms(draw, scenarios, limit_price=True):
    """Those of a strategy, with support, grid fees and perhaps a limit price."""
    strike_price = draw(pick([None, 30.0]))
    return draw(scenarios).replace(
        premium=draw(pick([12.0, 0.0])),
        strike_price=strike_price,
        strike_one_way=bool(strike_price) and draw(st.booleans()),
        support_at_negative_prices=draw(st.booleans()),
        limit_price=draw(pick([20.0, 0.0, None])) if limit_price else None,
        import_fee=draw(pick([18.0, 0.0])),
        export_fee=draw(pick([7.0, 0.0])),
    )


@dataclass(frozen=True)
class CapacityPriced:
    """Another driver's episodes, with capacity prices that are uniform from 0 to twice `means`."""

    base: ws.Driver
    means: tuple[float, float]

    def statistics(self, scenario):
        statistics = self.base.statistics(scenario)
        mean = np.outer(self.means, np.ones(statistics.cycle))
        return replace(statistics, ancillary_mean=mean, ancillary_std=mean / 3**0.5)

    def sample(self, scenario, rng):
        return priced(self.base.sample(scenario, rng), rng, self.means)

    def describe(self, scenario, view, horizon):
        return self.base.describe(scenario, view, horizon)

    def future(self, scenario, view, noise):
        return self.base.future(scenario, view, noise)


def with_capacity_prices(scenario, up=15.0, down=6.0):
    """`scenario` with a driver that has these mean prices. A direction at 0 has no series."""
    return scenario.replace(driver=CapacityPriced(scenario.driver, (up, down)))


def priced(episode, seed, means=(15.0, 6.0)):
    """`episode` with random capacity prices. `seed` may be a generator."""
    rng = np.random.default_rng(seed)
    up, down = (rng.uniform(0, 2 * mean, len(episode)) if mean else None for mean in means)
    return replace(episode, ancillary_up_price=up, ancillary_down_price=down)


def random_paths(seed, count, steps, prices, load=False):
    """Shape (count, 4, steps). `prices` is "positive", "negative" (some are) or "flat"."""
    rng = np.random.default_rng(seed)
    wind = rng.uniform(0, 400, (count, steps)) * (rng.random((count, steps)) > 0.15)
    forward, buy, spread = rng.uniform(5, 90, (3, count, steps))
    sell = buy * spread / 90
    if prices == "negative":
        forward, buy, sell = forward - 25, buy - 25, sell - 25
    elif prices == "flat":
        forward, buy, sell = (np.full_like(wind, 40.0) for _ in range(3))
        wind = wind.round(-2)
    return np.stack([-wind / 4 if load else wind, forward, buy, sell], axis=1)


def episodes(prices=("positive", "negative", "flat"), steps=24, load=(False, False, True)):
    return st.builds(
        lambda seed, kind, load: ws.Episode(*random_paths(seed, 1, steps, kind, load)[0]),
        seeds,
        pick(prices),
        pick(load),
    )


def flat(wind=100.0, forward=40.0, buy=80.0, sell=20.0, steps=12):
    """An episode of constant series, or of those that are given step by step."""
    return ws.Episode(*(np.broadcast_to(x, steps) for x in (wind, forward, buy, sell)))


class LatePrices:
    """An imbalance price for each four steps, which is published after them."""

    describe = future = NotImplemented

    def statistics(self, scenario):
        return ws.Statistics(np.full((4, 1), 10.0), np.full((4, 1), 10.0), late_prices=True)

    def sample(self, scenario, rng):
        price = rng.normal(20, 60, 6).repeat(4)
        return ws.Episode(
            *rng.normal(5, 2, (2, 24)), price, price, price_lag=(np.arange(24) + 1) % 4
        )


LATE = ws.Scenario(
    capacity=10, lead=2, max_contract=10, timing="real", episode_steps=24, driver=LatePrices()
)
