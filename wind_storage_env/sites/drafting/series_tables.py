"""The table of one series in a draft: its files, its column, its unit and how to read it."""

import os
from pathlib import Path
from typing import Any

from wind_storage_env.reading import read_intervals
from wind_storage_env.sites.drafting import clues, measures
from wind_storage_env.sites.drafting.candidates import Candidate
from wind_storage_env.sites.drafting.choosing import objection
from wind_storage_env.sites.drafting.command_words import flag
from wind_storage_env.sites.drafting.examining import Examined
from wind_storage_env.sites.drafting.lines import Draft
from wind_storage_env.sites.drafting.wishes import Wishes
from wind_storage_env.sites.source import READ_OPTIONS

EXAMPLES = {
    "timezone": "Europe/Berlin",
    "day_first": True,
    "decimal": ",",
    "stamp": "end",
    "combine": "first",
}
# A forecast is of the same thing as its output, and so is taken in the same way.
INHERITED = ("scale", "power_curve")


class SeriesTable:
    """A role's series, and the keys that it is given.

    :param role: the series' role
    :param series: the series
    :param wishes: what the user has said
    :param output: for a forecast, the table of what it forecasts
    """

    def __init__(
        self, role: str, series: Candidate, wishes: Wishes, output: "SeriesTable | None" = None
    ) -> None:
        self.role = role
        self.series = series
        self.given = dict(wishes.series[role])
        self.inherited: list[str] = []
        if output:
            self._inherit(output)
        self.measure = self._measure(wishes.driver.get("nameplate"))
        self.scale = self.given.get("scale", 1.0) * self.measure.scale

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

    def _measure(self, nameplate: float | None) -> measures.Measure:
        if "unit" in self.given:
            return measures.Measure(self.given["unit"])
        if "price" in self.role:
            return measures.price_measure(self.role, self.series)
        if "power_curve" in self.given:
            return measures.speed_measure(self.series)
        unscaled = nameplate and nameplate / (abs(self.given.get("scale", 1.0)) or 1.0)
        return measures.output_measure(self.role, self.series, unscaled)

    @property
    def peak(self) -> float | None:
        """The highest output in MW, if it is known."""
        return measures.peak_megawatts(self.series, self.measure.unit, self.scale)

    @property
    def obstacle(self) -> str | None:
        """Why the column cannot be drafted in its role as it stands, if it cannot."""
        column = self.series.column
        if "power_curve" in self.given or self.given.get("trust"):
            return None
        if clues.is_speed(column) and self.role.startswith("wind"):
            return (
                f'"{column.name}" is a wind speed, and a speed needs a power curve, of m/s and '
                f"shares of the nameplate. Give your turbines' in place of this one: "
                f"{measures.curve_advice(self.role)} {flag('set', 'nameplate=20')}"
            )
        if reason := objection(self.role, self.series):
            return (
                f"{reason} Name another with --use {self.role}=FILE:COLUMN; or, if this one is "
                f"right, say {flag('set', f'{self.role}.trust=true')}"
            )
        return self.measure.question if "price" in self.role else None

    def write(self, draft: Draft, folder: Path) -> None:
        """Write the table's keys, with paths from `folder`."""
        for file, _ in self.series.parts:
            for doubt in _doubts_about_places(file):
                draft.assume(doubt)
        paths = [_from_folder(file.path, folder) for file in self.series.files]
        draft.set("file", paths if len(paths) > 1 else paths[0])
        draft.set("column", self.series.column.name)
        if self.measure.question:
            draft.ask(self.measure.question)
            draft.offer("unit", "MW")
        if self.measure.assumption:
            draft.assume(self.measure.assumption)
        keys = {"unit": self.measure.unit, **self._reading(), **self.given}
        keys["scale"] = None if self.scale == 1 else self.scale
        for key, value in keys.items():
            if value is not None:
                draft.set(key, value, "CHECK: as for the output" if key in self.inherited else "")
        self._ask_how_to_read(draft)

    def _reading(self) -> dict[str, Any]:
        """The reader's options."""
        options = self.series.options
        file = self.series.files[0]
        if not self.role.endswith("_forecast"):
            # Only a forecast is chosen by its issue. Here the other time must be told apart.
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
            if not asked or self._reads(file):
                continue
            labels = {name: values[0] for name, values in list(file.summary.labels.items())[:1]}
            examples = EXAMPLES | {"where": labels or {"COLUMN": "VALUE"}}
            for option, text in asked.items():
                draft.ask(text)
                draft.offer(option, examples.get(option, "..."))
            settled |= asked.keys()

    def _reads(self, file: Examined) -> bool:
        """Whether the file's questions are all about other columns."""
        given = {key: value for key, value in self.given.items() if key in READ_OPTIONS}
        try:
            read_intervals(file.summary.path, self.series.column.name, **file.options | given)
        except ValueError:
            return False
        return True


def _doubts_about_places(file: Examined) -> list[str]:
    """Why the rows may not all be of the place that is meant, where the reader asks nothing."""
    doubts = [f"{file.unpicked}. All its rows are taken."] if file.unpicked else []
    if not (file.summary.questions or "combine" in file.options):
        doubts += [
            f"{file.summary.path} goes from one {name} to another ({', '.join(values[:5])}), and "
            f"all are taken. For one, say {flag('where', f'{name}={values[0]}')}"
            for name, values in file.summary.labels.items()
        ]
    return doubts


def _from_folder(file: str, folder: Path) -> str:
    path = Path(file)
    if path.is_absolute() or file.startswith("~"):
        return path.as_posix()
    # Links are followed, since ".." leads out of the folder that a link points to.
    whole = path.parent.resolve() / path.name
    return Path(os.path.relpath(whole, folder.resolve())).as_posix()
