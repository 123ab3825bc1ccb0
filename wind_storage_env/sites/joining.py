"""A record's series, joined into one long episode, with a note of all that was changed."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from wind_storage_env.model.episode import Episode
from wind_storage_env.sites.datasets import read_data_set
from wind_storage_env.sites.resampling import durations, resampled, seconds
from wind_storage_env.support.checks import Array

if TYPE_CHECKING:
    from wind_storage_env.sites.record import Record

DAY = 86_400


@dataclass(frozen=True)
class Joined:
    """Whole days from midnight. The steps before `split` are the training period."""

    episode: Episode
    split: int
    notes: tuple[str, ...]


def _offset(timezone: str, year: int, notes: list[str]) -> int:
    """The seconds by which the market's clock is taken to be ahead of UTC."""
    if fixed := re.fullmatch(r"(?:UTC)?([+-])(\d\d?)(?::(\d\d))?", timezone):
        return int(fixed[1] + "1") * (3600 * int(fixed[2]) + 60 * int(fixed[3] or 0))
    try:
        zone = ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"Unknown timezone {timezone!r}: give a name such as Europe/Copenhagen, or +01:00."
        ) from None
    offsets = {zone.utcoffset(datetime(year, month, 15)) or timedelta() for month in (1, 7)}
    standard = int(min(offsets).total_seconds())
    if len(offsets) > 1:
        notes.append(
            f"The market's clock stays on the standard time of {timezone} "
            f"(UTC{standard / 3600:+g}), so that every day has 24 hours. In summer, days and "
            "gates fall an hour later on the local clock."
        )
    return standard


def _stamp(second: int) -> str:
    return f"{pd.Timestamp(second, unit='s'):%Y-%m-%d %H:%M}"


def _filled(role: str, values: Array, rule: str, start: int, step: int, notes: list[str]) -> Array:
    missing = np.isnan(values)
    if not missing.any():
        return values
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    gaps = [f"{_stamp(start + a * step)} ({b - a} steps)" for a, b in edges]
    listed = ", ".join(gaps[:8]) + (f" and {len(gaps) - 8} more" if len(gaps) > 8 else "")
    if rule == "error" or missing.all():
        raise ValueError(
            f"The {role} has gaps, in UTC: {listed}. Under [driver] or [driver.{role}] set gaps to "
            '"hold", "interpolate" or "zero", or leave them out with start and end.'
        )
    notes.append(f"Filled {missing.sum()} steps of the {role} ({rule}), in UTC: {listed}.")
    series = pd.Series(values)
    if rule == "zero":
        return series.fillna(0.0).to_numpy()
    return (series.ffill() if rule == "hold" else series.interpolate()).bfill().to_numpy()


def _bounded(role: str, power: Array, nameplate: float | None, notes: list[str]) -> Array:
    if (power < 0).mean() > 0.5:
        raise ValueError(f"The {role} is mostly negative. Give it as positive, or set scale = -1.")
    if nameplate is not None and (power > 1.05 * nameplate).mean() > 0.01:
        raise ValueError(
            f"The {role} reaches {power.max():g} MW, far above the nameplate of {nameplate:g} MW. "
            "Check its unit and scale, and the nameplate."
        )
    bounded = power.clip(0, nameplate)
    if changed := int((np.abs(bounded - power) > 1e-9).sum()):
        limits = "0" if nameplate is None else f"0 or {nameplate:g} MW"
        notes.append(f"Clipped {changed} steps of the {role} to {limits}.")
    return bounded


def _real_time(record: "Record", prices: dict[str, Array], notes: list[str]) -> tuple[Array, Array]:
    if record.rule is None:
        buy = prices["buy_price"]
        sell = prices["sell_price"]
        if crossed := int((sell > buy).sum()):
            if not record.clip_sell_price:
                raise ValueError(
                    f"The sell price is above the buy price in {crossed} steps, by up to "
                    f"{(sell - buy).max():g}. Check that the two are not swapped, or set "
                    "clip_sell_price = true under [driver]."
                )
            notes.append(f"Clipped the sell price to the buy price in {crossed} steps.")
        return buy, np.minimum(sell, buy)
    price = prices["real_time_price"]
    forward = prices["forward_price"]
    if record.rule == "two-price":
        return np.maximum(price, forward), np.minimum(price, forward)
    if record.rule == "double-half":
        return price + np.abs(price), price - np.abs(price) / 2
    return price, price


def _read(record: "Record") -> dict[str, pd.Series]:
    """The series that the record's rule needs, without their empty ends."""
    unused = ["buy_price", "sell_price"] if record.rule else ["real_time_price"]
    if record.data_set:
        series = {k: v for k, v in read_data_set(record.data_set).items() if k not in unused}
    else:
        sources = {k: v for k, v in record.sources.items() if k not in unused}
        series = {role: source.read(role, record.nameplate) for role, source in sources.items()}
    if record.rule and "real_time_price" not in series:
        raise ValueError(f"The rule {record.rule!r} needs a [driver.real_time_price].")
    if not record.rule and not {"buy_price", "sell_price"} <= set(series):
        raise ValueError("A record needs buy_price and sell_price, or real_time_price and a rule.")
    trimmed = {k: v.loc[v.first_valid_index() : v.last_valid_index()] for k, v in series.items()}
    for role, values in trimmed.items():
        if values.count() < 2:
            raise ValueError(f"The {role} has no values: check its column.")
    return trimmed


def join(record: "Record", step_hours: float) -> Joined:
    step = round(step_hours * 3600)
    if not step or DAY % step or abs(step - step_hours * 3600) > 0.5:
        raise ValueError(f"A record needs a step_hours that divides a day, got {step_hours:g}.")
    series = _read(record)
    notes = list[str]()
    spans = {k: (seconds(v)[0], seconds(v)[-1] + durations(v)[-1]) for k, v in series.items()}
    first = max(a for a, _ in spans.values())
    last = min(b for _, b in spans.values())
    offset = _offset(record.timezone, pd.Timestamp(first, unit="s").year, notes)

    def midnight(date: str) -> int:
        return int(pd.Timestamp(date, tz="UTC").timestamp()) - offset

    start = max(first + -(first + offset) % DAY, midnight(record.start or "1700-01-01"))
    end = min(last - (last + offset) % DAY, midnight(record.end or "2200-01-01"))
    days = (end - start) // DAY
    day_steps = DAY // step
    if days < 4:
        covers = "; ".join(f"{k} {_stamp(a)} to {_stamp(b)}" for k, (a, b) in spans.items())
        raise ValueError(
            f"A record needs 4 whole days that all its series share, between start and end, and "
            f"has {max(days, 0)}. In UTC they cover: {covers}."
        )
    dropped = {k: (b - a - (end - start)) / 3600 for k, (a, b) in spans.items()}
    if any(dropped.values()):
        hours = ", ".join(f"{h:,.0f} h of the {k}" for k, h in dropped.items() if h)
        notes.append(
            f"Kept the {days} whole days from {_stamp(start)} to {_stamp(end)} UTC; "
            f"dropped {hours}."
        )

    columns = {}
    for role, values in series.items():
        source = record.sources.get(role)
        rule = source.gaps if source and source.gaps else record.gaps
        column = resampled(values, start, step, days * day_steps)
        columns[role] = _filled(role, column, rule, start, step, notes)
        if "price" not in role:
            columns[role] = step_hours * _bounded(role, columns[role], record.nameplate, notes)
    split = (midnight(record.train_until) - start) // DAY if record.train_until else days // 2
    if not 2 <= split <= days - 2:
        raise ValueError(
            f"train_until ({record.train_until}) must leave at least 2 days on each side, within "
            f"{_stamp(start + offset)[:10]} to {_stamp(end + offset)[:10]}."
        )
    episode = Episode(
        np.subtract(columns.get("wind", 0.0), columns.get("load", 0.0)),
        columns["forward_price"],
        *_real_time(record, columns, notes),
        wind_forecast=columns.get("wind_forecast"),
        price_forecast=columns.get("price_forecast"),
        start=np.datetime64(int(start), "s"),
    )
    return Joined(episode, int(split * day_steps), tuple(notes))
