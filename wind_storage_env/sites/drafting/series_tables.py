"""Write each series' table in a draft: its files, column, unit and exchange rate."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wind_storage_env.reading import ColumnSummary, read_intervals
from wind_storage_env.reading.units import currency_in
from wind_storage_env.sites.checks.metadata import (
    CENTS,
    DOLLARS,
    HIGHEST_MEAN_WIND,
    KRONER,
    PER_HOUR,
    speed_unit_in,
)
from wind_storage_env.sites.drafting import column_hints
from wind_storage_env.sites.drafting.assignment import Candidate, role_conflict
from wind_storage_env.sites.drafting.draft import Draft, Overrides
from wind_storage_env.sites.drafting.inspection import InspectedFile
from wind_storage_env.sites.remedies import flag
from wind_storage_env.sites.roles import ANCILLARY_ROLES, header_words
from wind_storage_env.sites.source import ENERGY_UNITS, POWER_UNITS, READ_OPTIONS, SPEED_UNITS

HIGHEST_SHARE = 1.05
# With no unit, an output above this is as likely a turbine's kW as a large farm's MW.
HIGHEST_UNLABELLED_MW = 300
HIGHEST_PRICE_PER_KWH = 3
# Each as a unit that a site file takes, and the scale to it.
_OUTPUT_UNITS = {
    **{unit.lower(): (unit, 1.0) for unit in (*POWER_UNITS, *ENERGY_UNITS)},
    **{"maw": ("MW", 1.0), "mwhr": ("MWh", 1.0), "w": ("kW", 1e-3), "wh": ("kWh", 1e-3)},
    **{"%": ("share", 0.01), "pu": ("share", 1.0), "p.u.": ("share", 1.0)},
}

EXAMPLES = {
    "timezone": "Europe/Berlin",
    "day_first": True,
    "decimal": ",",
    "stamp": "end",
    "combine": "first",
}
# A time column that says that it gives the start, or a whole market time unit.
STARTS = r"begin|start|\b(from|von|fra|mtu)\b"
# The keys that a forecast inherits from the series that it predicts.
INHERITED = ("scale", "power_curve")


@dataclass(frozen=True)
class InferredUnit:
    """The unit and scale that were inferred for a series, or a question about them.

    :param unit: a site file's `unit`; None for the default, or while it is in question
    :param scale: a factor that the unit calls for, as for cents
    :param assumption: why the unit may be wrong
    :param question: what the user must say
    """

    unit: str | None = None
    scale: float = 1.0
    assumption: str = ""
    question: str = ""


def infer_output_unit(role: str, series: Candidate, nameplate: float | None) -> InferredUnit:
    """Infer the unit of an output, a load or a forecast. `nameplate` is in MW, before scaling."""
    column = series.column
    named = re.findall(r"\b[kmg]wh?\b", header_words(column.name, None))
    stated = [_OUTPUT_UNITS[w] for w in [(column.unit or "").lower(), *named] if w in _OUTPUT_UNITS]
    unit, scale = stated[0] if stated else (_likely_unit(series, nameplate), 1.0)
    if unit == "share" and role.startswith("solar"):  # the nameplate is the wind farm's
        options = f"{flag('set', f'{role}.unit=MW')} {flag('set', f'{role}.scale={20 * scale:g}')}"
        return InferredUnit(
            question=f'"{column.name}" seems to be a share of the solar plant\'s rating. Scale it '
            f"to MW, as for a plant of 20 MW: {options}"
        )
    if stated:
        return InferredUnit(unit, scale)
    lacking = f'"{column.name}" has no unit, and runs from {column.min:,.4g} to {column.max:,.6g}'
    answer = flag("set", f"{role}.unit=MW")
    if unit:
        taken = "a share of the nameplate" if unit == "share" else unit
        return InferredUnit(
            unit, assumption=f"{lacking}: taken as {taken}. Or say --set {role}.unit=UNIT"
        )
    question = f"{lacking}. Say {answer}, or kW, GW, MWh, kWh, GWh or share in its place."
    if _may_be_a_speed(series):
        question += f" If it is a wind speed, it needs a power curve: {curve_advice(role)}"
    return InferredUnit(question=question)


def infer_speed_unit(role: str, series: Candidate) -> InferredUnit:
    """Infer the unit of a wind speed."""
    column = series.column
    if unit := speed_unit_in(column.name, column.unit):
        return InferredUnit(unit)
    lacking = f'"{column.name}" has no unit, and a mean of {column.mean:.3g}'
    answers = {unit: flag("set", f"{role}.unit={unit}") for unit in SPEED_UNITS}
    if column.mean > HIGHEST_MEAN_WIND:
        return InferredUnit(
            question=f"{lacking}, which is high for m/s. Say {' or '.join(answers.values())}"
        )
    del answers["m/s"]
    return InferredUnit(
        "m/s", assumption=f"{lacking}: taken as m/s. Or say {' or '.join(answers.values())}"
    )


def curve_advice(role: str) -> str:
    """An example of the command-line option that sets a power curve."""
    return flag("set", f"{role}.power_curve=[[3,0],[8,0.45],[12,1],[25,1]]")


def _likely_unit(series: Candidate, nameplate: float | None) -> str | None:
    highest = series.column.max
    if highest <= HIGHEST_SHARE:
        return "share"
    if _may_be_a_speed(series):
        return None
    if nameplate:
        fitting = [u for u in ("MW", "kW") if 0.05 < highest * POWER_UNITS[u] / nameplate < 1.05]
        return fitting[0] if fitting else None
    if series.options.get("combine") in ("sum", "mean"):
        return None
    is_a_turbine = "where" in series.options and any(
        column_hints.HeaderWords(label).has(column_hints.WIND) for label in series.options["where"]
    )
    is_small = highest <= HIGHEST_UNLABELLED_MW and not is_a_turbine
    return "MW" if is_small or column_hints.is_generation_mix(series.files[0]) else None


def _may_be_a_speed(series: Candidate) -> bool:
    """Whether a column that is only labelled "wind" has values typical of a speed in m/s."""
    column = series.column
    name = column_hints.HeaderWords(column.name)
    is_plain_wind = name.has(column_hints.WIND) and not name.has(column_hints.OUTPUT, "shore")
    return is_plain_wind and column.min >= 0 and 3 < column.mean < 13 and column.max < 45


def infer_price_unit(role: str, series: Candidate) -> InferredUnit:
    """Infer the unit of a price."""
    column = series.column
    text = header_words(column.name, column.unit)
    if role in ANCILLARY_ROLES:
        # The site's checks ask for a unit where the header or the rows speak against this one.
        assumption = "A reserve price whose file names no unit is taken as per MW and hour."
        return InferredUnit(assumption="" if re.search(PER_HOUR, text) else assumption)
    scale = 0.01 if re.search(CENTS, text) else 1.0
    if "kwh" in text:
        return InferredUnit("per kWh", scale)
    if "mwh" not in text and max(column.max, -column.min) < HIGHEST_PRICE_PER_KWH:
        answers = [flag("set", f"{role}.unit=per {energy}") for energy in ("kWh", "MWh")]
        return InferredUnit(
            question=f'"{column.name}" is never above {column.max:g}, which is low for a price '
            f"per MWh. Say {' or '.join(answers)}"
        )
    assumption = "A price whose file names no unit of energy is taken as per MWh."
    return InferredUnit(scale=scale) if "mwh" in text else InferredUnit("per MWh", 1.0, assumption)


def peak_megawatts(series: Candidate, unit: str | None, scale: float) -> float | None:
    """The series' highest power, if its unit is one of power or of energy."""
    if unit in POWER_UNITS:
        factor = POWER_UNITS[unit]
    elif unit in ENERGY_UNITS:
        factor = ENERGY_UNITS[unit] / series.step_hours
    else:
        return None
    return max(series.column.min * scale, series.column.max * scale) * factor


class SeriesTable:
    """The `[driver.ROLE]` table of a draft.

    For a forecast, `output` is the table of the forecast series, whose scale it may inherit.
    """

    def __init__(
        self,
        role: str,
        series: Candidate,
        overrides: Overrides,
        output: "SeriesTable | None" = None,
    ) -> None:
        self.role = role
        self.series = series
        self.given = dict(overrides.series[role])
        self.inherited: list[str] = []
        if output:
            self._inherit(output)
        self.nameplate = overrides.driver.get("nameplate")
        self.inferred = self._infer_unit()
        self.scale = self.given.get("scale", 1.0) * self.inferred.scale

    def _inherit(self, output: "SeriesTable") -> None:
        own = self.series.column
        theirs = output.series.column
        if column_hints.is_speed(own) != column_hints.is_speed(theirs):
            return
        # A region's output may come with the farm's own forecast.
        is_alike = own.unit != theirs.unit or 0.5 * theirs.max < own.max < 2 * theirs.max
        keys = [*INHERITED, "unit"] if own.unit == theirs.unit else INHERITED
        self.inherited = [k for k in keys if is_alike and k in output.given and k not in self.given]
        self.given |= {key: output.given[key] for key in self.inherited}

    def _infer_unit(self) -> InferredUnit:
        if "unit" in self.given:
            return InferredUnit(self.given["unit"])
        if "price" in self.role:
            return infer_price_unit(self.role, self.series)
        if "power_curve" in self.given:
            return infer_speed_unit(self.role, self.series)
        nameplate = None if self.role.startswith("solar") else self.nameplate
        unscaled = nameplate and nameplate / (abs(self.given.get("scale", 1.0)) or 1.0)
        return infer_output_unit(self.role, self.series, unscaled)

    @property
    def peak(self) -> float | None:
        """The highest output in MW, if it is known."""
        return peak_megawatts(self.series, self.inferred.unit, self.scale)

    @property
    def blocking_question(self) -> str | None:
        """The question that must be answered before the column can fill its role, if any."""
        column = self.series.column
        # Without its unit, a price or a speed would run with the default one.
        if "power_curve" in self.given or self.given.get("trust"):
            return self.inferred.question
        if column_hints.is_speed(column) and self.role.startswith("wind"):
            nameplate = "" if self.nameplate else f" {flag('set', 'nameplate=20')}"
            return (
                f'"{column.name}" is a wind speed, and a speed needs a power curve, of m/s and '
                f"shares of the nameplate. Give your turbines' in place of this one: "
                f"{curve_advice(self.role)}{nameplate}"
            )
        if reason := role_conflict(self.role, self.series):
            return (
                f"{reason} Name another with --use {self.role}=FILE:COLUMN; or, if this one is "
                f"right, say {flag('set', f'{self.role}.trust=true')}"
            )
        return self.inferred.question if "price" in self.role else None

    def write(self, draft: Draft, folder: Path) -> None:
        """Write the table's keys, with paths from `folder`."""
        for file, _ in self.series.parts:
            for warning in _location_warnings(file):
                draft.assume(warning)
        for assumption in self._assumptions():
            draft.assume(assumption)
        paths = [_from_folder(file.path, folder) for file in self.series.files]
        draft.set("file", paths if len(paths) > 1 else paths[0])
        draft.set("column", self.series.column.name)
        if self.inferred.question:
            draft.ask(self.inferred.question)
            draft.suggest("unit", "MW")
        if self.inferred.assumption:
            draft.assume(self.inferred.assumption)
        keys = {"unit": self.inferred.unit, **self._reader_options(), **self.given}
        keys["scale"] = None if self.scale == 1 else self.scale
        for key, value in keys.items():
            if value is not None:
                draft.set(key, value, "CHECK: as for the output" if key in self.inherited else "")
        self._ask_how_to_read(draft)

    def _assumptions(self) -> Iterator[str]:
        """What the draft takes for granted about the series, apart from its unit."""
        file = self.series.files[0]
        keys = self._reader_options() | self.given
        if file.needs_timezone and "timezone" in keys:
            yield f"Timestamps that name no zone are read in {keys['timezone']}."
        says_start = column_hints.HeaderWords(" ".join(file.time)).has(STARTS)
        if file.stamp == "start" and "stamp" not in keys and not says_start:
            yield (
                "A timestamp is taken as the start of its interval, unless its file shows "
                "otherwise. If not, say --stamp FILE:end"
            )
        if "power_curve" in keys:
            yield "Wind speeds are taken to be at hub height, and the farm to have no losses."
        if self.role.endswith("_forecast") and not keys.keys() & {"issued", "hours_ahead"}:
            yield "A forecast with no issue times is taken to be known at gate closure."
        if self.role == "wind" and column_hints.is_generation_mix(file) and "scale" not in keys:
            yield (
                "The wind seems to be a whole region's, and is taken as one farm's. For a tenth "
                "of it, say --set wind.scale=0.1"
            )

    def _reader_options(self) -> dict[str, Any]:
        """The reader's options."""
        options = self.series.options
        file = self.series.files[0]
        if not self.role.endswith("_forecast"):
            # Only forecasts take `issued`. Other series must name their delivery time instead.
            if options.pop("issued", None):
                options.setdefault("time", list(file.time) if len(file.time) > 1 else file.time[0])
        elif file.issue_column and "hours_ahead" not in self.given:
            options.setdefault("issued", file.issue_column)
        return options

    def _ask_how_to_read(self, draft: Draft) -> None:
        """Ask each of the reader's questions once, however many files leave it open."""
        settled = set(self.given)
        for file, _ in self.series.parts:
            asked = {key: text for key, text in file.questions.items() if key not in settled}
            lacks_zone = "timezone" in asked and "timezone" not in file.options
            if not asked or (not lacks_zone and self._is_readable(file)):
                continue
            labels = {name: values[0] for name, values in list(file.summary.labels.items())[:1]}
            examples = EXAMPLES | {
                "where": labels or {"COLUMN": "VALUE"},
                "time": [*file.summary.time, *labels],
            }
            for option, text in asked.items():
                draft.ask(text)
                draft.suggest(option, examples.get(option, "..."))
            settled |= asked.keys()

    def _is_readable(self, file: InspectedFile) -> bool:
        """Whether this column can be read, so that the file's questions concern only others."""
        given = {key: value for key, value in self.given.items() if key in READ_OPTIONS}
        try:
            read_intervals(file.summary.path, self.series.column.name, **file.options | given)
        except ValueError:
            return False
        return True


def _location_warnings(file: InspectedFile) -> list[str]:
    """Warn where a file may mix several locations although the reader asks no question."""
    warnings = [f"{file.filter_error}. All its rows are taken."] if file.filter_error else []
    if not (file.summary.questions or "combine" in file.options):
        warnings += [
            f"{file.summary.path} goes from one {name} to another ({', '.join(values[:5])}), and "
            f"all are taken. For one, say {file.spell('where', {name: values[0]})}"
            for name, values in file.summary.labels.items()
        ]
    return warnings


def _from_folder(file: str, folder: Path) -> str:
    path = Path(file)
    if path.is_absolute() or file.startswith("~"):
        return path.as_posix()
    # Links are followed, since ".." leads out of the folder that a link points to.
    whole = path.parent.resolve() / path.name
    return Path(os.path.relpath(whole, folder.resolve())).as_posix()


def site_currency(tables: dict[str, SeriesTable], overrides: Overrides) -> str | None:
    """The currency that the user set, or else that of the first price with no exchange rate."""
    label = str(overrides.settings.get("currency", ""))
    if currency_in(label) or re.fullmatch("[A-Z]{3}", label):
        return label
    priced = [table for table in tables.values() if table.series.column.currency]
    for table in priced:
        if _rate(table, overrides) is None:
            return table.series.column.currency
    if priced:
        raise ValueError(
            "The prices have a rate, but none is in the currency that it converts them to: "
            "name that, as --set currency=EUR."
        )
    return None


def write_rate(
    draft: Draft, table: SeriesTable, currency: str | None, overrides: Overrides
) -> None:
    """Write the exchange rate from a price's currency to the site's `currency`, or ask for it."""
    column = table.series.column
    if currency is None or "rate" in table.given:
        return
    if column.currency is None:
        draft.assume(f"A price whose file names no currency is taken to be in {currency}.")
    elif _may_be_in(column, currency):
        return
    elif rate := _rate(table, overrides):
        draft.set("rate", rate, f"{currency} per {column.currency}")
    elif table.given.get("scale", 1) == 1:
        draft.ask(
            f"The site is in {currency}, but it has prices in {column.currency}. Give the rate, in "
            f"{currency} per {column.currency}: {flag('rate', f'{column.currency}=RATE')}"
        )
        draft.comment("rate = ...")


def _rate(table: SeriesTable, overrides: Overrides) -> float | None:
    own = table.series.column.currency or ""
    return table.given.get("rate") or overrides.rates.get(own.upper())


def _may_be_in(column: ColumnSummary, currency: str) -> bool:
    """Whether the column can be in `currency`. Several share the signs "kr" and "$"."""
    site = currency_in(currency) or currency
    codes = {column.currency, site}
    is_krone = "kr" in codes and bool(codes & KRONER)
    is_dollar = "$" in f"{column.name}{column.unit}" and site in DOLLARS
    return len(codes) == 1 or is_krone or is_dollar
