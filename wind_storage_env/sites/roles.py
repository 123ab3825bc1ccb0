"""The roles that a series can have in a site, and the headers that contradict them."""

import re

from wind_storage_env.model.episode import ANCILLARY_PRICES
from wind_storage_env.reading.text import words
from wind_storage_env.reading.units import currency_in

POWER_ROLES = ("wind", "load", "wind_forecast", "solar", "solar_forecast")
PRICE_ROLES = ("forward_price", "price_forecast", "buy_price", "sell_price", "real_time_price")
ANCILLARY_ROLES = ANCILLARY_PRICES
MONEY_ROLES = PRICE_ROLES + ANCILLARY_ROLES
ROLES = POWER_ROLES + MONEY_ROLES
FORECAST_OF = {
    "wind_forecast": "wind",
    "solar_forecast": "solar",
    "price_forecast": "forward_price",
}
# The prices that a daily auction sets.
AUCTION_ROLES = ("forward_price", *ANCILLARY_ROLES)
# The prices that settle an imbalance, and are published only after their interval.
SETTLEMENT_ROLES = ("buy_price", "sell_price", "real_time_price")

# What a header may say, once `words` has put it in lower case with spaces.
PRICE = r"price|preis|\bpris|pris\b|\bprix\b|precio|\bcena\b|lb?mp\b|\brrp\b|/ ?[km]wh\b"
OUTPUT = r"generation|production|produktion|erzeugung|output|volume|consumption|active power"
SPEED = r"speed|velocity|geschwindigkeit|hastighe[dt]|\bws ?(\d+ ?m?)?\b|\bm/s\b|km/h|\bknots\b"
DIRECTION = r"direction|\bdir\b|\bwd ?(\d+ ?m?)?\b|richtung|retning|\bdeg(rees)?\b|°(?![cf])|\byaw"
FORECAST = r"forecast|fcst|prognos|predict"
REAL_TIME = r"real.?time|\brtm?\b|imbalance|balancing"
DAY_AHEAD = r"spot|day.?ahead|\bdam?\b"
INTRADAY = r"intra.?day|hour.?ahead|\bcurrent\b|nowcast|real.?time|\b(ha|rt)\b"

_OTHER_MEASUREMENT = (
    r"temperature|\btemp\b|°[cf]|pressure|humidity|irradia|w/m|\brpm\b|pitch|reactive|"
    r"\b[km]var\b|voltage|frequency|\bhz\b"
)
_RESERVE = r"\b[am]? ?frr\b|\bfcr|capacity|reserve"
_PROCURED = r"purchased|procured|expected|quantity|demand|bedarf"
_ACTIVATED = r"activat|arbeitspreis|energy price"
_UPWARD = r"\b(reg ?)?up(wards?)?\b|\bpos(itive?)?\b|\braise\b"
_DOWNWARD = r"\b(reg ?)?(down(wards?)?|dn)\b|\bneg(ative?)?\b|\blower\b"
_ONLY_A_SOURCE = r"((o(n|ff)shore|wind|solar|pv|load|demand|farm|total|actual|power)\s*)+"
_POWER = r"\b[kmg]w\b"
_ENERGY = r"\b[kmg]wh\b"


def unit_of(role: str) -> str:
    """The unit that a series is converted to."""
    if role in ANCILLARY_ROLES:
        return "per MW and hour"
    return "per MWh" if role in PRICE_ROLES else "MW"


def header_words(name: str, unit: str | None) -> str:
    """A column's name and unit as lower-case words, with units such as kWh in one piece."""
    return re.sub(r"(?<![a-z])([kmg]) (wh?)\b", r"\1\2", words(f"{name} {unit or ''}")).strip()


def contradiction(role: str, name: str, unit: str | None, has_curve: bool = False) -> str | None:
    """What a column's header says that it holds, if that contradicts its role.

    :param role: one of `ROLES`
    :param name: the column's header
    :param unit: the unit that the file gives for it, if any
    :param has_curve: whether a power curve is to turn its values into output
    :return: words such as "a wind direction", or None
    """
    header = header_words(name, unit)
    is_money = bool(re.search(PRICE, header) or currency_in(header))
    if role in PRICE_ROLES:
        return _not_energy_price(header, is_money)
    if role in ANCILLARY_ROLES:
        return _not_reserve_price(role, header, is_money)
    # A farm may have any name, so a unit of power outweighs every word but a price's.
    in_power = re.search(f"{_POWER}|{_ENERGY}", header)
    if re.search(PRICE, header) or (is_money and not re.search(_POWER, header)):
        return "a price"
    if has_curve and re.search(SPEED, header) and not re.search(DIRECTION, header):
        return None
    if in_power or (has_curve and re.search(OUTPUT, header)):
        return "output" if has_curve else None
    return _weather(header)


def _not_energy_price(header: str, is_money: bool) -> str | None:
    if is_money:
        per_megawatt = re.search(r"(/|per) ?mw\b", header)
        is_capacity = per_megawatt or re.search(r"capacity|reserve", header)
        if is_capacity and re.search(_RESERVE, header):
            return "a reserve price"
        # The energy from those reserves has a price too, and its header says so.
        of_energy = re.search(f"{_ACTIVATED}|{REAL_TIME}|{_ENERGY}|energy", header)
        return "a reserve price" if re.search(_RESERVE, header) and not of_energy else None
    # "spot_mwh" is a price per MWh, and "imbalance_mwh" a volume.
    is_energy = re.search(_ENERGY, header) and not re.search(DAY_AHEAD, header)
    if is_energy or re.search(f"{_POWER}|{OUTPUT}", header) or re.fullmatch(_ONLY_A_SOURCE, header):
        return "output or a volume"
    return _weather(header)


def _not_reserve_price(role: str, header: str, is_money: bool) -> str | None:
    if not is_money:
        is_volume = re.search(_PROCURED, header)
        return "output or a volume" if is_volume else _not_energy_price(header, is_money)
    # Capacity is often bought a day ahead, and priced in "EUR/MWh" for each MW and hour.
    is_energy = re.search(f"{DAY_AHEAD}|{REAL_TIME}|lb?mp\\b", header)
    is_capacity = re.search(rf"{_RESERVE}|ancillary|\breg(ulation)?\b|(/|per) ?mw\b", header)
    if re.search(_ACTIVATED, header) or (is_energy and not is_capacity):
        return "an energy price"
    is_up = re.search(_UPWARD, header)
    is_down = re.search(_DOWNWARD, header)
    if role == "ancillary_up_price":
        return "a downward reserve price" if is_down and not is_up else None
    return "an upward reserve price" if is_up and not is_down else None


def _weather(header: str) -> str | None:
    if re.search(DIRECTION, header):
        return "a wind direction"
    if re.search(SPEED, header):
        return "a wind speed"
    return "another measurement" if re.search(_OTHER_MEASUREMENT, header) else None
