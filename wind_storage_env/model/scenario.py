"""A scenario: the battery, the market and the driver, as one immutable value."""

import dataclasses
import math
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wind_storage_env.model.driver import Driver, Statistics
from wind_storage_env.model.episode import MAX_STEPS, Episode
from wind_storage_env.model.timeline import Timeline
from wind_storage_env.support.checks import Array, choice, number, unknown, whole

if TYPE_CHECKING:
    from wind_storage_env.model.observation import Observations

MAX_WINDOW = 10_000
TIMINGS = ("paper", "real", "known-prices")
PARTICIPATION = ("both", "day-ahead", "real-time", "none")


def rule(off: Any) -> Any:
    """A setting that is a rule of the battery or the market, and is out of use at `off`."""
    return field(default=off, metadata={"rule": True})


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """All that defines a problem. docs/model.md explains each setting.

    Energy is MWh per step, power is MW, prices are per MWh, and shares run from 0 to 1.
    """

    name: str = field(default="custom", compare=False)
    description: str = field(default="", compare=False)
    currency: str = field(default="currency", compare=False)
    step_hours: float = 1.0
    episode_steps: int | None = None  # None: a record's whole period
    discount: float = 1.0
    reward_scale: float = 1000.0

    capacity: float
    power: float = rule(off=math.inf)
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
    participation: str = rule(off="both")
    curtail: bool = rule(off=False)
    export_limit: float = rule(off=math.inf)
    import_limit: float = rule(off=math.inf)
    trade_limit: float = rule(off=math.inf)
    breach_penalty: float = 10_000.0
    unmet_load_factor: float = rule(off=1.0)

    driver: Driver

    def __post_init__(self) -> None:
        def check(checker: Any, names: str, *limits: Any, **options: Any) -> None:
            for name in names.split():
                value = checker(name, getattr(self, name), *limits, **options)
                object.__setattr__(self, name, value)

        check(number, "capacity cycle_cost max_contract breach_penalty", 0)
        check(number, "step_hours reward_scale", 0, above=True)
        check(number, "power export_limit import_limit trade_limit", 0, infinite=True)
        check(number, "discount charge_efficiency discharge_efficiency retention", 0, 1, above=True)
        check(number, "ramp", 0, 1)
        check(number, "min_contract", high=0)
        check(number, "unmet_load_factor", 1)
        check(whole, "lead count block clearing", 1, MAX_WINDOW)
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
            check(choice, "initial_level", ("empty", "full"))
        else:
            check(number, "initial_level", self.reserve, self.capacity - self.reserve)
        if self.episode_steps is not None:
            check(whole, "episode_steps", 1, MAX_STEPS)
            self.check_length(self.episode_steps)
        if not isinstance(self.curtail, bool):
            raise ValueError(f"curtail must be true or false, got {self.curtail!r}.")
        if self.unmet_load_factor != 1 and self.trade_limit == math.inf:
            raise ValueError("unmet_load_factor needs a trade_limit: without one no load is unmet.")
        if not isinstance(self.driver, Driver):
            raise ValueError(
                "driver must have the methods statistics, sample, describe and future, "
                f"got {self.driver!r}."
            )

    def check_length(self, steps: int) -> None:
        """Refuse an episode in which nothing could be delivered."""
        if steps <= self.lead:
            raise ValueError(
                f"An episode must be longer than the lead of {self.lead} steps, got {steps}: "
                "use a longer episode (episode_steps) or a shorter lead."
            )

    def replace(self, **overrides: Any) -> "Scenario":
        """A copy with other settings. A driver's own settings can be given beside the rest."""
        own = [f.name for f in fields(self)]
        driver = overrides.get("driver", self.driver)
        drivers = getattr(driver, "OVERRIDES", ())
        for key in overrides:
            if key not in own and key not in drivers:
                raise unknown("override", key, [*own, *drivers])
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
        """The same farm and market with no storage, against which gains are measured."""
        return self.replace(capacity=0.0, reserve=0.0, initial_level="empty")

    def for_training(self) -> "Scenario":
        """The scenario to learn on: for a record, stretches of its training period."""
        switch = getattr(self.driver, "for_training", None)
        return switch(self) if switch else self

    def sample(self, seed: int | None = None) -> Episode:
        """The episode of `env.reset(seed=seed)`."""
        rng = np.random.default_rng(None if seed is None else whole("seed", seed))
        return self.driver.sample(self, rng)

    def to_toml(self) -> str:
        """The text of a file that `load_scenario` reads back as an equal scenario."""
        from wind_storage_env.scenarios.files import to_toml

        return to_toml(self)

    def save(self, path: str | Path) -> None:
        """Write `to_toml()` to `path`."""
        from wind_storage_env.support.folders import write_atomically

        write_atomically(Path(path), self.to_toml())

    def to_action(self, contract: Any, level: Any) -> Array:
        """The action for contracts and a target level in MWh, or a batch of them.

        One number for `contract` stands for all the contracts of a gate.
        """
        level = np.asarray(level, dtype=float)
        contract = np.asarray(contract, dtype=float)
        if contract.shape == level.shape:
            contract = contract[..., None]
        if contract.ndim and contract.shape[-1] not in (1, self.count):
            raise ValueError(
                f"contract must be one number or {self.count}, got shape {contract.shape}."
            )
        low, high = self.contract_range
        action = np.empty((*level.shape, self.count + 1))
        action[..., :-1] = (contract - low) / ((high - low) or 1.0)
        action[..., -1] = level / (self.capacity or 1.0)
        return np.minimum(np.maximum(2 * action - 1, -1), 1).astype(np.float32)

    @cached_property
    def rules(self) -> frozenset[str]:
        """The rules in use, each by the name of the setting that turns it on."""
        return frozenset(name for name, off in RULES.items() if getattr(self, name) != off)

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.lead, self.count, self.block, self.gate)

    @cached_property
    def statistics(self) -> Statistics:
        return self.driver.statistics(self)

    @cached_property
    def observations(self) -> "Observations":
        """The layout of the observation, which also decodes it."""
        from wind_storage_env.model.observation import Observations

        return Observations(self)

    @cached_property
    def steps(self) -> int:
        """The length of a sampled episode."""
        if self.episode_steps is not None:
            return self.episode_steps
        length = getattr(self.driver, "length", None)
        if length is None:
            raise ValueError("Set episode_steps: only a record has a length of its own.")
        return int(length(self))

    @property
    def day_steps(self) -> int:
        return max(round(24 / self.step_hours), 1)

    @property
    def contract_range(self) -> tuple[float, float]:
        if self.participation in ("both", "day-ahead"):
            return self.min_contract, self.max_contract
        return 0.0, 0.0

    @property
    def start_level(self) -> float:
        if isinstance(self.initial_level, str):
            return self.reserve if self.initial_level == "empty" else self.capacity - self.reserve
        return self.initial_level

    @cached_property
    def plant(self) -> Array:
        """The settings as the one-record array that the kernels take."""
        from wind_storage_env.model.rules import PLANT

        hours = self.step_hours
        ramp, power = self.ramp * self.capacity, self.power * hours
        trades = self.participation in ("both", "real-time")
        derived = {
            "max_rise": min(ramp, power * self.charge_efficiency),
            "max_fall": min(ramp, power / self.discharge_efficiency),
            "min_contract": self.contract_range[0],
            "max_contract": self.contract_range[1],
            "export_limit": self.export_limit * hours,
            "import_limit": self.import_limit * hours,
            "trade_limit": self.trade_limit * hours if trades else 0.0,
            "prices_hidden": self.timing == "real",
        }
        names = PLANT.names or ()
        return np.array([tuple(derived.get(n, getattr(self, n, None)) for n in names)], PLANT)

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}


# Every rule, with the value at which it is out of use.
RULES = {f.name: f.default for f in fields(Scenario) if f.metadata.get("rule")}
