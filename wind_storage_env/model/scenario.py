"""A scenario: the battery, the market and the driver, as one immutable value."""

import dataclasses
import math
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wind_storage_env.model.actions import Actions, action_for
from wind_storage_env.model.driver import Driver, Extras, Statistics
from wind_storage_env.model.episode import MAX_STEPS, Episode
from wind_storage_env.model.fields import info_keys
from wind_storage_env.model.kernel_arrays import plant_of
from wind_storage_env.model.observation import Observations
from wind_storage_env.model.timeline import Timeline
from wind_storage_env.support.checks import (
    Array,
    added,
    choice,
    number,
    refuse_quoted,
    truth,
    unknown,
    whole,
)
from wind_storage_env.support.folders import write_atomically

MAX_WINDOW = 10_000  # the most steps that an observation looks ahead
SHORTEST_STEP = 1 / 3600  # hours: a second
LONGEST_STEP = 366 * 24  # hours: a year
TIMINGS = ("paper", "real", "known-prices")
PARTICIPATION = ("both", "day-ahead", "real-time", "none")


def rule(off: Any, *, megawatts: bool = False, added: bool = False) -> Any:
    """A setting that is a rule of the battery or the market.

    :param off: the default, at which the rule is out of use
    :param megawatts: whether it is a power, which kernels then get in MWh per step
    :param added: whether it came after format 1 was released: see `support.checks.added`
    :return: the field
    """
    return field(default=off, metadata={"rule": True, "megawatts": megawatts, "added": added})


class UnknownOverride(ValueError, TypeError):
    """A keyword that names no setting. It is a `TypeError` too, as from any Python function."""


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """All that defines a problem, as an immutable value. docs/model.md has the rules in full.

    Energy is MWh per step, power is MW, prices are per MWh, and shares run from 0 to 1.

    :param name: a label. Scenarios compare without their labels.
    :param description: a label, for lists of scenarios
    :param currency: a label, for reports
    :param step_hours: the length of a step, from a second to a year
    :param episode_steps: the length of an episode; None for a whole historical period
    :param discount: per step
    :param reward_scale: the reward is the profit over this
    :param capacity: the battery's, in MWh; 0 for none
    :param power: at the battery's terminals, each way
    :param ramp: the largest move of the state of charge in a step, as a share of the capacity
    :param charge_efficiency: the share of the energy drawn that is stored
    :param discharge_efficiency: the share of the energy released that is delivered
    :param reserve: MWh kept clear at each end of the battery
    :param retention: the share of the energy above the margin (`reserve`) that lasts a step
    :param initial_level: MWh, "empty" or "full"
    :param cycle_cost: per MWh discharged, at the terminals
    :param lead: the steps from a gate to its first delivery
    :param count: the contracts that are signed at a gate
    :param block: the steps over which each contract is flat
    :param gate: the step of the first gate
    :param min_contract: at most 0; a negative contract buys
    :param max_contract: at least 0
    :param timing: when prices are known: "paper", "real" or "known-prices"
    :param clearing: under real timing, the steps from a gate until its prices are known
    :param price_history: under real timing, how many of the last published real-time prices the
        observation shows
    :param participation: the markets to trade in: "both", "day-ahead", "real-time" or "none"
    :param curtail: whether wind is curtailed where that pays
    :param export_limit: at the grid connection
    :param import_limit: at the grid connection
    :param trade_limit: of real-time trades
    :param breach_penalty: per MWh traded beyond `trade_limit`, or of reserve capacity sold and not
        held
    :param unmet_load_factor: unmet load costs this times the buy price
    :param imbalance_fee: per MWh of imbalance, either way
    :param price_impact: how far each MWh of a step's imbalance moves its price against the plant
    :param premium: paid for each MWh of the plant's output that is not curtailed, whether it is
        exported or stored: a feed-in premium, certificates or a production tax credit
    :param strike_price: of a contract for difference: each such MWh also earns this less the
        day-ahead price. None for no such contract.
    :param strike_one_way: whether the plant never pays back, as under a sliding premium
    :param support_at_negative_prices: whether those two apply while the day-ahead price is negative
    :param limit_price: the day-ahead price below which the plant's offer is rejected, and its
        output is stored or curtailed. None to sell at any price.
    :param import_fee: per MWh of a step's net import at the grid connection
    :param export_fee: per MWh of a step's net export there
    :param ancillary_limit: the most MW of reserve capacity that may be sold each way; 0 for no such
        market
    :param ancillary_hours: the hours for which the battery must be able to deliver that capacity
    :param ancillary_block: the contracts over which an offer of reserve capacity is flat
    :param ancillary_symmetric: whether one offer stands for both ways, at the upward price
    :param driver: the source of wind and prices
    """

    name: str = field(default="custom", compare=False)
    description: str = field(default="", compare=False)
    currency: str = field(default="currency", compare=False)
    step_hours: float = 1.0
    episode_steps: int | None = None
    discount: float = 1.0
    reward_scale: float = 1000.0

    capacity: float
    power: float = rule(off=math.inf, megawatts=True)
    ramp: float = rule(off=1.0)
    charge_efficiency: float = rule(off=1.0)
    discharge_efficiency: float = rule(off=1.0)
    reserve: float = rule(off=0.0)
    retention: float = rule(off=1.0)
    initial_level: float | str = "empty"
    cycle_cost: float = rule(off=0.0)

    lead: int
    count: int = 1
    block: int = 1
    gate: int = 0
    min_contract: float = rule(off=0.0)
    max_contract: float
    timing: str = "paper"
    clearing: int = 1
    price_history: int = added(1)
    participation: str = rule(off="both")
    curtail: bool = rule(off=False)
    export_limit: float = rule(off=math.inf, megawatts=True)
    import_limit: float = rule(off=math.inf, megawatts=True)
    trade_limit: float = rule(off=math.inf, megawatts=True)
    breach_penalty: float = 10_000.0
    unmet_load_factor: float = rule(off=1.0)
    imbalance_fee: float = rule(off=0.0, added=True)
    price_impact: float = rule(off=0.0, added=True)

    premium: float = rule(off=0.0, added=True)
    strike_price: float | None = rule(off=None, added=True)
    strike_one_way: bool = added(False)
    support_at_negative_prices: bool = added(True)
    limit_price: float | None = rule(off=None, added=True)
    import_fee: float = rule(off=0.0, added=True)
    export_fee: float = rule(off=0.0, added=True)

    # The limit is the rule. The other three only shape it, and do nothing while it is 0.
    ancillary_limit: float = rule(off=0.0, megawatts=True, added=True)
    ancillary_hours: float = added(1.0)
    ancillary_block: int = added(1)
    ancillary_symmetric: bool = added(False)

    driver: Driver

    def __post_init__(self) -> None:
        def check(checker: Any, names: str, *limits: Any, **options: Any) -> None:
            for name in names.split():
                value = checker(name, getattr(self, name), *limits, **options)
                object.__setattr__(self, name, value)

        check(number, "capacity cycle_cost max_contract breach_penalty", 0)
        check(number, "imbalance_fee price_impact ancillary_limit", 0)
        check(number, "step_hours reward_scale ancillary_hours", 0, above=True)
        self._check_step()
        check(number, "power export_limit import_limit trade_limit", 0, infinite=True)
        check(number, "discount charge_efficiency discharge_efficiency retention", 0, 1, above=True)
        check(number, "ramp", 0, 1)
        check(number, "min_contract", high=0)
        check(number, "unmet_load_factor", 1)
        check(whole, "lead count block clearing price_history ancillary_block", 1, MAX_WINDOW)
        check(whole, "gate", 0, MAX_WINDOW)
        whole("lead + count * block", self.timeline.window, 2, MAX_WINDOW)
        check(choice, "timing", TIMINGS)
        check(choice, "participation", PARTICIPATION)
        check(number, "reserve", 0)
        if self.reserve > self.capacity / 2:
            raise ValueError(
                f"reserve must be at most half the capacity ({self.capacity / 2:g} MWh), "
                f"got {self.reserve:g}."
            )
        if isinstance(self.initial_level, str):
            refuse_quoted("initial_level", self.initial_level)
            check(choice, "initial_level", ("empty", "full"))
        else:
            check(number, "initial_level", self.reserve, self.capacity - self.reserve)
        if self.episode_steps is not None:
            check(whole, "episode_steps", 1, MAX_STEPS)
            self.check_length(self.episode_steps)
        check(truth, "curtail ancillary_symmetric strike_one_way support_at_negative_prices")
        check(number, "premium import_fee export_fee", 0)
        for name, least in (("strike_price", 0), ("limit_price", -math.inf)):
            if getattr(self, name) in (None, "none"):  # a file or a command line has no None
                object.__setattr__(self, name, None)
            else:
                check(number, name, least)
        if self.strike_one_way and self.strike_price is None:
            raise ValueError("strike_one_way needs a strike_price: set one, or leave both unset.")
        if self.ancillary_limit and self.ancillary_block > self.count:
            raise ValueError(
                f"ancillary_block must be at most count ({self.count}), since an offer covers the "
                f"bids of one auction, got {self.ancillary_block}: lower it, or raise count."
            )
        if self.unmet_load_factor != 1 and self.trade_limit == math.inf:
            raise ValueError("unmet_load_factor needs a trade_limit: without one no load is unmet.")
        if not isinstance(self.driver, Driver):
            raise ValueError(
                "driver must have the methods statistics, sample, describe and future, "
                f"got {self.driver!r}."
            )

    def _check_step(self) -> None:
        # The margin lets a second be typed to three digits.
        if not 0.99 * SHORTEST_STEP <= self.step_hours <= LONGEST_STEP:
            raise ValueError(
                f"step_hours must be from a second ({SHORTEST_STEP:.3g}) to a year "
                f"({LONGEST_STEP:,}), got {self.step_hours:g}. Five minutes are {5 / 60:.6f}."
            )
        if self.timing == "known-prices" and self.day_steps > MAX_WINDOW:
            raise ValueError(
                f"Under known-prices the observation shows a whole day, of at most {MAX_WINDOW:,} "
                f"steps, and step_hours = {self.step_hours:g} makes {self.day_steps:,}: use longer "
                "steps or another timing."
            )

    def check_length(self, steps: int) -> None:
        """Refuse an episode in which nothing could be delivered.

        :param steps: its length
        """
        if steps <= self.lead:
            raise ValueError(
                f"An episode must be longer than the lead of {self.lead} steps, got {steps}: "
                "use a longer episode (episode_steps) or a shorter lead."
            )

    def replace(self, **overrides: Any) -> "Scenario":
        """A copy with other settings.

        :param overrides: any of the scenario's settings, and those in its driver's `OVERRIDES`
        :return: the new scenario
        """
        own = [f.name for f in fields(self)]
        driver = overrides.get("driver", self.driver)
        drivers = Extras(driver).overrides
        for key in overrides:
            if key not in own and key not in drivers:
                # Clients such as TorchRL try a keyword, and drop it on Python's own words.
                advice = unknown("override", key, [*own, *drivers])
                raise UnknownOverride(f"{advice} (unexpected keyword argument {key!r})")
        changes = {key: overrides.pop(key) for key in drivers if key in overrides}
        if changes:
            overrides["driver"] = dataclasses.replace(driver, **changes)
        one_gate = self.episode_steps == self.timeline.first_round
        if one_gate and self.block > 1 and "episode_steps" not in overrides:
            # An episode of one contract interval stays one, however long the interval is made.
            moved = dataclasses.replace(self, episode_steps=None, **overrides)
            overrides["episode_steps"] = moved.timeline.first_round
        return dataclasses.replace(self, **overrides) if overrides else self

    def without_battery(self) -> "Scenario":
        """The scenario against which gains are measured.

        :return: the same farm and market with no storage, and so with no reserve capacity to sell
        """
        no_market = {f.name: f.default for f in fields(self) if f.name.startswith("ancillary_")}
        return self.replace(capacity=0.0, reserve=0.0, initial_level="empty", **no_market)

    def for_training(self) -> "Scenario":
        """The scenario to learn on.

        :return: for historical data, one of stretches of its training period; otherwise this one
        """
        return Extras(self.driver).for_training(self)

    def sample(self, seed: int | None = None) -> Episode:
        """Draw an episode.

        :param seed: a whole number; None for a fresh episode
        :return: the episode of `env.reset(seed=seed)`
        """
        rng = np.random.default_rng(None if seed is None else whole("seed", seed))
        return self.driver.sample(self, rng)

    def to_toml(self) -> str:
        """The scenario as TOML.

        :return: the text of a file that `load_scenario` reads back as an equal scenario
        """
        from wind_storage_env.scenarios.files import to_toml

        return to_toml(self)

    def save(self, path: str | Path) -> None:
        """Write `to_toml()` to a file, in UTF-8.

        :param path: the file, which is replaced if it exists
        """
        write_atomically(Path(path), self.to_toml())

    def to_action(self, contract: Any, level: Any, up: Any = 0, down: Any = 0) -> Array:
        """An action, or a batch, from contracts and a state of charge in MWh, and offers in MW.

        :param contract: a gate's contracts along the last axis, or one number for all of them
        :param level: the target state of charge
        :param up: the upward or symmetric reserve capacity to sell: one number, one for each offer,
            or one for each contract if those are flat over each `ancillary_block`
        :param down: the same for downward reserve capacity
        :return: float32 entries, clipped to the action space
        """
        return action_for(self, contract, level, up, down)

    @cached_property
    def rules(self) -> frozenset[str]:
        """The rules in use, each by the name of the setting that turns it on."""
        return frozenset(name for name, off in RULES.items() if getattr(self, name) != off)

    @cached_property
    def info_keys(self) -> tuple[str, ...]:
        """The keys of an env's `info`: those of every scenario, then those of its rules."""
        return info_keys(self.rules)

    @cached_property
    def timeline(self) -> Timeline:
        """When contracts are signed, and when they fall due."""
        return Timeline(self.lead, self.count, self.block, self.gate)

    @cached_property
    def statistics(self) -> Statistics:
        """What holds of the wind and the prices before any episode is seen."""
        return self.driver.statistics(self)

    @cached_property
    def actions(self) -> Actions:
        """The layout of the action."""
        if not self.ancillary_limit:
            return Actions(self.count)
        offers = math.ceil(self.count / self.ancillary_block)  # the last may be shorter
        return Actions(self.count, offers, self.ancillary_symmetric)

    @cached_property
    def observations(self) -> Observations:
        """The layout of the observation, which also decodes it."""
        return Observations(self)

    @cached_property
    def steps(self) -> int:
        """The length of a sampled episode."""
        if self.episode_steps is not None:
            return self.episode_steps
        length = Extras(self.driver).length(self)
        if length is None:
            raise ValueError("Set episode_steps: only historical data has a fixed length.")
        return int(length)

    @property
    def day_steps(self) -> int:
        """The steps in a day, rounded, and at least 1."""
        return max(round(24 / self.step_hours), 1)

    @property
    def contract_range(self) -> tuple[float, float]:
        """The least and the largest contract that can be signed, given `participation`."""
        if self.participation in ("both", "day-ahead"):
            return self.min_contract, self.max_contract
        return 0.0, 0.0

    @property
    def start_level(self) -> float:
        """`initial_level` in MWh."""
        if isinstance(self.initial_level, str):
            return self.reserve if self.initial_level == "empty" else self.capacity - self.reserve
        return self.initial_level

    @cached_property
    def plant(self) -> Array:
        """The settings as the one-record array that the kernels take."""
        return plant_of(self)

    def __getstate__(self) -> dict[str, Any]:
        # The settings alone: what is cached is larger, and quick to make again.
        return {f.name: getattr(self, f.name) for f in fields(self)}


# Every rule, with the value at which it is out of use.
RULES = {f.name: f.default for f in fields(Scenario) if f.metadata.get("rule")}
