"""The table of one series in a draft: its files, its column, its unit and how to read it."""

import os
from pathlib import Path
from typing import Any

from wind_storage_env.reading import read_intervals
from wind_storage_env.sites.drafting import clues
from wind_storage_env.sites.drafting.candidates import Candidate
from wind_storage_env.sites.drafting.choosing import role_conflict
from wind_storage_env.sites.drafting.command_words import flag
from wind_storage_env.sites.drafting.examining import InspectedFile
from wind_storage_env.sites.drafting.lines import Draft
from wind_storage_env.sites.drafting.measures import (
    InferredUnit,
    curve_advice,
    infer_output_unit,
    infer_price_unit,
    infer_speed_unit,
    peak_megawatts,
)
from wind_storage_env.sites.drafting.wishes import Overrides
from wind_storage_env.sites.source import READ_OPTIONS

EXAMPLES = {
    "timezone": "Europe/Berlin",
    "day_first": True,
    "decimal": ",",
    "stamp": "end",
    "combine": "first",
}
# The keys that a forecast inherits from the series that it predicts.
INHERITED = ("scale", "power_curve")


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
        self.inferred = self._infer_unit(overrides.driver.get("nameplate"))
        self.scale = self.given.get("scale", 1.0) * self.inferred.scale

    def _inherit(self, output: "SeriesTable") -> None:
        own = self.series.column
        theirs = output.series.column
        if clues.is_speed(own) != clues.is_speed(theirs):
            return
        # A region's output may come with the farm's own forecast.
        is_alike = own.unit != theirs.unit or 0.5 * theirs.max < own.max < 2 * theirs.max
        keys = [*INHERITED, "unit"] if own.unit == theirs.unit else INHERITED
        self.inherited = [k for k in keys if is_alike and k in output.given and k not in self.given]
        self.given |= {key: output.given[key] for key in self.inherited}

    def _infer_unit(self, nameplate: float | None) -> InferredUnit:
        if "unit" in self.given:
            return InferredUnit(self.given["unit"])
        if "price" in self.role:
            return infer_price_unit(self.role, self.series)
        if "power_curve" in self.given:
            return infer_speed_unit(self.series)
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
        if "power_curve" in self.given or self.given.get("trust"):
            return None
        if clues.is_speed(column) and self.role.startswith("wind"):
            return (
                f'"{column.name}" is a wind speed, and a speed needs a power curve, of m/s and '
                f"shares of the nameplate. Give your turbines' in place of this one: "
                f"{curve_advice(self.role)} {flag('set', 'nameplate=20')}"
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
            if not asked or self._is_readable(file):
                continue
            labels = {name: values[0] for name, values in list(file.summary.labels.items())[:1]}
            examples = EXAMPLES | {"where": labels or {"COLUMN": "VALUE"}}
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
            f"all are taken. For one, say {flag('where', f'{name}={values[0]}')}"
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
