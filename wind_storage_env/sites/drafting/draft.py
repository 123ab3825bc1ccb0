"""The user's overrides, and the TOML text of a draft with its assumptions and open questions."""

import dataclasses
import hashlib
import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.reading import printable
from wind_storage_env.sites.findings import Finding
from wind_storage_env.sites.remedies import flag, toml_value
from wind_storage_env.sites.roles import ROLES
from wind_storage_env.sites.source import Source
from wind_storage_env.support.checks import choice, number

SERIES_KEYS = [f.name for f in dataclasses.fields(Source) if f.name not in ("file", "column")]

WIDTH = 100
# A key that a finding advises, such as `gaps = "skip"`.
_ADVISED_KEY = re.compile(r"""\b([a-z_]+) = ("[^"]*"|true|false|-?\d[\d.]*(?:e[-+]?\d+)?(?<!\.))""")
_INCOMPLETE = "# An INCOMPLETE draft"
_CHECKSUM_LINE = "# As long as this {} is not edited, inspect --out replaces it ({}).\n"


@dataclass(frozen=True)
class Overrides:
    """The user's command-line overrides, grouped by the table of the site file that they go in.

    :param columns: `COLUMN` or `FILE:COLUMN` for some roles
    :param rates: for some currencies, what one unit is worth in the site's
    :param settings: keys of the scenario
    :param driver: keys of `[driver]`
    :param series: for each role, keys of its table
    """

    columns: Mapping[str, str]
    rates: dict[str, float]
    settings: dict[str, Any]
    driver: dict[str, Any]
    series: dict[str, dict[str, Any]]


def is_time_of_day(value: Any) -> bool:
    """Whether a value is a time such as "12:00". A gate so given suits steps of any length."""
    return bool(re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", str(value)))


def parse_overrides(
    columns: Mapping[str, str],
    rates: Mapping[str, Any],
    overrides: Mapping[str, Any],
    template: Scenario,
) -> Overrides:
    """Validate the user's overrides, and group them by table.
    :param rates: by currency, in any case
    :param overrides: the scenario's and the driver's keys, and a series' as `ROLE.KEY`
    :param template: a recorded scenario, on which the overrides are tried
    :return: the overrides, grouped by table
    """
    series: dict[str, dict[str, Any]] = {role: {} for role in ROLES}
    plain = {}
    for name, value in overrides.items():
        role, dot, key = name.partition(".")
        if dot:
            series[choice("role", role, ROLES)][choice("key of a series:", key, SERIES_KEYS)] = (
                value
            )
        else:
            plain[name] = value
    for keys in filter(None, series.values()):
        Source("", "", **keys)  # refuses a wrong value
    template.replace(**plain | ({"gate": 0} if is_time_of_day(plain.get("gate")) else {}))
    of_driver = Extras(template.driver).overrides
    return Overrides(
        columns,
        {
            code.upper(): number(f"The rate of {code}", x, 0, above=True)
            for code, x in rates.items()
        },
        {key: value for key, value in plain.items() if key not in of_driver},
        {key: value for key, value in plain.items() if key in of_driver},
        series,
    )


@dataclass
class Draft:
    """A site file that is being drafted.

    Every open question leaves out a required key. An incomplete draft therefore cannot run, and
    the user completes it by writing the answer into the file.
    :param questions: what must be answered before the site can run
    :param assumptions: the guesses that affect the result
    """

    lines: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)

    @property
    def keys(self) -> list[str]:
        """The keys that have been written."""
        return re.findall(r"^(\w+) = ", "\n".join(self.lines), re.MULTILINE)

    def table(self, name: str, commented: bool = False) -> None:
        """Begin the table `name`."""
        self.lines += ["", f"{'# ' * commented}[{name}]"]

    def set(self, key: str, value: Any, comment: str = "") -> None:
        """Write a key, with an optional trailing comment."""
        remark = f"  # {printable(comment)}" if comment else ""
        self.lines.append(f"{key} = {toml_value(value)}{remark}")

    def suggest(self, key: str, value: Any, comment: str = "") -> None:
        """Write a commented-out key, which the user can enable."""
        self.set(f"# {key}", value, comment)

    def comment(self, text: str) -> None:
        """Write a comment."""
        # An option must stay on one line, to be pasted.
        unbroken = re.sub(r"--[a-z]+ (?:'[^']*'|\S+)", _with_hard_spaces, printable(text))
        lines = textwrap.wrap(unbroken, WIDTH - 2, break_long_words=False, break_on_hyphens=False)
        self.lines += [f"# {line}".replace("\0", " ") for line in lines]

    def assume(self, text: str) -> None:
        """Mark the next key as an assumption that affects the result."""
        if printable(text) not in self.assumptions:
            self.assumptions.append(printable(text))
        self.comment(f"CHECK: {text}")

    def ask(self, text: str) -> None:
        """Add an open question. A repeated question only refers to the first."""
        if printable(text) in self.questions:
            self.comment("NEEDED: as above.")
            return
        self.questions.append(printable(text))
        self.comment(f"NEEDED: {text}")

    def add_errors(self, errors: list[str]) -> None:
        """Put the errors from a trial run of the draft at its top, as open questions."""
        rest = self.lines
        self.lines = []
        for error in errors:
            self.ask(error)
        self.lines += rest

    def extend(self, other: "Draft") -> None:
        """Append another draft's lines, questions and assumptions."""
        self.lines += other.lines
        self.questions += other.questions
        self.assumptions += other.assumptions

    @property
    def text(self) -> str:
        """The file's content."""
        body = "\n".join(self.lines) + "\n"
        heading = "# A draft: look at every line marked CHECK."
        if self.questions:
            heading = (
                f"{_INCOMPLETE}: it does not run until each line marked NEEDED is settled.\n"
                "# Look at those marked CHECK too."
            )
        text = f"{heading}\n{body}\n"
        return text + _checksum_line(text)

    def may_replace(self, text: str) -> bool:
        """Whether this draft may overwrite the file that holds `text`.

        That must be a draft that nobody has edited. A complete one gives way only to another
        complete draft of the same data, as when the user answers one of its assumptions.
        """
        *lines, last = text.splitlines(keepends=True) or [""]
        if last != _checksum_line("".join(lines)):
            return False
        files = [f"{line}\n" for line in self.lines if line.startswith("file = ")]
        shares_data = any(line in lines for line in files)
        return text.startswith(_INCOMPLETE) or (shares_data and not self.questions)


def with_options(finding: Finding) -> str:
    """A finding's text, followed by the options of `inspect` for the keys that it advises."""
    options = []
    for key, value in _ADVISED_KEY.findall(finding.text):
        # One rule for gaps usually suits all series.
        is_own = finding.role and key in SERIES_KEYS and key != "gaps"
        name = f"{finding.role}.{key}" if is_own else key
        options.append(flag("set", f"{name}={value}".replace('"', "")))
    if "leave this one out" in finding.text:
        options.append(flag("use", f"{finding.role}=none"))
    if not options:
        return finding.text
    return f"{finding.text} As options of inspect: {', '.join(dict.fromkeys(options))}"


def _checksum_line(text: str) -> str:
    kind = "incomplete draft" if text.startswith(_INCOMPLETE) else "draft"
    return _CHECKSUM_LINE.format(kind, hashlib.sha256(text.encode()).hexdigest()[:8])


def _with_hard_spaces(option: re.Match[str]) -> str:
    return option[0].replace(" ", "\0")
