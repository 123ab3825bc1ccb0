"""The driver for historical data: a built-in data set, or a site's own files."""

import hashlib
import math
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wind_storage_env.drivers.fitted import Fitted
from wind_storage_env.drivers.planning_models import Adaptive, NoisyForesight
from wind_storage_env.model.driver import Outlook, Statistics
from wind_storage_env.model.episode import ANCILLARY_FORECASTS, ANCILLARY_PRICES, Episode, View
from wind_storage_env.model.fields import SUPPORT_RULES
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.sites.findings import ERROR, NOTE, SERIOUS, Finding, texts
from wind_storage_env.sites.forecasts.fitting import FittedForecasts, ForecastError
from wind_storage_env.sites.roles import FORECAST_OF, PRICE_ROLES, ROLES, SETTLEMENT_ROLES
from wind_storage_env.sites.source import GAP_RULES, Source
from wind_storage_env.support.checks import Array, added, choice, number, truth

if TYPE_CHECKING:
    from wind_storage_env.sites.assembly.alignment import Grid

DATA_SET_NAMES = (
    *("pjm-2004", "dk1-2021", "caiso-2015", "dk2-2024", "heftcom-2024"),
    *("be-2025", "ercot-2024"),
)
TRAINING_DAYS = 30  # the length of a training episode, where a backtest would be the whole period


class _Assembled(NamedTuple):
    """The episode of all days that are kept. Its first `split` steps are the training period."""

    episode: Episode
    split: int
    findings: tuple[Finding, ...]
    fitted: FittedForecasts | None


@dataclass(frozen=True)
class Record:
    """The driver for historical data. docs/sites.md describes its keys.

    Episodes are slices of the data that start at midnight. Policies plan with a `Fitted` model of
    the training period, whichever period is simulated. With learned forecasts the model is
    `Adaptive`, and is updated as the simulation goes on.
    """

    OVERRIDES = (
        "period",
        "forecasts",
        "rule",
        "gaps",
        "train_until",
        "start",
        "end",
        "timezone",
        "nameplate",
        "clip_sell_price",
        "max_filled",
        "clock",
    )

    timezone: str
    data_set: str | None = None
    period: str = "test"
    train_until: str | None = None
    start: str | None = None
    end: str | None = None
    forecasts: str = "recorded"
    rule: str | None = None
    gaps: str = "error"
    nameplate: float | None = None
    clip_sell_price: bool = False
    wind: Source | None = None
    load: Source | None = None
    wind_forecast: Source | None = None
    forward_price: Source | None = None
    price_forecast: Source | None = None
    buy_price: Source | None = None
    sell_price: Source | None = None
    real_time_price: Source | None = None
    solar: Source | None = None
    solar_forecast: Source | None = None
    ancillary_up_price: Source | None = None
    ancillary_down_price: Source | None = None
    max_filled: float = added(0.5)
    clock: str = added("standard")
    # A cache of what was read and fitted. It is pickled too, so that a worker needs no file.
    _loaded: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        choice("period", self.period, ("test", "train", "all"))
        choice("forecasts", self.forecasts, ("recorded", "learned", "none", "paper"))
        choice("rule for gaps", self.gaps, GAP_RULES)
        choice("clock", self.clock, ("standard", "local"))
        number("max_filled", self.max_filled, 0, 1)
        truth("clip_sell_price", self.clip_sell_price)
        if not isinstance(self.timezone, str):
            raise ValueError(
                f'timezone must be text, as "Europe/Copenhagen" or "+01:00"; got {self.timezone!r}.'
            )
        if self.rule is not None:
            choice("rule", self.rule, ("one-price", "two-price", "double-half"))
        if self.nameplate is not None:
            number("nameplate", self.nameplate, 0, above=True)
        for name in ("train_until", "start", "end"):
            if (value := getattr(self, name)) is not None:
                try:
                    object.__setattr__(self, name, date.fromisoformat(str(value)).isoformat())
                except ValueError:
                    raise ValueError(
                        f"{name} must be a date, as 2021-07-01; got {value!r}."
                    ) from None
        self._check_series()

    def _check_series(self) -> None:
        if self.data_set is not None:
            choice("data_set", self.data_set, DATA_SET_NAMES)
            if self.sources:
                raise ValueError("[driver] takes a data_set or series of its own, not both.")
        elif not self.forward_price:
            raise ValueError("A site needs [driver.forward_price], the day-ahead price.")
        for role, source in self.sources.items():
            source.check_keys(role)
            if role not in FORECAST_OF:
                continue
            if self.load and role not in PRICE_ROLES:
                raise ValueError(
                    f"A {role} cannot be used with a load: it would not cover the load."
                )
            if FORECAST_OF[role] not in self.sources:
                raise ValueError(f"A {role} needs a [driver.{FORECAST_OF[role]}].")

    @staticmethod
    def read_tables(table: dict[str, Any], folder: Path) -> dict[str, Any]:
        """The fields from a file's `[driver]`, with each series built from its table."""
        return {k: Source.from_table(v, k, folder) if k in ROLES else v for k, v in table.items()}

    @property
    def sources(self) -> dict[str, Source]:
        """The series that are given, by their role."""
        return {role: getattr(self, role) for role in ROLES if getattr(self, role)}

    def gap_rule(self, role: str) -> str:
        """The rule for the gaps of one series."""
        source = self.sources.get(role)
        return source.gaps if source and source.gaps else self.gaps

    def shown_forecasts(self, scenario: Scenario) -> tuple[str, ...]:
        """The roles of the forecasts that policies see, if they are on file."""
        if self.forecasts not in ("recorded", "learned"):
            return ()
        # Under any other timing a day-ahead price is known at its gate.
        shows_prices = scenario.timing == "real"
        return tuple(role for role in FORECAST_OF if shows_prices or role not in PRICE_ROLES)

    @property
    def caveats(self) -> list[Finding]:
        """Findings on the settings that make the policies' results look better than they are."""
        found = []
        if self.forecasts == "paper":
            text = "These forecasts are built from the true future, so every gain is too high."
            found.append(Finding(SERIOUS, "assumption", None, text))
        if self.period != "test":
            text = "The simulated period includes the one that policies were fitted on."
            found.append(Finding(NOTE, "assumption", None, text))
        return found

    def _grid(self, scenario: Scenario) -> "Grid":
        """The aligned series. They depend on the gates only if a forecast has issue times."""
        has_issues = any(source.issued for source in self.sources.values())
        gates = (scenario.timeline, scenario.timing) if has_issues else None
        key = ("grid", scenario.step_hours, gates)
        if key not in self._loaded:
            # Imported late, since they load pandas.
            from wind_storage_env.sites.assembly.alignment import align_series, read_roles
            from wind_storage_env.sites.series.resampling import step_seconds

            step_seconds(scenario.step_hours)  # a wrong step is refused before any file is read
            self._loaded[key], _ = align_series(self, scenario, read_roles(self))
        return self._loaded[key]

    @staticmethod
    def _market(scenario: Scenario) -> tuple[Any, ...]:
        """The settings that the simulated series depend on."""
        return scenario.step_hours, scenario.timeline, scenario.timing, scenario.clearing

    def _assembled(self, scenario: Scenario) -> _Assembled:
        # The contracts and the currency change no value, but the checks read them.
        key = ("played", self._market(scenario), scenario.contract_range, scenario.currency)
        if key not in self._loaded:
            from wind_storage_env.sites.assembly.joining import join

            joined = join(self, scenario, self._grid(scenario))
            if joined.episode is None or joined.split is None:
                raise ValueError("\n".join(texts(joined.findings, ERROR)))
            self._loaded[key] = _Assembled(
                joined.episode, joined.split, joined.findings, joined.fitted
            )
        return self._loaded[key]

    def model(self, scenario: Scenario) -> Fitted:
        """The stochastic model that is fitted to the training period."""
        key = ("model", self._market(scenario))
        if key not in self._loaded:
            from wind_storage_env.drivers.fitting import fit  # scipy.stats is slow to load

            episode, split, *_ = self._assembled(scenario)
            model = fit(episode[:split], scenario.day_steps)
            has_prices = self.has_real_time_prices(scenario)
            self._loaded[key] = replace(model, real_time_prices=has_prices)
        return self._loaded[key]

    def _planning_model(self, scenario: Scenario) -> Fitted | NoisyForesight | Adaptive:
        model = self.model(scenario)
        if self.forecasts == "learned" and (fitted := self._assembled(scenario).fitted):
            return Adaptive(model, parts=fitted.spread.profile.shape[1])
        return NoisyForesight(model) if self.forecasts == "paper" else model

    def _span(self, scenario: Scenario, period: str) -> range:
        """The period's steps, with a stride that is a whole number of days and of gate periods."""
        episode, split, *_ = self._assembled(scenario)
        stride = math.lcm(scenario.day_steps, scenario.timeline.period)
        first = split + -split % stride if period == "test" else 0
        return range(first, split if period == "train" else len(episode), stride)

    def whole(self, scenario: Scenario, period: str | None = None) -> Episode:
        """All of a period ("train", "test" or "all"), or of the one that is simulated."""
        span = self._span(scenario, period or self.period)
        return self._slice(scenario, span.start, span.stop - span.start)

    def _slice(self, scenario: Scenario, first: int, steps: int) -> Episode:
        whole, _, _, fitted = self._assembled(scenario)
        episode_slice = whole[first : first + steps]
        if fitted is not None:
            # Signals are stored by day, since a row for each step would be most of a record's size.
            key = ("signals", self._market(scenario))
            if key not in self._loaded:
                self._loaded[key] = fitted.daily_signals(whole, self.model(scenario))
            days = np.arange(first, first + len(episode_slice)) // scenario.day_steps
            episode_slice = replace(episode_slice, signals=self._loaded[key][days])
        if episode_slice.start is not None:  # it is the first, or has the time of each step
            return episode_slice
        since: Any = np.timedelta64(round(first * scenario.step_hours * 3600), "s")
        return replace(episode_slice, start=whole.start + since)

    def length(self, scenario: Scenario) -> int:
        """The steps of the period that is simulated."""
        span = self._span(scenario, self.period)
        return span.stop - span.start

    def utc_offset(self, scenario: Scenario) -> int:
        """The seconds by which the market's standard time is ahead of UTC."""
        return self._grid(scenario).offset

    def has_plant(self, scenario: Scenario) -> bool:
        """Whether there is any output or load. If not, the site is a standalone battery."""
        return bool(self._assembled(scenario).episode.wind.any())

    def has_real_time_prices(self, scenario: Scenario) -> bool:
        """Whether imbalances have prices of their own. If not, they take the day-ahead price."""
        return bool(self.data_set or self.sources.keys() & SETTLEMENT_ROLES)

    def warnings(self, scenario: Scenario) -> list[str]:
        """The messages of the serious findings, which accompany every result."""
        return texts(self._findings(scenario), SERIOUS)

    def notes(self, scenario: Scenario) -> list[str]:
        """The warnings, and then what else was filled, clipped, dropped or assumed."""
        return texts(self._findings(scenario), SERIOUS, NOTE)

    def _findings(self, scenario: Scenario) -> list[Finding]:
        found = [*self._assembled(scenario).findings, *self.caveats]
        if self.load and (self.wind or self.solar) and scenario.rules.intersection(SUPPORT_RULES):
            text = (
                "Support is paid only on the output that exceeds the site's load. The profit lacks "
                "the support on output that the load uses, which no battery would change."
            )
            found.append(Finding(SERIOUS, "assumption", None, text))
        return found

    def forecast_errors(self, scenario: Scenario) -> tuple[ForecastError, ...]:
        """Each learned forecast's error in the scored period, beside the plain one's."""
        fitted = self._assembled(scenario).fitted
        return fitted.errors if fitted else ()

    def fingerprint(self, scenario: Scenario) -> str:
        """A digest of the data as they are simulated."""
        whole = self._assembled(scenario).episode
        forecasts = (whole.wind_forecast, whole.price_forecast)
        capacity = [getattr(whole, name) for name in (*ANCILLARY_PRICES, *ANCILLARY_FORECASTS)]
        arrays = (
            whole.table,
            *forecasts,
            whole.times,
            whole.price_lag,
            *capacity,
            whole.clears_late,
        )
        return hashlib.sha256(b"".join(x.tobytes() for x in arrays if x is not None)).hexdigest()

    def for_training(self, scenario: Scenario) -> Scenario:
        """The scenario with episodes drawn from the training period."""
        steps = scenario.episode_steps or TRAINING_DAYS * scenario.day_steps
        available = self._assembled(scenario).split
        driver = replace(self, period="train")
        driver._loaded.update(self._loaded)
        return scenario.replace(driver=driver, episode_steps=min(steps, available))

    def statistics(self, scenario: Scenario) -> Statistics:
        """The mean and deviation of the four series in each phase."""
        episode = self._assembled(scenario).episode
        return replace(
            self._planning_model(scenario).statistics(scenario),
            late_prices=episode.price_lag is not None,
            late_clearing=episode.clears_late is not None,
        )

    def sample(self, scenario: Scenario, rng: np.random.Generator) -> Episode:
        """An episode from the simulated period, whose start is drawn with `rng`."""
        span = self._span(scenario, self.period)
        starts = range(span.start, span.stop - scenario.steps + 1, span.step)
        if not starts:
            raise ValueError(
                f"episode_steps is {scenario.steps}, but the {self.period} period of "
                f"{scenario.name} has {self.length(scenario)} steps: lower it, or set period=all."
            )
        episode = self._slice(scenario, starts[rng.integers(len(starts))], scenario.steps)
        planner = self._planning_model(scenario)
        if isinstance(planner, NoisyForesight):
            return replace(episode, signals=planner.signals(scenario, episode, rng))
        return episode

    def describe(self, scenario: Scenario, view: View, horizon: int) -> Outlook:
        """The distribution of the next `horizon` steps, given what `view` shows."""
        return self._planning_model(scenario).describe(scenario, view, horizon)

    def future(self, scenario: Scenario, view: View, noise: Array) -> Array:
        """Paths of the four series, given what `view` shows: see `Driver.future`."""
        return self._planning_model(scenario).future(scenario, view, noise)
