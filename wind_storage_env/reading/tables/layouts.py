"""Find the table in a grid of cells, and unpivot wide tables that have a column for each hour.

Either each row is a day, with its date in a column, or each row is a quantity, and the one date
stands in the title.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

from wind_storage_env.reading.cells.numbers import is_number
from wind_storage_env.reading.cells.timestamps import (
    HOUR_WORDS,
    PERIOD_WORDS,
    dates_in,
    is_date,
    parse_time_cell,
    parse_timestamp_or_serial,
)
from wind_storage_env.reading.tables.table import (
    Chunk,
    Chunks,
    Header,
    Row,
    Table,
    find_header,
    head_of,
    in_chunks,
    is_comment,
    numbered_rows,
    texts,
    unique_names,
)
from wind_storage_env.reading.text import fold, matches, words
from wind_storage_env.reading.units import unit_in_name

MIN_PERIODS = 23  # the hours of the shortest day
_CLOCK = r"\d\d?[:.]\d\d(?::\d\d)?(?: ?[ap]m)?"
# "Hour 3B", "H1Q4", "HE01", "price_17", "96", "00:15", "00-01"
_PERIOD_LABEL = re.compile(
    rf"(?P<before>\D*?)(?:(?P<clock>(?:{_CLOCK}|\d\d?)h? ?[-\u2013] ?(?:{_CLOCK}|\d\d?)|{_CLOCK})"
    r"|(?P<number>\d{1,3})(?P<run>[abx*](?![a-z]))?(?:[ _]?q(?P<quarter>[1-4]))?)(?P<after>\D*)",
    re.IGNORECASE,
)
_PERIOD_WORD = re.compile(
    r"\b(h|he|hr|hours?|h?ora|heure|stunde|uur|ending|p|sp|q|qh|period[eo]?|interval|isp|mtu|ptu)\b"
)
NOT_A_TIME = re.compile(r"turbine|wtg|wea|wec|unit|member|\bens|node|bus|zone|site|^w?t$")
# Marks the columns of the hour that is repeated when the clock goes back, as in "01:15 (DST)".
_REPEAT = re.compile(r"[ _]?\(?(dst|repeat(ed)?)\)? ?|(?<=:\d\d) ?[abx*]$", re.IGNORECASE)
_REPEAT_FLAG = "repeated hour"
_DAILY_FIGURE = re.compile(r"\b(total|sum|summe|gesamt|mean|average|avg|min|max|base|peak)\b")
_ISSUED = re.compile(r"issue|emisi|creat|export|publi|generated|printed|updated|erstellt|stand")


@dataclass(frozen=True)
class _PeriodColumns:
    """Neighbouring columns that hold one quantity through the day.

    :param name: what their headers share, such as "Hour"
    :param columns: their positions
    :param clock_names: the names of the columns that give the time of day once unpivoted
    :param slots: for each of `columns`, its cells in those time columns
    """

    name: str
    columns: range
    clock_names: tuple[str, ...]
    slots: tuple[tuple[str, ...], ...]


def is_period_label(text: str) -> bool:
    """Whether a cell names an hour or a period of the day."""
    found = _PERIOD_LABEL.fullmatch(text)
    return found is not None and not _PERIOD_WORD.sub("", _label_words(found)).strip()


def _label_words(slot: re.Match[str]) -> str:
    return words(f"{slot['before']} {slot['after']}")


def title_date(title: Sequence[Row]) -> str | None:
    """The day that a report is about, if its title gives just one apart from its day of issue."""
    found = set()
    for row in title:
        cells = texts(row)
        for before, cell in pairwise(["", *cells]):
            label = cell if dates_in(before) else f"{before} {cell}"
            if not _ISSUED.search(label.lower()):
                found |= set(dates_in(cell))
    return found.pop() if len(found) == 1 else None


def unpivot(name: str, grid: Chunks, head: list[Row]) -> Table | None:
    """Unpivot a wide table, which has a column for each hour or period.

    :param name: the file and the sheet, as messages name them
    :param grid: every row, titles included
    :param head: the first of them
    :return: a table with a row for each interval; None if the grid is not of this kind
    """
    for at, row in enumerate(head):
        header = texts(row)
        blocks = _blocks(header) if len(header) >= MIN_PERIODS else []
        if blocks:
            title = " ".join(cell for above in head[:at] for cell in texts(above))
            body = _WideTable(name, grid, at, header, blocks, title)
            kept = [c for c in range(blocks[0].columns.start) if not _is_total(head[at:], c)]
            cells = [texts([row[c] for c in kept if c < len(row)]) for row in head[at + 1 :]]
            labels = [cell for row in cells for cell in row if cell]
            if _are_intervals_already([header[c] for c in kept], labels, blocks[0]):
                return None
            has_calendar = any(re.fullmatch("day|dd|tag|dag", words(cell)) for cell in header)
            if has_calendar or any(is_date(cell, counts=True) for cell in labels):
                return body.by_day(kept)
            return body.by_quantity(title_date(head[: at + 1]))
        if any(map(is_date, row[:5])) and sum(map(is_number, row)) > 2:
            break  # the data have begun
    return None


def _is_total(rows: list[Row], column: int) -> bool:
    """Whether a column holds a figure for the whole day. The first of ``rows`` is the header."""
    name, *cells = texts([row[column] for row in rows if column < len(row)])
    return bool(_DAILY_FIGURE.search(words(name))) and 2 * sum(map(is_number, cells)) > len(cells)


def _are_intervals_already(names: list[str], labels: list[str], block: _PeriodColumns) -> bool:
    """Whether numbered columns are turbines or an ensemble's members, and no times of day.

    :param names: the headers to the left of the block
    :param labels: the first cells under them
    """
    if NOT_A_TIME.search(words(block.name)):
        return True
    # Beside a written date, a number that could be a spreadsheet's date is just a number.
    dates = [*filter(is_date, labels)] or [c for c in labels if not c.isdigit() or c[8:]]
    if any(parse_timestamp_or_serial(cell)[2] > 0 for cell in dates):
        return True
    if any(":" in cell and parse_time_cell(cell)[2] > 0 for cell in labels):
        return True
    numbers_rows = any(re.match(r"(hour|period|he|hora|stunde)\b", words(name)) for name in names)
    return numbers_rows and any(map(is_period_label, labels))


def _blocks(header: list[str]) -> list[_PeriodColumns]:
    """Find the runs of headers that count through a day. All must have the same periods."""
    # A spreadsheet may hold 24:00 as the first day of its calendar.
    header = [re.sub(r"^(1899-12-31|1900-01-01)( 00:00:00)?$", "24:00", cell) for cell in header]
    found = [_PERIOD_LABEL.fullmatch(_REPEAT.sub("", cell)) for cell in header]
    blocks = []
    start = 0
    for _, run in groupby(found, lambda slot: slot and fold(_label_words(slot))):
        run_length = len(slots := list(run))
        columns = range(start, start + run_length)
        start += run_length
        if run_length >= MIN_PERIODS and (block := _block([s for s in slots if s], columns)):
            flags = ["Y" if _REPEAT.search(header[column]) else "N" for column in columns]
            if "Y" in flags:
                flagged = tuple((*slot, f) for slot, f in zip(block.slots, flags, strict=True))
                names = (*block.clock_names, _REPEAT_FLAG)
                block = replace(block, clock_names=names, slots=flagged)
            blocks.append(block)
    return [block for block in blocks if block.slots == blocks[0].slots]


def _block(slots: list[re.Match[str]], columns: range) -> _PeriodColumns | None:
    if not slots:
        return None
    name = " ".join(f"{slots[0]['before']} {slots[0]['after']}".split()).strip("_-. ") or "value"
    ending = " ending" if re.search(r"\bhe\b|ending", _label_words(slots[0])) else ""
    if all(slot["clock"] for slot in slots):
        clocks = [slot["clock"] for slot in slots]
        seconds = [parse_time_cell(clock)[2] for clock in clocks]
        if sum(later > earlier for earlier, later in pairwise(seconds)) < len(slots) - 4:
            return None
        return _PeriodColumns(name, columns, (f"time of day{ending}",), tuple((c,) for c in clocks))
    if not all(slot["number"] for slot in slots):
        return None
    numbers = [int(slot["number"]) for slot in slots]
    # The repeated hour may stand twice, or as a 25th in the middle.
    counting = sum(later - earlier in (0, 1) for earlier, later in pairwise(numbers))
    if numbers[0] > 1 or max(numbers) < MIN_PERIODS or counting < len(slots) - 3:
        return None
    labels = [f"{slot['number']}{slot['run'] or ''}" for slot in slots]
    if all(slot["quarter"] for slot in slots):
        quarters = tuple(zip(labels, (slot["quarter"] for slot in slots), strict=True))
        return _PeriodColumns(name, columns, ("hour of the day", "quarter in it"), quarters)
    kind = "hour" if max(numbers) <= 25 else "period"
    return _PeriodColumns(
        name, columns, (f"{kind} of the day",), tuple((label,) for label in labels)
    )


@dataclass(frozen=True)
class _WideTable:
    """A wide table, whose header of hours is the row ``header_at`` of the grid, counted from 0."""

    name: str
    grid: Chunks
    header_at: int
    header: list[str]
    blocks: list[_PeriodColumns]
    title: str

    def _rows(self) -> Iterator[tuple[int, Row]]:
        """The rows that can hold data, filled up to the header's width."""
        width = len(self.header)
        labels = self.blocks[0].columns.start
        for at, (number, row) in enumerate(numbered_rows(self.grid)):
            if at <= self.header_at or is_comment(row) or not any(texts(row[labels:])):
                continue
            if texts(row[:width]) != self.header:
                yield number, row + [""] * (width - len(row))

    def _slots(self, number: int, row: Row) -> Iterator[tuple[tuple[str, ...], list[str | float]]]:
        """Each time of day, with a row's cell in every block."""
        first = self.blocks[0]
        for at, slot in enumerate(first.slots):
            yield slot, [row[block.columns[at]] for block in self.blocks]
        named = max(column for column, name in enumerate(self.header) if name) + 1
        beyond = [cell for cell in row[named:] if str(cell).strip()]
        if not beyond:
            return
        # The day on which the clock goes back may run on past the header's last hour.
        count = len(first.slots)
        is_counted = first.slots[-1] == (str(count),) and named == first.columns.stop
        if not is_counted or len(beyond) != count // 24:
            raise ValueError(
                f"{self.name}, row {number}: more values than the header has hours or periods; "
                "complete the header, or save with another separator"
            )
        for period, cell in enumerate(beyond, count + 1):
            yield (str(period),), [cell]

    def _table(self, names: list[str], quantities: list[str], chunks: Chunks) -> Table:
        """The unpivoted table, with the label and time columns ``names`` and then the values."""
        every = unique_names([*names, *quantities])
        units = tuple(map(unit_in_name, every))
        values = tuple(range(len(names), len(every)))
        sample = head_of(chunks)
        return Table(
            self.name, tuple(every), units, sample, chunks, title=self.title, values=values
        )

    def by_day(self, kept: list[int]) -> Table:
        """Unpivot a table that has a row for each day, and its labels in the columns ``kept``."""
        first = self.blocks[0]
        labels = [self.header[column] for column in kept]

        def rows() -> Iterator[tuple[int, Row]]:
            for number, row in self._rows():
                own = [row[column] for column in kept]
                for slot, cells in self._slots(number, row):
                    # The repeated hour's columns are empty on all days but one.
                    if slot[-1] != "Y" or any(map(is_number, cells)):
                        yield number, [*own, *slot, *cells]

        quantities = [block.name for block in self.blocks]
        return self._table([*labels, *first.clock_names], quantities, lambda: in_chunks(rows()))

    def by_quantity(self, date: str | None) -> Table | None:
        """Unpivot a table that has a row for each quantity, all on one ``date``."""
        first = self.blocks[0]
        if date is None or len(self.blocks) > 1:
            return None
        rows = [(n, row) for n, row in self._rows() if any(map(is_number, row[1:]))]
        if not rows:
            return None
        quantities = [" ".join(texts(row[: first.columns.start])).strip() for _, row in rows]
        by_slot = zip(*(self._slots(number, row) for number, row in rows), strict=False)
        unpivoted: list[Row] = [
            [date, *cells[0][0], *(cell for _, (cell,) in cells)] for cells in by_slot
        ]
        chunk: Chunk = ([rows[0][0]] * len(unpivoted), unpivoted)
        names = ["date in the title", *first.clock_names]
        return self._table(
            names, [name or first.name for name in quantities], lambda: iter([chunk])
        )


def table_in(name: str, grid: Chunks, column: str | None) -> Table | None:
    """Find the table in a grid of cells.

    :param name: the file and the sheet, as messages name them
    :param grid: every row, titles included
    :param column: the column that the user asks for, if any
    :return: a table with a row for each interval; None if the grid holds no data
    """
    head = head_of(grid)
    unpivoted = unpivot(name, grid, head)
    if unpivoted and (column is None or matches(column, unpivoted.names)):
        return unpivoted
    header = find_header(head)
    if header is None:
        return unpivoted
    table = _table_under(name, grid, head, header)
    if unpivoted is None:
        return _with_title_date(table, head[: header.start])
    if not matches(str(column), table.names):
        return unpivoted
    # One hour's column, or the day's mean beside the hours, is a daily series.
    hours = tuple(at for at, name in enumerate(table.names) if is_period_label(name))
    return replace(table, values=hours)


def _table_under(name: str, grid: Chunks, head: list[Row], header: Header) -> Table:
    def chunks() -> Iterator[Chunk]:
        to_skip = header.start
        for numbers, rows in grid():
            yield numbers[to_skip:], rows[to_skip:]
            to_skip = max(to_skip - len(rows), 0)

    width = len(header.names)
    sample = [(row + [""] * width)[:width] for row in head[header.start :] if not is_comment(row)]
    return Table(name, header.names, header.units, sample, chunks, title=header.title)


def _with_title_date(table: Table, above: list[Row]) -> Table:
    """Add a date column to a one-day report whose date appears only in its title."""
    if not re.search(f"{HOUR_WORDS}|{PERIOD_WORDS}|time|zeit", words(table.names[0])):
        return table
    first_cells = [texts(row)[0] for row in table.sample]
    is_dated = any(is_date(cell) for row in table.sample for cell in row)
    calendar = any(re.fullmatch(r"day|tag|dag|dd", words(name)) for name in table.names)
    if is_dated or calendar or 2 * sum(map(is_period_label, first_cells)) <= len(first_cells):
        return table
    date = title_date(above)
    if date is None:
        return table

    def dated(rows: list[Row]) -> list[Row]:
        # A total or a note gets no date, so that it is later recognised and dropped.
        return [
            [*row[:1], date * is_period_label(texts(row[:1] or [""])[0]), *row[1:]] for row in rows
        ]

    return Table(
        table.name,
        names=(table.names[0], "date in the title", *table.names[1:]),
        units=(table.units[0], "", *table.units[1:]),
        sample=dated(table.sample),
        chunks=lambda: ((numbers, dated(rows)) for numbers, rows in table.chunks()),
        title=table.title,
    )
