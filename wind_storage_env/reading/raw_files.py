"""From a path, a glob or an archive to the bytes of each file, and their encoding."""

import codecs
import glob
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import charset_normalizer

MAX_BYTES = 500_000_000
MAX_NESTING = 3

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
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


@dataclass(frozen=True)
class RawFile:
    """One file; ``packed`` if it came out of an archive."""

    name: str
    data: bytes
    is_workbook: bool
    packed: bool


class _Allowance:
    """What one call may still load, so that a small archive cannot fill the memory."""

    def __init__(self) -> None:
        self.left = MAX_BYTES

    def spend(self, name: str, size: int) -> None:
        self.left -= size
        if self.left < 0:
            raise ValueError(
                f"{name}: more than {MAX_BYTES / 1e6:g} MB once unpacked, which is the limit; "
                "export fewer columns, places or years"
            )


def load_files(path: str | os.PathLike[str]) -> list[RawFile]:
    """Every file that ``path`` stands for, with archives unpacked."""
    files = _find(os.fspath(path))
    allowance = _Allowance()
    allowance.spend(os.fspath(path), sum(file.stat().st_size for file in files))
    raw_files: list[RawFile] = []
    for file in files:
        try:
            raw_files += _unpack(str(file), file.read_bytes(), allowance, depth=0)
        except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(
                f"{file}: cannot be opened ({error}); download or save it again"
            ) from error
    return raw_files


def _find(path: str) -> list[Path]:
    given = Path(path).expanduser()
    if given.is_file():
        return [given]
    pattern = f"{glob.escape(str(given))}/*" if path and given.is_dir() else str(given)
    # Path.glob takes no absolute pattern.
    found = map(Path, sorted(glob.glob(pattern, recursive=True)))  # noqa: PTH207
    files = [file for file in found if file.is_file() and not _is_litter(file.as_posix())]
    if not files:
        raise FileNotFoundError(f"{path}: no such file (the working folder is {Path.cwd()})")
    return files


def _is_litter(name: str) -> bool:
    """Whether Finder or Excel left this file behind."""
    return PurePosixPath(name).name.startswith((".", "~$"))


def _unpack(name: str, data: bytes, allowance: _Allowance, depth: int) -> Iterator[RawFile]:
    if depth > MAX_NESTING:
        raise ValueError(f"{name}: archives nested more than {MAX_NESTING} deep; unpack it first")
    if data.startswith(b"\x1f\x8b"):
        # A gzip file's stated size wraps round at 4 GB, so it is counted as it comes.
        stream = gzip.GzipFile(fileobj=io.BytesIO(data))
        parts = []
        while part := stream.read(1 << 22):
            allowance.spend(name, len(part))
            parts.append(part)
        yield from _unpack(name, b"".join(parts), allowance, depth + 1)
    elif data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = zipfile.ZipFile(io.BytesIO(data))
        allowance.spend(name, sum(member.file_size for member in archive.infolist()))
        if _WORKBOOK_PARTS & set(archive.namelist()):
            yield RawFile(name, data, is_workbook=True, packed=depth > 0)
            return
        for member in sorted(archive.infolist(), key=lambda member: member.filename):
            if not member.is_dir() and not _is_litter(member.filename):
                content = archive.open(member).read(member.file_size)
                yield from _unpack(f"{name}/{member.filename}", content, allowance, depth + 1)
    else:
        yield RawFile(name, data, is_workbook=data.startswith(_OLD_WORKBOOK), packed=depth > 0)


def find_encoding(file: RawFile, given: str | None, expected: Iterable[str]) -> str:
    """The encoding of a text file, in which the names ``expected`` are likely to occur.

    Digits are the same in every code page, so a wrong guess can garble a name, never a value.
    """
    data = file.data
    if given is not None:
        try:
            "a".encode(given)
        except LookupError:
            raise ValueError(
                f"{file.name}: encoding={given!r} is unknown; give one such as 'cp1252'"
            ) from None
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if given is not None:
        return given
    even = data[0:2000:2].count(0)
    odd = data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if data.isascii():
        return "utf-8"
    lines = (line for line in io.BytesIO(data) if not line.isascii())
    sample = b"".join(line[:100_000] for _, line in zip(range(200), lines, strict=False))
    text = sample.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f]", text)) >= 2 * broken:
        return "utf-8"
    for name in expected:
        for page in () if name.isascii() else _CODE_PAGES:
            if name.casefold() in sample.decode(page, "replace").casefold():
                return page
    # A few accents are too little for statistics to go on; whole words of other scripts are not.
    if re.search(rb"[\x80-\xff]{4}", sample):
        best = charset_normalizer.from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
        if best is not None:
            return best.encoding
    return "cp1252"
