"""Speculation: day-ahead positions that a plant and its battery could not have planned to deliver.

It is measured from a run alone, and so for any policy. What the battery does in real time plays no
part, except that a plan may start from the state of charge that the battery really had at its gate.
"""

import numpy as np
import pandas as pd

from baselines.planning.day_ahead_schedule import biddable
from baselines.planning.newsvendor import has_one_price
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.episode import WIND
from wind_storage_env.model.fields import GainPart
from wind_storage_env.model.kernel_arrays import WIND_FORECAST, Plant
from wind_storage_env.model.reserve import room_for, stored_for
from wind_storage_env.model.rules import (
    clip,
    drawn_by,
    imbalance_charges,
    move_by,
    retained,
    settled,
)
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.model.terms import support_rate
from wind_storage_env.simulation.rollout import Run
from wind_storage_env.simulation.simulator import derived_rows
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

METRICS = ["speculative_energy", "undeliverable_energy", "speculation_profit", "planned_revenue"]
# The columns of `gain_sources`, with what reports call them
GAIN_SOURCES = {
    "gain_arbitrage": "day-ahead arbitrage",
    "gain_steering": "real-time steering",
    "gain_speculation": "speculation",
}
# Under two prices a careful bid leans to the cheaper side, which adds imbalance for good reason.
ONE_PRICE_RATIO = 1.25
TWO_PRICE_RATIO = 2.0
MARGIN = 0.05  # of the energy traded: beside a near-perfect forecast, any ratio is large
# The share of the bids' departure from the forecast that may be undeliverable in a schedule
SCHEDULE_TOLERANCE = 0.05
ROUNDING = 1e-5  # of the contracts' range: an action is float32
# The rows of a `plan`: the least and the most that the battery must take at its terminals for a
# position to be met, and the MW of reserve capacity that are sold
LEAST, MOST, UP_SOLD, DOWN_SOLD = range(4)


def can_speculate(scenario: Scenario) -> bool:
    """Whether a position far from the expected output would be a bet.

    With no forecast and two prices, as in the papers' stochastic models, the best contract is far
    from the expected output for good reason. And a trade at known prices is no bet.

    :param scenario: what is simulated
    :return: true where contracts are signed on historical data, on a forecast, or under one price
    """
    lowest, highest = scenario.contract_range
    if lowest == highest or scenario.timing == "known-prices":
        return False
    is_record = Extras(scenario.driver).is_record
    return is_record or scenario.statistics.wind_forecast or has_one_price(scenario)


@kernel
def _follow(
    plant: Plant, low: float, high: float, least: float, most: float
) -> tuple[float, float, float]:
    """Follow one step of a plan, from any state of charge between `low` and `high`.

    :return: the MWh that were sold beyond what can be delivered, negative if they were bought; and
        the range of states of charge after the step
    """
    bottom, top = plant.reserve, plant.capacity - plant.reserve
    low, high = retained(plant, low), retained(plant, high)
    lowest = drawn_by(plant, max(-plant.max_fall, bottom - high))
    highest = drawn_by(plant, min(plant.max_rise, top - low))
    excess = max(lowest - most, 0.0) - max(least - highest, 0.0)
    low += move_by(plant, clip(least, lowest, highest))
    high += move_by(plant, clip(most, lowest, highest))
    return excess, clip(low, bottom, top), clip(high, bottom, top)


@kernel
def _excess(plants: Array, plan: Array, levels: Array) -> Array:
    """What the battery cannot deliver of each step's plan. `levels` are those before each step."""
    plant = plants[0]
    steps = len(levels)
    excess = np.empty(steps)
    low = high = levels[0]
    for t in range(steps):
        gate = t - plant.lead
        if gate >= plant.gate and (gate - plant.gate) % (plant.count * plant.block) == 0:
            # A gate's plan may continue the last one, or start from the real state of charge.
            real_low = real_high = levels[gate]
            for s in range(gate, t):
                _, real_low, real_high = _follow(
                    plant, real_low, real_high, plan[LEAST, s], plan[MOST, s]
                )
                # Reserve that is already sold is held, even if that takes a trade in real time.
                real_high = max(real_high, plant.reserve + stored_for(plant, plan[UP_SOLD, s]))
                ceiling = plant.capacity - plant.reserve - room_for(plant, plan[DOWN_SOLD, s])
                real_low = min(real_low, ceiling)
            low, high = min(low, real_low), max(high, real_high)
        excess[t], low, high = _follow(plant, low, high, plan[LEAST, t], plan[MOST, t])
    return excess


def _bids(run: Run) -> Array:
    """The positions as they were bid, before any limit price."""
    return run.steps["due"] + run.steps["rejected"]


def _output_range(run: Run, output: Array) -> Array:
    """The least and the most of `output` that the plant may plan to sell or store, as two rows.

    It may curtail what the grid does not take, and with `curtail` what would sell at a loss.
    """
    scenario = run.scenario
    plant = scenario.plant[0]
    bid_output = biddable(plant, output)
    room = plant.export_limit - run.steps["up_sold"] * scenario.step_hours
    least = np.minimum(np.minimum(output, bid_output), room)
    if scenario.curtail:
        price = run.episode.forward_price
        loses = price + support_rate(plant, price) < plant.export_fee
        least = np.where(loses, np.minimum(least, 0.0), least)
    return np.array([least, np.maximum(output, bid_output)])


def undeliverable(run: Run, output: Array) -> Array:
    """The part of each position that no schedule of the battery delivers beside a given output.

    The battery serves the positions in the order of time, as far as its power and its state of
    charge allow.

    :param run: any run
    :param output: the plant's, in MWh for each step
    :return: MWh for each step: positive where too much was sold, and negative where too little
    """
    scenario = run.scenario
    plant = scenario.plant[0]
    steps = run.steps
    bids = _bids(run)
    within_grid = bids.clip(np.minimum(-plant.import_limit, output), plant.export_limit)
    draws = _output_range(run, output) - within_grid
    plan = np.vstack([draws, steps["up_sold"], steps["down_sold"]])
    levels = np.append(scenario.start_level, steps["level"][:-1])
    excess = bids - within_grid + _excess(scenario.plant, plan, levels)
    return excess * (np.abs(excess) > ROUNDING * (plant.max_contract - plant.min_contract))


def bid_forecast(run: Run) -> Array:
    """The output forecast that each position was bid on.

    :param run: any run
    :return: MWh for each step, and 0 where nothing could be bid. Where no forecast is shown, the
        mean for the time of day stands in.
    """
    scenario = run.scenario
    statistics = scenario.statistics
    steps = np.arange(len(run.episode))
    if statistics.wind_forecast:
        forecast = derived_rows(scenario, run.episode)[WIND_FORECAST]
    else:
        forecast = statistics.mean[WIND, steps % statistics.cycle]
    timeline = scenario.timeline
    return timeline.block_means(forecast) * timeline.contractable(steps, len(steps))


def _bet(run: Run, forecast: Array, speculative_energy: float) -> Array:
    """The MWh of each position that are a bet on the spread.

    Bids that are a deliverable schedule hold none. Of other bids, a part could always have been
    delivered, but that does not make it a plan. So all of their departure from the forecast is the
    bet, or all but the battery's own moves if the bids follow those.
    """
    least, most = _output_range(run, forecast)
    bids = _bids(run)
    alone, with_battery = (x - x.clip(least, most) for x in (bids, bids + run.steps["drawn"]))
    if speculative_energy <= SCHEDULE_TOLERANCE * np.abs(alone).sum():
        return np.zeros(len(bids))
    return min(alone, with_battery, key=lambda bet: bet @ bet)


def measure(run: Run) -> dict[str, float]:
    """Measure a run's speculation.

    :param run: any run
    :return: the `METRICS` that have a meaning in its scenario. docs/backtest.md defines them.
    """
    scenario = run.scenario
    episode = run.episode
    if not can_speculate(scenario):
        return {}
    forecast = bid_forecast(run)
    found = {
        "speculative_energy": np.abs(undeliverable(run, forecast)).sum(),
        "undeliverable_energy": np.abs(undeliverable(run, episode.wind)).sum(),
    }
    statistics = scenario.statistics
    if episode.wind.any() and not (statistics.wind_forecast or statistics.independent):
        return found  # a policy's own forecast of the output would be counted as a bet

    def real_time_cash(imbalance: Array) -> float:
        revenue, cost = settled(imbalance, episode.buy_price, episode.sell_price)
        return float((revenue - cost - sum(imbalance_charges(scenario, imbalance))).sum())

    bet = _bet(run, forecast, found["speculative_energy"])
    imbalance = run.steps["imbalance"]
    settlement = real_time_cash(imbalance) - real_time_cash(imbalance + bet)
    return found | {
        "speculation_profit": bet @ episode.forward_price + settlement,
        "planned_revenue": (run.steps["due"] - bet) @ episode.forward_price,
    }


def gain_sources(parts: pd.DataFrame, lead: pd.DataFrame) -> pd.DataFrame:
    """Split the gain from trading energy into the battery's work and the bet.

    :param parts: the result of `gain_parts`
    :param lead: the same rows of the `METRICS`, less the reference's
    :return: the columns `GAIN_SOURCES`, which add up to the day-ahead and the imbalance part
    """
    arbitrage, bet = lead["planned_revenue"], lead["speculation_profit"]
    traded = parts[GainPart.DAY_AHEAD.column] + parts[GainPart.IMBALANCE.column]
    return pd.concat([arbitrage, traded - arbitrage - bet, bet], axis=1, keys=list(GAIN_SOURCES))


def speculates(means: pd.DataFrame, usual: float, one_price: bool) -> pd.Series:
    """Whether each policy's positions are far from both the forecast and the true output.

    The second test clears a policy that bids a better forecast than the one on show.

    :param means: the metrics of each policy, averaged over the episodes
    :param usual: MWh of imbalance from bidding the forecast with no battery
    :param one_price: whether a shortfall and a surplus settle at the same price
    :return: a truth value for each policy
    """
    # A result from before positions were measured has the imbalance alone to go by.
    from_forecast = means["speculative_energy"].fillna(means["imbalance_energy"])
    from_output = means["undeliverable_energy"].fillna(means["imbalance_energy"])
    margin = MARGIN * means[["output_energy", "position_energy"]].max(axis=1)
    ratio = ONE_PRICE_RATIO if one_price else TWO_PRICE_RATIO
    return (from_forecast > margin) & (from_output > (usual + margin).clip(lower=ratio * usual))
