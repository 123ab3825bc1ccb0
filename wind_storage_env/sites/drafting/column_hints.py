"""Infer a column's likely role from its name, its unit and its file's name.

What rules a role out is stated in `sites.roles`, and holds for every site however it was written.
"""

import re
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

from wind_storage_env.reading import ColumnSummary, FileSummary
from wind_storage_env.sites import roles
from wind_storage_env.sites.checks.metadata import is_price_named_mw

# Patterns for `HeaderWords`. A hint may be looser than a contradiction, so some extend `roles`.
PRICE = rf"{roles.PRICE}|pris|prijs|\b(lmps|spp|mcpc?|smp|cleared)\b"
DAY_AHEAD_MARKET = r"spot|epex|nord ?pool|\b(dam|sm|forward)\b|damlb?mp"
DAY_AHEAD = rf"{roles.DAY_AHEAD}|{DAY_AHEAD_MARKET}|dalb?mp"
IMBALANCE = r"imbalance|ubalance|obalans|onbalans|ausgleichsenergie|\b(re ?bap|imb|cash ?out)\b"
REAL_TIME_MARKET = r"\brtm\b|rt[md]?lb?mp"
REAL_TIME = rf"{roles.REAL_TIME}|{IMBALANCE}|{REAL_TIME_MARKET}|regulating|\b(rtd|bm|reg)\b"
UP = r"\b(up|upward|upreg|regup|buy|short|shortage|deficit|sbp|raise)\b"
DOWN = r"\b(down|downward|downreg|regdn|dn|sell|long|surplus|ssp|lower)\b"
RESERVE = (
    r"frr|\bfcr|\bffr\b|reserve|capacity|ancillary|regelleistung|"
    r"\b(regup|regdn|rrs|ecrs|n?spin|mcpc)\b"
)
ACTIVATED = r"activat|\bact\b|energy|marginal|\bvwa\b|arbeit"
PART_OF_A_PRICE = r"congestion|loss|system energy|\b(mc[cel]|fee|tariff|spread|diff\w*|vat|tax)\b"
FORECAST = rf"{roles.FORECAST}|pr[ée]vision|\b(fc|fcast|pred)\b"
MEASURED = r"actual|measure|meter|observ|obspwr|realis|realiz|\b(obs|ist)\b"
# A price of neither market, or a forecast that was not known at the gate.
INTRADAY_MARKET = r"intra ?day|hour ahead"
AFTER_THE_GATE = rf"{roles.INTRADAY}|\b(latest|recent)\b"
WIND = r"wind(?!ow)|\bvind|o(n|ff) ?shore|turbine|[ée]oli[ec]|\bwtg\b"
SOLAR = r"solar|photovolta|\b(pv|sol)\b"
OUTPUT = (
    r"power|pwr|output|generat(ion|ed)|produ[ck]|energy|leistung|erzeugung|einspeis|yield|effekt|"
    r"\b(p|gen|export)\b"
)
PLANT = r"farm|scada|\bplant\b|\bpark\b"
SPEED = rf"{roles.SPEED}|\b(wspd|m s|km h)\b"
OTHER_SOURCE = (
    r"biomass|fossil|\bgas\b|coal|lignite|\boil\b|nuclear|hydro|waste|geotherm|marine|\bother\b|"
    r"kohle|kernenergie|wasser|erdgas|storage|battery"
)
NO_OUTPUT = (
    r"load|demand|consum|exchange|import|purchas|capacity|installed|availab|curtail|reactive|"
    r"apparent|factor|theoretic|set ?point|rated|limit|error|rotor|generator|"
    r"gust|\b(min|max|std|stdev|sd|[ul]b|p (10|25|75|90)|q|rpm)\b"
)
POWER_UNIT = r"(?i)[kmg]?wh?"
VOLUME = r"volum|quantity|\b(vol|qty)\b"
COUNTER = (
    r"period|version|status|column \d|\b((p?node|pt)?id|index|count|nbr|no|runno|year|month|flag)\b"
    r"|^(opr )?(pos|group|hour|hr|minute|interval)$"
)


class Evidence(IntEnum):
    """The strength of the evidence that links a column to a role."""

    KIND = 0  # it is a price, or a wind speed, and no more is known
    FILE = 1  # its file's name says so
    NAME = 2  # its own name says so
    BOTH = 3  # its name gives two signs, or its file's name agrees


@dataclass(frozen=True)
class ColumnHint:
    """The role that a column suggests, and the strength of the evidence."""

    role: str
    evidence: Evidence


class HeaderWords:
    """A column header or file name, split into lower-case words for pattern matching."""

    def __init__(self, text: str) -> None:
        spaced = roles.header_words(re.sub(r"(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", text), None)
        self.words = " ".join(re.findall(r"[^\W\d]+|\d+", spaced))

    def has(self, *patterns: str) -> bool:
        """Whether any of the patterns is in it."""
        return any(re.search(pattern, self.words) for pattern in patterns)

    def is_only(self, *patterns: str) -> bool:
        """Whether it has no words but those of the patterns."""
        return not re.sub("|".join(patterns), "", self.words).strip()


def column_hint(column: ColumnSummary, file: FileSummary) -> ColumnHint | None:
    """The role that a column of `file` suggests, if any."""
    own = HeaderWords(column.name)
    if is_speed(column):
        return _speed_hint(own, _is_forecast(own, file))
    if _is_price(column, file):
        return _price_hint(column, file)
    return _output_hint(column, file)


def is_speed(column: ColumnSummary) -> bool:
    """Whether the column's name or unit is that of a speed."""
    is_power = re.fullmatch(POWER_UNIT, column.unit or "")
    return not is_power and HeaderWords(f"{column.name} {column.unit or ''}").has(SPEED)


def holds_prices(file: FileSummary) -> bool:
    """Whether any column of the file looks like a price."""
    return any(_is_price(column, file) for column in file.columns)


def is_generation_mix(file: FileSummary) -> bool:
    """Whether the file has a region's generation by source, rather than one plant's."""
    names = [HeaderWords(column.name) for column in file.columns]
    has_both_winds = all(
        any(name.has(kind) for name in names) for kind in ("on ?shore", "off ?shore")
    )
    return has_both_winds or any(name.has(OTHER_SOURCE) for name in names)


def is_imbalance_price(column: ColumnSummary, file: FileSummary) -> bool:
    """Whether the column or its file is labelled as an imbalance price."""
    own = HeaderWords(column.name)
    return own.has(IMBALANCE) or (not own.has(REAL_TIME) and _file_words(file).has(IMBALANCE))


def names_wind(column: ColumnSummary, file: FileSummary) -> bool:
    """Whether the column or its file says that it is of wind, and not of any plant."""
    return HeaderWords(column.name).has(WIND, SPEED) or _file_words(file).has(WIND)


def wind_siting(column: ColumnSummary) -> str | None:
    """Whether the column is of "onshore" or of "offshore" wind, if it says."""
    found = re.search(r"(on|off) ?shore", HeaderWords(column.name).words)
    return f"{found[1]}shore" if found else None


def _file_words(file: FileSummary) -> HeaderWords:
    return HeaderWords(Path(file.path).stem)


def _is_about_prices(stem: HeaderWords) -> bool:
    if stem.has(PRICE):
        return True
    is_of_a_market = stem.has(DAY_AHEAD, REAL_TIME, RESERVE, "market")
    # "Balancing power" and "imbalance energy" are no plant's output.
    return is_of_a_market and not stem.has(WIND, SOLAR, PLANT, VOLUME, "output|generation|produc")


def _is_about_output(stem: HeaderWords) -> bool:
    return stem.has(WIND, SOLAR, PLANT, OUTPUT) and not _is_about_prices(stem)


def _is_price(column: ColumnSummary, file: FileSummary) -> bool:
    if _is_labelled_price(column) or is_price_named_mw(column.name, file.path):
        return True
    own = HeaderWords(column.name)
    stem = _file_words(file)
    if column.unit or own.has(VOLUME, COUNTER, WIND, SOLAR, OUTPUT, OTHER_SOURCE, "purchas|expect"):
        return False
    if _counts(column):
        return False
    # An imbalance in MWh swings around zero, and a price does not.
    if column.mean <= 0 or (column.min < -column.max / 2 and column.mean < column.max / 10):
        return False
    if any(map(_is_labelled_price, file.columns)):
        # Other columns are labelled as prices, so this one must name only a market or direction.
        return own.is_only(DAY_AHEAD, REAL_TIME, UP, DOWN, "regulation") or (
            _is_about_prices(stem) and own.is_only(FORECAST)
        )
    if _is_about_output(stem) or stem.has(VOLUME, "load|demand"):
        return False
    return own.has(DAY_AHEAD, REAL_TIME, UP, DOWN) or _is_about_prices(stem)


def _counts(column: ColumnSummary) -> bool:
    """Whether the values are those of a code or a counter: constant, or even from 0 or 1 up."""
    is_even = abs(column.mean - (column.min + column.max) / 2) < 0.01 * column.max
    return column.min == column.max or (column.min in (0, 1) and column.max % 1 == 0 and is_even)


def _is_labelled_price(column: ColumnSummary) -> bool:
    own = HeaderWords(column.name)
    if column.currency or own.has(PRICE) or re.search("(?i)/ ?[km]w", column.unit or ""):
        return True
    is_other = column.unit or own.has(VOLUME, WIND, SOLAR, OUTPUT)
    return own.has(DAY_AHEAD_MARKET, REAL_TIME_MARKET) and not is_other


def _is_forecast(own: HeaderWords, file: FileSummary) -> bool:
    if own.has(FORECAST) or own.has(MEASURED):
        return own.has(FORECAST)
    # A file that marks its forecasts column by column has other columns too.
    marks_them = any(HeaderWords(column.name).has(FORECAST) for column in file.columns)
    return _file_words(file).has(FORECAST) and not marks_them


def _price_hint(column: ColumnSummary, file: FileSummary) -> ColumnHint | None:
    own = HeaderWords(column.name)
    stem = _file_words(file)
    if own.has(PART_OF_A_PRICE, INTRADAY_MARKET, VOLUME, "revenue|income|profit"):
        return None
    market = _market(own, column.unit or "")
    files_market = _market(stem, column.unit or "")
    if market:
        evidence = Evidence.BOTH if market == files_market else Evidence.NAME
    else:
        evidence = Evidence.FILE if files_market else Evidence.KIND
    market = market or files_market
    is_up, is_down = (own.has(side) for side in (UP, DOWN))
    if not (is_up or is_down) and market in ("reserve", "real-time"):
        is_up, is_down = (stem.has(side) for side in (UP, DOWN))
    has_side = is_up != is_down

    if _is_forecast(own, file):
        is_day_ahead = market in ("day-ahead", None) and not has_side
        return ColumnHint("price_forecast", evidence) if is_day_ahead else None
    if market == "activation" or (stem.has(INTRADAY_MARKET) and evidence == Evidence.KIND):
        return None
    if market == "reserve":
        if not has_side:  # frequency containment is sold both ways at one price
            return ColumnHint("ancillary_up_price", Evidence.KIND)
        return ColumnHint("ancillary_up_price" if is_up else "ancillary_down_price", evidence)
    if has_side and market != "day-ahead":
        return ColumnHint("buy_price" if is_up else "sell_price", evidence)
    return ColumnHint("real_time_price" if market == "real-time" else "forward_price", evidence)


def _market(name: HeaderWords, unit: str) -> str | None:
    """The market that a column or file name refers to; None if it names none, or both."""
    if re.search(r"(?i)(/|per) ?mw\b", f"{unit} {name.words}"):
        return "reserve"
    if name.has(RESERVE):
        # A reserve is paid for its capacity, and again for the energy that is called.
        per_energy = name.has(ACTIVATED, IMBALANCE) or re.search("(?i)wh", unit)
        return "activation" if per_energy and not name.has("capacity") else "reserve"
    if name.has(DAY_AHEAD) != name.has(REAL_TIME):
        return "day-ahead" if name.has(DAY_AHEAD) else "real-time"
    return None


def _speed_hint(own: HeaderWords, is_forecast: bool) -> ColumnHint | None:
    if own.has(NO_OUTPUT, roles.DIRECTION):
        return None
    return ColumnHint("wind_forecast" if is_forecast else "wind", Evidence.KIND)


def _output_hint(column: ColumnSummary, file: FileSummary) -> ColumnHint | None:
    own = HeaderWords(column.name)
    stem = _file_words(file)
    is_share = own.has("capacity factor")
    if own.has(OTHER_SOURCE, COUNTER, UP, DOWN, "frr|fcr"):
        return None
    if own.has(AFTER_THE_GATE, REAL_TIME) and not own.has(MEASURED):
        return None
    if own.has(NO_OUTPUT) and not is_share:
        return None
    names_source = own.has(WIND, SOLAR)
    names_power = is_share or own.has(OUTPUT, MEASURED)
    names_power |= bool(re.fullmatch(POWER_UNIT, column.unit or ""))
    is_forecast = _is_forecast(own, file) or own.has(DAY_AHEAD)
    if names_source:
        evidence = Evidence.BOTH if names_power or is_forecast else Evidence.NAME
    elif _is_about_prices(stem) or stem.has(OTHER_SOURCE, "load|demand|consum") or own.has(VOLUME):
        return None
    elif names_power or own.has(FORECAST, DAY_AHEAD):
        evidence = Evidence.NAME
    elif _is_about_output(stem) and not column.unit:
        evidence = Evidence.FILE
    else:
        return None
    source = own if names_source else stem
    role = "solar" if source.has(SOLAR) and not source.has(WIND) else "wind"
    return ColumnHint(f"{role}_forecast" if is_forecast else role, evidence)
