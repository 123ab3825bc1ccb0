"""Match the names that a user types with those in a file, and quote them in messages."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

# Control characters, and those that reverse the direction of the text after them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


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
