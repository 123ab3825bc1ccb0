"""The options of one call, checked before any file is read."""

import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from .zones import find_zone

_CHOICES: dict[str, tuple[object, ...]] = {
    "stamp": ("start", "end", None),
    "day_first": (True, False, None),
    "decimal": (".", ",", None),
    "combine": ("sum", "mean", "first", "last", None),
}


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_intervals`, which documents them, less the column."""

    path: str | os.PathLike[str]
    time: str | Sequence[str] | None
    where: Mapping[str, object]
    timezone: str | None
    stamp: str | None
    day_first: bool | None
    sheet: str | int | None
    decimal: str | None
    encoding: str | None
    combine: str | None
    issued: str | None

    def __post_init__(self) -> None:
        for name, allowed in _CHOICES.items():
            if (given := getattr(self, name)) not in allowed:
                choices = " or ".join(map(repr, allowed))
                raise ValueError(f"{self.path}: {name}={given!r} must be {choices}")
        if not isinstance(self.where, Mapping):
            raise ValueError(
                f"{self.path}: where={self.where!r} must be a dict such as {{'Name': 'WEST'}}"
            )
        try:
            "a".encode(self.encoding or "ascii")
        except LookupError:
            raise ValueError(
                f"{self.path}: encoding={self.encoding!r} is unknown; give one such as 'cp1252'"
            ) from None
        find_zone(self.path, self.timezone)

    @cached_property
    def zone(self) -> datetime.tzinfo | None:
        """The zone that ``timezone`` names."""
        return find_zone(self.path, self.timezone)

    @property
    def time_columns(self) -> list[str]:
        """The columns that ``time`` names, if any."""
        return [self.time] if isinstance(self.time, str) else list(self.time or [])

    @property
    def adds_members(self) -> bool:
        """Whether the rows of one time are parts of a whole, such as a farm's turbines."""
        return self.combine in ("sum", "mean")
