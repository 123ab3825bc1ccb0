"""Assign a series to each role, or ask the user where the evidence is ambiguous."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from wind_storage_env.reading import ColumnSummary, FileSummary
from wind_storage_env.reading.text import fold, matches
from wind_storage_env.sites.checks.metadata import is_price_named_mw
from wind_storage_env.sites.drafting import column_hints
from wind_storage_env.sites.drafting.column_hints import ColumnHint, Evidence, column_hint
from wind_storage_env.sites.drafting.inspection import InspectedFile, short_name, split_file
from wind_storage_env.sites.remedies import flag
from wind_storage_env.sites.roles import ANCILLARY_ROLES, ROLES, contradiction
from wind_storage_env.support.checks import choice, unknown

NO_COLUMN = "none"  # `--use ROLE=none` leaves a role out
ALTERNATIVES_SHOWN = 20
DUAL_PRICE_ROLES = ("buy_price", "sell_price")
REQUIRED = ("wind", "forward_price", "real_time_price", *DUAL_PRICE_ROLES)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A series that could fill a role: one column, possibly continued over several files.

    :param parts: its files in the order of time, each with the column as it is there
    :param hint: the role that it suggests, if any
    """

    parts: tuple[tuple[InspectedFile, ColumnSummary], ...]
    hint: ColumnHint | None

    @property
    def files(self) -> list[FileSummary]:
        """Its files."""
        return [file.summary for file, _ in self.parts]

    @property
    def column(self) -> ColumnSummary:
        """The column's summary over all of its files."""
        columns = [column for _, column in self.parts]
        rows = [file.rows for file in self.files]
        total = sum(column.mean * count for column, count in zip(columns, rows, strict=True))
        return ColumnSummary(
            columns[0].name,
            columns[0].unit,
            min=min(column.min for column in columns),
            mean=total / sum(rows),
            max=max(column.max for column in columns),
            missing=sum(column.missing for column in columns),
        )

    @property
    def options(self) -> dict[str, Any]:
        """The reader's options for all of its files."""
        return {key: value for file, _ in self.parts for key, value in file.options.items()}

    @property
    def step_hours(self) -> float:
        """The longest usual time between its values."""
        steps = [column.step or file.summary.step for file, column in self.parts]
        return max(step.total_seconds() / 3600 if step else 1.0 for step in steps)

    @property
    def span(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """Its first and its last time, with no zone."""
        return _span(self.files[0])[0], _span(self.files[-1])[1]

    @property
    def finest_hours(self) -> float:
        """The shortest time between its values, which differs if its resolution changes."""
        steps = [
            step
            for file, column in self.parts
            for step in ([column.step] if column.step else file.summary.steps)
        ]
        return min([self.step_hours, *(step.total_seconds() / 3600 for step in steps)])

    @property
    def is_mostly_empty(self) -> bool:
        """Whether most of its cells are empty."""
        return self.column.missing > sum(file.rows for file in self.files) / 2


def find_candidates(found: list[InspectedFile]) -> list[Candidate]:
    """Every series in the files, in the order in which they were given."""
    series: list[Candidate] = []
    for file in found:
        for column in file.summary.columns:
            new = Candidate(((file, column),), _hint(file, column))
            at = next((at for at, old in enumerate(series) if _continues(old, new)), None)
            if at is None:
                series.append(new)
            else:
                parts = sorted(
                    series[at].parts + new.parts, key=lambda part: _span(part[0].summary)
                )
                series[at] = Candidate(tuple(parts), series[at].hint)
    return series


def _hint(file: InspectedFile, column: ColumnSummary) -> ColumnHint | None:
    hint = column_hint(column, file.summary)
    if hint is None or "issued" not in file.options:
        return hint
    # A column with issue times is a forecast, whatever its name.
    forecasts = {"wind": "wind_forecast", "solar": "solar_forecast"}
    if hint.role == "forward_price" and hint.evidence == Evidence.KIND:
        return ColumnHint("price_forecast", hint.evidence)
    return ColumnHint(forecasts.get(hint.role, hint.role), hint.evidence)


def _continues(old: Candidate, new: Candidate) -> bool:
    """Whether two series are consecutive parts of one, as with one file for each year."""
    same_column = fold(old.column.name) == fold(new.column.name)
    same_unit = fold(old.column.unit) == fold(new.column.unit)
    same_role = (old.hint and old.hint.role) == (new.hint and new.hint.role)
    read_alike = all(old.options.get(key, value) == value for key, value in new.options.items())
    if not (same_column and same_unit and same_role and read_alike):
        return False
    return not any(_mostly_overlap(file, new.files[0]) for file in old.files)


def _span(file: FileSummary) -> tuple[pd.Timestamp, pd.Timestamp]:
    return file.start.tz_localize(None), file.end.tz_localize(None)


def _mostly_overlap(one: FileSummary, other: FileSummary) -> bool:
    starts, ends = zip(_span(one), _span(other), strict=True)
    shorter = min(end - start for start, end in zip(starts, ends, strict=True))
    return bool(min(ends) - max(starts) >= shorter / 2)


@dataclass(frozen=True)
class Assignment:
    """The series that is assigned to a role, or the question that the user must answer first.

    :param series: None while the question is open
    :param question: what the user must say
    :param assumption: why another series might be meant
    :param is_named: whether the user named it
    """

    series: Candidate | None = None
    question: str = ""
    assumption: str = ""
    is_named: bool = False


class RoleAssigner:
    """Assigns the columns of the inspected files to roles.
    :param named: `COLUMN` or `FILE:COLUMN` for some roles
    :param currency: the site's, if the user gave it
    """

    def __init__(self, found: list[InspectedFile], named: Mapping[str, str], currency: str | None):
        for role in named:
            choice("role", role, ROLES)
        if named.get("forward_price", "").lower() == NO_COLUMN:
            raise ValueError("A site needs day-ahead prices: leave out --use forward_price=none.")
        self.paths = [file.summary.path for file in found]
        self.candidates = find_candidates(found)
        self.named = named
        self.currency = currency or self._main_currency()

    def assign(self) -> dict[str, Assignment]:
        """Assign each role that the user named or that a column's hint suggests."""
        assigned: dict[str, Assignment] = {}
        # What was named is taken first. In `ROLES`, an output comes before its forecast.
        for role in sorted(ROLES, key=lambda role: role not in self.named):
            if self.named.get(role, "").lower() == NO_COLUMN:
                continue
            found = (
                self._as_named(role, assigned)
                if role in self.named
                else self._by_hint(role, assigned)
            )
            if found:
                assigned[role] = found
        return {role: assigned[role] for role in ROLES if role in assigned}

    def use(self, role: str, series: Candidate) -> str:
        """The command-line option that assigns `series` to `role`."""
        return flag("use", f"{role}={self._label(series)}")

    def _label(self, series: Candidate) -> str:
        name = series.column.name
        if sum(fold(other.column.name) == fold(name) for other in self.candidates) == 1:
            return name
        return f"{short_name(series.files[0].path, self.paths)}:{name}"

    def _describe(self, series: Candidate) -> str:
        return f'"{series.column.name}" in {short_name(series.files[0].path, self.paths)}'

    def _main_currency(self) -> str | None:
        """The currency in which the most roles can be filled; euros in a tie."""
        roles: dict[str, set[str]] = {}
        for series in self.candidates:
            if series.hint and (currency := series.column.currency):
                roles.setdefault(currency, set()).add(series.hint.role)
        return max(roles, key=lambda name: (len(roles[name]), name == "EUR"), default=None)

    def _as_named(self, role: str, assigned: dict[str, Assignment]) -> Assignment:
        files, name = split_file(self.named[role], self.paths)
        pool = [s for s in self.candidates if not files or {f.path for f in s.files} & set(files)]
        names = list(dict.fromkeys(series.column.name for series in pool))
        fitting = matches(name, names)
        if not fitting:
            advice = f" FILE:COLUMN takes one of {', '.join(self.paths)}." * (":" in name)
            raise ValueError(f"{unknown('column', name, names)}{advice}")
        pool = [series for series in pool if series.column.name in fitting]
        suggesting = [series for series in pool if series.hint and series.hint.role == role]
        alternatives = self._drop_currency_duplicates(suggesting or pool)
        if len(alternatives) > 1:
            return Assignment(question=self._ask_which(role, alternatives), is_named=True)
        series = alternatives[0]
        for other, taken in assigned.items():
            if taken.series is series:
                raise ValueError(
                    f"{self._describe(series)} is named as both the {other} and the {role}, and a "
                    "column fills one role: name another, as --use ROLE=FILE:COLUMN."
                    + " For one imbalance price, use real_time_price."
                    * ({role, other} == set(DUAL_PRICE_ROLES))
                )
        if not series.hint or _kind(series.hint.role) == _kind(role) or role_conflict(role, series):
            return Assignment(series, is_named=True)
        warning = f"{self._describe(series)} looks like {_kind(series.hint.role)}, not the {role}."
        if files:
            return Assignment(series, assumption=warning, is_named=True)
        explicit_option = flag("use", f"{role}={series.files[0].path}:{series.column.name}")
        question = f"{warning} Name another column; or, if this one is meant, say {explicit_option}"
        return Assignment(question=question, is_named=True)

    def _by_hint(self, role: str, assigned: dict[str, Assignment]) -> Assignment | None:
        if "load" in assigned and "price" not in role:
            return None
        taken = [each.series for each in assigned.values()]
        pool = [s for s in self.candidates if s not in taken and _suggests(s, role)]
        if role == "solar":
            # A region's solar is no part of the farm.
            pool = [
                series for series in pool if not column_hints.is_generation_mix(series.files[0])
            ]
        if role in ("wind_forecast", "solar_forecast"):
            pool = _forecasts_of(assigned.get(role.removesuffix("_forecast")), pool)
        pool = [series for series in pool if not series.is_mostly_empty] or pool
        if not pool:
            return None
        best = max(series.hint.evidence for series in pool if series.hint)
        alternatives = self._drop_currency_duplicates(
            [s for s in pool if s.hint and s.hint.evidence == best]
        )
        first = alternatives[0]
        sitings = {column_hints.wind_siting(series.column) for series in alternatives}
        if len(alternatives) == 2 and sitings == {"onshore", "offshore"}:
            # Regional wind is only a proxy for a farm's, so either series will do.
            other = self.use(role, alternatives[1])
            return Assignment(
                first, assumption=f"The {role} is {self._describe(first)}; or say {other}"
            )
        if len(alternatives) > 1:
            return Assignment(question=self._ask_which(role, alternatives))
        if best == column_hints.Evidence.KIND and "price" in role:
            assumption = f"{self._describe(first)} is taken as the {role}, but no name says so."
            return Assignment(first, assumption=assumption)
        if role == "wind" and not column_hints.names_wind(first.column, first.files[0]):
            assumption = f"{self._describe(first)} is taken as wind. If it is solar, say "
            return Assignment(first, assumption=assumption + self.use("solar", first))
        return Assignment(first)

    def _drop_currency_duplicates(self, alternatives: list[Candidate]) -> list[Candidate]:
        """Drop the candidates that are another candidate's price in a different currency."""

        def price(series: Candidate) -> tuple[str, str]:
            code = (series.column.currency or "").lower()
            name = re.sub(rf"{code}|[€$£]" if code else "$^", "", fold(series.column.name))
            return series.files[0].path, name

        kept: dict[tuple[str, str], Candidate] = {}
        for series in alternatives:
            if price(series) not in kept or series.column.currency == self.currency:
                kept[price(series)] = series
        return list(kept.values())

    def _ask_which(self, role: str, alternatives: list[Candidate]) -> str:
        options = [self.use(role, series) for series in alternatives[:ALTERNATIVES_SHOWN]]
        if len(alternatives) > ALTERNATIVES_SHOWN:
            options.append(f"one of the {len(alternatives) - ALTERNATIVES_SHOWN} others")
        if role not in REQUIRED:
            options.append(f"{flag('use', f'{role}={NO_COLUMN}')} to do without")
        question = f"Which column is the {role}? Say {' or '.join(options)}"
        if role == "wind" and len({fold(series.column.name) for series in alternatives}) == 1:
            question += (
                ". If the files are a farm's turbines, give one quoted pattern in their place, "
                "such as 'turbine*.csv', with --combine sum"
            )
        return question


def _kind(role: str) -> str:
    if role in ANCILLARY_ROLES:
        return "a reserve price"
    return "an energy price" if "price" in role else "an output"


def _suggests(series: Candidate, role: str) -> bool:
    column = series.column
    if series.hint is None or series.hint.role != role or column.min == column.max == 0:
        return False
    # A wind speed can fill the wind role with a power curve, which the draft asks for.
    return column_hints.is_speed(column) or not role_conflict(role, series)


def role_conflict(role: str, series: Candidate) -> str | None:
    """A message if the header of `series` contradicts `role`, and otherwise None."""
    column = series.column
    if "price" in role and is_price_named_mw(column.name, series.files[0].path):
        return None
    found = contradiction(role, column.name, column.unit)
    return found and f'"{column.name}" is {found}, and cannot be the {role}.'


def _forecasts_of(output: Assignment | None, pool: list[Candidate]) -> list[Candidate]:
    """The forecasts that match the output: offshore wind needs an offshore forecast."""
    if output is None:
        return []
    kind = output.series and column_hints.wind_siting(output.series.column)
    return [s for s in pool if not kind or column_hints.wind_siting(s.column) in (kind, None)]
