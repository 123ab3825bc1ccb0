"""Text in data files: encoding detection, matching of column names, and safe quoting in messages.

Digits are the same in every code page, so a wrong guess can garble a name, never a value.
"""

import codecs
import difflib
import io
import re
import unicodedata
from collections.abc import Iterable
from itertools import islice

# Control characters, and those that reverse the direction of the text after them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "iso8859_15", "iso8859_2"),
    *("mac_roman", "cp850", "gb18030", "cp932", "cp949", "cp950"),
)
_SMALL = "àáâãäåæçèéêëíîïñòóôõöøùúûüß"
_CAPITAL = "ÀÁÂÃÄÅÆÇÈÉÊÍÑÓÔÕÖØÚÜ"
_SIGNS = "€£§°±²³µ·\xa0\u2013\u2014\u2018\u2019\u201c\u201d"
# What Western European text seldom holds, unless it was decoded with the wrong page.
_GARBLED = re.compile(
    rf"[^\x00-\x7f{_SMALL}{_CAPITAL}{_SIGNS}]|(?<=[a-z0-9])[{_CAPITAL}]|[{_CAPITAL}](?=[0-9])"
    r"|(?<=[a-z])[§°±·\u2013\u2014\u2018\u201c\u201d](?=[a-z])"
)


class Unsettled(ValueError):
    """A file is ambiguous. ``option`` names the argument that resolves the ambiguity."""

    option = ""


def unsettled(option: str, message: str) -> Unsettled:
    """Build the error for an ambiguity that ``option`` resolves."""
    error = Unsettled(message)
    error.option = option
    return error


def printable(text: object) -> str:
    """Make text from a file safe to print, as a terminal would obey its control characters.

    :param text: a name or a cell
    :return: the text, with each control character written out as its escape
    """
    return _UNPRINTABLE.sub(lambda found: repr(found[0])[1:-1], str(text))


def fold(name: object) -> str:
    """Normalise a name for comparison, by dropping its case, spaces and underscores."""
    normal = unicodedata.normalize("NFKC", str(name)).casefold()
    return printable(re.sub(r"[\s_\u200b\ufeff]+", "", normal))


def words(name: str) -> str:
    """A header as lower-case words: ``HourUTC`` and ``hour_utc`` both give ``hour utc``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", unicodedata.normalize("NFKC", name))
    return spaced.casefold()


def quote(cell: object) -> str:
    """Quote a cell for a message, on one line and shortened if it is long."""
    text = str(cell).strip()
    return repr(text if len(text) <= 70 else text[:67] + "...")


def listing(names: Iterable[object], most: int = 12) -> str:
    """The first few names, and how many more there are."""
    quoted = [quote(name) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def suggest(wanted: object, names: Iterable[str]) -> str:
    """The end of a message about an unknown name: the closest match, and the known names."""
    known = {fold(name): name for name in names}
    key = fold(wanted)
    # A header often goes on with a unit or a note, which the user is not trying to spell.
    spellings = {name[: len(key) + 2]: name for name in reversed(known)} | {n: n for n in known}
    nearest = difflib.get_close_matches(key, spellings, n=1)
    lead = f"did you mean {quote(known[spellings[nearest[0]]])}? It" if nearest else "it"
    return f"{lead} has {listing(known.values())}"


def matches(wanted: str, names: Iterable[str]) -> list[str]:
    """The best matches: exact, ignoring case and spaces, ignoring a unit, or as a substring."""
    folded = {name: fold(name) for name in names}
    key = fold(wanted)
    for found in (
        [name for name in folded if name == wanted],
        [name for name, text in folded.items() if text == key],
        [name for name, text in folded.items() if re.sub(r"[(\[].*", "", text) == key],
        [name for name, text in folded.items() if text.startswith(key)],
        [name for name, text in folded.items() if key in text],
    ):
        if found and key:
            return found
    return []


def decode_text(data: bytes) -> str:
    """Decode a text file as editors save it: UTF-8, -16 or -32, or a Windows or Mac code page.

    :param data: the file's bytes
    :return: its text, without a byte-order mark
    """
    encoding = find_encoding(data)
    if encoding == "utf-8":
        try:
            return data.decode()
        except UnicodeDecodeError:
            encoding = _western_page(data)
    return data.decode(encoding, errors="replace")


def find_encoding(data: bytes, given: str | None = None, expected: Iterable[str] = ()) -> str:
    """Find the encoding of a text file.

    :param data: the file's bytes
    :param given: the user's choice, which only a byte-order mark overrules
    :param expected: names that are likely to occur in the text
    :return: the name of a codec
    """
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if given is not None:
        return given
    # In UTF-16, every other byte of Latin text is zero.
    even_zeros = data[0:2000:2].count(0)
    odd_zeros = data[1:2000:2].count(0)
    if max(even_zeros, odd_zeros) > len(data[:2000]) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    if data.isascii():
        return "utf-8"
    lines = (line[:100_000] for line in io.BytesIO(data) if not line.isascii())
    sample = b"".join(islice(lines, 200))
    as_utf8 = sample.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f]", as_utf8)) >= 2 * as_utf8.count("\ufffd"):
        return "utf-8"
    return _code_page(sample, [name for name in expected if not name.isascii()])


def _code_page(sample: bytes, expected: list[str]) -> str:
    for name in expected:
        for page in _CODE_PAGES:
            if name.casefold() in sample.decode(page, "replace").casefold():
                return page
    # Statistical detection needs whole words in another script; a few accents are too little.
    if re.search(rb"[\x80-\xff]{4}", sample):
        import charset_normalizer  # slow to load, and seldom needed

        best = charset_normalizer.from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
        if best is not None:
            return best.encoding
    return _western_page(sample)


def _western_page(sample: bytes) -> str:
    """Windows-1252 or Mac Roman, whichever decodes to fewer implausible characters."""

    def garbled(page: str) -> int:
        return len(_GARBLED.findall(sample.decode(page, "replace")))

    return min(("cp1252", "mac_roman"), key=garbled)
