"""Detect units and currencies in headers, titles and cells."""

import re

from wind_storage_env.reading.text import words

_CODES = "eur|usd|gbp|dkk|sek|nok|pln|chf|czk|huf|ron|bgn|aud|cad|nzd|jpy|inr|brl"
_MONEY = rf"(?:[€$£¥]|euros?|{_CODES}|kr\.?|zł|ct|[øö]re)"
_ENERGY = r"[kmg]?w(?:hr?)?"
UNIT = rf"(?:{_MONEY}(?:\s*(?:/|per)\s*{_ENERGY})?|{_ENERGY}|%|m/s|p\.?u\.?|°c)"

_IN_NAME = re.compile(rf"(?:^|[\s_(\[,])({UNIT})(?:$|[\s_)\]])", re.IGNORECASE)
_AT_END = re.compile(r"(?<=[a-z])(EUR|DKK|USD|GBP|SEK|NOK|[kMG]Wh?)$")
_IN_TITLE = re.compile(rf"(?<!\w)(?:{_MONEY} ?/ ?{_ENERGY}|[kmg]wh?)(?!\w)", re.IGNORECASE)
_IN_CELL = re.compile(rf"^[-+(]?({UNIT})|({UNIT})\)?$", re.IGNORECASE)
_PRICE = r"price|preis|pris|prix|precio|cena|cost|lb?mp|rrp"
_VOLUME = r"volum|quantity|power|energy|load|demand|wind|solar|generation|production|speed|\bid\b"
# A dollar that does not say whose it is counts as American. Kroner stay "kr".
_SIGNS = {
    r"€|\beuros?\b": "EUR",
    "£": "GBP",
    r"\bau?\$": "AUD",
    r"\bca?\$": "CAD",
    r"\$": "USD",
    "zł": "PLN",
    r"\bkr\b|\b[øö]re\b": "kr",
}


def unit_in_name(name: str) -> str:
    """The unit that a header such as ``Price [€/MWh]`` or ``wind_mw`` gives, or ""."""
    if name.strip().lower() == "w":  # alone, it is the usual symbol for wind rather than watts
        return ""
    found = _IN_NAME.search(name) or _AT_END.search(name) or re.search(r"\[(.+?)\]", name)
    return found[1] if found else ""


def unit_in_cell(cell: object) -> str:
    """The unit written beside a number, as in ``12 MW``, or ""."""
    found = _IN_CELL.search(str(cell).strip())
    return (found[1] or found[2]) if found else ""


def unit_in_title(title: str, name: str) -> str:
    """The one unit that a title gives, if it can be that of the column ``name``; or ""."""
    found = set(_IN_TITLE.findall(title))
    if len(found) != 1:
        return ""
    unit = found.pop()
    fits = may_be_money(name) if "/" in unit else not re.search(_PRICE, words(name))
    return unit if fits else ""


def may_be_money(name: str) -> bool:
    """Whether a column of this name could hold prices."""
    header = words(name)
    return bool(re.search(_PRICE, header)) or not re.search(_VOLUME, header)


def currency_in(text: str) -> str | None:
    """The ISO code of the currency that a unit or a header names, if it names one."""
    spaced = words(text)
    if code := re.search(rf"(?<![a-z])({_CODES})(?![a-z])", spaced):
        return code[1].upper()
    return next((code for sign, code in _SIGNS.items() if re.search(sign, spaced)), None)
