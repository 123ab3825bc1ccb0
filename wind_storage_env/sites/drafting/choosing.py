"""Give each role the one series that there are grounds for, or a question that settles it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from wind_storage_env.reading.names import fold, matches
from wind_storage_env.sites.drafting import clues
from wind_storage_env.sites.drafting.candidates import Candidate, find_candidates
from wind_storage_env.sites.drafting.command_words import flag, short_name, split_file
from wind_storage_env.sites.drafting.examining import Examined
from wind_storage_env.sites.roles import ANCILLARY_ROLES, ROLES, contradiction
from wind_storage_env.support.checks import choice, unknown

NOTHING = "none"  # `--use ROLE=none` leaves a role out
RIVALS_SHOWN = 20
PAIR = ("buy_price", "sell_price")
REQUIRED = ("wind", "forward_price", "real_time_price", *PAIR)


@dataclass(frozen=True)
class Choice:
    """What is known of a role: its series, or a question.

    :param series: None while the question is open
    :param question: what the user must say
    :param assumption: why another series might be meant
    :param is_named: whether the user named it
    """

    series: Candidate | None = None
    question: str = ""
    assumption: str = ""
    is_named: bool = False


class Chooser:
    """Chooses among the series of some files.

    :param found: the files
    :param named: `COLUMN` or `FILE:COLUMN` for some roles
    :param currency: the site's, if the user gave it
    """

    def __init__(self, found: list[Examined], named: Mapping[str, str], currency: str | None):
        for role in named:
            choice("role", role, ROLES)
        self.paths = [file.summary.path for file in found]
        self.candidates = find_candidates(found)
        self.named = named
        self.currency = currency or self._commonest_currency()

    def choose(self) -> dict[str, Choice]:
        """A choice for each role that the user named or that some series suggests."""
        chosen: dict[str, Choice] = {}
        # What was named is taken first. In `ROLES`, an output comes before its forecast.
        for role in sorted(ROLES, key=lambda role: role not in self.named):
            if self.named.get(role, "").lower() == NOTHING:
                continue
            found = (
                self._as_named(role, chosen) if role in self.named else self._by_clue(role, chosen)
            )
            if found:
                chosen[role] = found
        return {role: chosen[role] for role in ROLES if role in chosen}

    def use(self, role: str, series: Candidate) -> str:
        """The option that gives `role` to `series`."""
        return flag("use", f"{role}={self._label(series)}")

    def _label(self, series: Candidate) -> str:
        name = series.column.name
        if sum(fold(other.column.name) == fold(name) for other in self.candidates) == 1:
            return name
        return f"{short_name(series.files[0].path, self.paths)}:{name}"

    def _place(self, series: Candidate) -> str:
        return f'"{series.column.name}" in {short_name(series.files[0].path, self.paths)}'

    def _commonest_currency(self) -> str | None:
        """The currency in which the most roles can be filled; euros in a tie."""
        roles: dict[str, set[str]] = {}
        for series in self.candidates:
            if series.clue and (currency := series.column.currency):
                roles.setdefault(currency, set()).add(series.clue.role)
        return max(roles, key=lambda name: (len(roles[name]), name == "EUR"), default=None)

    def _as_named(self, role: str, chosen: dict[str, Choice]) -> Choice:
        files, name = split_file(self.named[role], self.paths)
        pool = [s for s in self.candidates if not files or {f.path for f in s.files} & set(files)]
        names = list(dict.fromkeys(series.column.name for series in pool))
        fitting = matches(name, names)
        if not fitting:
            advice = f" FILE:COLUMN takes one of {', '.join(self.paths)}." * (":" in name)
            raise ValueError(f"{unknown('column', name, names)}{advice}")
        pool = [series for series in pool if series.column.name in fitting]
        suggesting = [series for series in pool if series.clue and series.clue.role == role]
        rivals = self._one_currency(suggesting or pool)
        if len(rivals) > 1:
            return Choice(question=self._which(role, rivals), is_named=True)
        series = rivals[0]
        for other, taken in chosen.items():
            if taken.series is series:
                raise ValueError(
                    f"{self._place(series)} is named as both the {other} and the {role}, and a "
                    "column fills one role: name another, as --use ROLE=FILE:COLUMN."
                    + " For one imbalance price, use real_time_price."
                    * ({role, other} == set(PAIR))
                )
        if not series.clue or _kind(series.clue.role) == _kind(role) or objection(role, series):
            return Choice(series, is_named=True)
        doubt = f"{self._place(series)} looks like {_kind(series.clue.role)}, not the {role}."
        if files:
            return Choice(series, assumption=doubt, is_named=True)
        surely = flag("use", f"{role}={series.files[0].path}:{series.column.name}")
        question = f"{doubt} Name another column; or, if this one is meant, say {surely}"
        return Choice(question=question, is_named=True)

    def _by_clue(self, role: str, chosen: dict[str, Choice]) -> Choice | None:
        if "load" in chosen and "price" not in role:
            return None
        taken = [each.series for each in chosen.values()]
        pool = [s for s in self.candidates if s not in taken and _suggests(s, role)]
        if role == "solar":
            # A region's solar is no part of the farm.
            pool = [series for series in pool if not clues.is_a_regions_mix(series.files[0])]
        if role in ("wind_forecast", "solar_forecast"):
            pool = _forecasts_of(chosen.get(role.removesuffix("_forecast")), pool)
        pool = [series for series in pool if not series.is_mostly_empty] or pool
        if not pool:
            return None
        best = max(series.clue.grounds for series in pool if series.clue)
        rivals = self._one_currency([s for s in pool if s.clue and s.clue.grounds == best])
        first = rivals[0]
        if len(rivals) == 2 and {clues.shore(s.column) for s in rivals} == {"onshore", "offshore"}:
            # A region's wind only stands in for a farm's, and either kind can.
            other = self.use(role, rivals[1])
            return Choice(first, assumption=f"The {role} is {self._place(first)}; or say {other}")
        if len(rivals) > 1:
            return Choice(question=self._which(role, rivals))
        if best == clues.Grounds.KIND and "price" in role:
            assumption = f"{self._place(first)} is taken as the {role}, but no name says so."
            return Choice(first, assumption=assumption)
        return Choice(first)

    def _one_currency(self, rivals: list[Candidate]) -> list[Candidate]:
        """The rivals, less those that only repeat another in another currency."""

        def price(series: Candidate) -> tuple[str, str]:
            code = (series.column.currency or "").lower()
            name = re.sub(rf"{code}|[€$£]" if code else "$^", "", fold(series.column.name))
            return series.files[0].path, name

        kept: dict[tuple[str, str], Candidate] = {}
        for series in rivals:
            if price(series) not in kept or series.column.currency == self.currency:
                kept[price(series)] = series
        return list(kept.values())

    def _which(self, role: str, rivals: list[Candidate]) -> str:
        options = [self.use(role, series) for series in rivals[:RIVALS_SHOWN]]
        if len(rivals) > RIVALS_SHOWN:
            options.append(f"one of the {len(rivals) - RIVALS_SHOWN} others")
        if role not in REQUIRED:
            options.append(f"{flag('use', f'{role}={NOTHING}')} to do without")
        question = f"Which column is the {role}? Say {' or '.join(options)}"
        if role == "wind" and len({fold(series.column.name) for series in rivals}) == 1:
            question += (
                " (if the files are a farm's turbines, give them as one pattern in quotes, such as "
                "'turbine*.csv', with --combine sum)"
            )
        return question


def _kind(role: str) -> str:
    if role in ANCILLARY_ROLES:
        return "a price of capacity"
    return "a price of energy" if "price" in role else "an output"


def _suggests(series: Candidate, role: str) -> bool:
    column = series.column
    if series.clue is None or series.clue.role != role or column.min == column.max == 0:
        return False
    # A speed is a wind once it has a curve, which the draft asks for.
    return not contradiction(role, column.name, column.unit, has_curve=clues.is_speed(column))


def objection(role: str, series: Candidate) -> str | None:
    """What plainly speaks against `series` in `role`, if anything does."""
    column = series.column
    found = contradiction(role, column.name, column.unit)
    return found and f'"{column.name}" is {found}, and cannot be the {role}.'


def _forecasts_of(output: Choice | None, pool: list[Candidate]) -> list[Candidate]:
    """The forecasts that can be of this output: offshore wind's for offshore wind."""
    if output is None:
        return []
    kind = output.series and clues.shore(output.series.column)
    return [s for s in pool if not kind or clues.shore(s.column) in (kind, None)]
