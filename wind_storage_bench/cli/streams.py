"""The command's standard output and error: safe for any text, on any console."""

import io
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

# All that a terminal may take as an order, or that reorders a line, but for the tab and new line.
CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def escaped(text: str) -> str:
    """Spell out control characters, in a form that a TOML or a JSON string reads back.

    :param text: it may come from a user's file
    :return: the text, with such as `\\u001b` for each
    """
    return CONTROLS.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


class _Guarded:
    """A stream that passes on no control character."""

    def __init__(self, stream: TextIO) -> None:
        # Rich writes to the stream of this name, as its progress bar must to move the cursor.
        self.rich_proxied_file = stream

    def write(self, text: str) -> int:
        self.rich_proxied_file.write(escaped(text))
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        self.write("".join(lines))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.rich_proxied_file, name)


@contextmanager
def guarded() -> Iterator[None]:
    """Within the block, all that is printed is escaped, and no character can fail to encode.

    Output to a file or a pipe is UTF-8. A console keeps its code page, and shows `?` for the rest.
    """
    with ExitStack() as stack:
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if isinstance(stream, io.TextIOWrapper):
                stack.callback(stream.reconfigure, encoding=stream.encoding, errors=stream.errors)
                encoding = stream.encoding if stream.isatty() else "utf-8"
                stream.reconfigure(encoding=encoding, errors="replace")
            if stream is not None:  # a program with no console has none
                proxy: Any = _Guarded(stream)
                stack.enter_context(redirect(proxy))
        yield
