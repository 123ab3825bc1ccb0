"""The observation and the action of `for_learning` and `ForecastAction`.

Both follow from the scenario and the env's observation alone. The wrappers and the shipped agents
that were trained under them therefore share this code, and it cannot see the future.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from wind_storage_env.model.episode import BUY, DOWN, FORWARD, SELL, UP, WIND
from wind_storage_env.model.reserve import room_for, stored_for
from wind_storage_env.model.reserve_prices import priced_directions
from wind_storage_env.model.rules import balancing_level, retained
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

REACH = 0.15  # the default of `ForecastAction`
# With one bid at a gate, `for_learning` can afford more. An auction's bids are many, and their
# exploration noise would hide the battery's own effect.
SINGLE_BID_REACH = 0.25
# Of the agent's observation. It is not the env's, so that a saved model's spaces show whether it
# was trained under `for_learning`.
BOUND = 10.0
WAYS = {UP: "up", DOWN: "down"}
Features = Iterator[tuple[str, Array]]  # each name, with its weights on the env's entries


def learning_reach(scenario: Scenario) -> float:
    """The `reach` of the `ForecastAction` that `for_learning` uses."""
    return SINGLE_BID_REACH if scenario.count == 1 else REACH


def expected_output(scenario: Scenario, values: Array) -> Array:
    """The output forecast, or else the mean output, in each step from now to the last delivery.

    :param scenario: the plant and the market
    :param values: a batch of its decoded observations
    :return: MWh, of shape (batch, `timeline.window`)
    """
    layout = scenario.observations
    window = scenario.timeline.window
    if scenario.statistics.wind_forecast:
        first = layout.index["wind_forecast_0"]
        return values[:, first : first + window]
    phase, _ = layout.moment(values)
    return scenario.statistics.mean[WIND].take(phase[:, None] + np.arange(window), mode="wrap")


def forecast_bids(scenario: Scenario, observations: Array) -> Array:
    """The action's entries that bid the `expected_output`, unclipped, for a batch."""
    output = expected_output(scenario, scenario.observations.decode(observations))
    by_contract = output[:, scenario.lead :].reshape(len(output), scenario.count, scenario.block)
    lowest, highest = scenario.contract_range
    return 2 * (by_contract.sum(2) / scenario.block - lowest) / (highest - lowest or 1.0) - 1


def offset_bids(actions: Array, forecast: Array, reach: float) -> Array:
    """The env's actions for finite ones whose bids are offsets from the `forecast_bids`."""
    count = forecast.shape[1]
    bids = (forecast + 2 * reach * actions[:, :count].clip(-1, 1)).clip(-1, 1)
    return np.concatenate([bids, actions[:, count:]], axis=1)


def _varies(mean: Array, std: Array) -> bool:
    """Whether a series with this mean and standard deviation by phase ever changes."""
    return bool(max(np.ptp(mean), std.max()) > 1e-6 * max(np.abs(mean).max(), 1e-3))


def _spans(length: int) -> Iterator[range]:
    """Cut positions into spans that double in length: 0, 1, 2, 3 to 4, 5 to 8, and so on."""
    start = 0
    while start < length:
        stop = min(max(start + 1, 2 * start - 1), length)
        yield range(start, stop)
        start = stop


class LearningSpaces:
    """What an agent sees and does under `for_learning`, whose docstring describes both.

    :param scenario: the battery, the market and the driver. Only its settings and its statistics
        are read, and those of historical data come from the training period.
    :ivar observation_names: the entries of the agent's observation
    :ivar action_names: the entries of its action
    :ivar reward_scale: the money that a reward of 1 stands for
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        layout = scenario.observations
        statistics = scenario.statistics
        self._series: dict[str, list[int]] = defaultdict(list)  # where each is in the observation
        for position, name in enumerate(layout.names):
            self._series[re.sub(r"_\d+$", "", name)].append(position)
        self._prices = np.array(self._series["forward_price"])
        real_time = ("buy_price", "last_buy_price", "sell_price", "last_sell_price")
        self._real_time = np.array([i for name in real_time for i in self._series[name]])
        self._due = np.array(self._series["due"])

        self._rise = float(scenario.plant[0].max_rise)
        self._fall = float(scenario.plant[0].max_fall)
        move = min(scenario.capacity - 2 * scenario.reserve, max(self._rise, self._fall))
        lowest, highest = scenario.contract_range
        self._bids = highest > lowest
        self._stores = move > 0
        self._directions = [
            way
            for way in priced_directions(scenario)
            if self._stores
            and (statistics.ancillary_mean is None or self._reserve_prices(way).any())
        ]
        live = self._live_entries()
        self.action_names = list(live)
        self._live = np.array(list(live.values()))
        self._offer_share = self._largest_offer() / (scenario.ancillary_limit or 1.0)

        # What a decision moves in a step, and how much the real-time price varies.
        self._energy_unit = max(move, learning_reach(scenario) * (highest - lowest))
        self._price_unit = float(layout.scale[self._real_time[0]])
        self.reward_scale = 2 * self._energy_unit * self._price_unit

        # Independent prices have no lasting level that the few in view could tell.
        self._is_relative = (
            len(self._prices) > 1 and not statistics.independent and self._changes(FORWARD)
        )
        features = dict(self._energy_features()) | dict(self._price_features())
        self._weights = np.column_stack([*features.values(), np.zeros(len(layout.names))])[:, :-1]
        clocks = self._clock_features()
        self._clocks = np.array(list(clocks.values())).reshape(len(clocks), len(layout.clock)).T
        self._clock_rows = {
            (step % statistics.cycle, (step - scenario.gate) % scenario.timeline.period): step
            for step in range(len(layout.clock))
        }
        level = ["price_level"] if self._is_relative else []
        self.observation_names = [*features, *level, "end_nearness", *clocks]

    def on(self, scenario: Scenario) -> "LearningSpaces":
        """The same entries in the units of another scenario, which is refused if it has others."""
        if scenario is self.scenario:
            return self
        other = LearningSpaces(scenario)
        own_names = {*self.action_names, *self.observation_names}
        if odd := own_names ^ {*other.action_names, *other.observation_names}:
            raise ValueError(
                f"Under for_learning this scenario ({scenario.name}) has other spaces, which "
                f"differ in {', '.join(sorted(odd)[:3])}. Make a new env for it, and wrap that."
            )
        return other

    def _changes(self, row: int) -> bool:
        """Whether the wind, or one of the energy prices, ever changes."""
        return _varies(self.scenario.statistics.mean[row], self.scenario.statistics.std[row])

    def _reserve_prices(self, way: int) -> Array:
        """The mean and the deviation by phase of one direction's price, where those are known."""
        statistics: Any = self.scenario.statistics
        return np.array([statistics.ancillary_mean[way], statistics.ancillary_std[way]])

    def _live_entries(self) -> dict[str, int]:
        """The entries of the env's action that do something, each with its position."""
        scenario = self.scenario
        layout = scenario.actions
        live = {f"bid_{k}": k for k in range(layout.count) if self._bids}
        # With no real-time trade, and nothing to curtail or shed, the imbalance fixes each move.
        curtails = scenario.curtail or scenario.export_limit < np.inf
        has_load = scenario.statistics.mean[WIND].min() < 0
        if self._stores and (scenario.plant[0].trade_limit > 0 or curtails or has_load):
            live["battery"] = layout.level
        for way in self._directions:
            first = (layout.up, layout.down)[way].start
            live |= {f"{WAYS[way]}_offer_{k}": first + k for k in range(layout.offers)}
        if not live:
            raise ValueError(
                f"No action changes anything in {scenario.name}, so there is nothing to learn. "
                "Give it a battery that may trade, or let it bid: see capacity and participation."
            )
        return live

    def _largest_offer(self) -> float:
        """The most MW that the battery can hold at once in all the directions that it sells."""
        scenario = self.scenario
        ways = (UP, DOWN) if scenario.ancillary_symmetric else self._directions
        needed = (UP in ways) * stored_for(scenario, 1.0) + (DOWN in ways) * room_for(scenario, 1.0)
        by_energy = (scenario.capacity - 2 * scenario.reserve) / (needed or 1.0)
        return float(min(scenario.ancillary_limit, scenario.power, by_energy))

    def _mean_of(self, positions: list[int], unit: float | None = None) -> Array:
        """The weights that average some entries, in `unit` or else in the env's own scale."""
        layout = self.scenario.observations
        weights = np.zeros(len(layout.names))
        weights[positions] = 1 / (len(positions) * (unit or layout.scale[positions[0]]))
        return weights

    def _averaged(self, series: str, unit: float | None = None, name: str = "") -> Features:
        """The mean of a series over each of its `_spans`."""
        positions = self._series[series]
        for span in _spans(len(positions)):
            label = f"{span[0]}_to_{span[-1]}" if len(span) > 1 else span[0]
            yield f"{name or series}_{label}", self._mean_of([positions[k] for k in span], unit)

    def _energy_features(self) -> Features:
        if self._stores:
            yield "level", self._mean_of(self._series["level"])
        if self._changes(WIND):
            yield "wind", self._mean_of(self._series["wind"])
            yield from self._averaged("wind_forecast")
        if self._changes(WIND) or self._bids:
            yield "imbalance", self._mean_of(self._series["imbalance"], self._energy_unit / 2)
        if self._bids:
            yield from self._averaged("due", self._energy_unit / 2, "position")
        for way in self._directions:
            yield from self._averaged(f"{WAYS[way]}_sold")

    def _price_features(self) -> Features:
        layout = self.scenario.observations
        statistics = self.scenario.statistics
        if self._changes(FORWARD):
            unit = layout.scale[self._prices[0]]
            yield from self._averaged("forward_price", unit / 2 if self._is_relative else unit)

        # Spikes make up most of the deviation of a real-time price. Most spreads are far smaller.
        unit = self._price_unit / 4
        is_one_price = np.allclose(statistics.mean[BUY], statistics.mean[SELL])
        sides = {"buy": BUY} if is_one_price else {"buy": BUY, "sell": SELL}
        for side in (side for side, row in sides.items() if self._changes(row)):
            yield from self._averaged(f"{side}_price", unit)
            for position in self._series[f"last_{side}_price"]:
                yield layout.names[position], self._mean_of([position], unit)
        if not is_one_price and self._series["last_buy_price"]:
            last_buy, last_sell = (self._series[f"last_{side}_price"][:1] for side in sides)
            gap = self._mean_of(last_buy, unit) - self._mean_of(last_sell, unit)
            if self._changes(BUY) and self._changes(SELL):
                yield "last_price_gap", 1.5 * gap

        for way in self._directions:
            if statistics.ancillary_mean is None or _varies(*self._reserve_prices(way)):
                yield from self._averaged(f"ancillary_{WAYS[way]}_price")
        # Optional signals tune a planner's model to historical data, and a network overfits them.
        for name, (_, deviation) in statistics.signals.items():
            if deviation and not statistics.optional_signals:
                yield name, self._mean_of([layout.index[name]])

    def _clock_features(self) -> dict[str, Array]:
        """The features that depend on the step alone, each with its values until all repeat."""
        timeline = self.scenario.timeline
        cycle = self.scenario.statistics.cycle
        steps = np.arange(len(self.scenario.observations.clock))
        since_gate = (steps - timeline.gate) % timeline.period
        turns = {"clock": steps / cycle}
        if timeline.period not in (cycle, timeline.block):
            turns["gate"] = since_gate / timeline.period
        # Real-time prices have a pattern within each day-ahead product.
        turns["block"] = (since_gate - timeline.lead) / timeline.block
        features = {}
        for name, turn in turns.items():
            features[f"{name}_sin"] = np.sin(2 * np.pi * turn)
            features[f"{name}_cos"] = np.cos(2 * np.pi * turn)
        if self._bids or self._directions:
            features["gate_open"] = 1.0 * (since_gate == 0)
        return {name: values for name, values in features.items() if np.ptp(values) > 1e-6}

    def observations(self, observations: Array) -> Array:
        """The agent's observations for a batch of the env's."""
        scenario = self.scenario
        layout = scenario.observations
        timeline = scenario.timeline
        values = layout.decode(observations)
        phase, since_gate = layout.moment(values)
        steps_left = values[:, layout.index["time_left"], None]
        deviations = values - layout.center  # 0 where an entry shows nothing
        others = []

        if self._is_relative:
            prices = deviations[:, self._prices]
            shown = prices != 0
            level = prices.sum(1, keepdims=True) / np.maximum(shown.sum(1, keepdims=True), 1)
            deviations[:, self._prices] = (prices - level) * shown
            spreads = values[:, self._real_time] - values[:, self._prices[:1]]
            deviations[:, self._real_time] = spreads * (deviations[:, self._real_time] != 0)
            others.append(level / (2 * layout.scale[self._prices[0]]))
        if self._bids:
            ahead = np.arange(len(self._due)) * timeline.block
            signed = np.minimum(timeline.lead + -since_gate[:, None] % timeline.period, steps_left)
            position = values[:, self._due] - expected_output(scenario, values)[:, ahead]
            deviations[:, self._due] = position * (ahead < signed - 0.5)

        # Unlike the share of the episode that is left, this means the same at any length.
        others.append(timeline.window / (timeline.window + steps_left))
        moments = zip(phase.tolist(), since_gate.tolist(), strict=True)
        others.append(self._clocks[[self._clock_rows.get(moment, 0) for moment in moments]])
        # The inverse hyperbolic sine is linear for small values, and tames spikes.
        features = np.concatenate([np.arcsinh(deviations @ self._weights), *others], axis=1)
        return np.maximum(np.minimum(features, BOUND), -BOUND).astype(np.float32)

    def actions(self, observations: Array, actions: Array) -> Array:
        """The actions of `ForecastAction` for a batch of the agent's.

        :param observations: the env's own
        :param actions: finite, with an entry for each of the `action_names`
        :return: a row for each
        """
        scenario = self.scenario
        layout = scenario.observations
        entry = scenario.actions.level
        values = layout.decode(observations)
        full = np.zeros((len(actions), scenario.actions.size))
        full[:, entry + 1 :] = -1.0  # a direction that has no price gets no offer
        full[:, self._live] = actions.clip(-1, 1)

        floor: Any = scenario.reserve
        ceiling: Any = scenario.capacity - scenario.reserve
        if self._directions:
            full[:, entry + 1 :] = self._offer_share * (full[:, entry + 1 :] + 1) - 1
            floor = floor + self._kept_for_reserve(values, UP)
            ceiling = ceiling - self._kept_for_reserve(values, DOWN)
        before = values[:, layout.index["level"]]
        level = retained(scenario, before)
        lowest = np.maximum(level - self._fall, floor)
        highest = np.maximum(np.minimum(level + self._rise, ceiling), lowest)
        balanced = balancing_level(scenario, before, values[:, layout.index["imbalance"]])
        balanced = np.minimum(np.maximum(balanced, lowest), highest)
        # The square lets a network stay close to exact balancing, which is often best.
        push = full[:, entry]
        target = balanced + push**2 * (np.where(push > 0, highest, lowest) - balanced)
        full[:, entry] = 2 * target / (scenario.capacity or 1.0) - 1
        return full

    def _kept_for_reserve(self, values: Array, way: int) -> Array:
        """The energy (`UP`) or the room (`DOWN`) to keep, so that all that is sold can be held."""
        scenario = self.scenario
        grid = min(scenario.import_limit, scenario.export_limit) * scenario.step_hours
        pace = min(self._rise, self._fall, grid) / 2  # half, since sold capacity takes power too
        sold = values[:, self._series[f"{WAYS[way]}_sold"] or self._series["up_sold"]]
        # At least this many steps are left to get ready for each block.
        steps = np.maximum((np.arange(sold.shape[1]) - 1) * scenario.block, 0)
        needed = (stored_for if way == UP else room_for)(scenario, sold)
        kept: Array = (needed - pace * steps).max(1)
        return kept
