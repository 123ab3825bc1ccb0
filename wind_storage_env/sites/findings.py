"""The results of a site's data checks: errors, warnings, notes and series statistics."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wind_storage_env.support.checks import Array

ERROR = "error"
SERIOUS = "serious"
NOTE = "note"
LEVELS = (ERROR, SERIOUS, NOTE)
# In the order of reporting: a fault of an earlier kind may be the cause of a later one.
KINDS = (
    "reading",
    "role",
    "currency",
    "unit",
    "gap",
    "stray",
    "look-ahead",
    "shift",
    "stuck",
    "spike",
    "assumption",
    "span",
)


@dataclass(frozen=True)
class Finding:
    """An error, warning or note from a site's data checks.

    :param level: "error" stops a run, "serious" belongs beside its answer, and the rest is a "note"
    :param kind: one of `KINDS`
    :param role: the series that it is about, if it is about one
    :param text: whole sentences, with the remedy. They are safe to print.
    """

    level: str
    kind: str
    role: str | None
    text: str


@dataclass(frozen=True)
class Gap:
    """A period with no value, beginning at `start` in UTC."""

    start: np.datetime64
    hours: float


@dataclass(frozen=True, eq=False)
class SeriesFacts:
    """The statistics of one series, before any gap is filled. Times are in UTC.

    :param role: one of `roles.ROLES`
    :param file: the path in the site file, or the name of a built-in data set
    :param file_unit: the unit that the file gives, if any
    :param unit: the unit of `low`, `mean`, `high` and `values`: "MW" or "per MWh"
    :param start: when the series' first interval begins; `end` is when its last one ends
    :param step_seconds: the usual length of its intervals
    :param rows: those that have a value
    :param gap_rule: what a run does with its gaps
    :param missing_share: the share of `values` that is missing
    :param gaps: in `values`, the longest first
    :param times: the start of each step that the series share, or of its own if they share none
    :param values: one for each of `times`; NaN in a gap
    """

    role: str
    file: str
    column: str
    file_unit: str | None
    unit: str
    start: np.datetime64
    end: np.datetime64
    step_seconds: int
    rows: int
    low: float
    mean: float
    high: float
    gap_rule: str
    missing_share: float
    gaps: tuple[Gap, ...]
    times: Array
    values: Array


@dataclass(frozen=True, eq=False)
class SiteCheck:
    """A site's data, and the findings of the checks on them.

    :param findings: the worst first
    :param series: by role, those that could be read
    :param times: the start in UTC of each step of the whole days that the series share, if any
    :param split: the position in `times` of the first step after the training period, if known
    :param skipped: for each of `times`, whether its day is left out, for a gap or a clock change
    :param market_days: the market day of each of `times`
    """

    findings: tuple[Finding, ...]
    series: dict[str, SeriesFacts]
    times: Array | None
    split: int | None
    skipped: Array | None
    market_days: Array | None = None

    @property
    def errors(self) -> list[str]:
        """The messages of the findings that would stop a run."""
        return texts(self.findings, ERROR)

    @property
    def warnings(self) -> list[str]:
        """The messages of the serious findings that would not stop a run."""
        return texts(self.findings, SERIOUS)


def worst_first(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """The findings by their level, and within it by their kind."""
    return tuple(sorted(findings, key=lambda f: (LEVELS.index(f.level), KINDS.index(f.kind))))


def texts(findings: Iterable[Finding], *levels: str) -> list[str]:
    """The texts of the findings that have one of `levels`, the worst first."""
    return [finding.text for finding in worst_first(findings) if finding.level in levels]


def format_time(second: float) -> str:
    """Format a time in seconds since 1970 for a message."""
    return str(np.datetime64(int(second), "s"))[:16].replace("T", " ")


def format_duration(seconds: float) -> str:
    """Format a duration for a message."""
    if seconds < 3600:
        return f"{seconds / 60:.3g} min"
    hours = seconds / 3600
    return f"{hours:.4g} h" if hours <= 240 else f"{hours / 24:,.0f} days"
